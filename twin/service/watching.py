"""Tell people when the twin fails or its data stop, and a watchdog that it still runs."""

import math
import time
from collections.abc import Callable
from urllib.parse import urlsplit

from connectors import http
from connectors.backoff import Backoff, Unavailable
from connectors.channels import TIMEOUT
from twin.errors import StoreError
from twin.replies.shapes import LinkReport, Notice, Status, link_report
from twin.service import freshness
from twin.service.alerts import notice, tell, tell_of_silence
from twin.service.sending import AlertSender
from twin.store import Store

_HEALTH_EVERY, _DATA_EVERY = 3.0, 15.0  # s


class HealthWatch:
    """Raises an alert when the twin starts or ceases to fail.

    The alert that the store fails cannot wait in that store, so it goes to the senders directly.
    """

    def __init__(self, store: Store, status: Callable[[], Status], senders: list[AlertSender]) -> None:
        self._store = store
        self._status = status
        self._senders = senders
        self._was_failing = bool(store.database.document("alerts:failing"))
        self._unlisted: list[Notice] = []  # sent, but not yet among the past alerts
        self._looked = -math.inf

    def look(self) -> None:
        if time.monotonic() - self._looked < _HEALTH_EVERY:
            return
        self._looked = time.monotonic()
        news = self._news()
        if not (news or self._unlisted):
            return
        try:
            with self._store.database.transaction():
                for sent in self._unlisted:
                    tell(self._store, sent, send=False)
                if news:
                    tell(self._store, news)
                self._store.database.put_document("alerts:failing", self._was_failing)
            self._unlisted = []
        except StoreError:
            if news:
                self._unlisted.append(news)
                for sender in self._senders:
                    sender.unstored.append(news)

    def _news(self) -> Notice | None:
        status = self._status()
        failing = status["health"] == "failing"
        if failing == self._was_failing:
            return None
        self._was_failing = failing
        text = " ".join(status["problems"][:3]) if failing else "The store and the jobs work again."
        return notice(self._store.plant, "health", "start" if failing else "end", text, time.time())


class DataWatch:
    """Raises an alert when data stop. After a start, it first gives the sources time to bring what they have kept."""

    def __init__(self, store: Store, is_catching_up: Callable[[], bool]) -> None:
        self._store = store
        self._is_catching_up = is_catching_up
        self._looked = time.monotonic()

    def look(self) -> None:
        if time.monotonic() - self._looked < _DATA_EVERY:
            return
        self._looked = time.monotonic()
        if not self._is_catching_up():
            now = time.time()
            fresh = freshness.freshness(self._store, now, self._store.database.document("verdicts") or {})
            tell_of_silence(self._store, fresh.stopped(), now)


class Heartbeat:
    """Calls a watchdog's address while the twin is not failing. The watchdog raises the alarm when the calls stop."""

    def __init__(self, url: str, interval: float, status: Callable[[], Status]) -> None:
        self._url = url
        self._interval = interval
        self._status = status
        self._backoff = Backoff(longest=interval)
        self._due = 0.0

    def report(self) -> LinkReport:
        return link_report(self._backoff.problem)

    def beat(self) -> None:
        if time.monotonic() < self._due or self._backoff.waiting or self._status()["health"] == "failing":
            return
        with self._backoff.attempt():
            self._call()
            self._due = time.monotonic() + self._interval

    def _call(self) -> None:
        name = f"The watchdog at {urlsplit(self._url).netloc}"
        try:
            with http.request("GET", self._url, TIMEOUT) as reply:
                if not reply.is_success:
                    wait = http.asked_wait(reply.headers.get("retry-after"))
                    raise Unavailable(f"{name} answers {reply.status_code}. Check heartbeat under [alerts].", wait)
        except http.FAILURES as error:
            raise Unavailable(f"{name} cannot be reached ({error}). Check heartbeat under [alerts].") from None
