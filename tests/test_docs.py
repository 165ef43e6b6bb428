import re
import shutil
import tomllib

from tests.support.plants import ROOT, SMALL, plant_of, steady_of
from tests.support.servers import twin

SETTINGS = "connecting.md", "files.md", "alerts.md", "operations.md"


def examples(page):
    return re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_manuals_plant_works():
    assert steady_of(plant_of(examples("plant-file.md")[0]))["effluent.nh4"] < 4


def test_the_manuals_settings_load():
    files = [plant_of(SMALL + text).file for page in SETTINGS for text in examples(page)]
    assert any(x.signals for x in files) and all(x.schedule == plant_of().file.schedule for x in files)
    sources = [plant_of(SMALL + text).file for text in examples("sources.md") if text.startswith("[")]
    assert any(x.mqtt and x.mqtt.commands for x in sources)


def test_the_manuals_sludge_line_gives_gas_and_its_carriers_nitrify():
    digesting, carrying = (steady_of(plant_of(**tomllib.loads(text))) for text in examples("sludge-line.md"))
    assert 0.2 < digesting["digester.vs_destroyed"] < 0.6 and digesting["press.nh4"] > 500
    assert carrying["aerobic.film"] > 0


def test_the_first_hour_goes_as_it_is_told(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "config/log.csv", tmp_path)
    page = (ROOT / "docs/first-hour.md").read_text(encoding="utf-8")
    init, *others = (x.split()[1:] for x in "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)).splitlines())
    twin(*init)
    plant = tmp_path / "plant.toml"
    plant.write_text(plant.read_text("utf-8").replace('# "effluent.nh4" = 4\n', examples("first-hour.md")[0]), "utf-8")
    said = {command[0]: " ".join(twin(*command).stdout.split()) for command in others}
    assert "No warnings" in said["check"]
    assert "the effluent flow reads 0.80 times the truth" in said["balance"]
    assert "4.02 mg/L on 29 December" in said["permit"]
    assert re.search(r"rose from 2.1 to 3.4 mg/L. Of the 1.3, \S+ is the colder water", said["explain"])
    assert re.search(r"effluent.nh4, mg/L .*?% 1[3-9]", said["whatif"])


def test_every_link_leads_to_a_file_and_a_heading():
    for page in *ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md"):
        for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / name if name else page
            assert target.is_file(), (page.name, name)
            assert not anchor or anchor in anchors(target), (page.name, name, anchor)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings]
