"""Each thing that health depends on is broken in turn, and every face of the service says so, and recovers."""

import json
import signal
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime

import httpx
import pytest

from tests.support.browser import expect
from tests.support.plants import SMALL, exported_rows, plant_of, taken
from tests.support.servers import Twin, eventually, twin
from twin.service import pulse
from twin.service.status import status
from twin.store import Store


def shows(service, broker, page, health, words=""):
    def fetch(path):
        return httpx.get(service.url + path, trust_env=False)

    def said(reply):
        return reply.get("health", reply.get("status")) == health and words in " ".join(reply.get("problems", []))

    eventually(lambda: said(fetch("/healthz").json()))
    assert fetch("/healthz").status_code == (503 if health == "failing" else 200)
    assert f'twin_health{{state="{health}"}} 1.0' in fetch("/metrics").text
    eventually(lambda: said(json.loads(twin("status", service.plant, "--json", code=int(health == "failing")).stdout)))
    if broker:
        eventually(lambda: said(broker.retained("twin/status")))
    page.goto(service.url)
    expect(page.locator("h1")).to_have_text("Small")
    expect(page.locator("#problems")).to_contain_text(words) if words else expect(
        page.locator("#problems")
    ).to_be_empty()


def flows(first, last):
    return [{"signal": "influent.flow", "time": t, "value": 10000 + t % 7} for t in range(first, last, 3600)]


def test_stale_data_a_broker_and_influxdb(tmp_path, mosquitto, influxd, browser):
    links = (
        f'[mqtt]\nurl = "{mosquitto.url}"\n[influx]\nurl = "{influxd.url}"\ndatabase = "plant"\npoll_seconds = 0.2\n'
    )
    now, page = int(time.time()), browser.new_page()
    with Twin(tmp_path, SMALL + links) as service:
        service.api.post("measurements", json=flows(now - 86400, now - 40000)).raise_for_status()
        shows(service, mosquitto, page, "degraded", "stale")
        service.api.post("measurements", json=flows(now - 39600, now + 1)).raise_for_status()
        shows(service, mosquitto, page, "ok")
        for server, listening in (influxd, mosquitto), (mosquitto, None):
            server.stop()
            shows(service, listening, page, "degraded", str(server.port))
            server.start()
            shows(service, mosquitto, page, "ok")


def test_a_damaged_store_is_failing_is_exported_as_far_as_it_goes_and_is_restored(tmp_path, mosquitto, browser):
    service, now = Twin(tmp_path, f'{SMALL}[mqtt]\nurl = "{mosquitto.url}"\n'), int(time.time())
    store, page = Store(plant_of(), state := tmp_path / "plant.state"), browser.new_page()
    store.measurements.add([taken("influent.flow", now - 60 * i, 10000 + i % 7) for i in range(3000)], now)
    with service:
        service.idle()
        twin("backup", service.plant, "--out", backup := tmp_path / "backup.sqlite")
    whole = exported_rows(store)
    store.database.rows("PRAGMA wal_checkpoint(TRUNCATE)")
    with closing(sqlite3.connect(store.database.path)) as connection:
        pages = connection.execute("SELECT pgoffset FROM dbstat WHERE name = 'measurements' AND pagetype = 'leaf'")
        offsets = [offset for (offset,) in pages]
    with store.database.path.open("rb+") as file:
        file.seek(offsets[len(offsets) // 2])
        file.write(bytes(4096))
    with service:
        shows(service, mosquitto, page, "failing", "twin backup")
    saved = service.exported()
    assert set(saved) < set(whole) and len(saved) >= len(whole) * (1 - 2 / len(offsets))
    twin("restore", service.plant, backup)
    assert [path.stat().st_mode & 0o077 for path in (backup, state / "twin.sqlite")] == [0, 0]
    twin("import", service.plant, tmp_path / "export.csv")
    with service:
        shows(service, mosquitto, page, "ok")
    assert service.exported() == whole


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_status_exits_with_1_after_a_failed_forecast(tmp_path, flags):
    (plant := tmp_path / "plant.toml").write_text(SMALL)
    jobs, now = Store(plant_of(), tmp_path / "plant.state").jobs, datetime.now(UTC).timestamp()
    jobs.finish(jobs.get(jobs.request("forecast", "start", "", now)), now, "no member", failed=True)
    assert "no member" in twin("status", plant, *flags, code=1).stdout


def test_a_failed_job_is_a_failure_until_one_succeeds(tmp_path):
    store, now = Store(plant_of(), tmp_path), time.time()
    store.jobs.schedule("forecast", 1, now)
    store.jobs.finish(store.jobs.latest("forecast"), now, "no member", failed=True)
    for period in 1, 2:  # its retry, and then the next hour's job
        store.jobs.schedule("forecast", period, now + 100)
        assert store.jobs.latest("forecast").status == "queued" and status(store, now, {})["health"] == "failing"
    store.jobs.finish(store.jobs.latest("forecast"), now)
    assert status(store, now, {})["health"] == "starting"


def test_status_says_whether_the_service_was_stopped_or_killed(tmp_path):
    with Twin(tmp_path, SMALL) as service:
        service.idle()
        service.stop(signal.SIGKILL)
        assert "was killed" in twin("status", service.plant, code=1).stdout
        service.start()
    assert "Health: stopped" in twin("status", service.plant).stdout


def test_a_service_that_no_longer_writes_is_failing(tmp_path, monkeypatch):
    store = Store(plant_of(), tmp_path)
    with store.sole_use():
        pulse.Pulse(store).beat({})
        assert pulse.stored_status(store)["health"] == "starting"
        monkeypatch.setattr(pulse, "_OVERDUE", 0.0)
        assert pulse.stored_status(store)["health"] == "failing"
