import sqlite3
from contextlib import closing

import numpy as np
import pytest

from tests.support.plants import START, exported_rows, plant_of, probe, taken
from twin.errors import StoreError
from twin.history.clock import DAY
from twin.store import Store, database, outbox
from twin.store.changes import open_changes, settle
from twin.store.writing import Origin


@pytest.fixture
def store(tmp_path):
    return Store(plant_of(), tmp_path / "state")


def test_duplicates_corrections_and_replays(store):
    add, point = store.measurements.add, taken("aerobic.nh4", START, 1.0)
    counts = [
        add([point, point], 1),
        add([point], 2),
        add([point._replace(value=2.0)], 3),
        add([point], 4, Origin(correcting=False)),
    ]
    assert counts == [1, 0, 1, 0]
    assert exported_rows(store) == [("2024-01-01T00:00:00+00:00", "aerobic.nh4", "2.0")]


def test_only_a_real_change_rewinds_the_twin(store):
    points = [taken("aerobic.nh4", START + DAY * i, 1.0) for i in range(5)]
    store.measurements.add(points, 1)
    settle(store.database, open_changes(store.database))
    store.measurements.add([*points[:3], points[3]._replace(value=9.0)], 2)
    assert open_changes(store.database).earliest == START + 3 * DAY


def test_a_change_is_settled_although_more_arrive_meanwhile(store):
    store.measurements.add([taken("aerobic.nh4", START, 1.0)], 1)
    seen = open_changes(store.database)
    store.measurements.add([taken("aerobic.nh4", START + 9 * DAY, 1.0)], 2)
    settle(store.database, seen)
    assert open_changes(store.database).earliest == START + 9 * DAY


def test_a_daily_value_keeps_its_date_and_limit_in_another_time_zone(store):
    store.measurements.add([taken("effluent.tss", START, 4.0, True, -1)], 1)
    moved = Store(plant_of(timezone="America/Denver"), store.folder)
    assert exported_rows(moved) == [("2024-01-01", "effluent.tss", "<4.0")]


def test_a_marked_period_is_kept_but_not_used(store):
    store.measurements.add([taken("aerobic.nh4", START + 60 * i, i) for i in range(5)], START)
    store.measurements.mark(probe("aerobic.nh4"), START + 60, START + 180, "cleaning", "me", START)
    assert list(store.measurements.history(0, np.inf).as_of(START + DAY)["aerobic.nh4"].value) == [0, 4]
    assert len(exported_rows(store)) == 5


def test_a_backup_is_a_whole_store(store, tmp_path):
    store.measurements.add([taken("aerobic.nh4", START, 1.0)], 1)
    store.database.back_up(tmp_path / database.FILE_NAME)
    assert exported_rows(Store(store.plant, tmp_path)) == exported_rows(store) != []


@pytest.mark.parametrize(
    ("damage", "message"),
    [("PRAGMA user_version = 99", "newer"), ("PRAGMA application_id = 1", "another program"), (None, "damaged")],
)
def test_a_newer_or_damaged_store_is_refused_and_untouched(store, tmp_path, damage, message):
    store.database.back_up(path := tmp_path / database.FILE_NAME)
    if damage:
        with closing(sqlite3.connect(path)) as connection:
            connection.execute(damage)
    else:
        path.write_bytes(path.read_bytes()[:5000])
    before = path.read_bytes()
    with pytest.raises(StoreError, match=message):
        Store(store.plant, tmp_path)
    assert path.read_bytes() == before


def test_the_outbox_is_bounded_and_keeps_the_newest(store, monkeypatch):
    monkeypatch.setattr(outbox, "MOST_ENTRIES", 3)
    for i in range(5):
        store.outbox.put("influx", None, b"%d" % i)
        store.outbox.put("mqtt", "topic", b"%d" % i)
    assert [[x.body for x in store.outbox.oldest(sink, 9)] for sink in ("influx", "mqtt")] == [
        [b"2", b"3", b"4"],
        [b"4"],
    ]
    assert store.outbox.dropped() == 2


def test_a_composite_is_corrected_under_any_time_of_its_day(tmp_path):
    measurements = Store(plant_of(signals={"influent.cod": {"sample": "composite"}}), tmp_path).measurements
    measurements.add([taken("influent.cod", START + 9 * 3600, 400.0, sample="composite")], START + 2 * DAY)
    measurements.add([taken("influent.cod", START, 40.0, daily=True)], START + 3 * DAY)
    assert list(measurements.history(0, np.inf)["influent.cod"].value) == [40]


def test_the_past_that_is_kept_in_memory_follows_another_process(tmp_path):
    store = Store(plant_of(), tmp_path)
    mine, other = store.measurements, Store(plant_of(), tmp_path).measurements
    random, stored = np.random.default_rng(0), {}
    for turn in range(30):
        time = START + DAY * random.integers(20)
        stored[time] = turn
        other.add([taken("aerobic.nh4", time, turn)], START + 30 * DAY + turn)
        changes = open_changes(store.database)
        samples = mine.history(START, np.inf, START + 10 * DAY)["aerobic.nh4"]
        settle(store.database, changes)
        assert dict(zip(samples.time, samples.value)) == stored


def test_retention_keeps_where_a_pump_stands(store):
    store.measurements.add([taken("was.flow", START, 400.0), taken("aerobic.nh4", START, 1.0)], START)
    store.measurements.forget(START + 100 * DAY)
    history = store.measurements.history(START + 130 * DAY, START + 500 * DAY)
    assert {name: list(x.value) for name, x in history.signals.items()} == {"was.flow": [400]}


def test_a_plan_that_is_read_again_stays_a_plan(store):
    add, plan = store.measurements.add, taken("was.flow", START + DAY, 900.0)
    add([plan], START, Origin("sql", polled=True))
    add([plan._replace(value=385.0)], START + DAY)
    assert add([plan], START + 2 * DAY, Origin("sql", polled=True)) == 0
    assert list(store.measurements.history(0, np.inf).whole()["was.flow"].value) == [385]
    assert add([plan._replace(value=400.0)], START + 2 * DAY, Origin("sql", polled=True)) == 1


def test_a_plan_that_a_pumps_logger_has_not_seen_is_undone(store):
    measurements = store.measurements
    measurements.add([taken("was.flow", START, 385.0), taken("was.flow", START + 2 * DAY, 900.0)], START)
    settle(store.database, open_changes(store.database))
    measurements.add([taken("was.flow", START + 9 * DAY, 385.0)], START + 9 * DAY)
    assert list(measurements.history(0, np.inf).whole()["was.flow"].value) == [385, 385]
    assert open_changes(store.database).earliest == START + 2 * DAY


def test_a_store_that_is_moved_away_takes_nothing(store, tmp_path):
    store.folder.rename(tmp_path / "aside")
    with pytest.raises(StoreError, match="moved, replaced or deleted"):
        store.measurements.add([taken("aerobic.nh4", START, 1.0)], START)
    assert "moved" in store.database.problem
    (tmp_path / "aside").rename(store.folder)
    assert store.measurements.add([taken("aerobic.nh4", START, 1.0)], START) == 1 and not store.database.problem


def test_an_entry_that_is_made_ahead_in_a_pumps_own_log_comes_true(store):
    log = [taken("was.flow", START + day * DAY, x) for day, x in ((0, 385.0), (2, 900.0), (9, 500.0))]
    for count, day in (2, 1), (3, 9):
        store.measurements.add(log[:count], START + day * DAY, Origin("sql", polled=True))
    assert list(store.measurements.history(0, np.inf).signals["was.flow"].value) == [385, 900, 500]


def test_a_plan_with_a_past_row_stays_a_plan_beside_a_meter_that_lags(store):
    store.measurements.add([taken("was.flow", START - DAY, 380.0)], START, Origin("mqtt"))
    plan = [taken("was.flow", START + day * DAY, x) for day, x in ((0, 385.0), (2, 900.0))]
    for day in 1, 7:
        store.measurements.add(plan, START + day * DAY, Origin("sql", polled=True))
    assert list(store.measurements.history(0, np.inf).signals["was.flow"].value) == [380, 385]
