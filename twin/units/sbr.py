"""A sequencing batch reactor: basins that take the feed in turn, and mix, aerate, settle and decant by the clock.

A basin stays one mixed volume with its reactions throughout, and its decant holds a fixed share of the solids.
Its states, but for oxygen, are masses over its full volume, so that the solver conserves them while its level swings.
"""

from collections.abc import Callable, Iterator
from typing import Annotated, Any, Literal

from pydantic import Field

from twin.arrays import Number
from twin.kernel.lanes import Block, maximum, spread
from twin.kernel.maths import compiled
from twin.kernel.streams import TRICKLE, above, blend_feed, solids, spillover, throttle
from twin.kernel.tables import Network
from twin.models.model import Model, Parameter
from twin.sections import Section
from twin.units.aeration import FIELDS, Aerated, aerate, react
from twin.units.unit import Equations, Given, Loading, Read, Slots, State, Timer, contents

DECANT = {"f_ns": Parameter(value=0.003, range=(0, 0.02), about="solids that do not settle", drifts="fast", spread=0.6)}
_WASTING_MINUTES = 10.0  # at the end of aeration
_DRY = 0.05  # the level at which a basin's pumps stop
_PHASES = "fed", "aerated", "wasting", "decanting"


class Phases(Section):
    mix: Annotated[float, Field(ge=0, le=1440)] = 0
    aerate: Annotated[float, Field(ge=1, le=1440)]
    settle: Annotated[float, Field(ge=1, le=1440)]
    decant: Annotated[float, Field(ge=1, le=1440)]


@compiled
def _draw(net: Network, unit: Any, x: Block) -> None:
    """A pump's flow is its daily mean, which it draws from each basin in that one's minutes."""
    total = spread(0.0)
    for index in range(unit.first_basin, unit.first_basin + unit.basins):
        basin = net.units[index]
        factor = x[basin.wasting] * x[unit.pulse] * above(x[basin.level], _DRY)
        x[basin.pumped] = factor * x[unit.drawn]
        total += factor
    throttle(net, unit, x, total)


@compiled
def _spill(net: Network, unit: Any, x: Block) -> None:
    """A full basin passes further feed on untreated."""
    decanted, passed = spread(0.0), spread(0.0)
    for index in range(unit.first_basin, unit.first_basin + unit.basins):
        basin = net.units[index]
        offered = x[basin.fed] * x[unit.leaving]
        x[basin.spilled] = x[basin.decanting] * x[unit.decant_rate] * above(x[basin.level], x[unit.low])
        refused = spillover(x[basin.level], offered - x[basin.spilled] - x[basin.pumped], spread(0.0))
        x[basin.leaving] = offered - refused
        decanted, passed = decanted + x[basin.spilled], passed + refused
    x[unit.passed], x[unit.spilled] = passed, decanted + passed


@compiled
def _outlets(net: Network, unit: Any, x: Block) -> None:
    """Without a flow, each outlet has the basins' mean."""
    blend_feed(net, unit, x)
    feed, overflow, underflow, held = x + unit.feed, x + unit.overflow, x + unit.underflow, spread(0.0)
    per_spilled = 1.0 / (x[unit.spilled] + TRICKLE * unit.basins)
    per_drawn = 1.0 / (x[unit.drawn] + TRICKLE * unit.basins)
    for c in range(net.components):
        overflow[c], underflow[c] = x[unit.passed] * per_spilled * feed[c], spread(0.0)
    for index in range(unit.first_basin, unit.first_basin + unit.basins):
        basin = net.units[index]
        own, clear = x + basin.overflow, (x[basin.spilled] + TRICKLE) * per_spilled
        per_level = 1.0 / maximum(0.5 * _DRY, x[basin.level])
        for c in range(net.components):
            own[c] = x[basin.state + c] if c == net.oxygen else x[basin.state + c] * per_level
            overflow[c] = overflow[c] + (clear * x[basin.f_ns] if c >= net.solubles else clear) * own[c]
            underflow[c] = underflow[c] + (x[basin.pumped] + TRICKLE) * per_drawn * own[c]
        held += x[basin.level] * x[basin.volume] * solids(net, x, own)
    x[unit.solids_held] = held


@compiled
def _change(net: Network, unit: Any, x: Block, change: Block) -> None:
    own, feed, level, per_volume = x + unit.overflow, x + unit.feed, x[unit.level], 1.0 / x[unit.volume]
    filling, decanting, wasting = (
        x[unit.leaving] * per_volume,
        x[unit.spilled] * per_volume,
        x[unit.pumped] * per_volume,
    )
    react(net, unit, x, change)
    oxygen = change[net.oxygen] + filling * (feed[net.oxygen] - own[net.oxygen]) / maximum(_DRY, level)
    for c in range(net.components):
        leaving = wasting + (decanting * x[unit.f_ns] if c >= net.solubles else decanting)
        change[c] = level * change[c] + filling * feed[c] - leaving * own[c]
    change[net.oxygen] = oxygen
    change[net.components] = filling - decanting - wasting
    aerate(net, unit, x, change)


class Sbr(Aerated):
    """Batch reactors that fill, react, settle and decant in turn.

    `volume` and `airflow` are those of all basins together.
    """

    kind: Literal["sbr"]
    basins: int = Field(default=1, ge=1, le=12)
    low: float = Field(ge=0.1, le=0.95)  # the share that is left after decanting
    minutes: Phases

    parallel = Equations(
        "first_basin basins pulse decant_rate low passed solids_held", _outlets, draw=_draw, spill=_spill
    )
    variants = Equations(" ".join([FIELDS, "level pumped f_ns", *_PHASES]), change=_change), parallel
    readings, stores, follows_feed, sludge_ratio = ("level", "aerated"), True, True, None

    @property
    def known_parameters(self) -> dict[str, Parameter]:
        return super().known_parameters | DECANT

    @property
    def cycle_minutes(self) -> float:
        return self.minutes.mix + self.minutes.aerate + self.minutes.settle + self.minutes.decant

    @property
    def timers(self) -> dict[str, Timer]:
        x, period = self.minutes, self.cycle_minutes
        wasting = min(_WASTING_MINUTES, x.aerate)
        lengths = period / self.basins, x.aerate, wasting, x.decant
        starts = 0, x.mix, x.mix + x.aerate - wasting, period - x.decant
        return {
            f"{phase}_{i + 1}": Timer(period, length, start + i * period / self.basins)
            for i in range(self.basins)
            for phase, length, start in zip(_PHASES, lengths, starts)
        }

    @property
    def volumes(self) -> int:
        return self.basins

    def cells_of(self, name: str) -> list[str]:
        return [f"{name}_{i + 1}" for i in range(self.basins)]

    def states(self, model: Model) -> list[State]:
        return [*contents(model, seeds=model.seeds), State("level", floor=0.01, seed=self.low, estimated=False)]

    def row(self, name: str, cell: str, state: int, slots: Slots) -> dict[str, int]:
        """The unit's own row is given its first basin's state, which its signals describe."""
        count, cells = len(slots.model.components), self.cells_of(name)
        number = cells.index(cell) + 1 if cell in cells else 1
        phases = dict(zip(_PHASES, slots.named(name, *(f"{phase}_{number}" for phase in _PHASES)).values()))
        own = phases | {"feed": slots.take(count, f"{name} feed"), "level": state + count}
        mixed = slots.take(count, f"{cells[number - 1]} contents")
        if cell in cells:
            return (
                super().row(name, cell, state, slots)
                | own
                | slots.named(name, "f_ns")
                | {"pumped": slots.take(), "overflow": mixed}
            )
        own |= {"overflow": slots.take(count), "underflow": slots.take(count), "sampled": mixed}
        own |= {"passed": slots.take(), "solids_held": slots.take()} | slots.named(name, "pulse", "decant_rate", "low")
        return own | {"first_basin": slots.index(cells[0]), "basins": self.basins}

    def values(self, name: str, share: Number, given: Given) -> dict[str, Number]:
        values, wasting = super().values(name, share, given), self.timers["wasting_1"].length
        own = {key: given.setting(f"{name}.{key}") for key in self.timers}
        own |= {
            "f_ns": given.fixed(f"{name}.f_ns"),
            "pulse": self.cycle_minutes / (self.basins * wasting),
            "low": self.low,
        }
        own["decant_rate"] = (1 - self.low) * values[f"{name}.volume"] * 1440 / self.minutes.decant
        return values | {f"{name}.{key}": x for key, x in own.items()}

    def fitted_parameters(self, name: str, given: Callable[[str], bool]) -> list[str]:
        return [*super().fitted_parameters(name, given), *DECANT]

    def loadings(self, overflow: float, solids: float) -> Iterator[Loading]:
        yield Loading("cycle", self.cycle_minutes / 60, "h", 2, 24, "Give its phases in minutes.")
        remedy = "The model's decant is as clear whatever that time, so check it."
        yield Loading("settling time", self.minutes.settle, "min", 20, 180, remedy)

    def capacity(self, pumped: float) -> float:
        return (1 - self.low) * self.volume * 1440 / self.cycle_minutes + pumped

    def _water(self, cell: str, read: Read) -> Number:
        return read(cell, "level") * read(cell, "volume")


KIND = Sbr
