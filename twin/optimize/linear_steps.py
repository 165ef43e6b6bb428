"""Successive linear programming with move limits (Griffith and Stewart 1961), for dear runs under constraints."""

from collections.abc import Callable

import numpy as np

from twin.arrays import Array

Outcome = tuple[float, Array]  # a cost of about 1, and constraints that hold at or below 0

_ROUNDS = 7
_LEAST_STEP = 0.015  # in the unit cube
_MARGIN, _MOST_MISS = 0.02, 0.08  # a step aims inside each constraint by this, and by what the last one missed
_BREACH = 10.0  # the cost of exceeding a constraint by 1


def least_cost(
    outcome_at: Callable[[Array], Outcome],
    start: Array,
    progress: Callable[[float], None] | None = None,
    first_step: float = 0.4,
    nudge: float = 0.1,
) -> Array:
    """The best point in the unit cube among those that the search has stepped to. Slopes are taken over a `nudge`."""
    done = 0

    def tried_at(point: Array) -> Outcome:
        outcome = outcome_at(point)
        if progress:  # after each trial, as it may also cancel the search
            progress(done / _ROUNDS)
        return outcome

    point, here, slopes, missed = start, tried_at(start), None, np.zeros(1)
    tried, limits, last = [(here, start)], np.full(len(start), first_step), np.zeros(len(start))
    while done < _ROUNDS:
        slopes = _slopes(tried_at, point, here, nudge) if slopes is None else slopes
        step = _step(point, here[1] + missed, slopes, limits)
        if np.abs(step).max() < _LEAST_STEP:
            break
        found, done = tried_at(reached := np.clip(point + step, 0, 1)), done + 1
        tried.append((found, reached))
        # A slight breach that saves much is on the way, as the next step mends it.
        if _rank(found) < _rank(here) or sum(_rank(found)) < sum(_rank(here)):
            missed = np.clip(found[1] - here[1] - slopes[1:] @ step, 0, _MOST_MISS)
            point, here, slopes = reached, found, None
            limits, last = np.where(step * last < 0, np.minimum(limits, np.abs(last)) / 2, limits), step
        else:
            # Broyden's update bends the slopes to what was found, and the next step is shorter.
            slopes = slopes + np.outer(np.hstack(found) - np.hstack(here) - slopes @ step, step) / (step @ step)
            limits = np.minimum(limits, np.abs(step).max() / 2)
    return min(tried, key=lambda x: _rank(x[0]))[1]


def _rank(outcome: Outcome) -> tuple[float, float]:
    return float(np.maximum(outcome[1], 0).sum()), outcome[0]


def _slopes(outcome_at: Callable[[Array], Outcome], point: Array, here: Outcome, nudge: float) -> Array:
    nudges = np.where(point > 0.5, -nudge, nudge)
    return np.column_stack([np.hstack(outcome_at(point + x)) - np.hstack(here) for x in np.diag(nudges)]) / nudges


def _step(point: Array, constraints: Array, slopes: Array, limits: Array) -> Array:
    """A constraint that cannot be met is exceeded as little as can be."""
    from scipy.optimize import linprog

    count = len(constraints)
    bounds = [*zip(np.maximum(-point, -limits), np.minimum(1 - point, limits)), *[(0, None)] * count]
    rows = np.hstack([slopes[1:], -np.eye(count)])
    found = linprog(np.append(slopes[0], np.full(count, _BREACH)), rows, -constraints - _MARGIN, bounds=bounds)
    return found.x[: len(point)] if found.success else np.zeros(len(point))
