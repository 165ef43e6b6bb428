"""What every connector delivers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

EARLIEST, LATEST = 315532800.0, 4102444800.0  # 1980 and 2100: beyond them, a clock was not set
CLOCK_SKEW = 600.0  # s by which a sender's clock may be off
SWITCH = "on/off"  # the unit of a value that came as true or false
SAMPLES = "probe", "grab", "composite"  # how a value was taken
NO_TAGS: Mapping[str, str] = MappingProxyType({})


class SourceError(Exception):
    """Bad data or configuration. The message names the place, the cause and the remedy."""


class Point(NamedTuple):
    key: str  # a tag, field or topic
    time: float  # seconds since 1970, UTC
    value: float
    daily: bool = False  # the time was a date alone, and is that day's first instant
    censored: int = 0  # -1 for "<0.5" and 1 for ">100"
    tags: Mapping[str, str] = NO_TAGS  # that tell series of one key apart
    unit: str = ""  # as the source states it
    issued: float = math.nan  # of a forecast or plan, where the source says when
    problem: str = ""  # why it must not be stored, and the remedy
    labelled: bool = False  # its number stood under a value key, and `key` is a name given beside it
    local: bool = False  # its time named no zone, so it was read in the one that the reader was given
    sample: str = ""  # one of SAMPLES, where that is known
    instrument: str = ""  # which of several of that kind
    repeat: int = 0  # how many results for the same sample came with it, and before it


@dataclass(frozen=True)
class Series:
    """Many points of one key, with the fields of `Point`."""

    key: str
    time: NDArray[Any]
    value: NDArray[Any]
    daily: NDArray[Any]
    censored: NDArray[Any]
    issued: NDArray[Any]
    local: NDArray[Any]
    sample: str = ""
    instrument: str = ""
    heading: str = ""  # under which a file has them

    def __getitem__(self, rows: NDArray[Any]) -> "Series":
        return replace(self, **{name: getattr(self, name)[rows] for name in _ARRAYS})

    def __len__(self) -> int:
        return len(self.time)


_ARRAYS = "time", "value", "daily", "censored", "issued", "local"


def concatenated(parts: Sequence[Series]) -> Series:
    arrays: dict[str, Any] = {name: np.concatenate([getattr(x, name) for x in parts]) for name in _ARRAYS}
    return replace(parts[0], **arrays)


def epoch_seconds(number: float) -> float:
    """An epoch's unit shows in its size."""
    return number / next((unit for limit, unit in ((1e11, 1), (1e14, 1e3), (1e17, 1e6)) if abs(number) < limit), 1e9)
