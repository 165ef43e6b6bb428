"""What the model has been missing in one signal (Kennedy and O'Hagan 2001). It adds to the model, and never bounds it.

One filter follows the measurements, and the model's values for the same days. A path is what it expects of the
measurements, plus the credit for its member's departure from what it expects of the model, plus the credit for a plan's
effect, plus the scatter that forecasts have had.
"""

import itertools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from twin.arrays import Array, median_of
from twin.forecast import draws
from twin.forecast.kalman import STATES, Filtered, ahead, filtered
from twin.forecast.scatter import Past, Scatter, scatter_of

LEAST_RESULTS, _MOST_RESULTS = 3, 200
_LIFT, _KNEE = 0.15, 6.0  # times the signal's median
# Each has the variances of the three departures, the weekdays and the noise, for values of unit spread.
_SETS = np.array(
    [
        (fast * daily, slow, season, week, (1 - fast) * daily)
        for fast, daily, (slow, season), week in itertools.product(
            (0.2, 0.8), (0.04, 0.2, 0.8), ((0.01, 0.06), (0.1, 0.8), (0.6, 0.4)), (0.002, 0.05)
        )
    ]
)
_TEMPER = 0.6  # of the likelihood by which the sets are weighed, as no set is true
_USUAL = 7.0  # times the mean departure, beyond which one counts as large
_FIRST_SHARE = 0.3
# What each prior is worth: in results, and for those that are learnt from past forecasts, in pairs of issue and lead.
_SHARE_WORTH, _SKEW_WORTH = 5, 40
_RECORD_WORTH, _LARGE_WORTH, _EFFECT_WORTH = 10, 20, 5
_AT_THE_LIMIT = 0.15  # of the results
DOUBT = 0.25  # standard deviation of the logarithm of a path's credit, for what no member has


class Scale(NamedTuple):
    """Logarithms for usual values, and plain amounts far above them: a miss by half is no longer that in an upset."""

    lift: float
    knee: float

    def to(self, values: Array) -> Array:
        x = (np.maximum(values, 0) + self.lift) / self.knee
        return x + np.log(-np.expm1(-x))

    def back(self, scaled: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return np.maximum(self.knee * np.logaddexp(0, scaled) - self.lift, 0)


class Credit(NamedTuple):
    """The share of a departure that comes true: one for those of the `usual` size, and one for those far beyond."""

    share: float = 1.0
    large: float = 1.0
    usual: float = 1.0

    def of(self, departures: Array) -> Array:
        return departures * (self.share + (self.large - self.share) * _beyond(departures, self.usual))


@dataclass(frozen=True)
class Discrepancy:
    scale: Scale
    levels: Array  # on that scale: of the measurements, and of the model; NaN without results
    states: Array = field(default_factory=lambda: np.zeros((2, STATES)))  # the filter's, around those levels
    last: int = 0  # the day of the last result
    today: int = 0
    departure: Credit = Credit()  # noqa: RUF009
    effect: Credit = Credit()  # noqa: RUF009
    scatter: Scatter = field(default_factory=Scatter.assumed)
    least: float = 0.0  # the instrument's detection limit

    def expected(self, days: int) -> Array:
        """By day from today: what the filter expects of the measurements, and of the model."""
        return self.levels[:, None] + ahead(self.states, self.last, self.today + np.arange(days))

    def centres(self, usual: Array | None, planned: Array | None, days: int) -> Array:
        """The members' values with the discrepancy added, by path and day, before their scatter.

        The members' daily means are as things stand, and under a plan.
        """
        if usual is None or planned is None:
            return np.tile(self.scale.back(self.expected(days)[0]), (draws.PATHS, 1))
        before = self.scale.to(usual)
        measured, modelled = self.expected(days)
        found = draws.by_path(before)
        if np.isfinite(measured).all():
            modelled = np.where(np.isnan(modelled), np.median(before[:, 0]), modelled)
            found = measured + draws.by_path(self.departure.of(before - modelled)) * draws.factors(DOUBT, 0)
        if planned is not usual:
            found = found + draws.by_path(self.effect.of(self.scale.to(planned) - before)) * draws.factors(DOUBT, 1)
        return self.scale.back(found)

    def scattered(self, centres: Array, usual: Array, seed: int) -> Array:
        """As the instrument would read them. `usual` are the centres as things stand."""
        scatter = self.scatter.draw(self.scale.to(usual).std(axis=0), seed)
        return np.maximum(self.scale.back(self.scale.to(centres) + scatter), self.least)


def learnt(measured: Array, hindcast: Array, past: Past, typical: float, *, trusted: bool = False) -> Discrepancy:
    """Learn a signal's discrepancy from its past. `measured` and `hindcast` are daily means up to yesterday, or NaN.

    `typical` stands in for them.

    A `trusted` model starts with full credit.
    """
    known = np.flatnonzero(np.isfinite(measured))[-_MOST_RESULTS:]
    values = np.maximum(measured[known], 0)
    size = (median_of(values) if len(known) else typical) + 0.04
    scale = Scale(_LIFT * size, _KNEE * size)
    both = scale.to(np.array([values, hindcast[known]]))
    levels = np.array([median_of(x) if len(x := row[np.isfinite(row)]) else np.nan for row in both])
    if len(known) < LEAST_RESULTS:
        return Discrepancy(scale, levels if np.isnan(levels[1]) else np.full(2, np.nan))
    spread = 2 * np.abs(both[0] - levels[0]).mean() + 0.01
    # Results that keep returning to their lowest value are at a detection limit, and the truth lies below it.
    lowest = values == values.min()
    limited = max(_AT_THE_LIMIT * len(values), LEAST_RESULTS) <= lowest.sum() < len(values)
    if limited:
        both[0, lowest] -= _below_the_limit(both[0] - both[0].min(), lowest)
    found = filtered(known, (both - levels[:, None]) / spread, _SETS)
    weights, credit, noise = _weighed(found, 1.0 if trusted else _FIRST_SHARE)
    surprises = spread * np.tensordot(weights, found.surprises[..., 1:], 1)
    levels[0] += _skew(surprises[0] - credit.share * surprises[1])
    variances = (spread * noise) ** 2 * (weights @ np.column_stack([_SETS, found.doubt]))
    errors = scale.to(past.outcomes) - scale.to(past.medians)
    return Discrepancy(
        scale,
        levels,
        spread * np.tensordot(weights, found.states, 1),
        known[-1],
        len(measured),
        *_earned(scale, past, credit._replace(usual=credit.usual * spread)),
        scatter_of(errors, past.ages, variances, known - len(measured)),
        values.min() * limited,
    )


def _weighed(found: Filtered, prior: float) -> tuple[Array, Credit, float]:
    """Each set's weight, the credit that the model has earned on past days, and the size of the errors left."""
    deviations = np.sqrt(found.variances[:, 1:])
    measured, modelled = (found.surprises[:, series, 1:] / deviations for series in (0, 1))
    shares = _share(measured, modelled, 1.0, prior, _SHARE_WORTH)
    errors = np.abs(measured - shares[:, None] * modelled).mean(axis=1) + 0.02
    misfits = measured.shape[1] * np.log(errors) + np.log(deviations).sum(axis=1)
    weights = np.exp(-_TEMPER * (misfits - misfits.min()))
    weights /= weights.sum()
    measured, modelled = np.tensordot(weights, found.surprises[..., 1:], 1)
    usual = _USUAL * max(np.abs(modelled).mean(), 0.4 * np.abs(measured).mean(), 1e-6)
    return weights, Credit(float(weights @ shares), 1.0, usual), 1.25 * float(weights @ errors)


def _below_the_limit(excess: Array, censored: Array) -> float:
    """How far, on average, in the normal distribution that has this share of its values there."""
    share = censored.mean()
    limit = ndtri(share)
    density = np.exp(-(limit**2) / 2) / np.sqrt(2 * np.pi)
    deviation = excess[~censored].mean() / (density / (1 - share) - limit)
    return float(deviation * (density / share + limit))


def _skew(errors: Array) -> float:
    """From the filter's mean to the median: peaks are rare, so most results lie below the mean."""
    return median_of(errors) * len(errors) / (len(errors) + _SKEW_WORTH)


def _earned(scale: Scale, past: Past, departure: Credit) -> tuple[Credit, Credit]:
    """The credits for a departure and for a plan's effect, by how much of each has come true in past forecasts.

    A changed setting gets full credit, unless changes of its size have been planned before and come to nothing.
    """
    level, followed, usual = scale.to(past.parts).swapaxes(0, 1)
    changes, departures, effects = scale.to(past.outcomes) - level, usual - followed, scale.to(past.models) - usual
    judged = np.isfinite(changes + departures + effects)
    if not judged.any():
        return departure, Credit()
    changes, departures, effects = changes[judged], departures[judged], effects[judged]
    effect = Credit()
    if (planned := np.abs(effects) > 1e-9).any():
        left, own = (changes - departure.of(departures))[planned], effects[planned]
        size = _USUAL * np.abs(own).mean()
        effect = Credit(float(_share(left, own, 1 - _beyond(own, size), 1.0, _EFFECT_WORTH)), 1.0, size)
    changes, size = changes - effect.of(effects), max(departure.usual, _USUAL * np.abs(departures).mean())
    beyond = _beyond(departures, size)
    share = float(_share(changes, departures, 1 - beyond, departure.share, _RECORD_WORTH))
    true = np.clip(changes * departures / (departures**2 + 1e-12), 0, 1.3)
    large = min((beyond**2 @ true + _LARGE_WORTH) / (beyond @ beyond + _LARGE_WORTH), 1.0)
    return Credit(share, max(large, share), size), effect


def _share(measured: Array, modelled: Array, weights: Array | float, prior: float, worth: float) -> Array:
    """The slope along the last axis with the least absolute error, drawn towards a prior worth so many cases."""
    size, slope = np.abs(measured).mean(axis=-1, keepdims=True) + 1e-9, np.full((*measured.shape[:-1], 1), prior)
    firmness = worth * size**2
    for _ in range(3):
        pull = weights * modelled / np.maximum(np.abs(measured - slope * modelled) / size, 0.5)
        slope = ((pull * measured).sum(-1, keepdims=True) + firmness * prior) / (
            (pull * modelled).sum(-1, keepdims=True) + firmness
        )
    return np.clip(slope[..., 0], 0, 1.1)


def _beyond(departures: Array, usual: float) -> Array:
    """0 for a departure of the usual size, and 1 for one far beyond it."""
    return -np.expm1(-((departures / usual) ** 4))
