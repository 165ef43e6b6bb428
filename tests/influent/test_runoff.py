from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from tests.support.plants import NEW_YEAR, START, plant_of, series
from tests.support.sewer import AREA, MOST, TRIANGLE, sewer
from twin.backtest import Options, backtest
from twin.errors import InputError
from twin.influent.drive import drive
from twin.influent.rainfall import coming_rain
from twin.influent.runoff import runoff_for
from twin.plant.catalogue import INFLOW, RAIN

HOUR, DAY, DAYS = 3600.0, 86400.0, 120
TODAY, NOW = NEW_YEAR + timedelta(DAYS), START + DAYS * DAY


def learnt(**signals):
    history = series(plant_of(), signals, HOUR)
    return history, runoff_for(history, history[INFLOW], TODAY, 0)


def test_the_catchment_finds_the_sewers_area_and_limit():
    rain, flow = sewer(DAYS)
    catchment = learnt(**{RAIN: rain, INFLOW: flow})[1].catchment
    light, heavy = (catchment.runoff(np.zeros(1), np.repeat([depth, 0], [4, 200])) for depth in (0.5, 25.0))
    assert light.sum() / 24 == pytest.approx(2 * AREA, rel=0.15)
    assert 10_000 + heavy.max() == pytest.approx(MOST, rel=0.1)


def test_rain_that_has_nothing_to_do_with_the_flow_brings_none():
    dry = 10_000 + np.random.default_rng(0).normal(0, 500, 24 * DAYS + 1)
    runoff = learnt(**{RAIN: sewer(DAYS)[0], INFLOW: dry})[1]
    assert runoff.members.mean() < 50 and runoff.catchment.explained < 0.02


def test_coming_rain_cools_as_past_rain_has():
    rain, flow = sewer(DAYS)
    temperature = 16 - 7 * (1 - sewer(DAYS, area=0)[1] / flow)
    history, runoff = learnt(**{RAIN: rain, INFLOW: flow, "influent.temperature": temperature})
    shower = runoff.of_shower(30, NOW + DAY, DAY / 2, runoff.hours[len(runoff.past) + 1 :] - HOUR / 2)
    storm = replace(runoff, members=runoff.members + shower)
    found = drive(history, {}, {}, TODAY - timedelta(30), TODAY + timedelta(7), runoff=storm)
    # Over the two days after it starts, with the simulated sewer's own triangle.
    flows = np.minimum(10_000 + 24 * AREA * np.convolve(np.repeat([2.5, 0], [12, 29]), TRIANGLE), MOST)
    drops = 16 - found.series["influent.temperature"][(found.times >= NOW + DAY) & (found.times < NOW + 3 * DAY)]
    assert drops.mean() == pytest.approx(7 * np.mean(1 - 10_000 / flows), rel=0.15)


def totals(forecast, cases=(), past=None):
    past = sewer(DAYS)[0][1:].reshape(-1, 24) if past is None else past
    cases = np.reshape(cases, (-1, 3)).T
    return coming_rain(past, forecast, 0.0, cases, 2000, np.random.default_rng(0)).reshape(2000, -1, 24).sum(axis=2)


def test_members_part_with_the_lead_and_without_a_forecast_are_as_wet_as_the_past():
    misses = np.abs(totals(np.full((7, 24), 0.5)) - 12).mean(axis=0)
    assert misses[0] < 0.8 * misses[3] < misses[6]
    assert totals(np.full((7, 24), np.nan)).mean() == pytest.approx(sewer(DAYS)[0].sum() / DAYS, rel=0.05)


@pytest.mark.parametrize("fallen", [3.0, 12.0])
def test_members_err_as_past_forecasts_have(fallen):
    low, high = np.quantile(totals(np.full((1, 24), 0.5), [(0.5, 12, fallen)] * 100), [0.2, 0.8])
    assert (low, high) == pytest.approx((fallen, fallen))


def test_a_backtest_of_the_inflow_alone_sees_rain_ahead_only_when_it_is_revealed():
    rain, flow = sewer(45)
    history = series(plant_of(), {RAIN: rain, INFLOW: flow}, HOUR)
    blind, seeing = (backtest(history, Options(calibration="none", known=x)).scores()[INFLOW] for x in ((), (RAIN,)))
    assert seeing["ratio"] < 0.3 < 0.7 < blind["ratio"] and seeing["answered"] == 1
    with pytest.raises(InputError, match="output"):
        backtest(history, Options(known=("effluent.nh4",)))
