"""The figures by which a process engineer judges a simulation, each beside its usual range."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from twin.onboarding.findings import Finding, within
from twin.plant.loads import BOD_A_PERSON, PEAK_HOUR, load_on_biology
from twin.plant.plant import Plant
from twin.simulation.simulator import Inputs, Simulator
from twin.simulation.steady import settled

_SPARE_ALKALINITY = 1.5  # mol/m³, as A 131 asks


def key_figures(plant: Plant, at: Mapping[str, float], measured: Collection[str]) -> Iterator[Finding]:
    """Hold the plant's key figures against their usual ranges. `at` is the steady state."""
    bod, solids = (float(load_on_biology(plant, at, quantity)) for quantity in ("bod", "tss"))
    if bod > 0:
        age, made = at["plant.sludge_age"], at["plant.sludge_mass"] / at["plant.sludge_age"]
        usual = a131_yield(solids / bod, age, at["influent.temperature"])
        remedy = "Check the influent's BOD, COD and solids. Metal salts and phosphorus removal add sludge too."
        found = within(
            "The sludge yield", made / bod, "times the BOD load", round(0.65 * usual, 2), round(1.7 * usual, 2), remedy
        )
        sums = f"With what the effluent takes, that is {made:,.0f} kg/d, where A 131 gives {usual * bod:,.0f} kg/d."
        yield replace(found, text=f"{found.text} {sums}")
        remedy = "Check the aeration, and the influent's BOD and nitrogen."
        yield within("The oxygen demand", at["plant.oxygen_demand"] / bod, "times the BOD load", 0.6, 3, remedy)
        people = at["influent.flow"] * at["influent.bod"] / 1000 / BOD_A_PERSON
        energy, remedy = 365 * at["plant.aeration_energy"] / people, "Check the oxygen, the air flow and the diffusers."
        yield within("The aeration's energy for each person", energy, "kWh a year", 5, 50, remedy)
    yield from _clarifiers(plant)
    yield from _blowers(plant, at)
    if not plant.benchmark and "alkalinity" in plant.model.measures:
        yield _alkalinity(plant, at, measured)


def a131_yield(solids_per_bod: float, age: float, temperature: float) -> float:
    """The kg of sludge for each kg of BOD, after ATV-DVWK-A 131 (2000)."""
    aged = age * 1.072 ** (temperature - 15)
    return float(0.75 + 0.6 * solids_per_bod - 0.102 * aged / (1 + 0.17 * aged))


def _clarifiers(plant: Plant) -> Iterator[Finding]:
    names = [name for name, x in plant.signals.items() if x.quantity == "loading" and x.place not in plant.sheet.raw]
    if names:
        simulator = Simulator(plant)
        peak = Inputs(np.zeros(1), {"influent.flow": np.full(1, PEAK_HOUR * plant.values["influent.flow"])})
        for name, values in simulator.run(settled(simulator).state, peak, names).signals.items():
            what = f"At {PEAK_HOUR} times the mean flow, the {plant.signals[name].label}"
            yield within(what, values.item(), "", 0, 1, "Check its area and SVI, the return flow and the MLSS.")


def _blowers(plant: Plant, at: Mapping[str, float]) -> Iterator[Finding]:
    for name, blower in plant.file.blowers.items():
        air = at[f"{name}.airflow"]
        if blower.airflow and air > 0.99 * blower.airflow:
            text = f"{name} is at its most, {air:,.0f} m³/d of air, at the mean load, so the oxygen falls."
            yield Finding("warning", f'{text} Check its airflow, which may have a unit, as in "2000 scfm".')
        elif air < 1.01 * blower.least:
            yield Finding("note", f"{name} is at its least at the mean load, so a lower set point saves nothing.")


def _alkalinity(plant: Plant, at: Mapping[str, float], measured: Collection[str]) -> Finding:
    left, given = min(at[f"{tank}.alkalinity"] for tank in plant.sheet.biology), at["influent.alkalinity"]
    remedy = "Too little slows nitrification. Check its unit, or dose lime, soda or caustic."
    if left > _SPARE_ALKALINITY:
        remedy = 'Check the doses, and its unit: a lab\'s figure is written like "250 mg/L as CaCO3".'
    found = within("The alkalinity that is left", left, "mol/m³", _SPARE_ALKALINITY, 30, remedy)
    if plant.typical["influent"].has_alkalinity or "influent.alkalinity" in measured:
        return found
    needed = given - left + _SPARE_ALKALINITY
    text = f"The influent's is assumed, at {given:.2g} mol/m³. Measure it: below {needed:.2g} mol/m³ it would limit."
    return replace(found, text=f"{found.text} {text}")
