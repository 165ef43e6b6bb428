"""Wasting, trends, the lab form and US units, on a store that the jobs have worked on."""

import time
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from connectors.files.conventions import Conventions
from tests.support.clockwork import QUICK, Clockwork
from tests.support.plants import SMALL, START, plant_of, series, taken, write_world
from tests.support.routes import api_of, imported
from tests.support.servers import twin
from twin.decisions.advice import advise
from twin.decisions.scenarios import whatif
from twin.errors import InputError
from twin.forecast.plans import Scenario
from twin.history.clock import DAY, day_of
from twin.plant.display import US, Display
from twin.plant.file import load_plant
from twin.replies.plant import day_from
from twin.replies.wasting import wasting_now, with_target
from twin.service.engine import ROUTINE, Engine
from twin.service.importing import import_files
from twin.store import Store

pytestmark = pytest.mark.usefixtures("brief_replay")
TEXT = f'display = "us"\nassumed = ["was.flow"]\n{SMALL}\n[signals]\n"aerobic.tss" = {{ label = "Basin MLSS" }}\n'


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    """The plant wastes a third more than its file says."""
    folder = tmp_path_factory.mktemp("morning")
    (folder / "plant.toml").write_text(TEXT)
    store = Store(plant := load_plant(folder / "plant.toml"), folder / "plant.state")
    true = plant_of().with_values({"was.flow": 4 / 3 * plant.values["was.flow"]})
    import_files(store, write_world(true, folder, 16), Conventions())
    with store.sole_use():
        (found := Engine(store, time.time)).schedule()
        found.work(ROUTINE)
    return found


@pytest.fixture(scope="module")
def api(engine):
    return api_of(engine.store)


def test_the_present_sludge_age_asks_for_the_present_volume_as_the_meter_reads_it(api, engine):
    now = api.get("wasting").json()
    target = api.get("wasting", params={"sludge_age": now["figures"]["sludge_age"]["value"]}).json()["target"]
    assert now["volume"] == pytest.approx(engine.plant.values["was.flow"], rel=0.01)
    assert target["volume"] == pytest.approx(now["volume"], rel=0.02)
    assert "assumed" in now["basis"][0] and api.get("status").json()["assumed"].keys() == {"was.flow"}


def test_wasting_on_five_days_a_week_has_the_weeks_sludge_age_and_a_volume_for_each_of_them(tmp_path):
    found = []
    for count in 7, 5:
        works = Clockwork(plant_of(), tmp_path / str(count), START + 33.3 * DAY)  # a Saturday
        days = [taken("was.flow", START + DAY * i, 1190 / count * (i % 7 < count), True) for i in range(33)]
        works.store.measurements.add(days, works.now)
        found.append(with_target(works.store.plant, works.tick()["wasting"], 10))
    daily, weekdays = found
    assert [(x["days_a_week"], round(x["volume"], -1)) for x in found] == [(7, 170), (5, 240)]
    assert weekdays["figures"]["sludge_age"]["value"] == pytest.approx(
        daily["figures"]["sludge_age"]["value"], rel=0.05
    )
    assert 5 * weekdays["target"]["volume"] == pytest.approx(7 * daily["target"]["volume"], rel=0.05)
    same = whatif(works.engine.outlook, Scenario({"was.flow": 170}))
    assert "On 5 of them, as you waste now, that is 238 m³ on each." in same.doubts[0]
    for x in same.baseline.sludge["week"], same.baseline.sludge["settled"], same.scenario.sludge["settled"]:
        assert x.sludge_age == pytest.approx(daily["figures"]["sludge_age"]["value"], rel=0.15)


def wasting_after(folder, points, **tables):
    works = Clockwork(plant_of(**QUICK, **tables), folder, START + 33.3 * DAY)
    works.store.measurements.add(points, works.now)
    return works.tick()["wasting"], works.engine.outlook


def wasted_daily(volumes):
    return [taken("was.flow", START + DAY * i, x, True) for i, x in enumerate(volumes) if x is not None]


@pytest.mark.parametrize("since", [170, 250])
def test_an_outage_that_is_over_lowers_no_wasting(tmp_path, since):
    found = wasting_after(tmp_path, wasted_daily([170] * 16 + [0] * 7 + [since] * 10))[0]
    assert found["volume"] == pytest.approx(since, rel=0.01)


@pytest.mark.parametrize(
    "points",
    [
        wasted_daily([170] * 34 + [0] * 4 + [170] * 3),
        [taken("was.flow", START + DAY * day, x) for day, x in ((0, 170), (3.2, 172), (9.7, 170), (33.22, 0))],
    ],
    ids=["planned", "just begun"],
)
def test_one_stop_is_no_weekly_plan(tmp_path, points):
    assert wasting_after(tmp_path, points)[0]["days_a_week"] == 7


def test_weekends_without_an_entry_are_pointed_out(tmp_path):
    found = wasting_after(tmp_path, wasted_daily([238 if i % 7 < 5 else None for i in range(33)]))[0]
    assert "no entry on 2 of the week's days" in found["warnings"][0] and found["volume"] is None


def test_a_weekly_plan_goes_on_through_the_season_from_a_short_forecast(tmp_path):
    plan = wasted_daily([238 * (i % 7 < 5) for i in range(33)])
    outlook = wasting_after(tmp_path, plan, schedule={"horizon_days": 3})[1]
    inputs = outlook.future(days=28).run.members.inputs
    noons = np.interp(START / DAY + np.arange(33, 61) + 0.5, inputs.times, inputs.series["was.flow"])
    assert noons == pytest.approx([238 * (i % 7 < 5) for i in range(33, 61)], abs=1)
    monday = whatif(outlook, Scenario({"was.flow": 300}, start=outlook.days[2], end=outlook.days[2]))
    assert not any("all seven days" in x for x in monday.doubts)
    advice = advise(outlook, {"was.flow": (10, 1000)}, 0.1)
    assert 170 / 1.7 - 1 <= advice.advised.settings["was.flow"] <= 170 * 1.7 + 1


@pytest.mark.parametrize(("days", "afterwards"), [(1, 170), (9, 300)])
def test_a_long_plan_goes_on_from_its_last_day_and_a_brief_one_ends(tmp_path, days, afterwards):
    works = Clockwork(plant_of(**QUICK), tmp_path, START + 21 * DAY + 60)
    works.store.measurements.add([taken("was.flow", START + DAY * i, 170, True) for i in range(21)], works.now)
    works.store.measurements.add([taken("was.flow", START + DAY * (22 + i), 300, True) for i in range(days)], works.now)
    works.tick(works.now + days * DAY)
    assert works.engine.outlook.ahead.run.members.inputs.series["was.flow"][-1] == pytest.approx(afterwards, rel=0.1)


@pytest.mark.parametrize("hour", [7, 9])
def test_a_batch_pump_that_is_logged_on_change_goes_on_in_batches(tmp_path, hour):
    works = Clockwork(plant_of(), tmp_path, START + 21 * DAY + 3600 * hour)
    points = [taken("was.flow", START + DAY * i + 3600 * h, x) for i in range(22) for h, x in ((8, 2040), (10, 0))]
    works.store.measurements.add([x for x in points if x.time < works.now], works.now)
    assert works.tick()["wasting"]["volume"] == pytest.approx(170, rel=0.2)


def test_the_figures_follow_from_the_balance_of_solids(api, engine):
    x = {key: figure["value"] for key, figure in api.get("wasting").json()["figures"].items()}
    plant, volumes = api.get("plant").json()["estimates"], engine.plant.values
    lost = x["wasted"] + plant["effluent.flow"] * plant["effluent.tss"] / 1000
    assert x["sludge_age"] == pytest.approx(plant["plant.sludge_mass"] / lost, rel=0.05)
    aerated = volumes["aerobic.volume"] / (volumes["aerobic.volume"] + volumes["anoxic.volume"])
    assert x["aerobic_age"] == pytest.approx(aerated * x["sludge_age"], rel=0.01)
    load = volumes["influent.flow"] * engine.plant.typical["influent"].totals["cod"] * 0.42 / 1000
    assert x["food_to_mass"] == pytest.approx(load / plant["plant.sludge_mass"], rel=0.3)


def test_the_volume_for_an_mlss_gets_there_in_a_what_if(api, engine):
    wanted = 0.85 * api.get("wasting").json()["figures"]["mlss"]["value"]
    found = api.get("wasting", params={"mlss": wanted}).json()
    week = whatif(engine.outlook, Scenario({"was.flow": found["target"]["volume"]})).scenario.sludge["week"]
    assert week.mlss == pytest.approx(wanted, rel=0.04) and "in steps" in found["warnings"][-1]


def test_an_unsafe_impossible_or_wrong_target_is_called_so(api):
    assert "nitrification" in api.get("wasting?sludge_age=5").json()["warnings"][0]
    far = api.get("wasting?mlss=20000").json()
    assert far["target"]["volume"] is None and "can only be brought" in far["warnings"][0]
    assert {api.get(f"wasting?{x}").status_code for x in ("mlss=3", "mlss=nan", "mlss=3000&sludge_age=9")} == {422}


def test_a_change_shows_on_its_calendar_days_alone(engine):
    outlook = engine.outlook
    scenario = Scenario({"aerobic.oxygen": 0.1}, start=outlook.days[2], end=outlook.days[3])
    found = whatif(outlook, scenario)
    was, becomes = (np.median(x.quantiles["effluent.nh4"], axis=1) for x in (found.baseline, found.scenario))
    assert becomes[:2] == pytest.approx(was[:2], rel=0.02) and becomes[3] > 5 * was[3] and becomes[6] < becomes[3] / 2
    assert found.scenario.sludge["settled"] == found.baseline.sludge["settled"]
    for wrong in Scenario(start=outlook.days[0] - timedelta(1)), Scenario(start=outlook.days[3], end=outlook.days[2]):
        with pytest.raises(InputError, match="should"):
            whatif(outlook, wrong)


def test_a_trend_has_the_labs_results_and_its_download_the_unit_shown(api, engine):
    lab = pd.read_csv(engine.plant.path.with_name("lab.csv"), index_col="time")["aerobic.tss"].dropna()
    found = api.get("trend/aerobic.tss?days=90").json()
    measured, model = (pd.Series(found[key], found["day"]).dropna() for key in ("measured", "model"))
    assert found["label"] == "Basin MLSS" and len(found["day"]) == 90
    assert measured.to_dict() == pytest.approx(lab[measured.index].to_dict(), rel=1e-4) and len(measured) >= 12
    assert model[-5:].mean() == pytest.approx(measured[-5:].mean(), rel=0.15)
    flow, text = api.get("trend/influent.flow").json(), api.get("trend/influent.flow.csv").text.splitlines()
    assert "[MGD]" in text[0] and float(text[-3].split(",")[1]) == pytest.approx(flow["measured"][-3] / 3785.41, 1e-4)
    assert any(api.get("trend/margin").json()["model"]) and api.get("trend/nothing").status_code == 422


def test_a_pump_that_is_logged_on_change_has_its_true_daily_mean(tmp_path):
    store = Store(plant_of(timezone="UTC"), tmp_path)
    imported(store, "time,was.flow\n2024-03-01T00:00,0\n2024-03-01T18:00,800\n2024-03-02T00:00,0\n2024-03-02T12:00,0\n")
    assert api_of(store).get("trend/was.flow").json()["measured"][-3:] == pytest.approx([None, 200, 0], abs=5)


@pytest.mark.parametrize("zone", ["America/Chicago", "Asia/Tokyo"])
def test_lab_results_are_questioned_and_shown_with_what_they_replace(tmp_path, zone):
    store = Store(plant_of(timezone=zone), tmp_path)
    imported(store, "time,effluent.tss\n" + "".join(f"2024-03-0{day},{8 + day / 2}\n" for day in range(1, 9)))
    api, body = api_of(store), {"day": "2024-03-08", "results": {"effluent.tss": 105, "effluent.nh4": 0.1}}
    tss, nh4 = api.post("lab?preview=true", json=body).json()["results"]
    assert (tss["replaces"], nh4["replaces"], nh4["doubt"]) == (12, None, "") and "decimal point" in tss["doubt"]
    assert api.get("measurements/effluent.nh4").json() == []
    sheet = "time,effluent.tss\n2024-03-07,11.5\n2024-03-08,20\n2024-03-09,9\n"
    assert api.post("uploads?preview=true", content=sheet).json()["signals"]["effluent.tss"]["replaces"] == 1
    assert api.post("lab?preview=true", json=body | {"day": "2024-03-04"}).json()["results"][0]["replaces"] == 10
    assert api.post("lab", json=body | {"below": ["effluent.nh4"]}).json()["stored"] == 2
    assert api.get("measurements/effluent.nh4").json()[0]["censored"] == -1
    assert api.get("measurements/effluent.tss").json()[-1]["replaced"][0]["value"] == 12
    parts = api.post("lab?preview=true", json=body | {"results": {"effluent.nh4": 9, "effluent.tkn": 3}}).json()
    assert "of which it is a part" in parts["results"][0]["doubt"]
    assert api.post("lab", json=body | {"day": str(day_of(time.time(), store.plant.zone) + timedelta(1))}).is_error
    assert api.post("lab", json=body, headers={"Authorization": ""}).status_code == 401


def test_an_assumed_sludge_age_is_no_target(api):
    now, pumps = api.get("wasting").json(), {"was": {"flow": None, "sludge_age": 12}}
    assert with_target(plant_of(pumps=pumps), now)["target"]["value"] == 12
    assert with_target(plant_of(pumps=pumps, assumed=["was.sludge_age"]), now)["target"] is None


def test_sentences_are_converted():
    found = Display(US).sentence("3,785 m³/d at -5 to 20 °C, 2.5 g/m³ and 100 kg/d for 3 d, on 2024-01-02")
    assert found == "1 MGD at 23 to 68 °F, 2.5 mg/L and 220 lb/d for 3 d, on 2024-01-02"


@pytest.mark.parametrize("command", ["status --sludge-age 12", "steady", "check", "permit", "whatif --storm 2"])
def test_the_terminal_has_us_units_alone(engine, command):
    name, *flags = command.split()
    text = twin(name, engine.plant.path, *flags).stdout
    assert "mg/L" in text and not [unit for unit in ("m³", "°C", " kg", "m/h") if unit in text]


def test_the_wasting_tells_of_a_broken_ammonium_limit(engine):
    outlook, limit = engine.outlook, engine.plant.plain_limit("effluent.nh4").level("max")
    high = series(engine.plant, {"effluent.nh4": np.full(2, 3 * limit)}, DAY, outlook.edges[0] - 2 * DAY)
    known = replace(outlook.known, signals=outlook.known.signals | high.signals)
    broken = replace(outlook, ensemble_filter=replace(outlook.ensemble_filter, known=known))
    found = wasting_now(broken, day_from(outlook, outlook.ensemble, outlook.inputs.times[0] * DAY))
    assert "ammonium is broken" in with_target(engine.plant, found, 12)["warnings"][0]
