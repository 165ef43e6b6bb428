"""Under default settings, nothing is shown to strangers and no file is lost."""

import resource
import subprocess
import time
import tomllib

import pytest

from tests.support.clockwork import Clockwork
from tests.support.plants import ROOT, SMALL, exported_rows, plant_of, taken, write_world
from tests.support.routes import api_of
from tests.support.servers import TWIN, twin
from twin.calibration.estimation import Attempt
from twin.cli import options
from twin.service.rollback import previous_calibration, request_rollback
from twin.store import Store


@pytest.fixture
def plant(tmp_path):
    (tmp_path / "plant.toml").write_text(SMALL)
    return tmp_path / "plant.toml"


@pytest.mark.parametrize(
    ("host", "settings", "headers", "status"),
    [
        ("127.0.0.1", {}, {}, 200),
        ("0.0.0.0", {}, {}, 401),
        ("0.0.0.0", {"private": False}, {}, 200),
        ("127.0.0.1", {}, {"X-Forwarded-For": "127.0.0.2"}, 401),
        ("127.0.0.1", {}, {"Host": "other.example"}, 403),
        ("0.0.0.0", {"private": False}, {"Host": "other.example"}, 403),
        ("127.0.0.1", {"url": "https://twin.example"}, {"Host": "Twin.example:443"}, 401),
        ("127.0.0.1", {"hosts": ["twin.example"], "private": False}, {"Host": "twin.example"}, 200),
    ],
)
def test_who_may_read(tmp_path, host, settings, headers, status):
    api = api_of(Store(plant_of(service=settings), tmp_path), host=host)
    assert api.get("status", headers=headers).status_code == (403 if status == 403 else 200)
    del api.headers["Authorization"]
    for path in "/api/v1/status", "/metrics":
        assert api.get(f"http://127.0.0.1{path}", headers=headers).status_code == status
    if status == 401:
        assert api.get("http://127.0.0.1/healthz", headers=headers).json() == {"status": "starting"}


@pytest.mark.parametrize("command", ["simulate", "fractionate", "permit", "backtest"])
def test_a_command_replaces_its_own_result_and_no_other_file(tmp_path, plant, command):
    files = write_world(plant_of(), tmp_path, 16)
    out = tmp_path / "out"
    for _ in range(2):
        twin(command, plant, *files, "--out", out)
    for path in list(out.iterdir()) if out.is_dir() else [out]:
        path.write_text("time,pH\n" if path.name != "parameters.csv" else "time,effluent.nh4\n")
        assert "no earlier result" in twin(command, plant, *files, "--out", out, code=2).stderr
        assert path.read_text().startswith("time,")
        path.unlink()


def test_a_restore_checks_the_backup_first_and_keeps_what_was_there(tmp_path, plant):
    store, backup = Store(plant_of(), tmp_path / "plant.state"), tmp_path / "backup"
    store.measurements.add([taken("influent.flow", 1767600000 + 60 * i, 9000) for i in range(3000)], time.time())
    twin("backup", plant, "--out", backup)
    store.measurements.add([taken("effluent.nh4", 1767600000, 1)], time.time())
    whole = backup.read_bytes()
    for content in b"", b"text", whole[: len(whole) // 2], whole[:-8192] + bytes(8192):
        (tmp_path / "bad").write_bytes(content)
        assert "Nothing was changed" in twin("restore", plant, tmp_path / "bad", code=2).stderr
    (tmp_path / "other.toml").write_text(SMALL.replace("Small", "Other"))
    assert 'of "Small"' in twin("restore", tmp_path / "other.toml", backup, code=2).stderr
    with store.sole_use():
        assert "another Twin" in twin("restore", plant, backup, code=2).stderr
    store.database.close()
    twin("restore", plant, backup)
    (kept,) = store.folder.glob("replaced-*")
    assert [len(exported_rows(Store(plant_of(), x))) for x in (store.folder, kept)] == [3000, 3001]


def test_a_backup_that_meets_a_full_disk_is_removed_and_named(tmp_path, plant):
    store = Store(plant_of(), tmp_path / "plant.state")
    store.measurements.add([taken("influent.flow", 1767600000 + 60 * i, 9000) for i in range(9000)], time.time())
    (folder := tmp_path / "backups").mkdir()
    done = subprocess.run(
        [TWIN, "backup", plant, "--out", folder / "b.sqlite"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)),
    )
    assert done.stderr.startswith(f"{folder / 'b.sqlite'}: cannot be written") and not list(folder.iterdir())


def test_a_plant_file_of_the_systemd_unit_has_that_units_store(tmp_path, plant, monkeypatch):
    monkeypatch.setattr(options, "_UNIT_PLANTS", tmp_path)
    assert str(options.state_folder(options.plant_from(plant), None)) == "/var/lib/twin/plant"


def accepted(store, **parameters):
    return store.checkpoints.add_attempt(Attempt(0, "schedule", "accepted", "", parameters), "")


def test_a_calibration_of_another_model_is_not_restored(tmp_path):
    works = Clockwork(plant_of(), tmp_path, time.time())
    works.tick()
    earlier = accepted(works.store, mu_A=0.6)
    works = Clockwork(plant_of(model="asm3"), tmp_path, time.time())
    job = request_rollback(works.store, "test", "", time.time(), earlier)
    works.tick()
    assert "another model" in works.store.jobs.get(job).message


def test_rolling_back_undoes_the_last_change_be_it_a_restore(tmp_path):
    store = Store(plant_of(), tmp_path)
    first, second, third = (accepted(store, mu_A=x) for x in (0.5, 0.6, 0.7))
    for restored, then in (first, third), (third, second), (second, first), (first, 0):
        store.checkpoints.add_attempt(Attempt(0, "http", "restored", "", {}, restores=restored), "")
        assert previous_calibration(store) == then


def test_it_gives_its_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert twin("--version").stdout == f"twin {project['version']}\n"
