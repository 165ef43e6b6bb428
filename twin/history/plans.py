"""Tell plans and forecasts from measurements."""

import numpy as np

from connectors.points import CLOCK_SKEW
from twin.arrays import Array
from twin.history.samples import periods_of
from twin.plant.catalogue import RAIN
from twin.plant.instruments import Instrument
from twin.plant.plant import Plant


def issue_times(
    plant: Plant, instrument: Instrument, time: Array, daily: Array, stated: Array, arrived: float
) -> Array:
    """When each value was issued, or NaN for a measurement.

    Rain with a time of issue comes from a weather service, so even for the past it gives way to a gauge.
    """
    signal = instrument.signal
    if not plant.is_input(signal):
        return np.full(len(time), np.nan)
    start, end = periods_of(plant, instrument, time, daily)
    unstated = np.where((end if signal == RAIN else start) > arrived + CLOCK_SKEW, arrived, np.nan)
    stated = np.minimum(stated, arrived)
    return np.where(np.isnan(stated), unstated, np.where((stated < end) | (signal == RAIN), stated, np.nan))
