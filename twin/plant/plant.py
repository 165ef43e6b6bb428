"""A plant: its file, model and flow sheet, and every name that they define."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

from twin.arrays import Number, Values
from twin.errors import InputError, suggestion
from twin.models.model import Model, Parameter
from twin.plant.catalogue import COST, Signal, parts
from twin.plant.display import METRIC, US, US_AIR, US_WASTING, Display
from twin.plant.flowsheet import FlowSheet
from twin.plant.instruments import Entry, Instrument, entries_of
from twin.plant.limits import Limit
from twin.plant.rules import Rule
from twin.plant.schema import PlantFile, SignalOptions
from twin.plant.typical import Typical, typical_water
from twin.plant.wastewater import DEGRADABLE, INFLUENT


@dataclass(frozen=True, eq=False)
class Plant:
    path: Path
    file: PlantFile
    model: Model
    sheet: FlowSheet
    signals: dict[str, Signal]
    values: dict[str, float]  # every size, setting, typical value and parameter that is given, by its full name

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.file.timezone)

    @cached_property
    def benchmark(self) -> bool:
        """Whether solids, BOD, energy and alkalinity are as the benchmarks BSM1 and BSM2 define them."""
        by_components = any(name in self.model.measures["cod"] for name in self.file.influent.typical)
        return self.file.definitions == "bsm" if self.file.definitions else by_components

    @cached_property
    def display(self) -> Display:
        if self.file.display != "us":
            return Display(METRIC)
        wasting = [*self.sheet.wasting, *(name for name, x in self.sheet.pumps.items() if x.to == "waste")]
        air = {name: US_AIR for name, x in self.signals.items() if x.quantity == "airflow"}
        air |= {f"{name}.least": US_AIR for name in self.file.blowers}
        return Display(US, air | {f"{name}.flow": US_WASTING for name in wasting})

    @cached_property
    def limits(self) -> dict[str, list[Rule]]:
        """By signal, the rules that must all hold."""
        lists = {name: x if isinstance(x, list) else [x] for name, x in self.file.limits.items()}
        return {
            name: [Rule(name, parts(name)[1], x if isinstance(x, Limit) else Limit(max=x)) for x in tables]
            for name, tables in lists.items()
        }

    @cached_property
    def rules(self) -> list[Rule]:
        return [rule for rules in self.limits.values() for rule in rules]

    def plain_limit(self, signal: str) -> Rule | None:
        """The one to show where one must do: on the concentration, always in force, and over the shortest time."""

        def rank(x: Rule) -> tuple[bool, bool, int, float]:
            special = bool(x.keys.given("months", "when", "allowed") or x.keys.either)
            return not x.keys.given("max", "min"), special, x.days, x.level("max") or 0.0

        return min(self.limits.get(signal, []), key=rank, default=None)

    @cached_property
    def entries(self) -> list[Entry]:
        """All under [signals]."""
        return [x for name, given in self.file.signals.items() for x in entries_of(name, given)]

    def entries_of(self, signal: str) -> list[Entry]:
        return self._entries.get(signal) or [Entry(signal)]

    def options(self, signal: str) -> SignalOptions:
        """Those that count for the signal as a whole, such as the wait for a day's result: the lab's, if it has any."""
        return max(self.entries_of(signal), key=lambda x: x.kind or 0).options

    def entry_of(self, instrument: Instrument) -> Entry:
        own = (x for x in self.entries_of(instrument.signal) if x.name == instrument.name and x.may_be(instrument.kind))
        return next(own, None) or Entry(instrument.signal, name=instrument.name)

    def instrument_names(self, signal: str) -> list[str]:
        return ["", *(x.name for x in self.entries_of(signal) if x.name)]

    def has(self, instrument: Instrument) -> bool:
        return instrument.signal in self.signals and instrument.name in self.instrument_names(instrument.signal)

    @cached_property
    def settings(self) -> list[str]:
        return [name for name, signal in self.signals.items() if signal.role == "setting"]

    @cached_property
    def figures(self) -> list[str]:
        """The signals of the plant as a whole, such as its sludge age and its cost."""
        return [name for name, signal in self.signals.items() if signal.place == "plant"]

    @cached_property
    def sizes(self) -> list[str]:
        """What takes building work to change: the units' sizes, the diffusers and the blowers."""
        found = [f"{name}.{key}" for name in self.file.blowers for key in ("airflow", "least", "efficiency")]
        for name, unit in self.sheet.units.items():
            aerated = unit.aerates and unit.given(*unit.drivers)
            found += [f"{name}.{key}" for key in (*unit.sizes, *(unit.known_parameters if aerated else ()))]
        return [x for x in found if x not in self.settings and (x in self.values or x in self.parameters)]

    @cached_property
    def file_settings(self) -> dict[str, float]:
        """Those that the plant file gives, and an operator may change any day."""
        return {
            x: self.values[x]
            for x in self.settings
            if x in self.values and self.is_chosen(x) and x not in self.controlled
        }

    def is_chosen(self, name: str) -> bool:
        """A setting other than a temperature, and what comes in."""
        signal = self.signals[name]
        arriving = signal.quantity == "temperature" or signal.place in self.sheet.sources
        return signal.role == "setting" and not arriving

    @cached_property
    def own_temperatures(self) -> list[str]:
        """The signals by which a tank can have another temperature than the influent."""
        return [f"{tank}.temperature" for tank in self.sheet.cells]

    @cached_property
    def cycle_days(self) -> float:
        """The longest cycle of any unit, or 0 for a plant that has a steady state."""
        return max(unit.cycle_minutes for unit in self.sheet.units.values()) / 1440

    @cached_property
    def switched(self) -> list[str]:
        """The settings that a timer or a probe switches wherever they are not recorded."""
        keys = ((name, [*x.timers, *(x.switch[:1] if x.switch else ())]) for name, x in self.sheet.units.items())
        return [f"{name}.{key}" for name, own in keys for key in own if f"{name}.{key}" in self.settings]

    def assumptions(self, measured: Collection[str]) -> list[str]:
        """The values that are marked as assumed, and that no measured signal overrides."""
        rivals = {x: {x, *(self.signals[x].rivals if x in self.signals else ())} for x in self.file.assumed}
        driving = set(filter(self.is_input, measured))
        return [name for name, own in rivals.items() if name in self.values and own.isdisjoint(driving)]

    def is_input(self, signal: str) -> bool:
        return self.signals[signal].role != "output" and not self.signals[signal].watched

    def is_held(self, name: str) -> bool:
        """Whether a reading stands until the next, as a setting's does. What flows into the plant changes gradually."""
        between = self.between(name)
        return between == "hold" if between else self.is_chosen(name) and self.is_input(name)

    def between(self, signal: str) -> str | None:
        return next((x.options.between for x in self.entries_of(signal) if x.options.between), None)

    def is_modelled(self, signal: str) -> bool:
        return self.signals[signal].modelled

    def check_signal(self, name: str) -> None:
        if name == COST and name not in self.signals:
            raise InputError(f"there is no {COST} without prices. Add them to the plant file under [prices].")
        if name not in self.signals:
            raise InputError(f'there is no signal "{name}". {suggestion(name, self.signals)}')

    @cached_property
    def controlled(self) -> dict[str, str]:
        """The controller of each setting that has one."""
        return {name: signal.controller for name, signal in self.signals.items() if signal.controller}

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Every parameter, under each name that it can have."""
        unused = "share_SS" if self.file.influent.fractionation == "mass-balance" else "share_soluble"
        found = self.model.parameters | {f"influent.{name}": p for name, p in INFLUENT.items() if name != unused}
        found |= {f"{stream}.degradable": DEGRADABLE for stream in self.sheet.hauled}
        for label, unit in self.sheet.units.items():
            own = unit.known_parameters
            found = own | found
            for place in {label, *self.sheet.cells.get(label, [])}:
                local = own | (self.model.parameters if label in self.sheet.cells else {})
                found |= {f"{place}.{name}": parameter for name, parameter in local.items()}
        return found

    def value(self, name: str, overrides: Values | None = None) -> Number:
        """A size, setting or parameter. A cell falls back on its tank, and a unit on the plant-wide value."""
        place, bare = parts(name)
        for candidate in name, f"{self.tank_of(place)}.{bare}", bare:
            if overrides and candidate in overrides:
                return overrides[candidate]
            if candidate in self.values:
                return self.values[candidate]
        if place == "influent":
            return self.typical["influent"].parameters[bare]
        return self.parameters[name].value

    def tank_of(self, place: str) -> str:
        """A cell's tank, and any other place itself."""
        return self._tanks.get(place, place)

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
            values = {key: x for name, x in self.values.items() for place, key in [parts(name)] if place == source}
            municipal = source == "influent"
            fixed = self.given_influent_parameters if municipal else {}
            return typical_water(self.model, values, fixed, municipal=municipal, benchmark=self.benchmark)

        return {source: water(source) for source in self.sheet.sources}

    def with_values(self, changes: Mapping[str, float]) -> "Plant":
        """The same plant with other values. A new kind of aeration or pumping replaces the old one."""
        values = dict(self.values)
        for name, value in changes.items():
            if rivals := name in self.signals and self.signals[name].rivals:
                values = {n: x for n, x in values.items() if n not in self.signals or self.signals[n].rivals != rivals}
            values[name] = value
        return replace(self, values=values)

    @cached_property
    def _entries(self) -> dict[str, list[Entry]]:
        return {name: entries_of(name, given) for name, given in self.file.signals.items()}

    @cached_property
    def _tanks(self) -> dict[str, str]:
        return {cell: tank for tank, cells in self.sheet.cells.items() for cell in cells}
