"""Days without an entry in a daily log. They may mean that a pump stood still, or only that nobody wrote it down."""

from datetime import timedelta

import numpy as np

from twin.arrays import Array
from twin.history.clock import DAY, day_of, midnights
from twin.history.samples import Samples, joined
from twin.history.series import weekly_plan
from twin.plant.plant import Plant


def with_empty_days(plant: Plant, signal: str, samples: Samples) -> Samples:
    """With a zero for each, where the plant file says that they mean that. It is known once a later day is."""
    entries = samples.whole_days
    if plant.options(signal).empty != "zero" or not entries:
        return samples
    first, last = (day_of(x, plant.zone) for x in entries.time[[0, -1]])
    edges = midnights(first, last + timedelta(1), plant.zone)
    empty = np.flatnonzero(np.diff(np.searchsorted(samples.time, edges)) == 0)
    known = entries.known[np.searchsorted(entries.time, edges[empty])]
    return joined([samples, Samples.plain(edges[empty], edges[empty + 1], np.zeros(len(empty)), known)])


def weekdays_left_empty(times: Array) -> int:
    """On how many days of the week a log with entries at these midnights has lately had none."""
    days = np.unique(((times - times.min(initial=np.inf)) / DAY).round().astype(int))
    if len(days) < 2:
        return 0
    span = np.arange(days[-1] + 1)
    return int(7 - weekly_plan(span, np.isin(span, days)).sum())


def open_question(plant: Plant, signal: str, samples: Samples) -> str:
    """What the plant file must say before a wasting flow with such days can be used, or nothing."""
    count = 0 if plant.options(signal).empty or samples.readings else weekdays_left_empty(samples.time)
    if not count:
        return ""
    return (
        f"The {plant.signals[signal].label} has no entry on {count} of the week's days. Is nothing wasted then? "
        f'Give "{signal}" empty = "zero" under [signals], or empty = "usual" if it is only not written down.'
    )
