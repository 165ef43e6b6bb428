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
from connectors.points import EARLIEST, LATEST, Point, SourceError
from connectors.quality import Good
from connectors.sources import FIRST_DAYS, Batch, Delivery, Source

_HOUR, _DAY = 3600.0, 86400.0
_PAGE, _MOST_BOUND = 10_000, 500  # rows, and values in one IN
_RECENT = 2 * _HOUR  # read at every poll; it covers autumn's doubled hour
_SWEPT_DAYS = 10, FIRST_DAYS  # each is read over and over for late rows, a page at a poll
_LIVE_EVERY = 5.0  # s, while older pages are read
_LONGEST_QUERY = 120  # s
_NEEDED, _OPTIONAL = ("time", "tag", "value"), ("quality", "status", "unit", "issued", "sample", "id")
_OWN_PAGING = re.compile(r"(\sorder\s+by\s[\w\s,.\"]*)?(\slimit\s+\d+)?[\s;]*(--[^\n']*\s*)?\Z", re.IGNORECASE)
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
    good: Good = ()


class SqlSource(Source):
    """Pages follow the order of `time` as the database has it, so its type and zone do not matter.

    The cursor is the time up to which all has been read once.
    """

    def __init__(self, query: Query, pause: float) -> None:
        self._query, self.pause, self._backoff = query, pause, Backoff("Not read yet.")
        self._engine, self._server = _engine(query)
        text = _OWN_PAGING.sub("", query.text).replace(":since::", "(:since)::") + "\n"  # it may end in a comment
        text = re.sub(r"(?<![:\w\\]):(?!since\b)(?=\w)", r"\\:", text)  # or else it would be one more parameter
        rows = sa.text(text).bindparams(sa.bindparam("since", type_=sa.DateTime)).columns().subquery("q")
        self._select: sa.Select[Any] = sa.select(sa.literal_column("*")).select_from(rows)
        self._floor: Any = None  # the `time` of a row just before the recent ones
        self._sweeps: dict[int, tuple[int, Any]] = {}  # by days: the next page's number, and the `time` before it
        self._digests: dict[tuple[int, int], int] = {}  # to pass over a page that has not changed
        self._empty = ""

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
            while rows := self._rows(since, [] if before is None else [before > _TIME], _TIME.desc()):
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
        rows = next(self._pages(time.time() - days * _DAY, after), [])
        self._sweeps[days] = (number + 1, rows[-1]["time"]) if len(rows) >= _PAGE else (0, None)
        if days == FIRST_DAYS and not number:
            self._note_rows(bool(rows))
        before, self._digests[days, number] = self._digests.get((days, number)), hash(repr(rows))
        return Batch() if before == self._digests[days, number] else self._batch(rows)

    def _note_rows(self, found: bool) -> None:
        remedy = "Check how it compares with :since, a date and time. On SQLite, an epoch needs unixepoch(:since)."
        self._empty = "" if found else f"The query on {self._server} gives no row of the last year. {remedy}"

    def _pages(self, since: float, after: Any) -> Iterator[list[Row]]:
        """Rows of one time stay together."""
        while rows := self._rows(since, [] if after is None else [after < _TIME], _TIME):
            after, full = rows[-1]["time"], len(rows) >= _PAGE
            yield self._in_order(rows, since, {after} if full else set())
            if not full:
                return
            reached = self._point(rows[-1], EARLIEST).time
            since = reached if since < reached < time.time() else since

    def _in_order(self, rows: list[Row], since: float, cut: set[Any]) -> list[Row]:
        """Sorting shuffles a tag's rows for one time, so those times are read again unsorted, as are the `cut` ones."""
        counts, order = Counter((x["time"], x["tag"]) for x in rows), {x["time"]: i for i, x in enumerate(rows)}
        again = cut | {moment for (moment, tag), n in counts.items() if n > 1 and self._query.wanted(str(tag))}
        times = sorted(again, key=order.__getitem__)
        found = [x for x in rows if x["time"] not in again]
        for i in range(0, len(times), _MOST_BOUND):
            found += self._rows(since, [_TIME.in_(times[i : i + _MOST_BOUND])], None)
        return sorted(found, key=lambda x: (order.get(x["time"], 0), x.get("id") is not None, x.get("id") or 0))

    def _rows(self, since: float, conditions: Sequence[Any], order: Any) -> list[Row]:
        """`:since` is a midnight at least a day earlier, so that it is early enough in every time zone."""
        select = self._select.where(_TIME.is_not(None), *conditions)
        select = select if order is None else select.order_by(order).limit(_PAGE)
        bound = datetime.fromtimestamp((since // _DAY - 1) * _DAY, UTC).replace(tzinfo=None)
        remedy = f"cannot be reached ({{}}). Check the url{' and the password' * (self._engine.name != 'sqlite')}."
        try:
            with self._engine.connect() as connection:  # it ends in a rollback
                remedy = "refuses the query ({}). It must only read, and name its columns time, tag and value."
                result = connection.execute(select, {"since": bound})
                names = [str(name).lower() for name in list(result.keys())]
                if missing := [name for name in _NEEDED if name not in names]:
                    raise Unavailable(f'The query on {self._server} has no column "{missing[0]}". Name one with AS.')
                columns = {name: names.index(name) for name in _NEEDED + _OPTIONAL if name in names}
                rows = [{name: row[i] for name, i in columns.items()} for row in result]
        except SQLAlchemyError as error:
            said = str(getattr(error, "orig", None) or error).replace(self._query.password or "\0", "…")
            raise Unavailable(f"{self._server} {remedy.format(said.strip().partition(chr(10))[0][:300])}") from None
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


def _engine(query: Query) -> tuple[sa.Engine, str]:
    """One that cannot write where the database knows how, and its name. It holds no connection between polls."""
    options: dict[str, Any] = {}
    try:
        url = sa.make_url(query.url)
        name = url.set(query={}).render_as_string()
        if url.get_backend_name() == "sqlite":
            path = query.folder / (url.database or "").removeprefix("file:")
            url = url.set(database=path.resolve().as_uri(), query={"mode": "ro", "uri": "true"})
        elif query.password:
            url = url.set(password=query.password)
        if url.drivername in ("postgresql", "postgres", "postgresql+psycopg"):
            limits = {"connect_timeout": "10", "options": f"-c statement_timeout={_LONGEST_QUERY}s"}
            url = url.set(drivername="postgresql+psycopg", query=limits | dict(url.query))
        if url.get_backend_name() == "postgresql":
            options = {"postgresql_readonly": True}
        return sa.create_engine(url, poolclass=sa.NullPool, execution_options=options), name
    except ImportError as error:
        raise SourceError(f"sql: the url needs the driver {error.name}. Install it with pip.") from None
    except (SQLAlchemyError, ValueError):
        raise SourceError("sql: the url is not SQLAlchemy's. Write it like postgresql://user@host/database.") from None
