from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np
import pytest

from tests.support.clockwork import QUICK, Clockwork
from tests.support.plants import exported_rows, history_of, plant_of, taken, write_world
from twin.backtest import Options, backtest
from twin.cycle import Cycle
from twin.history.clock import DAY, HOUR, days_from, start_of
from twin.service.freshness import Freshness
from twin.service.publishing import MODELLED

FIRST = date(2024, 3, 18)  # a Monday; the clocks change on the 31st
PLANT = plant_of(timezone="Europe/Berlin")
KEEPING = plant_of(service={"retention_days": 400}, **QUICK)


def at(days, hours=0):
    return start_of(FIRST + timedelta(days), PLANT.zone) + hours * HOUR + 1


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    rates = np.where(np.arange(32) < 23, 0.65, 0.3)
    return history_of(PLANT, *write_world(PLANT, tmp_path_factory.mktemp("world"), 32, FIRST, {"mu_A": rates}))


@pytest.fixture(scope="module")
def eight_days(tmp_path_factory, history):
    works = Clockwork(PLANT, tmp_path_factory.mktemp("works"), at(8), history)
    works.tick()
    return works


@pytest.fixture
def works(tmp_path, eight_days):
    return eight_days.copy(tmp_path)


def test_without_data_it_forecasts_from_typical_values_and_says_so(tmp_path):
    works = Clockwork(PLANT, tmp_path, at(0, 10.5))
    status, forecast = works.tick(), works.store.database.document("forecast/effluent.nh4")
    assert status["basis"] == "typical values" and "typical values" in forecast["warnings"][0]
    assert forecast["time"][0] == "2024-03-18T11:00:00+01:00" and len(forecast["p50"]) == 7 * 24


def test_downtime_across_a_clock_change_skips_no_day_and_recalibrates_once(works):
    works.tick(at(22, 5))
    works.tick(at(22, 5.1))
    assert works.periods("calibration") == [at(7) - 1, at(21) - 1]
    assert list(works.store.checkpoints.fractions(FIRST)) == days_from(FIRST, FIRST + timedelta(22))


@pytest.mark.parametrize(
    ("line", "first", "fired"),
    [
        ("30 2 * * *", date(2024, 10, 26), [25, 26, 27, 28]),
        ("30 2 * * *", date(2024, 3, 30), [29, 30, 31, 1]),
        ("0 0 * * 0", date(2024, 3, 30), [24, 31]),
    ],
)
def test_a_cron_line_fires_once_whatever_the_clocks_do_and_0_is_sunday(tmp_path, line, first, fired):
    works = Clockwork(plant_of(timezone="Europe/Berlin", schedule={"calibration": line}), tmp_path, 0)
    for works.now in start_of(first, PLANT.zone) + 600 * np.arange(3 * 144 - 12):
        works.engine.schedule()
        if job := works.store.jobs.waiting(["calibration"]):
            works.store.jobs.finish(job, works.now)
    assert [datetime.fromtimestamp(x, PLANT.zone).day for x in works.periods("calibration")] == fired


def test_a_correction_redoes_its_day_but_not_the_forecasts_issued(works):
    day, checkpoints = FIRST + timedelta(2), works.store.checkpoints
    issued = checkpoints.issued(FIRST)[day]["effluent.cod"].median
    works.store.measurements.add([taken("influent.cod", at(2) - 1, 900.0, True)], at(8))
    works.tick(at(8, 1))
    assert checkpoints.fractions(FIRST)[day].evidence["cod"] == 900
    assert np.array_equal(checkpoints.issued(FIRST)[day]["effluent.cod"].median, issued)


def test_a_failed_job_keeps_the_model_shows_and_is_tried_again(works, monkeypatch):
    before = works.tick()["parameters"]
    with monkeypatch.context() as patch:
        patch.setattr(Cycle, "reestimate", lambda *_: 1 / 0)
        status = works.tick(at(14))
    assert status["health"] == "degraded" and "calibration job failed" in status["problems"][-1]
    assert status["parameters"] == before != {}
    assert works.tick(at(14, 0.1))["jobs"]["calibration"]["status"] == "done"


def test_triggers_merge_and_rollbacks_walk_back(works):
    jobs = works.store.jobs
    assert jobs.request("calibration", "http", "a", at(8)) == jobs.request("calibration", "mqtt", "b", at(8))
    works.tick(at(14))
    accepted = [x.attempt.parameters for x in works.store.checkpoints.attempts() if x.attempt.verdict == "accepted"]
    assert len(accepted) >= 2
    for expected in [*accepted[-2::-1], {}]:
        jobs.request("rollback", "http", "a", at(14))
        assert works.tick()["parameters"] == expected
    last = jobs.request("rollback", "http", "a", at(14))
    works.tick()
    assert "nothing to roll back" in jobs.get(last).message


def test_a_restart_gives_the_same_forecast_and_an_edited_plant_is_rebuilt(works):
    def ammonium(plant):
        again = Clockwork(plant, works.store.folder, at(8, 1))
        again.tick()
        return again.store.database.document("forecast/effluent.nh4")["model"]

    works.tick(at(8, 1))
    stored, before = (
        exported_rows(works.store),
        works.store.database.document("forecast/effluent.nh4")["model"],
    )
    assert ammonium(PLANT) == before
    assert ammonium(plant_of(timezone="Europe/Berlin", units={"aerobic": {"cells": 3}})) != pytest.approx(
        before, rel=0.02
    )
    assert exported_rows(works.store) == stored


def test_history_that_arrives_later_is_learnt_from(tmp_path, history):
    works = Clockwork(PLANT, tmp_path, at(15))
    assert works.tick()["parameters"] == {}
    works.history, works.fed = history, 0
    works.tick()
    assert works.tick(at(15, 0.01))["parameters"]["mu_A"] == pytest.approx(0.65, rel=0.15)


def test_history_is_learnt_from_while_live_data_keep_coming_and_only_once(tmp_path, history):
    works = Clockwork(PLANT, tmp_path, at(15))
    works.tick()
    works.history, works.fed = history, 0
    for second in range(6):
        works.store.measurements.add([taken("aerobic.oxygen", at(15) + second, 2.0)], at(15) + second)
        works.tick(at(15) + second)
    assert [x.attempt.trigger for x in works.store.checkpoints.attempts()] == ["schedule", "replay", "replay"]


@pytest.mark.parametrize("days", [(0, 450), (450, 451), (*range(7), 450, 451)])
def test_a_clock_that_is_ahead_for_a_while_deletes_nothing(tmp_path, days):
    works = Clockwork(KEEPING, tmp_path, at(0))
    works.store.measurements.add([taken("aerobic.nh4", at(0), 1.0)], at(0))
    assert [works.tick(at(day)) for day in days][-1]["issued"][:4] == "2025"
    assert [works.tick(at(8, hour))["issued"][:4] for hour in (0, 1)] == ["2025", "2024"]
    assert len(exported_rows(works.store)) == 1


def test_a_clock_that_is_behind_for_a_while_costs_nothing_learnt(tmp_path, history):
    works = Clockwork(PLANT, tmp_path, at(15), history)
    learnt = works.tick()["parameters"]
    assert "Set the clock" in str(works.tick(at(-400))["problems"])
    after = works.tick(at(15, 1))
    assert learnt and after["parameters"] == pytest.approx(learnt, rel=0.1)  # the job that failed is done again
    assert "restored" not in [x.attempt.verdict for x in works.store.checkpoints.attempts()]
    assert "Set the clock" not in str(after["problems"])


def test_an_inhibition_recalibrates_early_and_raises_an_alert(tmp_path, history):
    works = Clockwork(PLANT, tmp_path, at(21), history)
    statuses = [works.tick(at(day)) for day in range(21, 28)]
    assert "errors" in [x.attempt.trigger for x in works.store.checkpoints.attempts()]
    assert not statuses[0]["alerts"] and statuses[-1]["alerts"][0]["signal"] == "effluent.nh4"


def test_a_breach_that_a_probe_shows_today_is_an_alert_today(tmp_path, history):
    plant = plant_of(timezone="Europe/Berlin", limits={"aerobic.nh4": 4})
    works = Clockwork(plant, tmp_path, at(8), history)
    works.tick()
    assert not works.tick(at(8, 19))["alerts"]
    probe = history["aerobic.nh4"].between(at(8) - 1, at(8, 19))
    values = probe.value + np.minimum((probe.time - at(8)) / HOUR, 9)
    works.store.measurements.add([taken("aerobic.nh4", t, x) for t, x in zip(probe.time, values)], works.now)
    alert = works.tick(at(8, 20))["alerts"][0]
    assert (alert["signal"], alert["day"]) == ("aerobic.nh4", "2024-03-26") and alert["risk"] > 0.9
    # Whatever the last hours bring, those measured already put the mean this high.
    assert works.store.database.document("forecast/aerobic.nh4")["daily"]["p05"][0] > values.mean() * 19 / 24


@pytest.mark.parametrize("days", [6, 400])
def test_when_data_stop_every_output_says_so(tmp_path, history, days):
    works = Clockwork(plant_of(timezone="Europe/Berlin", **QUICK), tmp_path, at(8), history)
    works.feed()
    works.history = None
    status = works.tick(at(8 + days))
    forecast = works.store.database.document("forecast/effluent.tn")
    assert (
        status["stale"] and forecast["stale"] and "stale" in forecast["warnings"][0] and status["health"] == "degraded"
    )


def test_retention_forgets_only_what_is_older(tmp_path):
    works = Clockwork(KEEPING, tmp_path, at(0))
    works.store.measurements.add([taken("aerobic.nh4", at(0) - DAY * age, age) for age in (399, 401)], at(0))
    works.store.database.put_document(f"{MODELLED}2020-01-01", {})
    for day in range(7):
        works.tick(at(day))
    assert [row[2] for row in exported_rows(works.store)] == ["399.0"]
    assert min(works.store.database.document_names(MODELLED)) > "2023"


def test_forecasts_are_on_whole_local_hours(tmp_path):
    works = Clockwork(plant_of(timezone="Asia/Kolkata"), tmp_path, at(0, 10.2))
    works.tick()
    assert works.store.database.document("forecast/effluent.nh4")["time"][0] == "2024-03-18T15:00:00+05:30"


def test_the_service_and_the_backtest_issue_the_same_forecasts(tmp_path, history):
    """From a Wednesday, through weekly calibrations, a clock change and an inhibition."""
    late = replace(history, signals={name: x.between(at(2) - 1, at(28) - 1) for name, x in history.signals.items()})
    replayed, works = backtest(late, Options()), Clockwork(PLANT, tmp_path, 0, late)
    for day in range(3, 28):
        works.tick(at(day) - 1)
    assert {x.trigger for x in replayed.attempts} == {"schedule", "errors"}
    for day, forecasts in works.store.checkpoints.issued(FIRST).items():
        for name, x in forecasts.items():
            theirs = replayed.issued[day][name]
            assert [*x.low, *x.median, *x.model] == pytest.approx([*theirs.low, *theirs.median, *theirs.model]), day
    assert day == max(replayed.issued)


def test_a_signal_that_is_given_up_is_no_longer_missed_unless_it_has_a_limit():
    ages = {"effluent.cod": 400 * DAY, "effluent.nh4": 400 * DAY, "effluent.tss": 20 * DAY, "influent.flow": 0.0}
    fresh = Freshness(ages, 0.0, ["effluent.nh4"])
    assert [text.split()[0] for text in fresh.warnings()] == ["effluent.nh4", "effluent.tss"]
    assert fresh.warnings("effluent.cod")
