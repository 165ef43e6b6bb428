"""Carry the ensemble through the days of a drive: through those behind with their results, and through those ahead."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from twin.arrays import Array, Number
from twin.assimilation.ensemble import Ensemble, unrelated, wandered
from twin.assimilation.factors import Factor, factors_of, multipliers
from twin.assimilation.filter import informative, paced, rescaled, updated
from twin.assimilation.members import Course, Members
from twin.assimilation.results import results_of
from twin.history.clock import DAY, day_index
from twin.history.history import History
from twin.influent.drive import Drive
from twin.influent.loads import departures
from twin.influent.runoff import Runoff
from twin.influent.weather import with_runoff
from twin.plant.instruments import Instrument
from twin.simulation.simulator import Inputs, Simulator
from twin.simulation.steady import organism_slots, settled

_MEMBERS, _STILL_MEMBERS = 48, 8
_SLUDGE_DRIFT, _ORGANISM_DRIFT = 0.02, 0.03  # standard deviations of a day's unexplained change, as shares
_FIRST_DOUBT = 25.0  # days of that drift, by which a lone state is spread
_LEAST_ORGANISMS = 0.5  # g/m³; the sewer keeps seeding a real plant, so it recovers from a washout
_STATE_MODES = 8  # in which the members' states differ most
_MOST_MOVE = 0.5  # of a state's logarithm in one update


@dataclass(frozen=True)
class Follower:
    simulator: Simulator
    known: History
    drive: Drive
    parameters: dict[str, float]  # in force
    still: bool = False  # every factor is held at 1, and only the states are updated
    seed: int = 0

    @cached_property
    def signals(self) -> list[str]:
        """Every measured output that the model has, unless its weight is 0."""
        plant = self.known.plant
        return [s for s in self.known.outputs if plant.is_modelled(s) and plant.file.calibration.weights.get(s) != 0]

    @cached_property
    def instruments(self) -> dict[str, Instrument]:
        """By the name of the series that each reads. A signal's own name stands for the instrument that counts most."""
        ranked = (enumerate(self.known.instruments(name)) for name in self.signals)
        return {f"{x.signal} by {x.label}" if rank else x.signal: x for own in ranked for rank, x in own}

    @cached_property
    def factors(self) -> list[Factor]:
        return [] if self.still else factors_of(self.known.plant, self.instruments, self.parameters)

    @cached_property
    def inputs(self) -> Inputs:
        return self.drive.inputs(self.parameters)

    @property
    def size(self) -> int:
        return _STILL_MEMBERS if self.still else _MEMBERS

    def start(self) -> Ensemble:
        """A lone steady state, under the settings of that time."""
        then = {name: float(self.drive.series[name][0]) for name in self.known.edits if name in self.drive.series}
        state = settled(self.simulator, (), then | self.parameters).state
        return Ensemble(state[:, : len(self.simulator.layout.states.lasting_names)])

    def follow(self, ensemble: Ensemble, start: float, end: float, signals: Sequence[str]) -> tuple[Ensemble, Course]:
        """Through at most a day. The course is that before the update, so it can be judged fairly."""
        random, inputs, days = self._random(start), self.inputs.between(start / DAY, end / DAY), (end - start) / DAY
        logs, states = self._logs(ensemble, random), self._states(ensemble, random)
        lifted = self._lifted(states)
        modes = np.linalg.svd(lifted - lifted.mean(axis=1, keepdims=True), full_matrices=False)[2][:_STATE_MODES]
        noise = unrelated(random.standard_normal(logs.shape), np.vstack([modes, logs]))
        logs = self._wandered(ensemble, logs, days, noise)
        states = self._stirred(states, days, np.vstack([modes, logs]), random)
        members = self._members(states, logs[..., None], inputs, np.zeros(1, int))
        course = members.run(self.simulator, signals)
        if 2 * course.sound.sum() <= self.size:  # such as a day of absurd data
            return replace(ensemble, states=states, factors=self._named(logs), awaited={}, misses={}, leaps={}), course
        # A member that fails gives way to a copy of another, from which the next day's noise parts it.
        rows = np.where(course.sound, np.arange(self.size), random.choice(np.flatnonzero(course.sound), self.size))
        course, logs = course[rows], logs[:, rows]
        awaited = {name: x[:, rows] for name, x in ensemble.awaited.items() if x.shape[1] == self.size}
        results, awaited = results_of(
            self.known, self.instruments, course, members[rows].gains(self.instruments), awaited
        )
        # Members that lie beyond a detection limit have not missed it.
        misses = dict.fromkeys((x.name for x in results), 0.0)
        misses |= {x.name: x.value - float(x.members.mean()) for x in informative(results)}
        results, states = informative(results), course.state[:, : states.shape[1]]
        parts = logs, self._lifted(states), *awaited.values()
        found = updated(np.vstack(parts), results, ensemble.scatters, min(days, 1.0))
        after, moved, *later = np.split(found, np.cumsum([len(x) for x in parts[:-1]]))
        states = self._lowered(states, np.clip(moved, parts[1] - _MOST_MOVE, parts[1] + _MOST_MOVE))
        errors = rescaled(ensemble.scatters, results), paced(ensemble.paces, self.factors, logs, after)
        return Ensemble(states, self._named(after), *errors, dict(zip(awaited, later)), misses), course

    def ahead(
        self,
        ensemble: Ensemble,
        inputs: Inputs,
        borrowed: Array | None = None,
        pairs: int = 0,
        runoff: Runoff | None = None,
    ) -> Members:
        """The members on these inputs, with their factors wandering on from day to day.

        `borrowed` has the times, by member, from which the influent is taken. With `pairs`, there are only so many
        members and their mirror images about the mean. `runoff` takes the place of the drive's.
        """
        # A day's forecasts share their draws, so that they move with the data and not by chance.
        today = self.drive.edges[day_index(inputs.times[:1] * DAY + 1, self.drive.edges)[0]]
        random, days = self._random(today + 1), (inputs.times - inputs.times[0] - 1e-6).astype(int)
        path, states = [self._logs(ensemble, random)], self._states(ensemble, random)
        for _ in range(days[-1] + 1):
            path.append(self._wandered(ensemble, path[-1], 1.0, random.standard_normal(path[0].shape)))
        logs = np.stack(path[1:], axis=-1)
        if pairs:
            logs, lifted = (
                np.hstack([x[:, :pairs], 2 * x.mean(axis=1, keepdims=True) - x[:, :pairs]])
                for x in (logs, self._lifted(states))
            )
            states = self._lowered(np.tile(states[:pairs], (2, 1)), lifted)
        if not (expected := self.drive.runoff):
            return self._members(states, logs, inputs, days, borrowed)
        times, rows = inputs.times * DAY, expected.rows_for(len(states))
        more = (runoff or expected).members_at(times)[rows] - expected.at(times)
        wet = with_runoff(self.known.plant, inputs, more, expected.cooling)
        return self._members(states, logs, wet, days, borrowed, _daily_ratio(wet, inputs, days))

    def best_guess(self, ensemble: Ensemble, inputs: Inputs) -> Members:
        """One member with the median state and the mean of each lasting factor."""
        logs = self._logs(ensemble, self._random(0)).mean(axis=1) * [x.kind != "passing" for x in self.factors]
        return self._members(np.median(ensemble.states, axis=0)[None], logs[:, None, None], inputs, np.zeros(1, int))

    def _members(
        self,
        states: Array,
        logs: Array,
        inputs: Inputs,
        days: Array,
        borrowed: Array | None = None,
        wetness: Number = 1.0,
    ) -> Members:
        """`wetness` is each member's daily flow over that of the drive."""
        own = day_index(np.minimum(inputs.times * DAY + 1, inputs.times[-1] * DAY - 1), self.drive.edges)
        other = own if borrowed is None else day_index(borrowed * DAY + 1, self.drive.edges)
        departed = {name: x[own if name == "oxygen" else other] for name, x in self._departures.items()}
        departed["flow"] = departed["flow"] + np.log(wetness)
        scaled, readings = multipliers(self.factors, logs, days, departed)
        vectors = self.simulator.layout.states.vectors(states)
        return Members(vectors, self.parameters, inputs.scaled(scaled), readings)

    def _random(self, moment: float) -> np.random.Generator:
        return np.random.default_rng([self.seed, round(moment)])

    def _named(self, logs: Array) -> dict[str, Array]:
        return {x.name: values for x, values in zip(self.factors, logs)}

    def _logs(self, ensemble: Ensemble, random: np.random.Generator) -> Array:
        """By factor and member. A factor that the ensemble does not have yet is drawn afresh."""
        logs = np.reshape([ensemble.factors.get(x.name, np.zeros(self.size)) for x in self.factors], (-1, self.size))
        new = [x.name not in ensemble.factors for x in self.factors]
        return (
            wandered(self.factors, logs, np.where(new, np.inf, 0.0), random.standard_normal(logs.shape))
            if any(new)
            else logs
        )

    def _wandered(self, ensemble: Ensemble, logs: Array, days: float, noise: Array) -> Array:
        factors = [replace(x, spread=x.spread * np.exp(ensemble.paces.get(x.name, [0.0])[0])) for x in self.factors]
        return wandered(factors, logs, days, noise) if factors else logs

    def _states(self, ensemble: Ensemble, random: np.random.Generator) -> Array:
        """By member. A lone state is spread."""
        states = np.resize(ensemble.states, (self.size, ensemble.states.shape[1]))
        return self._stirred(states, _FIRST_DOUBT * (len(ensemble.states) == 1), np.empty((0, self.size)), random)

    def _stirred(self, states: Array, days: float, known: Array, random: np.random.Generator) -> Array:
        """With the unexplained change of the sludge and of each organism in it."""
        states, drifts = (
            states.copy(),
            [(self._sludge, _SLUDGE_DRIFT), *((x, _ORGANISM_DRIFT) for x in self._organisms)],
        )
        for slots in self._organisms:
            states[:, slots] = np.maximum(states[:, slots], _LEAST_ORGANISMS)
        for (slots, drift), noise in zip(drifts, unrelated(random.standard_normal((len(drifts), self.size)), known)):
            states[:, slots] *= np.exp(drift * np.sqrt(days) * noise / noise.std(ddof=1))[:, None]
        return states

    def _lifted(self, states: Array) -> Array:
        """The logarithms of the units' contents plus 1 g/m³, by state and member. Controllers are left alone."""
        return np.log1p(np.maximum(states[:, self._contents], 0)).T

    def _lowered(self, states: Array, lifted: Array) -> Array:
        states = states.copy()
        states[:, self._contents] = np.maximum(np.expm1(lifted.T), 0)
        return states

    @cached_property
    def _departures(self) -> dict[str, Array]:
        return departures(self.known.plant, self.inputs, self.drive.edges)

    @cached_property
    def _organisms(self) -> list[Array]:
        return list(organism_slots(self.simulator).values())

    @cached_property
    def _sludge(self) -> Array:
        sheet = self.known.plant.sheet
        return self.simulator.layout.states.where(places=set(sheet.places) - sheet.raw, solid=True)

    @cached_property
    def _contents(self) -> Array:
        units = self.known.plant.sheet.units.items()
        return self.simulator.layout.states.where(
            places={cell for name, x in units for cell in x.cells_of(name)}, estimated=True
        )


def _daily_ratio(wet: Inputs, inputs: Inputs, days: Array) -> Array:
    """Of their inflows, by member and time."""
    starts, flows = np.flatnonzero(np.diff(days, prepend=-1)), inputs.series["influent.flow"]
    after, before = (
        np.add.reduceat(flows * x.factors.get("influent.flow", 1.0) + 1e-6, starts, axis=-1) for x in (wet, inputs)
    )
    return (after / before)[..., days]
