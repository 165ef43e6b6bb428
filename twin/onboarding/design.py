"""Hold a plant file's sizes and steady state against what is usual."""

from collections.abc import Collection, Iterator

import numpy as np

from twin.errors import SimulationError
from twin.onboarding.assumptions import what_to_measure
from twin.onboarding.findings import Finding, within
from twin.onboarding.key_figures import key_figures
from twin.plant.catalogue import parts
from twin.plant.loads import loadings
from twin.plant.plant import Plant
from twin.plant.quantities import conversion, unit_of
from twin.simulation.simulator import Simulator
from twin.simulation.steady import settled

FLOW_UNITS = {"m3/h": 24, "L/s": 86.4, "MGD": 3785.4, "MLD": 1000}
_WASHING_OUT = 40  # g/m³
_DEEPEST, _DEEPEST_DIFFUSERS = 7.5, 9  # m
_CHANGED = {
    **dict.fromkeys(("po4", "nh4"), "It keeps the total, and leaves free what the organic matter does not hold"),
    **dict.fromkeys(("tn", "tkn", "tp", "norg"), "It must cover its parts, and what the organic matter holds"),
}
_DAILY_PEAK = 1.2  # of the mean flow, over some hours


def design_findings(plant: Plant, measured: Collection[str]) -> list[Finding]:
    found = [*_residence(plant), *_switches(plant)]
    if assumed := [f"{name} = {_amount(parts(name)[1], plant.values[name])}" for name in plant.assumptions(measured)]:
        found.append(Finding("note", f"Assumed: {', '.join(assumed)}. Correct each, and take it out of `assumed`."))
    try:
        return [*found, *_steady_state(plant, measured)]
    except SimulationError as error:
        raise SimulationError(" ".join([str(error), *(x.text for x in found if x.level == "warning")])) from None


def _residence(plant: Plant) -> Iterator[Finding]:
    hours = 24 * sum(plant.values[f"{tank}.volume"] for tank in plant.sheet.biology) / plant.values["influent.flow"]
    remedy, flow = "Check that the flow is in m³/d, not m³/h or L/d, and the volumes.", plant.values["influent.flow"]
    volumes = (
        f'Are the volumes in {x}? Then write them like "{{:g}} {x}".'
        for x in ("gal", "ft3", "MG", "L")
        if 4 < hours * conversion("volume", x)[0] < 60
    )
    flows = (
        f'Is the flow in {x}? Then write "{flow:g} {x}".' for x, size in FLOW_UNITS.items() if 4 < hours / size < 60
    )
    if tank := next(iter(plant.sheet.cells), None):
        likely = [x.format(plant.values[f"{tank}.volume"]).replace("in gal?", "in gallons?") for x in volumes][:1]
        remedy = " ".join([*likely, *list(flows)[: flow < 200 or not likely]]) or remedy
    yield within("The water's time in the tanks", hours, "h", 3, 72, remedy)
    for name, unit in plant.sheet.units.items():
        if unit.stores and not unit.reacts and name not in plant.sheet.sludge_line:
            stored = 24 * plant.values[f"{name}.volume"] / flow
            yield within(f"The inflow that {name} holds", stored, "h", 0.1, 72, "Check that its volume is in m³.")
        depth, area = (plant.values.get(f"{name}.{key}", 0) for key in ("depth", "area"))
        if depth > _DEEPEST:
            yield Finding(
                "warning", f'{name} is {depth:g} m deep, which is unusual. If that is feet, write "{depth:g} ft".'
            )
        if (submergence := plant.values.get(f"{name}.submergence", 0)) > _DEEPEST_DIFFUSERS:
            text = f"The diffusers of {name} lie {submergence:g} m deep, which is unusual."
            yield Finding("warning", f'{text} If that is feet, write "{submergence:g} ft".')
        if area and hours < 72 and flow / 24 / area < 0.1 < 0.25 < flow / 24 / area / conversion("area", "ft2")[0]:
            yield Finding(
                "warning", f'{name} is very large for the flow. If that is square feet, write "{area:g} ft2".'
            )


def _switches(plant: Plant) -> Iterator[Finding]:
    """Air takes ammonium down, and nitrate and oxygen up."""
    for name, unit in plant.sheet.units.items():
        if unit.switch and (quantity := plant.signals[unit.switch.measure].quantity) in ("nh4", "no3", "oxygen"):
            rising = plant.values[f"{name}.on_at"] > plant.values[f"{name}.off_at"]
            if rising != (quantity == "nh4"):
                text = f"The air of {name} starts when {unit.switch.measure} is {'high' if rising else 'low'}"
                yield Finding("warning", f"{text}, which the air only makes more so. Swap on_at and off_at.")


def _typical(plant: Plant, at: dict[str, float]) -> Iterator[Finding]:
    given = {q: x for q, x in plant.file.influent.typical.items() if f"influent.{q}" in at}
    yield Finding("note", f"The typical influent is {', '.join(f'{q} {_amount(q, x)}' for q, x in given.items())}.")
    for quantity, value in given.items():
        if abs((used := at[f"influent.{quantity}"]) - value) > 0.03 * value:
            reason = _CHANGED.get(
                quantity, "No split of the COD gives all of the typical organic measures and solids at once"
            )
            yield Finding("note", f"The model takes {quantity} as {used:.3g}, where {value:g} is given. {reason}.")


def _steady_state(plant: Plant, measured: Collection[str]) -> Iterator[Finding]:
    simulator = Simulator(plant)
    at = {name: x.item() for name, x in settled(simulator, simulator.all_signals).signals.items()}
    tanks = plant.sheet.biology
    yield from _typical(plant, at)
    if tanks:
        yield within("The sludge age", at["plant.sludge_age"], "d", 3, 40, "Check the waste flow and the volumes.")
        yield within(f"The sludge in {tanks[-1]}", at[f"{tanks[-1]}.tss"], "g/m³", 1000, 8000, "Check the waste flow.")
        yield from key_figures(plant, at, measured)
        yield from what_to_measure(plant, at, measured)
    reviewed = ((name, x) for name, unit in plant.sheet.units.items() for x in unit.review(name, plant.values | at))
    for name, x in *loadings(plant, at), *reviewed:
        yield within(f"The {x.what} of {name}", x.value, x.unit, x.low, x.high, x.remedy)
    yield from _capacities(plant, at)
    if at["effluent.tss"] > _WASHING_OUT:
        text = f"The model loses sludge with the effluent: {at['effluent.tss']:,.0f} g/m³."
        yield Finding("warning", f"{text} Check the clarifier's area, the return flow and the wasting.")
    yield from _limits(plant, at)


def _limits(plant: Plant, at: dict[str, float]) -> Iterator[Finding]:
    for name in plant.limits:
        if not (rule := plant.plain_limit(name)) or name not in at:
            continue
        most, least = rule.level("max"), rule.level("min")
        text = f"Before any calibration, {name} settles at {at[name]:.3g}"
        remedy = "If the plant does better, check its aeration, wasting and alkalinity."
        if most and at[name] > most:
            yield Finding("warning", f"{text}, above its limit of {most:g}. {remedy}")
        if least and at[name] < least:
            yield Finding("warning", f"{text}, below its limit of {least:g}. {remedy}")


def _capacities(plant: Plant, at: dict[str, float]) -> Iterator[Finding]:
    for name, unit in plant.sheet.units.items():
        pumped = sum(at[f"{pump}.flow"] for pump, x in plant.sheet.pumps.items() if x.source == name)
        if (most := unit.capacity(pumped)) < np.inf:
            text = f"{name} takes at most {most:,.0f} m³/d, and passes any more on untreated."
            tight = at[f"{name}.flow"] + pumped > most / _DAILY_PEAK
            remedy = " The usual day's peak is above that. Check its volume, low and minutes."
            yield Finding("warning" if tight else "note", text + remedy * tight)
    for name, weir in plant.sheet.bypasses.items():
        if at[f"{name}.flow"] > 0 or at[f"{weir.source}.flow"] >= weir.above:
            text = (
                f"{name} runs at the usual flow of {at[f'{weir.source}.flow']:,.0f} m³/d, so no tank behind it empties."
            )
            yield Finding("warning", f"{text} Check that `above` is in m³/d.")


def _amount(quantity: str, value: float) -> str:
    return f"{value:g} {unit_of(quantity)}".strip()
