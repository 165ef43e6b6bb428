"""What all units with activated sludge share: the biology, and its aeration by held oxygen, KLa or air flow."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from twin.arrays import Number
from twin.kernel.lanes import Block, call_reaction, maximum
from twin.kernel.maths import inlined
from twin.kernel.tables import Network
from twin.models.model import Parameter
from twin.units.unit import Given, Read, Slots, Unit

DIFFUSERS = {
    "alpha": Parameter(value=0.6, range=(0.2, 1.2), about="oxygen transfer relative to clean water", drifts="fast"),
    "sote": Parameter(value=0.3, range=(0.1, 0.5), about="share of the air's oxygen that clean water takes up"),
    "submergence": Parameter(value=3.7, unit="m", range=(1, 10), about="depth of the diffusers"),
}
_HOLDING_RATE = 500.0  # 1/d at which held oxygen returns to its set point after a jump
_OXYGEN_IN_AIR, _CLEAN_SATURATION = 277.65, 9.09  # g/m³ at 20 °C
# As in the benchmark BSM1 (2008).
_AERATION_KWH = 8 / 1800  # for each m³ and 1/d of KLa: 8 g/m³ at 1.8 kg O₂/kWh
_MIXING_KWH, _MIXING_KLA = 24 * 0.005, 20.0  # for each m³ that the air does not mix
FIELDS = "aerated oxygen kla airflow air_transfer air_saturation transfer"


@inlined
def react(net: Network, unit: Any, x: Block, change: Block) -> None:
    """Of a mixed volume, whose contents are its overflow."""
    call_reaction(net.reaction, x + unit.overflow, x + unit.coefficients, x + unit.thermal, change)


@inlined
def aerate(net: Network, unit: Any, x: Block, change: Block) -> None:
    """After all else has been added to `change`."""
    thermal = x + (unit.thermal + len(net.theta_logs))
    oxygen, unaerated = x[unit.state + net.oxygen], change[net.oxygen]
    by_kla = maximum(0.0, x[unit.kla]) * (thermal[1] - oxygen)
    by_air = maximum(0.0, x[unit.airflow]) * x[unit.air_transfer] * (x[unit.air_saturation] * thermal[2] - oxygen)
    # With the set point's own slope, held oxygen follows a ramp exactly.
    holding = x[net.slots + unit.oxygen] + _HOLDING_RATE * (x[unit.oxygen] - oxygen)
    held = x[unit.held]
    transfer = x[unit.aerated] * (held * (holding - unaerated) + (1.0 - held) * thermal[0] * (by_kla + by_air))
    x[unit.transfer] = transfer
    change[net.oxygen] = x[unit.damping] * (unaerated + transfer)


def _kla(cell: str, read: Read) -> Number:
    """The benchmark KLa that gives this cell's oxygen transfer, however it is aerated."""
    deficit = np.maximum(read(cell, "saturation") - read(cell, "in_air"), 1e-3)
    return np.maximum(read(cell, "transfer"), 0.0) / (read(cell, "transfer_factor") * deficit)


def _unmixed(cell: str, read: Read) -> Number:
    """The share of the time in which the air does not mix it."""
    aerated = read(cell, "aerated")
    return 1 - aerated * (_kla(cell, read) >= _MIXING_KLA * aerated)


class Aerated(Unit):
    volume: PositiveFloat
    oxygen: NonNegativeFloat | None = None
    kla: NonNegativeFloat | None = None
    airflow: NonNegativeFloat | None = None

    sizes, drivers, reacts = ("volume",), ("oxygen", "kla", "airflow"), True

    @model_validator(mode="after")
    def _one_kind_of_aeration(self) -> Self:
        if len(given := self.given(*self.drivers)) > 1:
            raise ValueError(f"has {' and '.join(given)}. Keep the one that drives the tank.")
        if self.cycle_minutes and not given:
            raise ValueError("has a cycle but no aeration. Add oxygen, kla or airflow.")
        return self

    @property
    def known_parameters(self) -> dict[str, Parameter]:
        return DIFFUSERS

    def row(self, name: str, cell: str, state: int, slots: Slots) -> dict[str, int]:
        oxygen, transfer = state + slots.model.components.index(slots.model.carrier("oxygen")), slots.take()
        own = {"overflow": state, "underflow": state, "transfer": transfer, "in_air": oxygen, "in_air_weight": transfer}
        own |= slots.named(cell, "air_transfer", "air_saturation")
        return own | slots.named(name, "volume", "held", *self.drivers)

    def values(self, name: str, share: Number, given: Given) -> dict[str, Number]:
        """The plant file's kind of aeration drives the tank, unless only another kind is measured."""
        own = [key for key in self.drivers if given.in_file(f"{name}.{key}")]
        drives: dict[str, Number] = {}
        for key in dict.fromkeys([*own, *self.drivers]):
            drives[key] = given.measured(f"{name}.{key}") * (1 - sum(drives.values()))
        for key in own:
            drives[key] = drives[key] + 1 - sum(drives.values())
        volume = share * given.fixed(f"{name}.volume")
        values = {f"{name}.{key}": drives[key] * given.setting(f"{name}.{key}") for key in ("kla", "airflow")}
        values |= {f"{name}.held": drives["oxygen"], f"{name}.volume": volume / self.volumes}
        for cell in self.cells_of(name):
            alpha, sote, depth = (given.fixed(f"{cell}.{key}") for key in DIFFUSERS)
            saturation = _CLEAN_SATURATION * (1 + 0.03858 * depth)  # fine bubbles
            # The kernel takes KLa at 15 °C, and process water holds 95 % of clean water's oxygen.
            values[f"{cell}.air_transfer"] = alpha * sote * _OXYGEN_IN_AIR / (volume * saturation) / 1.024**5
            values[f"{cell}.air_saturation"] = 0.95 * saturation
        return values

    def fitted_parameters(self, name: str, given: Callable[[str], bool]) -> list[str]:
        return list(DIFFUSERS) if given(f"{name}.airflow") else []

    def outputs(self, name: str) -> dict[str, Callable[[Read], Number]]:
        cells = self.cells_of(name)
        return {
            "kla": lambda read: sum(_kla(x, read) for x in cells) / len(cells),
            "aeration_energy": lambda read: _AERATION_KWH * sum(read(x, "volume") * _kla(x, read) for x in cells),
            "mixing_energy": lambda read: _MIXING_KWH * sum(read(x, "volume") * _unmixed(x, read) for x in cells),
        }
