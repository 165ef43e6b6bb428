"""Carry a flow or setting across its gaps and into the future."""

from dataclasses import dataclass

import numpy as np

from twin.arrays import Array
from twin.history.clock import DAY, HOUR, STEP, day_index
from twin.history.samples import Samples

_SLOTS = round(DAY / STEP)
_PATTERN_DAYS, _LEVEL_DAYS, _STEP_DAYS, _PAUSE_DAYS = 56, 21, 12, 2
_PLANNED = 0.85  # of the days that must keep a weekly plan, or else its pauses are spread over all days
_LEAST_STOPS = 3
_RHYTHM = 30  # readings
_SHORT_GAP = 3 * HOUR
_LAGS = np.array([0, 1, 3, 6, 12, 24, 48, 96, 168]) * HOUR


def on_grid(samples: Samples, times: Array, longest_gap: float | None = None) -> Array:
    """Readings joined by straight lines and composites as steps, with NaN in the gaps.

    Readings that are denser than the grid are averaged around each of its times.
    """
    values, readings, days = np.full(len(times), np.nan), samples.readings, samples.whole_days
    if len(days):
        starts, first, counts = np.unique(days.time, return_index=True, return_counts=True)
        row = np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)
        inside = (times >= starts[row]) & (times <= days.end[first][row])
        values[inside] = (np.add.reduceat(days.value, first) / counts)[row[inside]]
    if len(readings):
        t, spacing = readings.time, np.median(np.diff(readings.time)) if len(readings) > 1 else 0.0
        joined = np.interp(times, t, readings.value)
        if longest_gap is None:
            longest_gap = max(_SHORT_GAP, 3 * spacing)
            if 0 < spacing < 0.9 * STEP:
                area = np.append(0, np.cumsum(np.diff(t) * (readings.value[1:] + readings.value[:-1]) / 2))
                whole = (times - STEP / 2 >= t[0]) & (times + STEP / 2 <= t[-1])
                joined[whole] = (np.interp(times + STEP / 2, t, area) - np.interp(times - STEP / 2, t, area))[
                    whole
                ] / STEP
        right = np.minimum(np.searchsorted(t, times), len(t) - 1)
        left = np.maximum(np.searchsorted(t, times, side="right") - 1, 0)
        nearest = np.minimum(np.abs(times - t[left]), np.abs(t[right] - times))
        near = ((t[right] - t[left] <= longest_gap) & (times >= t[0]) & (times <= t[-1])) | (nearest <= STEP / 2)
        values[near] = joined[near]
    return values


def is_regular(samples: Samples) -> bool:
    """Whether the last ones came at a steady rate. Those of a logger that reports changes do not."""
    steps = np.diff(samples.time[-_RHYTHM:])
    return len(steps) >= 4 and bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.5) >= 0.7)


def is_lively(readings: Samples) -> bool:
    """A regular series that is hardly ever the same twice. Its silence is an outage, and not a value that stands."""
    return is_regular(readings) and bool(np.mean(np.diff(readings.value) != 0) > 0.5)


def held(readings: Samples, times: Array) -> Array:
    """Each reading stands until the next, as a mean around each of the times. NaN before the first."""
    knots = np.append(readings.time, max(readings.time[-1], times[-1]) + STEP)
    area = np.append(0, np.cumsum(np.diff(knots) * readings.value))
    start, end = np.maximum(times - STEP / 2, knots[0]), times + STEP / 2
    means = (np.interp(end, knots, area) - np.interp(start, knots, area)) / np.maximum(end - start, 1e-3)
    return np.where(times < knots[0], np.nan, means.round(6))


@dataclass(frozen=True)
class Filled:
    values: Array
    measured: Array
    usual: Array  # the level with its weekly and daily pattern: for a flow, about that of dry weather
    pattern: Array  # the daily pattern alone, around 1


def filled(values: Array, times: Array, edges: Array, *, chosen: bool = False) -> Filled:
    """Into a gap, the departure from the usual fades as it has done in the past: so rain recedes.

    What is `chosen` by an operator keeps its pauses, and stays where it has been put.
    """
    measured, days = np.isfinite(values), day_index(times, edges)
    slots = ((times - edges[days]) // STEP % _SLOTS).astype(int)
    table = np.full((len(edges) - 1, _SLOTS), np.nan)
    table[days[:-1], slots[:-1]] = values[:-1]
    counts = np.isfinite(table).sum(axis=1)
    means = np.nansum(table, axis=1) / np.maximum(counts, 1)
    whole = np.flatnonzero((counts >= 0.8 * _SLOTS) & (means > 0))[-_PATTERN_DAYS:]
    pattern, weekly = _daily_pattern(table[whole] / means[whole, None]), _weekly_pattern(whole, means[whole])
    some = whole if len(whole) >= 3 else np.flatnonzero(counts)
    level = np.median((means[some] / weekly[some % 7])[-_LEVEL_DAYS:]) if len(some) else values[-1]
    by_day, recorded = level * np.resize(weekly, len(means)), np.flatnonzero(counts >= 0.8 * _SLOTS)
    if chosen and len(recorded):
        by_day = _as_chosen(by_day, recorded, means[recorded])
    usual = by_day[days] * pattern[slots]
    # A day's composite reaches to the midnight after it, where the next day's usual may be quite another.
    closing = (slots == 0) & np.append(~measured[1:], False) & (days > 0)
    departure, rows = values - by_day[days - closing] * pattern[slots], np.flatnonzero(measured)
    if chosen and 0 in means[recorded[-_LEVEL_DAYS:]]:  # a batch or a pause says nothing of the next day
        departure *= 0
    gaps = np.flatnonzero(~measured)
    if len(gaps):
        memory, after = _memory(departure, 0.5 if chosen else 1.0), np.searchsorted(rows, gaps)
        guess, total = np.zeros(len(gaps)), np.zeros(len(gaps))
        for side, exists in (
            (rows[np.maximum(after - 1, 0)], after > 0),
            (rows[np.minimum(after, len(rows) - 1)], after < len(rows)),
        ):
            distance = np.abs(times[gaps] - times[side])
            share = exists / (distance + 1)
            guess += (
                share
                * np.interp(distance, _LAGS, memory)
                * departure[side]
                * np.minimum(1, _LAGS[-1] / (distance + 1)) ** 0.25
            )
            total += share
        values = values.copy()
        values[gaps] = np.maximum(usual[gaps] + guess / total, 0.0) * (usual[gaps] > 0 if chosen else 1)
    return Filled(values, measured, usual, pattern[slots])


def weekly_plan(days: Array, running: Array) -> Array:
    """By day index modulo 7, whether a pump runs. All do, unless the last weeks have kept the same pauses."""
    weekdays, running = days[-_LEVEL_DAYS:] % 7, running[-_LEVEL_DAYS:]
    on = 2 * np.bincount(weekdays, running, 7) >= np.bincount(weekdays, minlength=7)
    kept = np.ptp(days) >= 6 and np.mean(running == on[weekdays]) >= _PLANNED and running[on[weekdays]].any()
    return on | (not kept)


def pauses_recur(running: Array) -> bool:
    """Or else they were outages, which say nothing of the days to come."""
    return bool(np.count_nonzero(np.diff(1.0 * running) < 0) >= _LEAST_STOPS)


def _as_chosen(by_day: Array, days: Array, means: Array) -> Array:
    """On its plan's weekdays: the mean since a step out of the range before, or else the usual level less pauses."""
    planned = np.resize(weekly_plan(days, means > 0), len(by_day))
    days, means = days[planned[days]], means[planned[days]]
    if (running := means[-_PATTERN_DAYS:] > 0).mean() > 0.5 and not pauses_recur(running):
        kept = (means > 0) | (days > days[means > 0][-1])
        days, means = days[kept], means[kept]
    for count in range(min(_STEP_DAYS, len(means) - 7), 1, -1):
        before, since = np.sort(means[-count - _LEVEL_DAYS : -count]), means[-count:]
        low, high = before[len(before) // 6], before[-1 - len(before) // 6]
        margin = 0.5 * (high - low) + 0.02 * high
        if since.min() > high + margin or (since.max() < low - margin and (since.any() or count > _PAUSE_DAYS)):
            # Its first day may have begun at the old level.
            return planned * np.where(np.arange(len(by_day)) < days[-count], by_day, since[count > 2 :].mean())
    if planned.all() and means[-_LEVEL_DAYS:].all():
        return by_day
    return planned * means[days > days[-1] - _LEVEL_DAYS].mean()


def _daily_pattern(shapes: Array) -> Array:
    if len(shapes) < 2:
        return np.ones(_SLOTS)
    ordered, counts = np.sort(shapes, axis=0), np.isfinite(shapes).sum(axis=0)  # NaN sorts last
    middle = [ordered[np.maximum(rank, 0), np.arange(_SLOTS)] for rank in ((counts - 1) // 2, counts // 2)]
    median = np.nan_to_num(np.mean(middle, axis=0), nan=1.0)
    smooth = np.mean([np.roll(median, shift) for shift in range(-2, 3)], axis=0)
    return smooth / smooth.mean() if smooth.mean() > 0.5 else np.ones(_SLOTS)


def _weekly_pattern(days: Array, means: Array) -> Array:
    """By day index modulo 7, shrunk as far as the weekdays' differences could be chance."""
    if len(days) < 21:
        return np.ones(7)
    around = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(means, 3, mode="reflect"), 7), axis=1)
    ratios = np.log(means / around)
    effects = np.array([np.median(ratios[days % 7 == day]) if np.any(days % 7 == day) else 0.0 for day in range(7)])
    noise = (1.48 * np.median(np.abs(ratios - effects[days % 7]))) ** 2 * 1.57 * 7 / len(days)
    return np.exp(effects * max(0.0, 1 - noise / (np.var(effects) + 1e-12)))


def _memory(departure: Array, fading: float) -> Array:
    """The share of a departure that is typically left after each of `_LAGS`.

    From a day on, a lag of which nothing is known keeps `fading` of the one before.
    """
    shares = [1.0]
    for lag in (_LAGS[1:] / STEP).astype(int):
        before, after = departure[:-lag:4], departure[lag::4]
        usable = np.isfinite(before + after) & (np.abs(before) > 1e-9)
        if usable.sum() < 24:
            shares.append(shares[-1] * (1.0 if lag < _SLOTS else fading))
            continue
        # The slope with the least absolute error is a weighted median.
        ratios, weights = after[usable] / before[usable], np.abs(before[usable])
        order = np.argsort(ratios)
        slope = ratios[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]
        shares.append(float(np.clip(slope, 0, shares[-1])))
    return np.array(shares)
