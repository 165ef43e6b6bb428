"""A secondary clarifier: in layers, after Takács or Vesilind, or ideal."""

from collections.abc import Callable, Iterator
from typing import Any, Literal

import numpy as np
from pydantic import PositiveFloat, model_validator

from twin.arrays import Number
from twin.kernel.lanes import Block, Lanes, maximum, minimum, spread
from twin.kernel.maths import TINY, clip, compiled, exp, inlined
from twin.kernel.streams import blend_feed, solids, split
from twin.kernel.tables import Network
from twin.models.model import Model, Parameter
from twin.sections import Count
from twin.units import settling
from twin.units.unit import LEAST_IN_SERVICE, Equations, Given, Loading, Quantity, Read, Slots, State, Unit, contents

_FINES: dict[str, Any] = {"about": "solids that do not settle", "drifts": "fast", "spread": 0.6}
VESILIND = {
    "v0": Parameter(value=474, unit="m/d", range=(150, 900), about="settling speed"),
    "r_h": Parameter(
        value=0.000576, unit="m³/g", range=(0.0002, 0.001), about="hindered settling", drifts="slow", spread=0.3
    ),
    "f_ns": Parameter(value=0.00228, range=(0.0002, 0.01), **_FINES),
    "X_t": Parameter(value=3000, unit="g/m³", about="solids that mark the sludge blanket"),
}
TAKACS = VESILIND | {
    "v_max": Parameter(value=250, unit="m/d", range=(100, 500), about="highest settling speed"),
    "r_p": Parameter(
        value=0.00286, unit="m³/g", range=(0.0015, 0.015), about="settling of fine flocs", drifts="fast", spread=0.4
    ),
}
IDEAL = {"f_ns": Parameter(value=0.003, range=(0, 0.02), **_FINES)}
_CURVE = {"v0", "r_h", "r_p"}  # a plant file that gives one of these, and no SVI, has its own settling curve
_BLANKET_EDGE = 0.01  # share of X_t over which the blanket's rule fades in; a sharp switch would chatter


@compiled
def _ideal_outlets(net: Network, unit: Any, x: Block) -> None:
    blend_feed(net, unit, x)
    split(net, unit, x, x + unit.feed, x[unit.f_ns])


@inlined
def _outlets(net: Network, unit: Any, x: Block) -> None:
    """Each layer holds its TSS and then its solubles. Solids leave with the feed's present composition."""
    blend_feed(net, unit, x)
    feed, top = x + unit.feed, x + unit.state
    bottom = top + (unit.layers - 1) * (net.solubles + 1)
    overflow, underflow = x + unit.overflow, x + unit.underflow
    for c in range(net.solubles):
        overflow[c] = top[c + 1]
        underflow[c] = bottom[c + 1]
    x[unit.feed_solids] = solids(net, x, feed)
    per_solids = 1.0 / (x[unit.feed_solids] + TINY)
    thin, thick = top[0] * per_solids, bottom[0] * per_solids
    for c in range(net.solubles, net.components):
        overflow[c] = thin * feed[c]
        underflow[c] = thick * feed[c]


@inlined
def _gravity_flux(unit: Any, x: Block, concentration: Lanes, unsettleable: Lanes) -> Lanes:
    excess = maximum(0.0, concentration - unsettleable)
    if unit.vesilind:
        return x[unit.v0] * exp(-x[unit.r_h] * concentration) * excess
    speed = x[unit.v0] * (exp(-x[unit.r_h] * excess) - exp(-x[unit.r_p] * excess))
    return clip(speed, 0.0, x[unit.v_max]) * concentration


@inlined
def _change(net: Network, unit: Any, x: Block, change: Block) -> None:
    """Takács et al. (1991), as in the benchmarks."""
    width, fed = net.solubles + 1, unit.feed_layer
    own, feed = x + unit.state, x + unit.feed
    feed_solids = x[unit.feed_solids]
    per_volume = unit.layers / x[unit.volume]
    up, down = x[unit.spilled] * per_volume, x[unit.drawn] * per_volume
    for i in range(fed * width):
        change[i] = up * (own[i + width] - own[i])
    change[fed * width] = (up + down) * (feed_solids - own[fed * width])
    for c in range(net.solubles):
        change[fed * width + 1 + c] = (up + down) * (feed[c] - own[fed * width + 1 + c])
    for i in range((fed + 1) * width, unit.layers * width):
        change[i] = down * (own[i - width] - own[i])

    per_height, unsettleable = x[unit.area] * per_volume, x[unit.f_ns] * feed_solids
    per_edge = 1.0 / (_BLANKET_EDGE * x[unit.X_t] + TINY)
    free, arriving = _gravity_flux(unit, x, own[0], unsettleable), spread(0.0)
    for layer in range(unit.layers - 1):
        below = own[(layer + 1) * width]
        free_below = _gravity_flux(unit, x, below, unsettleable)
        flux = minimum(free, free_below)
        if layer < fed:
            flux = free + clip(0.5 + (below - x[unit.X_t]) * per_edge, 0.0, 1.0) * (flux - free)
        change[layer * width] = change[layer * width] + (arriving - flux) * per_height
        free, arriving = free_below, flux
    last = (unit.layers - 1) * width
    change[last] = change[last] + arriving * per_height


class Settler(Unit):
    kind: Literal["settler"]
    settling: Literal["takacs", "vesilind", "ideal"] = "takacs"
    area: PositiveFloat | None = None
    depth: PositiveFloat | None = None
    layers: Count = 10
    feed_layer: Count | None = None
    svi: PositiveFloat | None = None

    variants = (
        Equations(" ".join(["layers feed_layer vesilind feed_solids area", *TAKACS]), _outlets, _change),
        Equations("f_ns", _ideal_outlets),
    )
    sizes, follows_feed, closes_line, sludge_ratio = ("area", "depth", "svi"), True, True, None
    quantities = {
        "blanket": Quantity("m", "sludge blanket"),
        "loading": Quantity("", "load over capacity", most=1.0),
    }

    @model_validator(mode="after")
    def _has_a_shape(self) -> "Settler":
        if self.settling != "ideal" and not (self.area and self.depth):
            raise ValueError("needs an area (m²) and a depth (m).")
        if self.feed_layer and self.feed_layer > self.layers:
            raise ValueError(f"has only {self.layers} layers. Choose a feed_layer from 1 to {self.layers}.")
        return self

    @property
    def equations(self) -> Equations:
        return self.variants[self.settling == "ideal"]

    @property
    def known_parameters(self) -> dict[str, Parameter]:
        return {"takacs": TAKACS, "vesilind": VESILIND, "ideal": IDEAL}[self.settling]

    @property
    def settings(self) -> tuple[str, ...]:
        return () if self.settling == "ideal" else ("svi",)

    @property
    def volumes(self) -> int:
        return self.layers

    @property
    def _fed(self) -> int:
        return self.feed_layer or (self.layers + 1) // 2

    def states(self, model: Model) -> list[State]:
        found = []
        for layer in range(1, self.layers + 1) if self.settling != "ideal" else ():
            # From the feed down, the layers' solids ripple. What counts is their share of the thick underflow.
            floor = 3000.0 if layer >= max(self._fed, 2) else 1.0
            found += [State("tss", layer, True, floor, seed=100.0), *contents(model, layer)[: model.solubles]]
        return found

    def row(self, name: str, cell: str, state: int, slots: Slots) -> dict[str, int]:
        shape = {"layers": self.layers, "feed_layer": self._fed - 1, "vesilind": int(self.settling == "vesilind")}
        layers = {f"layer_{i}": state + i * (slots.model.solubles + 1) for i in range(self.layers)}
        own = shape | layers | slots.named(name, "area") | {"feed_solids": slots.take()}
        return super().row(name, cell, state, slots) | own

    def values(self, name: str, share: Number, given: Given) -> dict[str, Number]:
        values = super().values(name, share, given)
        if self.settling == "ideal":
            return values
        area, svi = share * given.fixed(f"{name}.area"), given.setting(f"{name}.svi")
        if not (given.benchmark or _CURVE & {*self.parameters, *given.plant_wide}):
            svi = np.where(svi > 0, svi, settling.USUAL_SVI)
        # A parameter that is given or fitted scales what the SVI gives.
        for key, value in settling.takacs_parameters(svi).items():
            if key in self.known_parameters:
                values[f"{name}.{key}"] = values[f"{name}.{key}"] * np.where(svi > 0, value / TAKACS[key].value, 1.0)
        values[f"{name}.v0"] = values[f"{name}.v0"] * (share > LEAST_IN_SERVICE)
        return values | {f"{name}.area": area, f"{name}.volume": area * given.fixed(f"{name}.depth")}

    def outputs(self, name: str) -> dict[str, Callable[[Read], Number]]:
        def blanket(read: Read) -> Number:
            layers = [read(name, f"layer_{i}") for i in reversed(range(self.layers))]
            thick = np.minimum(read(name, "X_t"), read(name, "feed_solids"))
            return settling.blanket(layers, thick) * read(name, "volume") / read(name, "area")

        def loading(read: Read) -> Number:
            overflow, underflow = (read(name, key) / 24 / read(name, "area") for key in ("spilled", "drawn"))
            capacity = settling.capacity(read(name, "feed_solids") / 1000, underflow, read(name, "svi"))
            return overflow / capacity * (read(name, "in_service") > 0)

        return {} if self.settling == "ideal" else {"blanket": blanket, "loading": loading}

    def loadings(self, overflow: float, solids: float) -> Iterator[Loading]:
        if self.area:
            yield Loading("surface load", overflow / 24 / self.area, "m/h", 0.1, 1.5, "Check its area.")
            remedy = "Check its area and the return flow."
            yield Loading("solids load", solids / 24000 / self.area, "kg/(m²·h)", 0.3, 7, remedy)


KIND = Settler
