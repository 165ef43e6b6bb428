"""The daily forecast of one signal: the model weighed against the recent measurements, and a band from past errors."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from twin.arrays import Array
from twin.forecast.blend import learnt_weights, weighted_quantiles

LEVELS = np.linspace(0.01, 0.99, 99)
P05, P50, P95 = 4, 49, 94
_MEMORY_DAYS = 120.0
_STIFFNESS = 15.0
_BAND_PRIOR = 8.0  # cases


@dataclass(frozen=True)
class Issued:
    """What a day's forecast of one signal leaves behind to learn from. Each array is by lead."""

    guesses: Array
    median: Array
    scale: Array  # the error expected before any adjustment by past coverage
    low: Array
    high: Array
    model: Array
    hourly: Array  # the model's course over the first two days


@dataclass(frozen=True)
class Past:
    """Earlier forecasts of one signal, by issue day and lead, with what was measured since."""

    ages: Array  # days since each was issued
    guesses: Array
    medians: Array
    scales: Array
    outcomes: Array


def guesses_for(measured: Array, hindcast: Array, model: Array) -> Array:
    """By lead and guess. `measured` and `hindcast` run up to yesterday, and `model` is NaN where there is none."""
    known = np.flatnonzero(np.isfinite(measured))
    if not len(known):
        return np.repeat(model[:, None], len(_prior(1, True)[0]), axis=1)
    values, ages = measured[known], (known[-1] - known).astype(float)
    recent, month, season = _mean(values, ages, 2.5), _median(values, ages, 10), _median(values, ages, 45)
    naive = np.tile([values[-1], recent, month, season], (len(model), 1))
    paired = np.isfinite(hindcast[known])
    if not paired.any() or not np.isfinite(model).all():
        return np.hstack([naive, naive])
    # Errors are partly offsets and partly factors, so both sides are lifted before they are divided.
    lift = 0.5 * abs(season) + 0.05
    ratios, ages = ((values + lift) / np.maximum(hindcast[known] + lift, 0.1 * lift))[paired], ages[paired]
    factors = ratios[-1], _mean(ratios, ages, 2.5), _median(ratios, ages, 10), _median(ratios, ages, 45)
    return np.hstack([naive, np.outer(model + lift, factors) - lift])


def median_for(guesses: Array, past: Past, modelled: bool) -> Array:
    leads = np.arange(len(guesses))
    issue, lead = np.nonzero(np.isfinite(past.outcomes) & np.isfinite(past.guesses).all(axis=2))
    relevance = np.exp(-past.ages[issue] / _MEMORY_DAYS) * _closeness(leads, lead)
    weights = learnt_weights(
        past.guesses[issue, lead], past.outcomes[issue, lead], relevance, _prior(len(leads), modelled), _STIFFNESS
    )
    return np.maximum(np.clip(np.sum(weights * guesses, axis=1), guesses.min(axis=1), guesses.max(axis=1)), 0.0)


def scale_for(measured: Array, median: Array, members: Array) -> Array:
    """From the measurements' recent scatter, the forecast's size, and the ensemble's spread."""
    known = np.flatnonzero(np.isfinite(measured))
    spread = np.std(members, axis=0) if len(members) > 1 else np.zeros(len(median))
    if len(known) < 3:
        return np.hypot(spread, 0.3 * median + 0.05)
    values, ages = measured[known], (known[-1] - known).astype(float)
    scatter = _mean(np.abs(values - _median(values, ages, 20)), ages, 20)
    return scatter + 0.1 * median + 0.2 * np.minimum(spread, 2 * scatter + 0.5 * median) + 1e-3


def quantiles_for(median: Array, scale: Array, past: Past) -> Array:
    """By lead and level. Past errors, in units of their own scale, say how wide and how skewed the band must be."""
    issue, lead = np.nonzero(np.isfinite(past.outcomes - past.medians))
    errors = (past.outcomes - past.medians)[issue, lead] / past.scales[issue, lead]
    relevance = np.exp(-past.ages[issue] / _MEMORY_DAYS) * _closeness(np.arange(len(median)), lead)
    assumed = 1.2 * ndtri(LEVELS)
    weights = np.hstack([relevance, np.full((len(median), len(assumed)), _BAND_PRIOR / len(assumed))])
    found = np.array([weighted_quantiles(np.append(errors, assumed), row, LEVELS) for row in weights])
    found = np.where(LEVELS < 0.5, np.minimum(found, 0), np.maximum(found, 0))
    found[:, P50] = 0
    return np.maximum(median[:, None] + scale[:, None] * found, 0.0)


def _prior(leads: int, modelled: bool) -> Array:
    """Before any evidence: the newest results count for the first days, and the slow averages after that."""
    near = 0.6 ** np.arange(leads)[:, None]
    shares = near * np.array([0.25, 0.35, 0.25, 0.15]) + (1 - near) * np.array([0.05, 0.2, 0.4, 0.35])
    return np.hstack([0.7 * shares, 0.3 * shares]) if modelled else np.hstack([0.5 * shares, 0.5 * shares])


def _closeness(leads: Array, others: Array) -> Array:
    """Cases of nearby leads count too. The weights are per measured day, which all leads share."""
    position = np.log(np.arange(len(leads)) + 1.0)
    table = np.exp(-np.abs(position[:, None] - position) / 0.5)
    return (table / table.sum(axis=1, keepdims=True))[:, others]


def _mean(values: Array, ages: Array, days: float) -> float:
    return float(np.average(values, weights=_fading(ages, days)))


def _median(values: Array, ages: Array, days: float) -> float:
    return float(weighted_quantiles(values, _fading(ages, days), np.array(0.5)))


def _fading(ages: Array, days: float) -> Array:
    """Where samples are sparse, the same horizon in days would hold only one, so it stretches with their spacing."""
    spacing = max(ages[0] - ages[-1], 1.0) / max(len(ages) - 1, 1)
    return np.exp(-(ages - ages[-1]) / (days * np.sqrt(spacing)))
