"""The jobs' work: the cycle, run on the store by the clock."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from twin.calibration.estimation import Attempt
from twin.cycle import Cycle, recorded
from twin.errors import InputError, StoreDamaged, StoreError
from twin.executors import Executor, Progress, in_place
from twin.forecast.checkpoint import Checkpoint
from twin.forecast.outlook import Outlook
from twin.history.clock import DAY, day_of, start_of
from twin.history.history import History
from twin.optimize.search import Cancelled
from twin.schedule import calibration_due, periods
from twin.service import alerts, freshness, publishing
from twin.service.catching_up import KeptCheckpoint
from twin.service.rollback import previous_calibration
from twin.simulation.simulator import Simulator
from twin.store import Store
from twin.store.changes import open_changes, settle
from twin.store.jobs import Job
from twin.store.settings import record_settings

_log = logging.getLogger(__name__)

ROUTINE, CALIBRATING = ("fractionation", "forecast"), ("calibration", "rollback")  # each has a worker of its own
_ROUTINE_KEPT_DAYS = 400


class Engine:
    """Runs the queued jobs: fractionation, forecast, calibration and rollback.

    A job's results and its end are one transaction. The lock keeps the two workers from losing each other's.
    """

    def __init__(self, store: Store, clock: Callable[[], float], executor: Executor = in_place, seed: int = 0) -> None:
        self.store = store
        self.plant = store.plant
        self.clock = clock
        self.kept = KeptCheckpoint(store, clock, seed)
        self.outlook: Outlook | None = None  # the last forecast
        self.stopping = threading.Event()
        self.watcher: Progress = lambda _: None  # is told each job's progress
        self._executor = executor
        self._lock = threading.RLock()

    def schedule(self) -> None:
        """Enter what is due. After downtime, that is one job of each kind: catching up does every missed day."""
        now, jobs = self.clock(), self.store.jobs
        for kind in "fractionation", "forecast", "calibration":
            jobs.schedule(kind, next(periods(self.plant, kind, now)), now)
        last = jobs.latest("forecast")
        if last and last.status == "done" and (self.outlook is None or self.kept.earlier_history() == "arrived"):
            jobs.request("forecast", "start" if self.outlook is None else "history", "", now)

    def work(self, kinds: Sequence[str]) -> None:
        steps = {
            "fractionation": self._fractionation,
            "forecast": self._forecast,
            "calibration": self._calibration,
            "rollback": self._rollback,
        }
        while not self.stopping.is_set() and (job := self.store.jobs.waiting(kinds)):
            try:
                self._report(job, 0.0)
                steps[job.kind](job)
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
        cycle, checkpoint, _ = self.kept.caught_up(now, lambda _: None, open_changes(self.store.database).earliest)
        return cycle.forecast(checkpoint, now)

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
            fresh = freshness.freshness(self.store, now, self.kept.verdicts)
            documents = publishing.documents_of(outlook, checkpoint, self.kept.faults, fresh)
            documents |= publishing.past_documents(self.store, outlook, self.outlook)
            documents["verdicts"] = self.kept.verdicts
            last = next(iter(self.store.checkpoints.attempts(1)), None)
            calibrated = last.attempt.time if last else start_of(checkpoint.origin, self.plant.zone)
            with self.store.database.transaction():
                if calibration_due(cycle.known, checkpoint, now, calibrated) == "errors":
                    self.store.jobs.request("calibration", "errors", "", now)
                if not self.store.jobs.is_open("calibration"):
                    self.kept.save(recorded(checkpoint, outlook))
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
                self.kept.save(adopted)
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
        """Catch up to today, and store the result."""
        changes = open_changes(self.store.database)
        # While older history is still arriving, its change stays on the books, so that it is learnt from later.
        pending = self.kept.earlier_history() == "arriving"
        cycle, checkpoint, attempts = self.kept.caught_up(now, lambda done: self._report(job, done), changes.earliest)
        with self.store.database.transaction():
            self.kept.save(checkpoint)
            record_settings(self.store.database, self.plant, self.kept.read_at)
            for attempt in attempts:
                publishing.publish_attempt(self.store, attempt, "")
            if not pending:
                settle(self.store.database, changes)
        return cycle, checkpoint

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """What fails to reach the store must not stay in memory, where the other worker would build on it."""
        with self._lock:
            try:
                yield
            except BaseException:
                self.kept.load()
                raise


def reestimated(known: History, checkpoint: Checkpoint, now: float, trigger: str, progress: Progress | None) -> Attempt:
    """Takes and gives plain values, so that it can run on another machine."""
    return Cycle(Simulator(known.plant), known).reestimate(checkpoint, now, trigger, progress)
