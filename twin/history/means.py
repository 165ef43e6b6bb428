"""A day's mean. Ask `History.daily_means`, which knows how each signal is weighted."""

from dataclasses import replace

import numpy as np

from twin.arrays import Array
from twin.history.clock import HOUR
from twin.history.samples import INSTANT, Samples, joined
from twin.plant.instruments import Kind

_OUTAGE = 3 * HOUR  # a longer silence is not one in which the last reading stands


def daily_means(samples: Samples, edges: Array, weights: Array | None = None) -> Array:
    """Each day's mean: of its composites, or else of its grabs, or else of its probes over time.

    NaN for a day without data.

    A composite counts to the day on which it starts.
    """
    firsts, count = np.searchsorted(samples.time, edges), len(edges) - 1
    rows, days = slice(firsts[0], firsts[-1]), np.repeat(np.arange(count), np.diff(firsts))
    whole = samples.end[rows] > samples.time[rows]
    shares = np.where(whole, 1.0, (spans(samples) * (1.0 if weights is None else weights))[rows])
    if len(samples.series) > 1 or 0 < whole.sum() < len(whole):
        ranks, best = 2 * samples.kind[rows] + whole, np.zeros(count, np.int8)
        np.maximum.at(best, days, ranks)
        shares = shares * (ranks == best[days])
    total, sums = (np.bincount(days, x, count) for x in (shares, shares * samples.value[rows]))
    return np.divide(sums, total, out=np.full(count, np.nan), where=total > 0)


def spans(samples: Samples) -> Array:
    """For how long each of a probe's readings stands, as a logger of changes crowds them into peaks. Else 1."""
    found = np.ones(len(samples))
    for (kind, _), rows in samples.series.items():
        if kind == Kind.PROBE:
            steps = np.diff(samples.time[rows], prepend=-np.inf, append=np.inf)
            found[rows] = np.where(steps[1:] > _OUTAGE, np.minimum(steps[:-1], _OUTAGE), steps[1:]) + INSTANT
    return found


def restated(samples: Samples, edges: Array) -> Samples:
    """With readings that are held as a probe would have logged them: at each hour, to the end of the last one's day."""
    readings = samples.readings
    end = edges[min(np.searchsorted(edges, readings.time[-1], "right"), len(edges) - 1)]
    hours = np.arange(edges[0], end, HOUR)
    times = np.union1d(hours[hours > readings.time[0]], readings.time)
    again = readings[np.searchsorted(readings.time, times, "right") - 1]
    return joined(
        [samples.whole_days, replace(again, time=times, end=times, kind=0 * again.kind, number=0 * again.number)]
    )
