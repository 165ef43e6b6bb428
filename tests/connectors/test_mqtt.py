"""No value from a broker is stored at the wrong time, under the wrong signal, or for the wrong plant."""

import json
import time
from datetime import datetime

import pytest

from tests.support.plants import exported_rows, plant_of
from tests.support.routes import holds, linked, subscribed, values_in
from tests.support.servers import eventually
from tests.support.sparkplug import double, payload
from twin.errors import InputError
from twin.service.links import links_of
from twin.service.sources import sources_of
from twin.store import Store

NH4, FLOW = "twin/in/effluent/nh4", "twin/in/influent/flow"


def ages(store):
    return [time.time() - datetime.fromisoformat(x[0]).timestamp() for x in exported_rows(store)]


def test_values_without_a_time_that_waited_are_skipped_and_counted(tmp_path, mosquitto):
    with subscribed(tmp_path, mosquitto):
        pass
    mosquitto.publish(*[(NH4, "9")] * 70, (NH4, {"time": time.time() - 60, "value": 1}))
    with linked(tmp_path, mqtt={"url": mosquitto.url}) as (link, store):
        holds(store, {"effluent.nh4": [1]})
        eventually(lambda: not link.feed.source.link._behind)
        mosquitto.publish((NH4, "2"))
        holds(store, {"effluent.nh4": [1, 2]})
        assert link.report()["skipped"] == 70 and "waited at the broker" in link.report()["last_skipped"]


@pytest.mark.parametrize("topic", [NH4, FLOW])
def test_a_clock_that_is_ahead_is_named_and_makes_no_plan(tmp_path, mosquitto, topic):
    with subscribed(tmp_path, mosquitto) as (send, store):
        report = send(*((topic, {"time": time.time() + 7200.25 + i, "value": 5 + i}) for i in range(3)))
        assert "2 hours ahead" in report["problem"] and not store.measurements.plans.latest(time.time())
        assert ages(store) == pytest.approx([0] * 3, abs=60)


def test_a_plan_is_still_a_plan(tmp_path, mosquitto):
    hour = time.time() // 3600 * 3600
    with subscribed(tmp_path, mosquitto) as (send, store):
        assert not send(*((FLOW, {"time": hour + 3600 * i, "value": 9000}) for i in (2, 3, 4)))["problem"]
        assert store.measurements.plans.latest(time.time())["influent.flow"].until >= hour + 4 * 3600


def test_a_dead_nodes_aliases_name_nothing(tmp_path, mosquitto):
    now, node = int(time.time()), "spBv1.0/G/{}/N".format
    signals = {"effluent.nh4": {"tag": "nh4", "topic": node("NDATA")}}

    def life(number):
        return (1, "bdSeq"), (4, 8), (11, number)

    with subscribed(tmp_path, mosquitto, signals) as (send, store):
        report = send(
            (node("NBIRTH"), payload(now - 3, 0, life(7), double("nh4", 1, (2, 1)))),
            (node("NDEATH"), payload(now - 3, 0, life(6))),
            (node("NDATA"), payload(now - 2, 1, [(2, 1), (13, 2.0)])),
            (node("NDEATH"), payload(now - 2, 0, life(7))),
            (node("NDATA"), payload(now - 1, 1, [(2, 1), (13, 99.0)])),
        )
        assert values_in(store) == {"effluent.nh4": [1, 2]} and "birth was missed" in report["problem"]


def test_a_second_plant_leaves_the_first_ones_prefix_alone(tmp_path, mosquitto):
    def status():
        return {"health": "ok"}

    with linked(tmp_path / "a", mqtt={"url": mosquitto.url}) as (first, store):
        eventually(lambda: first.report()["connected"])
        first.send(status, lambda: False)
        for name in "Other", "Small":
            with linked(tmp_path / name, name=name, mqtt={"url": mosquitto.url}) as (second, other):
                eventually(lambda second=second: "Set another prefix" in second.report()["problem"])
                second.send(status, lambda: False)
                mosquitto.publish((NH4, {"time": 1767600000, "value": 1}))
                holds(store, {"effluent.nh4": [1]})
                assert not values_in(other)
            assert json.dumps(mosquitto.retained("twin/status")).startswith('{"state": "online", "plant": "Small"')


def test_a_renamed_plant_gets_what_was_queued(tmp_path, mosquitto):
    with subscribed(tmp_path, mosquitto) as (send, _):
        send()
    for name, formerly, value in ("New", "Small", 1), ("Newer", "New", 2):
        mosquitto.publish((NH4, {"time": 1767600000, "value": value}))
        store = Store(plant_of(name=name, mqtt={"url": mosquitto.url}), tmp_path, formerly=formerly)
        with links_of(store)[0].running():
            holds(store, {"effluent.nh4": [value]})


@pytest.mark.parametrize(
    ("table", "keys", "variable"),
    [
        ("mqtt", {"url": "mqtt://broker.example", "username": "a"}, "TWIN_MQTT_PASSWORD"),
        ("influx", {"url": "http://db.example", "database": "a"}, "TWIN_INFLUX_TOKEN"),
        ("weather", {"url": "http://sky.example", "latitude": 1, "longitude": 1}, "TWIN_WEATHER_KEY"),
    ],
)
def test_no_secret_crosses_the_network_in_the_clear_unless_the_file_says_so(monkeypatch, table, keys, variable):
    monkeypatch.setenv(variable, "s3cret")
    with pytest.raises(InputError, match="plain_password"):
        sources_of(plant_of(**{table: keys}))
    for change in {"plain_password": True}, {"url": keys["url"].replace(":", "s:")}:
        assert table in sources_of(plant_of(**{table: keys | change}))
