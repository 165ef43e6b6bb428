"""Rain as depths in periods of time, from a gauge's readings or running total, and from forecasts."""

from dataclasses import replace

import numpy as np

from twin.arrays import Array
from twin.history.clock import DAY, HOUR
from twin.history.history import History
from twin.history.samples import NO_SAMPLES, Samples, joined
from twin.plant.catalogue import RAIN

_STRAY_ZEROS = 0.1  # of its readings
_LONGEST = 26 * HOUR  # of a period; what fell in a longer one cannot be placed
_HEAVIEST, _HEAVIEST_POWER = 150.0, 0.4  # mm in an hour, and its growth with the period: 535 mm in a day
_COVERED = 0.75  # of a period, for its depth to be known
_FLICKER = 0.15  # mm; a weighing gauge's last digit
_ON_CHANGE = 20  # rises for each fall
_LARGE_TOTAL = 10.0  # mm, to which a gauge does not come back by chance
_TIP = 0.6  # mm, of a large bucket. A logger of changes reports it after any length of dry weather
_SILENCE = 30 * DAY  # after which a gauge that reports rain alone is taken to be out


def is_running_total(samples: Samples, given: str | None) -> bool:
    """A total rises and rests, and falls only when it is reset. Rain itself eases off as often as it picks up."""
    if given in ("total", "interval"):
        return given == "total"
    before, after = samples.value[:-1], samples.value[1:]
    steps = (after - before)[before > 0]
    if len(before) >= 5 and before.min() > 1 and steps.min() >= 0:
        return True
    easing = np.sum((after < before - _FLICKER) & (after > 0))
    rests = np.any(steps == 0) or np.sum(steps > 0) >= _ON_CHANGE * (1 + easing)  # a logger of changes shows none
    return bool(np.sum(steps > 0) >= 3 + 3 * easing and rests and np.mean(steps >= -_FLICKER) >= 0.85)


def too_heavy(periods: Samples) -> Array:
    return periods.value > _HEAVIEST * ((periods.end - periods.time) / HOUR) ** _HEAVIEST_POWER


def as_periods(samples: Samples) -> Samples:
    """Row for row. A reading's period starts at the one before, or after a gap at the usual distance."""
    readings = samples.end == samples.time
    times, rows = np.unique(samples.time[readings], return_inverse=True)
    steps = np.diff(times, prepend=-1e12)
    usual = np.median(steps[1:]) if len(times) > 1 else HOUR
    usual = usual if usual <= _LONGEST else HOUR
    regular = (steps <= 1.5 * usual) | (steps == np.roll(steps, 1)) | (steps == np.roll(steps, -1))
    starts = samples.time.copy()
    starts[readings] -= np.where(regular & (steps <= _LONGEST), steps, usual)[rows]
    return replace(samples, time=starts)


def measured_rain(history: History, edges: Array) -> Array:
    """The rain between the edges in mm, or NaN. A gauge that hardly ever reports a zero is silent because it is dry."""
    found = np.full(len(edges) - 1, np.nan)
    for samples in filter(len, (history[RAIN].whole_days, history[RAIN].readings)):
        total = is_running_total(samples, history.plant.options(RAIN).sample)
        periods = _rises(samples) if total else as_periods(samples)
        depths = _depths(periods, edges)
        if not total and len(samples) >= 10 and np.mean(samples.value == 0) <= _STRAY_ZEROS:
            last = np.searchsorted(periods.time, edges[1:]) - 1
            running = (last >= 0) & (edges[:-1] - periods.end[last] < _SILENCE)
            depths = np.where(running & (edges[1:] <= _newest(history)), _sums(periods, periods.value, edges), depths)
        found = np.where(np.isnan(depths), found, depths)
    return found


def forecast_rain(history: History, edges: Array, days: Array) -> tuple[Array, Array]:
    """The newest forecast for each period, and each day's total by the days of lead at which it was expected.

    `days` are the periods at which the days start. A lead of 0 is what stood at that day's start.
    """
    periods, leads = as_periods(history.plans.get(RAIN, NO_SAMPLES)), history.plant.file.schedule.horizon_days + 1
    newest, totals = np.full(len(edges) - 1, np.nan), np.full((len(days), leads), np.nan)
    stands = np.searchsorted(edges[days], periods.known)
    for day in np.unique(stands):
        issue = periods[stands == day]
        for part in _daily_first(issue):
            first, last = np.searchsorted(edges, [part.time[0] - HOUR, part.end[-1] + HOUR])
            if last - first > 1:
                depths, rows = _depths(part, edges[first:last]), slice(first, last - 1)
                newest[rows] = np.where(np.isnan(depths), newest[rows], depths)
        ahead = np.add.reduceat(newest, days)[day : day + leads]
        totals[day + np.arange(len(ahead)), np.arange(len(ahead))] = ahead
    return newest, totals


def _daily_first(issue: Samples) -> list[Samples]:
    """The last value for each period; those by the day, and then the finer ones."""
    issue = joined([issue])
    issue = issue[(np.diff(issue.time, append=np.inf) != 0) | (np.diff(issue.end, append=np.inf) != 0)]
    whole = issue.end - issue.time > 22 * HOUR
    return [part for part in (issue[whole], issue[~whole]) if len(part)]


def _newest(history: History) -> float:
    """The last time that is surely past."""
    return max(float(x.end[x.known >= x.end].max(initial=0)) for x in history.signals.values())


def _rises(totals: Samples) -> Samples:
    totals = totals[~_astray(totals.value)]
    x = totals.value
    resets = np.append(0, np.cumsum(x[1:] < 0.9 * x[:-1] - _FLICKER))
    lift = resets * (x.max() + 1)
    rises = np.where(np.diff(resets) > 0, x[1:], np.diff(np.maximum.accumulate(x + lift)))
    periods = replace(totals[1:], time=totals.end[:-1], value=rises.round(6))
    return periods[(periods.end - periods.time <= _LONGEST) | (periods.value <= _TIP)]


def _astray(totals: Array) -> Array:
    """Readings after which the total goes on from where it was. They are no reset, and no rain."""
    starts = np.flatnonzero(np.diff(totals, prepend=np.nan) != 0)
    x, counts = totals[starts], np.diff(starts, append=len(totals))
    before, own, after = x[:-2], x[1:-1], x[2:]
    resumed = (before >= _LARGE_TOTAL) & (after <= 1.2 * before)
    dips = (own < before / 2) & ((counts[1:-1] == 1) | resumed)
    spikes = (own - before > 2 * (after - before)) & (resumed | ((before > 0) & (own > before + _HEAVIEST)))
    return np.repeat(np.pad((after >= before) & (dips | spikes), 1)[: len(x)], counts)


def _depths(periods: Samples, edges: Array) -> Array:
    periods = periods[(periods.value >= 0) & ~too_heavy(periods)]
    covered = _sums(periods, periods.end - periods.time, edges) >= _COVERED * np.diff(edges)
    return np.where(covered, _sums(periods, periods.value, edges), np.nan)


def _sums(periods: Samples, values: Array, edges: Array) -> Array:
    """Each value is spread evenly over its period."""
    if not len(periods):
        return np.zeros(len(edges) - 1)
    running = np.cumsum(values)
    knots, sums = np.ravel([periods.time, periods.end], "F"), np.ravel([running - values, running], "F")
    return np.maximum(np.diff(np.interp(edges, np.maximum.accumulate(knots), sums)), 0).round(9)
