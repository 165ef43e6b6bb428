"""The way from format 2 to format 3, in which each value has its instrument. Its rules never change."""

import json
from collections import defaultdict
from collections.abc import Collection, Mapping
from datetime import datetime
from itertools import groupby, pairwise
from statistics import median
from typing import NamedTuple
from zoneinfo import ZoneInfo

from twin.store.database import Database

_COLUMNS = """instrument INTEGER NOT NULL, time REAL NOT NULL, daily INTEGER NOT NULL, repeat INTEGER NOT NULL,
    value REAL NOT NULL, censored INTEGER NOT NULL, arrived REAL NOT NULL, source TEXT NOT NULL, zone TEXT NOT NULL,
    batch INTEGER NOT NULL"""
_TABLES = f"""
    DROP TRIGGER keep_replaced;
    DROP INDEX replaced_by_time;
    ALTER TABLE measurements RENAME TO old_measurements;
    ALTER TABLE replaced RENAME TO old_replaced;
    CREATE TABLE instruments (
        id INTEGER PRIMARY KEY, signal TEXT NOT NULL, sample TEXT NOT NULL, name TEXT NOT NULL,
        UNIQUE (signal, sample, name)
    );
    CREATE TABLE measurements ({_COLUMNS}, PRIMARY KEY (instrument, time, daily, repeat)) WITHOUT ROWID;
    CREATE TABLE replaced ({_COLUMNS}, withdrawal INTEGER NOT NULL);
    CREATE INDEX replaced_by_time ON replaced (instrument, time);
    CREATE INDEX replaced_by_withdrawal ON replaced (withdrawal) WHERE withdrawal;
    CREATE TABLE imports (
        id INTEGER PRIMARY KEY AUTOINCREMENT, time REAL NOT NULL, who TEXT NOT NULL, file TEXT NOT NULL,
        count INTEGER NOT NULL, headings TEXT NOT NULL
    );
    CREATE INDEX imports_by_file ON imports (file);
    CREATE TABLE withdrawals (
        id INTEGER PRIMARY KEY AUTOINCREMENT, time REAL NOT NULL, who TEXT NOT NULL, reason TEXT NOT NULL,
        count INTEGER NOT NULL, batch INTEGER NOT NULL
    );
    ALTER TABLE plans ADD COLUMN batch INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE marks ADD COLUMN sample TEXT NOT NULL DEFAULT '';
    ALTER TABLE marks ADD COLUMN instrument TEXT NOT NULL DEFAULT '';
    CREATE TEMP TABLE batches (source TEXT, arrived REAL, id INTEGER, PRIMARY KEY (source, arrived))
    """
_FROM_FILE = "(source IN ('', 'file') OR source LIKE 'folder%')"
_BATCH = "coalesce((SELECT id FROM batches AS b WHERE (b.source, b.arrived) = (old.source, old.arrived)), 0)"
_ONE_IMPORT = 10.0  # s between two of its commits
_HOUR, _DAY = 3600, 86400


class Stated(NamedTuple):
    """What the user's plant file says at the time of the upgrade."""

    name: str
    timezone: str
    samples: Mapping[str, list[str]]  # by signal, the kinds of its entries; empty for one that states none
    inputs: Collection[str]
    rules: Mapping[str, str]  # each rule's key, by the words under which format 2 kept it


def upgrade(database: Database, stated: Stated) -> None:
    for statement in _TABLES.split(";"):
        database.write(statement)
    head = database.document("twin") or {}
    zone = head["description"].get("timezone", "UTC") if head.get("description") else stated.timezone
    database.put_document("zones", [zone])
    names = [x["plant"] for x in database.document("alerts:past") or []]
    names += [x["plant"] for x in database.documents("forecast/").values() if "plant" in x]
    database.put_document("name", names[-1] if names else stated.name)
    _find_imports(database)
    for key, signal in database.rows("SELECT id, name FROM signals"):
        if signal in stated.inputs:
            _move_plans(database, key)
        _move_values(database, key, signal, stated.samples.get(signal, []), zone)
        _keep_last_composites(database, signal, ZoneInfo(stated.timezone))
    counts = database.rows("SELECT count(*), batch FROM measurements GROUP BY batch")
    database.write_many("UPDATE imports SET count = ? WHERE id = ?", counts)
    database.write("""UPDATE marks SET sample = 'probe' WHERE EXISTS (
        SELECT 1 FROM instruments AS i JOIN measurements AS m ON m.instrument = i.id
        WHERE i.signal = marks.signal AND i.sample = 'probe' AND time BETWEEN marks.first AND marks.last)""")
    for table in "old_measurements", "old_replaced", "batches":
        database.write(f"DROP TABLE {table}")
    _complete_days(database)
    _key_rules(database, stated.rules)


def _find_imports(database: Database) -> None:
    """What one file's source stored within seconds."""
    query = f"SELECT DISTINCT source, arrived FROM old_measurements WHERE {_FROM_FILE} AND source != ''"
    last: dict[str, tuple[float, int]] = {}
    for source, arrived in database.rows(f"{query} ORDER BY arrived"):
        before, key = last.get(source, (0.0, 0))
        if arrived - before > _ONE_IMPORT:
            file = source.partition(":")[2]
            key = database.write(
                "INSERT INTO imports VALUES (NULL, ?, ?, ?, 0, '{}')", arrived, source.partition(":")[0], file
            )
        last[source] = arrived, key
        database.write("INSERT INTO batches VALUES (?, ?, ?)", source, arrived, key)


def _move_plans(database: Database, key: int) -> None:
    """Format 1 kept them among the measurements, where they arrived before their time."""
    ahead = "FROM old_measurements WHERE signal = ? AND source = '' AND arrived < time - 600"
    day = f"CAST(arrived / {_DAY} AS INTEGER) + 719163"  # as an ordinal
    database.write(f"INSERT OR IGNORE INTO plans SELECT signal, time, daily, {day}, value, arrived, '', 0 {ahead}", key)
    database.write(f"DELETE {ahead}", key)


def _move_values(database: Database, key: int, signal: str, stated: list[str], zone: str) -> None:
    """A date alone is a composite, and a live source's time a probe's. A file's times are judged by their spacing."""
    groups = [("daily", "composite"), (f"NOT daily AND NOT {_FROM_FILE}", "probe")]
    timed = f"NOT daily AND {_FROM_FILE}"
    by_import = defaultdict(list)
    for batch, time in database.rows(
        f"SELECT {_BATCH}, time FROM old_measurements AS old WHERE signal = ? AND {timed}", key
    ):
        by_import[batch].append(time)
    whole = _by_spacing([time for times in by_import.values() for time in times])
    for batch, times in by_import.items():  # a few values show no spacing of their own
        usual = _by_spacing(times) if len(times) > 2 else whole
        groups.append((f"{timed} AND {_BATCH} = {batch} AND time BETWEEN {min(times) - 1} AND {max(times) + 1}", usual))
    for condition, usual in groups:
        rows = f"FROM old_measurements AS old WHERE signal = {key} AND {condition}"
        if not database.one(f"SELECT 1 {rows} LIMIT 1"):
            continue
        sample = (
            stated[0] if len(stated) == 1 and stated[0] and (condition != "daily" or stated[0] == "grab") else usual
        )
        sample = "probe" if (signal, sample) == ("weather.rain", "grab") else sample
        database.write("INSERT OR IGNORE INTO instruments VALUES (NULL, ?, ?, '')", signal, sample)
        instrument = database.one("SELECT id FROM instruments WHERE signal = ? AND sample = ?", signal, sample)
        # Its time may have named no zone, if it came from a file or a database.
        read_in = f"CASE WHEN NOT daily AND ({_FROM_FILE} OR source = 'sql') THEN ?2 ELSE '' END"
        columns = f"?1, time, daily, 0, value, censored, arrived, source, {read_in}, {_BATCH}"
        database.write(f"INSERT INTO measurements SELECT {columns} {rows}", instrument, zone)
        corrected = f"EXISTS (SELECT 1 {rows} AND (old.time, old.daily) = (earlier.time, earlier.daily))"
        columns = f"?1, time, daily, 0, value, censored, arrived, source, {read_in}, 0, 0"
        query = f"SELECT {columns} FROM old_replaced AS earlier WHERE signal = {key} AND {corrected} ORDER BY rowid"
        database.write(f"INSERT INTO replaced {query}", instrument, zone)


def _by_spacing(times: list[float]) -> str:
    days = groupby(pairwise(sorted(times)), key=lambda pair: pair[0] // _DAY)
    steps = [median(later - time for time, later in pairs) for _, pairs in days]
    return "probe" if steps and median(steps) < 6 * _HOUR else "grab"


def _keep_last_composites(database: Database, signal: str, zone: ZoneInfo) -> None:
    """One that came later under another time of its day was a correction."""
    instrument = database.one("SELECT id FROM instruments WHERE signal = ? AND sample = 'composite'", signal)
    rows = database.rows("SELECT time, daily FROM measurements WHERE instrument = ? ORDER BY arrived, time", instrument)
    last = {
        datetime.fromtimestamp(time, ZoneInfo("UTC") if daily else zone).date(): (time, daily) for time, daily in rows
    }
    earlier = [(instrument, *row) for row in sorted(set(rows) - set(last.values()))]
    own = "FROM measurements WHERE instrument = ? AND time = ? AND daily = ?"
    database.write_many(f"INSERT INTO replaced SELECT *, 0 {own}", earlier)
    database.write_many(f"DELETE {own}", earlier)


def _complete_days(database: Database) -> None:
    """What format 1 left in a store: lone states, which are simulated again, and forecasts without risks."""
    for kind, day, text in database.rows("SELECT kind, day, body FROM days WHERE kind IN ('states', 'record')"):
        body = json.loads(text)
        if kind == "record":
            body = {signal: {"risks": {}} | x for signal, x in body.items()}
            database.write("UPDATE days SET body = ? WHERE kind = ? AND day = ?", json.dumps(body), kind, day)
        elif "factors" not in body:
            database.write("DELETE FROM days WHERE kind = ? AND day = ?", kind, day)


def _key_rules(database: Database, keys: Mapping[str, str]) -> None:
    """What was said of a rule that the plant file no longer has stays under its words."""

    def keyed(by_words: dict[str, object]) -> dict[str, object]:
        return {keys.get(words, words): x for words, x in by_words.items()}

    if told := database.document("alerts:open"):
        database.put_document("alerts:open", keyed(told))
    for day, text in database.rows("SELECT day, body FROM days WHERE kind = 'record'"):
        body = {signal: x | {"risks": keyed(x["risks"])} for signal, x in json.loads(text).items()}
        database.write("UPDATE days SET body = ? WHERE kind = 'record' AND day = ?", json.dumps(body), day)
