"""From what the tanks as drawn would hold to what the plant's instruments read."""

from collections.abc import Iterable, Mapping

import numpy as np

from twin.arrays import Array
from twin.plant.costs import priced_signals
from twin.plant.plant import Plant
from twin.plant.totals import reconciled, summands

PLUG_FLOW = "plug flow"  # its factor's logarithm is 0 for the tanks as drawn, and about 0.5 for a lane drawn as one
_LEAST_PLUG_FLOW = -0.2  # short-circuiting
_SATURATED = 2.0  # g/m³ of ammonium, above which nitrifiers work at their full rate however a tank is mixed
_FAILING = 10.0  # g/m³, at which the gain has mostly gone, as a lane without nitrifiers has none
_LESS_AMMONIUM = {"nh4": -1, "tkn": -1, "no3": 1}


def may_be_a_lane(plant: Plant) -> bool:
    """A loop that holds the ammonium or nitrate there would give the gain back."""
    held = (plant.signals[x.measure] for x in plant.file.controllers.values())
    return bool(plant.sheet.treated) and not any(
        x.quantity in _LESS_AMMONIUM and x.place in plant.sheet.treated for x in held
    )


def needed_for(plant: Plant, signals: Iterable[str]) -> list[str]:
    """The signals, and the others that must be simulated to read them."""
    signals = list(signals)
    signals += priced_signals(plant) if any(plant.signals[name].money for name in signals) else []
    found = [plant.signals[x] for name in signals for x in (name, *summands(plant, name))]
    ammonium = [f"{x.place}.nh4" for x in found if x.quantity in _LESS_AMMONIUM and x.place in plant.sheet.treated]
    return list(dict.fromkeys([*(x.name for x in found), *(name for name in ammonium if name in plant.signals)]))


def as_read(plant: Plant, simulated: Mapping[str, Array], factors: Mapping[str, Array]) -> dict[str, Array]:
    """`factors` has the degree of plug flow, and each instrument's factor under its signal."""
    true = _after_a_lane(plant, simulated, factors[PLUG_FLOW]) if PLUG_FLOW in factors else simulated
    return reconciled(plant, {name: x * factors.get(name, 1.0) for name, x in true.items()}, true, factors)


def _after_a_lane(plant: Plant, simulated: Mapping[str, Array], plug_flow: Array) -> dict[str, Array]:
    """A lane ends with less ammonium than it holds, and that remainder answers each change more steeply.

    Tanks in series do the same while the rate follows the concentration, and no longer once it saturates.
    """
    found, power = dict(simulated), np.maximum(np.log(plug_flow), _LEAST_PLUG_FLOW)
    for place in plant.sheet.treated:
        if f"{place}.nh4" in simulated:
            held = np.maximum(simulated[f"{place}.nh4"], 1e-9)
            removed = held * (1 - (held / (held + _SATURATED)) ** (power * np.exp(-((held / _FAILING) ** 2))))
            for quantity, sign in _LESS_AMMONIUM.items():
                if (name := f"{place}.{quantity}") in found:
                    found[name] = np.maximum(found[name] + sign * removed, 0.0)
    return found
