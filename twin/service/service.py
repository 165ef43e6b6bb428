"""The running service: the store, the engine and the links, each worker on its own beat."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from twin.errors import AlreadyRunning, StoreError
from twin.executors import Cluster, Executor, apart
from twin.replies.shapes import LinkReport, Status
from twin.service.alerting import HealthWatch, Sender, channels_of
from twin.service.engine import CALIBRATING, ROUTINE, Engine
from twin.service.links import links_of
from twin.service.monthly import mail_report_if_due
from twin.service.status import status, unreadable
from twin.store import Store
from twin.store.jobs import Job

_log = logging.getLogger(__name__)
_BEAT = timedelta(seconds=0.5)


class _Beat(BaseTrigger):
    """Counted from now. An interval trigger would list every beat that a step of the clock has skipped."""

    def get_next_fire_time(self, _: datetime | None, now: datetime) -> datetime:
        return now + _BEAT


def stored_status(store: Store) -> Status:
    try:
        with store.sole_use():
            return status(store, time.time(), None)
    except AlreadyRunning:
        pass
    try:
        return status(store, time.time(), store.database.document("links") or {})
    except StoreError as error:
        return unreadable(store, error, {})


def wait_for(store: Store, key: int, progress: Callable[[float], None]) -> Job:
    """Wait for the service to do a job, or do it here if no service runs."""
    while (job := store.jobs.get(key)) and not job.ended:
        progress(job.progress)
        try:
            with store.sole_use():
                engine = Engine(store, time.time)
                engine.watcher = progress
                engine.work(CALIBRATING)
                engine.work(ROUTINE)
        except AlreadyRunning:
            time.sleep(0.2)
    assert job
    return job


class Service:
    def __init__(self, store: Store, executor: Executor = apart) -> None:
        self.store, self.engine, self.links = store, Engine(store, time.time, executor), links_of(store)
        self.engine.backfilling = lambda: any(link.feed.source.backfilling for link in self.links)
        self._executor = executor
        self._reported: object = None
        self._senders = [Sender(store, name, channel) for name, channel in channels_of(store.plant).items()]

    def status(self) -> Status:
        try:
            return status(self.store, time.time(), self._links())
        except StoreError as error:
            return unreadable(self.store, error, {})

    @contextmanager
    def running(self) -> Iterator[None]:
        """APScheduler only gives the beat, in UTC. What is due is decided by the ledger, which survives a restart."""
        engine = self.engine
        beats = [self._keep_books, *(partial(engine.work, kinds) for kinds in (ROUTINE, CALIBRATING))]
        beats += [partial(link.send, self.status, engine.stopping.is_set) for link in self.links]
        beats += [HealthWatch(self.store, self.status, self._senders).look, *(x.send for x in self._senders)]
        beats += [self._mail_report]
        with ExitStack() as stack:
            for link in self.links:
                stack.enter_context(link.running())
            scheduler = BackgroundScheduler(timezone=UTC, executors={"default": ThreadPoolExecutor(len(beats))})
            for action in beats:
                scheduler.add_job(
                    _patiently, _Beat(), [action], next_run_time=datetime.now(UTC), misfire_grace_time=None
                )
            scheduler.start()
            threading.Thread(target=self._mind_the_clock, args=[scheduler], daemon=True).start()
            stack.callback(scheduler.shutdown)
            stack.callback(engine.stopping.set)
            yield

    def _mail_report(self) -> None:
        if self.engine.present:  # by then, the sources have brought their history
            mail_report_if_due(self.store, time.time, self.engine.stopping)

    def _mind_the_clock(self, scheduler: BackgroundScheduler) -> None:
        """After the clock is put back, the scheduler would wait until it has caught up."""
        while not self.engine.stopping.wait(2):
            for job in scheduler.get_jobs():
                if job.next_run_time > (now := datetime.now(UTC)) + 2 * _BEAT:
                    job.modify(next_run_time=now)

    def _links(self) -> dict[str, LinkReport]:
        reports = {link.feed.name: link.report() for link in self.links}
        reports |= {sender.name: sender.report() for sender in self._senders}
        if isinstance(cluster := self._executor, Cluster):
            reports["cluster"] = {
                "connected": not cluster.problem,
                "problem": cluster.problem,
                "last_skipped": "",
                "stored": 0,
                "skipped": 0,
                "unsent": 0,
            }
        return reports

    def _keep_books(self) -> None:
        self.engine.schedule()
        if (links := self._links()) != self._reported or self.store.database.problem:
            self.store.database.put_document("links", links)
            self._reported = links


def _patiently(action: Callable[[], None]) -> None:
    try:
        action()
    except StoreError as error:
        _log.error("%s", error)
        time.sleep(2)
