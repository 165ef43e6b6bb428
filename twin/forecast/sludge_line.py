"""Findings on the digesters: gas that the feed does not explain, and signs of what the model cannot describe."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from twin.arrays import Z90, Array, running_means
from twin.assimilation.findings import Finding
from twin.forecast.future import Nowcast
from twin.plant.catalogue import parts

_LATE_DAYS, _LEAST_LATE, _LEAST_EARLIER = 7, 4, 21
_LEAST_FALL, _SURE = np.log(1.2), 3.0


def digester_findings(nowcast: Nowcast) -> Iterator[Finding]:
    plant = nowcast.plant
    for name in plant.sheet.digesters:
        for quantity in "gas", "methane":
            signal = f"{name}.{quantity}"
            if signal in nowcast.ensemble_filter.signals and (found := _fall(nowcast, signal)):
                yield found
                break
        for text in plant.sheet.units[name].concerns(name, lambda signal: _lately(nowcast, signal)):
            yield Finding(name, text, 1.0, 1.0, 1.0, nowcast.today - timedelta(_LATE_DAYS))


def _fall(nowcast: Nowcast, signal: str) -> Finding | None:
    """The last week against the weeks before, each over a run that only the feeds have moved."""
    if len(nowcast.checkpoint.ensembles) <= _LATE_DAYS + _LEAST_EARLIER:
        return None
    free = nowcast.run_freely(signal)
    misses = np.log(np.maximum(nowcast.measured(signal)[-len(free) :] / (free + 1e-9), 0.01))
    earlier, late = (_known(x) for x in np.split(misses, [-_LATE_DAYS]))
    if len(late) < _LEAST_LATE or len(earlier) < _LEAST_EARLIER:
        return None
    weeks = running_means(earlier, len(late))
    size, spread = np.median(late) - np.median(earlier), 1.5 * np.median(np.abs(weeks - np.median(weeks))) + 0.02
    if -size < max(_LEAST_FALL, _SURE * spread):
        return None
    factor, low, high = (float(np.exp(size + z * spread)) for z in (0, -Z90, Z90))
    text = (
        f"In the last week, the {nowcast.plant.signals[signal].label} was about {5 * round(20 * (1 - factor))} % less "
        "than its feed explains. Check its temperature, acids and mixing, the meter, and what has been hauled in."
    )
    return Finding(signal, text, factor, low, high, nowcast.today - timedelta(_LATE_DAYS))


def _lately(nowcast: Nowcast, name: str) -> float:
    """As measured in the last two weeks, or else as the model has it. A volume is the one in service."""
    plant = nowcast.plant
    if name not in plant.signals:
        return plant.values[name] * float(np.mean(nowcast.course_of(f"{parts(name)[0]}.in_service")))
    if len(results := _known(nowcast.measured(name)[-2 * _LATE_DAYS :])):
        return float(results.mean())
    modelled = plant.is_modelled(name) or plant.signals[name].quantity == "flow"
    return float(np.mean(nowcast.course_of(name))) if modelled else np.nan


def _known(values: Array) -> Array:
    return values[np.isfinite(values)]
