"""What the keys of a plant file must say about each other."""

import math
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import combinations

from twin.errors import InputError, suggestion
from twin.plant import quantities
from twin.plant.catalogue import RAIN, parts
from twin.plant.plant import Plant
from twin.plant.rules import Rule
from twin.plant.schema import Prices
from twin.plant.wastewater import LAB_MEASURES, LEAST_SLOW_SHARE, SHARES
from twin.sections import located
from twin.units.film import MOST_FILL

_POSITIVE = (
    *("volume", "area", "depth", "sludge_age", "solids", "svi", "t_m"),
    *("alpha", "sote", "sae", "efficiency", "methane_share"),
)
_SHARES = (
    *("in_service", "aerated", "sote", "efficiency", "seeding", "degradable"),
    *("Y_dig", "p_dissolved", "methane_share", "power_share", "heat_share"),
)
_ADJUSTABLE = ("oxygen", "kla", "airflow", "flow", "ratio", "dose", "setpoint")


def check_plant(plant: Plant) -> None:
    for source in plant.sheet.sources:
        _check_typical(plant, source)
    for name, dose in plant.file.doses.items():
        if dose.chemical not in plant.model.chemicals:
            problem = f'{plant.model.name} has no chemical "{dose.chemical}".'
            raise InputError(f"doses.{name}.chemical: {problem} {suggestion(dose.chemical, plant.model.chemicals)}")
    _check_controllers(plant)
    _check_signals(plant)
    _check_prices(plant)
    for name in plant.file.assumed:
        if name not in plant.values and name not in plant.signals and name not in plant.parameters:
            raise InputError(f'assumed: there is no value "{name}". {suggestion(name, plant.values)}')
    for rule in plant.rules:
        with located(f'limits."{rule.signal}"'):
            _check_rule(plant, rule)
    with located("calibration.fit"):
        check_bounds(plant, plant.file.calibration.fit)
    check_flows(plant)


def changed(plant: Plant, changes: Mapping[str, float]) -> Plant:
    """The plant with values that a user has typed."""
    for name, value in changes.items():
        check_value(plant, name, value)
    plant = plant.with_values(changes)
    _check_typical(plant, "influent")
    check_flows(plant)
    return plant


def check_value(plant: Plant, name: str, value: float) -> None:
    typical = [f"{source}.{q}" for source in plant.sheet.sources for q in (*LAB_MEASURES, *plant.model.components)]
    known = [*plant.values, *plant.settings, *plant.parameters, *typical]
    if name not in known:
        raise InputError(f'there is no parameter or setting "{name}". {suggestion(name, known)}')
    if loop := plant.controlled.get(name):
        raise InputError(f'{name} is adjusted by the controller "{loop}". Change {loop}.setpoint instead.')
    key = parts(name)[1]
    if not math.isfinite(value) or value < 0 or (value == 0 and key in _POSITIVE):
        raise InputError(f"{name} should be {'above 0' if key in _POSITIVE else '0 or more'}, not {value:g}.")
    if key == "fill" and value > MOST_FILL:
        raise InputError(f"{name} is a share of at most {MOST_FILL}, beyond which carriers no longer move.")
    if value > 1 and (key in _SHARES or key.startswith(("to_", "share_"))):
        raise InputError(f"{name} is a share, so it should lie between 0 and 1, not at {value:g}.")


def check_bounds(plant: Plant, fit: Mapping[str, tuple[float, float]]) -> None:
    """Parameters can be fitted, and so can the sizes and settings in the plant file."""
    for name, (low, high) in fit.items():
        check_value(plant, name, low)
        check_value(plant, name, high)
        source = parts(name)[0] in plant.sheet.sources and name not in plant.settings
        if name not in plant.parameters and (source or name not in plant.values):
            raise InputError(f"{name} cannot be fitted. Choose a parameter, or a size or setting in the plant file.")
        if low >= high:
            raise InputError(f"{name} needs a low bound below its high one.")


def check_flows(plant: Plant) -> None:
    """At the typical flow, no pump may draw more than arrives."""
    values, influent = plant.values, plant.values["influent.flow"]
    pumped = {p: values.get(f"{p}.flow", 0) + values.get(f"{p}.ratio", 0) * influent for p in plant.sheet.pumps}
    overflow, weirs = {"influent": influent}, plant.sheet.bypasses
    most = {weir.source: values[f"{name}.above"] for name, weir in weirs.items()}
    for name, unit in plant.sheet.units.items():
        arriving = sum(
            min(overflow[source], most.get(source, math.inf)) * values.get(f"{source}.to_{name}", 1.0)
            for source, shares in plant.sheet.overflows.items()
            if name in shares
        )
        arriving += sum(max(overflow[x.source] - most[x.source], 0) for x in weirs.values() if x.to == name)
        arriving += sum(pumped[label] for label, pump in plant.sheet.pumps.items() if pump.to == name)
        arriving += sum(values[f"{label}.flow"] for label, stream in plant.file.streams.items() if stream.to == name)
        drawing = [label for label, pump in plant.sheet.pumps.items() if pump.source == name]
        overflow[name] = arriving - sum(pumped[label] for label in drawing)
        # What a rule or a thickener sends down the sludge line is not known yet.
        checked = values[f"{name}.in_service"] and (unit.reacts or not unit.stores)
        if overflow[name] < -1e-9 * arriving and checked and (arriving or name not in plant.sheet.sludge_line):
            raise InputError(
                f"pumps.{max(drawing, key=lambda label: pumped[label])}: {' and '.join(drawing)} would draw "
                f'{arriving - overflow[name]:,.0f} m³/d from "{name}", where only {arriving:,.0f} m³/d arrive. '
                "Lower the flow, or check where the pumps go."
            )
        overflow[name] = max(overflow[name], 0.0)


def _check_typical(plant: Plant, source: str) -> None:
    table = "influent.typical" if source == "influent" else f"streams.{source}.typical"
    given = plant.file.influent.typical if source == "influent" else plant.file.streams[source].typical
    known = ["flow", "temperature", *LAB_MEASURES, *plant.model.components, *["vs"] * (source != "influent")]
    for name in given:
        if name not in known:
            raise InputError(f'{table}.{name}: there is no quantity "{name}". {suggestion(name, known)}')
    if "flow" not in given or (source == "influent" and not plant.values["influent.flow"]):
        raise InputError(f"{table}.flow: is missing or zero. Give the usual flow in m³/d.")
    if source != "influent":
        return
    if plant.values["influent.temperature"] > 45:
        raise InputError(f"{table}.temperature: is above 45. Give it in °C, or with its unit, as in '59 °F'.")
    if not plant.typical[source].totals["cod"]:
        raise InputError(f"{table}: says nothing of the organic matter. Give cod, bod or tss.")
    if sum(plant.given_influent_parameters.get(share, 0.0) for share in SHARES) > 1 - LEAST_SLOW_SHARE:
        raise InputError("influent.parameters: the shares of COD add up to more than 0.95. Leave room for X_S.")


def _check_controllers(plant: Plant) -> None:
    adjustable = [
        name
        for name in plant.settings
        if name in plant.values and plant.signals[name].quantity in _ADJUSTABLE and name != "influent.flow"
    ]
    seen: set[str] = set()
    for label, loop in plant.file.controllers.items():
        with located(f"controllers.{label}.measure"):
            _check_measure(plant, loop.measure)
        for name in loop.targets:
            if name not in adjustable:
                problem = f'"{name}" is not a setting that the plant file gives a value to start from.'
                raise InputError(f"controllers.{label}.adjust: {problem} {suggestion(name, adjustable)}")
            if name in seen:
                raise InputError(f"controllers.{label}.adjust: another controller adjusts {name}. Keep one of them.")
            seen.add(name)
        if loop.gain == 0 or loop.range[0] < 0:
            raise InputError(f"controllers.{label}: needs a gain other than 0 and a range that starts at 0 or above.")
    cascade_order(plant)
    for name, unit in plant.sheet.units.items():
        if unit.switch:
            with located(f"units.{name}.cycle.measure"):
                _check_measure(plant, unit.switch.measure)


def _check_measure(plant: Plant, name: str) -> None:
    plant.check_signal(name)
    signal = plant.signals[name]
    own = plant.sheet.units[signal.place].readings if signal.place in plant.sheet.units else ()
    if not ((signal.modelled and signal.is_carried) or signal.quantity in ("flow", *own)):
        raise InputError(f"{name} cannot be controlled. Choose a flow or a modelled concentration.")


def cascade_order(plant: Plant) -> list[str]:
    """The controllers, each after the one that gives it its set point."""
    outer = {name: plant.controlled.get(f"{name}.setpoint") for name in plant.file.controllers}
    try:
        return list(TopologicalSorter({name: [o] if o else [] for name, o in outer.items()}).static_order())
    except CycleError as error:
        circle = error.args[1]
        raise InputError(f"controllers.{circle[0]}.adjust: {' → '.join(circle)} is a circle. Open it.") from None


def _check_signals(plant: Plant) -> None:
    taken: dict[object, str] = {}
    for name, options, _ in plant.entries:
        with located(f'signals."{name}"'):
            plant.check_signal(name)
        with located(f'signals."{name}".unit'):
            quantities.conversion(plant.signals[name].quantity, options.unit)
        if options.sample in ("total", "interval") and name != RAIN:
            raise InputError(f'signals."{name}".sample: "{options.sample}" is for {RAIN} alone. Remove it.')
        source = options.tag, options.topic, options.measurement, str(sorted(options.where.items()))
        if options.tag or options.topic:
            if source in taken:
                key, label = ("tag", options.tag) if options.tag else ("topic", options.topic)
                raise InputError(
                    f'signals."{name}".{key}: "{label}" already belongs to {taken[source]}. Choose another.'
                )
            taken[source] = name
        if options.empty and plant.signals[name].quantity not in ("flow", "dose"):
            raise InputError(f'signals."{name}".empty: is for a flow or a dose alone. Remove it.')
    for first, second in combinations(plant.entries, 2):
        if (first.signal, first.name) == (second.signal, second.name) and first.may_be(second.kind):
            raise InputError(
                f'signals."{first.signal}": two entries cannot be told apart. Give each a tag or a sample.'
            )
    for name in plant.file.calibration.weights:
        with located(f'calibration.weights."{name}"'):
            _check_output(plant, name)


def _check_prices(plant: Plant) -> None:
    prices = plant.file.prices
    for name in prices.doses.keys() - plant.file.doses.keys():
        known = [*plant.file.doses, *(key for key in Prices.model_fields if key != "doses")]
        raise InputError(f"prices.{name}: there is no such key or dose. {suggestion(name, known)}")
    for name in prices.discharge:
        with located(f'prices.discharge."{name}"'):
            _check_output(plant, name)
            if not (plant.is_modelled(name) and plant.signals[name].unit == "g/m³"):
                raise InputError(f"is no concentration that {plant.model.name} has. Remove it, or change the model.")


def _check_output(plant: Plant, name: str) -> None:
    plant.check_signal(name)
    if plant.is_input(name):
        raise InputError("is an input of the plant. Choose a concentration, such as effluent.nh4.")


def _check_rule(plant: Plant, rule: Rule) -> None:
    plant.check_signal(rule.signal)
    if rule.quantity != "flow":
        _check_output(plant, rule.signal)
    carried = [x.kind for x in rule.bounds if x.kind in ("load", "removal")]
    if carried and plant.signals[rule.signal].unit != "g/m³":
        raise InputError(f"has a {carried[0]}, but is no concentration. Give it a max or a min.")
    if rule.condition:
        plant.check_signal(rule.condition.signal)
        if plant.signals[rule.condition.signal].quantity == "temperature" and rule.condition.threshold > 40:
            raise InputError("has a `when` beyond any wastewater's temperature in °C. Add its unit, as in 54 °F.")
