"""An OPC UA server as a source: a subscription, and its history for what was missed. Nothing is ever written."""

import asyncio
import logging
import re
import time
from collections import Counter, deque
from collections.abc import Coroutine, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple

from asyncua import Node, ua
from asyncua.sync import ThreadLoop

from connectors.backoff import Backoff, Unavailable
from connectors.clocks import Clocks, Reading, described
from connectors.opcua.session import Access, connected, remedy_for
from connectors.payloads import is_switch, number_in
from connectors.points import CLOCK_SKEW, EARLIEST, LATEST, SWITCH, Point
from connectors.quality import BAD, is_good
from connectors.sources import FIRST_DAYS, Batch, Delivery, Source

logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # its errors come as exceptions too

_NODE_ID = re.compile(r"(?:ns=\d+;|nsu=([^;]+);)?([isgb]=.+)")
_PAGE = 2000  # values of one node's history
_QUEUE = 1000  # values of one node that the server holds between two notifications; it drops the oldest
_OVERFLOW = 0x480  # the bits of a status that say so
_NEW_MEANING = 0x4000  # SemanticsChanged, as after a change of unit
_MOST_EMPTY_PAGES = 1000
_MOST_WAITING = 200_000  # values; beyond them the session is dropped, and the history fills the gap
_TIMEOUT, _RETRY = 5.0, 10.0  # s for a request, and until a missing node is asked for again
_MOST_BROWSED = 5000
_UNSET = "has a time outside 1980 to 2100. Set the server's clock."
_UNREAD = "?"  # in place of a unit
_BUSY = "Timeout", "TooMany", "TooBusy", "OutOfMemory", "Session", "Connect", "Channel", "Shutdown", "NoContinuation"


class _Notified(NamedTuple):
    tag: str
    data: ua.DataValue
    arrived: float
    is_first: bool  # the value that the node had when it was subscribed, which may be of any age


def is_node_id(tag: str) -> bool:
    return bool(_NODE_ID.fullmatch(tag))


class OpcUaSource(Source):
    """Subscribes to nodes, and fills gaps from the server's history.

    The cursor has, for each node, the time up to which nothing is missing.
    """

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
        self._waiting: deque[_Notified] = deque()
        self._heard: set[str] = set()  # the tags that have had their first value in this session
        self._clocks = Clocks(corrections=0)
        self._server_lead = 0.0  # s by which its clock was ahead at the login
        self._before: tuple[dict[str, float], Counter[str]] = {}, Counter()  # the last read's cursor and counts
        self._broken, self._identity = "", identity
        self._span, self._resumes = 86400.0 * FIRST_DAYS, 0.0  # s of history in a request, and when the next may be

    @property
    def problem(self) -> str:
        missing = [f'"{tag}" ({cause})' for tag, cause in self._missing.copy().items()]
        remedy = "Run twin check --live to see its nodes."
        if self._backoff.problem or (self._tags and not missing):
            return self._backoff.problem or self._clocks.problem(time.time())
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

        def batch(points: list[Point], first: Sequence[Point] = ()) -> Batch:
            now = time.time()
            deliveries = [Delivery(first, now, replayed=True, queried=True), Delivery(points, now, queried=True)]
            return Batch(deliveries, {"source": self._identity, "nodes": reached})

        values = [self._waiting.popleft() for _ in range(min(len(self._waiting), _PAGE * 10))]
        reached |= self._dropped(values, dict(reached))
        if values:
            points = [self._live_point(x) for x in values]
            for x in points:
                # A bad status may bear the server's time, which can be ahead of the instrument's.
                live = x.key in self._nodes and x.key not in self._gaps and not x.problem
                if live and reached[x.key] < x.time <= time.time():
                    reached[x.key] = x.time
            # Under a clock that stands still, a first value would replace an older one.
            first = [x for x, notified in zip(points, values) if notified.is_first]
            later = [x for x, notified in zip(points, values) if not notified.is_first]
            yield batch(later, first)
        if not self._backoff.waiting:
            with self._backoff.attempt():
                self._run(self._subscribe())
                # A node's first value shows whether its clock can be trusted.
                tag = next(iter(self._gaps), None)
                is_judged = (
                    tag
                    and not any(x.is_first for x in self._waiting.copy())
                    and (tag in self._heard or time.time() - self._gaps[tag] > _TIMEOUT)
                )
                if tag and is_judged and time.monotonic() > self._resumes:
                    points, reached[tag] = self._run(self._history(tag, reached[tag]))
                    yield batch(points)
        self.backfilling = bool(self._gaps) and not self._backoff.problem and time.monotonic() > self._resumes
        self.pause = 0.01 if self.backfilling else 0.2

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
            tag = self._tags[(data.monitored_item.ClientHandle - 1) // 2]
            self._waiting.append(_Notified(tag, data.monitored_item.Value, time.time(), tag not in self._heard))
            self._heard.add(tag)

    def status_change_notification(self, status: Any) -> None:
        self._broken = f"the subscription ended with {status.Status.name}"

    def _dropped(self, values: list[_Notified], reached: dict[str, float]) -> dict[str, float]:
        """Opens a gap for each node whose queue has run over, and gives its start.

        Not every server says so, and one notification may come in two reads.
        """
        (earlier, before), counts = self._before, Counter(x.tag for x in values)
        said = {x.tag for x in values if _says(x.data, _OVERFLOW)}
        self._before = reached, counts
        full = [tag for tag in counts if counts[tag] + before[tag] >= _QUEUE or tag in said]
        for tag in filter(self._nodes.__contains__, full):
            self._gaps[tag] = time.time()
            self._empty.pop(tag, None)
        return {tag: min(earlier.get(tag, reached[tag]), reached[tag]) for tag in full}

    def _live_point(self, notified: _Notified) -> Point:
        """Under a wrong clock it gets the server's time, or Twin's own if the server's clock is the wrong one."""
        tag, data, arrived, _ = notified
        if _says(data, _NEW_MEANING):
            self._units[tag] = _UNREAD
            with suppress(Unavailable):
                self._run(self._read_unit(tag))
        point = self._point(tag, data)
        if point.problem not in ("", _UNSET):
            return point
        received = data.ServerTimestamp.timestamp() if data.ServerTimestamp else arrived
        if abs(self._server_lead) > CLOCK_SKEW:
            self._clocks.note(f'"{tag}"', described(self._server_lead), arrived)
            return point._replace(time=min(received - self._server_lead, arrived), problem="")
        if point.problem:
            self._clocks.note(f'"{tag}"', "is not set", arrived)
        elif not self._clocks.fault_of(f'"{tag}"', Reading(point.time, point.value, arrived)):
            return point
        is_sound = abs(received - arrived) < CLOCK_SKEW and received != point.time
        return point._replace(time=received if is_sound else arrived, problem="")

    def _point(self, tag: str, data: ua.DataValue) -> Point:
        seconds = (data.SourceTimestamp or data.ServerTimestamp or datetime.now(UTC)).timestamp()
        given = data.Value.Value if data.Value else None
        value, censored = number_in(given)
        problem = "" if is_good("status", data.StatusCode.value if data.StatusCode else None) else BAD
        if not (problem or EARLIEST <= seconds <= LATEST):
            problem = _UNSET
        unit = SWITCH if is_switch(given) else self._units.get(tag, "")
        if unit == _UNREAD:
            problem = "may have a new unit, which could not be read."
        return Point(tag, seconds, value, False, censored, unit=unit, problem=problem)

    def _run(self, work: Coroutine[Any, Any, Any]) -> Any:
        """Any failure ends the session, and the next one starts afresh."""
        try:
            return self._loop.post(work)
        except Exception as error:
            self._loop.post(self._disconnect())
            cause, remedy = str(error) or type(error).__name__, remedy_for(self._access, error)
            raise Unavailable(f"{self._access.url} cannot be read ({cause[:200]}). {remedy}") from None

    async def _connect(self) -> None:
        self._client = client = await connected(self._access, _TIMEOUT, _RETRY)
        self._broken, self._asked, self._heard = "", 0.0, set()
        with suppress(ua.UaStatusCodeError):
            clock = await client.get_node(ua.ObjectIds.Server_ServerStatus_CurrentTime).read_value()
            self._server_lead = clock.timestamp() - time.time()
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
        await self._read_unit(tag, node)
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

    async def _read_unit(self, tag: str, node: Node | None = None) -> None:
        node = node or self._nodes[tag]
        unit = ""
        with suppress(ua.UaStatusCodeError, AttributeError):
            units = await node.get_child("0:EngineeringUnits")
            unit = (await units.read_value()).DisplayName.Text or ""
        self._units[tag] = unit

    async def _history(self, tag: str, known: float) -> tuple[list[Point], float]:
        """One page, and the time that it reaches. Nodes take turns.

        Only a value moves the cursor, as an empty stretch may be one that the server's clock has not reached yet.
        """
        end, start = self._gaps.pop(tag), max(known, self._empty.get(tag, known))
        if abs(self._server_lead) > CLOCK_SKEW or self._clocks.is_wrong(f'"{tag}"', time.time()):
            self._refused[tag] = "its clock is wrong"
            return [], end
        # The server's clock may be ahead, and what it has since `end` does no harm.
        until = min(start + self._span, end + 3600)
        first, last = (datetime.fromtimestamp(x, UTC) for x in (min(start, end), until))
        details = ua.ReadRawModifiedDetails(False, first, last, _PAGE, False)
        try:
            values = await self._first_page(tag, details)
        except (ua.UaStatusCodeError, TimeoutError) as error:
            if any(word in type(error).__name__ for word in _BUSY):  # live values go on meanwhile
                self._gaps[tag], self._span, self._resumes = end, max(self._span / 8, 3600), time.monotonic() + _RETRY
            else:
                self._refused[tag] = type(error).__name__
            return [], known
        self._refused.pop(tag, None)
        points = [self._point(tag, x) for x in values]
        reached = max([start, *(x.time for x in points)])
        if reached == start and until < end:
            self._empty[tag], self._gaps[tag] = until, end
        if start < reached < end:
            self._gaps[tag] = end
        return points, min(reached, end) if reached > start else known

    async def _first_page(self, tag: str, details: Any) -> list[ua.DataValue]:
        """The first that has a later value. A server may give an empty page to say that it is still searching."""
        values: list[ua.DataValue] = []
        point = None
        for _ in range(_MOST_EMPTY_PAGES):
            result = await self._nodes[tag].history_read(details, point)
            result.StatusCode.check()
            values += getattr(result.HistoryData, "DataValues", None) or []
            if not (point := result.ContinuationPoint):
                return values
            if values and self._point(tag, values[-1]).time > details.StartTime.timestamp():
                await self._release(tag, details, point)
                return values
        raise TimeoutError

    async def _release(self, tag: str, details: Any, point: bytes) -> None:
        """Pages go on from a time, which outlasts a session. A server has few continuation points to give."""
        nodes = [ua.HistoryReadValueId(NodeId=self._nodes[tag].nodeid, ContinuationPoint=point)]
        with suppress(ua.UaStatusCodeError):
            await self._client.uaclient.history_read(
                ua.HistoryReadParameters(details, ua.TimestampsToReturn.Both, True, nodes)
            )


def _says(data: ua.DataValue, bits: int) -> bool:
    return bool(data.StatusCode) and data.StatusCode.value & bits == bits
