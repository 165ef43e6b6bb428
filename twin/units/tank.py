"""A mixed tank, or several cells in series, whose air may be switched by a timer or a probe."""

from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, NonNegativeFloat, Tag, model_validator

from twin.arrays import Number
from twin.kernel.lanes import Block
from twin.kernel.maths import inlined
from twin.kernel.streams import mix
from twin.kernel.tables import Network
from twin.models.model import Model, Parameter
from twin.sections import Count, Section
from twin.units import film
from twin.units.aeration import FIELDS, Aerated, aerate, react
from twin.units.film import nitrify
from twin.units.unit import (
    SWITCH_SETTINGS,
    Equations,
    Given,
    Loading,
    Quantity,
    Read,
    Slots,
    State,
    Switch,
    Timer,
    contents,
)

Minutes = Annotated[float, Field(ge=1)]


class Timed(Section):
    on_minutes: Minutes
    off_minutes: Minutes


class Probed(Section):
    """A phase ends at its most minutes, or once it has had its least and the reading has crossed."""

    measure: str
    on_at: NonNegativeFloat
    off_at: NonNegativeFloat
    on_minutes: Minutes | tuple[Minutes, Minutes] = (15, 120)
    off_minutes: Minutes | tuple[Minutes, Minutes] = (15, 120)

    @property
    def minutes(self) -> list[float]:
        """The least and the most, while on and then while off."""
        return [y for x in (self.on_minutes, self.off_minutes) for y in (x if isinstance(x, tuple) else (x, x))]

    @model_validator(mode="after")
    def _can_run(self) -> "Probed":
        if self.on_at == self.off_at:
            raise ValueError(
                "has on_at equal to off_at. Set on_at higher for ammonium, and lower for nitrate or oxygen."
            )
        if self.minutes[0] > self.minutes[1] or self.minutes[2] > self.minutes[3] or max(self.minutes) > 1440:
            raise ValueError("needs its minutes as [least, most], the least first, and at most 1440.")
        return self


def _kind_of_cycle(given: Any) -> str:
    keys = given if isinstance(given, dict) else getattr(given, "__dict__", {})
    probed = keys.keys() & {"measure", "on_at", "off_at"} or any(isinstance(x, list) for x in keys.values())
    return "probed" if probed else "timed"


@inlined
def _change(net: Network, unit: Any, x: Block, change: Block) -> None:
    react(net, unit, x, change)
    if unit.film:
        nitrify(net, unit, x, change)
    mix(net, unit, x, change, x[unit.volume])
    aerate(net, unit, x, change)


class Tank(Aerated):
    kind: Literal["tank"]
    cells: Count = 1
    cycle: (
        Annotated[Annotated[Timed, Tag("timed")] | Annotated[Probed, Tag("probed")], Discriminator(_kind_of_cycle)]
        | None
    ) = None
    carriers: film.Carriers | None = None

    variants = (Equations(f"{FIELDS} {film.FIELDS}", change=_change),)
    quantities = {"film": Quantity("kg/d", "nitrogen nitrified on carriers")}
    what_to_check = "pH, alkalinity and DO, and whether the carriers move"

    @property
    def known_parameters(self) -> dict[str, Parameter]:
        return super().known_parameters | film.PARAMETERS

    @property
    def given_parameters(self) -> dict[str, float]:
        own = {"fill": self.carriers.fill, "carrier_area": self.carriers.area} if self.carriers else {}
        return super().given_parameters | own

    def fitted_parameters(self, name: str, given: Callable[[str], bool]) -> list[str]:
        return super().fitted_parameters(name, given) + ["k_film"] * bool(self.carriers and self.carriers.fill)

    def outputs(self, name: str) -> dict[str, Callable[[Read], Number]]:
        def on_carriers(read: Read) -> Number:
            return sum(read(cell, "volume") * read(cell, "film_rate") for cell in self.cells_of(name)) / 1000

        return super().outputs(name) | ({"film": on_carriers} if self.given(*self.drivers) else {})

    def review(self, name: str, at: Mapping[str, float]) -> Iterator[Loading]:
        if area := at[f"{name}.volume"] * at.get(f"{name}.fill", 0) * at.get(f"{name}.carrier_area", 500):
            oxygen, nitrified = at[f"{name}.oxygen"], 1000 * at.get(f"{name}.film", 0) / area
            yield Loading("DO at the carriers", oxygen, "g/m³", 2, 8, "A film needs more oxygen than flocs do.")
            remedy = "Check the fill, and that the area is the protected one. Little ammonium starves a film."
            yield Loading("nitrification on the carriers", nitrified, "g/(m²·d)", 0.1, 1.5, remedy)

    @property
    def settings(self) -> tuple[str, ...]:
        return *self.drivers, "aerated", *(SWITCH_SETTINGS[:2] if self.switch else ())

    def setting(self, key: str) -> float | None:
        return getattr(self.cycle if key in SWITCH_SETTINGS else self, key, None)

    @property
    def timers(self) -> dict[str, Timer]:
        x = self.cycle
        return {"aerated": Timer(x.on_minutes + x.off_minutes, x.on_minutes)} if isinstance(x, Timed) else {}

    @property
    def switch(self) -> Switch | None:
        return Switch("aerated", self.cycle.measure) if isinstance(self.cycle, Probed) else None

    @property
    def cycle_minutes(self) -> float:
        return sum(self.cycle.minutes[1::2]) if isinstance(self.cycle, Probed) else super().cycle_minutes

    @property
    def volumes(self) -> int:
        return self.cells

    def cells_of(self, name: str) -> list[str]:
        return [f"{name}_{i + 1}" for i in range(self.cells)] if self.cells > 1 else [name]

    def states(self, model: Model) -> list[State]:
        return contents(model, seeds=model.seeds)

    def row(self, name: str, cell: str, state: int, slots: Slots) -> dict[str, int]:
        return super().row(name, cell, state, slots) | slots.named(name, "aerated") | film.row(name, state, slots)

    def values(self, name: str, share: Number, given: Given) -> dict[str, Number]:
        own = {"aerated": 1 - given.measured(f"{name}.aerated") + given.setting(f"{name}.aerated")}
        own |= dict(zip(SWITCH_SETTINGS[2:], self.cycle.minutes)) if isinstance(self.cycle, Probed) else {}
        values = super().values(name, share, given) | film.values(name, given)
        return values | {f"{name}.{key}": x for key, x in own.items()}


KIND = Tank
