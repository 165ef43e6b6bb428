"""Turn a plant's values, a batch's parameters and measured inputs into the numbers in the kernel's slots.

Every value broadcasts against (members, times). NaN in an input means that the plant file rules at that time.
"""

from functools import cached_property

import numpy as np

from twin.arrays import Array, Number, Values
from twin.models.expression import evaluate
from twin.plant import wastewater
from twin.plant.catalogue import parts, warming
from twin.plant.hauled import hauled_water
from twin.plant.plant import Plant
from twin.simulation.layout import LOOP_SETTINGS, Layout, wasting_loops
from twin.units.unit import LEAST_IN_SERVICE

_IDLING = 1e-6  # of its flows still pass a line out of service, so that it has a steady state
_ENDLESS = 1e15  # m³/d of air


def slot_values(layout: Layout, settings: "Settings") -> dict[int, Number]:
    plant, overrides, named = settings.plant, settings.overrides, settings.named
    values = {slot: named.get(name, 0.0) for name, slot in layout.filled.items()}
    shared = settings.model_values
    with np.errstate(all="ignore"):
        for cell, first in layout.coefficients.items():
            parameters = plant.model_values(overrides, cell) if cell else shared
            values |= {first + i: evaluate(e, parameters) for i, e in enumerate(layout.reaction.coefficients)}
        for component, formula in plant.model.measures["tss"].items():
            values[layout.solids + plant.model.components.index(component)] = evaluate(formula, shared)
        for weight, slot in layout.weights.items():
            factor = named[weight.factor] if isinstance(weight.factor, str) else weight.factor
            values[slot] = evaluate(weight.formula, shared) * factor
    return values


class Settings:
    """The values of a plant's settings and parameters for one run.

    `factors` multiply parameters, settings and influent components, whether those are given or measured.
    """

    def __init__(
        self,
        plant: Plant,
        parameters: Values | None = None,
        inputs: Values | None = None,
        factors: Values | None = None,
    ) -> None:
        self.plant, self.inputs, self.factors = plant, inputs or {}, factors or {}
        self.benchmark, self.altitude, self.model = plant.benchmark, plant.file.altitude, plant.model
        self.plant_wide = [parts(name)[1] for name in plant.file.parameters]
        given: dict[str, Number] = {
            name: np.asarray(x, float)[:, None] if np.ndim(x) else float(x) for name, x in (parameters or {}).items()
        }
        for name in self.inputs.keys() & plant.sizes:
            given[name] = np.where(np.isnan(self.inputs[name]), plant.value(name, given), self.inputs[name])
        scaled = {name: plant.value(name, given) * x for name, x in self.factors.items() if name in plant.parameters}
        self.overrides: dict[str, Number] = given | scaled

    @cached_property
    def named(self) -> dict[str, Number]:
        plant = self.plant
        named = {"one": 1.0} | {name: self.setting(name) for name in plant.settings}
        for name in plant.own_temperatures:
            following = named["influent.temperature"] + self.inputs.get(warming(name), 0.0)
            named[name] = self.setting(name, plant.values.get(name, following))
        named |= self._water()
        named |= self._lines_in_service(named)
        for name, unit in plant.sheet.units.items():
            named |= unit.values(name, np.maximum(named[f"{name}.in_service"], LEAST_IN_SERVICE), self)
        for source, shares in plant.sheet.overflows.items():
            if len(shares) > 1:
                named |= self._split(source, list(shares), named)
        for name in plant.sheet.pumps:
            named |= self._pump(name, named)
        for name in plant.file.controllers:
            named |= self._controller(name)
        for name in plant.file.blowers:
            named[f"{name}.most"] = self.fixed(f"{name}.airflow") if self.in_file(f"{name}.airflow") else _ENDLESS
            named[f"{name}.least"] = np.minimum(self.fixed(f"{name}.least"), named[f"{name}.most"])
        named |= {f"{name}.manual": self.measured(name) for name in plant.switched}
        return named | self._wasting(named)

    @cached_property
    def model_values(self) -> dict[str, Number]:
        return self.plant.model_values(self.overrides)

    def in_file(self, name: str) -> bool:
        return name in self.plant.values

    def fixed(self, name: str) -> Number:
        known = name in self.plant.values or name in self.plant.parameters
        return self.plant.value(name, self.overrides) if known else 0.0

    def measured(self, name: str) -> Number:
        return _compact(~np.isnan(self.inputs[name])) if name in self.inputs else 0.0

    def setting(self, name: str, otherwise: Number = None) -> Number:
        otherwise = self.fixed(name) if otherwise is None else otherwise
        value = self.inputs.get(name, otherwise)
        if name in self.inputs and (missing := np.isnan(value)).any():
            value = np.where(missing, otherwise, value)
        return value * self.factors[name] if name in self.factors else value

    def _water(self) -> dict[str, Number]:
        plant, model = self.plant, self.plant.model
        parameters, influent = self.model_values, plant.influent_values(self.overrides)
        named = {key: influent[key] for key in ("f_BOD", "f_TSS")}
        for source, typical in plant.typical.items():
            usual = typical.components(model, influent if source == "influent" else typical.parameters, parameters)
            if source in plant.sheet.hauled:
                water = hauled_water(plant, source, self.setting(f"{source}.vs"), self.fixed(f"{source}.degradable"))
                usual = wastewater.components(model, water, parameters)
            named |= {f"{source}.{c}": self.setting(f"{source}.{c}", usual.get(c, 0.0)) for c in model.components}
        for name, dose in plant.file.doses.items():
            per_gram = model.chemicals[dose.chemical]
            named |= {f"{name}.{c}": 1000 * evaluate(formula, parameters) for c, formula in per_gram.items()}
        return named

    def _lines_in_service(self, named: Values) -> dict[str, Number]:
        """A unit whose only way out is a settler out of service stops too, unless the plant has no other line."""
        sheet = self.plant.sheet
        drained: dict[str, Number] = {"effluent": 1.0, "waste": 1.0}
        for name in [*reversed(sheet.units), "influent"]:
            closed = name in sheet.units and sheet.units[name].closes_line and named[f"{name}.in_service"] == 0
            drained[name] = np.minimum(sum(drained[target] for target in sheet.overflows[name]), 1.0) * (1 - closed)
        running = {name: np.maximum(drained[name], 1 - drained["influent"]) for name in sheet.units}
        return {f"{name}.in_service": named[f"{name}.in_service"] * running[name] for name in sheet.units}

    def _split(self, source: str, targets: list[str], named: Values) -> dict[str, Number]:
        """Shares that are not measured take the rest, and a unit that is out of service gets nothing."""
        names = [f"{source}.to_{target}" for target in targets]
        measured = [self.measured(name) for name in names]
        rest = np.maximum(1 - sum(m * named[name] for m, name in zip(measured, names)), 0.0)
        free = sum((1 - m) * named[name] for m, name in zip(measured, names)) + 1e-12
        weights = [
            (named[name] * (m + (1 - m) * rest / free) + 1e-9)
            * ((named.get(f"{target}.in_service", 1.0) > 0) + _IDLING)
            for m, name, target in zip(measured, names, targets)
        ]
        return {name: weight / sum(weights) for name, weight in zip(names, weights)}

    def _pump(self, name: str, named: Values) -> dict[str, Number]:
        flow, ratio = self.measured(f"{name}.flow"), self.measured(f"{name}.ratio")
        source = self.plant.sheet.pumps[name].source
        running = 1.0 if source in self.plant.sheet.cells else np.maximum(named[f"{source}.in_service"] > 0, _IDLING)
        return {
            f"{name}.flow": running * named[f"{name}.flow"] * np.maximum(flow, 1 - ratio),
            f"{name}.ratio": running * named[f"{name}.ratio"] * (1 - flow),
        }

    def _controller(self, name: str) -> dict[str, Number]:
        loop = self.plant.file.controllers[name]
        tuning = loop.gain, loop.integral_time, loop.tracking_time or loop.integral_time, loop.sensor_time, *loop.range
        named: dict[str, Number] = {f"{name}.{key}": value for key, value in zip(LOOP_SETTINGS[1:], tuning)}
        for setting, ratio in loop.targets.items():
            named[f"{setting}.ratio"] = ratio * self.factors.get(setting, 1.0)
            named[f"{setting}.manual"] = self._overridden(setting)
        return named

    def _overridden(self, setting: str) -> Number:
        return np.minimum(1.0, sum(map(self.measured, self.plant.signals[setting].rivals or [setting])))

    def _wasting(self, named: Values) -> dict[str, Number]:
        """Wasting rules are PI loops too, tuned from the tanks' volume."""
        volume = sum(named[f"{tank}.volume"] * len(self.plant.sheet.cells[tank]) for tank in self.plant.sheet.biology)
        found: dict[str, Number] = {}
        for pump, key in wasting_loops(self.plant).items():
            wanted = np.maximum(named[f"{pump}.{key}"], 0.1)
            if key == "sludge_age" and self.plant.sheet.units[self.plant.sheet.pumps[pump].source].cycle_minutes:
                tuning = 1 / wanted, 0.3 * volume, 0.5, 0.5, 0.5  # its pump may run for minutes in a cycle
            elif key == "sludge_age":
                # The share of the sludge that leaves follows the pump at once, so the loop is nearly all integral.
                tuning = 1 / wanted, 0.05 * volume, 0.005, 0.005, 0.002
            else:
                tuning = wanted * volume, -0.25 / wanted, 8.0, 0.5, 0.02
            found |= {f"{pump}.{name}": value for name, value in zip(LOOP_SETTINGS, tuning)}
            found |= {f"{pump}.low": 0.0, f"{pump}.high": 0.5 * self.fixed("influent.flow")}
            found |= {f"{pump}.flow.ratio": 1.0, f"{pump}.flow.manual": self._overridden(f"{pump}.flow")}
        return found


def _compact(mask: Array) -> Number:
    return float(mask.flat[0]) if mask.all() or not mask.any() else mask.astype(float)
