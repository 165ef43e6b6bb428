import asyncio
import time
from datetime import datetime

import pytest
from asyncua import ua

from connectors.opcua import source as opcua
from tests.support.historians import PASSWORD, OpcServer, key_pair
from tests.support.plants import exported_rows
from tests.support.routes import holds, linked, values_in
from tests.support.servers import eventually

NH4, FLOW = "aerobic.nh4", "influent.flow"


def subscribing(folder, server, tags=None, **keys):
    signals = {name: {"tag": tag} for name, tag in (tags or {NH4: "ns=2;s=NH4"}).items()}
    return linked(folder, opcua={"url": server.url, **keys}, signals=signals)


def test_values_keep_their_times_and_the_history_fills_what_either_side_missed(tmp_path):
    start, values = int(time.time()) - 9000, []

    def put(count):
        for _ in range(count):
            values.append(len(values) % 7)
            server.put("NH4", start + len(values), values[-1])

    with OpcServer(["NH4"]) as server:
        put(1500)
        with subscribing(tmp_path, server) as (link, store):
            holds(store, {NH4: values})
            server.put("NH4", start + 1500.5, 99, ua.StatusCodes.UncertainSensorNotAccurate)
            put(3)
            holds(store, {NH4: values})
            assert link.report()["skipped"] == 1
            server.stop()
            put(800)
            eventually(lambda: "cannot be read" in link.report()["problem"])
            server.start()
            put(1)
            holds(store, {NH4: values})
        put(900)
        with subscribing(tmp_path, server) as (link, store):
            holds(store, {NH4: values})
            assert (link.report()["stored"], link.report()["problem"], link.report()["remark"]) == (900, "", "")
    assert datetime.fromisoformat(exported_rows(store)[0][0]).timestamp() == start + 1


def test_a_wrong_node_is_named_and_the_others_come_in_their_units_without_a_history(tmp_path):
    tags = {NH4: "ns=2;s=NH5", FLOW: "nsu=urn:plant;s=Flow", "effluent.tn": "a lab's column"}
    with OpcServer(["Flow"], history=False) as server:
        unit = ua.EUInformation(DisplayName=ua.LocalizedText("m³/h"))
        server.nodes["Flow"].add_property("ns=2;s=unit", "0:EngineeringUnits", unit)
        server.put("Flow", time.time() - 60, 400)
        with subscribing(tmp_path, server, tags) as (link, store):
            holds(store, {FLOW: [9600]})
            server.put("Flow", time.time(), 400)
            holds(store, {FLOW: [9600, 9600]})
            assert 'does not give "ns=2;s=NH5" (BadNodeIdUnknown).' in link.report()["problem"]
            eventually(lambda: 'refuses the history of "nsu=urn:plant;s=Flow" (Bad' in link.report()["remark"])


def test_it_logs_in_encrypted_to_the_pinned_server_alone(tmp_path, monkeypatch, caplog):
    own, theirs, other = (key_pair(tmp_path, name) for name in ("twin", "server", "other"))
    keys = {"username": "twin", "cert_file": str(own[0]), "key_file": str(own[1])}
    with OpcServer(["NH4"], keys=theirs) as server:
        server.put("NH4", time.time(), 2)
        for password, pinned, remedy in (PASSWORD, other, "server_cert_file"), ("wrong", theirs, "password"):
            monkeypatch.setenv("TWIN_OPCUA_PASSWORD", password)
            with subscribing(tmp_path, server, server_cert_file=str(pinned[0]), **keys) as (link, store):
                eventually(lambda: "cannot be read" in link.report()["problem"])
                assert remedy in link.report()["problem"] and not values_in(store)
        monkeypatch.setenv("TWIN_OPCUA_PASSWORD", PASSWORD)
        with subscribing(tmp_path, server, server_cert_file=str(theirs[0]), **keys) as (_, store):
            holds(store, {NH4: [2]})
    assert PASSWORD not in caplog.text


def test_a_slow_history_is_asked_for_less_and_a_corrected_unit_reads_it_again(tmp_path, monkeypatch):
    monkeypatch.setattr(opcua, "_TIMEOUT", 1.0)
    monkeypatch.setattr(opcua, "_RETRY", 0.5)
    with OpcServer(["Flow"]) as server:
        read = server.history.read_node_history

        async def slowly(node, start, end, count):
            await asyncio.sleep(1.2 * ((end - start).days > 100))
            return await read(node, start, end, count)

        server.history.read_node_history = slowly
        for days in 300, 2, 1:
            server.put("Flow", time.time() - 86400 * days, 400)
        for unit, value in (None, 400), ("m3/h", 9600):
            signals = {FLOW: {"tag": "ns=2;s=Flow", "unit": unit}}
            with linked(tmp_path, opcua={"url": server.url}, signals=signals) as (_, store):
                holds(store, {FLOW: [value] * 3})


def test_the_history_fills_what_a_full_queue_has_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(opcua, "_QUEUE", 10)
    start = int(time.time()) - 9000
    with OpcServer(["NH4"]) as server, subscribing(tmp_path, server) as (link, store):
        server.put("NH4", start, 0)
        holds(store, {NH4: [0]})
        eventually(lambda: not link.feed.source.backfilling)
        for i in range(1, 200):
            server.put("NH4", start + i, i)
        holds(store, {NH4: list(range(200))})


@pytest.mark.parametrize(("lead", "pace", "fault"), [(-5000, 0, "stands still"), (7200, 1, "is 2 hours ahead")])
def test_under_a_wrong_clock_the_servers_time_is_used_and_the_clock_is_named(tmp_path, lead, pace, fault):
    start = time.time() + lead
    with OpcServer(["Flow"], history=False) as server:
        server.put("Flow", start, 0)
        with subscribing(tmp_path, server, {FLOW: "ns=2;s=Flow"}) as (link, store):
            for i in range(1, 4):
                holds(store, {FLOW: list(range(i))})
                server.put("Flow", start + pace * i, i)
            holds(store, {FLOW: list(range(4))})
            assert f'"ns=2;s=Flow" {fault}' in link.report()["problem"]
    times = [datetime.fromisoformat(x[0]).timestamp() for x in exported_rows(store)[1:]]
    assert times == pytest.approx([time.time()] * 3, abs=120)


def test_a_new_unit_is_read_when_the_server_says_so(tmp_path):
    def unit(text):
        return ua.EUInformation(DisplayName=ua.LocalizedText(text))

    with OpcServer(["Flow"], history=False) as server:
        units = server.nodes["Flow"].add_property("ns=2;s=unit", "0:EngineeringUnits", unit("m³/h"))
        server.put("Flow", time.time() - 60, 400)
        with subscribing(tmp_path, server, {FLOW: "ns=2;s=Flow"}) as (_, store):
            holds(store, {FLOW: [9600]})
            units.write_value(unit("L/s"))
            server.put("Flow", time.time(), 100, 0x4000)
            holds(store, {FLOW: [9600, 8640]})


def test_an_empty_page_of_history_is_followed(tmp_path):
    with OpcServer(["NH4"]) as server:
        read, asked = server.history.read_node_history, []

        async def searching(node, start, end, count):
            asked.append(start)
            return ([], start) if len(asked) % 2 else await read(node, start, end, count)

        server.history.read_node_history = searching
        for days in 3, 2, 1:
            server.put("NH4", time.time() - 86400 * days, days)
        with subscribing(tmp_path, server) as (_, store):
            holds(store, {NH4: [3, 2, 1]})


def test_a_password_goes_unencrypted_only_if_the_file_says_so(tmp_path, monkeypatch):
    monkeypatch.setenv("TWIN_OPCUA_PASSWORD", PASSWORD)
    with OpcServer(["NH4"]) as server:
        server.put("NH4", time.time(), 2)
        with subscribing(tmp_path, server, username="twin") as (link, store):
            eventually(lambda: "plain_password" in link.report()["problem"])
        with subscribing(tmp_path, server, username="twin", plain_password=True) as (_, store):
            holds(store, {NH4: [2]})
