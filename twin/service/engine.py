"""The jobs' work: the cycle, run on the store by the clock."""

import logging
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import Literal

from twin.backtest import Options, replay
from twin.calibration.estimation import Attempt
from twin.cycle import KNOWN_DAYS, MEMORY_DAYS, STRIDE_DAYS, Cycle, recorded
from twin.errors import InputError, StoreDamaged, StoreError
from twin.executors import Executor, Progress, in_place
from twin.forecast.checkpoint import Checkpoint
from twin.forecast.outlook import Outlook
from twin.history.checks import Fault, checked
from twin.history.clock import DAY, HOUR, day_of, start_of
from twin.history.history import History
from twin.optimize.search import Cancelled
from twin.permit.results import reach_of
from twin.permit.standing import OLDEST_NEWS_DAYS
from twin.plant.catalogue import RAIN
from twin.schedule import calibration_due, periods
from twin.service import alerts, freshness, publishing
from twin.service.rollback import previous_calibration
from twin.simulation.layout import Layout
from twin.simulation.simulator import Simulator
from twin.store import Store
from twin.store.changes import open_changes, settle
from twin.store.jobs import Job
from twin.store.settings import edited_settings, record_settings

_log = logging.getLogger(__name__)

ROUTINE, CALIBRATING = ("fractionation", "forecast"), ("calibration", "rollback")  # each has a worker of its own
REPLAY_DAYS = 90  # of history in which a new twin forecasts and calibrates; its ensemble follows the year before too
_EARLIER_DAYS = 2  # of history before a twin's first day that are worth rebuilding it for
_SETTING_UP_DAYS = 7
_QUIET_SECONDS = 3.0  # without new history, before the twin is rebuilt on it
_ROUTINE_KEPT_DAYS = 400


class Engine:
    """A job's results and its end are one transaction. The lock keeps the two workers from losing each other's."""

    def __init__(self, store: Store, clock: Callable[[], float], executor: Executor = in_place, seed: int = 0) -> None:
        self.store, self.plant, self.clock, self._executor = store, store.plant, clock, executor
        self._seed = seed
        self.outlook: Outlook | None = None  # the last forecast
        self.stopping = threading.Event()
        self.backfilling: Callable[[], bool] = lambda: False
        self.watcher: Progress = lambda _: None  # is told each job's progress
        self._read_at = clock()  # the plant file's settings hold from then on
        self._lock = threading.RLock()
        self._checkpoint: Checkpoint | None = None
        self._states = Layout(self.plant).states
        self._load()
        self._simulator: Simulator | None = None
        self._faults: list[Fault] = []
        self._verdicts: freshness.Verdicts = {}
        self._behind_since = math.inf

    def schedule(self) -> None:
        """Enter what is due. After downtime, that is one job of each kind: catching up does every missed day."""
        now, jobs = self.clock(), self.store.jobs
        for kind in "fractionation", "forecast", "calibration":
            jobs.schedule(kind, next(periods(self.plant, kind, now)), now)
        last = jobs.latest("forecast")
        if last and last.status == "done" and (self.outlook is None or self._earlier_history() == "arrived"):
            jobs.request("forecast", "start" if self.outlook is None else "history", "", now)

    def work(self, kinds: Sequence[str]) -> None:
        while not self.stopping.is_set() and (job := self.store.jobs.waiting(kinds)):
            try:
                self._report(job, 0.0)
                getattr(self, f"_{job.kind}")(job)
            except Cancelled:
                return
            except Exception as error:
                if isinstance(error, StoreError) and not isinstance(error, StoreDamaged):
                    raise
                expected = isinstance(error, InputError | ChildProcessError)
                _log.error(
                    "The %s job failed, and the last good model stays: %s", job.kind, error, exc_info=not expected
                )
                self.store.jobs.finish(job, self.clock(), str(error) if expected else repr(error), failed=True)

    def preview(self) -> Outlook:
        """A forecast that is neither stored nor published, so it can be made beside a running service."""
        now = self.clock()
        cycle, checkpoint, _ = self._caught_up(now, lambda _: None, open_changes(self.store.database).earliest)
        return cycle.forecast(checkpoint, now)

    @property
    def simulator(self) -> Simulator:
        self._simulator = self._simulator or Simulator(self.plant)
        return self._simulator

    def _fractionation(self, job: Job) -> None:
        with self._changing():
            now, days = self.clock(), self.plant.file.service.retention_days
            self._current(job, now)
            with self.store.database.transaction():
                surely_past = self.store.jobs.surely_past()
                self.store.jobs.forget(surely_past - _ROUTINE_KEPT_DAYS * DAY)
                if days and (before := surely_past - days * DAY) > DAY:
                    self.store.measurements.forget(before)
                    self.store.checkpoints.forget(day := day_of(before, self.plant.zone))
                    self.store.database.forget_documents(publishing.MODELLED, str(day))
                self.store.jobs.finish(job, now)

    def _forecast(self, job: Job) -> None:
        with self._changing():
            now = self.clock()
            cycle, checkpoint = self._current(job, now)
            outlook = cycle.forecast(checkpoint, now).after(self.outlook)
            fresh = freshness.freshness(self.store, now, self._verdicts)
            documents = publishing.documents_of(outlook, checkpoint, self._faults, fresh)
            documents |= publishing.past_documents(self.store, outlook, self.outlook)
            documents["verdicts"] = self._verdicts
            last = next(iter(self.store.checkpoints.attempts(1)), None)
            calibrated = last.attempt.time if last else start_of(checkpoint.origin, self.plant.zone)
            with self.store.database.transaction():
                if calibration_due(cycle.known, checkpoint, now, calibrated) == "errors":
                    self.store.jobs.request("calibration", "errors", "", now)
                if not self.store.jobs.is_open("calibration"):
                    self._save(recorded(checkpoint, outlook))
                publishing.publish_forecast(self.store, documents)
                alerts.tell_of_upset(self.store, documents["summary"]["upset"], now)
                alerts.tell_of_permit(self.store, documents["permit"], fresh.warnings(), now)
                self.store.jobs.finish(job, self.clock())
            self.outlook = outlook

    def _calibration(self, job: Job) -> None:
        with self._changing():
            cycle, checkpoint = self._current(job, now := self.clock())
        task = partial(
            reestimated, cycle.known, replace(checkpoint, record={}, hindcast={}, learnt={}), now, job.trigger
        )
        self._adopt(job, self._executor(task, partial(self._report, job)))

    def _rollback(self, job: Job) -> None:
        with self._changing():
            self._current(job, now := self.clock())
        earlier = {x.id: x.attempt for x in self.store.checkpoints.attempts()}
        target = job.target if job.target is not None else previous_calibration(self.store)
        if target and target not in earlier:
            raise InputError(f"there is no calibration {target}. `twin status` lists the recent ones.")
        if 0 < target < self.store.checkpoints.first_of_model():
            raise InputError(
                f"calibration {target} was made for another model, so its values do not fit {self.plant.model.name}. "
                "Choose a later one, or 0 for the plant file's values."
            )
        wanted = earlier[target].parameters if target else {}
        parameters = {
            name: x for name, x in wanted.items() if name in self.plant.parameters or name in self.plant.values
        }
        reason = f"Restored the parameters of calibration {target}." if target else "Restored the plant file's values."
        self._adopt(job, Attempt(now, job.trigger, "restored", reason, parameters, restores=target))

    def _adopt(self, job: Job, attempt: Attempt) -> None:
        with self._changing():
            cycle, checkpoint = self._current(job, now := self.clock())
            adopted = cycle.adopt(checkpoint, attempt)
            with self.store.database.transaction():
                self._save(adopted)
                key = publishing.publish_attempt(self.store, attempt, job.who)
                self.store.jobs.finish(job, now, attempt.reason, key)
                if adopted is not checkpoint or checkpoint.day not in checkpoint.record:
                    self.store.jobs.request("forecast", "calibration", "", now)
        _log.info("Calibration %d (%s): %s. %s", key, job.trigger, attempt.verdict, attempt.reason)

    def _report(self, job: Job, progress: float) -> None:
        if self.stopping.is_set():
            raise Cancelled
        self.store.jobs.report(job, progress)
        self.watcher(progress)

    def _current(self, job: Job, now: float) -> tuple[Cycle, Checkpoint]:
        changes = open_changes(self.store.database)
        # While older history is still arriving, its change stays on the books, so that it is learnt from later.
        pending = self._earlier_history() == "arriving"
        cycle, checkpoint, attempts = self._caught_up(now, lambda done: self._report(job, done), changes.earliest)
        with self.store.database.transaction():
            self._save(checkpoint)
            record_settings(self.store.database, self.plant, self._read_at)
            for attempt in attempts:
                publishing.publish_attempt(self.store, attempt, "")
            if not pending:
                settle(self.store.database, changes)
        return cycle, checkpoint

    def _caught_up(self, now: float, progress: Progress, changed: float) -> tuple[Cycle, Checkpoint, list[Attempt]]:
        today, checkpoint = day_of(now, self.plant.zone), self._checkpoint
        attempts: list[Attempt] = []
        if (
            not checkpoint
            or self._clock_was_set_back(checkpoint, now)
            or not self._same_plant
            or self._earlier_history() == "arrived"
        ):
            checkpoint, attempts, changed = self._rebuilt(now, progress)
        elif self._outdated:
            checkpoint, attempts, changed = self._rebuilt(now, progress)
            attempts = [_refitted(checkpoint, attempts, now)]
        while True:
            day = min(today, checkpoint.day + timedelta(STRIDE_DAYS))
            start = start_of(day, self.plant.zone)
            until = now if day == today else start
            reach = reach_of(self.plant, day.toordinal() - OLDEST_NEWS_DAYS)
            history, self._faults = self._checked(start - KNOWN_DAYS * DAY, until + 40 * DAY, start - 7 * DAY, reach)
            self._verdicts = freshness.verdicts_on(history, until)
            cycle = Cycle(self.simulator, history.as_of(until), seed=self._seed)
            checkpoint = cycle.advance(checkpoint, day, changed)
            if day == today:
                return cycle, checkpoint, attempts

    def _checked(
        self, start: float, end: float, lasting: float, reach: dict[str, float] | None = None
    ) -> tuple[History, list[Fault]]:
        edits = edited_settings(self.store.database, self.plant, self._read_at)
        return checked(replace(self.store.measurements.history(start, end, lasting, reach), edits=edits))

    def _clock_was_set_back(self, checkpoint: Checkpoint, now: float) -> bool:
        """Whether the clock has stayed before all kept states. One that a power cut has reset is soon set again."""
        today = day_of(now, self.plant.zone)
        if min(checkpoint.ensembles, default=checkpoint.origin) <= today:
            self._behind_since = math.inf
            return False
        self._behind_since = min(self._behind_since, now)
        if now - self._behind_since < HOUR:
            raise InputError(
                f"the clock says {today}, but the twin has reached {checkpoint.day}. Set the clock. "
                "If it is right, the running service starts afresh from that date after an hour."
            )
        return True

    def _rebuilt(self, now: float, progress: Progress) -> tuple[Checkpoint, list[Attempt], float]:
        """Replay the last year that has data. Forecasts that were issued stay as they were.

        Last comes the earliest time of which there is news that the replay could not yet see.
        """
        zone, today = self.plant.zone, day_of(now, self.plant.zone)
        newest = self.store.measurements.newest(now)
        end = min(day_of(newest + DAY - 1, zone), today) if newest else today
        history = self._checked(start_of(end, zone) - KNOWN_DAYS * DAY, now, now - 7 * DAY)[0]
        origin = min(day_of(history.span[0], zone), end) if history.signals.keys() - {RAIN} else end
        first, checkpoint = max(origin, end - timedelta(REPLAY_DAYS)), Checkpoint(origin, origin)
        attempts: list[Attempt] = []
        if self._checkpoint and self._checkpoint.parameters:
            reason = "The plant file or its history has changed, so the parameters are learnt afresh."
            attempts.append(Attempt(start_of(first, zone), "replay", "restored", reason, {}, restores=0))
        if first < end:
            _log.info("Learning from the history of %s to %s.", origin, end)
        for checkpoint, attempt in replay(history, first, end + timedelta(1), Options(seed=self._seed), origin):
            attempts += [replace(attempt, trigger="replay")] if attempt and attempt.verdict != "skipped" else []
            progress((checkpoint.day - first).days / (end - first).days)
        if (today - end).days > MEMORY_DAYS:
            checkpoint = replace(checkpoint, origin=today, day=today, ensembles={})
        issued, started = self._checkpoint.record if self._checkpoint else {}, day_of(self._started, zone)
        issued = {day: x for day, x in issued.items() if day <= today}  # an earlier replay's stay in the store too
        checkpoint = replace(
            checkpoint, record=issued | checkpoint.record | {d: x for d, x in issued.items() if d >= started}
        )
        return checkpoint, attempts, history.as_of(now).earliest_change(since=start_of(end, zone))

    def _earlier_history(self) -> Literal["none", "arriving", "arrived"]:
        """Whether there are new data that the twin should learn from afresh.

        Those are from before a young twin's first day, or, while it is being set up, any that are not recent.
        """
        checkpoint, now = self._checkpoint, self.clock()
        if not checkpoint:
            return "none"
        before = start_of(checkpoint.origin - timedelta(_EARLIER_DAYS), self.plant.zone)
        before = before if (checkpoint.day - checkpoint.origin).days < REPLAY_DAYS else -math.inf
        if now - self._started < _SETTING_UP_DAYS * DAY:
            before = max(before, now - 2 * _SETTING_UP_DAYS * DAY)
        if not (changes := open_changes(self.store.database, before)).last_id:
            return "none"
        return "arrived" if abs(now - changes.arrived) >= _QUIET_SECONDS and not self.backfilling() else "arriving"

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """What fails to reach the store must not stay in memory, where the other worker would build on it."""
        with self._lock:
            try:
                yield
            except BaseException:
                self._load()
                raise

    def _load(self) -> None:
        self._checkpoint, self._same_plant = self.store.checkpoints.load(self.plant, self._states)
        self._outdated = self.store.checkpoints.are_outdated()
        self._started = self.store.database.document("started") or self.clock()

    def _save(self, checkpoint: Checkpoint) -> None:
        if not self._checkpoint:
            self.store.database.put_document("started", self._started)
        self.store.checkpoints.save(checkpoint, self._checkpoint, self.plant, self._states)
        self._checkpoint, self._same_plant, self._outdated = checkpoint, True, False


def _refitted(checkpoint: Checkpoint, replayed: list[Attempt], now: float) -> Attempt:
    """The fits of a replay under new equations, as one calibration."""
    reason = "Twin's equations have changed, so the parameters were fitted again to the stored history."
    last = next((x for x in reversed(replayed) if x.verdict == "accepted"), Attempt(now, "", "", "", {}))
    return replace(
        last, time=now, trigger="upgrade", verdict="accepted", reason=reason, parameters=checkpoint.parameters
    )


def reestimated(known: History, checkpoint: Checkpoint, now: float, trigger: str, progress: Progress | None) -> Attempt:
    """Takes and gives plain values, so that it can run on another machine."""
    return Cycle(Simulator(known.plant), known).reestimate(checkpoint, now, trigger, progress)
