"""What each day's first forecast leaves behind, to be scored and learnt from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from twin.arrays import Array

RECORD_DAYS = 240  # of forecasts and hindcasts that are kept
HOURS_KEPT = 50


@dataclass(frozen=True)
class Issued:
    """One signal's forecast, as it was first issued on a day. Each array is by lead."""

    median: Array
    low: Array
    high: Array
    model: Array
    hourly: Array  # the model's course over the first two days
    risks: Mapping[str, Array] = field(default_factory=dict)  # by the name of each rule
    # What the filter expected of the measurements and of the model, and the model without any plan.
    parts: Array = field(default_factory=lambda: np.empty((3, 0)))


Record = Mapping[date, Mapping[str, Issued]]
