"""A link to a broker that loses nothing: a message is acknowledged only after its receiver has kept it."""

import logging
import queue
import ssl
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion

from connectors.points import SourceError

_log = logging.getLogger(__name__)
_BATCH = 500  # messages that share one commit. A broker may stop at 20 unacknowledged, so never wait for more.
_GATHERING = 0.0003  # s
_SLOW = 60.0  # s without an acknowledgement, in which the broker has held others back
_NO_FILTER = "twin/none"  # to unsubscribe from it is a round trip that changes nothing
_MOST_FILTERS = 8  # in one request, as AWS IoT Core allows no more
_WAITING = 20_000  # beyond these, reading stops, and TCP slows the broker


@dataclass(frozen=True)
class Access:
    url: str
    client_id: str
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    retain: bool = True


class Message(NamedTuple):
    topic: str
    payload: bytes
    replayed: bool  # a retained message, sent because of subscribing
    arrived: float
    queued: bool  # it has waited at the broker
    may_have_waited: bool  # it came at QoS 1, or before the subscriptions stood


class _Received(NamedTuple):
    connection: object
    packet: MQTTMessage
    message: Message


class Link:
    """A connection to a broker. With a will its session lasts, and without one the broker queues nothing for it."""

    def __init__(self, access: Access, topics: Mapping[str, int], will: tuple[str, bytes] | None) -> None:
        self._access, self.topics, self._will = access, topics, will  # `topics` has each filter's QoS
        self.problem = f"Not connected to {access.url} yet."  # empty while the subscriptions stand
        self.refused: list[str] = []
        self.connections = self.new_sessions = 0
        self._requests: dict[int, list[str]] = {}  # subscriptions that wait for their answer
        self._dropped: queue.Queue[int] = queue.Queue()  # the answered requests to unsubscribe
        self._behind = True  # the broker may still hold messages that have waited
        self._has_heard = False  # of such a message, since the last look
        self._waiting: queue.Queue[_Received] = queue.Queue(_WAITING)
        self._connection: object = None  # a message's id is valid on its own connection only
        self.login_refused = False
        self._stopping = threading.Event()
        self._received_last: list[_Received] = []
        self._client = self._new_client()

    def start(self) -> None:
        self._client.loop_start()

    def stop(self) -> None:
        self._stopping.set()
        self.deliver([self._will] if self._will else [], timeout=2)
        self._client.disconnect()
        self._client.loop_stop()

    def receive(self, wait: float = 0.2) -> list[Message]:
        """The next batch of messages, or none after a short wait."""
        self._look_for_backlog()
        try:
            batch = [self._waiting.get(timeout=wait)]
        except queue.Empty:
            return []
        while (count := self._waiting.qsize()) < _BATCH:  # while more keep coming, they share the commit
            time.sleep(_GATHERING)
            if self._waiting.qsize() == count:
                break
        self._received_last = batch + [self._waiting.get() for _ in range(min(self._waiting.qsize(), _BATCH))]
        return [x.message for x in self._received_last]

    def acknowledge(self) -> None:
        """The batch that was received last."""
        batch, self._received_last = self._received_last, []
        self._behind |= any(x.packet.qos and time.time() - x.message.arrived > _SLOW for x in batch[:1])
        for x in batch:
            if x.connection is self._connection:
                self._client.ack(x.packet.mid, x.packet.qos)

    def _look_for_backlog(self) -> None:
        """The broker sends more of it for each acknowledgement. If a round trip brings none, it is at its end."""
        if self._behind and not self.problem and self._waiting.empty():
            self._has_heard = False
            if self.round_trip():
                self._behind = self._has_heard

    def round_trip(self) -> bool:
        """True once all that the broker had to send before now has arrived."""
        return self.unsubscribe(_NO_FILTER)

    def unsubscribe(self, topic: str) -> bool:
        """True once the broker has confirmed it."""
        request = self._client.unsubscribe(topic)[1]
        with suppress(queue.Empty):
            while self._dropped.get(timeout=2) != request:
                pass
            return True
        return False

    def deliver(self, messages: Sequence[tuple[str, bytes]], timeout: float = 10) -> bool:
        """True once the broker has confirmed them all."""
        if self.problem:
            return False
        deadline = time.monotonic() + timeout
        sent: list[MQTTMessageInfo] = [
            self._client.publish(topic, body, 1, self._access.retain) for topic, body in messages
        ]
        try:
            while not all(info.is_published() for info in sent):
                if self.problem or time.monotonic() > deadline:
                    return False
                time.sleep(0.01)
        except (RuntimeError, ValueError):  # paho's way to say that the link broke
            return False
        return True

    def send_once(self, topic: str, payload: bytes) -> None:
        self._client.publish(topic, payload)

    def _new_client(self) -> Client:
        access, address = self._access, urlsplit(self._access.url)
        # MQTT 3.1.1: every broker speaks it, and paho takes four times as long over a message in MQTT 5.
        client = Client(CallbackAPIVersion.VERSION2, access.client_id, clean_session=not self._will, manual_ack=True)
        client.suppress_exceptions = True  # or else one would end paho's thread, unseen
        client.on_connect, client.on_connect_fail = self._connected, self._unreachable
        client.on_subscribe, client.on_disconnect = self._subscribed, self._disconnected
        client.on_message = self._received
        client.on_unsubscribe = lambda _, __, request, *___: self._dropped.put(request)
        if self._will:
            client.will_set(*self._will, qos=1, retain=access.retain)
        client.reconnect_delay_set(1, 8)
        client.username_pw_set(access.username, access.password)
        secure = address.scheme == "mqtts" or bool(access.ca_file or access.cert_file)
        try:
            if secure:
                client.tls_set(access.ca_file, access.cert_file, access.key_file)
        except (OSError, ValueError) as error:
            raise SourceError(f"mqtt: a certificate or key cannot be read ({error}). Check the files.") from None
        client.connect_async(address.hostname or "", address.port or (8883 if secure else 1883), keepalive=30)
        return client

    def _report(self, problem: str) -> None:
        if problem != self.problem and not self._stopping.is_set():
            _log.log(
                logging.WARNING if problem else logging.INFO,
                problem or f"Connected to {self._access.url} as {self._access.client_id}.",
            )
        self.problem = problem

    def _connected(self, client: Client, _: Any, flags: Any, reason: Any, __: Any) -> None:
        self.login_refused = reason.is_failure
        if reason.is_failure:
            self._report(f"{self._access.url} refuses the login ({reason}). Check the username and password.")
            return
        self._connection, self._requests, self.refused, topics = object(), {}, [], list(self.topics.items())
        self._behind, self._has_heard = True, False
        self.new_sessions += not flags.session_present
        for some in (topics[i : i + _MOST_FILTERS] for i in range(0, len(topics), _MOST_FILTERS)):
            self._requests[client.subscribe(some)[1] or 0] = [topic for topic, _ in some]

    def _subscribed(self, _: Client, __: Any, request: int, reasons: list[Any], ___: Any) -> None:
        self.refused += [topic for topic, reason in zip(self._requests.pop(request, []), reasons) if reason.is_failure]
        if not self._requests:
            self.connections += 1
            self._behind = self._has_heard  # a backlog starts before this answer
            self._report("")

    def _unreachable(self, *_: Any) -> None:
        cause = sys.exc_info()[1]
        remedy = (
            "Give the broker's CA as ca_file." if isinstance(cause, ssl.SSLError) else "Check that the broker runs."
        )
        self._report(f"{self._access.url} cannot be reached ({cause}). {remedy}")

    def _disconnected(self, *_: Any) -> None:
        if self._connection:
            self._report(f"The link to {self._access.url} broke. If this repeats, choose another client_id.")
        elif not self.login_refused:
            remedy = "If it allows no retained messages, set retain = false under [mqtt]. Or it may want TLS."
            self._report(f"{self._access.url} hangs up at the login. {remedy}")
        self._connection = None

    def _received(self, _: Client, __: Any, packet: MQTTMessage) -> None:
        kept = packet.qos > 0  # only those does a broker keep
        self._has_heard |= kept
        queued = kept and (self._behind or packet.dup)
        waited = kept or bool(self.problem)
        message = Message(_topic(packet), bytes(packet.payload), bool(packet.retain), time.time(), queued, waited)
        while not self._stopping.is_set():
            with suppress(queue.Full):
                self._waiting.put(_Received(self._connection, packet, message), timeout=1)
                return


def _topic(message: MQTTMessage) -> str:
    try:
        return message.topic
    except UnicodeDecodeError:
        return "a topic that is not UTF-8"
