import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.plants import START, history_of, plant_of, probe, series
from twin.history.checks import checked
from twin.history.history import History
from twin.history.rain import forecast_rain, measured_rain
from twin.history.samples import Samples
from twin.plant.catalogue import RAIN

HOUR, DAY = 3600.0, 86400.0


def showers(seed, hours=24 * 30):
    random = np.random.default_rng(seed)
    wet = np.convolve(random.random(hours) < 0.03, np.ones(5), "same") > 0
    return (wet * random.exponential(1.5, hours)).round(1) * (np.arange(hours) > 0)


def by_day(history, days=29):
    return measured_rain(history, START + DAY * np.arange(days + 1))


@given(st.integers(0, 1000))
def test_every_way_to_record_the_same_rain_gives_the_same_days(seed):
    rain, plant = showers(seed), plant_of()
    days = rain[1:697].reshape(-1, 24).sum(axis=1)  # a reading closes its hour
    reset_daily = np.append(0, np.pad(rain[1:], (0, 1)).reshape(-1, 24).cumsum(axis=1))
    tips = {RAIN: np.where(rain > 0, rain, np.nan), "influent.flow": np.ones(len(rain))}
    for values, step in (rain, HOUR), (days, DAY), (812.4 + rain.cumsum(), HOUR):
        assert by_day(series(plant, {RAIN: values}, step)) == pytest.approx(days, abs=1e-5)
    # A reset is hidden where the next two hours bring as much as the whole day before.
    hidden = np.append(False, (rain[25:697:24] + rain[26:698:24] >= 0.9 * days[:-1] - 0.16) & (days[:-1] > 0))
    assert by_day(series(plant, {RAIN: reset_daily}, HOUR))[~hidden] == pytest.approx(days[~hidden], abs=0.3)
    assert np.nan_to_num(by_day(series(plant, tips, HOUR)))[7:] == pytest.approx(days[7:], abs=1e-5)


def test_a_gap_is_unknown_and_a_steady_storm_is_no_running_total():
    rain = np.repeat([0, 5, 0, np.nan, np.nan, 0], 12)
    assert by_day(series(plant_of(), {RAIN: rain}, HOUR, START + HOUR), 3) == pytest.approx(
        [60, np.nan, np.nan], nan_ok=True
    )


def test_a_total_that_drops_out_once_or_flickers_adds_no_rain():
    total = np.array([30.0] * 10 + [0, 30, 29.9, 30, 29.9] + [30] * 5 + [32] * 5)
    history = series(plant_of(signals={RAIN: {"sample": "total"}}), {RAIN: total}, HOUR)
    assert by_day(history, 1) == pytest.approx([2])


def test_only_impossible_rain_is_flagged():
    rain = showers(1)
    rain[[100, 200]] = 60, 999
    assert [(x.fault, x.first) for x in checked(series(plant_of(), {RAIN: rain}, HOUR))[1]] == [
        ("range", START + 200 * HOUR)
    ]


def test_a_value_is_seen_from_its_issue_and_gives_way_to_newer_ones_and_the_measurement(tmp_path):
    issues = (2, "2024-01-03 06:00"), (1, "2024-01-02"), (3, "")
    rows = [
        f"2024-01-05,{name},{x},{unit},{issued}"
        for name, unit in ((RAIN, "in"), ("was.flow", ""))
        for x, issued in issues
    ]
    (tmp_path / "long.csv").write_text("\n".join(["time,signal,value,unit,issued", *rows]))
    history, edges = history_of(plant_of(), tmp_path / "long.csv"), START + DAY * np.arange(6)
    seen = [history.as_of(START + days * DAY) for days in (0.5, 1.5, 2.5, 5)]
    assert [list(x["was.flow"].value) for x in seen] == [[], [1], [2], [3]]
    assert [forecast_rain(x, edges, np.arange(5))[0][4] for x in seen[1:3]] == pytest.approx([25.4, 50.8])
    assert np.isnan(measured_rain(seen[2], edges)[4]) and measured_rain(seen[3], edges)[4] == pytest.approx(76.2)


def test_a_stray_zero_among_wet_days_leaves_the_blank_days_dry():
    days = np.arange(0, 60, 3)
    rain = Samples.of(plant_of(), probe(RAIN), START + DAY * days, 6.0 * (days > 0), days >= 0, 0 * days)
    assert measured_rain(History(plant_of(), {RAIN: rain}), START + DAY * np.arange(58)).mean() == pytest.approx(
        108 / 57
    )


@pytest.mark.parametrize("wild", [[0, 0], [0] * 9, [65535], [999.9]])
def test_a_total_that_goes_on_from_where_it_was_has_had_no_rain(wild):
    totals = 80.0 + 2 * np.clip(np.arange(241) - 50, 0, 5)
    totals[130 : 130 + len(wild)] = wild
    history = series(plant_of(signals={RAIN: {"sample": "total"}}), {RAIN: totals}, HOUR)
    assert by_day(history, 10) == pytest.approx([0, 0, 10, 0, 0, 0, 0, 0, 0, 0])


def test_a_days_total_that_is_logged_on_change():
    totals = np.full(144 * 7, np.nan)
    for day in 1, 3, 5:
        totals[144 * day + 36 : 144 * day + 61], totals[144 * day + 144] = 0.2 * np.arange(1, 26), 0
    assert by_day(series(plant_of(), {RAIN: totals}, 600), 6)[2:] == pytest.approx([0, 5, 0, 5], abs=0.2)


def test_an_hourly_forecast_stays_hourly_beside_a_daily_gauge():
    plant, hours = plant_of(signals={RAIN: {"sample": "composite"}}), START + HOUR * np.arange(1, 25)
    depths = 5.0 * (np.arange(24) // 8 == 1)
    plans = Samples.planned(plant, probe(RAIN), hours, depths, np.zeros(24, bool), np.full(24, START - HOUR))
    assert forecast_rain(History(plant, {}, {RAIN: plans}), np.append(START, hours), np.array([0]))[0] == pytest.approx(
        depths
    )
