"""The paths' random numbers. They are the same at every forecast, so that a risk moves only when the plant does."""

from functools import cache, lru_cache

import numpy as np
from scipy.special import ndtri

from twin.arrays import Array
from twin.assimilation.ensemble_filter import PAIRS
from twin.forecast.kalman import MEMORIES

MEMBERS = 2 * PAIRS
PATHS = 24 * MEMBERS  # path i runs on member i modulo their number
_BLOCK = 32  # days


def by_path(by_member: Array) -> Array:
    return np.tile(by_member, (PATHS // len(by_member), 1))


@cache
def factors(spread: float, seed: int) -> Array:
    """A column with one for each path, around 1."""
    return np.exp(spread * _normal(np.random.default_rng([seed, 0])))[:, None]


def noises(days: int, seed: int) -> Array:
    """By part, path and day, each of unit variance: the three that fade, each day's own, and one that lasts."""
    return _noises(_BLOCK * (1 + days // _BLOCK), seed)[..., :days]


@lru_cache(maxsize=6)
def _noises(days: int, seed: int) -> Array:
    """The fading ones start from nothing on the first day."""
    random, kept = np.random.default_rng([seed, 1]), np.exp(-1 / MEMORIES)[:, None]
    found, fading = np.empty((len(kept) + 2, PATHS, days)), np.zeros((len(kept), PATHS))
    found[-1] = _normal(random)[:, None]
    for day in range(days):
        fading = kept * fading + np.sqrt(1 - kept**2) * [_normal(random) for _ in kept]
        found[:-2, :, day], found[-2, :, day] = fading, _normal(random)
    return found


def _normal(random: np.random.Generator) -> Array:
    """Evenly spread over the distribution, and in opposite pairs on each member, so that no median moves by chance."""
    half = random.permutation(ndtri((np.arange(PATHS // 2) + 0.5) / (PATHS // 2)))
    return np.append(half, -half)
