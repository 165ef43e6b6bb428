"""A Gaussian process over days, whose parts each get the variance that they have earned.

Its parts are three time scales, the week, and a linear term for each group of predictors.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from twin.arrays import Array

# Variances to start from, for values of unit spread.
_MEMORIES = {1.2: 0.2, 10.0: 0.15, 150.0: 0.5}  # by days
_WEEKLY, _WEEKLY_DAYS, _PREDICTED, _NOISE = 0.05, 200.0, 0.05, 0.35
_PRIOR_DAYS = 3.0  # that those starting values are worth
_ROUNDS = 6
_FURTHEST = 8.0  # standard deviations at which a predictor is cut off


def regressed(days: Array, values: Array, predictors: Sequence[Array], *, robust: bool) -> Array:
    """The values of the days that follow those with `values`. Each group of predictors is by day and column.

    With `robust`, the noise is Laplace's, so that the result is a median and peaks count for little.
    """
    count = len(values)
    apart, lags = np.abs(days[:, None] - days[:count]), np.arange(days[-1] - days[0] + 1)
    parts = [np.exp(-lags / memory)[apart] for memory in _MEMORIES]
    weekday = np.exp(-3 * np.sin(np.pi * lags / 7) ** 2)  # neighbouring days of the week are half alike
    parts.append((weekday * np.exp(-lags / _WEEKLY_DAYS))[apart])
    parts += [x @ x[:count].T / max(x.shape[1], 1) for x in (_standardised(group, count) for group in predictors)]
    prior = np.array([*_MEMORIES.values(), _WEEKLY, *[_PREDICTED] * len(predictors)])
    kernels = np.array(parts)
    flat, diagonals = kernels[:, :count].reshape(len(parts), -1), np.diagonal(kernels, axis1=1, axis2=2)
    variances, noise, inflation = prior, _NOISE, np.ones(count)
    for step in range(_ROUNDS):
        covariance = (variances @ flat).reshape(count, count) + 1 + np.diag(noise * inflation)
        lower = dpotri(dpotrf(covariance, lower=1, overwrite_a=1)[0], lower=1)[0]  # the inverse's lower half
        precision = lower.diagonal()
        pull = lower @ values + lower.T @ values - precision * values
        if step == _ROUNDS - 1:
            break
        # MacKay's update: each part's squared size over the degrees of freedom that it uses.
        sizes = variances**2 * (flat @ np.outer(pull, pull).ravel())
        used = variances * (2 * flat @ lower.ravel() - diagonals @ precision)
        own = noise * inflation
        variances = (sizes + _PRIOR_DAYS * prior) / (used + _PRIOR_DAYS)
        noise = (noise * own @ pull**2 + _PRIOR_DAYS * _NOISE) / (own @ precision + _PRIOR_DAYS)
        if robust and step:
            misses = np.sqrt((own * pull) ** 2 + 0.3 * np.maximum(own - own**2 * precision, 1e-9))
            inflation = np.maximum(misses / misses.mean(), 0.05)
    skew = 0.0 if robust else np.median(pull / precision) * count / (count + 20)  # of the leave-one-out errors
    return (np.tensordot(variances, kernels[:, count:], 1) + 1) @ pull + skew


def _standardised(group: Array, count: int) -> Array:
    """By the days with values. What is unknown counts as usual."""
    known = np.isfinite(group[:count])
    weights = known / np.maximum(known.sum(axis=0), 1)
    centred = np.nan_to_num(group - np.sum(weights * np.nan_to_num(group[:count]), axis=0)) * known.any(axis=0)
    return np.clip(centred / (np.sqrt(np.sum(weights * centred[:count] ** 2, axis=0)) + 1e-3), -_FURTHEST, _FURTHEST)
