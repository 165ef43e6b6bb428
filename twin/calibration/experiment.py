"""A stretch of history, or its mean, as a function from parameters to residuals."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from twin.arrays import Array, Values
from twin.calibration.objective import Objective, objective_for
from twin.errors import InputError
from twin.history.clock import DAY, grid
from twin.history.history import History
from twin.history.samples import Samples
from twin.history.series import held
from twin.history.settings import drives
from twin.influent.drive import Drive, whole_drive
from twin.kernel.lanes import WIDTH
from twin.optimize.search import Problem
from twin.plant.plant import Plant
from twin.plant.readings import as_read, needed_for
from twin.plant.wastewater import LAB_MEASURES
from twin.simulation.continuation import Continuation
from twin.simulation.simulator import Run, Simulator
from twin.simulation.steady import settled

Bounds = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Experiment:
    simulator: Simulator
    objective: Objective
    start: Array | Continuation  # a carried state, or else each run starts from its own parameters' steady state
    drive: Drive | None = None  # None is the steady state
    parameters: Mapping[str, float] = field(default_factory=dict)
    factors: Mapping[str, Array] = field(default_factory=dict)  # on the drive's inputs
    readings: Mapping[str, Array] = field(default_factory=dict)  # factors on what is simulated
    on_run: Callable[[int], None] | None = None  # is told the size of each batch

    @property
    def plant(self) -> Plant:
        return self.simulator.plant

    def run(self, parameters: Values, signals: Sequence[str]) -> Run:
        parameters = {**self.parameters, **parameters}
        if self.on_run:
            self.on_run(max([1, *map(np.size, parameters.values())]))
        if self.drive is None:
            assert isinstance(self.start, Continuation)
            return self.start.steady(signals, parameters)
        state = self.start.steady((), parameters).state if isinstance(self.start, Continuation) else self.start
        return self.simulator.run(state, self.drive.inputs(parameters).scaled(self.factors), signals, parameters)

    def residuals(self, parameters: Values) -> Array:
        times = self.drive.times if self.drive else np.zeros(1)
        signals = self.run(parameters, needed_for(self.plant, self.objective.simulated)).signals
        return self.objective.residuals(
            times, as_read(self.plant, signals, self.readings) if self.readings else signals
        )

    def value_of(self, name: str) -> float:
        return float(self.plant.value(name, self.parameters))

    def problem(self, bounds: Bounds) -> Problem:
        low, high = np.array(list(bounds.values()), float).T
        return Problem(
            residuals=lambda points: self.residuals(dict(zip(bounds, points.T))),
            low=low,
            high=high,
            start=np.array([self.value_of(name) for name in bounds]),
            loss=self.objective.loss,
            parts=self.objective.signal,
            lanes=WIDTH if self.drive else None,
        )

    def at(self, parameters: Mapping[str, float]) -> "Experiment":
        return replace(self, parameters={**self.parameters, **parameters})


def experiment_on(history: History, *, steady_state: bool, seed: int = 0) -> Experiment:
    """A whole record. At steady state, the measured inputs' means replace the typical values."""
    plant, (start, end) = history.plant, history.span
    objective = objective_for(history, start, end)
    if not len(objective):
        raise InputError(
            "the data hold no output that the model has and the plant file weighs, so there is nothing to fit. "
            "Add a column such as effluent.nh4, or map one under [signals]."
        )
    if steady_state:
        simulator = Simulator(plant.with_values(mean_inputs(history)))
        return Experiment(simulator, objective, Continuation(simulator, settled(simulator).state))
    simulator, drive = Simulator(plant), whole_drive(history, seed=seed)[0]
    if end - start < DAY / 24:
        raise InputError("the data cover less than an hour. Pass --steady to fit them as a steady state.")
    return Experiment(simulator, objective, Continuation(simulator, settled(simulator).state), drive, drive.parameters)


def mean_inputs(history: History) -> dict[str, float]:
    plant = history.plant
    typical = [f"{source}.{q}" for source in plant.sheet.sources for q in (*LAB_MEASURES, *plant.model.components)]
    times = grid(*history.span)

    def mean(name: str, x: Samples) -> float:
        on_change = history.holds(name) and not x.whole_days and x.time[0] < times[-1]
        return max(float(np.nanmean(held(x, times)) if on_change else x.value.mean()), 0.0)

    means = {name: mean(name, x) for name, x in history.signals.items() if plant.is_input(name)}
    means = {name: mean for name, mean in means.items() if name in typical or drives(history, name)}
    # Of two kinds of aeration, the plant file's own comes last, and so stays.
    return dict(
        sorted(
            ((n, x) for n, x in means.items() if n not in plant.controlled), key=lambda item: item[0] in plant.values
        )
    )
