"""Whether measurements still arrive, judged by each signal's own rhythm."""

import numpy as np

from twin.history.clock import DAY, HOUR
from twin.history.samples import Samples
from twin.plant.plant import Plant

RHYTHM = 30  # measurements
NO_DATA = "There are no measurements yet, so this forecast rests on the plant file's typical values."


def overdue(plant: Plant, signal: str, samples: Samples, now: float) -> float:
    """The age in seconds of a signal's newest measurement if the next is long overdue, or else 0."""
    past = samples.between(-np.inf, now + 1)[-RHYTHM:]
    if not len(past):
        return 0.0
    spacing = np.quantile(np.diff(past.time), 0.75) if len(past) > 1 else past.end[-1] - past.time[-1]
    age = now - past.end[-1]
    return float(age) if age > max(3 * HOUR, 3 * spacing) + plant.options(signal).delay_days * DAY else 0.0


def warnings_for(signal: str | None, ages: dict[str, float]) -> list[str]:
    """`ages` comes from `overdue`, for every signal. A forecast is stale with its own signal, the flow, or all."""
    if not ages:
        return [NO_DATA]
    if all(ages.values()):
        return [f"The data are stale: nothing was measured for {duration(min(ages.values()))}. Check the data source."]
    late = [name for name in ages if ages[name] and (signal is None or name in (signal, "influent.flow"))]
    return [f"{name} is stale: it was last measured {duration(ages[name])} ago. Check its source." for name in late]


def duration(seconds: float) -> str:
    return f"{seconds / HOUR:.0f} hours" if seconds < 2 * DAY else f"{seconds / DAY:.0f} days"
