"""Lay a plant out in the kernel's work vector: its states first, then streams, flows and settings."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twin.arrays import Array
from twin.kernel import tables
from twin.models.expression import Expression
from twin.plant.catalogue import parts
from twin.plant.checks import cascade_order
from twin.plant.plant import Plant
from twin.plant.wastewater import BOD_BENCHMARK, BOD_SLUDGE, BOD_SOLUBLE
from twin.simulation.reaction import reaction_for
from twin.simulation.states import States
from twin.units import EQUATIONS
from twin.units.unit import SWITCH_SETTINGS, Equations, State

_UNIT = tables.record(" ".join([tables.UNIT_FIELDS, *(equations.fields for equations in EQUATIONS)]))
_MIXER = len(EQUATIONS)  # a kind without equations

Row = dict[str, int]
Terms = list[tuple[int, int]]


@dataclass(frozen=True)
class Weight:
    """A readout's weight: an expression in the model's parameters, times a number or a named slot's value."""

    formula: Expression
    factor: float | str = 1.0


def wasting_loops(plant: Plant) -> dict[str, str]:
    """The pumps that hold a sludge age or a solids concentration, and which of the two."""
    return {p: key for p in plant.sheet.pumps for key in ("sludge_age", "solids") if f"{p}.{key}" in plant.values}


class Layout:
    """Gives every state, stream, flow and setting a slot in the kernel's work vector, and builds the tables that point
    to them.

    `local` names the cells that need coefficients of their own, the temperatures that are a tank's own, and the units'
    parameters that a run gives. The other cells share one set, to stay in the cache.
    """

    def __init__(self, plant: Plant, local: frozenset[str] = frozenset()) -> None:
        self.plant, self.model, self.local = plant, plant.model, local
        self.reaction = reaction_for(plant.model)
        self.slots = 0
        self.filled: dict[str, int] = {}  # slots that `settings` fills
        self.weights: dict[Weight, int] = {}
        self.streams: dict[str, int] = {}  # by place
        self.flows: dict[str, int] = {}
        self.applied: dict[str, int] = {}  # settings as their controllers leave them
        self.coefficients: dict[str | None, int] = {}
        self.nodes: dict[str, Row] = {}  # cells, clarifiers and mixers
        self.loops: dict[str, Row] = {}
        self._switches: dict[str, Row] = {}
        self._keyed: dict[str, int] = {}
        self._wasting: list[int] = []  # the flows' slots
        self._terms: Terms = []
        self._links: list[Row] = []
        self._targets: list[Row] = []
        self._blowers: list[Row] = []
        self._served: list[int] = []

        self.states = self._add_states()
        shared = self.take(tables.SHARED_SLOTS)
        self.one = shared + tables.ONE
        self.filled["one"] = self.one
        self.applied = {name: self.take() for name in plant.controlled}
        self.applied |= {f"{pump}.flow": self.take() for pump in wasting_loops(plant)}
        self.applied |= {f"{name}.{x.switch.input}": self.take() for name, x in plant.sheet.units.items() if x.switch}
        self._climates = {
            parts(name)[0]: {
                "temperature": self._input_slot(name),
                "factors": self.take(len(self.reaction.theta_logs) + 3),
            }
            for name in ["influent.temperature", *(x for x in plant.own_temperatures if x in local)]
        }
        self.solids = self.take(len(self.model.components))
        self._add_sources()
        self._add_units()
        self._add_links()
        self._add_solids_held()
        self._solids_terms = len(self._terms)
        self._add_loops()
        self._add_switches()
        self._add_blowers()

    def network(self, reaction: int, readouts: list[Terms]) -> tuple[tables.Network, Array]:
        """The kernel's tables, and the bounds of these readouts among its terms."""
        names = list(self.nodes)
        units = {name: (x, x.parallel or x.equations) for name, x in self.plant.sheet.units.items()}
        by_state = [name for name, (x, own) in units.items() if own.outlets and (x.stores or not x.follows_feed)]
        terms = self._terms + [term for readout in readouts for term in readout]
        net = tables.Network(
            units=_table(list(self.nodes.values()), _UNIT),
            separating=np.array([names.index(name) for name in by_state + self.plant.sheet.separators], np.int64),
            drawing=np.array([names.index(name) for name, (_, own) in units.items() if own.draw], np.int64),
            links=_table(self._links, tables.LINK),
            wasting=np.array([i for i, link in enumerate(self._links) if link["flow"] in self._wasting], np.int64),
            blowers=_table(self._blowers, tables.BLOWER),
            served=np.array(self._served, np.int64),
            switches=_table(list(self._switches.values()), tables.SWITCH),
            loops=_table(list(self.loops.values()), tables.LOOP),
            targets=_table(self._targets, tables.TARGET),
            terms=np.array(terms, tables.TERM),
            climates=_table(list(self._climates.values()), tables.CLIMATE),
            floors=np.array([state.floor for _, state in self.states.entries], float),
            theta_logs=np.array(self.reaction.theta_logs, float),
            reference_temperature=float(self.model.reference_temperature),
            reaction=reaction,
            states=len(self.states),
            slots=self.slots,
            components=len(self.model.components),
            solubles=self.model.solubles,
            oxygen=self.model.components.index(self.model.carrier("oxygen")),
            solids=self.solids,
            solids_terms=self._solids_terms,
        )
        return net, np.cumsum([len(self._terms), *map(len, readouts)], dtype=np.int64)

    def readout(self, place: str, quantity: str) -> Terms:
        """A signal, or one of the kernel's own values that plant figures are made of, as a weighted sum of slots."""
        if quantity in self.model.measures:
            weights = self._measure_weights(place, quantity)
            return [(self.streams[place] + self.model.components.index(c), self._weight(w)) for c, w in weights.items()]
        if quantity in self.model.components:
            slot = self.streams[place] + self.model.components.index(quantity)
        elif quantity == "flow":
            slot = self.flows[place]
        elif quantity == "temperature" and place not in self.plant.sheet.digesters:
            slot = self._climate(place)["temperature"]
        elif place == "plant":
            slot = len(self.states) + {"solids_held": tables.SOLIDS_HELD, "wasting_rate": tables.WASTING_RATE}[quantity]
        elif f"{place}.{quantity}" in self.plant.settings or place in self.plant.file.blowers:
            slot = self._setting(f"{place}.{quantity}")
        else:
            slot = self.nodes[place][quantity]
        return [(slot, self.one)]

    def weight_of(self, place: str, quantity: str) -> int:
        """The slot by which its mean over time is weighted: a stream's flow, but nothing in a tank."""
        sheet, row = self.plant.sheet, self.nodes.get(place, {})
        carried = place != "plant" and (quantity in self.model.measures or quantity in self.model.components)
        if carried and not (row.get("reacts") or (place in sheet.units and sheet.units[place].stores)):
            return self.one if place in sheet.cells else self.flows[place]
        return row.get(f"{quantity}_weight", self.one)

    def _measure_weights(self, place: str, quantity: str) -> dict[str, Weight]:
        weights, raw = self.model.measures[quantity], place in self.plant.sheet.raw
        if quantity in ("bod", "cbod", "sbod"):
            return {c: Weight(formula, self._bod_factor(c, quantity, raw=raw)) for c, formula in weights.items()}
        cod = self.model.measures["cod"] if raw and quantity in ("tss", "vss") else {}
        return {c: Weight(cod[c], "f_TSS") if c in cod else Weight(formula) for c, formula in weights.items()}

    def _bod_factor(self, component: str, quantity: str, *, raw: bool) -> float | str:
        """What the sewer brings keeps its BOD wherever it flows."""
        if quantity == "sbod":
            return BOD_SOLUBLE
        if self.plant.benchmark and not raw:
            return BOD_BENCHMARK
        return "f_BOD" if raw or component in self.model.influent else BOD_SLUDGE

    def take(self, count: int = 1, key: str = "") -> int:
        if key not in self._keyed or not key:
            self._keyed[key], self.slots = self.slots, self.slots + count
        return self._keyed[key]

    def is_stated(self, name: str) -> bool:
        return name in self.plant.values or name in self.local

    def flow(self, place: str) -> int:
        if place not in self.flows:
            self.flows[place] = self.take()
        return self.flows[place]

    def index(self, cell: str) -> int:
        return list(self.nodes).index(cell)

    def named(self, place: str, *keys: str) -> dict[str, int]:
        return {key: self._setting(f"{place}.{key}") for key in keys}

    def _climate(self, place: str) -> Row:
        return self._climates.get(self.plant.tank_of(place), self._climates["influent"])

    def _input_slot(self, name: str) -> int:
        if name not in self.filled:
            self.filled[name] = self.take()
        return self.filled[name]

    def _setting(self, name: str) -> int:
        return self.applied[name] if name in self.applied else self._input_slot(name)

    def _weight(self, weight: Weight) -> int:
        if weight not in self.weights:
            self.weights[weight] = self.take()
        return self.weights[weight]

    def _add_states(self) -> States:
        entries = []
        for name, unit in self.plant.sheet.units.items():
            states = unit.states(self.model)
            for cell in unit.cells_of(name):
                self.nodes[cell] = _node(unit.equations, self.take(len(states)))
                entries += [(cell, state) for state in states]
            if unit.parallel:
                self.nodes[name] = _node(unit.parallel, self.nodes[unit.cells_of(name)[0]]["state"])
        for name in *cascade_order(self.plant), *wasting_loops(self.plant):
            self.loops[name] = {"state": self.take(2)}
            entries += [(name, State(key, floor=x)) for key, x in zip(("integral", "reading"), self._floors(name))]
        for name in (name for name, unit in self.plant.sheet.units.items() if unit.switch):
            self._switches[name] = {"state": self.take(2)}
            entries += [(name, State(key, estimated=False)) for key in ("off", "minutes")]
        return States(entries, list(self.plant.sheet.units))

    def _floors(self, name: str) -> tuple[float, float]:
        if loop := self.plant.file.controllers.get(name):
            span = loop.range[1] - loop.range[0]
            return 0.1 * span, min(1.0, 0.1 * span / abs(loop.gain))
        # A wasting rule's sensor reads the share wasted in a day, or else the grams of sludge in all tanks.
        values = self.plant.values
        held = values.get(f"{name}.solids", 0) * sum(values[f"{x}.volume"] for x in self.plant.sheet.biology)
        return 1e-3 * values["influent.flow"], 0.01 * held or 0.02

    def _add_sources(self) -> None:
        for source in *self.plant.sheet.sources, *self.plant.file.doses:
            self.streams[source] = self.slots
            for component in self.model.components:
                self._input_slot(f"{source}.{component}")
        self.flows |= {source: self._setting(f"{source}.flow") for source in self.plant.sheet.sources}

    def _add_units(self) -> None:
        feed = self.take(len(self.model.components))
        self.nodes["effluent"] = {"kind": _MIXER, "feed": feed, "overflow": feed}
        for name, row in self.nodes.items():
            row |= {"drawn": self.take(), "leaving": self.take(), "spilled": self.flow(name)}
        for name in self.plant.sheet.units:
            self.flows[name] = self.nodes[self._ends(name)[-1]]["spilled"]
        for name, unit in self.plant.sheet.units.items():
            for cell in dict.fromkeys([*unit.cells_of(name), *self._ends(name)]):
                row, owner = self.nodes[cell], cell if cell in self.local else None
                row |= unit.row(name, cell, row["state"], self)
                if unit.reacts and cell in unit.cells_of(name):
                    if owner not in self.coefficients:
                        self.coefficients[owner] = self.take(len(self.reaction.coefficients))
                    row |= {"reacts": 1, "coefficients": self.coefficients[owner], "damping": self.take()}
                    row["thermal"] = self._climate(name)["factors"]
                    row["temperature"] = self._climate(name)["temperature"]
                    row["transfer_factor"] = row["thermal"] + len(self.reaction.theta_logs)
                    row["saturation"] = row["transfer_factor"] + 1
            self.streams[name] = row.get("sampled", row["overflow"])
        self.streams = {name: row["overflow"] for name, row in self.nodes.items()} | self.streams

    def _ends(self, place: str) -> list[str]:
        """The nodes that its water passes in turn."""
        unit = self.plant.sheet.units.get(place)
        return unit.cells_of(place) if unit and not unit.parallel else [place]

    def _add_links(self) -> None:
        sheet, file = self.plant.sheet, self.plant.file
        arriving: dict[str, list[Row]] = {name: [] for name in self.nodes}

        def outlet(place: str) -> int:
            return self.nodes[self._ends(place)[-1]]["overflow"] if place in sheet.units else self.streams[place]

        def link(stream: int, target: str, share: int, basis: int, **more: int) -> int:
            row = {"stream": stream, "share": share, "basis": basis, "water": 1} | more
            arriving.setdefault(self._ends(target)[0], []).append(row)
            return row["flow"] if "flow" in row else row.setdefault("flow", self.take())

        limits = {weir.source: self.named(name, "above") for name, weir in sheet.bypasses.items()}
        for source, shares in sheet.overflows.items():
            for target in shares:
                share = self._input_slot(f"{source}.to_{target}") if len(shares) > 1 else self.one
                flow = link(outlet(source), target, share, self.flows[source], **limits.get(source, {}))
                self._wasting += [flow] * (target == "effluent" and source not in sheet.raw)
        for name, (source, _, target) in sheet.bypasses.items():
            self.streams[name], keys = outlet(source), limits[source] | {"excess": 1, "flow": self.flow(name)}
            flow = link(outlet(source), target, self.one, self.flows[source], **keys)
            self._wasting += [flow] * (target == "effluent" and source not in sheet.raw)
        for cells in map(self._ends, sheet.cells):
            for source, target in zip(cells, cells[1:]):
                link(self.streams[source], target, self.one, self.flows[source])
        for name, stream in file.streams.items():
            link(self.streams[name], stream.to, self.one, self.flows[name])
        for name, dose in file.doses.items():
            link(self.streams[name], dose.to, self.one, self._setting(f"{name}.dose"), water=0)
        for name, pump in sheet.pumps.items():
            row = self.nodes[self._ends(pump.source)[-1]]
            self.streams[name], ratio = row["underflow"], self._setting(f"{name}.ratio")
            keys = {"extra": self._setting(f"{name}.flow"), "drawn": row["drawn"], "flow": self.flow(name)}
            flow = link(row["underflow"], pump.to, ratio, self.flows["influent"], **keys)
            self._wasting += [flow] * (name in sheet.wasting or (pump.to == "effluent" and name not in sheet.raw))
        for name, links in arriving.items():
            self.nodes.get(name, {}).update(first_link=len(self._links), last_link=len(self._links) + len(links))
            self._links += links

    def _add_solids_held(self) -> None:
        for tank in self.plant.sheet.biology:
            cells = self.plant.sheet.cells[tank]
            if "solids_held" in self.nodes.get(tank, {}):
                self._terms.append((self.nodes[tank]["solids_held"], self.one))
                continue
            for component, formula in self.model.measures["tss"].items():
                weight = self._weight(Weight(formula, f"{tank}.volume"))
                self._terms += [(self.streams[cell] + self.model.components.index(component), weight) for cell in cells]

    def _add_switches(self) -> None:
        for name, row in self._switches.items():
            switch = self.plant.sheet.units[name].switch
            assert switch
            measured, setting = self.plant.signals[switch.measure], f"{name}.{switch.input}"
            terms = self.readout(measured.place, measured.quantity)
            row |= {"first_term": len(self._terms), "last_term": len(self._terms) + len(terms)}
            row |= {"given": self._input_slot(setting), "manual": self._input_slot(f"{setting}.manual")}
            row |= self.named(name, *SWITCH_SETTINGS) | {"applied": self.applied[setting]}
            self._terms += terms

    def _add_blowers(self) -> None:
        for name, blower in self.plant.file.blowers.items():
            first = len(self._served)
            self._served += [self.index(cell) for tank in blower.serves for cell in self.plant.sheet.cells[tank]]
            self._blowers.append({"first": first, "last": len(self._served)} | self.named(name, "most", "least"))

    def _running(self, settings: list[str]) -> int:
        """The slot that is 0 while the air that a loop adjusts is switched off."""
        units, signals = self.plant.sheet.units, (self.plant.signals[name] for name in settings)
        places = [x.place for x in signals if x.place in units and x.quantity in units[x.place].drivers]
        cycling = places and all(units[place].cycle_minutes for place in places)
        return self.nodes[self._ends(places[0])[0]]["aerated"] if cycling else self.one

    def _add_loops(self) -> None:
        holding = wasting_loops(self.plant)
        for name, row in self.loops.items():
            if name in holding:
                held = "wasting_rate" if holding[name] == "sludge_age" else "solids_held"
                terms, targets = self.readout("plant", held), [f"{name}.flow"]
            else:
                loop = self.plant.file.controllers[name]
                measured = self.plant.signals[loop.measure]
                terms, targets = self.readout(measured.place, measured.quantity), list(loop.targets)
            row |= {"first_term": len(self._terms), "last_term": len(self._terms) + len(terms)}
            row |= {"first_target": len(self._targets), "last_target": len(self._targets) + len(targets)}
            row |= self.named(name, *LOOP_SETTINGS)
            row |= {"error": self.take(), "push": self.take(), "running": self._running(targets)}
            self._terms += terms
            for setting in targets:
                own = {"given": setting, "manual": f"{setting}.manual", "ratio": f"{setting}.ratio"}
                self._targets.append(
                    {k: self._input_slot(n) for k, n in own.items()} | {"applied": self.applied[setting]}
                )


LOOP_SETTINGS = ("setpoint", "gain", "integral_time", "tracking_time", "sensor_time", "low", "high")


def _node(equations: Equations, state: int) -> Row:
    return {"kind": EQUATIONS.index(equations), "spills": int(bool(equations.spill)), "state": state}


def _table(rows: list[Row], kind: np.dtype[Any]) -> Array:
    return np.array([tuple(row.get(field, 0) for field in kind.names or ()) for row in rows], kind)
