"""How fast a queued backlog is taken in, beside a bare paho subscriber."""

import signal
import tempfile
import threading
import time
from pathlib import Path
from statistics import median

from paho.mqtt.client import CallbackAPIVersion, Client

from benchmarks.targets import report
from tests.support.plants import SMALL, plant_of, write_world
from tests.support.servers import InstalledTwin, Mosquitto, eventually, twin
from twin.schedule import periods
from twin.store import Store

COUNT = 20_000


def backlog(broker, topic, first):
    broker.publish(*((topic, {"time": first + i, "value": 1.5}) for i in range(COUNT)))


def bare_rate(broker):
    client, seen, done = Client(CallbackAPIVersion.VERSION2, "bare", clean_session=False), [], threading.Event()
    client.connect("127.0.0.1", broker.port)
    client.subscribe("bare", 1)
    client.loop_start()
    time.sleep(0.5)
    client.disconnect()
    client.loop_stop()
    backlog(broker, "bare", 0)
    client.on_message = lambda *_: seen.append(time.perf_counter()) or (len(seen) == COUNT and done.set())
    client.reconnect()
    client.loop_start()
    assert done.wait(120)
    client.loop_stop()
    return COUNT / (seen[-1] - seen[0])


def twin_rate(broker, service, recalibrating, turn):
    """The service is frozen while the backlog builds up."""
    before = service.idle()["links"]["mqtt"]["stored"]
    if recalibrating:
        job = service.api.post("recalibrate").json()["id"]
        eventually(lambda: service.get(f"jobs/{job}")["progress"] > 0)
    service.process.send_signal(signal.SIGSTOP)
    backlog(broker, "twin/in/aerobic/oxygen", int(time.time()) + 86400 * (50 + turn))
    service.process.send_signal(signal.SIGCONT)
    began = time.perf_counter()
    while service.get("status")["links"]["mqtt"]["stored"] < before + COUNT:
        time.sleep(0.1)
    assert not recalibrating or service.get(f"jobs/{job}")["status"] == "running"
    return COUNT / (time.perf_counter() - began)


def compare(in_flight):
    settings = f"allow_anonymous true\nmax_inflight_messages {in_flight}"
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder, "broker"), settings) as broker:
        bare, service = bare_rate(broker), InstalledTwin(Path(folder), SMALL)
        twin("import", service.plant, *write_world(plant_of(), Path(folder), 20))
        twin("recalibrate", service.plant)
        store = Store(plant_of(), Path(folder, "plant.state"))
        store.jobs.schedule("calibration", next(periods(store.plant, "calibration", time.time())), time.time())
        store.jobs.finish(store.jobs.latest("calibration"), time.time())
        # A slow method on a long window, so that the recalibration outlasts the backlog.
        service.plant.write_text(
            f'{SMALL}[mqtt]\nurl = "{broker.url}"\n[calibration]\nmethod = "nelder-mead"\nwindow_days = 20'
        )
        with service:
            rates = [[twin_rate(broker, service, busy, 2 * turn + busy) for busy in (False, True)] for turn in range(3)]
        report(
            f"{in_flight} in flight: ingest over the bare subscriber's",
            median(calm for calm, _ in rates) / bare,
            at_least=0.333,
        )
        report("ingest during a recalibration, over that without", median(b / a for a, b in rates), at_least=0.8)


if __name__ == "__main__":
    compare(500)  # as in deploy/mosquitto.conf
    compare(20)  # mosquitto's default
