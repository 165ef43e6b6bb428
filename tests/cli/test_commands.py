import json
import re
import subprocess
import sys

import jsonschema_rs
import pandas as pd
import pytest

from tests.support.plants import NEW_YEAR, ROOT, SMALL, plant_of, write_world
from tests.support.servers import twin
from twin.cli.options import ranges_from, values_from
from twin.errors import InputError
from twin.plant.file import load_plant
from twin.sections import read_toml


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    found = tmp_path_factory.mktemp("plant")
    (found / "plant.toml").write_text(SMALL)
    write_world(plant_of(), found, 8, NEW_YEAR)
    return found


def test_help_loads_nothing_heavy():
    code = "import sys, twin.cli.main; print({'numpy', 'numba', 'pandas', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_steady_takes_changed_values(folder):
    warm, cold = (
        json.loads(twin("steady", folder / "plant.toml", "--set", f"influent.temperature={x}", "--json").stdout)
        for x in (20, 10)
    )
    assert cold["effluent.nh4"] > 2 * warm["effluent.nh4"]


def test_simulate_writes_a_clean_file_with_the_benchmarks_means(shared, tmp_path):
    twin("simulate", shared / "plants/bsm1.toml", shared / "data/bsm/dry.csv", "--out", tmp_path / "dry.csv")
    week = pd.read_csv(tmp_path / "dry.csv")[672:1344]
    means = (
        week[["effluent.nh4", "effluent.no3", "effluent.tss"]].mul(week["effluent.flow"], axis=0).sum()
        / week["effluent.flow"].sum()
    )
    assert list(means) == pytest.approx([4.612, 8.876, 13.015], rel=1e-3)
    assert twin("import", shared / "plants/bsm1.toml", tmp_path / "dry.csv", "--state", tmp_path / "state").stderr == ""


def test_daily_data_are_simulated_and_fractionated_by_day(folder):
    lab = pd.read_csv(folder / "lab.csv").dropna(subset=["influent.cod"])
    for command in "simulate", "fractionate":
        twin(command, "plant.toml", "lab.csv", "--out", f"{command}.csv", cwd=folder)
    simulated, fractions = (pd.read_csv(folder / f"{x}.csv").loc[lab.index] for x in ("simulate", "fractionate"))
    assert list(simulated["time"]) == list(fractions["time"]) == list(lab["time"])
    assert list(simulated["influent.cod"]) == pytest.approx(list(lab["influent.cod"]), rel=0.1)
    assert fractions["misfit"].max() < 0.15


def test_sensitivity_and_calibrate(folder):
    files = "plant.toml", "online.csv", "lab.csv", "--json"
    assert "mu_A" in json.loads(twin("sensitivity", *files, cwd=folder).stdout)["identifiable"]
    found = json.loads(
        twin("calibrate", *files, "--fit", "mu_A=0.3:1", "--fit", "clarifier.f_ns=0.001:0.004", cwd=folder).stdout
    )
    assert found["parameters"] == pytest.approx({"mu_A": 0.62, "clarifier.f_ns": 0.00228}, rel=0.15)


def test_the_store_commands_work_without_the_service(folder):
    twin("import", "plant.toml", "online.csv", "lab.csv", cwd=folder)
    twin("export", "plant.toml", "--out", "all.csv", cwd=folder)
    assert "\n0 new" in twin("import", "plant.toml", "all.csv", cwd=folder).stdout
    assert "Calibration" in twin("recalibrate", "plant.toml", cwd=folder).stdout
    assert "restored" in twin("rollback", "plant.toml", cwd=folder).stdout
    assert "not running" in twin("status", "plant.toml", cwd=folder).stdout
    assert "kWh/d" in twin("whatif", "plant.toml", "--storm", "2", cwd=folder).stdout
    assert "aerobic.oxygen" in twin("advise", "plant.toml", "--range", "aerobic.oxygen=0.5:3", cwd=folder).stdout
    twin("backup", "plant.toml", "--out", "twin.sqlite", cwd=folder)
    twin("export", "plant.toml", "--state", ".", "--out", "restored.csv", cwd=folder)
    assert (folder / "restored.csv").read_text() == (folder / "all.csv").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("steady missing.toml", "missing.toml: cannot be read"),
        ("steady plant.toml --set mu_a=1", 'Did you mean "mu_A"'),
        ("steady plant.toml --set mu_A", "NAME=VALUE"),
        ("calibrate plant.toml lab.csv --method simplex", "there is no method"),
        ("simulate plant.toml lab.csv --out lab.csv", "one of the inputs"),
        ("backtest plant.toml lab.csv --out out", "forecasts start on day 15"),
        ("status plant.toml --state nowhere", "holds no store"),
        ("demo .", "not the demo's own"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(folder, arguments, message):
    done = twin(*arguments.split(), code=2, cwd=folder)
    assert message in done.stderr and done.stderr.count("\n") == 1


def test_init_reads_a_raw_export_and_check_reviews_it(tmp_path):
    header = "Datum;Zulauf Q [m³/h];Zulauf CSB [mg/l];Zulauf NH4-N;Ablauf NH4-N;Temp °C;Bemerkung 7"
    rows = [f"{day}.05.2024;{410 + day};{500 + day},5;35;0,{day};14,5;3" for day in range(10, 30)]
    (tmp_path / "export.csv").write_bytes("\n".join([header, *rows]).encode("cp1252"))
    twin("init", "export.csv", "--layout", "mle", "--timezone", "UTC", input="5000\n800\n", cwd=tmp_path)
    written = read_toml(tmp_path / "plant.toml")
    assert written["influent"]["typical"] == {"flow": 10310, "temperature": 14.5, "cod": 520, "nh4": 35}
    assert (
        written["signals"]["effluent.nh4"] == {"tag": "Ablauf NH4-N"} and written["units"]["anoxic"]["volume"] == 1500
    )
    assert written["ignore"] == ["Bemerkung 7"]
    jsonschema_rs.validate(json.loads(twin("schema").stdout), written)
    review = twin("check", "plant.toml", "export.csv", cwd=tmp_path).stdout
    assert all(text in review for text in ("loses sludge", "would help the calibration most"))


def test_init_takes_no_limit_or_primary_effluent_for_the_effluent(tmp_path):
    header = "Date,Flow_Ld,Flow_MGD,Eff NH3-N limit,Eff NH3-N,Primary effluent TSS,Final effluent TSS,WAS (gpm)"
    (tmp_path / "export.csv").write_text(f"{header}\n2024-05-20,9500000,2.5,4,0.4,100,8,30\n")
    twin("init", "export.csv", cwd=tmp_path)
    tags = {name: x["tag"] for name, x in read_toml(tmp_path / "plant.toml")["signals"].items()}
    assert tags == {
        "influent.flow": "Flow_MGD",
        "effluent.nh4": "Eff NH3-N",
        "effluent.tss": "Final effluent TSS",
        "was.flow": "WAS (gpm)",
    }


def test_init_takes_the_mean_wasting_with_its_pauses_and_without_error_codes(tmp_path):
    wasted = [*[210, 210, 210, 210, 210, 0, 0] * 4, 99999, -9999]
    rows = (f"2024-05-{i + 1:02},{10000 + i % 5},{x}" for i, x in enumerate(wasted))
    (tmp_path / "log.csv").write_text("\n".join(["Date,Influent flow (m3/d),WAS flow (m3/d)", *rows]))
    twin("init", "log.csv", cwd=tmp_path)
    assert read_toml(tmp_path / "plant.toml")["pumps"]["was"]["flow"] == 150


def test_init_writes_what_was_measured(tmp_path):
    header = "Date,Influent flow (m3/d),RAS flow (m3/d),MLSS,SVI,Aeration DO,Influent TSS,Influent VSS"
    rows = (f"2024-05-{i + 1:02},{10000 + i % 3},{3600 + i % 3},3200,95,1.4,250,200" for i in range(20))
    (tmp_path / "log.csv").write_text("\n".join([header, *rows]))
    twin("init", "log.csv", "--layout", "mle", cwd=tmp_path)
    plant = load_plant(tmp_path / "plant.toml")
    wanted = {"ras.ratio": 0.36, "was.solids": 3200, "clarifier.svi": 95, "aerobic.oxygen": 1.4, "influent.vss": 200}
    assert {name: plant.values[name] for name in wanted} == wanted and wanted.keys().isdisjoint(plant.file.assumed)


@pytest.mark.parametrize("layout", ["a2o", "step-feed", "ditch", "one-tank"])
def test_each_layout_is_a_working_plant(tmp_path, layout):
    assert "volume is assumed" in twin("init", "--layout", layout, "--flow", "5000", cwd=tmp_path).stderr
    assert "No warnings" in twin("check", "plant.toml", cwd=tmp_path).stdout


@pytest.mark.parametrize(
    ("column", "factor", "message"),
    [
        ("influent.flow", 1 / 24, 'unit = "m3/h"'),
        ("influent.bod", 3, "ratio of influent.cod to influent.bod"),
        ("aerobic.tss", 0.3, "solids balance does not close"),
        ("effluent.tn", 3, "nitrogen balance does not close"),
    ],
)
def test_check_notices_what_a_colleague_would(folder, tmp_path, column, factor, message):
    table = pd.read_csv(folder / "lab.csv").assign(**{"influent.flow": 10000.0})
    table.assign(**{column: table[column] * factor}).to_csv(tmp_path / "lab.csv", index=False)
    assert message in twin("check", folder / "plant.toml", tmp_path / "lab.csv").stdout


def test_peek_keeps_a_formula_as_text(tmp_path):
    (tmp_path / "lab.csv").write_text("time,=1+1\n2024-01-05,<0.5\n")
    assert twin("peek", tmp_path / "lab.csv", "--csv").stdout == "time,column,value,censored\n2024-01-05,'=1+1,0.5,<\n"


def test_the_demo_follows_its_drift(tmp_path):
    text = twin("demo", cwd=tmp_path).stdout
    rows = [line.split() for line in text.splitlines() if line[:2] == "20"]
    assert "less sludge leaves than the WAS flow says" in text and "They save" in text
    assert re.search(r"total nitrogen has a [1-9]\d+ % chance.*is the lower internal recycle", text, re.DOTALL)
    assert len(rows) >= 10 and pd.DataFrame(rows)[[1, 2]].astype(float).corr().iloc[0, 1] > 0.8
    assert (tmp_path / "twin-demo/report.html").stat().st_size > 10**6


def test_the_reference_is_what_the_code_gives():
    written = subprocess.check_output([sys.executable, ROOT / "docs/reference.py"])
    is_current = written == (ROOT / "docs/reference.md").read_bytes()
    assert is_current, "run make reference"


def test_a_setting_may_have_its_unit(folder):
    found = twin("steady", folder / "plant.toml", "--set", "was.flow=50,000 gpd", "--json").stdout
    assert json.loads(found)["was.flow"] == pytest.approx(189.27, rel=1e-4)
    assert ranges_from("--range", "", ["was.flow=10:20 m3/h"]) == {"was.flow": (240, 480)}
    with pytest.raises(InputError, match="f_ns: takes no unit"):
        values_from(["clarifier.f_ns=0.3 %"])


def test_init_drafts_a_sludge_line_and_carriers_and_maps_the_gas_and_solids(tmp_path):
    header = "Date,Influent flow (m3/d),Influent BOD,Digester gas (scf),Digester VS (%),VS (% of TS) digester,"
    header += "Digester temperature,Hauled waste (m3/d),Hauled waste VS (g/L)\n"
    rows = (f"2024-03-{day:02},10000,250,{50_000 + day},1.6,61,35,20,60\n" for day in range(1, 20))
    (tmp_path / "log.csv").write_text(header + "".join(rows))
    twin("init", "log.csv", "--digester", "2500", "--primary", "600", "--carriers", "0.3", cwd=tmp_path)
    plant = load_plant(tmp_path / "plant.toml")
    units = {name: plant.options(name).unit for name in plant.file.signals if not name.startswith("influent")}
    assert units == {
        "digester.gas": "scf/d",
        "digester.vss": "%",
        "digester.temperature": None,
        "hauled.flow": None,
        "hauled.vs": "g/L",
    }
    assert (plant.values["hauled.vs"], plant.values["aerobic.fill"]) == (60_000, 0.3)
    assert "retention time of digester" in twin("check", "plant.toml", "log.csv", cwd=tmp_path).stdout
