import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("TWIN_THREADS", "1")  # the tests run side by side already

import pytest
from hypothesis import settings

from tests.support import plants, servers
from tests.support.browser import chromium

settings.register_profile("quick", max_examples=200, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"In CI a skip fails: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def shared():
    if not (plants.SHARED / "data").is_dir():
        pytest.skip("the outside data in ../shared are absent")
    return plants.SHARED


@pytest.fixture(scope="session")
def bsm1():
    return plants.example("bsm1")


@pytest.fixture
def mosquitto(tmp_path):
    with servers.Mosquitto(tmp_path / "mosquitto") as server:
        yield server


@pytest.fixture
def influxd(tmp_path):
    with servers.Influxd(tmp_path / "influxd") as server:
        yield server


@pytest.fixture(scope="module")
def browser():
    with chromium() as found:
        yield found


@pytest.fixture
def brief_replay(monkeypatch):
    """A new twin follows its history, but forecasts only its last day of it."""
    monkeypatch.setattr("twin.service.catching_up.REPLAY_DAYS", 1)
