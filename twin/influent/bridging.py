"""A time-series model of a daily influent concentration, for days without a sample and days to come."""

import numpy as np

from twin.arrays import Array
from twin.influent.gaussian_process import gains_of

# Variances of the logarithm. Sewers carry about the same load in any weather, so rain dilutes by a power near -1.
_LEVEL, _SEASON, _WEEKDAY = 0.25**2, 0.08**2, 0.03**2
_SEASON_DAYS, _SPELL_DAYS = 60.0, 3.0
_DILUTION, _DILUTION_SPREAD = -0.7, 0.3
_NOISE_SHARE = 0.4  # of the day-to-day variance


def bridged(values: Array, flows: Array, typical: float) -> Array:
    """Every day's value, by a Gaussian process. A measured day keeps its value."""
    known = np.flatnonzero(values > 0)
    if not len(known):
        return np.where(np.isnan(values), 0.0 if np.isfinite(values).any() else typical, values)
    wetness = np.log(np.maximum(flows / max(np.median(flows), 1e-9), 0.3))
    target = np.log(values[known]) - _DILUTION * wetness[known]
    centre = np.median(target)
    scatter = 1.05 * np.median(np.abs(np.diff(target))) if len(known) > 5 else 0.1
    variance = np.clip(1.3 * scatter, 0.03, 0.6) ** 2
    target = np.clip(target - centre, -4 * variance**0.5 - 0.3, 4 * variance**0.5 + 0.3)
    apart = np.abs(np.arange(len(values))[:, None] - known)
    covariance = _LEVEL + _SEASON * np.exp(-apart / _SEASON_DAYS) + _WEEKDAY * (apart % 7 == 0)
    covariance += (1 - _NOISE_SHARE) * variance * np.exp(-apart / _SPELL_DAYS)
    covariance += _DILUTION_SPREAD**2 * np.outer(wetness, wetness[known])
    gains = gains_of(covariance[known], covariance, _NOISE_SHARE * variance)
    estimate = np.exp(centre + _DILUTION * wetness + gains @ target)
    return np.where(np.isnan(values), estimate, values)
