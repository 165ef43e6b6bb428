import re

from tests.support.plants import ROOT, SMALL, plant_of, steady_of


def examples(page):
    return re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_manuals_plant_works():
    assert steady_of(plant_of(examples("plant-file.md")[0]))["effluent.nh4"] < 4


def test_the_manuals_settings_load():
    files = [plant_of(SMALL + text).file for text in examples("connecting.md") + examples("operations.md")]
    assert any(x.signals for x in files) and all(x.schedule == plant_of().file.schedule for x in files)
    sources = [plant_of(SMALL + text).file for text in examples("sources.md") if text.startswith("[")]
    assert any(x.mqtt and x.mqtt.commands for x in sources)


def test_every_link_leads_to_a_file():
    for page in ROOT / "README.md", *(ROOT / "docs").glob("*.md"):
        for target in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).is_file(), (page.name, target)
