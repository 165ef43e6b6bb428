"""A broker as a source: points on `PREFIX/in` and on given topics, and one command."""

import copy
import json
import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any
from zoneinfo import ZoneInfo

from connectors.mqtt.filters import command_topic, matches, subscriptions
from connectors.mqtt.link import Access, Link, Message
from connectors.mqtt.prefix import Owner, PrefixCheck
from connectors.mqtt.session import Session
from connectors.mqtt.sparkplug import NAMESPACE, Sparkplug, rebirth_request
from connectors.payloads import points_in
from connectors.points import SourceError
from connectors.quality import Good
from connectors.sources import Batch, Delivery, Source

_log = logging.getLogger(__name__)
_REBIRTH_SECONDS = 60.0
_PUBLISHED = ("forecast", "status", "alerts", "permit", "calibration")


@dataclass(frozen=True)
class Options:
    prefix: str
    owner: Owner
    gateways: Sequence[str]  # filters
    own: Sequence[str]  # the topics of single signals
    zone: ZoneInfo
    commands: bool = False
    rebirth: bool = False
    time_key: str | None = None
    good: Good = ()


class MqttSource(Source):
    """Whatever has not been acknowledged comes again, so the cursor has only the session and Sparkplug's units."""

    pause = 0.0

    def __init__(self, access: Access, options: Options) -> None:
        """Without a store, it is a trial: it has no session, and leaves no will."""
        topics = subscriptions(options.prefix, options.gateways, options.own)
        self.prefix = options.prefix
        self.signature = {"plant": options.owner.plant, "store": options.owner.store}
        will = f"{self.prefix}/status", json.dumps({"state": "offline", **self.signature}).encode()
        self.link = Link(access, topics, will if options.owner.store else None)
        self._options = options
        self._command_topic = command_topic(options.prefix)
        self._sparkplug = Sparkplug()
        self._check: PrefixCheck | None = PrefixCheck(access, options.prefix, options.owner)
        self._connections = 0
        self._session = Session(self.link, f"{access.url} {access.client_id}", options.zone)
        self._subscribed = lru_cache(maxsize=10_000)(partial(matches, topics))
        self._published = tuple(f"{options.prefix}/{x}/" for x in _PUBLISHED)
        self._asked: dict[tuple[str, str], float] = {}
        # Under a wider filter the broker queues commands, and one that waited looks like a fresh one.
        self._links = [self.link]
        if topics.get(self._command_topic) != 0 and options.commands:
            self._links += [Link(replace(access, client_id=f"{access.client_id}c"), {self._command_topic: 0}, None)]

    @contextmanager
    def connected(self) -> Iterator[None]:
        assert self._check
        with ExitStack() as stack:
            for link in self._check.link, *self._links:
                stack.callback(link.stop)
            self._check.link.start()
            yield

    @property
    def problem(self) -> str:
        if check := self._check:
            return check.problem or self.link.problem
        refused = [
            x for link in self._links for x in link.refused if self._options.commands or x != self._command_topic
        ]
        refusals = [f"The broker refuses the topic {x}. Allow it in its ACL." for x in refused]
        problems = [*(link.problem for link in self._links), *refusals, self._session.problem, self._sparkplug.problem]
        return next(filter(None, problems), "")

    def read(self, cursor: Any) -> Iterator[Batch]:
        if self._check:
            if not self._check.is_free():
                return
            for link in self._links:
                link.start()
            check, self._check = self._check, None
            check.link.stop()
        deliveries, skipped, commands = [], [], []
        self._sparkplug.units = self._sparkplug.units or copy.deepcopy((cursor or {}).get("units", {}))
        messages = [(link, x) for link in self._links for x in link.receive(0.2 if link is self.link else 0)]
        if self._connections != self.link.connections:
            self._connections = self.link.connections
            self._sparkplug.note_break()
        for link, message in messages:
            try:
                if message.topic != self._command_topic:
                    deliveries += [] if f"{message.topic}/".startswith(self._published) else [self._delivery(message)]
                elif link is self._links[-1]:
                    commands.append(self._command(message))
            except Exception as error:  # or else one message would hold up all others for good
                skipped.append((message.topic, str(error) if isinstance(error, SourceError) else repr(error)))
        if (cursor := self._session.cursor(cursor, self._sparkplug.units)) or messages:
            yield Batch(deliveries, cursor, skipped, commands)

    def stored(self, batch: Batch) -> None:
        self.link.acknowledge()
        for node in self._sparkplug.confused if self._options.rebirth else ():
            if (now := time.time()) - self._asked.get(node, 0) > _REBIRTH_SECONDS:
                self._asked[node] = now
                _log.info("Asking the Sparkplug node %r for its births.", node)
                self.link.send_once(*rebirth_request(*node, now))

    def survey(self) -> Iterator[Batch]:
        """Without end, as a broker has only what is retained or sent meanwhile."""
        while True:
            yield next(self.read(None), Batch())
            self.link.acknowledge()

    def _command(self, message: Message) -> str:
        if not self._options.commands:
            raise SourceError("commands are off. Set commands = true under [mqtt].")
        if message.replayed:
            raise SourceError("is a retained command, which is never run. Publish it without retain.")
        if message.may_have_waited:
            raise SourceError("is a command that may have waited, which is never run. Send it again.")
        return "recalibrate"

    def _delivery(self, message: Message) -> Delivery:
        topic, options, inbox = message.topic, self._options, f"{self._options.prefix}/in/"
        if not self._subscribed(topic):
            raise SourceError("matches no filter of the plant file. Add one to topics under [mqtt] if it should.")
        if topic.startswith(NAMESPACE):
            points = self._sparkplug.points(topic, message.payload)
        else:
            points = points_in(message.payload, options.zone, message.arrived, options.time_key, options.good)
        addressed = topic.removeprefix(inbox).replace("/", ".") if topic.startswith(inbox) else ""
        return Delivery(points, message.arrived, topic, addressed, message.replayed, queued=message.queued)
