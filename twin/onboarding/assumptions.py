"""Which of the values that nobody has measured matters most: each is changed in turn, at steady state."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress

from twin.assimilation.update import floor_of
from twin.errors import SimulationError
from twin.onboarding.findings import Finding
from twin.plant.plant import Plant
from twin.simulation.simulator import Simulator
from twin.simulation.steady import settled

_LESS = 0.75
_JUDGED = "plant.sludge_mass", "plant.aeration_energy", "effluent.nh4"
_NOTABLE = 0.05
# What stands in where the influent's quantity is not known, and what would settle it.
_UNSTATED = {
    "temperature": (("temperature",), "Measure the influent's temperature"),
    "tn": (("tn", "tkn", "nh4"), "Measure the influent's total nitrogen"),
    "alkalinity": (("alkalinity",), "Measure the influent's alkalinity"),
    "share_minerals": (("vss",), "Measure the influent's VSS"),
}


def what_to_measure(plant: Plant, at: Mapping[str, float], measured: Collection[str]) -> Iterator[Finding]:
    judged = [name for name in dict.fromkeys([*plant.limits, *_JUDGED]) if name in at and plant.is_modelled(name)]
    effects = []
    for name, (value, remedy) in _assumed(plant, at, measured).items():
        with suppress(SimulationError):
            found = settled(Simulator(plant.with_values({name: _LESS * value})), judged).signals
            changes = {x: (found[x].item() - at[x]) / (at[x] + floor_of(plant.signals[x])) for x in judged}
            signal = max(changes, key=lambda x: abs(changes[x]))
            effects.append((abs(changes[signal]), name, signal, found[signal].item(), remedy))
    if effects and max(effects)[0] > _NOTABLE:
        _, name, signal, value, remedy = max(effects)
        before, after = (f"{float(f'{x:.3g}'):,g} {plant.signals[signal].unit}" for x in (at[signal], value))
        change = f"a quarter less takes the {plant.signals[signal].label} from {before} to {after}"
        yield Finding("note", f"Of the assumed values, {name} matters most: {change}. {remedy}.")


def _assumed(plant: Plant, at: Mapping[str, float], measured: Collection[str]) -> dict[str, tuple[float, str]]:
    """Each with its value, and what would settle it."""
    found = {name: (plant.values[name], "Find out the true value") for name in plant.assumptions(measured)}
    if plant.benchmark:
        return found
    stated = plant.values.keys() - {"influent.temperature"}  # which has a default
    known = {*stated, *measured, *(f"influent.{quantity}" for quantity in plant.file.influent.typical)}
    for key, (quantities, remedy) in _UNSTATED.items():
        name = f"influent.{key}"
        if known.isdisjoint(f"influent.{quantity}" for quantity in (key, *quantities)):
            found[name] = float(plant.value(name) if name in plant.parameters else at.get(name, 0.0)), remedy
    for tank in plant.sheet.biology:
        if at[f"{tank}.airflow"] and known.isdisjoint([f"{tank}.alpha", f"{tank}.airflow", "plant.aeration_energy"]):
            found[f"{tank}.alpha"] = float(plant.value(f"{tank}.alpha")), "Meter the air flow or the blowers' power"
    return found
