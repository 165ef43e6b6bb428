"""Carry the ensemble through the days of a drive: through those behind with their results, and through those ahead."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property

import numpy as np

from twin.arrays import Array
from twin.assimilation import upsets
from twin.assimilation.ensemble import Ensemble, unrelated, wandered, wandering
from twin.assimilation.factors import Factor, factors_of, multipliers
from twin.assimilation.members import Course, Members
from twin.assimilation.meters import is_meter, with_meters
from twin.assimilation.results import results_of
from twin.assimilation.update import Result, informative, paced, rescaled, updated
from twin.balances.reconciling import Balance
from twin.history.clock import DAY, day_index, day_of, midnights
from twin.history.history import History
from twin.influent.drive import Drive
from twin.influent.loads import departures
from twin.plant.instruments import Instrument
from twin.simulation.simulator import Inputs, Simulator
from twin.simulation.steady import organism_slots, settled

_MEMBERS, _STILL_MEMBERS = 48, 8
PAIRS = 8  # of opposite members that run ahead: their median is that of all, at a third of the cost
_SLUDGE_DRIFT, _ORGANISM_DRIFT = 0.02, 0.03  # standard deviations of a day's unexplained change, as shares
_FIRST_DOUBT = 25.0  # days of that drift, by which a lone state is spread
_LEAST_ORGANISMS = 0.5  # g/m³; the sewer keeps seeding a real plant, so it recovers from a washout
_STATE_MODES = 8  # in which the members' states differ most
_MOST_MOVE = 0.5  # of a state's logarithm in one update


@dataclass(frozen=True)
class EnsembleFilter:
    """The ensemble Kalman filter for one plant: it steps the members through a day, and then updates them."""

    simulator: Simulator
    known: History
    drive: Drive
    parameters: dict[str, float]  # in force
    still: bool = False  # every factor is held at 1, and only the states are updated
    seed: int = 0
    gaps: Sequence[Balance] = ()  # the balances that have long failed to close
    faulty: Mapping[str, float] = field(default_factory=dict)  # by meter, what it reads over the truth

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
        plant = self.known.plant
        return (
            [] if self.still else with_meters(plant, factors_of(plant, self.instruments, self.parameters), self.faulty)
        )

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
        """Run the members through at most a day and update them. Gives the new ensemble, and their course.

        The course is that before the update, but with the shocks of any upset.
        """
        random, inputs, days = self._random(start), self.inputs.between(start / DAY, end / DAY), (end - start) / DAY
        logs, states = self._logs(ensemble, random), self._states(ensemble, random)
        contents = self._log_contents(states)
        modes = np.linalg.svd(contents - contents.mean(axis=1, keepdims=True), full_matrices=False)[2][:_STATE_MODES]
        noise = unrelated(random.standard_normal(logs.shape), np.vstack([modes, logs]))
        logs = wandered(self._paced(ensemble), logs, days, noise) if self.factors else logs
        states = self._with_process_noise(states, days, np.vstack([modes, logs]), random)

        def day_under(shocks: upsets.Shocks) -> _Day:
            members = self._members(states, (logs + self._by_factor(shocks))[..., None], inputs)
            return self._judged(ensemble, members, members.run(self.simulator, signals), random)

        shocks = upsets.faded(self.factors, ensemble.shocks, days, random)
        day = day_under(shocks)
        if not day.usable:  # such as a day of absurd data
            return replace(
                ensemble, states=states, factors=self._named(logs), awaited={}, misses={}, leaps={}
            ), day.course
        far = upsets.far_out(self.known, self.instruments, day.watched, ensemble, start) if self.factors else {}
        doubted = upsets.doubts(self.known.plant, self.instruments, far, day.results, day.watched, ensemble)
        far = {name: x for name, x in far.items() if doubted[name] != upsets.REFUTED}
        upset = ensemble.upset and upsets.continued(
            self.known.plant, self.instruments, day.watched, ensemble.upset, start
        )
        if upsets.is_upset(self.instruments, far, ensemble):
            heard = upsets.witnesses(self.instruments, far, doubted)
            found = upsets.shocked(
                self.factors, shocks, lambda x: day_under(x).evidence(heard), ensemble, self.size, random
            )
            if upsets.explains((again := day_under(found)).watched, far):
                shocks, day = found, again
                if upset or not ensemble.upset:  # the day of a recovery is far out too
                    upset = upsets.foremost(upset, upsets.begun(self.known, self.instruments, far, start))
        after = self._updated(ensemble, day, logs[:, day.rows], {name: x[day.rows] for name, x in shocks.items()})
        return replace(after, doubted=doubted, upset=upset), day.course

    def ahead(self, ensemble: Ensemble, inputs: Inputs, departures: Mapping[str, Array]) -> Members:
        """Some members and their mirror images about the mean, with their factors wandering on from day to day.

        `departures` are by day, or by member and day.
        """
        # A day's forecasts share their draws, so that they move with the data and not by chance.
        zone, count = self.known.plant.zone, departures["flow"].shape[-1]
        today = day_of(inputs.times[0] * DAY + 1, zone)
        edges = midnights(today, today + timedelta(count), zone)
        random = self._random(edges[0] + 1)
        logs, states = _mirrored(self._logs(ensemble, random)), self._states(ensemble, random)
        states = self._with_log_contents(np.tile(states[:PAIRS], (2, 1)), _mirrored(self._log_contents(states)))
        noise = random.standard_normal((count, len(logs), PAIRS))
        path = wandering(self._paced(ensemble), logs, np.dstack([noise, -noise])) if self.factors else logs[..., None]
        shocks = _mirrored(self._by_factor(ensemble.shocks))[..., None] * np.exp(-np.arange(count) / upsets.SHOCK_DAYS)
        return self._members(states, path + shocks, inputs, day_index(inputs.times * DAY + 1, edges), departures)

    def best_guess(self, ensemble: Ensemble, inputs: Inputs) -> Members:
        """One member with the median state, and the mean of each lasting factor and of any shock."""
        logs = self._logs(ensemble, self._random(0)).mean(axis=1) * [x.kind != "passing" for x in self.factors]
        logs = logs + self._by_factor(ensemble.shocks).mean(axis=1)
        return self._members(np.median(ensemble.states, axis=0)[None], logs[:, None, None], inputs)

    @cached_property
    def departures(self) -> dict[str, Array]:
        """By day of the drive."""
        return departures(self.known.plant, self.inputs, self.drive.edges)

    def _members(
        self,
        states: Array,
        logs: Array,
        inputs: Inputs,
        days: Array | None = None,
        departed: Mapping[str, Array] | None = None,
    ) -> Members:
        """Without `days` and `departed`, the inputs lie within the drive, and have its departures."""
        if days is None or departed is None:
            own = day_index(np.minimum(inputs.times * DAY + 1, inputs.times[-1] * DAY - 1), self.drive.edges)
            days, departed = own - own[0], {name: x[own[0] : own[-1] + 1] for name, x in self.departures.items()}
        scaled, readings = multipliers(self.factors, logs, days, departed)
        vectors = self.simulator.layout.states.vectors(states)
        return Members(vectors, self.parameters, inputs.scaled(scaled), readings)

    def _judged(self, ensemble: Ensemble, members: Members, course: Course, random: np.random.Generator) -> "_Day":
        rows = np.arange(self.size)
        if 2 * course.sound.sum() <= self.size:
            return _Day(course, rows, [], [], {}, usable=False)
        if not course.sound.all():
            # A member that fails gives way to a copy of another, from which the next day's noise parts it.
            rows = np.where(course.sound, rows, random.choice(np.flatnonzero(course.sound), self.size))
            course, members = course[rows], members[rows]
        awaited = {name: x[:, rows] for name, x in ensemble.awaited.items() if x.shape[1] == self.size}
        gains = members.gains(self.instruments)
        results, awaited = results_of(self.known, self.instruments, course, gains, awaited)
        carried = {name: x for name, x in self.instruments.items() if self.known.plant.signals[x.signal].is_carried}
        labs = [x for x in informative(results) if x.name in carried.keys() - awaited.keys() and carried[x.name].is_lab]
        return _Day(course, rows, results, labs + upsets.latest(self.known, carried, course, gains), awaited)

    def _updated(self, ensemble: Ensemble, day: "_Day", logs: Array, shocks: upsets.Shocks) -> Ensemble:
        results, states = informative(day.results), day.course.state[:, : ensemble.states.shape[1]]
        # Members that lie beyond a detection limit have not missed it.
        misses = dict.fromkeys((x.name for x in day.results), 0.0)
        misses |= {x.name: x.value - float(x.members.mean()) for x in results}
        parts = logs, self._log_contents(states), np.reshape([*shocks.values()], (-1, self.size)), *day.awaited.values()
        share = min(np.ptp(day.course.times) / DAY, 1.0)
        supplies = [x for x in results if self.known.plant.signals[self.instruments[x.name].signal].is_supply]
        water = [x for x in results if x.name not in {y.name for y in supplies}]
        found = updated(np.vstack(parts), water, ensemble.scatters, share)
        for row, factor in enumerate(self.factors):
            series = factor.targets if factor.kind == "reading" else factor.meters
            if own := [x for x in supplies if x.name in series]:
                found[row] = updated(logs[[row]], own, ensemble.scatters, share)[0]
        after, moved, shaken, *later = np.split(found, np.cumsum([len(x) for x in parts[:-1]]))
        return Ensemble(
            self._with_log_contents(states, np.clip(moved, parts[1] - _MOST_MOVE, parts[1] + _MOST_MOVE)),
            self._named(after),
            rescaled(ensemble.scatters, results),
            paced(ensemble.paces, self.factors, logs, after),
            dict(zip(day.awaited, later)),
            misses,
            shocks=dict(zip(shocks, shaken)),
        )

    def _by_factor(self, shocks: upsets.Shocks) -> Array:
        found = np.zeros((len(self.factors), self.size))
        for row, factor in enumerate(self.factors):
            found[row] = shocks.get(factor.name, 0.0)
        return found

    def _random(self, moment: float) -> np.random.Generator:
        return np.random.default_rng([self.seed, round(moment)])

    def _named(self, logs: Array) -> dict[str, Array]:
        return {x.name: values for x, values in zip(self.factors, logs)}

    def _logs(self, ensemble: Ensemble, random: np.random.Generator) -> Array:
        """By factor and member. A factor that the ensemble does not have yet is drawn afresh.

        So are all others with a faulty meter's, as they have been making up for it.
        """
        logs = np.reshape([ensemble.factors.get(x.name, np.zeros(self.size)) for x in self.factors], (-1, self.size))
        afresh = any(is_meter(x.name) and x.name not in ensemble.factors for x in self.factors)
        new = [afresh or x.name not in ensemble.factors for x in self.factors]
        return (
            wandered(self.factors, logs, np.where(new, np.inf, 0.0), random.standard_normal(logs.shape))
            if any(new)
            else logs
        )

    def _paced(self, ensemble: Ensemble) -> list[Factor]:
        return [replace(x, spread=x.spread * np.exp(ensemble.paces.get(x.name, [0.0])[0])) for x in self.factors]

    def _states(self, ensemble: Ensemble, random: np.random.Generator) -> Array:
        """By member. A lone state is spread."""
        states = np.resize(ensemble.states, (self.size, ensemble.states.shape[1]))
        return self._with_process_noise(
            states, _FIRST_DOUBT * (len(ensemble.states) == 1), np.empty((0, self.size)), random
        )

    def _with_process_noise(self, states: Array, days: float, known: Array, random: np.random.Generator) -> Array:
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

    def _log_contents(self, states: Array) -> Array:
        """The logarithms of the units' contents plus 1 g/m³, by state and member. Controllers are left alone."""
        return np.log1p(np.maximum(states[:, self._contents], 0)).T

    def _with_log_contents(self, states: Array, contents: Array) -> Array:
        states = states.copy()
        states[:, self._contents] = np.maximum(np.expm1(contents.T), 0)
        return states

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


@dataclass(frozen=True)
class _Day:
    """The members' run through a day, beside its measurements."""

    course: Course
    rows: Array  # of the members that stand in each one's place
    results: list[Result]
    watched: list[Result]  # for an upset: the lab's results of that day, and the probes' last hours
    awaited: dict[str, Array]
    usable: bool = True

    def evidence(self, series: set[str]) -> list[Result]:
        """These series' results. Empty if any member has failed, as its copy would mislead."""
        whole = np.array_equal(self.rows, np.arange(len(self.rows)))
        return [x for x in self.watched if x.name in series and whole]


def _mirrored(by_member: Array) -> Array:
    """Some columns, and then their mirror images about the mean of all."""
    return np.hstack([by_member[:, :PAIRS], 2 * by_member.mean(axis=1, keepdims=True) - by_member[:, :PAIRS]])
