"""The service's side of MQTT: measurements and commands in, the outbox out."""

import hashlib
import json
import logging
import math
import time
from collections.abc import Iterator

from paho.mqtt.client import topic_matches_sub

from connectors.mqtt.link import Access, Link, Message
from connectors.mqtt.sparkplug import NAMESPACE, Sparkplug, rebirth_request
from connectors.payloads import points_in
from connectors.points import Point, SourceError
from twin.history.clock import DAY
from twin.plant.plant import Plant
from twin.plant.schema import Mqtt
from twin.service.intake import Intake
from twin.service.publishing import MQTT
from twin.service.secrets import beside, secret
from twin.service.store import Store
from twin.service.tally import Tally
from twin.service.views import Document

_log = logging.getLogger(__name__)
_REBIRTH_SECONDS = 60.0
_BURST_SECONDS = 600.0  # further ahead than this, the clock has been put back


class Broker:
    def __init__(self, store: Store, settings: Mqtt) -> None:
        plant = store.plant
        self._store, self._settings, self._prefix = store, settings, settings.prefix.rstrip("/")
        self._intake, self._sparkplug, self.tally = Intake(plant), Sparkplug(), Tally("MQTT")
        self._stamped: dict[str, float] = {}  # by signal: the last time that was given to a point without one
        self._asked: dict[tuple[str, str], float] = {}
        self._announced: object = None
        self._latest = store.jobs.latest_time()
        name = hashlib.sha256(f"{plant.file.name}\n{self._prefix}".encode()).hexdigest()[:16]
        files = (beside(plant, file) for file in (settings.ca_file, settings.cert_file, settings.key_file))
        password = secret(plant, "TWIN_MQTT_PASSWORD", settings.password_file)
        access = Access(settings.url, settings.client_id or f"twin-{name}", settings.username, password, *files)
        will = f"{self._prefix}/status", json.dumps({"state": "offline", "plant": plant.file.name}).encode()
        self._link = Link(access, _topics(plant, settings, self._prefix), will, self._keep)
        self.start, self.stop = self._link.start, self._link.stop

    def report(self) -> Document:
        link, tally = self._link, self.tally
        counts = {**tally.counts, "new_sessions": link.new_sessions, "unsent": self._store.outbox.size(MQTT)}
        return {
            "connected": not link.problem,
            "problem": link.problem or link.refusal,
            "last_skipped": tally.last_skipped,
            **counts,
        }

    def send(self, status: Document) -> None:
        """The status goes out after each connection and each change, and then the outbox."""
        news = self._link.connections, status
        if news != self._announced and self._link.deliver([(f"{self._prefix}/status", json.dumps(status).encode())]):
            self._announced = news
        while not self._link.problem and (entries := self._store.outbox.oldest(MQTT, 20)):
            if not self._link.deliver([(f"{self._prefix}/{entry.key}", entry.body) for entry in entries]):
                return
            self._store.outbox.remove(entries)

    def _keep(self, messages: list[Message]) -> None:
        live: list[Point] = []
        replayed: list[Point] = []
        commanded = False
        for message in messages:
            if message.topic == f"{self._prefix}/command/recalibrate":
                commanded |= self._is_command(message)
                continue
            try:
                (replayed if message.replayed else live).extend(self._points(message))
            except SourceError as error:
                self.tally.skip(message.topic, str(error))
            except Exception as error:  # or else one message would hold up all others for good
                self.tally.skip(message.topic, repr(error))
        measurements, now = self._store.measurements, time.time()
        with self._store.database.transaction():
            stored = measurements.add(replayed, now, correcting=False) + measurements.add(live, now)
            if commanded:
                self._store.jobs.request("calibration", "mqtt", "MQTT command", now)
        self.tally.counts["stored"] += stored
        self._ask_for_births(now)

    def _is_command(self, message: Message) -> bool:
        if not self._settings.commands:
            self.tally.skip(message.topic, "commands are off. Set commands = true under [mqtt].")
        elif message.replayed:
            self.tally.skip(message.topic, "is a retained command, which is never run. Publish it without retain.")
        return self._settings.commands and not message.replayed

    def _points(self, message: Message) -> Iterator[Point]:
        topic, intake = message.topic, self._intake
        direct = (
            topic.removeprefix(f"{self._prefix}/in/").replace("/", ".")
            if topic.startswith(f"{self._prefix}/in/")
            else ""
        )
        if not direct and topic.startswith(
            tuple(f"{self._prefix}/{x}" for x in ("forecast/", "status", "alerts", "calibration"))
        ):
            return
        if topic.startswith(NAMESPACE):
            points = self._sparkplug.points(topic, message.payload)
        else:
            points = points_in(message.payload, self._store.plant.zone, message.arrived)
        # A clock that has gone back cannot tell which dates lie in the future, and a skipped point is lost.
        self._latest = max(self._latest, message.arrived)
        now = math.inf if message.arrived < self._latest - DAY else message.arrived
        for point in points:
            alone = len(points) == 1 or not point.key
            signal = (
                next(iter(intake.signals_for(direct)), None)
                if direct and alone
                else intake.signal_of(point, topic, alone)
            )
            try:
                if not signal:
                    empty = not point.key and math.isnan(point.value)
                    raise SourceError(
                        "has no usable value." if empty else intake.unmapped(point.key or direct or topic)
                    )
                found = intake.measurement(signal, point, now)
            except SourceError as error:
                self.tally.skip(f"{topic} {point.key}".strip(), str(error))
                continue
            if not math.isnan(found.time):
                yield found
            elif not message.replayed:  # a replayed value without a time may be of any age
                yield found._replace(time=self._stamp(signal, message.arrived))

    def _stamp(self, signal: str, arrived: float) -> float:
        following = self._stamped.get(signal, 0) + 0.0015  # s; a burst's points stay apart
        self._stamped[signal] = following if 0 < following - arrived < _BURST_SECONDS else arrived
        return self._stamped[signal]

    def _ask_for_births(self, now: float) -> None:
        for node in self._sparkplug.confused if self._settings.rebirth else ():
            if now - self._asked.get(node, 0) > _REBIRTH_SECONDS:
                self._asked[node] = now
                _log.info("Asking the Sparkplug node %r for its births.", node)
                self._link.send_once(*rebirth_request(*node, now))


def _topics(plant: Plant, settings: Mqtt, prefix: str) -> dict[str, int]:
    """With their QoS. No two overlap, as a broker may deliver a message once for each."""
    own = [options.topic for options in plant.file.signals.values() if options.topic]
    # A Sparkplug node's data need its births.
    own = [
        "{}/{}/+/{}/#".format(*x.split("/")[:2], x.split("/")[3]) if x.startswith(NAMESPACE) and x.count("/") > 2 else x
        for x in own
    ]
    # At QoS 0 the broker queues no command for Twin, where a retained one would look like a fresh one.
    wanted = {f"{prefix}/command/recalibrate": 0} | dict.fromkeys([f"{prefix}/in/#", *settings.topics, *own], 1)
    return {x: qos for x, qos in wanted.items() if not any(other != x and _covers(other, x) for other in wanted)}


def _covers(pattern: str, topic: str) -> bool:
    return topic_matches_sub(pattern, topic.replace("+", "\0").replace("#", "\0/\0"))
