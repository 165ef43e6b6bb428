import numpy as np
import pytest
from scipy.signal import lfilter

from twin.forecast.discrepancy import learnt
from twin.forecast.draws import MEMBERS
from twin.forecast.kalman import MEMORIES, ahead, filtered
from twin.forecast.scatter import Past, past_of

DAYS = 120
NO_PAST = past_of([], np.empty(0), 7)
NOISE = np.random.default_rng(0).standard_normal((3, DAYS))


def members(values, days=7):
    return np.broadcast_to(values, (MEMBERS, days)) * 1.0


def paths(measured, hindcast, usual, planned=None, past=NO_PAST, days=7):
    found, usual = learnt(measured, hindcast, past, 1.0), None if usual is None else members(usual, days)
    centres = found.centres(usual, usual if planned is None else members(planned, days), days)
    return found.scattered(centres, found.centres(usual, usual, days), 0)


def median(*arguments, **options):
    return np.median(paths(*arguments, **options), axis=0)


def test_the_filter_is_the_gaussian_process_of_its_variances():
    days, values, own = np.array([0, 1, 2, 5, 9, 10, 17]), 0.2 * NOISE[0, :7], np.array([0.3, 0.2, 0.5, 0.1, 0.4])

    def covariance(a, b):
        apart = np.abs(a[:, None] - b)
        return np.tensordot(own[:3], np.exp(-apart / MEMORIES[:, None, None]), 1) + own[3] * (apart % 7 == 0) + 4

    coming = 18 + np.arange(7)
    exact = covariance(coming, days) @ np.linalg.solve(covariance(days, days) + own[4] * np.eye(7), values)
    assert ahead(filtered(days, np.array([values, values]), own[None]).states[0], 17, coming)[0] == pytest.approx(exact)


def test_a_lasting_gap_between_lab_and_model_is_added():
    assert median(3 + 0.1 * NOISE[0], np.full(DAYS, 2.0), 2.0) == pytest.approx(np.full(7, 3), rel=0.03)


@pytest.mark.parametrize(("follows", "expected"), [(True, 1.2), (False, 1.0)])
def test_an_ordinary_departure_gets_the_credit_that_the_model_has_earned(follows, expected):
    hindcast = 2 * np.exp(0.2 * NOISE[0])
    measured = (hindcast if follows else 2 * np.exp(0.2 * NOISE[1])) * np.exp(0.02 * NOISE[2])
    assert median(measured, hindcast, 2.4)[3] / median(measured, hindcast, 2.0)[3] == pytest.approx(expected, rel=0.03)


def test_the_past_bounds_nothing():
    measured, hindcast = 0.2 * np.exp(0.3 * NOISE[:2])
    assert median(measured, hindcast, 24.0) == pytest.approx(np.full(7, 24), rel=0.05)


def test_a_changed_setting_gets_full_credit_however_little_the_model_has_earned():
    measured, hindcast = 10 * np.exp(0.2 * NOISE[:2])
    assert median(measured, hindcast, 10.0, 9.0) / median(measured, hindcast, 10.0) == pytest.approx(
        np.full(7, 0.9), abs=0.01
    )


def test_plans_that_have_come_to_nothing_lose_their_credit():
    measured, same = 10 * np.exp(0.05 * NOISE[0]), np.full((60, 7), 10.0)
    past = Past(
        np.arange(60, 0, -1), same, same * np.exp(0.1 * NOISE[1, :60, None]), np.stack([same] * 3, 1), same + 0.1
    )
    assert median(measured, np.full(DAYS, 10.0), 10.0, 9.0, past)[3] == pytest.approx(10, rel=0.03)


@pytest.mark.parametrize(("count", "expected"), [(1, 1), (4, 5)], ids=["a wild result", "a new level"])
def test_without_a_model_only_results_that_agree_move_it(count, expected):
    measured = np.exp(0.1 * NOISE[0]) * np.where(np.arange(DAYS) < DAYS - count, 1, 5)
    assert median(measured, np.full(DAYS, np.nan), None)[0] == pytest.approx(expected, rel=0.25)


def test_a_signal_that_is_mostly_below_its_detection_limit_is_foretold_there():
    found = paths(np.maximum(3 * np.exp(0.4 * NOISE[0]), 4), np.full(DAYS, 4.0), 4.0)
    assert found.min() == 4 and np.median(found) == 4 and found.max() > 4.5


@pytest.mark.parametrize("kept", [0.0, 0.8])
def test_days_go_together_as_the_plants_results_do(kept):
    """For a known process, the spread of a later week's mean over that of its days."""
    measured = 10 + lfilter([np.sqrt(1 - kept**2)], [1, -kept], np.random.default_rng(1).standard_normal(200))
    week = paths(measured, np.full(200, np.nan), None, days=21)[:, 14:]
    true = np.sqrt(np.mean(kept ** np.abs(np.arange(7)[:, None] - np.arange(7))))
    assert week.mean(axis=1).std() / week.std(axis=0).mean() == pytest.approx(true, abs=0.2)


def test_doubt_grows_while_no_result_comes():
    wandering = 10 * np.exp(np.cumsum(0.05 * NOISE[0]))
    silent = np.append(wandering, np.full(20, np.nan))
    fresh, old = (paths(x, np.full(len(x), np.nan), None)[:, 0].std() for x in (wandering, silent))
    assert old > 1.5 * fresh
