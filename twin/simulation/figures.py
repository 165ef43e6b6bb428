"""Signals that are not weighted sums of concentrations: the units' own, sludge, energy and effluent quality."""

import numpy as np

from twin.arrays import Array, Number
from twin.plant.costs import cost_of
from twin.plant.emissions import emissions
from twin.plant.plant import Plant
from twin.plant.schema import Pump
from twin.units.unit import Read

_QUALITY_WEIGHTS = {"tss": 2, "cod": 1, "tkn": 30, "no3": 10, "bod": 2}  # as in the benchmark BSM1 (2008)
_CARBONIC_ACID = (0, 10, 20, 30, 40), (6.579, 6.464, 6.382, 6.327, 6.298)  # its pK by °C
_CARBON_DIOXIDE, _LEAST_ALKALINITY = 0.5, 0.02  # mol/m³


def signal_from(plant: Plant, name: str, read: Read, days: Array | None = None) -> Number:
    """Any signal, given a way to read the kernel's own readouts, and their times."""
    place, quantity = plant.signals[name].place, plant.signals[name].quantity
    units, pumps = plant.sheet.units, plant.sheet.pumps.items()
    if quantity == "ph":
        return _ph(read(place, "alkalinity"), read(place, "temperature"))
    if plant.signals[name].money:
        return cost_of(plant, name, lambda other: signal_from(plant, other, read), days)
    if place in plant.file.blowers:
        air = sum(signal_from(plant, f"{tank}.airflow", read) for tank in plant.file.blowers[place].serves)
        return air / read(place, "most") if quantity == "loading" else air
    if place != "plant":
        output = units[place].outputs(place).get(quantity) if place in units else None
        return output(read) if output else read(place, quantity)
    match quantity:
        case "sludge_age":
            return 1 / np.maximum(read("plant", "wasting_rate"), 1e-4)
        case "sludge_mass":
            return read("plant", "solids_held") / 1000
        case "sludge_production":
            shares = {name: x["waste"] for name, x in plant.sheet.overflows.items() if "waste" in x}
            shares |= {name: 1.0 for name, pump in pumps if pump.to == "waste"}
            return sum(share * _load(plant, f"{name}.tss", read) for name, share in shares.items())
        case "pumping_energy":
            return sum(read(p, "flow") * _pump_energy(plant, p, pump) for p, pump in pumps)
        case "ghg":
            sources = emissions(plant, lambda other: signal_from(plant, other, read), lambda x: _load(plant, x, read))
            return sum(x.value for x in sources.values())
        case "quality_index":
            return read("effluent", "flow") * sum(w * read("effluent", q) for q, w in _QUALITY_WEIGHTS.items()) / 1000
    return sum(output(read) for label, unit in units.items() if (output := unit.outputs(label).get(quantity)))


def _load(plant: Plant, name: str, read: Read) -> Number:
    signal = plant.signals[name]
    return read(signal.place, "flow") * read(signal.place, signal.quantity) / 1000


def _ph(alkalinity: Number, temperature: Number) -> Number:
    """Of the carbonate buffer, which holds from about 5.5 to 8.3."""
    acidity = np.interp(temperature, *_CARBONIC_ACID)
    return np.minimum(acidity + np.log10(np.maximum(alkalinity, _LEAST_ALKALINITY) / _CARBON_DIOXIDE), 8.3)


def _pump_energy(plant: Plant, name: str, pump: Pump) -> float:
    """In kWh/m³: as given, or else as in the benchmark BSM1."""
    if pump.energy is not None:
        return pump.energy
    if pump.to == "waste" or name in plant.sheet.wasting:
        return 0.05
    return 0.004 if pump.source in plant.sheet.cells else 0.008
