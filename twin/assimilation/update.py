"""A serial square-root ensemble Kalman filter (Whitaker and Hamill 2002) that learns the size of its errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from twin.arrays import Array
from twin.assimilation.factors import Factor
from twin.plant.catalogue import Signal

FIRST_SCATTER = 0.15
_LEAST_SCATTER = 0.04  # a good lab's
_SCATTER_RATE = 0.03  # for each result
_WILD = 1.5  # standard deviations
_FLOORS = {
    "nh4": 0.15,
    "no3": 0.5,
    "tn": 1.0,
    "tin": 0.5,
    "tss": 1.0,
    "cod": 5.0,
    "bod": 0.5,
    "cbod": 0.5,
    "oxygen": 0.5,
    "blanket": 0.3,
    "airflow": 1000.0,
    "aeration_energy": 20.0,
}  # below which errors are absolute
_OTHER_FLOOR = 0.1
_PACE_RATE, _PACE_RETURN, _PACE_RANGE, _TRACE = 0.02, 0.01, (-1.0, 1.5), 0.7
_TELLING = 0.02  # the share of a factor's variance that an update must remove to say much of its pace


@dataclass(frozen=True)
class Result:
    """A day's value of one signal and each member's, as logarithms."""

    name: str
    value: float
    censored: int
    members: Array


def floor_of(signal: Signal) -> float:
    return _FLOORS.get(signal.quantity, _OTHER_FLOOR)


def logarithm(signal: Signal, values: Array) -> Array:
    return np.log(np.maximum(values, 0) + floor_of(signal))


def informative(results: Sequence[Result]) -> list[Result]:
    """A detection limit says nothing to members that already lie beyond it."""
    return [x for x in results if (x.value - x.members.mean()) * x.censored >= 0]


def updated(
    values: Array, results: Sequence[Result], scatters: Mapping[str, float], share: float, wild: float = _WILD
) -> Array:
    """Update the members' values with each result in turn.

    `values` are by unknown and member. Results that cover only a `share` of a day count for less.
    """
    table, degrees = np.vstack([*(x.members for x in results), values]), values.shape[1] - 1
    mean = table.mean(axis=1)
    table = table - mean[:, None]
    for row, result in enumerate(results):
        miss, own = result.value - mean[row], table[row].copy()
        variance = own @ own / degrees
        total = variance + (scatters.get(result.name, FIRST_SCATTER) / share) ** 2
        total *= max(1.0, abs(miss) / np.sqrt(total) / wild)  # Huber's weight: a wild result counts as a large one
        gain = table @ own / degrees / total
        mean += gain * miss
        table -= np.outer(gain / (1 + np.sqrt(1 - variance / total)), own)
    return (table + mean[:, None])[len(results) :]


def rescaled(scatters: Mapping[str, float], results: Sequence[Result]) -> dict[str, float]:
    """Each signal's scatter grows or shrinks until its misses have the size that is expected of them."""
    found = dict(scatters)
    for x in results:
        scatter = found.get(x.name, FIRST_SCATTER)
        size = abs(x.value - x.members.mean()) / np.hypot(x.members.std(ddof=1), scatter)
        surprise = min(size, 2.5) / np.sqrt(2 / np.pi) - 1
        found[x.name] = max(scatter * float(np.exp(_SCATTER_RATE * surprise)), _LEAST_SCATTER)
    return found


def paced(
    paces: Mapping[str, tuple[float, float]], factors: Sequence[Factor], before: Array, after: Array
) -> dict[str, tuple[float, float]]:
    """By factor: the logarithm of how much faster it wanders than assumed, and a trace of its last moves.

    Moves that are large, or go on in one direction, quicken it (after Sutton's K1, 1992).
    """
    learnt = np.maximum(before.var(axis=1, ddof=1) - after.var(axis=1, ddof=1), 0)
    moves = np.clip((after - before).mean(axis=1) / np.sqrt(learnt + 1e-12), -2, 2)
    weights, found = learnt / (learnt + _TELLING * before.var(axis=1) + 1e-12), {}
    for factor, move, weight in zip(factors, moves, weights):
        if factor.kind != "response":
            pace, trace = paces.get(factor.name, (0.0, 0.0))
            pace += _PACE_RATE * weight * (move**2 - 1 + 2 * move * trace) - _PACE_RETURN * pace
            found[factor.name] = float(np.clip(pace, *_PACE_RANGE)), float(_TRACE * (trace + move * np.sqrt(weight)))
    return found
