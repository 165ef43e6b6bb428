"""A stream of points on every route, through crashes and outages."""

import signal
import threading
import time
from contextlib import ExitStack, suppress

import numpy as np
import psycopg

from tests.support.historians import PASSWORD, OpcServer, Postgres
from tests.support.plants import SMALL
from tests.support.servers import Influxd, Mosquitto, Twin, eventually

SIGNALS = {"mqtt": "aerobic.no3", "sql": "aerobic.nh4", "folder": "anoxic.no3", "opcua": "anoxic.nh4"}
LINKS = """
[mqtt]
url = "{0.url}"
[influx]
url = "{1.url}"
database = "plant"
poll_seconds = 1
[sql]
url = "{2.url}"
password_file = "password"
query = "SELECT * FROM log WHERE time >= EXTRACT(EPOCH FROM :since)"
poll_seconds = 1
[opcua]
url = "{3.url}"
[folder]
path = "drop"
poll_seconds = 0.2
[signals]
"anoxic.nh4" = {{ tag = "ns=2;s=NH4" }}
"""


def weathered(folder, points, kills, outages, seconds=0):
    """By route: how many points are missing and how many too many, after this many kills and outages of each server.

    An outage lasts so many `seconds`, and then the time that its server needs to start.
    """
    random, first = np.random.default_rng(0), int(time.time()) - points - 60
    (folder / "drop").mkdir()
    (folder / "password").write_text(PASSWORD)
    with ExitStack() as stack:
        servers = Mosquitto(folder / "mosquitto"), Influxd(folder / "influxd"), Postgres(), OpcServer(["NH4"])
        broker, influxd, postgres, opc = map(stack.enter_context, servers)
        postgres.run("CREATE TABLE log (time bigint PRIMARY KEY, tag text, value float8)")
        service = stack.enter_context(Twin(folder, SMALL + LINKS.format(*servers)))
        eventually(lambda: service.get("status")["links"]["mqtt"]["connected"])
        events, client, confirmed = random.permutation([service] * kills + [*servers] * outages), broker.client(), set()
        client.on_publish = lambda _, __, key, *___: confirmed.add(key)

        def inserted(rows):
            with suppress(psycopg.Error):
                return not postgres.run("INSERT INTO log VALUES (%s, 'aerobic.nh4', %s) ON CONFLICT DO NOTHING", rows)

        def publish(rows):
            (folder / f"drop/{rows[0][0]}.csv").write_text("time,anoxic.no3\n" + "".join(f"{t},{x}\n" for t, x in rows))
            for moment, value in rows:
                client.publish("twin/in/aerobic/no3", f'{{"t": {moment}, "v": {value}}}', 1)
                opc.put("NH4", moment, value)
            eventually(lambda: inserted(rows))

        for server, numbers in zip(events, np.array_split(np.arange(points), len(events))):
            confirmed.clear()
            publisher = threading.Thread(target=publish, args=[[(first + i, i % 997 / 100) for i in numbers.tolist()]])
            publisher.start()
            time.sleep(random.uniform(0, 0.5))  # so that the blow falls anywhere; no result depends on it
            server.stop(signal.SIGTERM if server is broker else signal.SIGKILL)
            time.sleep(0 if server is service else seconds)
            server.start()
            publisher.join()
            eventually(lambda numbers=numbers: len(confirmed) == len(numbers))
        client.disconnect()
        client.loop_stop()
        with suppress(AssertionError):
            eventually(lambda: len(service.exported()) >= len(SIGNALS) * points, 180)
        eventually(lambda: service.idle()["links"]["influx"]["unsent"] == 0)
        assert influxd.query("SELECT * FROM forecast LIMIT 1") and broker.retained("twin/forecast/effluent/tn")["p50"]
        stored = service.exported()
    found = {}
    for route, name in SIGNALS.items():
        values = [float(row[2]) for row in stored if row[1] == name]
        right = sum(x == i % 997 / 100 for i, x in enumerate(values))
        found[route] = points - right, len(values) - right
    return found
