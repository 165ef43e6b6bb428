"""Names for the array types that every layer passes around, the levels of quantiles, and small sums on series."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Result = TypeVar("Result")
Array = NDArray[Any]
Number = Any  # a float, or an array of them that broadcasts
Values = Mapping[str, Number]

LEVELS = np.linspace(0.01, 0.99, 99)  # at which every distribution is given
P05, P50, P95 = 4, 49, 94
Z90 = 1.645  # standard deviations to each end of a 90 % interval


def median_of(values: Array) -> float:
    """Of one row, which may not be empty. For short ones it takes a tenth of NumPy's time."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2 + 0 * float(ordered[-1])  # keeps NaN


def quantiles_of(paths: Array) -> Array:
    """By column and level."""
    ordered, ranks = np.sort(paths, axis=0), LEVELS * (len(paths) - 1)
    below, share = ranks.astype(int), ranks[:, None] % 1
    return (ordered[below] * (1 - share) + ordered[below + 1] * share).T


def last_run(marked: Array) -> Array:
    """The marks that run unbroken up to the end."""
    return np.logical_and.accumulate(marked[::-1])[::-1]


def running_means(values: Array, count: int) -> Array:
    return np.convolve(values, np.full(count, 1 / count), "valid")


def remembered(function: Callable[..., Result], count: int = 128) -> Callable[..., Result]:
    """Keeps the last `count` results of a pure function of arrays, so that an unchanged past is worked out once."""

    @lru_cache(maxsize=count)
    def by_content(*keys: tuple[bytes, str, tuple[int, ...]]) -> Result:
        return function(*(np.frombuffer(data, kind).reshape(shape) for data, kind, shape in keys))

    return lambda *arrays: by_content(*((x.tobytes(), x.dtype.str, x.shape) for x in map(np.asarray, arrays)))
