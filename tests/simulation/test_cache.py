import json
import os
import shutil
import subprocess

import pytest

from tests.support.plants import ROOT, plant_of, steady_of
from tests.support.servers import TWIN
from twin.simulation import cache


def steady_in(folder, plant="bsm1"):
    command = [TWIN, "steady", ROOT / "config" / f"{plant}.toml", "--json"]
    return subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | {"TWIN_CACHE_DIR": str(folder)})


def ammonium(process):
    return json.loads(process.communicate()[0])["effluent.nh4"]


def test_the_cache_survives_damage_and_concurrent_starts_and_serves_new_plants(tmp_path):
    steady_of(plant_of())
    shutil.copytree(cache.cache_folder(), tmp_path, dirs_exist_ok=True)
    for path in tmp_path.glob("model-*/**/*.nbc"):
        path.write_bytes(path.read_bytes()[:100])
    assert [ammonium(x) for x in [steady_in(tmp_path), steady_in(tmp_path)]] == pytest.approx([1.7333] * 2, rel=1e-4)
    files = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nb?")}
    assert ammonium(steady_in(tmp_path, "stachura")) > 0
    assert files == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nb?")} != {}


def test_without_a_writable_cache_a_temporary_one_serves(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("TWIN_CACHE_DIR", str(tmp_path / "file/cache"))
    monkeypatch.setattr(cache.platformdirs, "user_cache_dir", lambda _: str(tmp_path / "file/home"))
    assert cache.cache_folder.__wrapped__().is_dir()


@pytest.mark.parametrize(("holder", "name"), [(cache.numba.config, "CPU_NAME"), (cache.numba, "__version__")])
def test_another_processor_or_compiler_gets_its_own_entries(monkeypatch, holder, name):
    before = cache._build_id.__wrapped__()
    monkeypatch.setattr(holder, name, "another")
    assert cache._build_id.__wrapped__() != before
