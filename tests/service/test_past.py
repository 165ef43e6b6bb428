"""The model is driven by the past that happened."""

import numpy as np
import pytest

from tests.support.clockwork import Clockwork
from tests.support.plants import START, plant_of, probe, series, taken
from twin.decisions.scenarios import whatif
from twin.decisions.settings import setting_now
from twin.decisions.sludge import mlss_signal
from twin.forecast.plans import Scenario
from twin.history.checks import checked
from twin.history.clock import DAY, HOUR
from twin.store import Store

pytestmark = pytest.mark.usefixtures("brief_replay")
NOW = START + 20 * DAY


def estimates(works):
    status = works.tick()
    return works.engine.outlook.model, status


def flows(plant):
    return series(plant, {"influent.flow": 10000 + np.arange(480) % 7}, HOUR)


def test_a_pump_logged_on_change_is_the_pump_logged_regularly(tmp_path):
    changes = {START: 170} | {NOW - d * DAY + h * HOUR: x for d in (18, 12, 6) for h, x in ((0, 1500), (1, 170))}
    regular = {t: changes[max(x for x in changes if x <= t)] for t in np.arange(START, NOW, 900)}
    found = []
    for between, course in (None, changes), (None, regular), ("line", changes):
        plant = plant_of(signals={"was.flow": {"between": between} if between else {}})
        works = Clockwork(plant, tmp_path / str(len(found)), NOW, flows(plant))
        works.store.measurements.add([taken("was.flow", t, x) for t, x in course.items()], NOW)
        model, status = estimates(works)
        found.append(model["effluent.nh4"].mean())
        assert between or status["health"] == "ok"
    assert found[0] == pytest.approx(found[1], rel=0.05) and found[2] > 5 * found[1]


def test_only_sound_readings_of_a_dense_signal_are_averaged(tmp_path):
    measurements, times = Store(plant_of(), tmp_path).measurements, START + 60 * np.arange(86 * 1440)
    values = 18000.0 + np.arange(len(times)) % 2
    values[[5000, 9000]] = -9999, 90000
    measurements.add([taken("influent.flow", t, x) for t, x in zip(times, values)], times[-1])
    measurements.mark(probe("influent.flow"), times[9000], times[9000], "a test", "me", times[-1])
    flow = checked(measurements.history(0, np.inf))[0].as_of(times[-1] + DAY)["influent.flow"]
    assert len(flow) < len(times) / 2 and flow.value == pytest.approx(18000.5, abs=1)


def test_an_edited_setting_counts_from_the_restart(tmp_path):
    solids = []
    for wasted in 170, 400:
        plant = plant_of(pumps={"was": {"flow": wasted}})
        works = Clockwork(plant, tmp_path, NOW + len(solids) * HOUR, flows(plant))
        works.store.measurements.add([taken("aerobic.tss", NOW - DAY, 3300)], NOW)
        solids.append(estimates(works)[0]["aerobic.tss"])
    assert solids[1][0] == pytest.approx(solids[0][1], rel=0.03) and solids[1][-1] < 0.75 * solids[0][-1]


@pytest.mark.parametrize(("value", "marked"), [(-9999, False), (2.0, True)])
def test_age_counts_from_the_last_sound_value(tmp_path, value, marked):
    readings = np.where(np.arange(480) < 336, 1.5, value) + np.random.default_rng(0).normal(0, 0.1, 480) * (value > 0)
    works = Clockwork(plant_of(), tmp_path, NOW, flows(plant_of()))
    works.store.measurements.add([taken("effluent.nh4", START + HOUR * i, x) for i, x in enumerate(readings)], NOW)
    if marked:
        works.store.measurements.mark(probe("effluent.nh4"), NOW - 6 * DAY, NOW, "fouled", "me", NOW)
    status = works.tick()
    assert status["health"] == "degraded" and status["signals"]["effluent.nh4"]["stale"]
    assert works.store.database.document("forecast/effluent.nh4")["stale"]


def test_one_old_value_is_never_overdue(tmp_path):
    works = Clockwork(plant_of(), tmp_path, NOW, flows(plant_of()))
    works.store.measurements.add([taken("aerobic.tss", NOW - 2 * DAY, 3300)], NOW)
    assert works.tick()["health"] == "ok"


def outlook_after(folder, plant, hourly):
    works = Clockwork(plant, folder, NOW, series(plant, hourly, HOUR))
    works.tick()
    return works.engine.outlook


@pytest.mark.parametrize(("name", "before", "after"), [("aerobic.in_service", 1, 0.5), ("was.flow", 170, 250)])
def test_a_setting_that_is_logged_hourly_stays_where_it_was_put_yesterday(tmp_path, name, before, after):
    outlook = outlook_after(tmp_path, plant_of(), {name: [before] * 464 + [after] * 16})
    assert np.all(outlook.inputs.series[name] == after)


def test_the_mlss_is_that_of_a_line_in_service(tmp_path):
    second = {
        "spare": {"kind": "tank", "volume": 3000, "oxygen": 2, "to": "idle"},
        "idle": {"kind": "settler", "area": 900, "depth": 4, "to": "effluent"},
    }
    pumps = {"back": {"from": "idle", "to": "spare", "ratio": 0.5}, "off": {"from": "idle", "to": "waste", "flow": 90}}
    plant = plant_of(influent={"to": {"anoxic": 0.5, "spare": 0.5}}, units=second, pumps=pumps)
    for closed, running in ("idle", "aerobic"), ("clarifier", "spare"):
        outlook = outlook_after(tmp_path / closed, plant, {f"{closed}.in_service": [1] * 400 + [0] * 80})
        assert mlss_signal(outlook) == f"{running}.tss"


def test_a_loop_keeps_the_oxygen_that_its_probe_reads(tmp_path):
    loop = {"measure": "aerobic.oxygen", "adjust": "aerobic.kla", "setpoint": 2, "gain": 25, "integral_time": 0.002}
    plant = plant_of(units={"aerobic": {"oxygen": None, "kla": 150}}, controllers={"air": loop | {"range": [0, 360]}})
    outlook = outlook_after(tmp_path, plant, {"aerobic.oxygen": 0.9 + 0.01 * np.sin(np.arange(480))})
    assert setting_now(outlook, "air.setpoint") == pytest.approx(0.9, abs=0.01)
    assert "where air.setpoint is 2" in outlook.findings[0].text
    assert whatif(outlook, Scenario({"air.setpoint": 1.5})).effect["effluent.nh4"][1] < 1
