"""The links that the plant file sets up. Each has a source, and some take what waits in the outbox."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from connectors.backoff import Backoff
from connectors.influx import client
from connectors.influx.source import InfluxSource
from connectors.mqtt.source import MqttSource
from connectors.sources import Source
from twin.replies.shapes import LinkReport, Status
from twin.service.feed import Feed
from twin.service.publishing import INFLUX, MQTT
from twin.service.sources import sources_of
from twin.store import Store


class Link:
    """One that only reads."""

    def __init__(self, store: Store, name: str, source: Source) -> None:
        self._store, self.feed = store, Feed(name, source, store)

    @contextmanager
    def running(self) -> Iterator[None]:
        with self.feed.source.connected(), self.feed.running():
            yield

    def report(self) -> LinkReport:
        return {
            "connected": not self._problem,
            "problem": self._problem,
            "remark": self.feed.source.remark,
            "last_skipped": self.feed.last_skipped,
            "stored": self.feed.stored,
            "skipped": self.feed.skipped,
            "unsent": self._store.outbox.size(self.feed.name),
        }

    def send(self, status: Callable[[], Status], stopping: Callable[[], bool]) -> None:
        pass

    @property
    def _problem(self) -> str:
        return self.feed.problem


class MqttLink(Link):
    def __init__(self, store: Store, source: MqttSource) -> None:
        super().__init__(store, MQTT, source)
        self._link, self._prefix, self._signature = source.link, source.prefix, source.signature
        self._announced: object = None

    def report(self) -> LinkReport:
        return {**super().report(), "connected": not self._link.problem, "new_sessions": self._link.new_sessions}

    def send(self, status: Callable[[], Status], stopping: Callable[[], bool]) -> None:
        """The status goes out after each connection and each change, and then the outbox."""
        shown = {key: x for key, x in status().items() if key in ("health", "problems", "stale", "issued")}
        body = json.dumps({"state": "online", **self._signature, **shown}).encode()
        news = self._link.connections, body
        if news != self._announced and self._link.deliver([(f"{self._prefix}/status", body)]):
            self._announced = news
        while not (self._link.problem or stopping()) and (entries := self._store.outbox.oldest(MQTT, 20)):
            if not self._link.deliver([(f"{self._prefix}/{entry.key}", entry.body) for entry in entries]):
                return
            self._store.outbox.remove(entries)


class InfluxLink(Link):
    def __init__(self, store: Store, source: InfluxSource) -> None:
        super().__init__(store, INFLUX, source)
        self._influx, self._backoff = source.influx, Backoff()
        self._writes = bool(store.plant.file.influx and store.plant.file.influx.write)

    @property
    def _problem(self) -> str:
        return self.feed.problem or self._backoff.problem

    def send(self, status: Callable[[], Status], stopping: Callable[[], bool]) -> None:
        if not self._writes and self._store.outbox.size(INFLUX):  # what was queued before writing was turned off
            self._store.outbox.remove(self._store.outbox.oldest(INFLUX, 100))
        while (
            self._writes
            and not (self._backoff.waiting or stopping())
            and (entries := self._store.outbox.oldest(INFLUX, 1))
        ):
            with self._backoff.attempt():
                try:
                    self._influx.write(entries[0].body)
                except client.Rejected as error:
                    remedy = "Check its retention and field types."
                    self.feed.skip("a write", f"InfluxDB refuses some lines ({error}). {remedy}")
                self._store.outbox.remove(entries)


def links_of(store: Store) -> list[Link]:
    return [_link(store, name, source) for name, source in sources_of(store.plant, store).items()]


def _link(store: Store, name: str, source: Source) -> Link:
    if isinstance(source, MqttSource):
        return MqttLink(store, source)
    return InfluxLink(store, source) if isinstance(source, InfluxSource) else Link(store, name, source)
