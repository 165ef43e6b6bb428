"""The one future: paths by day, as the plant's instruments would read them. All else is a statistic of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import numpy as np

from twin.arrays import Array, median_of
from twin.assimilation.ensemble import Ensemble
from twin.assimilation.ensemble_filter import EnsembleFilter
from twin.assimilation.members import Course, Members
from twin.errors import SimulationError
from twin.executors import Progress
from twin.forecast import draws
from twin.forecast.checkpoint import Checkpoint
from twin.forecast.discrepancy import Discrepancy, learnt
from twin.forecast.issued import RECORD_DAYS, Issued
from twin.forecast.plans import Scenario, as_planned, under
from twin.forecast.rebuilt import carried
from twin.forecast.scatter import past_of
from twin.forecast.season import Season, inflow, season
from twin.history.clock import DAY, HOUR, days_from, midnights, window_means
from twin.history.history import History
from twin.influent.drive import inflow_of
from twin.influent.runoff import Runoff
from twin.permit.risk import days_needed, signals_needed
from twin.plant.catalogue import INFLOW
from twin.plant.plant import Plant
from twin.plant.totals import parts_of, reconciled
from twin.simulation.simulator import Inputs, Simulator

_NITROGEN = "nh4", "no3", "tkn", "tn", "tin", "norg"
_PLANNED = 0.98  # of a day


@dataclass(frozen=True)
class Run:
    """The members under one set of inputs. One that has failed is a copy of another."""

    members: Members
    course: Course  # from the start of today
    means: dict[str, Array]  # by signal, member and day
    rows: Array  # by member: itself, or the one that it is a copy of


@dataclass(frozen=True)
class Future:
    run: Run
    usual: Run  # without any plan or scenario
    centres: dict[str, Array]  # by signal, path and day: before the scatter
    paths: dict[str, Array]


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
            self._measured[signal] = self.known.daily_means(signal, self._edges(-RECORD_DAYS, 0))
        return self._measured[signal]

    def future(
        self,
        scenario: Scenario | None = None,
        days: int = 0,
        more: Sequence[str] = (),
        habit: Scenario | None = None,
        progress: Progress | None = None,
    ) -> Future:
        """For so many days or the forecast's, and on to the end of every rule's window that holds one of them.

        The members also give the signals `more`. A `habit` is how the plant is run as things stand.
        """
        scenario, habit = scenario or Scenario(), habit or Scenario()
        days = days_needed(self.plant, self.today, max(days, self.horizon))
        wanted = list(dict.fromkeys([*filter(self._is_simulated, self._averaged), *more]))
        key, kept = (days, wanted, habit), self._last_usual.copy()
        if not kept or kept[0] != key:  # a search asks for many futures beside the same usual one
            forecast_end = min(self.now + self.horizon * DAY + 2 * HOUR, self.ensemble_filter.drive.times[-1])
            ahead = season(self.ensemble_filter, self.reached, max(self._edges(0, days)[-1], forecast_end))
            usual = self._run(ahead, habit, wanted, days, progress)
            self._last_usual[:] = kept = [key, ahead, usual, self._centres(usual, usual, days)]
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
                (measured, hindcast), upset = self._past_inflow, np.zeros(RECORD_DAYS, bool)
            issued = [None if during else x.get(signal) for x, during in zip(record, upset)]
            past = past_of(issued, np.where(upset, np.nan, measured), self.horizon)
            lasting = np.cumprod(upset[::-1])[::-1] * bool(self.ensemble.upset)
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
        edges = self._edges(0, days)
        read = (name for name in signals if name in self._averaged)
        means = {name: course.means(name, edges, by_flow=self.known[name].by_flow) for name in read}
        return Run(members, course, means | {INFLOW: self._coming_inflow(inputs, edges)}, rows)

    def _centres(self, usual: Run, run: Run, days: int) -> dict[str, Array]:
        found = {}
        for name in (name for name in self._with_paths if name in run.course.plant.signals):
            before, after = usual.means.get(name), run.means.get(name)
            if self._is_exact(name, run):
                found[name] = draws.by_path(run.means[name])
            elif name == INFLOW:
                found[name] = self._inflow_centres(usual.means[name], run.means[name])
            elif before is not None or np.isfinite(self.measured(name)).any():
                if before is not None and run is not usual:
                    before = before[run.rows]  # an effect is that on one and the same member
                own = self.discrepancy(name, 0.0 if before is None else median_of(before[:, 0]))
                found[name] = own.centres(before, after, days)
        simulated = {name: draws.by_path(x) for name, x in run.means.items()}
        return reconciled(self.plant, found, simulated, [name for name in found if len(self.known[name])])

    def _scattered(self, centres: Mapping[str, Array], unplanned: Mapping[str, Array], run: Run) -> dict[str, Array]:
        """A total and its parts share their draws. No water holds more nitrogen than the sewage has brought."""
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

    def _coming_inflow(self, inputs: Inputs, edges: Array) -> Array:
        """By member and day, as metered."""
        drive = self.ensemble_filter.drive
        behind = (drive.times >= edges[0]) & (drive.times < self.reached - 1)
        ahead = np.broadcast_to(inflow(inputs), (draws.MEMBERS, len(inputs.times)))
        flows = np.hstack([np.tile(drive.flow.values[behind], (draws.MEMBERS, 1)), ahead])
        return window_means(
            np.append(drive.times[behind], inputs.times * DAY), flows, np.ones(1), edges[:-1], edges[1:]
        )

    def _inflow_centres(self, usual: Array, planned: Array) -> Array:
        """Its model is the runoff alone, so the discrepancy forecasts the dry weather. A planned day has its plan."""
        drive = self.ensemble_filter.drive
        edges = self._edges(0, min(usual.shape[1], self.horizon + 1))
        dry = drive.flow.values - (self.runoff.at(drive.times) if self.runoff else 0)
        dry, known = window_means(drive.times, np.array([dry, drive.flow.measured]), np.ones(1), edges[:-1], edges[1:])
        later = 0, usual.shape[1] - len(dry)
        dry, known = np.pad(dry, later, mode="mean"), np.pad(known, later)
        own, shift = self.discrepancy(INFLOW, median_of(usual[:, 0])), self._dry_inflow - dry
        if np.isnan(own.levels[0]):
            return draws.by_path(planned)
        wet = usual + shift
        centres = own.centres(wet, wet, len(dry)) * draws.by_path((planned + 1e-9) / (usual + 1e-9))
        return np.where(known > _PLANNED, draws.by_path(planned), centres)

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
    def _past_inflow(self) -> tuple[Array, Array]:
        """By day: as metered, and with the runoff as its only change."""
        edges = self._edges(-RECORD_DAYS, 0)
        return self.known.daily_means(INFLOW, edges, inflow_of(self.known)), self._dry_inflow + self._past_runoff

    @cached_property
    def _past_runoff(self) -> Array:
        return self.runoff.means(self._edges(-RECORD_DAYS, 0))[0] if self.runoff else np.zeros(RECORD_DAYS)

    @cached_property
    def _dry_inflow(self) -> float:
        drive = self.ensemble_filter.drive
        return float(np.median(drive.flow.values - (self.runoff.at(drive.times) if self.runoff else 0)))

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

    def _edges(self, first: int, end: int) -> Array:
        return midnights(self.today + timedelta(first), self.today + timedelta(end), self.plant.zone)

    @cached_property
    def _discrepancies(self) -> dict[str, Discrepancy]:
        return {}

    @cached_property
    def _last_usual(self) -> list[Any]:
        """What was asked, and its season, run and centres."""
        return []

    @cached_property
    def _measured(self) -> dict[str, Array]:
        return {}
