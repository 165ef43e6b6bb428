"""A plant: its file, model and flow sheet, and every name that they define."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

from twin.arrays import Number, Values
from twin.errors import InputError, suggestion
from twin.models.model import Model, Parameter
from twin.plant.flowsheet import FlowSheet
from twin.plant.parameters import INFLUENT, unit_parameters
from twin.plant.quantities import quantity_of
from twin.plant.schema import AERATION, PUMPING, Limit, PlantFile, Signal
from twin.plant.typical import Typical, typical_water
from twin.plant.wastewater import LAB_MEASURES

FIGURES = tuple(
    f"plant.{name}"
    for name in (
        *("sludge_age", "sludge_mass", "sludge_production"),
        *("aeration_energy", "pumping_energy", "mixing_energy", "quality_index"),
    )
)
_NO_OPTIONS = Signal()


@dataclass(frozen=True, eq=False)
class Plant:
    path: Path
    file: PlantFile
    model: Model
    sheet: FlowSheet
    values: dict[str, float]  # every size, setting, typical value and parameter that is given, by its full name

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.file.timezone)

    @cached_property
    def limits(self) -> dict[str, Limit]:
        return {name: x if isinstance(x, Limit) else Limit(max=x) for name, x in self.file.limits.items()}

    def options(self, signal: str) -> Signal:
        return self.file.signals.get(signal, _NO_OPTIONS)

    @cached_property
    def sources(self) -> list[str]:
        return ["influent", *self.file.streams]

    @cached_property
    def places(self) -> list[str]:
        """Where water can be sampled. At a unit, that is its overflow."""
        cells = [cell for names in self.sheet.cells.values() for cell in names]
        return list(dict.fromkeys([*self.sources, *self.sheet.units, *cells, *self.sheet.pumps, "effluent"]))

    @cached_property
    def settings(self) -> list[str]:
        """The signals by which the plant is run."""
        names = [f"{source}.flow" for source in self.sources] + ["influent.temperature"]
        names += [f"{tank}.{key}" for tank in self.sheet.cells for key in AERATION]
        names += [f"{name}.in_service" for name in self.sheet.units]
        names += [f"{name}.svi" for name, unit in self.sheet.units.items() if "r_h" in unit_parameters(unit)]
        names += [
            f"{name}.to_{to}" for name, shares in self.sheet.overflows.items() if len(shares) > 1 for to in shares
        ]
        for name, pump in self.sheet.pumps.items():
            names += [f"{name}.{key}" for key in PUMPING if key in ("flow", "ratio") or getattr(pump, key)]
        return names + [f"{name}.dose" for name in self.file.doses] + [f"{c}.setpoint" for c in self.file.controllers]

    @cached_property
    def signals(self) -> dict[str, None]:
        """Every signal that data may hold, in order."""
        quantities = ["flow", "temperature", *LAB_MEASURES, "svi", *self.model.measures, *self.model.components]
        return dict.fromkeys([*(f"{p}.{q}" for p in self.places for q in quantities), *self.settings, *FIGURES])

    def is_input(self, signal: str) -> bool:
        place, _, quantity = signal.rpartition(".")
        return place in self.sources or quantity in ("flow", "temperature", "svi") or signal in self.settings

    def is_modelled(self, signal: str) -> bool:
        quantity = quantity_of(signal)
        return signal in FIGURES or quantity in self.model.measures or quantity in self.model.components

    def check_signal(self, name: str) -> None:
        if name not in self.signals:
            raise InputError(f'there is no signal "{name}". {suggestion(name, self.signals)}')

    @cached_property
    def controlled(self) -> dict[str, str]:
        """The controller of each setting that has one."""
        loops = self.file.controllers.items()
        return {name: label for label, c in loops for name in ([c.adjust] if isinstance(c.adjust, str) else c.adjust)}

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Every parameter, under each name that it can have."""
        unused = "share_SS" if self.file.influent.fractionation == "mass-balance" else "share_soluble"
        found = self.model.parameters | {f"influent.{name}": p for name, p in INFLUENT.items() if name != unused}
        for label, unit in self.sheet.units.items():
            own = unit_parameters(unit)
            found = own | found
            for place in {label, *self.sheet.cells.get(label, [])}:
                local = own | (self.model.parameters if label in self.sheet.cells else {})
                found |= {f"{place}.{name}": parameter for name, parameter in local.items()}
        return found

    def value(self, name: str, overrides: Values | None = None) -> Number:
        """A size, setting or parameter. A cell falls back on its tank, and a unit on the plant-wide value."""
        place, _, bare = name.rpartition(".")
        for candidate in name, f"{self._tanks.get(place, place)}.{bare}", bare:
            if overrides and candidate in overrides:
                return overrides[candidate]
            if candidate in self.values:
                return self.values[candidate]
        if place == "influent":
            return self.typical["influent"].parameters[bare]
        return self.parameters[name].value

    def model_values(self, overrides: Values | None = None, cell: str | None = None) -> dict[str, Number]:
        if cell:
            return {name: self.value(f"{cell}.{name}", overrides) for name in self.model.parameters}
        given = {**self.values, **(overrides or {})}
        return {name: given.get(name, default) for name, default in self.model.defaults.items()}

    def influent_values(self, overrides: Values | None = None) -> dict[str, Number]:
        found = {name: self.value(f"influent.{name}", overrides) for name in INFLUENT}
        if self.file.influent.fractionation == "mass-balance":
            readily = found["share_soluble"] - found["share_SI"]
            found["share_SS"] = (readily + abs(readily)) / 2
        return found

    @cached_property
    def given_influent_parameters(self) -> dict[str, float]:
        given = {name: self.values[f"influent.{name}"] for name in INFLUENT if f"influent.{name}" in self.values}
        if self.file.influent.fractionation == "mass-balance":
            given = {name: INFLUENT[name].value for name in ("share_soluble", "share_SI", "share_XI")} | given
            given["share_SS"] = max(given["share_soluble"] - given["share_SI"], 0.0)
        return given

    @cached_property
    def typical(self) -> dict[str, Typical]:
        def water(source: str) -> Typical:
            values = {quantity_of(name): x for name, x in self.values.items() if name.startswith(f"{source}.")}
            municipal = source == "influent"
            fixed = self.given_influent_parameters if municipal else {}
            return typical_water(self.model, values, fixed, municipal=municipal)

        return {source: water(source) for source in self.sources}

    def with_values(self, changes: Mapping[str, float]) -> "Plant":
        """The same plant with other values. A new kind of aeration or pumping replaces the old one."""
        values = dict(self.values)
        for name, value in changes.items():
            place, _, key = name.rpartition(".")
            if place in self.sheet.cells or place in self.sheet.pumps:
                for rivals in AERATION, PUMPING:
                    if key in rivals:
                        values = {n: x for n, x in values.items() if n not in [f"{place}.{rival}" for rival in rivals]}
            values[name] = value
        return replace(self, values=values)

    @cached_property
    def _tanks(self) -> dict[str, str]:
        return {cell: tank for tank, cells in self.sheet.cells.items() for cell in cells}
