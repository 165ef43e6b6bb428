"""Follow a source: each batch passes the gate, is stored with its cursor, and only then confirmed."""

import logging
import math
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from connectors.points import Point
from connectors.sources import Batch, Delivery, Source
from twin.history.clock import DAY
from twin.history.gate import Gate
from twin.service.dating import Dating
from twin.store import Store
from twin.store.writing import Origin

_log = logging.getLogger(__name__)
_MOST_LOGGED = 200  # reasons for skipping
_MOST_REMEMBERED = 100_000  # skipped points of a query, which will come again
_PATIENCE = 300.0  # s for a source's answer


class Feed:
    def __init__(self, name: str, source: Source, store: Store) -> None:
        self.name, self.source, self._store, self._gate = name, source, store, Gate(store.plant)
        self.stored, self.skipped, self.last_skipped = 0, 0, ""
        self._dating = Dating(store.plant)
        self._import = 0  # of the file that is being read; a batch without series ends it
        self._logged: set[str] = set()
        self._counted: dict[int, None] = {}
        self._asked = math.inf  # since when the source's answer is awaited
        self._failure = ""  # of reading or storing, until the next success
        self._latest, self._stopping = store.jobs.latest_time(), threading.Event()

    @contextmanager
    def running(self) -> Iterator[None]:
        thread = threading.Thread(target=self._follow, name=self.name, daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._stopping.set()
            thread.join(10)

    @property
    def problem(self) -> str:
        if time.monotonic() - self._asked > _PATIENCE:
            return f"The source under [{self.name}] has not answered for minutes. Check its server or share."
        problem = self._failure or self.source.problem or self._gate.problem or self._dating.problem
        return problem.encode(errors="replace").decode()

    def skip(self, where: str, reason: str) -> None:
        self.skipped += 1
        # JSON may hold half a character.
        self.last_skipped = f"{where[:200]!r}: {reason}".encode(errors="replace").decode()
        if where not in self._logged and len(self._logged) < _MOST_LOGGED:
            self._logged.add(where)
            _log.warning("%s skipped %s", self.name, self.last_skipped)

    def _follow(self) -> None:
        while not self._stopping.is_set():
            try:
                self._asked = time.monotonic()
                for batch in self.source.read(self._store.database.document(f"cursor:{self.name}")):
                    self._asked = math.inf
                    if not self._kept(batch):
                        return
                    self.source.stored(batch)
                    self._asked = time.monotonic()
                self._failure = ""
            except Exception as error:
                if self._stopping.is_set():
                    return
                _log.exception("Reading from %s failed.", self.name)
                self._failure = f"Reading from {self.name} failed ({type(error).__name__}). Look at the log."
                self._stopping.wait(2)
            self._asked = math.inf
            self._stopping.wait(self.source.pause)

    def _kept(self, batch: Batch) -> bool:
        """Tries until it is stored, or the service stops."""
        for where, reason in batch.skipped:
            self.skip(where, reason)
        self._import *= bool(batch.series)
        points: dict[tuple[bool, bool], list[Point]] = defaultdict(list)
        for delivery in batch.deliveries:
            points[delivery.replayed, delivery.queried] += self._admitted(delivery)
        if not (any(points.values()) or batch.series or batch.commands or batch.cursor is not None):
            return not self._stopping.is_set()
        store, pause, over = self._store, 0.0, f"{self.name}:*" * batch.newest
        name = batch.origin.encode(errors="replace").decode()
        while not self._stopping.wait(pause):
            try:
                with store.database.transaction():
                    now = time.time()
                    count = sum(
                        store.measurements.add(x, now, Origin(self.name, correcting=not old, polled=old or queried))
                        for (old, queried), x in sorted(points.items(), key=lambda pair: not pair[0][0])
                    )
                    file = (
                        (self._import or store.measurements.imports.begin(name, self.name, now)) if batch.series else 0
                    )
                    origin = Origin(f"{self.name}:{name}", polled=True, over=over, batch=file)
                    count += sum(store.measurements.writer.add_series(x, now, origin) for x in batch.series)
                    if batch.cursor is not None:
                        store.database.put_document(f"cursor:{self.name}", batch.cursor)
                    if batch.urgent and count:
                        store.jobs.request("forecast", self.name, "", now)
                    if batch.commands:
                        store.jobs.request("calibration", self.name, f"{self.name.upper()} command", now)
            except Exception as error:
                _log.error("Points from %s wait, as they cannot be stored: %s", self.name, error)
                self._failure = f"Points from {self.name} wait, as they cannot be stored: {error}"
                pause = min(max(2 * pause, 1), 10)
            else:
                self.stored, self._failure, self._import = self.stored + count, "", file
                return True
        return False

    def _admitted(self, delivery: Delivery) -> Iterator[Point]:
        def refuse(index: int, reason: str) -> None:
            point = delivery.points[index]
            if not (delivery.queried and self._is_counted(point, reason)):
                self.skip(f"{delivery.topic or ''} {point.key}".strip(), reason)

        # A clock that has gone back cannot tell which dates lie in the future, and a skipped point is lost.
        self._latest = max(self._latest, delivery.arrived)
        now = math.inf if delivery.arrived < self._latest - DAY else delivery.arrived
        try:
            found = self._gate.admit(delivery, now, refuse)
        except Exception as error:  # or else one message would cost its whole batch
            self.skip(delivery.topic or self.name, repr(error))
            return
        yield from self._dating.dated(found, delivery, refuse, trusted=math.isfinite(now))

    def _is_counted(self, point: Point, reason: str) -> bool:
        known = (key := hash((point.key, repr(point.time), reason, *point.tags.items()))) in self._counted
        if len(self._counted) >= _MOST_REMEMBERED:
            self._counted.clear()
        self._counted[key] = None
        return known
