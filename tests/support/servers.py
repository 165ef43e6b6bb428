"""Real servers on free loopback ports, each stopped through its own process."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from tests.support.forked import Forked

TWIN = str(Path(sys.executable).with_name("twin"))
TOKEN = "a-token-for-tests"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def eventually(condition, seconds=90):
    """It asks ever more rarely, as each question takes the processor from the answer."""
    deadline, pause = time.monotonic() + seconds, 0.02
    while not (found := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(pause := min(1.3 * pause, 0.5))
    return found


def twin(*arguments, code=0, input="", **options):
    """Run the command."""
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder, name) for name in ("in", "out", "errors")]
        streams[0].write_text(input)
        ended = Forked(arguments, streams, **options).wait()
        done = subprocess.CompletedProcess(arguments, ended, *(x.read_text(encoding="utf-8") for x in streams[1:]))
    assert done.returncode == code and "Traceback" not in done.stderr, done.stderr
    return done


def installed(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or pytest.skip(f"{name} is not installed")


def certificate_for_loopback(folder):
    certificate, key = folder / "certificate", folder / "key"
    subject = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"]
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", certificate, *subject]
    subprocess.run([installed("openssl"), *request], check=True, capture_output=True)
    return certificate, key


class Server:
    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self.folder, self.port, self.process = folder, free_port(), None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def start(self, wait=True):
        (self.folder / "log").touch()
        self.process = self.launched(os.environ | {"TWIN_TOKEN": TOKEN})
        if wait:
            eventually(self._answers)

    def launched(self, environment):
        with (self.folder / "log").open("a") as log:
            return subprocess.Popen(self.command(), stdout=log, stderr=log, env=environment)

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        try:
            return self.process.wait(60)
        finally:
            self.process.kill()

    def _answers(self):
        assert self.process.poll() is None, self.log
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Mosquitto(Server):
    def __init__(self, folder, settings="allow_anonymous true"):
        super().__init__(folder)
        self.url, self.settings = f"mqtt://127.0.0.1:{self.port}", settings

    def command(self):
        lines = [f"listener {self.port} 127.0.0.1", self.settings, "persistence true", "max_queued_messages 200000"]
        lines += [f"persistence_location {self.folder}/", *["user root"] * (os.geteuid() == 0)]
        (self.folder / "conf").write_text("\n".join(lines) + "\n")
        return [installed("mosquitto"), "-c", self.folder / "conf"]

    def client(self):
        client = Client(CallbackAPIVersion.VERSION2)
        client.reconnect_delay_set(1, 1)
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        return client

    def publish(self, *messages, retain=False, qos=1):
        client = self.client()
        texts = [(topic, x if isinstance(x, str | bytes) else json.dumps(x)) for topic, x in messages]
        for sent in [client.publish(topic, text, qos, retain) for topic, text in texts]:
            sent.wait_for_publish(30)
        client.disconnect()
        client.loop_stop()

    def retained(self, topic):
        client, found = self.client(), []
        client.on_message = lambda _, __, message: found.append(json.loads(message.payload))
        client.subscribe(topic)
        try:
            return eventually(lambda: found)[0]
        finally:
            client.disconnect()
            client.loop_stop()


class Influxd(Server):
    def __init__(self, folder, http=""):
        super().__init__(folder)
        self.url, self.http, self.second_port = f"http://127.0.0.1:{self.port}", http, free_port()

    def command(self):
        (self.folder / "conf").write_text(f"""
            reporting-enabled = false
            reporting-disabled = true
            bind-address = "127.0.0.1:{self.second_port}"
            meta = {{ dir = "{self.folder}/meta" }}
            data = {{ dir = "{self.folder}/data", wal-dir = "{self.folder}/wal", query-log-enabled = false }}
            monitor = {{ store-enabled = false }}
            [http]
            bind-address = "127.0.0.1:{self.port}"
            log-enabled = false
            {self.http}
        """)
        return [installed("influxd"), "run", "-config", self.folder / "conf"]

    def __enter__(self):
        self.start()
        if "auth" not in self.http:
            self.query("CREATE DATABASE plant")
        return self

    def query(self, text, auth=None):
        """The rows of the first series."""
        reply = httpx.post(
            f"{self.url}/query", params={"db": "plant", "epoch": "s"}, data={"q": text}, auth=auth, trust_env=False
        )
        result = reply.raise_for_status().json()["results"][0]
        assert "error" not in result, result
        return [dict(zip(x["columns"], row)) for x in result.get("series", [])[:1] for row in x["values"]]

    def write(self, lines):
        parameters = {"db": "plant", "precision": "s"}
        httpx.post(
            f"{self.url}/write", params=parameters, content="\n".join(lines), timeout=60, trust_env=False
        ).raise_for_status()


class InstalledTwin(Server):
    """`twin serve` on a plant file in the folder."""

    def __init__(self, folder, text=None, options=()):
        super().__init__(folder)
        self.url, self.plant, self.options = f"http://127.0.0.1:{self.port}", folder / "plant.toml", options
        headers = {"Authorization": f"Bearer {TOKEN}"}
        self.api = httpx.Client(base_url=f"{self.url}/api/v1/", headers=headers, timeout=90, trust_env=False)
        if text:
            self.plant.write_text(text, encoding="utf-8")

    def command(self):
        return [TWIN, "serve", self.plant, "--port", str(self.port), *self.options]

    def get(self, path):
        return self.api.get(path).raise_for_status().json()

    def idle(self):
        """Wait until it has a forecast and no job to do."""

        def ready():
            status = self.get("status")
            working = any(job["status"] in ("queued", "running") for job in status["jobs"].values())
            return status["issued"] and not working and status

        return eventually(ready, 240)

    def exported(self):
        twin("export", self.plant, "--out", self.folder / "export.csv")
        return [tuple(row.split(",")[:-1]) for row in (self.folder / "export.csv").read_text().splitlines()[1:]]


class Twin(InstalledTwin):
    """The same, started more quickly."""

    def launched(self, environment):
        return Forked(self.command()[1:], [os.devnull, *[self.folder / "log"] * 2], env=environment)
