"""What all units with activated sludge share: the biology, and its aeration by held oxygen, KLa or air flow."""

from collections.abc import Callable
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from twin.arrays import Number
from twin.kernel.lanes import Block, call_reaction, maximum, minimum
from twin.kernel.maths import inlined
from twin.kernel.tables import Network
from twin.models.model import Parameter
from twin.units import diffusers
from twin.units.unit import BLOWER_EFFICIENCY, Given, Read, Slots, Unit

_HOLDING_RATE = 500.0  # 1/d at which held oxygen returns to its set point after a jump
_MOST_HELD = 0.85  # of saturation, towards which the air that it takes grows without end
# As in the benchmark BSM1 (2008).
_AERATION_KWH = 8 / 1800  # for each m³ and 1/d of KLa: 8 g/m³ at 1.8 kg O₂/kWh
_MIXING_KWH, _MIXING_KLA = 24 * 0.005, 20.0  # for each m³ that the air does not mix
FIELDS = "oxygen kla airflow"


@inlined
def react(net: Network, unit: Any, x: Block, change: Block) -> None:
    """Of a mixed volume, whose contents are its overflow."""
    call_reaction(net.reaction, x + unit.overflow, x + unit.coefficients, x + unit.thermal, change)


@inlined
def aerate(net: Network, unit: Any, x: Block, change: Block) -> None:
    """Add the aeration's oxygen to `change`, after all else has been added."""
    thermal = x + (unit.thermal + len(net.theta_logs))
    oxygen, unaerated = x[unit.state + net.oxygen], change[net.oxygen]
    by_kla = maximum(0.0, x[unit.kla]) * (thermal[1] - oxygen)
    by_air = maximum(0.0, x[unit.airflow]) * x[unit.air_transfer] * (x[unit.air_saturation] * thermal[2] - oxygen)
    # With the set point's own slope, held oxygen follows a ramp exactly.
    wanted = minimum(x[unit.oxygen], _MOST_HELD * x[unit.air_saturation] * thermal[2])
    holding = x[net.slots + unit.oxygen] + _HOLDING_RATE * (wanted - oxygen)
    held = x[unit.held]
    transfer = x[unit.aerated] * (held * (holding - unaerated) + (1.0 - held) * thermal[0] * (by_kla + by_air))
    x[unit.transfer] = transfer
    change[net.oxygen] = x[unit.damping] * (unaerated + transfer)


def _kla(cell: str, read: Read) -> Number:
    """The benchmark KLa that gives this cell's oxygen transfer, however it is aerated."""
    deficit = np.maximum(read(cell, "saturation") - read(cell, "in_air"), 1e-3)
    return np.maximum(read(cell, "transfer"), 0.0) / (read(cell, "transfer_factor") * deficit)


def _energy(cell: str, read: Read) -> Number:
    """One of its two terms is zero, by the plant's definitions."""
    by_air = read(cell, "kwh_per_air") * read(cell, "air")
    return by_air + read(cell, "kwh_per_kla") * read(cell, "volume") * _kla(cell, read)


def _unmixed(cell: str, read: Read) -> Number:
    """The share of the time in which the air does not mix it."""
    aerated = read(cell, "aerated")
    return 1 - aerated * (_kla(cell, read) >= _MIXING_KLA * aerated)


class Aerated(Unit):
    volume: PositiveFloat
    oxygen: NonNegativeFloat | None = None
    kla: NonNegativeFloat | None = None
    airflow: NonNegativeFloat | None = None
    aerator: Literal["fine", "coarse", "surface"] = "fine"
    alpha: PositiveFloat | None = None
    sote: float | None = Field(default=None, gt=0, le=1)
    submergence: float | None = Field(default=None, gt=0, le=30)
    sae: PositiveFloat | None = None

    sizes, drivers = ("volume",), ("oxygen", "kla", "airflow")
    reacts, aerates, in_sludge_age = True, True, True

    @model_validator(mode="after")
    def _one_kind_of_aeration(self) -> Self:
        if len(given := self.given(*self.drivers)) > 1:
            raise ValueError(f"has {' and '.join(given)}. Keep the one that drives the tank.")
        if self.cycle_minutes and not given:
            raise ValueError("has a cycle but no aeration. Add oxygen, kla or airflow.")
        if self.aerator == "surface" and (given := self.given("airflow", "sote", "submergence")):
            raise ValueError(f"has a surface aerator, which has no {given[0]}. Give oxygen or kla, and its sae.")
        if self.aerator != "surface" and self.sae:
            raise ValueError('has an sae, which rates a surface aerator. Add aerator = "surface", or remove it.')
        return self

    @property
    def known_parameters(self) -> dict[str, Parameter]:
        return self._diffusers

    @property
    def _diffusers(self) -> dict[str, Parameter]:
        return diffusers.parameters_of(self.aerator, self.submergence or self.parameters.get("submergence"))

    @property
    def takes_air(self) -> bool:
        return self.aerator != "surface" and bool(self.given(*self.drivers))

    def row(self, name: str, cell: str, state: int, slots: Slots) -> dict[str, int]:
        oxygen, transfer = state + slots.model.components.index(slots.model.carrier("oxygen")), slots.take()
        own = {"overflow": state, "underflow": state, "transfer": transfer, "in_air": oxygen, "in_air_weight": transfer}
        own |= {"aerates": 1, "cells": self.volumes, "air": slots.take()}
        own |= slots.named(cell, "air_transfer", "air_saturation", "kwh_per_air", "kwh_per_kla")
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
        blower = self._connections.blower
        efficiency = given.fixed(f"{blower}.efficiency") if blower else BLOWER_EFFICIENCY
        for cell in self.cells_of(name):
            own_values = {key: given.fixed(f"{cell}.{key}") for key in self._diffusers}
            air = diffusers.air_of(self.aerator, own_values, given.altitude, efficiency)
            values[f"{cell}.air_transfer"] = air.transfer / volume
            values[f"{cell}.air_saturation"] = air.saturation
            values[f"{cell}.kwh_per_air"] = air.energy * (not given.benchmark)
            values[f"{cell}.kwh_per_kla"] = _AERATION_KWH * given.benchmark
        return values

    def fitted_parameters(self, name: str, given: Callable[[str], bool]) -> list[str]:
        return ["alpha"] if given(f"{name}.airflow") else []

    def outputs(self, name: str) -> dict[str, Callable[[Read], Number]]:
        cells = self.cells_of(name)
        return {
            "kla": lambda read: sum(_kla(x, read) for x in cells) / len(cells),
            "airflow": lambda read: sum(read(x, "air") for x in cells) * (self.aerator != "surface"),
            "oxygen_demand": lambda read: sum(self._water(x, read) * read(x, "transfer") for x in cells) / 1000,
            "aeration_energy": lambda read: sum(_energy(x, read) for x in cells),
            "mixing_energy": lambda read: _MIXING_KWH * sum(read(x, "volume") * _unmixed(x, read) for x in cells),
        }

    def _water(self, cell: str, read: Read) -> Number:
        """The m³ that a cell holds."""
        return read(cell, "volume")
