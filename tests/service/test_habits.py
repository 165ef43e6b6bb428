"""Brokers and InfluxDB servers that are set up in other ways, and requests that have waited."""

import json
import time

import pytest

from connectors.mqtt.sparkplug import Sparkplug
from tests.connectors.test_influx import answering
from tests.support.plants import plant_of
from tests.support.routes import linked, polled, subscribed, values_in
from tests.support.servers import Influxd, Mosquitto, eventually
from tests.support.sparkplug import double, payload
from twin.errors import InputError
from twin.service.status import status

NOW = int(time.time())


def test_a_filter_that_was_removed_stores_nothing_and_the_others_lose_nothing(tmp_path, mosquitto):
    with subscribed(tmp_path, mosquitto, topics=["old/#"]) as (send, _):
        send()
    mosquitto.publish(("old/x", {"effluent.bod": 4}), ("twin/in/effluent/tn", {"time": NOW, "value": 9}))
    with subscribed(tmp_path, mosquitto) as (send, store):
        send()
        assert send(("old/x", {"effluent.bod": 5}))["skipped"] == 1  # the one that was queued
    assert values_in(store) == {"effluent.tn": [9]}


def test_a_command_that_waited_is_never_run_under_a_wider_filter(tmp_path, mosquitto):
    options, command = {"commands": True, "topics": ["twin/#"]}, ("twin/command/recalibrate", "go")
    with subscribed(tmp_path, mosquitto, **options) as (send, _):
        send()
    mosquitto.publish(command)
    with subscribed(tmp_path, mosquitto, **options) as (send, store):
        send()
        assert not store.jobs.latest("calibration")
        send(command)
        eventually(lambda: store.jobs.latest("calibration"))


def test_a_broker_that_has_forgotten_its_client_is_a_problem(tmp_path, mosquitto):
    for forgotten in False, False, True:
        mosquitto.stop()
        if forgotten:
            (mosquitto.folder / "mosquitto.db").unlink()
        mosquitto.start()
        with subscribed(tmp_path, mosquitto) as (send, _):
            assert ("may be lost" in send()["problem"]) == forgotten


def test_a_broker_without_retained_messages(tmp_path):
    with Mosquitto(tmp_path / "broker", "allow_anonymous true\nretain_available false") as broker:
        with linked(tmp_path, mqtt={"url": broker.url}) as (link, _):
            eventually(lambda: "retain = false" in link.report()["problem"])
        with subscribed(tmp_path, broker, retain=False) as (send, _):
            assert send(("twin/in/effluent/tn", 9))["stored"] == 1


def test_many_filters_go_in_requests_of_eight(tmp_path):
    with Mosquitto(tmp_path / "broker", "allow_anonymous true\nlog_type all") as broker:
        with subscribed(tmp_path, broker, topics=[f"gate/{i}" for i in range(15)]) as (send, _):
            assert send(("gate/14", {"effluent.tn": 9}))["stored"] == 1
        assert broker.log.count("Received SUBSCRIBE") == 3 + 1  # one more asks whose prefix it is


@pytest.mark.parametrize("topic", ["plant/tank#", "plant/#/x", "a+/b"])
def test_a_malformed_filter_is_an_error_in_the_plant_file(topic):
    with pytest.raises(InputError, match="whole level"):
        plant_of(mqtt={"url": "mqtt://127.0.0.1", "topics": [topic]})


def test_a_devices_death_counts_in_the_sequence():
    decoder = Sparkplug()
    for sequence, kind in enumerate(["NBIRTH/N", "NDATA/N", "DDEATH/N/D", "NDATA/N"]):
        decoder.points(f"spBv1.0/G/{kind}", payload(NOW, sequence, double("do", 2)))
    assert not decoder.confused


def test_chunks_without_line_ends():
    chunks = [{"results": [{"series": [{"values": [[x]]}], "partial": x == "a"}]} for x in "ab"]
    with answering(200, "".join(map(json.dumps, chunks))) as (influx, _):
        assert influx.fields("m") == ["a", "b"]


def test_a_measurement_for_each_tag_and_another_retention_policy(tmp_path, influxd):
    influxd.write([f"FIT101 value=750 {NOW}", f"NH4 value=2 {NOW}", f"plant effluent.tn=9,value=5 {NOW}"])
    influxd.query("ALTER RETENTION POLICY autogen ON plant DURATION INF")
    influxd.query("CREATE RETENTION POLICY short ON plant DURATION 1d REPLICATION 1 DEFAULT")
    signals = {x: {"measurement": m, "tag": "value"} for x, m in (("influent.flow", "FIT101"), ("effluent.nh4", "NH4"))}
    store = polled(tmp_path, influxd, signals, retention_policy="autogen")[1]
    assert values_in(store) == {"influent.flow": [750], "effluent.nh4": [2], "effluent.tn": [9]}


def test_an_account_that_may_only_read(tmp_path, monkeypatch):
    with Influxd(tmp_path / "influxd", "auth-enabled = true") as server:
        server.query("CREATE USER a WITH PASSWORD 'b' WITH ALL PRIVILEGES")
        for text in "CREATE DATABASE plant", "CREATE USER r WITH PASSWORD 'c'", "GRANT READ ON plant TO r":
            server.query(text, auth=("a", "b"))
        monkeypatch.setenv("TWIN_INFLUX_PASSWORD", "c")
        for write in True, False:
            settings = {"url": server.url, "database": "plant", "username": "r", "write": write}
            with linked(tmp_path, influx=settings) as (link, store):
                store.outbox.put("influx", None, b"forecast p50=1")
                eventually(lambda: not link.feed.problem)
                link.send(lambda: status(store, NOW, {}), lambda: False)
                report = link.report()
            assert "write = false" in report["problem"] if write else (report["problem"], report["unsent"]) == ("", 0)


def test_a_refused_page_keeps_no_other_from_being_read(tmp_path):
    with Influxd(tmp_path / "influxd", "[coordinator]\nmax-select-series = 3") as server:
        server.write(f"plant,tank={i} effluent.tn={i} {NOW - 200 * 86400}" for i in range(6))
        server.write([f"plant,tank=0 effluent.tn=8 {NOW - 100 * 86400}", f"plant,tank=0 effluent.tn=9 {NOW}"])
        report, store = polled(tmp_path, server)
    assert values_in(store) == {"effluent.tn": [8, 9]} and "max-select-series" in report["problem"]
