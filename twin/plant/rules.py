"""Each rule of the permit, in Twin's units and in words."""

import calendar
import json
import operator
import re
from dataclasses import dataclass
from functools import cached_property

from twin.arrays import Array
from twin.errors import InputError, suggestion
from twin.plant.catalogue import parts
from twin.plant.limits import KINDS, WHEN, Kind, Limit
from twin.plant.quantities import POUND, conversion, unit_of

_MASSES = {"kg": 1.0, "lb": POUND, "t": 1000.0}
_LOADS = {f"{mass}/{time}": (size, time != "d") for mass, size in _MASSES.items() for time in ("d", "yr", "a")}
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_DAYS = {"day": 1, "week": 7, "month": 30, "year": 365}


@dataclass(frozen=True)
class Bound:
    kind: Kind
    limit: float  # as written
    unit: str
    factor: float = 1.0  # from that unit to Twin's
    offset: float = 0.0
    yearly: bool = False  # a mass that adds up over a year

    def own(self, year: float = 365) -> float:
        """In Twin's unit. A load is in kg/d, over a year of so many days."""
        return self.limit * self.factor / (year if self.yearly else 1) + self.offset

    def written(self, value: float, year: float = 365) -> float:
        return (value - self.offset) * (year if self.yearly else 1) / self.factor

    @property
    def text(self) -> str:
        least = self.kind in ("min", "removal")
        return f"at {'least' if least else 'most'} {self.limit:,g} {self.unit}{' removal' * (self.kind == 'removal')}"


@dataclass(frozen=True)
class Condition:
    signal: str
    comparison: str
    threshold: float

    def holds(self, values: Array) -> Array:
        return _COMPARISONS[self.comparison](values.round(6), self.threshold)


@dataclass(frozen=True, eq=False)
class Rule:
    signal: str
    quantity: str
    keys: Limit

    @cached_property
    def bounds(self) -> list[Bound]:
        keys, found = self.keys, list[Bound]()
        unit = None if keys.load else keys.unit
        for kind in KINDS:
            if (limit := getattr(keys, kind)) and kind == "load":
                name = re.sub(
                    "/day", "/d", re.sub("/y(ear)?$", "/yr", (keys.unit or "kg/d").lower().replace("lbs", "lb"))
                )
                if name not in _LOADS:
                    raise InputError(f'"{keys.unit}" is no unit of a load. {suggestion(name, _LOADS)}')
                found.append(Bound(kind, limit, name, _LOADS[name][0], yearly=_LOADS[name][1]))
            elif limit and kind == "removal":
                found.append(Bound(kind, limit, "%"))
            elif limit:
                found.append(Bound(kind, limit, unit or unit_of(self.quantity), *conversion(self.quantity, unit)))
        return found

    @cached_property
    def condition(self) -> Condition | None:
        if not (match := WHEN.fullmatch(self.keys.when or "")):
            return None
        factor, offset = conversion(parts(match[1])[1], match[4])
        return Condition(match[1], match[2], round(float(match[3]) * factor + offset, 6))

    @property
    def days(self) -> int:
        """Of its window, roughly."""
        return self.keys.of_last or max(_DAYS[self.keys.period], self.keys.average_days)

    @property
    def rolls(self) -> bool:
        """Whether a window ends on every day."""
        return self.keys.period == "day"

    @property
    def judges_each(self) -> bool:
        """Each result, and not their mean."""
        return self.keys.allowed is not None or (self.keys.spot and self.days == 1)

    @property
    def is_floor(self) -> bool:
        """Whether a day's worst hour is its lowest."""
        return self.keys.given("max", "min") == ["min"]

    def level(self, kind: Kind) -> float | None:
        """In Twin's unit."""
        return next((bound.own() for bound in self.bounds if bound.kind == kind), None)

    @cached_property
    def scope(self) -> str:
        """All of the rule in words, but for its bounds."""
        keys, results = self.keys, "samples" if self.keys.spot else "daily results"
        window = (
            f"the last {self.days} {results}"
            if keys.of_last
            else f"{self.days} days"
            if self.rolls
            else f"the {keys.period}"
        )
        if keys.allowed is not None:
            failing = "as many as the look-up table allows" if keys.allowed == "table" else keys.allowed
            text = (
                f"in all but {failing} of {window}" if keys.of_last else f"in all {results} of {window} but {failing}"
            )
        elif self.days == 1 and not keys.of_last:
            text = "in each sample" if keys.spot else "as a daily mean"
        else:
            text = f"over {window}" if all(x.yearly for x in self.bounds) else f"as the mean of {window}"
        months = f", in {', '.join(calendar.month_abbr[x] for x in keys.months)}" if keys.months else ""
        return text + months + (f", when {keys.when.strip()}" if keys.when else "")

    @property
    def text(self) -> str:
        return f"{(' or ' if self.keys.either else ' and ').join(x.text for x in self.bounds)}, {self.scope}"

    @property
    def name(self) -> str:
        return f"{self.signal}: {self.text}"

    @cached_property
    def key(self) -> str:
        """Under which the store keeps what was said of it. It outlasts a new wording, but an edited rule is another."""
        stated = self.keys.model_dump(exclude_defaults=True)
        return f"{self.signal} {json.dumps(stated, sort_keys=True, separators=(',', ':'))}"
