"""A Kalman filter over daily values: a level, three fading departures from it, and a term for each weekday."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from twin.arrays import Array
from twin.simulation import cache

MEMORIES = np.array([1.5, 10.0, 150.0])  # days
_FADING, _LEVEL, _WEEK, STATES = 3, 3, 4, 11  # how many states fade, where the others start, and their number
_WILD = 1.5  # standard deviations


class Filtered(NamedTuple):
    """What the filter has found, by set of variances.

    The second axis of the first two has the measurements, and then the model.
    """

    states: Array  # after the last day
    surprises: Array  # by day: each value less what the filter expected
    variances: Array  # of the surprises
    doubt: Array  # the variance of all that lasts beyond some days


def ahead(states: Array, last: int, days: Array) -> Array:
    """By series and day: what is expected after the day `last`."""
    fading = states[:, :_FADING] @ np.exp(-(days - last) / MEMORIES[:, None])
    return fading + states[:, [_LEVEL]] + states[:, _WEEK + days % 7]


def filtered(days: Array, values: Array, sets: Array) -> Filtered:
    """The filter runs over the measurements, and with the same gains over the model's values, which may be NaN.

    `values` has both by day. A set has the variances of the three departures, the weekdays and the noise.
    """
    count = len(sets)
    found = Filtered(
        np.zeros((count, 2, STATES)), np.zeros((count, 2, len(days))), np.zeros((count, len(days))), np.zeros(count)
    )
    kept = np.exp(-np.diff(days, prepend=days[0])[:, None] / MEMORIES)
    cache.call(_run, days % 7, kept, np.ascontiguousarray(values), sets, *found, np.zeros((STATES + 1, STATES)))
    return found


@njit(error_model="numpy", nogil=True, _nrt=False)
def _run(
    weekdays: Any, kept: Any, values: Any, sets: Any, states: Any, surprises: Any, variances: Any, doubt: Any, work: Any
) -> None:
    covariance, pull = work[:STATES], work[STATES]
    for row in range(len(sets)):
        own, state, last = sets[row], states[row], 0.0
        for i in range(STATES):
            for j in range(STATES):
                covariance[i, j] = 0.0
            covariance[i, i] = own[i] if i < _FADING else 4.0 if i == _LEVEL else own[_FADING]
        for day in range(len(weekdays)):
            _fade(state, covariance, kept[day], own)
            weekday, noise = _WEEK + weekdays[day], own[_FADING + 1]
            for i in range(STATES):
                pull[i] = _seen(covariance[i], weekday)
            expected = _seen(pull, weekday)
            for series in range(2):
                surprise = values[series, day] - _seen(state[series], weekday)
                surprises[row, series, day] = 0.0 if np.isnan(surprise) else surprise
            variances[row, day] = total = expected + noise
            size = surprises[row, 0, day] / np.sqrt(total)
            if size * last > 0 and min(abs(size), abs(last)) > 2 * _WILD:
                # Twice far out on one side is a change, for which the filter opens up (West 1986).
                step = total * size * size
                covariance[1, 1] += step
                pull[1] += step
                total += step
            else:
                total *= max(1.0, abs(size) / _WILD)  # Huber's weight: a wild value counts as a large one
            for i in range(STATES):
                gain = pull[i] / total
                for series in range(2):
                    state[series, i] += gain * surprises[row, series, day]
                for j in range(STATES):
                    covariance[i, j] -= gain * pull[j]
            last = size
        for i in range(1, _WEEK):
            for j in range(1, _WEEK):
                doubt[row] += covariance[i, j]


@njit(inline="always")
def _seen(states: Any, weekday: int) -> Any:
    return states[0] + states[1] + states[2] + states[_LEVEL] + states[weekday]


@njit(inline="always")
def _fade(state: Any, covariance: Any, kept: Any, variances: Any) -> None:
    for i in range(_FADING):
        state[0, i] *= kept[i]
        state[1, i] *= kept[i]
        for j in range(STATES):
            covariance[i, j] *= kept[i]
            covariance[j, i] *= kept[i]
        covariance[i, i] += variances[i] * (1 - kept[i] * kept[i])
