"""The forecast of one signal, hour by hour.

A lab signal's daily forecast takes the model's shape. A probe's is weighed against its last readings and its usual
day, by how each would have done from every other hour of the last weeks.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from twin.arrays import P05, P50, P95, Z90, Array
from twin.forecast.blend import learnt_weights
from twin.forecast.issued import Issued
from twin.history.clock import HOUR, day_index
from twin.history.samples import NO_SAMPLES, Samples
from twin.history.series import on_grid
from twin.influent.runoff import Runoff

_LEARNING_HOURS, _PROFILE_DAYS = 90 * 24, 21
_LEADS = np.array([1, 2, 3, 4, 6, 9, 12, 18, 24, 48, 96])  # h; between them, the weights are interpolated
_PROBE_SPACING = 3 * HOUR  # sparser readings are grab samples, which say nothing of the hours between
_LEAST_CASES = 48  # at each lead
_CASE_WORTH, _STIFFNESS = 0.2, 6.0
_RUNOFF_ERROR = 0.35  # a standard deviation, as a share of the runoff
_ANCHORED = 12 * HOUR  # over which the last reading gives way to the day's forecast


@dataclass(frozen=True)
class Expected:
    """What the model and the daily paths expect, on whole hours."""

    times: Array
    edges: Array  # of the days forecast
    quantiles: Array  # of those days' means
    model: Array  # NaN where the model lacks the signal


def hourly_bands(
    course: Expected, readings: Samples, flows: Samples, issued: Mapping[float, Issued], now: float
) -> Array:
    """p05, p50 and p95 by hour. `issued` has the earlier forecasts by their day's start."""
    days = day_index(course.times, course.edges)
    bands = course.quantiles[:, [P05, P50, P95]][days] * _shape(course, days)[:, None]
    hours = now - HOUR * np.arange(_LEARNING_HOURS, -1, -1)
    if len(readings) < 24:
        return bands
    probe = _Probe(readings, hours)
    if np.isfinite(probe.seen).sum() < 24:
        return bands
    leads = (course.times - now) / HOUR
    ahead = np.arange(1, int(leads[-1]) + 2)
    daily, modelled = _earlier(issued, np.append(hours, now + HOUR * ahead))
    daily[len(hours) :] = np.interp(ahead, leads, course.quantiles[days, P50])
    guesses = _Guesses(probe, _Probe(flows, hours) if len(flows) else None, daily, modelled)
    weights, errors = guesses.learn()
    median = np.maximum(np.sum(guesses.at(np.full(len(ahead), len(hours) - 1), ahead) * _by_lead(weights, ahead), 1), 0)
    low, high = (median + (median + probe.lift) * side for side in _by_lead(errors, ahead).T)
    start = [] if np.isnan(probe.latest[-1]) else [max(probe.latest[-1], 0.0)]
    knots = np.append([0] * len(start), ahead)
    spread = [np.interp(leads, ahead, x - median) for x in (low, median, high)]
    return np.maximum(np.interp(leads, knots, np.append(start, median))[:, None] + np.column_stack(spread), 0.0)


def hourly_inflow(expected: Expected, readings: Samples, runoff: Runoff, now: float) -> Array:
    """p05, p50 and p95 by hour. The readings less their runoff are forecast as a probe's are."""
    base, medians = replace(readings, value=readings.value - runoff.at(readings.time)), expected.quantiles[:, P50]
    dry = np.maximum(1 - np.median(runoff.means(expected.edges), axis=0) / np.maximum(medians, 1e-9), 0)
    course = replace(
        expected, quantiles=expected.quantiles * dry[:, None], model=expected.model - runoff.at(expected.times)
    )
    bands = hourly_bands(course, base, NO_SAMPLES, {}, now)
    wet = np.quantile(runoff.members_at(expected.times), [0.05, 0.5, 0.95], axis=0).T
    widths = np.sqrt(sum((x - x[:, [1]]) ** 2 for x in (bands, wet)) + (Z90 * _RUNOFF_ERROR * wet[:, [1]]) ** 2)
    return np.maximum(bands[:, [1]] + wet[:, [1]] + [-1, 0, 1] * widths, 0.0)


def agreeing(bands: Array, expected: Expected, *, read_today: bool) -> Array:
    """Scaled so that each day's medians have its forecast as their mean. The first hours move least.

    A day that has begun is scaled as the next one, unless it has been read: it is then the mean of its hours anyway.
    """
    times, edges = expected.times, expected.edges
    days, inside = day_index(times, edges), times < edges[-1]
    moving = np.minimum((times - times[0] + HOUR) / _ANCHORED, 1.0)
    hours, sums, movable = (
        np.bincount(days[inside], x[inside], len(edges) - 1)
        for x in (np.ones(len(times)), bands[:, 1], moving * bands[:, 1])
    )
    changes = (hours * expected.quantiles[:, P50] - sums) / (movable + 1e-9)
    if read_today or hours[0] < 22:
        changes[0] = 0.0 if read_today or len(changes) == 1 else changes[1]
    return bands * np.maximum(1 + moving * changes[days], 0.0)[:, None]


def _shape(course: Expected, days: Array) -> Array:
    """The model's course over each day's mean. The first and last days are cut, so they take their neighbour's."""
    if not np.isfinite(course.model).all():
        return np.ones(len(days))
    lifted = np.maximum(course.model, 0) + 0.05 * np.abs(course.model).mean() + 1e-6
    around = pd.Series(lifted).rolling(24, center=True).mean().bfill().ffill().fillna(lifted.mean()).to_numpy()
    return lifted / around


def _earlier(issued: Mapping[float, Issued], hours: Array) -> tuple[Array, Array]:
    """At each hour: the daily median as issued at that day's start, and the model's course for the next 26 hours."""
    daily, modelled = np.full(len(hours), np.nan), np.full((len(hours), 26), np.nan)
    for start, forecast in issued.items():
        rows = np.flatnonzero((hours >= start) & (hours < start + 25 * HOUR))
        since = (hours[rows, None] - start) / HOUR + np.arange(modelled.shape[1])
        daily[rows] = forecast.median[0]
        modelled[rows] = np.interp(since, np.arange(len(forecast.hourly)), forecast.hourly)
    return daily, modelled


def _by_lead(table: Array, leads: Array) -> Array:
    return np.column_stack([np.interp(leads, _LEADS, column) for column in table.T])


class _Probe:
    """Readings by hour. All but `seen` use only what was known at that hour."""

    def __init__(self, readings: Samples, hours: Array) -> None:
        row = np.maximum(np.searchsorted(readings.time, hours, side="right") - 1, 0)
        ages = hours - readings.time[row]
        self.latest = np.where((ages >= 0) & (ages <= _PROBE_SPACING), readings.value[row], np.nan)
        self.seen = np.append(on_grid(readings, hours[:-1], 2 * _PROBE_SPACING), self.latest[-1])
        series = pd.Series(self.seen)
        level = series.rolling(24 * _PROFILE_DAYS, min_periods=1).median().ffill().bfill().fillna(0)
        by_hour = series.rolling(3, center=True, min_periods=1).mean().groupby(np.arange(len(hours)) % 24)
        profile = by_hour.rolling(_PROFILE_DAYS, min_periods=1).median().droplevel(0).sort_index().fillna(level)
        self.level, self.profile = level.to_numpy(), profile.to_numpy()
        self.profile_mean = profile.rolling(24, min_periods=1).mean().to_numpy()
        self.usual = profile.shift(24).fillna(level).to_numpy()
        self.lift = 0.5 * abs(self.level[-1]) + 0.05
        departure = pd.Series(self.latest - np.interp(hours - ages, hours, self.usual))
        self.departures = [departure.rolling(n, min_periods=1).median().fillna(0).to_numpy() for n in (1, 6, 24, 72)]
        self.slope = departure.diff().fillna(0).to_numpy()


@dataclass(frozen=True)
class _Guesses:
    probe: _Probe
    flow: _Probe | None
    daily: Array
    modelled: Array

    def at(self, issue: Array, lead: Array) -> Array:
        """What each guess gave at that issue and lead, by case and guess."""
        x, same_hour = self.probe, issue + lead - 24 * np.ceil(lead / 24).astype(int)
        profile = x.profile[same_hour]
        scale = (np.abs(profile) + x.lift) / (np.abs(x.usual[issue]) + x.lift)
        shifted = [profile + departure[issue] * s for departure, s in zip(x.departures, (1, scale, scale, scale))]
        last = np.where(np.isnan(x.latest[issue]), shifted[1], x.latest[issue])
        yesterday = np.where(np.isnan(x.seen[same_hour]) | (same_hour > issue - 3), profile, x.seen[same_hour])
        damped = profile + x.lift * np.tanh(x.departures[0][issue] / x.lift)
        naive = [last, last + x.slope[issue], yesterday, x.level[issue], damped]
        # Past days' medians were issued at their own start, so only that day's was known at the hour of issue.
        daily = np.where(issue == len(x.seen) - 1, self.daily[issue + lead], self.daily[issue])
        shaped = daily * (np.abs(profile) + 0.01) / (np.abs(x.profile_mean[issue]) + 0.01)
        later, sooner = np.abs(self.modelled[issue, np.minimum(lead, 25)]), np.abs(self.modelled[issue, 0])
        moved = (last + x.lift) * (later + x.lift) / (sooner + x.lift) - x.lift
        learnt = [np.where(np.isnan(shaped), shifted[2], shaped), np.where(np.isnan(moved) | (lead > 24), last, moved)]
        rain = [np.tanh(0.25 * d[issue] / self.flow.lift) for d in self.flow.departures[:3]] if self.flow else []
        return np.column_stack([profile, *shifted, *naive, *learnt, *(profile + 2 * x.lift * wet for wet in rain)])

    def learn(self) -> tuple[Array, Array]:
        """By lead: the weights, and the 5 % and 95 % errors as shares of the lifted forecast."""
        weights, errors = [], [np.array([-0.5, 0.8])]  # until there are enough cases
        for lead in _LEADS:
            issue = np.arange(24, len(self.probe.seen) - lead)
            issue = issue[np.isfinite(self.probe.seen[issue + lead])]
            guesses, outcomes = self.at(issue, np.full(len(issue), lead)), self.probe.seen[issue + lead]
            prior, near = np.zeros((1, guesses.shape[1])), np.exp(-lead / 6)
            prior[0, :5] = 0.5 * (1 - near), near, 0, 0.25 * (1 - near), 0.25 * (1 - near)
            weights.append(
                learnt_weights(guesses, outcomes, np.full((1, len(issue)), _CASE_WORTH), prior, _STIFFNESS)[0]
            )
            found = np.maximum(guesses @ weights[-1], 0)
            misses = (outcomes - found) / (found + self.probe.lift)
            enough = len(issue) >= _LEAST_CASES
            errors.append(np.quantile(misses, [0.045, 0.955]) if enough else errors[-1])
        return np.array(weights), np.clip(errors[1:], [-np.inf, 0], [0, np.inf])
