"""Greenhouse gases by the IPCC's factors (2019 Refinement, volume 5, chapter 6), with the warming of its AR6.

A factor on the influent does not answer to how the plant is run, so these must never rank settings.
"""

from collections.abc import Callable
from typing import NamedTuple

from twin.arrays import Number
from twin.plant.costs import power_bought
from twin.plant.plant import Plant

N2O, CH4 = 273 * 44 / 28, 27.0  # kg CO₂e for a kg of nitrogen that leaves as N₂O, and for a kg of methane
# Each factor, with the low and high end of its range.
_PLANT_N2O, _EFFLUENT_N2O = (0.016, 0.00016, 0.045), (0.005, 0.0005, 0.075)  # of the nitrogen
_PLANT_CH4, _EFFLUENT_CH4 = (0.018, 0.0018, 0.054), (0.068, 0.021, 0.114)  # of the BOD
_LEAK = 0.05, 0.0, 0.1  # of a digester's methane (2006 Guidelines, volume 5, chapter 4)
_METHANE_DENSITY, _SOLIDS_PER_METHANE = 0.716, 2.0  # kg for a Nm³
_BOD_IN_DIGESTED = 1.0
_BOD_IN_SLUDGE = {False: 1.16, True: 0.8}  # kg in a kg of dry sludge, by whether there is primary settling


class Emission(NamedTuple):
    """One source's greenhouse gases with their range, in kg CO₂e/d."""

    value: Number
    low: Number
    high: Number


def emissions(plant: Plant, signal: Callable[[str], Number], load: Callable[[str], Number]) -> dict[str, Emission]:
    """The plant's greenhouse gases, by source.

    `load` gives the kg/d of a concentration. Power counts only where the grid's factor is given.
    """
    own, primaries = plant.file.emissions, any(x.primary_sludge for x in plant.sheet.units.values())
    # What a digester destroys has left the water as sludge too.
    digested = sum(_SOLIDS_PER_METHANE * signal(f"{name}.methane") for name in plant.sheet.digesters)
    in_sludge = _BOD_IN_DIGESTED if primaries and plant.sheet.digesters else _BOD_IN_SLUDGE[primaries]
    left = load("influent.bod") - in_sludge * (signal("plant.sludge_production") + digested)
    found = {
        "plant_n2o": _by(N2O * load("influent.tn"), _PLANT_N2O, own.n2o),
        "effluent_n2o": _by(N2O * load("effluent.tn"), _EFFLUENT_N2O),
        "plant_ch4": _by(CH4 * (left + abs(left)) / 2, _PLANT_CH4, own.ch4),
        "effluent_ch4": _by(CH4 * load("effluent.bod"), _EFFLUENT_CH4),
    }
    if (grid := plant.file.prices.grid_co2) is not None:
        bought = power_bought(plant, signal)
        found["power"] = _by((bought + abs(bought)) / 2, (grid, grid, grid))
    if plant.sheet.digesters:
        methane = sum(signal(f"{name}.methane") for name in plant.sheet.digesters)
        found["leak"] = _by(CH4 * _METHANE_DENSITY * methane, _LEAK, own.leak)
    return found


def _by(amount: Number, factors: tuple[float, float, float], measured: float | None = None) -> Emission:
    return Emission(*(amount * (factor if measured is None else measured) for factor in factors))
