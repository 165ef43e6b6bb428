"""The one future: paths by day, as the plant's instruments would read them. All else is a statistic of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple

import numpy as np

from twin.arrays import Array, last_run, median_of
from twin.assimilation.ensemble import Ensemble
from twin.assimilation.ensemble_filter import EnsembleFilter
from twin.assimilation.members import Course, Members
from twin.errors import SimulationError
from twin.executors import Progress
from twin.forecast import draws
from twin.forecast.checkpoint import Checkpoint
from twin.forecast.discrepancy import Discrepancy, learnt
from twin.forecast.inflow import Inflow
from twin.forecast.issued import RECORD_DAYS, Issued
from twin.forecast.plans import Scenario, as_planned, under
from twin.forecast.rebuilt import carried
from twin.forecast.scatter import past_of
from twin.forecast.season import Season, season
from twin.history.clock import DAY, HOUR, days_from, midnights
from twin.history.history import History
from twin.influent.runoff import Runoff
from twin.permit.risk import days_needed, signals_needed
from twin.plant.catalogue import INFLOW
from twin.plant.plant import Plant
from twin.plant.totals import parts_of, reconciled
from twin.simulation.simulator import Inputs, Simulator

_NITROGEN = "nh4", "no3", "tkn", "tn", "tin", "norg"


@dataclass(frozen=True)
class Run:
    """The members under one set of inputs. One that has failed is a copy of another."""

    members: Members
    course: Course  # from the start of today
    means: dict[str, Array]  # by signal, member and day
    rows: Array  # by member: itself, or the one that it is a copy of


@dataclass(frozen=True)
class Future:
    """Paths of each signal's daily means under one scenario, with the runs behind them."""

    run: Run
    usual: Run  # without any plan or scenario
    centres: dict[str, Array]  # by signal, path and day: before the scatter
    paths: dict[str, Array]


class _Usual(NamedTuple):
    """The future without any plan or scenario, and the days, signals and habit for which it was made."""

    asked: tuple[int, list[str], Scenario]
    season: Season
    run: Run
    centres: dict[str, Array]


@dataclass(frozen=True)
class Nowcast:
    """The plant as it is known now, from which every future starts."""

    ensemble_filter: EnsembleFilter
    checkpoint: Checkpoint
    now: float
    signals: list[str]  # that are forecast
    ensemble: Ensemble  # with today's measurements
    reached: float  # the time that the ensemble describes
    so_far: Course | None  # today's course up to then
    _free_run: dict[str, Array] = field(default_factory=dict)  # filled when first needed

    @property
    def simulator(self) -> Simulator:
        return self.ensemble_filter.simulator

    @property
    def known(self) -> History:
        return self.ensemble_filter.known

    @property
    def plant(self) -> Plant:
        return self.known.plant

    @property
    def runoff(self) -> Runoff | None:
        return self.ensemble_filter.drive.runoff

    @property
    def today(self) -> date:
        return self.checkpoint.day

    @property
    def horizon(self) -> int:
        return self.plant.file.schedule.horizon_days

    def measured(self, signal: str) -> Array:
        """The daily means of the days before today."""
        if signal not in self._measured:
            self._measured[signal] = self.known.daily_means(signal, self.midnights(-RECORD_DAYS, 0))
        return self._measured[signal]

    @cached_property
    def inputs(self) -> Inputs:
        """From now on, with any plans, in the weather that is expected."""
        usual = season(self.ensemble_filter, self.reached, self.reached + self.horizon * DAY).inputs
        return as_planned(self.known, replace(usual, factors={}))

    def course_of(self, signal: str) -> Array:
        """The signal's course over the forecast, from the best-guess member alone."""
        return (
            self.ensemble_filter.best_guess(self.ensemble, self.inputs).run(self.simulator, [signal]).signals[signal][0]
        )

    def run_freely(self, signal: str) -> Array:
        """Daily means from the earliest state that is kept, with this morning's factors and no update."""
        if signal not in self._free_run:
            ensembles, ensemble_filter = self.checkpoint.ensembles, self.ensemble_filter
            edges = midnights(min(ensembles), self.today, self.plant.zone)
            then = replace(ensembles[self.today], states=ensembles[min(ensembles)].states, shocks={})
            member = ensemble_filter.best_guess(then, ensemble_filter.inputs.between(edges[0] / DAY, edges[-1] / DAY))
            course = member.run(self.simulator, ensemble_filter.signals)
            self._free_run.update(
                {
                    name: course.means(name, edges, by_flow=self.known[name].by_flow)[0]
                    for name in ensemble_filter.signals
                }
            )
        return self._free_run[signal]

    def misses(self, signal: str, count: int) -> Array:
        """On each of the last days: the logarithm of the result over the members' value before they met it."""
        ensembles = (self.checkpoint.ensembles.get(self.today - timedelta(i)) for i in reversed(range(count)))
        return np.array([x.misses.get(signal, np.nan) if x else np.nan for x in ensembles])

    def future(
        self,
        scenario: Scenario | None = None,
        days: int = 0,
        more: Sequence[str] = (),
        habit: Scenario | None = None,
        progress: Progress | None = None,
    ) -> Future:
        """Simulate the coming days under a scenario.

        It covers so many days or the forecast's, and goes on to the end of every rule's window that holds one of them.
        The members also give the signals `more`. A `habit` is how the plant is run as things stand.
        """
        scenario, habit = scenario or Scenario(), habit or Scenario()
        days = days_needed(self.plant, self.today, max(days, self.horizon))
        wanted = list(dict.fromkeys([*filter(self._is_simulated, self._averaged), *more]))
        asked = days, wanted, habit
        kept = next((x for x in self._last_usual if x.asked == asked), None)
        if not kept:
            forecast_end = min(self.now + self.horizon * DAY + 2 * HOUR, self.ensemble_filter.drive.times[-1])
            ahead = season(self.ensemble_filter, self.reached, max(self.midnights(0, days)[-1], forecast_end))
            usual = self._run(ahead, habit, wanted, days, progress)
            kept = _Usual(asked, ahead, usual, self._centres(usual, usual, days))
            self._last_usual[:] = [kept]
        _, ahead, usual, unplanned = kept
        planned = replace(ahead, inputs=as_planned(self.known, ahead.inputs))
        if planned.inputs is ahead.inputs and scenario == habit:
            return Future(usual, usual, unplanned, self._scattered(unplanned, unplanned, usual))
        run = self._run(planned, scenario, wanted, days, progress)
        centres = self._centres(usual, run, days)
        return Future(run, usual, centres, self._scattered(centres, unplanned, run))

    def moved_to(self, plant: Plant | None, members: Members) -> tuple[Simulator, Members]:
        """The members in another layout, if there is one, and its simulator."""
        if plant is None:
            return self.simulator, members
        simulator = Simulator(plant, self.simulator.threads)
        return simulator, carried(members, self.simulator, simulator)

    def discrepancy(self, signal: str, typical: float = 0.0) -> Discrepancy:
        """What the model has been missing in this signal. Days of past upsets are left out, if others remain."""
        if signal not in self._discrepancies:
            record, hindcasts, upset = self._days_before
            measured, hindcast = self.measured(signal), np.array([x.get(signal, np.nan) for x in hindcasts])
            if signal == INFLOW:
                measured, hindcast = self._inflow.past(self.midnights(-RECORD_DAYS, 0))
                upset = np.zeros(RECORD_DAYS, bool)
            issued = [None if during else x.get(signal) for x, during in zip(record, upset)]
            past = past_of(issued, np.where(upset, np.nan, measured), self.horizon)
            lasting = last_run(upset) & bool(self.ensemble.upset)
            ordinary = np.where(upset > lasting, np.nan, measured)
            measured = ordinary if np.isfinite(ordinary).any() else measured
            self._discrepancies[signal] = learnt(measured, hindcast, past, typical, trusted=signal == INFLOW)
        return self._discrepancies[signal]

    def _run(self, ahead: Season, scenario: Scenario, signals: list[str], days: int, progress: Progress | None) -> Run:
        plant = scenario.plant or self.plant
        inputs, signals = under(plant, ahead.inputs, scenario, self.runoff), [x for x in signals if x in plant.signals]
        simulator, members = self.moved_to(
            scenario.plant, self.ensemble_filter.ahead(self.ensemble, inputs, ahead.departures)
        )
        course = members.run(simulator, signals, progress)
        if 2 * course.sound.sum() < draws.MEMBERS:
            raise SimulationError("this cannot be simulated. Look for a wrong unit, or try a smaller change.")
        rows = np.where(course.sound, np.arange(draws.MEMBERS), np.resize(np.flatnonzero(course.sound), draws.MEMBERS))
        course = course if course.sound.all() else course[rows]
        course = course.after(self.so_far) if self.so_far else course
        edges = self.midnights(0, days)
        read = (name for name in signals if name in self._averaged)
        means = {name: course.means(name, edges, by_flow=self.known[name].by_flow) for name in read}
        return Run(members, course, means | {INFLOW: self._inflow.coming(inputs, edges)}, rows)

    def _centres(self, usual: Run, run: Run, days: int) -> dict[str, Array]:
        found = {}
        for name in (name for name in self._with_paths if name in run.course.plant.signals):
            before, after = usual.means.get(name), run.means.get(name)
            if self._is_exact(name, run):
                found[name] = draws.by_path(run.means[name])
            elif name == INFLOW:
                own = self.discrepancy(name, median_of(usual.means[name][:, 0]))
                edges = self.midnights(0, min(days, self.horizon + 1))
                found[name] = self._inflow.centres(own, usual.means[name], run.means[name], edges)
            elif before is not None or np.isfinite(self.measured(name)).any():
                if before is not None and run is not usual:
                    before = before[run.rows]  # an effect is that on one and the same member
                own = self.discrepancy(name, 0.0 if before is None else median_of(before[:, 0]))
                found[name] = own.centres(before, after, days)
        simulated = {name: draws.by_path(x) for name, x in run.means.items()}
        return reconciled(self.plant, found, simulated, [name for name in found if len(self.known[name])])

    def _scattered(self, centres: Mapping[str, Array], unplanned: Mapping[str, Array], run: Run) -> dict[str, Array]:
        """Add each signal's scatter to its centres.

        A total and its parts share their draws. No water holds more nitrogen than the sewage has brought.
        """
        found = dict(centres)
        for name in (name for name in centres if not self._is_exact(name, run)):
            signal = self.plant.signals[name]
            seed = 1 if signal.quantity == "flow" else 2 if signal.place == "influent" else 0
            found[name] = self._discrepancies[name].scattered(centres[name], unplanned[name], seed)
            if signal.quantity in _NITROGEN and signal.place not in self.plant.sheet.raw | self.plant.sheet.sludge_line:
                found[name] = np.minimum(found[name], self._most_nitrogen(name, run))
        for name in found:
            found[name] = np.max([found[name], *(found[part] for part in parts_of(self.plant, name, found))], axis=0)
        return found

    def _is_exact(self, signal: str, run: Run) -> bool:
        """A simulated temperature needs no discrepancy: it is the input, passed on."""
        return self.plant.signals[signal].quantity == "temperature" and signal in run.means

    def _most_nitrogen(self, signal: str, run: Run) -> float:
        """That of the strongest day's sewage, unless the members' median or the instrument itself has shown more."""
        simulated = (np.median(run.means[name], axis=0) for name in ("influent.tn", signal) if name in run.means)
        return float(np.nanmax(np.concatenate([*simulated, self.measured(signal)[-7:]])))

    @cached_property
    def _days_before(self) -> tuple[list[Mapping[str, Issued]], list[Mapping[str, float]], Array]:
        """Each one's forecast and hindcast, and whether the plant was upset."""
        checkpoint, days = self.checkpoint, days_from(self.today - timedelta(RECORD_DAYS), self.today)
        upset = np.array([day in checkpoint.upsets for day in days])
        return (
            [checkpoint.record.get(day, {}) for day in days],
            [checkpoint.hindcast.get(day, {}) for day in days],
            upset,
        )

    @cached_property
    def _inflow(self) -> Inflow:
        return Inflow(self.known, self.ensemble_filter.drive)

    @cached_property
    def _last_usual(self) -> list[_Usual]:
        """At most one: a search asks for many futures beside the same usual one."""
        return []

    @cached_property
    def _with_paths(self) -> list[str]:
        """The signals that are forecast, and those that the rules need beside them."""
        return list(dict.fromkeys([*self.signals, INFLOW, *signals_needed(self.plant)]))

    @cached_property
    def _averaged(self) -> list[str]:
        return [*self._with_paths, "influent.tn"]

    def _is_simulated(self, name: str) -> bool:
        signal = self.plant.signals[name]
        passing = signal.quantity == "temperature" or (
            signal.quantity == "flow" and name not in (INFLOW, "effluent.flow")
        )
        return signal.modelled or passing

    def midnights(self, first: int, end: int) -> Array:
        return midnights(self.today + timedelta(first), self.today + timedelta(end), self.plant.zone)

    @cached_property
    def _discrepancies(self) -> dict[str, Discrepancy]:
        return {}

    @cached_property
    def _measured(self) -> dict[str, Array]:
        return {}
