import numpy as np
import pytest

from tests.support.plants import START, plant_of, series
from twin.arrays import P05, P95
from twin.forecast import correction
from twin.forecast.correction import Past
from twin.forecast.outlook import daily_inputs
from twin.history.clock import DAY, HOUR
from twin.history.history import History
from twin.history.samples import merged

RANDOM = np.random.default_rng(0)
MODEL = np.exp(RANDOM.normal(1, 0.4, 127))


def forecast(measured):
    return correction.median_for(
        correction.guesses_for(measured, MODEL[:120], MODEL[:120], MODEL[120:], []), MODEL[120:]
    )


def test_a_model_that_has_earned_it_is_followed_with_its_bias_removed():
    assert forecast(2 * MODEL[:120] * RANDOM.normal(1, 0.02, 120)) == pytest.approx(2 * MODEL[120:], rel=0.12)


def test_a_model_that_has_not_is_ignored():
    assert forecast(RANDOM.normal(10, 1, 120)) == pytest.approx(np.full(7, 10), rel=0.06)


@pytest.mark.parametrize(("days", "followed"), [(2, True), (3, False), (10, False)])
def test_a_plant_that_has_changed_is_not_forecast_from_its_past(days, followed):
    changed = np.where(np.arange(127) >= 120 - days, 4.0, 0.6)
    model = changed if followed else np.full(127, 0.6)
    guesses = correction.guesses_for(
        changed[:120] * RANDOM.normal(1, 0.05, 120), model[:120], model[:120], model[120:], []
    )
    assert np.median(guesses, axis=0) == pytest.approx(np.full(7, 4), rel=0.12)


@pytest.mark.parametrize("cause", ["day", "day before", "week before", "swing"])
def test_an_input_that_the_model_misses_is_learnt(cause):
    level, swing = np.exp(np.random.default_rng(1).normal(0, 0.3, (2, 127)))
    flows = 1000 * (level[:, None] + 0.1 * swing[:, None] * np.sin(np.arange(24) * np.pi / 12))
    history = series(plant_of(), {"influent.flow": flows.ravel()}, HOUR)
    inputs = daily_inputs(history, START + DAY * np.arange(128), 120)
    week = np.prod([np.roll(level, days) for days in range(1, 8)], axis=0) ** (1 / 7)
    true = 5 * {"day": level, "day before": np.roll(level, 1), "week before": week, "swing": swing}[cause]
    unknown = np.full(120, np.nan)
    guesses = correction.guesses_for(true[:120], unknown, unknown, unknown[:7], inputs)
    assert guesses[1] == pytest.approx(true[120:], rel=0.05)


def test_a_daily_value_says_nothing_of_the_swing():
    plant, edges = plant_of(), START + DAY * np.arange(38)
    probe = series(plant, {"influent.flow": RANDOM.uniform(900, 1100, 30 * 24)}, HOUR)
    plan = series(plant, {"influent.flow": np.full(7, 1000.0)}, DAY, edges[30])
    both = History(plant, {"influent.flow": merged([probe["influent.flow"], plan["influent.flow"]])})
    assert daily_inputs(both, edges, 30)[-1] == pytest.approx(daily_inputs(probe, edges, 30)[-1])


def test_a_detection_limit_is_kept_to():
    assert forecast(np.maximum(RANDOM.normal(3, 1, 120), 4)) == pytest.approx(np.full(7, 4))


@pytest.mark.parametrize(("model", "expected"), [(2.6, 2.3), (50.0, 2.5), (0.0, 2.0)])
def test_no_model_takes_the_forecast_beyond_the_regressions(model, expected):
    assert correction.median_for(np.array([[1.0], [3.0], [2.0]]), np.array([model])) == pytest.approx([expected])


def test_the_band_takes_its_width_and_skew_from_past_errors():
    errors = RANDOM.exponential(3, (200, 7))
    past = Past(np.arange(200, 0, -1), np.full((200, 7), np.median(errors)), np.ones((200, 7)), errors)
    band = correction.quantiles_for(past.medians[0], np.ones(7), past)
    assert band[3, P95] == pytest.approx(-3 * np.log(0.05), rel=0.15) and band[3, P05] < 0.5


def test_a_storm_that_nobody_forecast_is_not_multiplied_by_a_forecast_storms_doubt():
    flows = np.where(np.arange(100) % 8, 10_000.0, 20_000.0)[:, None] * np.ones(7)
    past = Past(np.arange(100, 0, -1), np.full((100, 7), 10_000.0), np.full((100, 7), 200.0), flows)
    medians, scales = np.array([10_000.0] * 6 + [30_000.0]), np.array([200.0] * 6 + [5000.0])
    assert correction.quantiles_for(medians, scales, past)[[0, 6], P95] == pytest.approx([20_000, 50_000])


@pytest.mark.parametrize(("model", "lasts"), [([11.0] * 7, True), ([11.0] + [0.05] * 6, False), ([0.05] * 7, False)])
def test_two_high_results_after_many_near_the_detection_limit_last_if_the_model_stands_there_too(model, lasts):
    measured = np.append(np.resize([0.01, 0.5, 1.0, 2.0, 0.01, 0.01, 0.1], 118), [11, 15])
    modelled = np.append(np.full(120, model[0]), model)
    guesses = correction.guesses_for(measured, modelled[:120], modelled[:120], modelled[120:], [])
    assert (correction.median_for(guesses, modelled[120:])[3] > 10) == lasts


def test_a_rise_that_the_model_has_caught_up_with_is_not_added_twice():
    measured, hindcast = np.append(np.full(117, 0.5), [11, 15, 16]), np.append(np.full(117, 0.5), [3, 7, 10])
    guesses = correction.guesses_for(measured, hindcast, hindcast, np.full(7, 15.0), [])
    assert correction.median_for(guesses, np.full(7, 15.0)) == pytest.approx(np.full(7, 16))
