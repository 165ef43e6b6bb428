"""What each released main stored opens whole."""

import hashlib
import json
import lzma
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from filelock import FileLock

from tests.support.clockwork import Clockwork
from tests.support.plants import NEW_YEAR, ROOT, exported_rows, plant_of, taken
from tests.support.routes import imported
from twin.errors import StoreError
from twin.history.clock import DAY, HOUR, start_of
from twin.plant.file import load_plant
from twin.replies import views
from twin.service.alerts import past_alerts
from twin.simulation.layout import Layout
from twin.store import Store, migrations, records


class Released:
    """A copy of the store in that format, and what its release read from it."""

    def __init__(self, number, folder):
        source = Path(__file__).with_name(f"format-{number}")
        self.number, self.folder, self.path = number, folder, folder / "twin.sqlite"
        self.plant = load_plant(source / "plant.toml")
        self.expected = json.loads((source / "expected.json").read_text())
        self.path.write_bytes(lzma.decompress((source / "twin.sqlite.xz").read_bytes()))

    def opened(self):
        return Store(self.plant, self.folder)

    def assert_whole(self):
        store = self.opened()
        issued = {str(day): x["effluent.tn"] for day, x in store.checkpoints.issued(NEW_YEAR).items()}
        found = {
            "export": digest(repr(exported_rows(store)).encode()),
            "marks": [[x.id, x.signal, x.first, x.last, x.reason, x.who] for x in store.measurements.marks()],
            "calibrations": [views.calibration(self.plant, x) for x in store.checkpoints.attempts()],
            "issued": {day: [x.low.tolist(), x.median.tolist(), x.high.tolist()] for day, x in issued.items()},
            "cod": {str(day): x.totals.get("cod") for day, x in store.checkpoints.fractions(NEW_YEAR).items()},
            "outbox": {to: [digest(x.body) for x in store.outbox.oldest(to, 99)] for to in self.expected["outbox"]},
        }
        assert found == {key: self.expected[key] for key in found}


def digest(data):
    return hashlib.sha256(data).hexdigest()


def dump(path):
    with closing(sqlite3.connect(path)) as connection:
        return [*connection.execute("PRAGMA user_version"), *connection.iterdump()]


@pytest.fixture(params=[1, 2], ids="format {}".format)
def released(request, tmp_path):
    return Released(request.param, tmp_path)


def test_it_opens_whole_after_a_backup(released):
    before = dump(released.path)
    released.assert_whole()
    assert dump(released.folder / f"format-{released.number}.sqlite") == before


def test_format_2_keeps_its_alerts_corrections_settings_and_ensemble(tmp_path):
    released = Released(2, tmp_path)
    store, plant, expected = released.opened(), released.plant, released.expected
    assert past_alerts(store) == expected["alerts"]
    corrected = start_of(NEW_YEAR, plant.zone) + 8 * DAY
    for name, versions in expected["corrections"].items():
        found = store.measurements.stored(name, corrected, corrected + HOUR + 1, 9)[0]
        assert [[x.value, x.censored, x.source] for x in (found.row, *found.replaced)] == versions
    course = store.database.rows("SELECT since, value FROM settings WHERE name = 'was.flow' ORDER BY since")
    assert list(map(list, course)) == expected["settings"]
    states = Layout(plant).states
    twin, same = store.checkpoints.load(plant, states)
    ensemble = twin.ensembles[twin.day]
    means = dict(zip(states.lasting_names, ensemble.states.mean(axis=0)))
    assert same and {name: means[name] for name in expected["states"]} == pytest.approx(expected["states"])
    assert ensemble.learnt == {name: pytest.approx(x) for name, x in expected["learnt"].items()}


def test_what_format_2_said_of_a_rule_is_found_under_its_key(tmp_path):
    store = Released(2, tmp_path).opened()
    keys = {rule.key for rule in store.plant.rules}
    last = max(store.checkpoints.issued(NEW_YEAR).items())[1]
    assert set(store.database.document("alerts:open")) == {key for x in last.values() for key in x.risks} == keys


def test_format_2_gets_its_instruments_and_imports(tmp_path):
    measurements = Released(2, tmp_path).opened().measurements
    kinds = {(x.signal, x.kind.word) for x in measurements.instruments()}
    by_file = {("effluent.po4", "grab"), ("effluent.tp", "composite"), ("anoxic.no3", "probe")}
    assert by_file | {("effluent.nh4", "composite"), ("effluent.nh4", "probe"), ("aerobic.nh4", "probe")} <= kinds
    assert {(x.file, x.count) for x in measurements.imports.recent(9)} == {("", 8), ("probe.csv", 24)}
    assert [x.sample for x in measurements.marks()] == ["probe"]


def test_a_zone_that_is_corrected_with_the_upgrade_doubles_nothing(tmp_path):
    store = Store(plant_of(Released(2, tmp_path).plant.path.read_text(), timezone="UTC"), tmp_path)
    imported(store, "time,effluent.po4\n" + "".join(f"2024-01-0{x} 09:30,{2 + x / 10}\n" for x in (1, 2, 3, 4)))
    assert [row[0][11:] for row in exported_rows(store) if row[1] == "effluent.po4"] == ["09:30:00+00:00"] * 4


def test_a_plan_that_format_1_kept_as_a_measurement_gives_way_to_a_newer_one(tmp_path):
    released = Released(1, tmp_path)
    now = released.expected["now"] // DAY * DAY
    with closing(sqlite3.connect(released.path)) as connection, connection:
        connection.execute("INSERT INTO signals VALUES (99, 'ras.flow')")
        connection.execute("INSERT INTO measurements VALUES (99, ?, 0, 400, 0, ?)", (now + 5 * DAY, now))
    (measurements := released.opened().measurements).add([taken("ras.flow", now + 5 * DAY, 100.0)], now + DAY)
    history = measurements.history(now, now + 6 * DAY)
    assert [list(history.as_of(now + x * DAY)["ras.flow"].value) for x in (0.5, 2)] == [[400], [100]]


def test_the_service_fits_its_parameters_again_as_one_more_calibration(released):
    expected = released.expected
    works = Clockwork(released.plant, released.folder, expected["now"] + HOUR)
    parameters = works.tick()["parameters"]
    *earlier, last = (views.calibration(released.plant, x) for x in works.store.checkpoints.attempts())
    assert earlier == expected["calibrations"] and (last["trigger"], last["parameters"]) == ("upgrade", parameters)
    daily = works.store.database.document("forecast/effluent.tn")["daily"]
    assert daily["p50"] == pytest.approx(expected["forecast"]["p50"], rel=0.1)
    assert not works.store.checkpoints.are_outdated()


def test_under_another_model_its_parameters_are_not_used(released):
    edited = plant_of(released.plant.path.read_text(), model="asm3")
    assert not Store(edited, released.folder).checkpoints.load(edited, Layout(edited).states)[1]
    released.assert_whole()


@pytest.mark.parametrize("victim", ["os.fsync", "Database.put_document"], ids=["backing up", "migrating"])
def test_a_migration_survives_a_kill(tmp_path, victim):
    released = Released(1, tmp_path)
    script = f"""if True:
        import os, pathlib, sys
        from twin.store.database import Database
        from twin.store.migrations import Stated, migrate
        {victim} = lambda *_: os.kill(os.getpid(), {int(signal.SIGKILL)})
        migrate(Database(pathlib.Path(sys.argv[1]), create=False), Stated('', 'UTC', {{}}, [], {{}}))"""
    before = dump(released.path)
    killed = subprocess.run([sys.executable, "-c", script, tmp_path], cwd=ROOT)
    assert killed.returncode == -signal.SIGKILL and dump(released.path) == before
    released.assert_whole()


def test_it_is_not_migrated_under_a_running_service(tmp_path, monkeypatch):
    released = Released(1, tmp_path)
    monkeypatch.setattr(migrations, "_PATIENCE", 0)
    before = dump(released.path)
    with FileLock(tmp_path / "lock"), pytest.raises(StoreError, match="format 1, and a Twin still runs"):
        released.opened()
    assert dump(released.path) == before


def test_a_default_is_no_part_of_the_description():
    spelt_out = plant_of(timezone="UTC", units={"clarifier": {"layers": 10}}, limits={"effluent.tss": 30})
    assert records.description(spelt_out) == records.description(plant_of())
    assert records.description(plant_of(units={"clarifier": {"layers": 9}})) != records.description(plant_of())
