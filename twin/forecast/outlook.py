"""A forecast of every signal, day by day."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
from scipy.special import ndtri

from twin.arrays import LEVELS, P05, P50, P95, Array
from twin.assimilation.members import Course
from twin.forecast import correction
from twin.forecast.correction import Issued, Past
from twin.forecast.inflow import Inflow, daily_inflow
from twin.history.clock import HOUR, days_from, midnights, window_means
from twin.history.history import History
from twin.history.means import daily_means
from twin.history.samples import Samples
from twin.influent.drive import Drive, inflow_of
from twin.plant.catalogue import INFLOW, RAIN
from twin.plant.totals import covering, parts_of, reconciled

RECORD_DAYS = 240  # of forecasts and hindcasts that are kept to learn from
HOURS_KEPT = 50
_WHOLE_DAY = 3 * HOUR  # how near its end a day's readings must reach
_LEAST_READINGS = 4  # in a day, to tell its swing
_PLANNED = 0.98  # of a day
_ROUNDING = 1e-9  # of a square, so that a constant day has no swing

Record = Mapping[date, Mapping[str, Issued]]
Hindcast = Mapping[date, Mapping[str, float]]


@dataclass(frozen=True)
class Outlook:
    day: date
    course: Course
    quantiles: dict[str, Array]  # of the daily means, by lead and `correction.LEVELS`
    issued: dict[str, Issued]
    inflow: Inflow

    @property
    def inflows(self) -> Array:
        """Quantiles by lead, whether or not the inflow is metered."""
        unmetered = np.maximum(self.inflow.median[:, None] + self.inflow.scale[:, None] * ndtri(LEVELS), 0)
        return self.quantiles.get(INFLOW, unmetered)


def outlook(
    history: History, signals: list[str], day: date, course: Course, hindcast: Hindcast, record: Record, drive: Drive
) -> Outlook:
    """`course` starts at the beginning of `day`. A signal that is neither modelled nor measured is left out."""
    plant, horizon = history.plant, history.plant.file.schedule.horizon_days
    first = day - timedelta(RECORD_DAYS)
    behind, ahead = midnights(first, day, plant.zone), midnights(day, day + timedelta(horizon), plant.zone)
    earlier = days_from(first, day)
    hindcasts, forecasts = [hindcast.get(x, {}) for x in earlier], [record.get(x, {}) for x in earlier]
    edges, flows = (
        np.append(behind, ahead[1:]),
        window_means(drive.times, drive.flow.values, np.ones(1), ahead[:-1], ahead[1:]),
    )
    inflow = daily_inflow(history.daily_means(INFLOW, behind, inflow_of(history)), drive.runoff, edges, flows)
    # A day whose inflow is planned has that.
    planned = window_means(drive.times, drive.flow.measured * 1.0, np.ones(1), ahead[:-1], ahead[1:]) > _PLANNED
    inflow = replace(inflow, median=np.where(planned, flows, inflow.median))
    inputs = daily_inputs(history, edges, RECORD_DAYS, inflow if drive.runoff else None)
    measured = {name: history.daily_means(name, behind) for name in signals}
    members = {n: course.means(n, ahead, by_flow=history[n].by_flow) for n in signals if n in course.signals}
    model = {name: np.median(x, axis=0) for name, x in members.items()}
    model, unknown = reconciled(plant, model, model, model), np.full(horizon, np.nan)
    sampled, medians, scales = [name for name in signals if np.isfinite(measured[name]).any()], {}, {}
    if INFLOW in sampled:
        model[INFLOW], medians[INFLOW], scales[INFLOW] = flows, inflow.median, inflow.scale
    for name in filter(({*model, *sampled} - {INFLOW}).__contains__, signals):
        as_issued = np.array([x[name].model[0] if name in x else np.nan for x in forecasts])
        followed = np.array([x.get(name, np.nan) for x in hindcasts])
        guesses = correction.guesses_for(measured[name], followed, as_issued, model.get(name, unknown), inputs)
        medians[name] = correction.median_for(guesses, model.get(name, unknown))
        scales[name] = correction.scale_for(measured[name], guesses, members.get(name, unknown[None]))
    medians = reconciled(plant, medians, model, sampled)
    quantiles = {
        name: correction.quantiles_for(median, scales[name], past_of(name, forecasts, measured[name], horizon))
        for name, median in medians.items()
    }
    quantiles = {
        n: covering(x, [quantiles[part] for part in parts_of(plant, n, quantiles)]) for n, x in quantiles.items()
    }
    hours, issued = ahead[0] + HOUR * np.arange(HOURS_KEPT), {}
    for name, x in quantiles.items():
        hourly = (
            np.interp(hours, course.times, np.median(course.signals[name], axis=0))
            if name in members
            else hours * np.nan
        )
        issued[name] = Issued(x[:, P50], scales[name], x[:, P05], x[:, P95], model.get(name, unknown), hourly)
    return Outlook(day, course, quantiles, issued, inflow)


def daily_inputs(history: History, edges: Array, today: int, inflow: Inflow | None = None) -> list[Array]:
    """Groups of predictors, by day and input: the day's means, its runoff, the day and week before, and its swing."""
    means, storms, swings = [], [], []
    for name, samples in history.signals.items():
        if history.plant.is_input(name) and name != RAIN:
            whole = np.where(edges[1:] > samples.end[-1] + _WHOLE_DAY, np.nan, 1.0)
            values = whole * history.daily_means(name, edges)
            if inflow and name == INFLOW:
                values[today:] = inflow.median
            means += _predictor(values, today)
            swings += _predictor(whole * _daily_swings(samples.probes.readings, edges), today)
    if inflow:  # its rise flushes the sewer, and pushes out what the tanks hold
        means += (storms := _predictor(inflow.runoff, today))
        storms = storms + _predictor(np.maximum(np.diff(inflow.runoff, prepend=inflow.runoff[0]), 0), today)
    earlier = ([_mean_before(x, days) for x in means] for days in (1, 7))
    return [np.transpose(group) for group in (means, storms, *earlier, swings) if group]


def _daily_swings(readings: Samples, edges: Array) -> Array:
    """Standard deviations, or NaN on a day with too few readings."""
    mean, square = (daily_means(replace(readings, value=readings.value**power), edges) for power in (1, 2))
    swings = np.sqrt(np.maximum(square - mean**2 * (1 + _ROUNDING), 0))
    return np.where(np.diff(np.searchsorted(readings.time, edges)) < _LEAST_READINGS, np.nan, swings)


def _mean_before(values: Array, days: int) -> Array:
    return np.convolve(np.append(np.full(days, values[0]), values[:-1]), np.full(days, 1 / days), "valid")


def _predictor(values: Array, today: int) -> list[Array]:
    """The logarithms, where an unknown day drifts to the usual. None of a series that is sparse or constant."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 7 or len(known) < 0.6 * (today - known[0]) or np.ptp(values[known]) == 0:
        return []
    logs = np.log(np.maximum(values[known], 0) + 0.2 * np.abs(values[known]).mean())
    days, usual = np.arange(len(values)), np.median(logs[-14:])
    return [usual + (np.interp(days, known, logs) - usual) * 0.5 ** np.maximum(days - known[-1], 0)]


def past_of(signal: str, forecasts: Sequence[Mapping[str, Issued]], measured: Array, horizon: int) -> Past:
    """`forecasts` and `measured` cover the same days, up to yesterday."""
    kept = {i: x[signal] for i, x in enumerate(forecasts) if signal in x and len(x[signal].median) == horizon}
    days = np.array(list(kept), int)
    outcomes = np.append(measured, np.full(horizon, np.nan))[days[:, None] + np.arange(horizon)]
    medians, scales = (
        np.reshape([getattr(x, key) for x in kept.values()], (-1, horizon)) for key in ("median", "scale")
    )
    return Past(len(measured) - days, medians, scales, outcomes)
