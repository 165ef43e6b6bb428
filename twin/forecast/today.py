"""Today's mean, once a probe has measured part of the day."""

import numpy as np
from scipy.special import ndtri

from twin.arrays import LEVELS, P95, Array
from twin.history.clock import HOUR
from twin.history.means import daily_means
from twin.history.samples import Samples

_DEVIATIONS = ndtri(LEVELS) / ndtri(LEVELS[P95])  # -1 and 1 at the band's ends


def with_today(samples: Samples, edges: Array, hours: Array, bands: Array) -> Array:
    """The quantiles of today's mean, from its readings so far and the hourly `bands` to come.

    The coming hours are taken to err together, which leaves the band a little wide.
    """
    seen, coming = samples.probes.readings.between(edges[0], hours[0]), bands[hours <= edges[1]]
    hours_seen = len(np.unique((seen.time - edges[0]) // HOUR))
    low, median, high = (hours_seen * daily_means(seen, edges[:2])[0] + coming.sum(axis=0)) / (hours_seen + len(coming))
    today = median + _DEVIATIONS * np.where(_DEVIATIONS < 0, median - low, high - median)
    return np.maximum(today, 0.0)
