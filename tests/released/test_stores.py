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
from tests.support.plants import NEW_YEAR, ROOT, exported_rows, plant_of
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


def test_it_opens_whole(released):
    released.assert_whole()


def test_format_2_keeps_its_alerts_corrections_settings_and_ensemble(tmp_path):
    released = Released(2, tmp_path)
    store, plant, expected = released.opened(), released.plant, released.expected
    assert past_alerts(store) == expected["alerts"]
    corrected = start_of(NEW_YEAR, plant.zone) + 8 * DAY
    for name, versions in expected["corrections"].items():
        found = next(iter(store.measurements.versions(name, corrected, corrected + HOUR + 1, 9).values()))
        assert [[x.value, x.censored, x.source] for x in found] == versions
    course = store.database.rows("SELECT since, value FROM settings WHERE name = 'was.flow' ORDER BY since")
    assert list(map(list, course)) == expected["settings"]
    states = Layout(plant).states
    twin, same = store.checkpoints.load(plant, states)
    ensemble = twin.ensembles[twin.day]
    means = dict(zip(states.lasting_names, ensemble.states.mean(axis=0)))
    assert same and {name: means[name] for name in expected["states"]} == pytest.approx(expected["states"])
    assert ensemble.learnt == {name: pytest.approx(x) for name, x in expected["learnt"].items()}


def test_the_service_goes_on_with_what_it_had_learnt(released):
    expected = released.expected
    works = Clockwork(released.plant, released.folder, expected["now"] + HOUR)
    assert works.tick()["parameters"] == expected["parameters"]
    assert len(works.store.checkpoints.attempts()) == len(expected["calibrations"])
    daily = works.store.database.document("forecast/effluent.tn")["daily"]
    assert daily["p50"] == pytest.approx(expected["forecast"]["p50"], rel=0.1)
    twin = works.engine.present.checkpoint  # its ensemble has followed the whole history
    assert min(twin.learnt) == twin.origin and twin.ensembles[twin.day].learnt["nitrogen load"][1] < 0.1


def test_under_another_model_its_parameters_are_not_used(released):
    edited = plant_of(released.plant.path.read_text(), model="asm3")
    assert not Store(edited, released.folder).checkpoints.load(edited, Layout(edited).states)[1]
    released.assert_whole()


@pytest.mark.parametrize("victim", ["os.fsync", "Database.put_document"], ids=["backing up", "migrating"])
def test_a_migration_survives_a_kill_and_leaves_a_backup(tmp_path, victim):
    released = Released(1, tmp_path)
    script = f"""if True:
        import os, pathlib, sys
        from twin.store.database import Database
        from twin.store.migrations import migrate
        {victim} = lambda *_: os.kill(os.getpid(), {int(signal.SIGKILL)})
        migrate(Database(pathlib.Path(sys.argv[1]), create=False))"""
    before = dump(released.path)
    killed = subprocess.run([sys.executable, "-c", script, tmp_path], cwd=ROOT)
    assert killed.returncode == -signal.SIGKILL and dump(released.path) == before
    released.assert_whole()
    assert dump(tmp_path / "format-1.sqlite") == before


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
