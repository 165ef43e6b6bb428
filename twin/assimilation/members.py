"""The ensemble made ready to run, and what a run of it gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from twin.arrays import Array, Number
from twin.executors import Progress
from twin.history.clock import DAY, window_means
from twin.plant.costs import cost_of
from twin.plant.instruments import Instrument
from twin.plant.plant import Plant
from twin.plant.readings import as_read, needed_for
from twin.simulation.simulator import Inputs, Simulator


@dataclass(frozen=True)
class Course:
    plant: Plant
    times: Array
    signals: dict[str, Array]  # by member and time, as the plant's instruments would read them
    state: Array  # by member, at the end; NaN for one that failed

    def means(self, signal: str, edges: Array, *, by_flow: bool) -> Array:
        """By member and window."""
        return self.window_means(signal, edges[:-1], edges[1:], by_flow=by_flow)

    def window_means(self, signal: str, starts: Array, ends: Array, *, by_flow: bool) -> Array:
        about = self.plant.signals[signal]
        weights = self.signals[about.flow] if by_flow and about.is_carried else np.ones(1)
        return window_means(self.times, self.signals[signal], weights, starts, ends)

    def mean_of(self, values: Array, start: float, end: float) -> Array:
        """By member, over time."""
        return window_means(self.times, values, np.ones(1), np.array([start]), np.array([end]))[:, 0]

    def daily(self, signal: str, *, by_flow: bool = False) -> Array:
        """By member and whole 24 hours from the start."""
        return self.means(signal, np.arange(self.times[0], self.times[-1] + 1, DAY), by_flow=by_flow)

    @property
    def sound(self) -> Array:
        return np.isfinite(self.state[:, 0])

    def between(self, start: float, end: float) -> "Course":
        rows = slice(*np.searchsorted(self.times, [start - 1, end + 1]))
        return replace(self, times=self.times[rows], signals={name: x[:, rows] for name, x in self.signals.items()})

    def after(self, earlier: "Course") -> "Course":
        """Every member gets the median of the earlier course before its own, or else its own first value."""
        shape, signals = (len(self.state), len(earlier.times) - 1), {}
        for name, x in self.signals.items():
            behind = np.median(earlier.signals[name][:, :-1], axis=0) if name in earlier.signals else x[:, :1]
            signals[name] = np.hstack([np.broadcast_to(np.where(np.isnan(behind), x[:, :1], behind), shape), x])
        return replace(self, times=np.append(earlier.times[:-1], self.times), signals=signals)

    def __getitem__(self, members: Array) -> "Course":
        return replace(self, signals={name: x[members] for name, x in self.signals.items()}, state=self.state[members])


@dataclass(frozen=True)
class Members:
    state: Array
    parameters: dict[str, float]  # those in force; the members differ by the inputs' factors
    inputs: Inputs
    readings: dict[str, Array]  # each instrument's factor and the plug flow, by member and time

    def run(self, simulator: Simulator, signals: Sequence[str], progress: Progress | None = None) -> Course:
        plant = simulator.plant
        wanted = needed_for(plant, [*signals, *(plant.signals[name].flow for name in signals)])
        run = simulator.run(self.state, self.inputs, wanted, self.parameters, progress=progress)
        read = as_read(plant, run.signals, self.readings)
        # Power is paid as it is metered, and fees as the lab finds them.
        for name in (name for name in signals if plant.signals[name].money):
            read[name] = cost_of(plant, name, read.__getitem__, self.inputs.times) * self.readings.get(name, 1.0)
        return Course(plant, self.inputs.times * DAY, read, run.state)

    def gains(self, instruments: Mapping[str, Instrument]) -> dict[str, Number]:
        """By series and member: what each instrument reads, over what a course gives for its signal."""
        return {
            series: self.readings[series][:, 0] / self.readings[x.signal][:, 0] if series in self.readings else 1.0
            for series, x in instruments.items()
        }

    def __getitem__(self, members: Array | slice) -> "Members":
        series, factors, readings = (
            {name: x[members] if x.ndim == 2 and len(x) > 1 else x for name, x in table.items()}
            for table in (self.inputs.series, self.inputs.factors, self.readings)
        )
        inputs = Inputs(self.inputs.times, series, factors)
        return Members(self.state[members], self.parameters, inputs, readings)
