"""Local days and the simulation's grid. Every time is in seconds since 1970, UTC."""

from datetime import date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from twin.arrays import Array

HOUR, DAY = 3600.0, 86400.0
STEP = 900.0  # every zone's midnight lies on this grid


@lru_cache(maxsize=4096)
def start_of(day: date, zone: ZoneInfo, at: time = time(0)) -> float:
    return datetime.combine(day, at, zone).timestamp()


def day_of(moment: float, zone: ZoneInfo) -> date:
    return datetime.fromtimestamp(moment, zone).date()


def days_from(first: date, end: date) -> list[date]:
    return [first + timedelta(i) for i in range((end - first).days)]


@lru_cache(maxsize=64)
def midnights(first: date, end: date, zone: ZoneInfo) -> Array:
    """The edges of the days from `first` up to `end`. A local day has 23 to 25 hours."""
    edges = np.array([start_of(day, zone) for day in (*days_from(first, end), end)])
    edges.flags.writeable = False  # all callers share it
    return edges


def months_of(first: date, end: date) -> list[tuple[date, date]]:
    """The days from `first` up to `end`, cut at the start of each month."""
    edges = [first, *(day for day in days_from(first, end)[1:] if day.day == 1), end]
    return list(zip(edges, edges[1:]))


def grid(start: float, end: float) -> Array:
    return np.arange(round(start / STEP), round(end / STEP) + 1) * STEP


def day_index(times: Array, edges: Array) -> Array:
    """The day of each time. Times beyond the edges count to the nearest day."""
    return np.clip(np.searchsorted(edges, times, side="right") - 1, 0, len(edges) - 2)


@lru_cache(maxsize=4096)
def iso(moment: float, zone: ZoneInfo) -> str:
    return datetime.fromtimestamp(round(moment, 3), zone).isoformat()


def window_means(times: Array, values: Array, weights: Array, starts: Array, ends: Array) -> Array:
    """Weighted means over each window, along the last axis. A window of no length gives the value at that instant."""
    moments = np.concatenate([starts, ends])
    right = np.minimum(np.maximum(np.searchsorted(times, moments), 1), len(times) - 1)
    share = np.minimum(np.maximum((moments - times[right - 1]) / (times[right] - times[right - 1]), 0), 1)

    def at_ends(series: Array) -> list[Array]:
        found = series[..., right - 1] * (1 - share) + series[..., right] * share
        return [found[..., : len(starts)], found[..., len(starts) :]]

    means, spans = at_ends(values)[0], ends > starts
    if spans.any():
        both = np.empty((2, *values.shape))
        both[1] = weights + 1e-9
        both[0] = values * both[1]
        running = np.zeros(both.shape)
        np.cumsum((both[..., 1:] + both[..., :-1]) * np.diff(times), axis=-1, out=running[..., 1:])
        before, after = at_ends(running)
        mass, water = (after - before)[..., spans]
        means[..., spans] = mass / np.maximum(water, 1e-300)
    return means
