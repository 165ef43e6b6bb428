"""Run batches of a plant through time."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from twin.arrays import Array, Values
from twin.executors import Progress
from twin.kernel.lanes import WIDTH
from twin.kernel.tables import Network
from twin.plant.catalogue import parts, warming
from twin.plant.plant import Plant
from twin.simulation import cache
from twin.simulation.figures import signal_from
from twin.simulation.group import Batch, Group
from twin.simulation.layout import Layout
from twin.simulation.outages import resized, shares_in_service
from twin.simulation.settings import Settings, slot_values
from twin.simulation.timers import cycle_means, with_timers

# On each step's error in each state, relative to the state plus its floor. Means are some fifty times closer.
TOLERANCE = 0.02  # for searches and ensembles
FINE = 2e-5  # for `twin simulate`, where every signal counts at every instant
_NO_FLOW = 1e-6  # below which a stream's mean is a plain one
Result = TypeVar("Result")
Readout = tuple[str, str]  # a place and a quantity


@dataclass(frozen=True)
class Inputs:
    """Signals at `times` (days), by time or by member and time. See `settings` for NaN and for the factors."""

    times: Array
    series: Mapping[str, Array] = field(default_factory=dict)
    factors: Mapping[str, Array] = field(default_factory=dict)

    def between(self, start: float, end: float) -> "Inputs":
        return self[slice(np.searchsorted(self.times, start - 1e-8), np.searchsorted(self.times, end + 1e-8))]

    def __getitem__(self, rows: Array | slice) -> "Inputs":
        series, factors = (
            {name: x[..., rows] if x.shape[-1] > 1 else x for name, x in table.items()}
            for table in (self.series, self.factors)
        )
        return Inputs(self.times[rows], series, factors)

    def scaled(self, factors: Mapping[str, Array]) -> "Inputs":
        return replace(self, factors={**self.factors, **{n: x * self.factors.get(n, 1.0) for n, x in factors.items()}})


@dataclass(frozen=True)
class Run:
    signals: dict[str, Array]  # by member and time; NaN for a failed member
    state: Array  # by member, at the end
    failed: Array
    evaluations: int = 0  # of the right-hand side, summed over the groups


class Tables(NamedTuple):
    net: Network
    readouts: Array  # the bounds of each one's terms
    names: list[Readout]
    weights: Array  # for means, whose readouts are then the weighted ones, the plain ones and the weights


def default_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    chosen = os.environ.get("TWIN_THREADS", "")
    return int(chosen) if chosen.isdigit() and int(chosen) > 0 else cores


class Simulator:
    """Members are grouped by four in their order, whatever the threads, and a group shares its steps."""

    def __init__(self, plant: Plant, threads: int | None = None) -> None:
        self.plant, self.threads = plant, threads or default_threads()
        self.layout = Layout(plant)
        self._reaction = cache.reaction_address(self.layout.reaction.source)
        self._networks: dict[object, tuple[Layout, Tables]] = {}

    @property
    def all_signals(self) -> list[str]:
        plant = self.plant
        quantities = ["flow", *plant.model.measures, *plant.model.components]
        names = ["influent.temperature", *(f"{place}.{q}" for place in plant.sheet.places for q in quantities)]
        own = (f"{name}.{key}" for name, unit in plant.sheet.units.items() for key in unit.outputs(name))
        names += [name for name in own if name in plant.signals]
        names += [name for name, x in plant.signals.items() if x.place in plant.file.blowers]
        names += [name for name, x in plant.signals.items() if x.modelled and not x.unit and x.place != "plant"]
        names += [*plant.switched, *(f"{name}.temperature" for name in plant.sheet.digesters)]
        names += [
            name
            for name in plant.settings
            if plant.signals[name].quantity in ("dose", "setpoint") and name in plant.values
        ]
        return list(dict.fromkeys([*names, *plant.figures]))

    def run(
        self,
        state: Array,
        inputs: Inputs,
        signals: Sequence[str] = (),
        parameters: Values | None = None,
        tolerance: float = TOLERANCE,
        smoothing: float | None = None,
        progress: Progress | None = None,
    ) -> Run:
        """Simulate a batch of members through the inputs' times.

        `parameters` holds a number, or one for each member, by name. `state` has one row, or one for each.

        Signals are means over `smoothing` days, and those of streams are weighted by flow. By default that is the
        plant's cycle, as samples at fixed times would always meet the same phases.
        """
        times = np.ascontiguousarray(inputs.times, float)
        knots, series, factors, reported = with_timers(self.plant, times, inputs.series, inputs.factors)
        settings, states = Settings(self.plant, parameters, series, factors), self.layout.states
        smoothing = (self.plant.cycle_days if smoothing is None else smoothing) * bool(signals and times[-1] > times[0])
        (net, readouts, names, weights), batch, usable = self.prepare(
            signals, settings, len(state), means=smoothing > 0
        )
        reported = reported | (smoothing > 0)
        state = np.array(np.broadcast_to(state, (len(usable), state.shape[1])))
        usable &= np.isfinite(state).all(axis=1)
        found = np.empty((len(readouts) - 1, len(usable), reported.sum()))
        # The run pauses wherever a share in service has changed, to move the sludge.
        shares = shares_in_service(settings, len(usable), len(knots))
        starts = [0, *np.flatnonzero(np.any(np.diff(shares, axis=1), axis=(0, 2))) + 1]
        before = np.append(0, np.cumsum(reported))
        done: list[float] = []  # days of members

        def run_group(members: Array, first: int, last: int) -> int:
            span, rows = slice(first, last + 1), slice(members[0], members[-1] + 1)
            group = Group(net, batch, members, span)
            group.load(state[rows], usable[rows])
            results = group.run(knots[span], readouts, weights, reported[span], tolerance)
            found[:, rows, before[first] : before[last + 1]] = results
            group.unload(state[rows])
            usable[rows] = group.alive & np.isfinite(results).all(axis=(0, 2))
            done.append(len(members) * (knots[last] - knots[first]))
            if progress:
                progress(sum(done) / max(len(usable) * (knots[-1] - knots[0]), 1e-9))
            return group.evaluations

        evaluations = 0
        for first, following in zip(starts, [*starts[1:], None]):
            state = resized(settings, states, state, shares[:, first])
            last = len(knots) - 1 if following is None else following
            evaluations += sum(self.map(partial(run_group, first=first, last=last), groups_of(len(usable))))
        found[:, ~usable] = state[~usable] = np.nan
        if smoothing:
            weighted, plain, weight = np.split(cycle_means(found, knots, times, smoothing), 3)
            found = np.divide(weighted, weight, out=plain, where=weight > _NO_FLOW)
        by_name = dict(zip(names, found))
        shape = found.shape[1:]
        results = {
            name: np.broadcast_to(signal_from(self.plant, name, lambda *readout: by_name[readout], times), shape)
            for name in signals
        }
        return Run(results, state, ~usable, evaluations)

    def prepare(
        self, signals: Sequence[str], settings: Settings, rows: int, *, means: bool = False
    ) -> tuple[Tables, Batch, Array]:
        """The kernel's tables, the slots' values, and which members make sense."""
        local = self._local_cells([*self.plant.values, *settings.overrides])
        stated = {*settings.inputs, *self.plant.values}
        local |= {x for x in self.plant.own_temperatures if x in stated or warming(x) in stated}
        local |= settings.overrides.keys() & self.plant.sizes
        layout, tables = self._network(tuple(signals), local, means)
        given = *settings.overrides.values(), *settings.inputs.values(), *settings.factors.values()
        usable: Array = np.ones(max([rows, *(len(x) for x in given if np.ndim(x) == 2)]), bool)
        for value in settings.overrides.values():
            usable &= np.all(np.atleast_2d(np.isfinite(value) & (value >= 0)), axis=1)
        with np.errstate(all="ignore"):
            return tables, Batch(slot_values(layout, settings), len(usable)), usable

    def map(self, function: Callable[[Array], Result], groups: list[Array]) -> list[Result]:
        if self.threads == 1 or len(groups) == 1:
            return [function(group) for group in groups]
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(function, groups))

    def _local_cells(self, names: Iterable[str]) -> frozenset[str]:
        places = {place for place, key in map(parts, names) if key in self.plant.model.parameters}
        return frozenset(c for tank, cells in self.plant.sheet.cells.items() for c in cells if {tank, c} & places)

    def _network(self, signals: tuple[str, ...], local: frozenset[str], means: bool) -> tuple[Layout, Tables]:
        if (key := (signals, local, means)) not in self._networks:
            needed: dict[Any, None] = {}
            for name in signals:  # a dry run notes which readouts the signal is made of
                signal_from(self.plant, name, lambda *readout: needed.setdefault(readout) or 1.0)
            layout = Layout(self.plant, local)
            terms, weights = [layout.readout(*x) for x in needed], [layout.weight_of(*x) for x in needed if means]
            net, readouts = layout.network(
                self._reaction, terms * (1 + means) + [[(layout.one, layout.one)]] * len(weights)
            )
            slots = np.array([*weights, *[layout.one] * len(weights), *weights], np.int64)
            self._networks[key] = layout, Tables(net, readouts, list(needed), slots)
        return self._networks[key]


def groups_of(members: int) -> list[Array]:
    return [np.arange(first, min(first + WIDTH, members)) for first in range(0, members, WIDTH)]
