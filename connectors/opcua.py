"""An OPC UA server as a source: a subscription, and its history for what was missed. Nothing is ever written."""

import asyncio
import logging
import re
import time
from collections import Counter, deque
from collections.abc import Coroutine, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from asyncua import Client, Node, ua
from asyncua.crypto import security_policies, uacrypto
from asyncua.sync import ThreadLoop
from cryptography import x509

from connectors.backoff import Backoff, Unavailable
from connectors.payloads import is_switch, number_in
from connectors.points import EARLIEST, LATEST, SWITCH, Point
from connectors.quality import BAD, is_good
from connectors.sources import FIRST_DAYS, Batch, Delivery, Source

logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # its errors come as exceptions too

_NODE_ID = re.compile(r"(?:ns=\d+;|nsu=([^;]+);)?([isgb]=.+)")
_PAGE = 2000  # values of one node's history
_QUEUE = 1000  # values of one node that the server holds between two notifications; it drops the oldest
_OVERFLOW = 0x480  # the bits of a status that say so
_MOST_WAITING = 200_000  # values; beyond them the session is dropped, and the history fills the gap
_TIMEOUT, _RETRY = 5.0, 10.0  # s for a request, and until a missing node is asked for again
_MOST_BROWSED = 5000
_BUSY = "Timeout", "TooMany", "TooBusy", "OutOfMemory", "Session", "Connect", "Channel", "Shutdown", "NoContinuation"


@dataclass(frozen=True)
class Access:
    url: str
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    cert_file: str | None = None
    key_file: str | None = None
    server_cert_file: str | None = None
    policy: str = "Basic256Sha256"


def is_node_id(tag: str) -> bool:
    return bool(_NODE_ID.fullmatch(tag))


class OpcUaSource(Source):
    """The cursor has, for each node, the time up to which nothing is missing."""

    def __init__(self, access: Access, tags: Sequence[str], identity: str, interval: float) -> None:
        self._access, self._tags, self._interval, self.pause = access, tags, interval, 0.2
        self._backoff, self._loop = Backoff(f"Not connected to {access.url} yet.", 10.0), ThreadLoop(None)
        self._client: Any = None
        self._subscription: Any = None
        self._nodes: dict[str, Node] = {}  # those that are subscribed
        self._units: dict[str, str] = {}
        self._missing: dict[str, str] = {}  # the cause, by tag
        self._refused: dict[str, str] = {}  # why the server gives no history, by tag
        self._asked = 0.0
        self._gaps: dict[str, float] = {}  # by tag, where its subscription began
        self._empty: dict[str, float] = {}  # by tag, up to where this session has found its history empty
        self._waiting: deque[tuple[str, ua.DataValue]] = deque()
        self._before: tuple[dict[str, float], Counter[str]] = {}, Counter()  # the last read's cursor and counts
        self._broken, self._identity = "", identity
        self._span, self._resumes = 86400.0 * FIRST_DAYS, 0.0  # s of history in a request, and when the next may be

    @property
    def problem(self) -> str:
        missing = [f'"{tag}" ({cause})' for tag, cause in self._missing.copy().items()]
        remedy = "Run twin check --live to see its nodes."
        if self._backoff.problem or (self._tags and not missing):
            return self._backoff.problem
        if not self._tags:
            return f'No signal has a node id as its tag, such as "ns=2;s=Tank.NH4", for {self._access.url}. {remedy}'
        return f"{self._access.url} does not give {', '.join(missing[:5])}. {remedy}"

    @property
    def remark(self) -> str:
        refused = [f'"{tag}" ({cause})' for tag, cause in self._refused.copy().items()]
        if not refused:
            return ""
        remedy = "Have the server keep their history, and let Twin's user read it."
        more = f" and {len(refused) - 5} more" if refused[5:] else ""
        return (
            f"{self._access.url} refuses the history of {', '.join(refused[:5])}{more}, "
            f"so values from while Twin was not connected are missing. {remedy}"
        )

    @contextmanager
    def connected(self) -> Iterator[None]:
        self._loop.daemon = True
        with self._loop:
            try:
                yield
            finally:
                self._loop.post(self._disconnect())

    def read(self, cursor: Any) -> Iterator[Batch]:
        saved = cursor["nodes"] if cursor and cursor["source"] == self._identity else {}
        reached = {tag: saved.get(tag, time.time() - FIRST_DAYS * 86400) for tag in self._tags}

        def batch(points: list[Point]) -> Batch:
            return Batch([Delivery(points, time.time(), queried=True)], {"source": self._identity, "nodes": reached})

        values = [self._waiting.popleft() for _ in range(min(len(self._waiting), _PAGE * 10))]
        reached |= self._dropped(values, dict(reached))
        if points := [self._point(*x) for x in values]:
            for x in points:
                # A bad status may bear the server's time, which can be ahead of the instrument's.
                live = x.key in self._nodes and x.key not in self._gaps and not x.problem
                if live and reached[x.key] < x.time <= time.time():
                    reached[x.key] = x.time
            yield batch(points)
        if not self._backoff.waiting:
            with self._backoff.attempt():
                self._run(self._subscribe())
                if (tag := next(iter(self._gaps), None)) and time.monotonic() > self._resumes:
                    points, reached[tag] = self._run(self._history(tag, reached[tag]))
                    yield batch(points)
        self.backfilling = bool(self._gaps) and not self._backoff.problem and time.monotonic() > self._resumes
        self.pause = 0.0 if self.backfilling else 0.2

    def survey(self) -> Iterator[Batch]:
        with self._backoff.attempt():
            self._run(self._subscribe())
            self._backoff.problem, mapped = "", {node.nodeid for node in self._nodes.values()}
            values = self._run(self._client.read_attributes(self._nodes.values())) if mapped else []
            yield Batch([Delivery([self._point(*x) for x in zip(self._nodes, values)], time.time())])
            folders, seen = deque([self._client.nodes.objects]), set[Any]()
            while folders and len(seen) < _MOST_BROWSED:
                children = self._run(folders.popleft().get_children_descriptions())
                children = [x for x in children if x.NodeId.NamespaceIndex and x.NodeId not in seen]
                seen |= {x.NodeId for x in children}
                folders += [self._client.get_node(x.NodeId) for x in children if x.NodeClass == ua.NodeClass.Object]
                variables = [x for x in children if x.NodeClass == ua.NodeClass.Variable and x.NodeId not in mapped]
                yield Batch([Delivery([Point(x.NodeId.to_string(), 0, 0) for x in variables], time.time())])

    def datachange_notification(self, _: Node, __: Any, data: Any) -> None:
        if len(self._waiting) >= _MOST_WAITING:
            self._broken = "values came faster than they could be stored"
        if not self._broken:
            self._waiting.append((self._tags[(data.monitored_item.ClientHandle - 1) // 2], data.monitored_item.Value))

    def status_change_notification(self, status: Any) -> None:
        self._broken = f"the subscription ended with {status.Status.name}"

    def _dropped(self, values: list[tuple[str, ua.DataValue]], reached: dict[str, float]) -> dict[str, float]:
        """Opens a gap for each node whose queue has run over, and gives its start.

        Not every server says so, and one notification may come in two reads.
        """
        (earlier, before), counts = self._before, Counter(tag for tag, _ in values)
        said = {tag for tag, x in values if x.StatusCode and x.StatusCode.value & _OVERFLOW == _OVERFLOW}
        self._before = reached, counts
        full = [tag for tag in counts if counts[tag] + before[tag] >= _QUEUE or tag in said]
        for tag in filter(self._nodes.__contains__, full):
            self._gaps[tag] = time.time()
            self._empty.pop(tag, None)
        return {tag: min(earlier.get(tag, reached[tag]), reached[tag]) for tag in full}

    def _point(self, tag: str, data: ua.DataValue) -> Point:
        moment = data.SourceTimestamp or data.ServerTimestamp or datetime.now(UTC)
        given = data.Value.Value if data.Value else None
        seconds, (value, censored) = moment.timestamp(), number_in(given)
        problem = "" if is_good("status", data.StatusCode.value if data.StatusCode else None) else BAD
        if not (problem or EARLIEST <= seconds <= LATEST):
            problem = f"has the time {moment:%Y-%m-%d}, outside 1980 to 2100. Set the server's clock."
        unit = SWITCH if is_switch(given) else self._units.get(tag, "")
        return Point(tag, seconds, value, False, censored, unit=unit, problem=problem)

    def _run(self, work: Coroutine[Any, Any, Any]) -> Any:
        """Any failure ends the session, and the next one starts afresh."""
        try:
            return self._loop.post(work)
        except Exception as error:
            self._loop.post(self._disconnect())
            cause, remedy = str(error) or type(error).__name__, "Check the url, and that the server runs."
            if re.search("Identity|UserAccess|UserSignature", cause):
                remedy = "Check the username and password."
            elif re.search("(?i)certificate|security|endpoint|signature|key", cause) or (
                self._access.cert_file and not isinstance(error, ConnectionRefusedError)
            ):
                remedy = "Check server_cert_file and the policy, and that the server trusts cert_file."
            raise Unavailable(f"{self._access.url} cannot be read ({cause[:200]}). {remedy}") from None

    async def _connect(self) -> None:
        access, client = self._access, Client(self._access.url, _TIMEOUT, watchdog_intervall=_RETRY)
        client.name = client.description = "Twin"
        client.session_timeout = 60_000  # ms; a PLC has few sessions, and a crash leaves one behind
        if access.username:
            client.set_user(access.username)
            client.set_password(access.password or "")
        if access.cert_file and access.key_file and access.server_cert_file:
            own, key, server = map(_pem_or_der, (access.cert_file, access.key_file, access.server_cert_file))
            certificate = await uacrypto.load_certificate(own.path_or_content, own.extension)
            names = (x.value for x in certificate.extensions if isinstance(x.value, x509.SubjectAlternativeName))
            if not (uris := [x for some in names for x in some.get_values_for_type(x509.UniformResourceIdentifier)]):
                raise ValueError("the certificate in cert_file has no URI as its subjectAltName")
            client.application_uri = uris[0]
            policy = getattr(security_policies, f"SecurityPolicy{access.policy}")
            await client.set_security(policy, own, key, server_certificate=server)
        await client.connect()
        self._client, self._broken, self._asked = client, "", 0.0
        self._subscription = await client.create_subscription(500, self)

    async def _disconnect(self) -> None:
        """Values that wait stay, as the server may have no history. They move no cursor until the gap is filled."""
        client, self._client, self._nodes, self._gaps, self._empty = self._client, None, {}, {}, {}
        with suppress(Exception):
            await asyncio.wait_for(client.disconnect(), 2)
        with suppress(Exception):
            client.disconnect_socket()

    async def _subscribe(self) -> None:
        if not self._client:
            await self._connect()
        await self._client.check_connection()
        if self._broken:
            raise ConnectionError(self._broken)
        if (tags := [x for x in self._tags if x not in self._nodes]) and time.monotonic() - self._asked > _RETRY:
            self._asked, spaces = time.monotonic(), await self._client.get_namespace_array()
            self._missing = {tag: cause for tag in tags if (cause := await self._monitor(tag, spaces))}

    async def _monitor(self, tag: str, spaces: list[str]) -> str:
        """Why the node cannot be had, or nothing."""
        match = _NODE_ID.fullmatch(tag)
        try:
            node = self._client.get_node(f"ns={spaces.index(match[1])};{match[2]}" if match and match[1] else tag)
        except (ValueError, ua.UaError):
            return "no such namespace or node id"
        with suppress(ua.UaStatusCodeError, AttributeError):
            self._units[tag] = (await (await node.get_child("0:EngineeringUnits")).read_value()).DisplayName.Text or ""
        # A steady value with a new time is news too, but not every server can say so.
        for trigger in ua.DataChangeFilter(Trigger=ua.DataChangeTrigger.StatusValueTimestamp), None:
            handle = 2 * self._tags.index(tag) + 1 + bool(trigger)
            asked = ua.MonitoringParameters(handle, 1000 * self._interval, trigger, _QUEUE, True)
            value = ua.ReadValueId(node.nodeid, ua.AttributeIds.Value)
            item = ua.MonitoredItemCreateRequest(value, ua.MonitoringMode.Reporting, asked)
            (answer,) = await self._subscription.create_monitored_items([item])
            if not isinstance(answer, ua.StatusCode):
                self._nodes[tag], self._gaps[tag] = node, time.time()
                return ""
        return str(answer.name)

    async def _history(self, tag: str, known: float) -> tuple[list[Point], float]:
        """One page, and the time that it reaches. Nodes take turns.

        Only a value moves the cursor, as an empty stretch may be one that the server's clock has not reached yet.
        """
        end, start = self._gaps.pop(tag), max(known, self._empty.get(tag, known))
        # The server's clock may be ahead, and what it has since `end` does no harm.
        until = min(start + self._span, end + 3600)
        first, last = (datetime.fromtimestamp(x, UTC) for x in (min(start, end), until))
        details = ua.ReadRawModifiedDetails(False, first, last, _PAGE, False)
        try:
            result = await self._nodes[tag].history_read(details)
            result.StatusCode.check()
        except (ua.UaStatusCodeError, TimeoutError) as error:
            if any(word in type(error).__name__ for word in _BUSY):  # live values go on meanwhile
                self._gaps[tag], self._span, self._resumes = end, max(self._span / 8, 3600), time.monotonic() + _RETRY
            else:
                self._refused[tag] = type(error).__name__
            return [], known
        self._refused.pop(tag, None)
        if result.ContinuationPoint:
            await self._release(tag, details, result.ContinuationPoint)
        points = [self._point(tag, x) for x in getattr(result.HistoryData, "DataValues", None) or []]
        reached = max([start, *(x.time for x in points)])
        if reached == start and until < end:
            self._empty[tag], self._gaps[tag] = until, end
        if start < reached < end:
            self._gaps[tag] = end
        return points, min(reached, end) if reached > start else known

    async def _release(self, tag: str, details: Any, point: bytes) -> None:
        """Pages go on from a time, which outlasts a session. A server has few continuation points to give."""
        nodes = [ua.HistoryReadValueId(NodeId=self._nodes[tag].nodeid, ContinuationPoint=point)]
        with suppress(ua.UaStatusCodeError):
            await self._client.uaclient.history_read(
                ua.HistoryReadParameters(details, ua.TimestampsToReturn.Both, True, nodes)
            )


def _pem_or_der(path: str) -> uacrypto.CertProperties:
    content = Path(path).read_bytes()
    return uacrypto.CertProperties(content, "pem" if b"-----BEGIN" in content else "der")
