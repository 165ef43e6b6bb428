"""Lay a plant out in the kernel's work vector: its states first, then streams, flows and settings."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twin.arrays import Array
from twin.models.expression import Expression
from twin.plant.checks import cascade_order
from twin.plant.parameters import unit_parameters
from twin.plant.plant import Plant
from twin.plant.schema import Filter, Primary, Settler, Tank, Unit
from twin.plant.wastewater import BOD_SOLUBLE, BOD_TREATED
from twin.simulation.kernel import tables
from twin.simulation.reaction import reaction_for

Row = dict[str, int]
Terms = list[tuple[int, int]]


@dataclass(frozen=True)
class Weight:
    """A readout's weight: an expression in the model's parameters, times a number or a named slot's value."""

    formula: Expression
    factor: float | str = 1.0


def _kind(unit: Unit) -> int:
    if isinstance(unit, Tank):
        return tables.TANK
    if isinstance(unit, Primary):
        return tables.CASCADE if unit.cells else tables.OTTERPOHL
    return tables.SEPARATOR if isinstance(unit, Filter) or unit.settling == "ideal" else tables.SETTLER


def wasting_loops(plant: Plant) -> dict[str, str]:
    """The pumps that hold a sludge age or a solids concentration, and which of the two."""
    return {p: key for p in plant.sheet.pumps for key in ("sludge_age", "solids") if f"{p}.{key}" in plant.values}


class Layout:
    """`local` names the cells that need coefficients of their own. The others share one set, to stay in the cache."""

    def __init__(self, plant: Plant, local: frozenset[str] = frozenset()) -> None:
        self.plant, self.model, self.local = plant, plant.model, local
        self.reaction = reaction_for(plant.model)
        self.slots = 0
        self.named: dict[str, int] = {}  # slots that `settings` fills
        self.weights: dict[Weight, int] = {}
        self.streams: dict[str, int] = {}  # by place
        self.flows: dict[str, int] = {}
        self.applied: dict[str, int] = {}  # settings as their controllers leave them
        self.coefficients: dict[str | None, int] = {}
        self.nodes: dict[str, Row] = {}  # cells, clarifiers and mixers
        self.loops: dict[str, Row] = {}
        self._terms: Terms = []
        self._links: list[Row] = []
        self._targets: list[Row] = []

        self._add_states()
        self.states = self._take(tables.SHARED_SLOTS)
        self.zero, self.one = self.states + tables.ZERO, self.states + tables.ONE
        self.named |= {"one": self.one, "influent.temperature": self.states + tables.TEMPERATURE}
        self.applied = {name: self._take() for name in plant.controlled}
        self.applied |= {f"{pump}.flow": self._take() for pump in wasting_loops(plant)}
        self.warmth = self._take(len(self.reaction.theta_logs) + 3)
        self.solids = self._take(len(self.model.components))
        self._add_sources()
        self._add_units()
        self._add_links()
        self._add_solids_held()
        self._solids_terms = len(self._terms)
        self._add_loops()

    def sheet(self, reaction: int, readouts: list[Terms]) -> tuple[tables.Sheet, Array]:
        """The kernel's tables, and the bounds of these readouts among its terms."""
        names = list(self.nodes)
        primaries = [name for name, unit in self.plant.sheet.units.items() if isinstance(unit, Primary)]
        terms = self._terms + [term for readout in readouts for term in readout]
        sheet = tables.Sheet(
            units=_table(list(self.nodes.values()), tables.UNIT),
            separating=np.array([names.index(name) for name in primaries + self.plant.sheet.separators], np.int64),
            links=_table(self._links, tables.LINK),
            loops=_table(list(self.loops.values()), tables.LOOP),
            targets=_table(self._targets, tables.TARGET),
            terms=np.array(terms, tables.TERM),
            floors=self._floors(),
            theta_logs=np.array(self.reaction.theta_logs, float),
            reference_temperature=float(self.model.reference_temperature),
            reaction=reaction,
            states=self.states,
            slots=self.slots,
            components=len(self.model.components),
            solubles=self.model.solubles,
            oxygen=self.model.components.index(self.model.carrier("oxygen")),
            solids=self.solids,
            warmth=self.warmth,
            solids_terms=self._solids_terms,
        )
        return sheet, np.cumsum([len(self._terms), *map(len, readouts)], dtype=np.int64)

    def readout(self, name: str) -> Terms:
        """A signal, or one of the kernel's own values that plant figures are made of, as a weighted sum of slots."""
        place, _, quantity = name.rpartition(".")
        if quantity in self.model.measures:
            weights = self._measure_weights(place, quantity)
            return [(self.streams[place] + self.model.components.index(c), self._weight(w)) for c, w in weights.items()]
        if quantity in self.model.components:
            slot = self.streams[place] + self.model.components.index(quantity)
        elif quantity == "flow":
            slot = self.flows[place]
        elif quantity in ("transfer", "volume"):
            slot = self.nodes[place][quantity]
        elif quantity == "temperature":
            slot = self.named["influent.temperature"]
        elif place == "kernel":
            thetas = self.warmth + len(self.reaction.theta_logs)
            sludge = {"solids_held": tables.SOLIDS_HELD, "wasting_rate": tables.WASTING_RATE}
            slot = self.states + sludge[quantity] if quantity in sludge else thetas + (quantity == "saturation")
        else:
            slot = self._setting(name)
        return [(slot, self.one)]

    def _floors(self) -> Array:
        floors = np.ones(self.states)  # g/m³
        width = self.model.solubles + 1
        for row in self.nodes.values():
            if row["kind"] == tables.SETTLER:
                # From the feed down, the layers' solids ripple. What counts is their share of the thick underflow.
                floors[row["state"] + width * np.arange(max(row["feed_layer"], 1), row["layers"])] = 3000.0
        for name, row in self.loops.items():
            loop = self.plant.file.controllers.get(name)
            if loop:
                span = loop.range[1] - loop.range[0]
                floors[row["state"] : row["state"] + 2] = 0.1 * span, min(1.0, 0.1 * span / abs(loop.gain))
            else:
                # Its sensor reads the share wasted in a day, or else the grams of sludge in all tanks.
                values = self.plant.values
                held = values.get(f"{name}.solids", 0) * sum(values[f"{x}.volume"] for x in self.plant.sheet.cells)
                floors[row["state"] : row["state"] + 2] = 1e-3 * values["influent.flow"], 0.01 * held or 0.02
        return floors

    def _measure_weights(self, place: str, quantity: str) -> dict[str, Weight]:
        weights, raw = self.model.measures[quantity], place in self.plant.sheet.raw
        if quantity in ("bod", "sbod"):
            factor = BOD_SOLUBLE if quantity == "sbod" else "f_BOD" if raw else BOD_TREATED
            return {c: Weight(formula, factor) for c, formula in weights.items()}
        cod = self.model.measures["cod"] if raw and quantity in ("tss", "vss") else {}
        return {c: Weight(cod[c], "f_TSS") if c in cod else Weight(formula) for c, formula in weights.items()}

    def _take(self, count: int = 1) -> int:
        self.slots += count
        return self.slots - count

    def _named(self, name: str) -> int:
        if name not in self.named:
            self.named[name] = self._take()
        return self.named[name]

    def _setting(self, name: str) -> int:
        return self.applied[name] if name in self.applied else self._named(name)

    def _weight(self, weight: Weight) -> int:
        if weight not in self.weights:
            self.weights[weight] = self._take()
        return self.weights[weight]

    def _add_states(self) -> None:
        count = len(self.model.components)
        for name, unit in self.plant.sheet.units.items():
            kind = _kind(unit)
            layers = unit.layers if isinstance(unit, Settler) else getattr(unit, "cells", None) or 1
            size = {
                tables.TANK: count,
                tables.OTTERPOHL: count + 1,
                tables.CASCADE: count * layers,
                tables.SETTLER: (self.model.solubles + 1) * layers,
                tables.SEPARATOR: 0,
            }[kind]
            for node in self.plant.sheet.cells.get(name, [name]):
                self.nodes[node] = {"kind": kind, "layers": layers, "state": self._take(size)}
        self.loops = {
            name: {"state": self._take(2)} for name in (*cascade_order(self.plant), *wasting_loops(self.plant))
        }
        self.nodes |= {"effluent": {"kind": tables.MIXER}, "waste": {"kind": tables.MIXER}}

    def _add_sources(self) -> None:
        for source in *self.plant.sources, *self.plant.file.doses:
            self.streams[source] = self.slots
            for component in self.model.components:
                self._named(f"{source}.{component}")
        self.flows |= {source: self._setting(f"{source}.flow") for source in self.plant.sources}

    def _add_units(self) -> None:
        count = len(self.model.components)
        for name, row in self.nodes.items():
            row |= {key: self._take() for key in ("drawn", "leaving", "spilled")}
            if row["kind"] in (tables.SETTLER, tables.SEPARATOR, tables.MIXER):
                row["feed"] = row["overflow"] = self._take(count)
            if row["kind"] == tables.TANK:
                row["overflow"] = row["underflow"] = row["state"]
            elif row["kind"] != tables.MIXER:
                last_cell = row["state"] + (row["layers"] - 1) * count
                row["overflow"] = last_cell if row["kind"] == tables.CASCADE else self._take(count)
                row["underflow"] = self._take(count)
            self.streams[name], self.flows[name] = row["overflow"], row["spilled"]
        for name, unit in self.plant.sheet.units.items():
            if isinstance(unit, Tank):
                self._add_tank(name)
                continue
            row = self.nodes[name]
            keys = [*unit_parameters(unit), *(["volume"] if row["kind"] != tables.SEPARATOR else [])]
            row |= {"f_ns" if key == "f_pass" else key: self._named(f"{name}.{key}") for key in keys}
            if isinstance(unit, Settler) and row["kind"] == tables.SETTLER:
                row |= {"area": self._named(f"{name}.area"), "feed_solids": self._take()}
                row["feed_layer"] = (unit.feed_layer or (unit.layers + 1) // 2) - 1
                row["vesilind"] = unit.settling == "vesilind"

    def _add_tank(self, name: str) -> None:
        shared = {
            key: self._setting(f"{name}.{key}") for key in ("volume", "aerated", "held", "oxygen", "kla", "airflow")
        }
        for cell in self.plant.sheet.cells[name]:
            owner = cell if cell in self.local else None
            if owner not in self.coefficients:
                self.coefficients[owner] = self._take(len(self.reaction.coefficients))
            self.nodes[cell] |= shared | {
                key: self._named(f"{cell}.{key}") for key in ("air_transfer", "air_saturation")
            }
            self.nodes[cell] |= {
                "coefficients": self.coefficients[owner],
                "transfer": self._take(),
                "agility": self._take(),
            }
        self.streams[name], self.flows[name] = self.streams[cell], self.flows[cell]

    def _add_links(self) -> None:
        sheet, file = self.plant.sheet, self.plant.file
        arriving: dict[str, list[Row]] = {name: [] for name in self.nodes}

        def link(stream: int, target: str, share: int, basis: int, **more: int) -> int:
            row = {"stream": stream, "flow": self._take(), "share": share, "basis": basis, "water": 1} | more
            arriving.setdefault(sheet.cells.get(target, [target])[0], []).append(row)
            return row["flow"]

        for source, shares in sheet.overflows.items():
            for target in shares:
                share = self._named(f"{source}.to_{target}") if len(shares) > 1 else self.one
                link(self.streams[source], target, share, self.flows[source])
        for cells in sheet.cells.values():
            for source, target in zip(cells, cells[1:]):
                link(self.streams[source], target, self.one, self.flows[source])
        for name, stream in file.streams.items():
            link(self.streams[name], stream.to, self.one, self.flows[name])
        for name, dose in file.doses.items():
            link(self.streams[name], dose.to, self.one, self._setting(f"{name}.dose"), water=0)
        for name, pump in sheet.pumps.items():
            row = self.nodes[sheet.cells.get(pump.source, [pump.source])[-1]]
            # Primary sludge is no activated sludge, so it stays out of the sludge age.
            primary = pump.to == "waste" and isinstance(sheet.units[pump.source], Primary)
            self.streams[name] = row["underflow"]
            self.flows[name] = link(
                row["underflow"],
                "primary sludge" if primary else pump.to,
                self._setting(f"{name}.ratio"),
                self.flows["influent"],
                extra=self._setting(f"{name}.flow"),
                drawn=row["drawn"],
            )
        for name, links in arriving.items():
            self.nodes.get(name, {}).update(first_link=len(self._links), last_link=len(self._links) + len(links))
            self._links += links

    def _add_solids_held(self) -> None:
        for tank, cells in self.plant.sheet.cells.items():
            for component, formula in self.model.measures["tss"].items():
                weight = self._weight(Weight(formula, f"{tank}.volume"))
                self._terms += [(self.streams[cell] + self.model.components.index(component), weight) for cell in cells]

    def _add_loops(self) -> None:
        holding = wasting_loops(self.plant)
        for name, row in self.loops.items():
            if name in holding:
                held = "kernel.wasting_rate" if holding[name] == "sludge_age" else "kernel.solids_held"
                terms, targets = self.readout(held), [f"{name}.flow"]
            else:
                terms = self.readout(self.plant.file.controllers[name].measure)
                targets = [setting for setting, loop in self.plant.controlled.items() if loop == name]
            row |= {"first_term": len(self._terms), "last_term": len(self._terms) + len(terms)}
            row |= {"first_target": len(self._targets), "last_target": len(self._targets) + len(targets)}
            row |= {key: self._setting(f"{name}.{key}") for key in LOOP_SETTINGS}
            row |= {"error": self._take(), "push": self._take()}
            self._terms += terms
            for setting in targets:
                own = {"given": setting, "manual": f"{setting}.manual", "ratio": f"{setting}.ratio"}
                self._targets.append({k: self._named(n) for k, n in own.items()} | {"applied": self.applied[setting]})


LOOP_SETTINGS = ("setpoint", "gain", "integral_time", "tracking_time", "sensor_time", "low", "high")


def _table(rows: list[Row], kind: np.dtype[Any]) -> Array:
    return np.array([tuple(row.get(field, 0) for field in kind.names or ()) for row in rows], kind)
