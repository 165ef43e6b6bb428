"""Node-RED from npm, with its usual flows to MQTT, HTTP and InfluxDB."""

import json
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from benchmarks.targets import report
from tests.support.plants import SMALL
from tests.support.servers import TOKEN, Influxd, InstalledTwin, Mosquitto, Server, eventually, installed

PACKAGES = "node-red@4.1.18", "node-red-contrib-influxdb@0.7.0"
# Each flow is a function node and its sender, with the one value that must be stored.
FLOWS = {
    "aerobic.nh4": ("msg.topic = 'twin/in/aerobic/nh4'; msg.payload = 1.5", "mqtt", 1.5),
    "aerobic.no3": ("msg.topic = 'twin/in/aerobic/no3'; msg.payload = (6.25).toFixed(2)", "mqtt", 6.25),
    "effluent.tss": ("msg.topic = 'twin/in/effluent/tss'; msg.payload = {time: new Date(), value: 8}", "mqtt", 8),
    "clarifier.in_service": ("msg.topic = 'twin/in/clarifier/in_service'; msg.payload = true", "mqtt", 1),
    "effluent.tn": (
        "msg.topic = 'gw/a'; msg.payload = {timestamp: Date.now(), 'effluent.tn': 9, rssi: -70}",
        "mqtt",
        9,
    ),
    "anoxic.no3": ("msg = {topic: 'gw/b', payload: {...msg, topic: 'anoxic.no3', payload: 0.5}}", "mqtt", 0.5),
    "influent.flow": (
        "msg.topic = 'gw/c'; msg.payload = [0x80000000, 0].map((x, i) => ({tag: 'influent.flow', unit: 'm3/h', "
        "value: 100 + 300 * i, statusCode: {value: x}, sourceTimestamp: new Date(Date.now() - 1000 * i)}))",
        "mqtt",
        9600,
    ),
    "effluent.cod": (
        f"msg.headers = {{Authorization: 'Bearer {TOKEN}'}}; "
        "msg.payload = [{signal: 'effluent.cod', time: new Date(), value: 40}]",
        "http",
        40,
    ),
    "effluent.bod": ("msg.payload = [{'effluent.bod': 4}, {site: 'north'}]", "influx", 4),
}


class NodeRed(Server):
    def command(self):
        options = "-u", self.folder, "-p", str(self.port), "-D", "uiHost=127.0.0.1", "-D", "telemetry.enabled=false"
        return [self.folder / "node_modules/.bin/node-red", *options, self.folder / "flows.json"]


def flows(broker, influxd, service):
    database = {"hostname": "127.0.0.1", "port": influxd.port, "protocol": "http", "database": "plant"}
    nodes = {
        "start": {"type": "inject", "once": True, "onceDelay": 3, "props": [], "wires": [list(FLOWS)]},
        "mqtt": {"type": "mqtt out", "qos": "1", "broker": "broker"},
        "http": {"type": "http request", "method": "POST", "url": f"{service.url}/api/v1/measurements"},
        "influx": {"type": "influxdb out", "influxdb": "database", "measurement": "plant"},
        **{
            name: {"type": "function", "func": f"{x}; return msg", "wires": [[to]]}
            for name, (x, to, _) in FLOWS.items()
        },
    }
    return [
        {"id": "tab", "type": "tab"},
        {"id": "broker", "type": "mqtt-broker", "broker": "127.0.0.1", "port": broker.port},
        {"id": "database", "type": "influxdb", "influxdbVersion": "1.x", **database},
        *({"id": name, "z": "tab", "x": 0, "y": 0, "wires": []} | node for name, node in nodes.items()),
    ]


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as name,
        Mosquitto(Path(name, "m")) as broker,
        Influxd(Path(name, "i")) as influxd,
    ):
        links = f'[mqtt]\nurl = "{broker.url}"\ntopics = ["gw/#"]\n[influx]\nurl = "{influxd.url}"\ndatabase = "plant"'
        sender, service = NodeRed(Path(name, "n")), InstalledTwin(Path(name), SMALL + links)
        subprocess.run([installed("npm"), "install", "--silent", "--prefix", sender.folder, *PACKAGES], check=True)
        (sender.folder / "flows.json").write_text(json.dumps(flows(broker, influxd, service)))
        with service, sender, suppress(AssertionError):
            eventually(lambda: len(service.get("status")["signals"]) >= len(FLOWS))
        wrong = {(row[1], float(row[2])) for row in service.exported()} ^ {(x, flow[2]) for x, flow in FLOWS.items()}
    print(*wrong)
    report(f"values of {len(FLOWS)} Node-RED flows that are missing or wrong", len(wrong), at_most=0)
