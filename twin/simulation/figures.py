"""Signals that are not weighted sums of concentrations: KLa, sludge figures, energy and effluent quality."""

from collections.abc import Callable

import numpy as np

from twin.arrays import Number
from twin.plant.plant import FIGURES, Plant
from twin.plant.schema import Pump

Read = Callable[[str], Number]

# As in the benchmark BSM1 (2008).
_QUALITY_WEIGHTS = {"tss": 2, "cod": 1, "tkn": 30, "no3": 10, "bod": 2}
_AERATION_KWH = 8 / 1800  # for each m³ and 1/d of KLa: 8 g/m³ at 1.8 kg O₂/kWh
_MIXING_KWH = 24 * 0.005  # for each m³ that the air does not mix
_MIXING_KLA = 20.0


def signal_from(plant: Plant, name: str, read: Read) -> Number:
    """Any signal, given a way to read the kernel's own readouts."""
    place, _, quantity = name.rpartition(".")
    if quantity == "kla":
        return sum(_kla(cell, read) for cell in plant.sheet.cells[place]) / len(plant.sheet.cells[place])
    if name not in FIGURES:
        return read(name)
    cells = [cell for names in plant.sheet.cells.values() for cell in names]
    pumps = plant.sheet.pumps.items()
    match quantity:
        case "sludge_age":
            return 1 / np.maximum(read("kernel.wasting_rate"), 1e-4)
        case "sludge_mass":
            return read("kernel.solids_held") / 1000
        case "sludge_production":
            return sum(read(f"{p}.flow") * read(f"{p}.tss") for p, pump in pumps if pump.to == "waste") / 1000
        case "aeration_energy":
            return _AERATION_KWH * sum(read(f"{cell}.volume") * _kla(cell, read) for cell in cells)
        case "mixing_energy":
            return _MIXING_KWH * sum(read(f"{cell}.volume") * (_kla(cell, read) < _MIXING_KLA) for cell in cells)
        case "pumping_energy":
            return sum(read(f"{p}.flow") * _pump_energy(plant, pump) for p, pump in pumps)
    return read("effluent.flow") * sum(w * read(f"effluent.{q}") for q, w in _QUALITY_WEIGHTS.items()) / 1000


def _kla(cell: str, read: Read) -> Number:
    """The benchmark KLa that gives this cell's oxygen transfer, however it is aerated."""
    deficit = np.maximum(read("kernel.saturation") - read(f"{cell}.oxygen"), 1e-3)
    return np.maximum(read(f"{cell}.transfer"), 0.0) / (read("kernel.transfer_warmth") * deficit)


def _pump_energy(plant: Plant, pump: Pump) -> float:
    if pump.energy is not None:
        return pump.energy
    return 0.05 if pump.to == "waste" else 0.004 if pump.source in plant.sheet.cells else 0.008
