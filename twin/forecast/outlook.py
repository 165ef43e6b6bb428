"""A forecast of every signal, day by day."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from twin.arrays import Array
from twin.forecast import correction
from twin.forecast.correction import P05, P95, Issued, Past
from twin.forecast.ensemble import Ensemble
from twin.history.clock import HOUR, days_from, midnights
from twin.history.samples import History, Samples

RECORD_DAYS = 240  # of forecasts and hindcasts that are kept to learn from
HOURS_KEPT = 50

Record = Mapping[date, Mapping[str, Issued]]
Hindcast = Mapping[date, Mapping[str, float]]


@dataclass(frozen=True)
class Outlook:
    day: date
    ensemble: Ensemble
    quantiles: dict[str, Array]  # of the daily means, by lead and `correction.LEVELS`
    issued: dict[str, Issued]


def by_flow(samples: Samples) -> bool:
    """Whether a signal's daily value is a flow-weighted composite, or else the plain mean of a probe."""
    return len(samples.readings) <= 2 * len(samples.composites)


def outlook(
    history: History, signals: list[str], day: date, ensemble: Ensemble, hindcast: Hindcast, record: Record
) -> Outlook:
    """`ensemble` starts at the beginning of `day`. A signal that is neither modelled nor measured is left out."""
    plant, horizon = history.plant, history.plant.file.schedule.horizon_days
    first = day - timedelta(RECORD_DAYS)
    behind, ahead = midnights(first, day, plant.zone), midnights(day, day + timedelta(horizon), plant.zone)
    hindcasts = [hindcast.get(earlier, {}) for earlier in days_from(first, day)]
    quantiles, issued = {}, {}
    for name in signals:
        measured = history[name].daily_means(behind)
        modelled = len(ensemble.signals.get(name, ())) > 0
        if not modelled and np.isnan(measured).all():
            continue
        members, hourly = np.full((1, horizon), np.nan), np.full(HOURS_KEPT, np.nan)
        if modelled:
            members = ensemble.means(name, ahead, by_flow=by_flow(history[name]))
            hourly = np.interp(ahead[0] + HOUR * np.arange(HOURS_KEPT), ensemble.times, ensemble.signals[name][0])
        guesses = correction.guesses_for(measured, np.array([h.get(name, np.nan) for h in hindcasts]), members[0])
        past = past_of(name, record, day, measured, guesses.shape)
        median = correction.median_for(guesses, past, modelled)
        scale = correction.scale_for(measured, median, members)
        quantiles[name] = correction.quantiles_for(median, scale, past)
        issued[name] = Issued(
            guesses, median, scale, quantiles[name][:, P05], quantiles[name][:, P95], members[0], hourly
        )
    return Outlook(day, ensemble, quantiles, issued)


def past_of(signal: str, record: Record, day: date, measured: Array, shape: tuple[int, ...]) -> Past:
    """`measured` runs up to the day before `day`."""
    kept = {
        (day - issued).days: x[signal]
        for issued, x in record.items()
        if signal in x and 0 < (day - issued).days <= len(measured)
    }
    kept = {age: x for age, x in kept.items() if x.guesses.shape == shape}
    ages, horizon = np.array(list(kept), int), shape[0]
    outcomes = np.append(measured, np.full(horizon, np.nan))[len(measured) - ages[:, None] + np.arange(horizon)]
    guesses = np.array([x.guesses for x in kept.values()]).reshape(-1, *shape)
    medians = np.array([x.median for x in kept.values()]).reshape(-1, horizon)
    return Past(ages, guesses, medians, np.array([x.scale for x in kept.values()]).reshape(-1, horizon), outcomes)
