"""How fast a queued backlog is taken in, beside a bare paho subscriber."""

import signal
import tempfile
import threading
import time
from pathlib import Path

from paho.mqtt.client import CallbackAPIVersion, Client

from benchmarks.measuring import report
from tests.support.plants import SMALL, plant_of, write_world
from tests.support.servers import Mosquitto, Twin, eventually, twin

COUNT = 50_000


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


def twin_rate(broker, service, recalibrating):
    """The service is frozen while the backlog builds up."""
    before = service.idle()["links"]["mqtt"]["stored"]
    if recalibrating:
        job = service.api.post("recalibrate").json()["id"]
        eventually(lambda: service.get(f"jobs/{job}")["status"] == "running")
    service.process.send_signal(signal.SIGSTOP)
    backlog(broker, "twin/in/aerobic/oxygen", int(time.time()) + 86400 * (50 + 10 * recalibrating))
    service.process.send_signal(signal.SIGCONT)
    began = time.perf_counter()
    while service.get("status")["links"]["mqtt"]["stored"] < before + COUNT:
        time.sleep(0.2)
    assert not recalibrating or service.get(f"jobs/{job}")["status"] == "running"
    return COUNT / (time.perf_counter() - began)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder, "broker")) as broker:
        bare, service = bare_rate(broker), Twin(Path(folder), SMALL)
        twin("import", service.plant, *write_world(plant_of(), Path(folder), 40))
        twin("recalibrate", service.plant)
        # A slow method on a long window, so that the recalibration outlasts the backlog.
        service.plant.write_text(
            f'{SMALL}[mqtt]\nurl = "{broker.url}"\n[calibration]\nmethod = "nelder-mead"\nwindow_days = 40'
        )
        report("bare subscriber, messages a second", bare)
        with service:
            for recalibrating in False, True:
                report(
                    f"Twin over that{', recalibrating' * recalibrating}",
                    twin_rate(broker, service, recalibrating) / bare,
                    at_least=0.333,
                )
