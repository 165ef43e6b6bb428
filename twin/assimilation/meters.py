"""A meter that the balances have shown to be off. The ensemble starts from that, and does not blame something else."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np

from twin.assimilation.factors import Factor
from twin.balances.reconciling import Balance
from twin.influent.loads import carriers
from twin.plant.plant import Plant

_PREFIX = "meter "
_SPREAD, _MEMORY = 0.08, 60.0  # of what a balance leaves open
_LOADS = {"cod": "organic", "tss": "organic", "tn": "nitrogen", "tkn": "nitrogen", "tp": "phosphorus"}


def faulty_meters(gaps: Iterable[Balance], followed: Collection[str]) -> dict[str, float]:
    """By signal, what it reads over the truth. One that the `followed` factors have stays while it is a suspect."""
    found: dict[str, float] = {}
    for gap in gaps:
        kept = (x for x in gap.suspects if _PREFIX + x.signal in followed)
        if suspect := next(kept, gap.culprit):
            found.setdefault(suspect.signal, suspect.factor)
    return found


def is_meter(factor: str) -> bool:
    return factor.startswith(_PREFIX)


def with_meters(plant: Plant, factors: list[Factor], faulty: Mapping[str, float]) -> list[Factor]:
    """The factors, with one for each faulty meter.

    Each faulty meter's factor takes the place of the one that stood for its error.
    """
    for name, reads in faulty.items():
        signal = plant.signals[name]
        own = Factor(_PREFIX + name, "input", {name: 1.0}, _SPREAD, _MEMORY, -float(np.log(reads)))
        if not plant.is_input(name):
            own = replace(own, kind="reading", centre=-own.centre)
        elif signal.place == "influent" and signal.quantity in _LOADS:
            own = replace(own, targets=dict.fromkeys(carriers(plant.model)[_LOADS[signal.quantity]], 1.0))
        elif signal.role != "setting":
            continue
        others = [x for x in factors if not (x.kind == own.kind and name in x.targets)]
        factors = [*others, own] if own.targets and (own.kind == "input" or others != factors) else factors
    return factors
