"""The running service: the store, the engine and the links, each worker on its own beat."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger
from filelock import FileLock, Timeout

from twin.errors import InputError, StoreError
from twin.service.broker import Broker
from twin.service.engine import CALIBRATING, ROUTINE, Engine
from twin.service.historian import Historian
from twin.service.status import status
from twin.service.store import Store
from twin.service.store.jobs import Job
from twin.service.views import Document

_log = logging.getLogger(__name__)
_BEAT = 0.5  # s


class _Beat(BaseTrigger):
    """Counted from now. An interval trigger would list every beat that a step of the clock has skipped."""

    def __init__(self, seconds: float) -> None:
        self.pause = timedelta(seconds=seconds)

    def get_next_fire_time(self, _: datetime | None, now: datetime) -> datetime:
        return now + self.pause


class AlreadyRunning(InputError):
    pass


@contextmanager
def sole_use(store: Store, patience: float = 0.0) -> Iterator[None]:
    """Only one process runs jobs on a store. The system frees the lock however that process ends."""
    try:
        held = FileLock(store.folder / "lock", thread_local=False).acquire(timeout=patience)
    except Timeout:
        raise AlreadyRunning(
            f"{store.folder}: another Twin is running on it. Stop that, or pass another --state."
        ) from None
    with held:
        yield


def stored_status(store: Store) -> Document:
    try:
        with sole_use(store):
            return status(store, time.time(), None)
    except AlreadyRunning:
        return status(store, time.time(), store.database.document("links") or {})


def see_through(store: Store, key: int, progress: Callable[[float], None]) -> Job:
    """Wait for the service to do a job, or do it here if no service runs."""
    while (job := store.jobs.get(key)) and not job.ended:
        progress(job.progress)
        try:
            with sole_use(store):
                engine = Engine(store, time.time)
                engine.watcher = progress
                engine.work(CALIBRATING)
                engine.work(ROUTINE)
        except AlreadyRunning:
            time.sleep(0.2)
    assert job
    return job


class Service:
    def __init__(self, store: Store, executor: Executor | None = None) -> None:
        self.store, self.engine, file = store, Engine(store, time.time, executor), store.plant.file
        self._broker = Broker(store, file.mqtt) if file.mqtt else None
        self._historian = Historian(store, file.influx, self.engine.stopping.is_set) if file.influx else None
        self._reported: Document | None = None

    def status(self) -> Document:
        return status(self.store, time.time(), self._links())

    @contextmanager
    def running(self) -> Iterator[None]:
        """APScheduler only gives the beat, in UTC. What is due is decided by the ledger, which survives a restart."""
        engine, influx = self.engine, self.store.plant.file.influx
        beats = [(self._keep_books, _BEAT), *((partial(engine.work, kinds), _BEAT) for kinds in (ROUTINE, CALIBRATING))]
        with ExitStack() as stack:
            if self._broker:
                self._broker.start()
                stack.callback(self._broker.stop)
                beats.append((self._announce, _BEAT))
            if (historian := self._historian) and influx:
                engine.backfilling = lambda: historian.backfilling
                stack.callback(historian.stop)
                beats += [(historian.poll, influx.poll_seconds), (historian.send, _BEAT)]
            scheduler = BackgroundScheduler(timezone=UTC, executors={"default": ThreadPoolExecutor(len(beats))})
            for action, seconds in beats:
                scheduler.add_job(
                    _patiently, _Beat(seconds), [action], next_run_time=datetime.now(UTC), misfire_grace_time=None
                )
            scheduler.start()
            threading.Thread(target=self._mind_the_clock, args=[scheduler], daemon=True).start()
            stack.callback(scheduler.shutdown)
            stack.callback(engine.stopping.set)
            yield

    def _mind_the_clock(self, scheduler: BackgroundScheduler) -> None:
        """After the clock is put back, the scheduler would wait until it has caught up."""
        while not self.engine.stopping.wait(2):
            for job in scheduler.get_jobs():
                if job.next_run_time > (now := datetime.now(UTC)) + 2 * job.trigger.pause:
                    job.modify(next_run_time=now)

    def _links(self) -> Document:
        return {name: link.report() for name, link in (("mqtt", self._broker), ("influx", self._historian)) if link}

    def _keep_books(self) -> None:
        self.engine.schedule()
        if (links := self._links()) != self._reported or self.store.database.problem:
            self.store.database.put_document("links", links)
            self._reported = links

    def _announce(self) -> None:
        assert self._broker
        found = self.status()
        self._broker.send(
            {"state": "online"} | {key: found[key] for key in ("plant", "health", "problems", "stale", "issued")}
        )


def _patiently(action: Callable[[], None]) -> None:
    try:
        action()
    except StoreError as error:
        _log.error("%s", error)
        time.sleep(2)
