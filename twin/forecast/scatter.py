"""How far results have lain from their forecasts, as draws for the paths.

Each day has the distribution of the past errors at about its lead. A Gaussian copula joins the days as closely as the
filter has found the results to go together.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from twin.arrays import LEVELS, P05, P50, P95, Z90, Array
from twin.forecast import draws
from twin.forecast.issued import Issued
from twin.forecast.kalman import MEMORIES

_MEMORY_DAYS = 90.0
_PRIOR_DAYS = 8.0  # of errors that the filter's own variance is worth
_ASSUMED = np.array([0.02, 0.02, 0.02, 0.0, 0.03, 0.01])  # variances, where there is nothing to learn from
_OWN_SHARE = 0.5  # of the errors' variance, that the members' spread may stand for
_NORMAL = ndtri(LEVELS)


class Past(NamedTuple):
    """Earlier forecasts of one signal, by issue and lead, with what has been measured since."""

    ages: Array  # days since each was issued
    medians: Array
    models: Array
    parts: Array  # by issue, part and lead; see `Issued`
    outcomes: Array


def past_of(forecasts: Sequence[Issued | None], measured: Array, horizon: int) -> Past:
    """Line up past forecasts with what was then measured. Both cover the same days, up to yesterday."""
    kept = {i: x for i, x in enumerate(forecasts) if x and len(x.median) == horizon}
    days, unknown = np.array(list(kept), int), np.full((3, horizon), np.nan)
    return Past(
        len(measured) - days,
        np.reshape([x.median for x in kept.values()], (-1, horizon)),
        np.reshape([x.model for x in kept.values()], (-1, horizon)),
        np.reshape([x.parts if x.parts.size else unknown for x in kept.values()], (-1, 3, horizon)),
        np.append(measured, unknown[0])[days[:, None] + np.arange(horizon)],
    )


@dataclass(frozen=True)
class Scatter:
    variances: Array  # of the three departures, the weekdays, the noise, and what is not known of the level
    quantiles: Array  # of the errors, by lead, in the filter's standard deviations
    silence: int = 0  # days since the last result

    @staticmethod
    def assumed() -> "Scatter":
        return Scatter(_ASSUMED, _NORMAL[None])

    def draw(self, members: Array, seed: int) -> Array:
        """Draws of the scatter, by path and day.

        `members` is their standard deviation by day, of which past errors hold a part already.
        """
        days = len(members)
        noises = draws.noises(self.silence + days, seed)[..., self.silence :]
        deviations = _deviations(self.variances, self.silence + 1 + np.arange(days))
        scores = np.tensordot(np.sqrt(np.delete(self.variances, 3)), noises, 1) / deviations
        found, leads = np.empty(scores.shape), len(self.quantiles)
        for lead in range(min(days, leads)):
            columns = slice(lead, lead + 1 if lead < leads - 1 else None)
            found[:, columns] = np.interp(scores[:, columns], _NORMAL, self.quantiles[lead])
        widths = (self.quantiles[:, P95] - self.quantiles[:, P05])[np.minimum(np.arange(days), leads - 1)] / (2 * Z90)
        counted = np.minimum((members / (widths * deviations + 1e-9)) ** 2, _OWN_SHARE)
        return found * deviations * np.sqrt(1 - counted)


def scatter_of(errors: Array, ages: Array, variances: Array, sampled: Array) -> Scatter:
    """Learn the size and shape of a signal's scatter from past errors.

    `errors` are by issue and lead. `sampled` has the days with a result, counted from today.
    """
    issue, lead = np.nonzero(np.isfinite(errors))
    last = sampled[np.maximum(np.searchsorted(sampled, -ages[issue]) - 1, 0)]
    scores = errors[issue, lead] / _deviations(variances, np.maximum(lead - ages[issue] - last, 1))
    weights = np.exp(-ages[issue] / _MEMORY_DAYS) * _closeness(errors.shape[1])[:, lead]
    weights = np.hstack([weights, np.full((len(weights), len(_NORMAL)), _PRIOR_DAYS / len(_NORMAL))])
    scores = np.append(scores, 1.2 * _NORMAL)
    order = np.argsort(scores)
    ranks = (np.cumsum(weights[:, order], axis=1) - weights[:, order] / 2) / weights.sum(axis=1, keepdims=True)
    found = np.array([np.interp(LEVELS, row, scores[order]) for row in ranks])
    # The errors give the width and the skew. The middle stays where the filter has put it.
    found = np.where(LEVELS < 0.5, np.minimum(found, 0), np.maximum(found, 0))
    found -= found[:, [P50]] * np.exp(-(_NORMAL**2))
    found[:, P50] = 0
    return Scatter(variances, np.sort(found, axis=1), int(-sampled[-1] - 1))


def _deviations(variances: Array, days: Array) -> Array:
    """So many days after the last result."""
    return np.sqrt(variances[:3] @ -np.expm1(-2 * days / MEMORIES[:, None]) + variances[4] + variances[5])


def _closeness(leads: int) -> Array:
    """By lead, how much the errors at each lead count. They add up to one for a measured day, which all leads share."""
    position = np.log(np.arange(leads) + 1.0)
    table = np.exp(-np.abs(position[:, None] - position) / 0.7)
    return table / table.sum(axis=1, keepdims=True)
