import numpy as np
import pytest

from tests.support.faults import virtual_faults
from tests.support.plants import START, plant_of, series
from twin.history.checks import checked
from twin.history.clock import DAY, grid
from twin.history.history import History
from twin.history.samples import Samples, joined
from twin.history.series import filled, on_grid
from twin.influent.bridging import bridged

HOURS = np.arange(30 * 96) / 4


def probe():
    return (2 + np.sin(HOURS * np.pi / 12) + np.random.default_rng(0).normal(0, 0.04, len(HOURS))).round(2)


def faults_in(values):
    return checked(series(plant_of(), {"aerobic.nh4": values}, 900))


@pytest.mark.parametrize(
    ("fault", "rows", "value"),
    [
        ("spike", slice(900, 902), 14),
        ("zero", slice(900, 990), 0),
        ("stuck", slice(900, 990), 2.5),
        ("range", slice(900, 901), -9999),
    ],
)
def test_a_fault_is_flagged_with_its_reason_and_kept(fault, rows, value):
    values = probe()
    values[rows] = value
    history, faults = faults_in(values)
    assert [x.fault for x in faults] == [fault]
    assert len(history["aerobic.nh4"]) == len(values)
    assert (
        np.count_nonzero(
            history.whole()["aerobic.nh4"].between(START + 900 * 900, START + 900 * rows.stop).value == value
        )
        <= 1
    )


def test_a_breakthrough_and_a_storm_are_no_faults():
    surge = np.interp(HOURS, [400, 402, 430, 440], [0, 1, 1, 0])
    history = series(
        plant_of(), {"aerobic.nh4": probe() + 20 * surge, "influent.flow": 5000 * probe() * (1 + 4 * (surge > 0))}, 900
    )
    assert checked(history)[1] == []


@pytest.mark.parametrize("lab_agrees", [False, True])
def test_a_probe_that_shifts_is_flagged_unless_the_lab_sees_it_too(lab_agrees):
    plant, shift = plant_of(), 3.0 * (np.arange(30) >= 24)
    lab = series(plant, {"aerobic.nh4": 2 + np.random.default_rng(1).normal(0, 0.05, 30) + lab_agrees * shift}, DAY)
    online = series(plant, {"aerobic.nh4": probe() + np.repeat(shift, 96)}, 900)
    found = {
        x.fault
        for x in checked(History(plant, {"aerobic.nh4": joined([lab["aerobic.nh4"], online["aerobic.nh4"]])}))[1]
    }
    assert found == (set() if lab_agrees else {"offset"})


def test_the_virtual_plants_faults_are_found(shared):
    found, false_share = virtual_faults()
    # No lab samples the tank, so nothing can show its probe's offset. The first freeze is at the bottom of its range.
    assert list(found) == [False, True, True, False, True, True] and false_share < 0.005


def test_a_gap_and_the_future_get_the_daily_pattern():
    times = grid(START, START + 30 * DAY)
    true = 1000 + 300 * np.sin(2 * np.pi * times / DAY)
    hidden = np.where((np.abs(times - START - 10 * DAY) < DAY) | (times > START + 25 * DAY), np.nan, true)
    assert filled(hidden, times, times[::96]).values == pytest.approx(true, rel=0.01)


@pytest.mark.parametrize(
    ("daily", "mean"),
    [([140] * 24 + [240] * 4, 240), ([238] * 5 + [0] * 2, 170), ([140] * 25 + [0] * 3, 0), ([140] * 26 + [0] * 2, 127)],
    ids=["a step", "not at weekends", "stopped", "one pause"],
)
def test_a_setting_goes_on_as_it_was_chosen(daily, mean):
    times, noise = grid(START, START + 42 * DAY), np.random.default_rng(0).normal(1, 0.05, 28)
    values = np.append(np.repeat(np.resize(daily, 28) * noise, 96), np.full(14 * 96 + 1, np.nan))
    assert filled(values, times, times[::96], chosen=True).values[-7 * 96 :].mean() == pytest.approx(
        mean, rel=0.05, abs=1
    )


def test_a_new_rate_keeps_the_weekends_pause_and_leaves_the_past_alone():
    times, ahead = grid(START, START + 42 * DAY), np.full(14 * 96 + 1, np.nan)
    weeks = np.repeat(([300] * 5 + [0] * 2) * 3 + [450] * 5, 96)
    found = filled(np.concatenate([weeks, ahead, ahead[:192]]), times, times[::96], chosen=True).values
    assert not found[26 * 96 : 28 * 96].any()
    step = np.repeat([300] * 5 + [np.nan] * 10 + [300] * 9 + [600] * 4, 96)
    assert filled(np.append(step, ahead), times, times[::96], chosen=True).values[: 24 * 96] == pytest.approx(300)


def test_rain_dilutes_a_day_without_a_sample():
    flows = np.exp(np.random.default_rng(0).normal(0, 0.25, 84))
    flows[40] = 2.2
    weekly = np.where(np.arange(84) % 7 == 0, 400 / flows, np.nan)
    assert bridged(weekly, flows, 400)[40] == pytest.approx(400 / 2.2, rel=0.2)


def test_a_long_record_is_checked_alike_in_every_block():
    wave = 3 + np.sin(np.arange(20_000) / 15) + 0.05 * np.random.default_rng(0).standard_normal(20_000)
    spikes = [100, 8191, 8200, 16_384, 19_990]
    wave[spikes] = 30
    flagged = checked(series(plant_of(), {"aerobic.nh4": wave}, 900))[0]["aerobic.nh4"].flagged
    assert list(np.flatnonzero(np.isfinite(flagged))) == spikes


@pytest.mark.parametrize("count", range(28, 35))
@pytest.mark.parametrize("weekdays", [(0, 1, 2, 3, 4), (0, 2, 4)])
def test_a_weekly_plan_of_daily_volumes_goes_on_from_any_weekday(weekdays, count):
    plan, times = 200.0 * np.isin(np.arange(count + 7) % 7, weekdays), 900.0 * np.arange(96 * (count + 7) + 1)
    days = times[: 96 * count : 96]
    known = on_grid(Samples.plain(days, days + 86400, plan[:count], days), times)
    assert filled(known, times, times[::96], chosen=True).values[48::96] == pytest.approx(plan)


@pytest.mark.parametrize(
    ("daily", "ahead"),
    [
        (([238] * 5 + [0] * 2) * 4 + [167] * 5 + [0] * 2, [167] * 5 + [0] * 2),
        (([238] * 5 + [0] * 2) * 4 + [400] * 3, [400, 400, 0, 0, 400, 400, 400]),
        ([680, 0, 0, 0] * 8, [170] * 7),
        ([0, 0, 0, 680] * 8, [170] * 7),
    ],
    ids=["a lower week", "a step within the week", "before a batch", "after a batch"],
)
def test_a_plan_with_pauses_follows_a_step_and_batches_count_with_their_mean(daily, ahead):
    times = 900.0 * np.arange(96 * (len(daily) + 7) + 1)
    values = np.append(np.repeat(daily, 96), np.full(7 * 96 + 1, np.nan))
    assert filled(values, times, times[::96], chosen=True).values[48::96][-7:] == pytest.approx(ahead, rel=0.15)


def test_a_weekly_temperature_keeps_to_its_season():
    times = 900.0 * np.arange(96 * 127 + 1)
    true = 21 - 10 * times / times[-1]
    known = np.where((times // DAY % 7 == 0) & (times < 120 * DAY), true, np.nan)
    assert filled(known, times, times[::96]).values[-96:].mean() < 13
