"""The installed command against a real broker and a real InfluxDB."""

import signal
import subprocess
import time
from datetime import UTC, datetime

import httpx
import pytest

from tests.connectors.test_payloads import AT, BIRTH, DATA
from tests.support.plants import SMALL, exported_rows, history_of, plant_of, write_world
from tests.support.servers import (
    TOKEN,
    InstalledTwin,
    Mosquitto,
    Twin,
    certificate_for_loopback,
    eventually,
    installed,
    twin,
)
from tests.support.storm import weathered
from twin.service.links import links_of
from twin.store import Store

GATEWAY = """
[signals]
"influent.flow" = { tag = "Plc.Q", topic = "gateway", unit = "m3/h" }
"aerobic.oxygen" = { tag = "Plc.DO", topic = "gateway" }
"anoxic.oxygen" = { tag = "do", topic = "spBv1.0/G/NDATA/N" }
"aerobic.tss" = { topic = "probes/mlss", unit = "g/L" }
"""


def linked(mosquitto=None, influxd=None, more=""):
    mqtt = f'[mqtt]\nurl = "{mosquitto.url}"\ncommands = true\n' if mosquitto else ""
    influx = f'[influx]\nurl = "{influxd.url}"\ndatabase = "plant"\npoll_seconds = 0.2\n' if influxd else ""
    return SMALL + more + mqtt + influx


def counted(service, link, key, count):
    return eventually(lambda: service.get("status")["links"][link][key] >= count)


def test_measurements_go_in_by_both_ways_and_forecasts_come_out_of_both(tmp_path, mosquitto, influxd):
    history = history_of(plant_of(), *write_world(plant_of(), tmp_path, 12))
    online = {name: x for name, x in history.signals.items() if len(x.readings)}
    lines = [f"plant {name}={value} {t:.0f}" for name, x in online.items() for t, value in zip(x.time, x.value)]
    lab = [
        (f"twin/in/{name.replace('.', '/')}", {"time": f"{datetime.fromtimestamp(t, UTC):%Y-%m-%d}", "value": value})
        for name, x in history.signals.items()
        for t, value in zip(x.whole_days.time, x.whole_days.value)
    ]
    schedule = '[schedule]\ncalibration = "0 0 1 1 *"\n'
    with InstalledTwin(tmp_path, linked(mosquitto, influxd, schedule)) as service:
        eventually(lambda: service.get("status")["links"]["mqtt"]["connected"])
        assert mosquitto.retained("twin/status")["state"] == "online"
        eventually(lambda: service.get("status")["issued"])
        influxd.write(lines)
        mosquitto.publish(("twin/in/effluent/nh4", "{broken"), ("twin/in/effluent/nh5", "1"), *lab)
        counted(service, "mqtt", "stored", len(lab))
        counted(service, "influx", "stored", len(lines))
        eventually(lambda: len(service.get("plant")["fractions"]["day"]) == 12)
        service.idle()  # or else the command merges with a calibration under way
        mosquitto.publish(("twin/command/recalibrate", "go"))
        fitted = eventually(lambda: influxd.query("SELECT * FROM calibration WHERE \"trigger\" = 'mqtt'"))
        assert fitted[-1]["mu_A"] == pytest.approx(0.62, rel=0.2)
        assert service.get("status")["links"]["mqtt"]["skipped"] == 2
        assert len(service.exported()) == sum(map(len, history.signals.values()))
        published = mosquitto.retained("twin/forecast/effluent/nh4")
        assert published["unit"] == "g/m³" and len(published["time"]) == len(published["p95"]) == 168
        written = influxd.query(
            "SELECT * FROM forecast WHERE plant = 'Small' AND signal = 'effluent.nh4' AND time > now()"
        )
        assert len(written) >= 167 and all(x["p05"] <= x["p50"] <= x["p95"] and x["time"] % 3600 == 0 for x in written)
        assert influxd.query("SELECT * FROM forecast_history WHERE lead_h = '24'")
        assert "another Twin" in twin("serve", service.plant, "--port", 0, code=2).stderr
        assert service.stop() == 0
    assert mosquitto.retained("twin/status")["state"] == "offline"
    assert TOKEN not in service.log and "Traceback" not in service.log


def test_gateways_replays_commands_and_a_crash(tmp_path, mosquitto):
    mosquitto.publish(
        ("twin/in/effluent/tss", "7"),
        ("twin/command/recalibrate", "go"),
        ("twin/in/effluent/tn", {"t": AT, "v": 9}),
        retain=True,
    )
    values = [
        {"id": "Plc.Q", "v": 400, "q": True, "t": AT * 1000},
        {"id": "Plc.DO", "v": 0, "q": False, "t": AT * 1000},
    ]
    with Twin(tmp_path, linked(mosquitto, more=GATEWAY)) as service:
        counted(service, "mqtt", "stored", 1)
        mosquitto.publish(("gateway", {"values": values}), ("spBv1.0/G/NBIRTH/N", BIRTH), ("spBv1.0/G/NDATA/N", DATA))
        mosquitto.publish(("twin/in/effluent/tn", {"t": AT, "v": 10}))
        counted(service, "mqtt", "stored", 4)
        service.stop(signal.SIGKILL)
        assert eventually(lambda: mosquitto.retained("twin/status")["state"] == "offline")
        mosquitto.publish(("twin/command/recalibrate", "again"), retain=True)
        mosquitto.publish(("probes/mlss", {"time": AT, "value": 3.5}))
        mosquitto.stop()
        mosquitto.start()
        service.start()
        counted(service, "mqtt", "stored", 1)
        service.idle()
        stored = {name: float(value) for _, name, value, *_ in service.exported()}
        assert stored == {"aerobic.tss": 3500, "anoxic.oxygen": 2.5, "effluent.tn": 10, "influent.flow": 9600}
        assert "mqtt" not in [x["trigger"] for x in service.get("calibrations")]


def test_influxdb_outages_late_results_and_tag_filters(tmp_path, influxd):
    now, lines = int(time.time()), '[signals]\n"aerobic.nh4" = { tag = "nh4", where = { tank = "2" } }\n'
    influxd.write([f"plant,tank={i} nh4={i} {now - 200 * 86400}" for i in (1, 2)])
    influxd.stop()
    with Twin(tmp_path, linked(influxd=influxd, more=lines)) as service:
        assert service.idle()["links"]["influx"]["unsent"] > 0
        assert httpx.get(f"{service.url}/healthz", trust_env=False).json()["status"] == "degraded"
        influxd.start()
        eventually(lambda: influxd.query("SELECT * FROM forecast LIMIT 1"))
        counted(service, "influx", "stored", 1)
        influxd.write([f"plant,tank=2 nh4=3 {now - 9 * 86400}"])
        counted(service, "influx", "stored", 2)
        assert [value for _, _, value, *_ in service.exported()] == ["2.0", "3.0"]


def test_nothing_is_lost_or_doubled_by_crashes_and_outages(tmp_path):
    assert set(weathered(tmp_path, points=600, kills=1, outages=1).values()) == {(0, 0)}


def test_nothing_is_acknowledged_while_the_disk_is_full(tmp_path, mosquitto, monkeypatch):
    store = Store(plant_of(mqtt={"url": mosquitto.url}), tmp_path / "state")
    transaction = store.database.transaction

    def cramped():
        store.database.rows("PRAGMA max_page_count = 1")
        return transaction()

    monkeypatch.setattr(store.database, "transaction", cramped)
    for expected in "full", "":
        broker = links_of(store)[0]
        with broker.running():
            eventually(lambda broker=broker: broker.report()["connected"])
            if expected:
                mosquitto.publish(("twin/in/aerobic/nh4", [{"t": AT + i, "v": 1} for i in range(1000)]))
                eventually(lambda: "full" in store.database.problem)
            else:
                eventually(lambda: len(exported_rows(store)) == 1000)
        monkeypatch.undo()
    assert not store.database.problem


def test_tls_and_passwords(tmp_path, monkeypatch):
    (certificate, key), passwords = certificate_for_loopback(tmp_path), tmp_path / "passwords"
    subprocess.run([installed("mosquitto_passwd"), "-b", "-c", passwords, "twin", "right"], check=True)
    with Mosquitto(tmp_path / "broker", f"certfile {certificate}\nkeyfile {key}\npassword_file {passwords}") as server:
        for password, trusted, problem in (
            ("right", None, "ca_file"),
            ("wrong", certificate, "password"),
            ("right", certificate, ""),
        ):
            monkeypatch.setenv("TWIN_MQTT_PASSWORD", password)
            settings = {"url": f"mqtts://127.0.0.1:{server.port}", "username": "twin"}
            settings |= {"ca_file": str(trusted)} if trusted else {}
            broker = links_of(Store(plant_of(mqtt=settings), tmp_path / "state"))[0]
            with broker.running():
                eventually(lambda broker=broker: "yet" not in broker.report()["problem"])
                found = broker.report()
            assert problem in found["problem"] and found["connected"] == (not problem)


def test_dated_points_are_kept_while_the_clock_is_behind_and_any_text_can_be_reported(tmp_path, mosquitto):
    store, later = Store(plant_of(mqtt={"url": mosquitto.url}), tmp_path), round(time.time()) + 400 * 86400
    store.jobs.request("forecast", "start", "", later)
    broker = links_of(store)[0]
    with broker.running():
        eventually(lambda: broker.report()["connected"])
        mosquitto.publish(("twin/in/x", '{"\\ud83d": 1, "b": 1}'), ("twin/in/x", '{"b": 1, "\\ud83d": 1}'))
        mosquitto.publish(("twin/in/effluent/nh4", {"time": later, "value": 1}))
        eventually(lambda: broker.report()["stored"])
    assert broker.report()["skipped"] == 4 and b"no signal" in broker.report()["last_skipped"].encode()
