"""Findings on the digesters: gas that the feed does not explain, and signs of what the model cannot describe."""

from collections.abc import Iterator
from datetime import timedelta
from typing import TYPE_CHECKING

import numpy as np

from twin.arrays import Z90, Array
from twin.assimilation.findings import Finding
from twin.plant.catalogue import parts

if TYPE_CHECKING:
    from twin.forecast.outlook import Outlook

_LATE_DAYS, _LEAST_LATE, _LEAST_EARLIER = 7, 4, 21
_LEAST_FALL, _SURE = np.log(1.2), 3.0


def digester_findings(outlook: "Outlook") -> Iterator[Finding]:
    plant = outlook.plant
    for name in plant.sheet.digesters:
        for quantity in "gas", "methane":
            signal = f"{name}.{quantity}"
            if signal in outlook.ensemble_filter.signals and (found := _fall(outlook, signal)):
                yield found
                break
        for text in plant.sheet.units[name].concerns(name, lambda signal: _lately(outlook, signal)):
            yield Finding(name, text, 1.0, 1.0, 1.0, outlook.today - timedelta(_LATE_DAYS))


def _fall(outlook: "Outlook", signal: str) -> Finding | None:
    """The last week against the weeks before, each over a run that only the feeds have moved."""
    if len(outlook.checkpoint.ensembles) <= _LATE_DAYS + _LEAST_EARLIER:
        return None
    free = outlook.run_freely(signal)
    misses = np.log(np.maximum(outlook.measured(signal)[-len(free) :] / (free + 1e-9), 0.01))
    earlier, late = (_known(x) for x in np.split(misses, [-_LATE_DAYS]))
    if len(late) < _LEAST_LATE or len(earlier) < _LEAST_EARLIER:
        return None
    weeks = np.convolve(earlier, np.full(len(late), 1 / len(late)), "valid")
    size, spread = np.median(late) - np.median(earlier), 1.5 * np.median(np.abs(weeks - np.median(weeks))) + 0.02
    if -size < max(_LEAST_FALL, _SURE * spread):
        return None
    factor, low, high = (float(np.exp(size + z * spread)) for z in (0, -Z90, Z90))
    text = (
        f"In the last week, the {outlook.plant.signals[signal].label} was about {5 * round(20 * (1 - factor))} % less "
        "than its feed explains. Check its temperature, acids and mixing, the meter, and what has been hauled in."
    )
    return Finding(signal, text, factor, low, high, outlook.today - timedelta(_LATE_DAYS))


def _lately(outlook: "Outlook", name: str) -> float:
    """As measured in the last two weeks, or else as the model has it. A volume is the one in service."""
    plant = outlook.plant
    if name not in plant.signals:
        return plant.values[name] * float(np.mean(outlook.course_of(f"{parts(name)[0]}.in_service")))
    if len(results := _known(outlook.measured(name)[-2 * _LATE_DAYS :])):
        return float(results.mean())
    modelled = plant.is_modelled(name) or plant.signals[name].quantity == "flow"
    return float(np.mean(outlook.course_of(name))) if modelled else np.nan


def _known(values: Array) -> Array:
    return values[np.isfinite(values)]
