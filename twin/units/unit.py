"""What a kind of unit says of itself. The defaults are those of a unit that holds nothing."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, Self

from pydantic import Field, NonNegativeFloat

from twin.arrays import Number, Values
from twin.models.model import Model, Parameter
from twin.sections import Destination, Numbers, Section

LEAST_IN_SERVICE = 0.01  # a unit out of service is a short pipe
BLOWER_EFFICIENCY = 0.65  # from the wire to the air

Read = Callable[[str, str], Number]  # a place's value of a quantity, or of a field in its row

LEAST_RETENTION = 10.0  # d, below which a unit that treats sludge may sour


@dataclass(frozen=True)
class Equations:
    """Compiled functions of the network, the unit's row and the slots. `fields` are those that the row adds."""

    fields: str = ""
    outlets: Any = None  # fills `overflow` and `underflow`
    change: Any = None  # fills a fourth argument with the rates of change of the unit's states
    draw: Any = None  # throttles its pumps, before any other flow is known
    spill: Any = None  # sets `spilled`, given what arrives in `leaving`


@dataclass(frozen=True)
class State:
    quantity: str  # a component, or whatever else the unit keeps
    layer: int = 0  # counted from 1, in a unit that has several
    solid: bool = False
    floor: float = 1.0  # below this size, its errors are judged as absolute ones
    seed: float = 0.0  # at a cold start, it is this plus the influent's value of the quantity
    estimated: bool = True  # measurements may move it


class Timer(NamedTuple):
    """A cycle by the clock, in minutes.

    An input is 1 from `start` on for so long in each period, counted from midnight UTC.
    """

    period: float
    length: float
    start: float = 0.0


class Switch(NamedTuple):
    """An input that is switched by the reading of a signal. Its unit's `values` have the keys of `SWITCH_SETTINGS`."""

    input: str
    measure: str


SWITCH_SETTINGS = ("on_at", "off_at", "least_on", "most_on", "least_off", "most_off")


class Bypass(Section):
    above: NonNegativeFloat  # m³/d
    to: str


class Connections(NamedTuple):
    """How a unit is joined to the others."""

    pumps: dict[str, dict[str, float]]  # that draw from it, each with its rule
    bypasses: dict[str, str]  # that feed it, each with the place whose flow it limits
    blower: str = ""  # that serves it


class Quantity(NamedTuple):
    unit: str
    label: str  # in an operator's words
    most: float | None = None  # that is safe at any hour


class Loading(NamedTuple):
    what: str
    value: float
    unit: str
    low: float  # of the usual range
    high: float
    remedy: str


class Slots(Protocol):
    """Hands out the kernel's memory."""

    model: Model

    def take(self, count: int = 1, key: str = "") -> int:
        """The first of so many slots to work in. The same `key` gives the same ones."""

    def is_stated(self, name: str) -> bool:
        """Whether the plant file or the run gives that value."""

    def flow(self, place: str) -> int:
        """The slot of its flow."""

    def index(self, cell: str) -> int:
        """Its row among the network's units."""

    def named(self, place: str, *keys: str) -> dict[str, int]:
        """By key, the slots that hold a setting or one of `Unit.values`."""


class Given(Protocol):
    """The numbers of one run, by their full names."""

    benchmark: bool  # whether the benchmarks' definitions hold
    altitude: float
    model: Model
    plant_wide: list[str]  # the parameters under the plant file's own table, without their places

    @property
    def model_values(self) -> Values:
        """The model's parameters."""

    def fixed(self, name: str) -> Number:
        """A size or parameter."""

    def setting(self, name: str) -> Number:
        """As measured, or else as in the plant file."""

    def measured(self, name: str) -> Number:
        """1 where there is an input, and 0 elsewhere."""

    def in_file(self, name: str) -> bool: ...


class Unit(Section):
    """What every kind of unit says of itself. Its fields are its keys in the plant file."""

    kind: str
    to: Destination
    in_service: float = Field(default=1, ge=0, le=1)
    parameters: Numbers = {}
    bypass: Bypass | None = None  # of its overflow
    _connections: Connections = Connections({}, {})

    variants: ClassVar[tuple[Equations, ...]]  # all that `equations` can give
    sizes: ClassVar[tuple[str, ...]] = ()  # keys that can be changed and fitted, as its settings can
    drivers: ClassVar[tuple[str, ...]] = ()  # settings of which one at a time drives it
    reacts: ClassVar[bool] = False  # its cells run the model's reactions, and their states start with the components
    aerates: ClassVar[bool] = False  # air can drive it; its row then has the fields of `kernel.air`
    in_sludge_age: ClassVar[bool] = False  # its solids count in the sludge age, unless it lies in the sludge line
    follows_feed: ClassVar[bool] = False  # its outlets depend on its feed at the same instant
    closes_line: ClassVar[bool] = False  # out of service, it stops the units that can only flow into it
    sludge_ratio: ClassVar[float | None] = 0.0  # of the influent, wasted if no pump draws from it; None needs a pump
    primary_sludge: ClassVar[bool] = False  # what is wasted from it does not count in the sludge age
    stores: ClassVar[bool] = False  # its level varies, so no pump overdraws it; unless it reacts, they carry its water
    parallel: ClassVar[Equations | None] = None  # of a row that shares its flows among cells side by side
    treats_sludge: ClassVar[bool] = False  # it lies in the sludge line whatever feeds it, and leaves nothing raw
    thickens: ClassVar[bool] = False  # a pump may hold the solids content of its underflow
    readings: ClassVar[tuple[str, ...]] = ()  # fields of its row that are signals
    quantities: ClassVar[dict[str, Quantity]] = {}  # those of its `outputs` that are signals of its own kind
    what_to_check: ClassVar[str] = "the SVI and the sludge blanket"  # if one of its parameters is found to have changed
    observed: ClassVar[tuple[str, ...]] = ()  # those of its `quantities` that can be measured, but are not modelled

    def connected(self, connections: Connections) -> Self:
        """Itself, knowing its pumps. Raises `InputError` if it cannot work so."""
        found = self.model_copy()
        found._connections = connections
        return found

    @property
    def equations(self) -> Equations:
        return self.variants[0]

    @property
    def known_parameters(self) -> dict[str, Parameter]:
        return {}

    @property
    def given_parameters(self) -> dict[str, float]:
        """Under `parameters`, or as keys of its own."""
        own = self.given(*(key for key in self.known_parameters if key in type(self).model_fields))
        return self.parameters | {key: getattr(self, key) for key in own}

    @property
    def takes_air(self) -> bool:
        """Whether a blower can serve it."""
        return False

    @property
    def settings(self) -> tuple[str, ...]:
        """The keys by which it is run, besides `in_service`. Data may hold them as signals.

        A unit that reacts has the influent's temperature, unless `temperature` is one of them.
        """
        return self.drivers

    def setting(self, key: str) -> float | None:
        """A size or setting as the plant file gives it."""
        return getattr(self, key)

    @property
    def timers(self) -> dict[str, Timer]:
        """By the input that each switches between 1 and 0."""
        return {}

    @property
    def switch(self) -> Switch | None:
        return None

    @property
    def cycle_minutes(self) -> float:
        """The longest that it takes to repeat itself, or 0 if it has no cycle."""
        return max((timer.period for timer in self.timers.values()), default=0.0)

    @property
    def volumes(self) -> int:
        """How many mixed volumes it has."""
        return 1

    def cells_of(self, name: str) -> list[str]:
        """The places that the water passes, in turn unless `parallel`. Each gets `states` and a `row` of its own."""
        return [name]

    def states(self, model: Model) -> list[State]:
        return []

    def row(self, name: str, cell: str, state: int, slots: Slots) -> dict[str, int]:
        """What its equations find in their row, given the slot of its first state.

        `sampled` may name another stream than the overflow for its signals, and `solids_held` the slot of its grams of
        sludge, if its volume varies. A field's mean over time is weighted by the slot in `FIELD_weight`.
        """
        count = len(slots.model.components)
        streams = {key: slots.take(count) for key in ("feed", "overflow", "underflow")}
        return streams | slots.named(name, "volume", *self.known_parameters)

    def values(self, name: str, share: Number, given: Given) -> dict[str, Number]:
        """What its named slots hold, with this share of it in service."""
        values = {f"{name}.{key}": given.fixed(f"{name}.{key}") for key in self.known_parameters}
        return values | {f"{name}.volume": share * given.fixed(f"{name}.volume")}

    def fitted_parameters(self, name: str, given: Callable[[str], bool]) -> list[str]:
        """Those that have any effect, as the plant file runs it."""
        return list(self.known_parameters)

    def outputs(self, name: str) -> dict[str, Callable[[Read], Number]]:
        """Its signals that are no concentration or flow, and its share of the plant's energy figures."""
        return {}

    def capacity(self, pumped: float) -> float:
        """The most m³/d that it can treat, while its pumps draw so many."""
        return math.inf

    def loadings(self, overflow: float, solids: float) -> Iterator[Loading]:
        """The figures that it is designed by, at this many m³/d over its weir and g/d of solids through it."""
        yield from ()

    def review(self, name: str, at: Mapping[str, float]) -> Iterator[Loading]:
        """More figures for `twin check`. `at` has the plant's values, and its signals at the steady state."""
        yield from ()

    def concerns(self, name: str, lately: Callable[[str], float]) -> Iterator[str]:
        """Signs that it has left what its equations can describe. `lately` gives a signal's or a size's recent mean."""
        yield from ()


def contents(model: Model, layer: int = 0, seeds: dict[str, float] | None = None) -> list[State]:
    """The states of one mixed volume."""
    return [
        State(name, layer, solid=i >= model.solubles, seed=(seeds or {}).get(name, 0.0))
        for i, name in enumerate(model.components)
    ]
