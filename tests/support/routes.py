"""A store behind each route by which measurements arrive, without the jobs."""

import time
from contextlib import contextmanager, suppress

from fastapi.testclient import TestClient

from connectors.files.conventions import Conventions
from tests.support.plants import exported_rows, plant_of
from tests.support.servers import TOKEN, eventually
from twin.service.importing import import_files
from twin.service.links import links_of
from twin.service.service import Service
from twin.store import Store
from twin.web.routes import create_app


@contextmanager
def linked(folder, /, **tables):
    """The one link that these tables set up, running, and its store."""
    store = Store(plant_of(**tables), folder)
    (link,) = links_of(store)
    with link.running():
        yield link, store


@contextmanager
def subscribed(folder, broker, signals=None, **mqtt):
    """Gives a function that publishes, and returns the link's report once all has been read; and the store."""
    with linked(folder, mqtt={"url": broker.url, **mqtt}, signals=signals) as (link, store):
        eventually(lambda: link.report()["connected"])

        def send(*messages):
            last = f"twin/in/end/{time.monotonic_ns()}"
            broker.publish(*messages, (last, "1"))
            eventually(lambda: last in link.report()["last_skipped"])
            # A batch is read once the one before it is stored. This one must not come again on the next connection.
            broker.publish((f"{last}0", "1"), qos=0)
            eventually(lambda: f"{last}0" in link.report()["last_skipped"])
            link.feed.skipped -= 2
            return link.report()

        yield send, store


def polled(folder, influxd, signals=None, **influx):
    """The link's report and the store, after it has read all that there is."""
    settings = {"url": influxd.url, "database": "plant", "poll_seconds": 0.1, **influx}
    with linked(folder, influx=settings, signals=signals) as (link, store):
        eventually(lambda: link.feed.source._polls > 2)
        return link.report(), store


def api_of(store, client=("127.0.0.1", 1), host="127.0.0.1"):
    headers = {"Authorization": f"Bearer {TOKEN}"}
    return TestClient(
        create_app(Service(store), TOKEN, host), "http://127.0.0.1/api/v1/", headers=headers, client=client
    )


def imported(store, text):
    """The warnings."""
    (path := store.folder / "data.csv").write_text(text, encoding="utf-8")
    return import_files(store, [path], Conventions())["warnings"]


def values_in(store):
    found = {}
    for _, signal, value, *_ in exported_rows(store):
        found.setdefault(signal, []).append(float(value))
    return found


def holds(store, expected):
    """Waits until the store has exactly these values."""
    with suppress(AssertionError):
        eventually(lambda: values_in(store) == expected, 40)
    assert values_in(store) == expected, values_in(store)
