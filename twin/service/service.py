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
from twin.replies.shapes import LinkReport, Status, link_report
from twin.service.engine import CALIBRATING, ROUTINE, Engine
from twin.service.latest import LatestAnswer
from twin.service.links import links_of
from twin.service.monthly import mail_report_if_due
from twin.service.pulse import Pulse
from twin.service.sending import AlertSender, channels_of
from twin.service.status import status, stock_of, unreadable
from twin.service.watching import DataWatch, HealthWatch, Heartbeat
from twin.store import Store
from twin.store.jobs import Job

_log = logging.getLogger(__name__)
_BEAT = timedelta(seconds=0.5)


class _Beat(BaseTrigger):
    """Counted from now. An interval trigger would list every beat that a step of the clock has skipped."""

    def get_next_fire_time(self, _: datetime | None, now: datetime) -> datetime:
        return now + _BEAT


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
        self.store = store
        self.engine = Engine(store, time.time, executor)
        self.links = links_of(store)
        self.engine.kept.backfilling = lambda: any(link.feed.source.backfilling for link in self.links)
        self._executor = executor
        self._pulse = Pulse(store)
        self._stock = LatestAnswer(lambda: stock_of(store, time.time()))
        self._senders = [AlertSender(store, name, channel) for name, channel in channels_of(store.plant).items()]
        alerts = store.plant.file.alerts
        self._heartbeat = (
            Heartbeat(alerts.heartbeat, alerts.heartbeat_seconds, self.status) if alerts.heartbeat else None
        )

    def status(self) -> Status:
        try:
            return status(self.store, time.time(), self._links(), self._stock())
        except StoreError as error:
            return unreadable(self.store, error, {})

    @contextmanager
    def running(self) -> Iterator[None]:
        """APScheduler only gives the beat, in UTC. What is due is decided by the ledger, which survives a restart."""
        engine = self.engine
        beats = [self._keep_books, *(partial(engine.work, kinds) for kinds in (ROUTINE, CALIBRATING))]
        beats += [partial(link.send, self.status, engine.stopping.is_set) for link in self.links]
        beats += [HealthWatch(self.store, self.status, self._senders).look, *(x.send for x in self._senders)]
        beats += [DataWatch(self.store, self._is_catching_up).look, self._mail_report]
        beats += [self._heartbeat.beat] if self._heartbeat else []
        self.status()  # so that the first to ask does not wait
        with ExitStack() as stack:
            stack.callback(_patiently, self._pulse.stop)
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

    def _is_catching_up(self) -> bool:
        return not self.engine.outlook or self.engine.kept.backfilling()

    def _mail_report(self) -> None:
        if self.engine.outlook:  # by then, the sources have brought their history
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
        if self._heartbeat:
            reports["heartbeat"] = self._heartbeat.report()
        if isinstance(self._executor, Cluster):
            reports["cluster"] = link_report(self._executor.problem)
        return reports

    def _keep_books(self) -> None:
        self._pulse.beat(self._links())
        self.engine.schedule()


def _patiently(action: Callable[[], None]) -> None:
    try:
        action()
    except StoreError as error:
        _log.error("%s", error)
        time.sleep(2)
