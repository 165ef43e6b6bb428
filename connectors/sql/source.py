"""A historian's tables as a source, through one query of the user's that only reads."""

import math
import re
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import sqlalchemy as sa
from sqlalchemy.exc import SQLAlchemyError

from connectors.backoff import Backoff, Unavailable
from connectors.payloads import record_point
from connectors.points import EARLIEST, LATEST, Point
from connectors.quality import Good
from connectors.sources import FIRST_DAYS, Batch, Delivery, Source
from connectors.sql.engines import PLAIN_REMEDY, engine_for

_HOUR, _DAY = 3600.0, 86400.0
_PAGE = 10_000  # rows
_RECENT = 2 * _HOUR  # read at every poll; it covers autumn's doubled hour
_SWEPT_DAYS = 10, FIRST_DAYS  # each is read over and over for late rows, a page at a poll
_LIVE_EVERY = 5.0  # s, while older pages are read
_MYSQL_TIMESTAMP, _MYSQL_BIT = 7, 16  # codes of column types
_NEEDED, _OPTIONAL = ("time", "tag", "value"), ("quality", "status", "unit", "issued", "sample", "id")
_OWN_PAGING = re.compile(
    r"""(\sorder\s+by\s([\w\s,."`]|\[[^\[\]]*\]|\([^()]*\))*)?(\slimit\s+\d+)?[\s;]*(--[^\n']*\s*)?\Z""", re.IGNORECASE
)
_DAY_OR_MONTH_FIRST = re.compile(r"\s*\d\d?[-/. ]\w+[-/. ]\d")
_TIME: sa.ColumnClause[Any] = sa.literal_column("q.time")

Row = dict[str, Any]


@dataclass(frozen=True)
class Query:
    url: str
    text: str
    folder: Path  # from which an SQLite file is found
    zone: ZoneInfo  # of times that name none
    wanted: Callable[[str], bool]  # whether a tag is to be read
    identity: str  # of the query and its signals. A new one has a past of its own, so it is read afresh
    password: str | None = field(default=None, repr=False)
    plain_password: bool = False
    good: Good = ()


class SqlSource(Source):
    """Polls the user's query in pages, and reads old pages again for late rows.

    Pages follow the order of `time` as the database has it, so its type and zone do not matter.

    The cursor is the time up to which all has been read once.
    """

    def __init__(self, query: Query, pause: float) -> None:
        self._query, self.pause, self._backoff = query, pause, Backoff("Not read yet.")
        self._engine, self._server = engine_for(query.url, query.folder, query.password, query.plain_password)
        text = _OWN_PAGING.sub("", query.text).replace(":since::", "(:since)::") + "\n"  # it may end in a comment
        text = re.sub(r"(?<![:\w\\]):(?!since\b)(?=\w)", r"\\:", text)  # or else it would be one more parameter
        rows = sa.text(text).bindparams(sa.bindparam("since", type_=sa.DateTime)).columns().subquery("q")
        self._select: sa.Select[Any] = sa.select(sa.literal_column("*")).select_from(rows)
        self._floor: Any = None  # the `time` of a row just before the recent ones
        self._sweeps: dict[int, tuple[int, Any]] = {}  # by days: the next page's number, and the `time` before it
        self._digests: dict[tuple[int, int], int] = {}  # to pass over a page that has not changed
        self._empty = ""
        self._in_utc = False  # whether MySQL's session must be

    @property
    def problem(self) -> str:
        return self._backoff.problem or self._empty

    def read(self, cursor: Any) -> Iterator[Batch]:
        if self._backoff.waiting:
            return
        now = time.time()
        reached = cursor["time"] if cursor and cursor["source"] == self._query.identity else now - FIRST_DAYS * _DAY
        self.backfilling = reached < now - _RECENT / 2
        with self._backoff.attempt():
            yield from self._recent()
            if self.backfilling:
                yield from self._catch_up(reached, now)
            if abs(now - reached) > 60:
                yield Batch(cursor=self._cursor(now))
            self.backfilling = False
            yield from map(self._sweep, _SWEPT_DAYS)
        self.backfilling = False

    def survey(self) -> Iterator[Batch]:
        since, before, tags = time.time() - FIRST_DAYS * _DAY, None, set[Any]()
        with self._backoff.attempt():
            while rows := self._rows(since, [] if before is None else [before > _TIME], _TIME.desc(), _PAGE):
                newest = {x["tag"]: x for x in reversed(rows) if x["tag"] not in tags and x["value"] is not None}
                self._backoff.problem, before, tags = "", rows[-1]["time"], tags | newest.keys()
                yield Batch([Delivery([self._point(x, EARLIEST) for x in newest.values()], time.time())])
            self._note_rows(before is not None)

    def _recent(self) -> Iterator[Batch]:
        start = time.time() - _RECENT
        for rows in self._pages(start, self._floor):
            yield self._batch(rows)
            self._floor = next((x["time"] for x in reversed(rows) if self._point(x, LATEST).time < start), self._floor)

    def _catch_up(self, start: float, now: float) -> Iterator[Batch]:
        live = time.monotonic()
        for rows in self._pages(start, None):
            last = self._point(rows[-1], EARLIEST).time
            yield self._batch(rows)._replace(cursor=self._cursor(last) if start < last < now else None)
            if time.monotonic() - live > _LIVE_EVERY:
                yield from self._recent()
                live = time.monotonic()

    def _sweep(self, days: int) -> Batch:
        number, after = self._sweeps.get(days, (0, None))
        rows, more = self._page(time.time() - days * _DAY, after)
        self._sweeps[days] = (number + 1, rows[-1]["time"]) if more else (0, None)
        if days == FIRST_DAYS and not number:
            self._note_rows(bool(rows))
        before, self._digests[days, number] = self._digests.get((days, number)), hash(repr(rows))
        return Batch() if before == self._digests[days, number] else self._batch(rows)

    def _note_rows(self, found: bool) -> None:
        remedy = "Check how it compares with :since, a date and time. On SQLite, an epoch needs unixepoch(:since)."
        self._empty = "" if found else f"The query on {self._server} gives no row of the last year. {remedy}"

    def _pages(self, since: float, after: Any) -> Iterator[list[Row]]:
        more = True
        while more:
            rows, more = self._page(since, after)
            if not rows:
                return
            yield rows
            after = rows[-1]["time"]
            reached = self._point(rows[-1], EARLIEST).time
            since = reached if since < reached < time.time() else since

    def _page(self, since: float, after: Any) -> tuple[list[Row], bool]:
        """All rows of the next times, and whether there are more.

        A time that has been to Python and back may be rounded, so no query asks for one to be equal, and the last
        time of a full page is left to the next.
        """
        later, size = [] if after is None else [after < _TIME], _PAGE
        while True:
            rows = self._rows(since, later, _TIME, size)
            times = [x for x in dict.fromkeys(row["time"] for row in rows) if x != after]
            more = len(rows) >= size
            if len(times) > 1 or not more:
                break
            size *= 2
        cut = [times.pop() >= _TIME] if more else []
        counts = Counter((x["time"], x["tag"]) for x in rows if self._query.wanted(str(x["tag"])))
        if max(counts.values(), default=1) > 1:  # sorting shuffles a tag's rows for one time
            rows = self._rows(since, later + cut)
        order = {moment: i for i, moment in enumerate(times)}
        rows = [x for x in rows if x["time"] in order]
        return sorted(rows, key=lambda x: (order[x["time"]], x.get("id") is not None, x.get("id") or 0)), more

    def _fetched(self, connection: sa.Connection, select: sa.Select[Any], since: datetime) -> list[Row]:
        """MySQL gives a TIMESTAMP in the session's zone without saying which that is, and a BIT as bytes."""
        if self._in_utc:
            connection.exec_driver_sql("SET time_zone = '+00:00'")
        result = connection.execute(select, {"since": since})
        described = {str(x[0]).lower(): (i, x[1]) for i, x in reversed(list(enumerate(result.cursor.description)))}
        if missing := [name for name in _NEEDED if name not in described]:
            raise Unavailable(f'The query on {self._server} has no column "{missing[0]}". Name one with AS.')
        columns = {name: described[name] for name in _NEEDED + _OPTIONAL if name in described}
        rows = [{name: row[i] for name, (i, _) in columns.items()} for row in result]
        for name, (_, kind) in columns.items() if self._engine.name in ("mysql", "mariadb") else ():
            if kind == _MYSQL_TIMESTAMP and not self._in_utc:
                self._in_utc = True
                return self._fetched(connection, select, since)
            for row in rows:
                if kind == _MYSQL_TIMESTAMP and isinstance(row[name], datetime):
                    row[name] = row[name].replace(tzinfo=UTC)
                elif kind == _MYSQL_BIT and row[name] is not None:
                    row[name] = int.from_bytes(row[name])
        return rows

    def _rows(self, since: float, conditions: Sequence[Any], order: Any = None, size: int | None = None) -> list[Row]:
        """`:since` is a midnight at least a day earlier, so that it is early enough in every time zone."""
        select = self._select.where(_TIME.is_not(None), *conditions).order_by(order).limit(size)
        bound = datetime.fromtimestamp((since // _DAY - 1) * _DAY, UTC).replace(tzinfo=None)
        is_file, began = self._engine.name == "sqlite", time.monotonic()
        remedy = f"cannot be reached ({{}}). Check the url{'' if is_file else ' and the password'}."
        try:
            with self._engine.connect() as connection:  # it ends in a rollback
                remedy = "refuses the query ({}). It must only read, and name its columns time, tag and value."
                rows = self._fetched(connection, select, bound)
        except SQLAlchemyError as error:
            said = str(getattr(error, "orig", None) or error).replace(self._query.password or "\0", "…")
            if "cleartext" in said:
                remedy = f"asks for the password unencrypted. {PLAIN_REMEDY}"
            elif re.search("interrupted|timeout", said) and "refuses" in remedy:
                remedy = "takes too long over the query ({}). Index its time column, and compare that with :since."
            raise Unavailable(f"{self._server} {remedy.format(said.strip().partition(chr(10))[0][:300])}") from None
        finally:
            if is_file:  # its logger gets as long without a reader
                time.sleep(time.monotonic() - began)
        if unsorted := next((x["time"] for x in rows if _DAY_OR_MONTH_FIRST.match(str(x["time"]))), None):
            remedy = "Have it give a timestamp, an epoch, or text like 2024-03-31 14:00."
            raise Unavailable(
                f'The query on {self._server} gives times like "{unsorted:.40}", which do not sort. {remedy}'
            )
        return rows

    def _batch(self, rows: list[Row]) -> Batch:
        """A tag's second row for one local time is the later of autumn's two."""
        points, seen = [], set()
        for row in rows:
            if row["value"] is not None and self._query.wanted(str(row["tag"])):
                points.append(self._point(row, LATEST if (key := (row["tag"], row["time"])) in seen else EARLIEST))
                seen.add(key)
        return Batch([Delivery(points, time.time(), queried=True)] if points else [])

    def _point(self, row: Row, near: float) -> Point:
        record = {name: _plain(x) for name, x in row.items() if name != "tag"}
        return record_point(str(row["tag"]), record, self._query.zone, near, self._query.good)

    def _cursor(self, reached: float) -> dict[str, Any]:
        return {"source": self._query.identity, "time": reached}


def _plain(cell: Any) -> Any:
    if isinstance(cell, datetime) and cell.tzinfo:
        return cell.timestamp()
    if isinstance(cell, date):
        return cell.isoformat()
    return float(cell) if isinstance(cell, Decimal) else math.nan if isinstance(cell, list | dict) else cell
