import re
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from connectors.sql import source as sql
from tests.support.historians import PASSWORD, MariaDb, Postgres
from tests.support.plants import ROOT, exported_rows, plant_of
from tests.support.routes import holds, linked, values_in
from tests.support.servers import eventually
from twin.errors import InputError
from twin.service.sources import sources_of

NH4, TN = "effluent.nh4", "effluent.tn"
QUERY = "SELECT ts AS Time, name AS tag, x AS value, quality FROM readings WHERE ts >= :since ORDER BY ts LIMIT 5;"
NOW = datetime.now(UTC).replace(microsecond=0)


class Sqlite:
    def __init__(self, path):
        self.path, self.url = path, f"sqlite:///{path}"

    def run(self, statement, rows=((),)):
        texts = [[x.isoformat() if isinstance(x, datetime) else x for x in row] for row in rows]
        with closing(sqlite3.connect(self.path)) as connection, connection:
            connection.executemany(statement.replace("%s", "?"), texts)


@pytest.fixture(scope="module")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(scope="module")
def mariadb(tmp_path_factory):
    with MariaDb(tmp_path_factory.mktemp("mariadb")) as server:
        yield server


@pytest.fixture(params=["sqlite", "postgres", "mariadb"])
def database(request, tmp_path, monkeypatch):
    monkeypatch.setenv("TWIN_SQL_PASSWORD", PASSWORD)
    monkeypatch.setattr(sql, "_PAGE", 50)
    found = Sqlite(tmp_path / "a b#1.db") if request.param == "sqlite" else request.getfixturevalue(request.param)
    found.run("DROP TABLE IF EXISTS readings")
    found.run("CREATE TABLE readings (ts timestamptz, name text, x numeric(9, 4), quality int)")
    return found


def add(database, *rows):
    database.run("INSERT INTO readings VALUES (%s, %s, %s, %s)", [(NOW - timedelta(x[0]), *x[1:]) for x in rows])


def reading(tmp_path, database, query=QUERY, **tables):
    return linked(tmp_path / "state", sql={"url": database.url, "query": query, "poll_seconds": 0.1}, **tables)


def test_it_reads_a_year_in_pages_and_then_new_late_and_corrected_rows(tmp_path, database):
    days = range(360, 0, -1)
    add(database, (400, NH4, 9, 192), *((x, name, x / 100, 192) for x in days for name in (NH4, "other", TN)))
    add(database, *((100, f"tag {i}", 1, 192) for i in range(120)), (0.01, NH4, 99, 0), (0.02, NH4, None, 192))
    expected = {NH4: [x / 100 for x in days], TN: [x / 100 for x in days]}
    with reading(tmp_path, database) as (link, store):
        holds(store, expected)
        add(database, (0, NH4, 7, 192), (200.5, "influent.bod", 250, None))
        database.run("UPDATE readings SET x = 11 WHERE x = 0.02 AND name = 'effluent.tn'")
        expected[NH4].append(7)
        expected[TN][-2], expected["influent.bod"] = 11, [250]
        holds(store, expected)
        assert [link.report()[key] for key in ("stored", "skipped", "problem")] == [723, 1, ""]
    source, cursor = sources_of(store.plant)["sql"], store.database.document("cursor:sql")
    assert sum(len(x.points) for batch in source.read(cursor) for x in batch.deliveries) < 100


def test_a_later_row_for_the_same_time_is_a_correction(tmp_path, database):
    for value in 10, 20:
        add(database, *((day * 37 % 101 + 1, f"[PLC]:{x}", value, 192) for day in range(101) for x in ("NH4", "TN")))
    query = QUERY.replace("WHERE", "WHERE name != '[PLC]:x' AND") + " -- the lab"
    with reading(tmp_path, database, query, signals={NH4: {"tag": "[PLC]:NH4"}}) as (link, store):
        holds(store, {NH4: [20] * 101})
        assert link.report()["stored"] == 101


def test_times_that_do_not_sort_are_refused(tmp_path):
    (database := Sqlite(tmp_path / "h.db")).run("CREATE TABLE t AS SELECT '31.01.2026' time, 'x' tag, 1 value")
    with reading(tmp_path, database, "SELECT * FROM t WHERE time > :since") as (link, _):
        eventually(lambda: '"31.01.2026", which do not sort' in link.report()["problem"])


def test_local_times_dates_and_autumns_doubled_hour(tmp_path):
    year = NOW.year - (NOW.month < 11)
    change = max(x for x in (datetime(year, 10, day, tzinfo=UTC) for day in range(25, 32)) if x.weekday() == 6)
    (database := Sqlite(tmp_path / "h.db")).run("CREATE TABLE t (time, tag, value)")
    rows = [(f"{change:%F} 02:30:00", NH4, 1), (f"{change:%F} 02:30:00", NH4, 2), (f"{change:%F}", TN, "<3")]
    database.run("INSERT INTO t VALUES (?, ?, ?)", [*rows, ("soon", TN, 4)])
    query = "SELECT * FROM t WHERE time > :since -- all of it"
    with reading(tmp_path, database, query, timezone="Europe/Berlin") as (link, store):
        eventually(lambda: len(exported_rows(store)) == 3)
        assert [(x[0][10:], x[2]) for x in exported_rows(store)] == [
            ("T02:30:00+02:00", "1.0"),
            ("T02:30:00+01:00", "2.0"),
            ("", "<3.0"),
        ]
        assert "unclear time 'soon'" in link.report()["last_skipped"]


@pytest.mark.parametrize(
    "query",
    [
        "WITH a AS (DELETE FROM readings RETURNING *) SELECT ts AS time, name tag, x AS value FROM a WHERE ts > :since",
        "SELECT ts AS time, name AS tag, nextval('counter') AS value FROM readings WHERE ts > :since",
        "SELECT ts AS time, name AS tag FROM readings WHERE ts > :since",
    ],
    ids=["deleting", "counting", "without values"],
)
def test_a_query_that_writes_or_lacks_a_column_is_a_problem(tmp_path, database, query):
    add(database, (1, NH4, 1, 192))
    if not isinstance(database, Sqlite):
        database.run("CREATE SEQUENCE IF NOT EXISTS counter")
    with reading(tmp_path, database, query) as (link, store):
        eventually(lambda: re.search('refuses the query|no column "value"', link.report()["problem"]))
        assert not values_in(store)
    with reading(tmp_path, database) as (_, store):
        holds(store, {NH4: [1]})


def test_the_manuals_queries_run_and_an_outage_loses_nothing(tmp_path, postgres, monkeypatch, caplog):
    monkeypatch.setenv("TWIN_SQL_PASSWORD", PASSWORD)
    ignition, wide = re.findall(r'query = """(.*?)"""', (ROOT / "docs/sources.md").read_text(), re.DOTALL)[:2]
    postgres.run(f"""
        CREATE TABLE sqlth_te (id int, tagpath text);
        CREATE TABLE sqlth_1_data (tagid int, intvalue bigint, floatvalue float8, dataintegrity int, t_stamp bigint);
        CREATE TABLE scada_log (logged timestamp, inflow real, nh4 real);
        INSERT INTO sqlth_te VALUES (1, 'plant/nh4');
        INSERT INTO sqlth_1_data VALUES (1, NULL, 1.5, 192, {time.time() * 1000 - 9000:.0f});
        INSERT INTO scada_log VALUES ('{NOW:%F} 00:00', 9000, 2)""")
    with reading(tmp_path / "wide", postgres, wide) as (_, store):
        holds(store, {"influent.flow": [9000], NH4: [2]})
    with reading(tmp_path, postgres, ignition, signals={NH4: {"tag": "plant/nh4"}}) as (link, store):
        holds(store, {NH4: [1.5]})
        postgres.stop()
        eventually(lambda: "cannot be reached" in link.report()["problem"])
        postgres.start()
        postgres.run(
            "INSERT INTO sqlth_1_data VALUES (1, %s, NULL, %s, %s)",
            [(x, q, time.time() * 1000 - q) for x, q in ((3, 192), (4, 0))],
        )
        holds(store, {NH4: [1.5, 3]})
    assert "cannot be reached" in caplog.text and PASSWORD not in caplog.text


def test_mariadbs_timestamps_are_instants_its_datetimes_local_and_its_bits_numbers(tmp_path, mariadb, monkeypatch):
    monkeypatch.setenv("TWIN_SQL_PASSWORD", PASSWORD)
    moment = (NOW - timedelta(2)).replace(tzinfo=None)
    mariadb.run("CREATE TABLE kinds (instant timestamp, wall datetime, value float, quality bit(1))")
    rows = [(moment, moment, 1, 1), (moment + timedelta(1), moment + timedelta(1), 2, 0)]
    mariadb.run("INSERT INTO kinds VALUES (%s, %s, %s, %s)", rows)
    for column, hours in ("instant", 9), ("wall", 0):
        query = f"SELECT {column} AS time, '{NH4}' AS tag, value, quality FROM kinds WHERE {column} >= :since"
        with reading(tmp_path / column, mariadb, query, timezone="Asia/Tokyo") as (_, store):
            holds(store, {NH4: [1]})
            assert exported_rows(store)[0][0] == f"{moment + timedelta(hours=hours):%FT%T}+09:00"


def test_times_that_are_rounded_on_their_way_lose_no_row(tmp_path, postgres, monkeypatch):
    """SQL Server's DATETIME does that, and so does a single-precision number here."""
    monkeypatch.setenv("TWIN_SQL_PASSWORD", PASSWORD)
    monkeypatch.setattr(sql, "_PAGE", 7)
    postgres.run("CREATE TABLE rounded (time real, tag text, value int)")
    rows = [(time.time() - 9000 * (30 - i), tag, i + more) for more in (0, 1) for i in range(30) for tag in (NH4, TN)]
    postgres.run("INSERT INTO rounded VALUES (%s, %s, %s)", rows)
    query = "SELECT * FROM rounded WHERE time >= EXTRACT(EPOCH FROM :since) ORDER BY [time], abs(value) DESC"
    with reading(tmp_path, postgres, query) as (_, store):
        holds(store, {name: list(range(1, 31)) for name in (NH4, TN)})


def test_rows_of_a_clock_that_is_ahead_are_no_plan_and_it_is_named(tmp_path, database):
    add(database, *((-hours / 24, name, 5, 192) for hours in (1, 2) for name in (NH4, "influent.flow")))
    with reading(tmp_path, database) as (link, store):
        eventually(lambda: "2 hours ahead" in link.report()["problem"])
        assert not exported_rows(store)


def test_a_long_read_of_a_loggers_file_is_cut_short(tmp_path, monkeypatch):
    monkeypatch.setattr("connectors.sql.engines._LONGEST_FILE_READ", 0.05)
    (database := Sqlite(tmp_path / "h.db")).run("CREATE TABLE t (x)")
    endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT i time, 1 tag, 1 value FROM n"
    with reading(tmp_path, database, f"{endless} WHERE i > :since") as (link, _):
        eventually(lambda: "Index its time column" in link.report()["problem"])


def test_a_server_that_asks_for_the_plain_password_gets_it_only_if_the_file_says_so(tmp_path, monkeypatch):
    monkeypatch.setenv("TWIN_SQL_PASSWORD", PASSWORD)
    server = Postgres()
    (server.folder / "data/pg_hba.conf").write_text("host all all 127.0.0.1/32 password\n")
    settings = {"url": server.url, "query": f"SELECT now() AS time, '{NH4}' tag, 1 AS value WHERE now() > :since"}
    with server:
        with linked(tmp_path, sql=settings) as (link, _):
            eventually(lambda: "plain_password" in link.report()["problem"])
        with linked(tmp_path, sql=settings | {"plain_password": True}) as (_, store):
            eventually(lambda: values_in(store))


def test_a_missing_file_is_not_made(tmp_path):
    with reading(tmp_path, Sqlite(tmp_path / "none.db")) as (link, _):
        eventually(lambda: "none.db cannot be reached" in link.report()["problem"])
    assert not (tmp_path / "none.db").exists()


@pytest.mark.parametrize(
    ("url", "query", "cause"),
    [
        ("postgresql://twin:hunter2@host/db", QUERY, "TWIN_SQL_PASSWORD"),
        ("mssql+pyodbc:///?odbc_connect=UID%3Dtwin%3BPWD%3Dhunter2", QUERY, "TWIN_SQL_PASSWORD"),
        ("sqlite:///a.db", "SELECT * FROM t", ":since"),
        ("sqlite:///a.db", "DELETE FROM t WHERE time > :since", "only reads"),
    ],
)
def test_the_plant_file_holds_no_password_and_a_query_that_reads(url, query, cause):
    with pytest.raises(InputError, match=cause) as error:
        plant_of(sql={"url": url, "query": query})
    assert "hunter2" not in str(error.value)
