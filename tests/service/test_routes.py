"""What is stored does not depend on the route, and a guess is never stored."""

import gzip
import time
import zlib
from datetime import UTC, datetime

import numpy as np
import pytest

from tests.support.plants import SMALL, exported_rows, plant_of
from tests.support.routes import api_of, imported, polled, subscribed, values_in
from tests.support.servers import Mosquitto, twin
from tests.support.sparkplug import double, message, payload
from twin.errors import InputError
from twin.service.exporting import export_to
from twin.store import Store

T = int(time.time()) // 60 * 60 - 3 * 86400
NH4, OXYGEN, FLOW = "twin/in/effluent/nh4", "twin/in/aerobic/oxygen", "twin/in/influent/flow"
BAD_ROW = 'Quality="The operation failed. StatusBad (0x80000000)"'
INNER = payload(T, 0, double("effluent.nh4", 3))


def iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat()


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as server:
        yield server


@pytest.mark.parametrize(
    ("topic", "body", "stored"),
    [
        (FLOW, {"value": 750, "unit": "m3/h"}, 18000),
        (FLOW, {"value": 750, "unit": "barrels"}, None),
        (FLOW, {"value": 750, "unit": "mg/L"}, None),
        (NH4, {"effluent.nh4": 300, "unit": "ug/L"}, 0.3),
        (NH4, f'plant effluent.nh4=300,unit="ug/L" {T}', 0.3),
        (NH4, {"value": 7.7, "calibrated": "2026-01-05"}, None),
        (NH4, {"value": 7.7, "calibrated": "2026-01-05", "time": T}, 7.7),
        (NH4, {"battery": 87}, None),
        (NH4, {"nh4": 2}, 2),
        (OXYGEN, {"UaType": 11, "SourceTimestamp": iso(T)}, 0),
        (OXYGEN, {"Payload": {"oxygen": {"UaType": 11, "SourceTimestamp": iso(T)}}}, 0),
        (OXYGEN, {"UaType": 11, "Status": {"Code": 2**31}}, None),
        (OXYGEN, {"UaType": 12}, None),
        (NH4, {"value": 1, "quality": "Invalid"}, None),
        (NH4, {"value": 1, "status": "sensor FAILURE"}, None),
        (NH4, {"value": 1, "status": "No Error"}, 1),
        (NH4, {"value": 1, "quality": 64}, None),
        (NH4, {"value": 1, "status": 64}, 1),
        (NH4, {"value": {"dataType": "Double", "value": 0}, "statusCode": {"value": 2**31}}, None),
        (NH4, {"value": {"dataType": "Double", "value": 0}, "statusCode": {"value": 0}}, 0),
        ("gate/a", f"opcua effluent.nh4=0,{BAD_ROW}", None),
        ("gate/a", 'opcua effluent.nh4=0,Quality="OK (0x0)"', 0),
        ("gate/a", {"name": "opcua", "tags": {}, "fields": {"effluent.nh4": 0, "Quality": BAD_ROW[9:-1]}}, None),
        (NH4, "", None),
        (NH4, {}, None),
        (NH4, [], None),
        ("spBv1.0/G/NDATA/N", payload(T, 1, [(1, "effluent.nh4"), (10, 2**32 - 2)]), None),
        ("spBv1.0/G/NBIRTH/N", payload(T, 0, double("effluent.nh4", 3, (6, 1))), None),
        ("spBv1.0/G/NBIRTH/N", message((4, "SPBV1.0_COMPRESSED"), (5, zlib.compress(INNER))), 3),
        ("spBv1.0/G/NBIRTH/N", message((4, "SPBV1.0_COMPRESSED"), (5, gzip.compress(INNER, mtime=0))), 3),
        ("spBv1.0/G/NBIRTH/N", message((4, "SPBV1.0_COMPRESSED"), (5, zlib.compress(bytes(2 * 10**6)))), None),
    ],
    ids=lambda _: "",
)
def test_a_message_is_stored_rightly_or_counted(tmp_path, broker, topic, body, stored):
    with subscribed(tmp_path, broker, topics=["gate/#", "spBv1.0/#"], client_id=tmp_path.name) as (send, store):
        report = send((topic, body))
    assert [x for values in values_in(store).values() for x in values] == [pytest.approx(stored)] * (stored is not None)
    assert report["skipped"] == (stored is None)


def test_a_births_unit_outlasts_a_restart(tmp_path, broker):
    unit = 9, message((1, "engUnit"), (2, message((1, 12), (8, "m3/h"))))
    for moment, kind, more in (T, "NBIRTH", [unit]), (T + 60, "NDATA", []):
        with subscribed(tmp_path, broker, topics=["spBv1.0/#"], client_id=tmp_path.name) as (send, store):
            send((f"spBv1.0/G/{kind}/N", payload(moment, 0, double("influent.flow", 750, *more))))
    assert values_in(store) == {"influent.flow": [18000, 18000]}


def test_the_plant_file_may_name_the_time_key_and_stand_in_for_an_unknown_unit(tmp_path, broker):
    signals = {"influent.flow": {"unit": "m3/h"}}
    with subscribed(tmp_path, broker, signals, time_key="sampled") as (send, store):
        send((FLOW, {"value": 750, "unit": "barrels", "sampled": iso(T)}))
    assert exported_rows(store) == [(iso(T), "influent.flow", "18000.0", "m³/d")]


@pytest.mark.parametrize(
    "point", [{"unit": "barrels"}, {"quality": "Bad"}, {"time": None, "calibrated": "2026-01-05"}], ids=str
)
def test_what_mqtt_skips_http_refuses(tmp_path, point):
    store = Store(plant_of(), tmp_path)
    reply = api_of(store).post("measurements", json=[{"signal": "influent.flow", "time": T, "value": 7} | point])
    assert reply.status_code == 422 and not values_in(store)


@pytest.mark.parametrize(
    "text",
    [
        "time,tag,value,quality\n{0},effluent.nh4,1,Uncertain\n{1},effluent.nh4,2,0\n{2},effluent.nh4,3,192",
        "time,effluent.nh4,Quality\n{0},1,Bad\n{1},2,INVALID\n{2},3,Good",
        "time,effluent.nh4,effluent.nh4 status\n{0},1,2147483648\n{1},2,Error\n{2},3,0",
    ],
)
def test_a_files_verdicts_count_and_are_reported(tmp_path, text):
    warnings = imported(store := Store(plant_of(), tmp_path), text.format(*(iso(T + 60 * i) for i in range(3))))
    assert values_in(store) == {"effluent.nh4": [3]} and "2 values whose quality is not good" in warnings[0]


def test_a_rows_meaning_does_not_depend_on_its_company(tmp_path):
    store = Store(plant_of(signals={"effluent.nh4": {"tag": "nh4"}}), tmp_path)
    imported(store, "Date,Location,Parameter,Result\n2026-01-06,Influent,nh4,31")
    imported(store, "Date,Location,Parameter,Result\n2026-01-05,Outfall,nh4,1.2")
    assert values_in(store) == {"influent.nh4": [31], "effluent.nh4": [1.2]}


def test_series_that_overlap_are_never_mixed_and_one_that_takes_over_goes_on(tmp_path, influxd, broker):
    tanks = [f"plant,tank={k} aerobic.no3={k} {T + 60 * i + k}" for i in range(5) for k in (1, 2)]
    hosts = [f"plant,host={'ab'[i > 2]} aerobic.nh4={i} {T + 60 * i}" for i in range(6)]
    influxd.write(tanks + hosts)
    report, store = polled(tmp_path / "influx", influxd)
    assert values_in(store) == {"aerobic.nh4": [0, 1, 2, 3, 4, 5]} and "where" in report["last_skipped"]
    picked = polled(tmp_path / "influx", influxd, {"aerobic.no3": {"where": {"tank": "2"}}})[1]
    assert values_in(picked)["aerobic.no3"] == [2] * 5
    with subscribed(tmp_path / "mqtt", broker, topics=["telegraf"], client_id="series") as (send, store):
        send(*(("telegraf", x) for x in tanks + hosts))
    # The first message is stored before any other series has been heard of.
    assert values_in(store) == {"aerobic.nh4": [0, 1, 2, 3, 4, 5], "aerobic.no3": [1]}


def test_a_correction_stays_until_the_historian_itself_changes_and_shows_what_it_replaced(tmp_path, influxd):
    influxd.write([f"plant effluent.tss=120 {T}"])
    api = api_of(polled(tmp_path, influxd)[1])
    api.post("measurements", json=[{"signal": "effluent.tss", "time": T, "value": 12}]).raise_for_status()
    for line, expected in (f"plant effluent.tss=9 {T + 60}", [12, 9]), (f"plant effluent.tss=13 {T}", [13, 9]):
        influxd.write([line])
        store = polled(tmp_path, influxd, poll_seconds=2)[1]
        assert values_in(store) == {"effluent.tss": expected}
    first = api.get("measurements/effluent.tss").json()[0]
    assert [(x["value"], x["source"]) for x in (first, *first["replaced"])] == [
        (13, "influx"),
        (12, "http"),
        (120, "influx"),
    ]


UNITS = {
    "influent.flow": {"m3/d": 1, "m3/h": 24, "L/s": 86.4},
    "effluent.nh4": {"mg/L": 1, "ug/L": 1e-3},
    "aerobic.tss": {"g/L": 1000, "g/m3": 1},
}
GOOD, NOT_GOOD = ["Good", "192", "OK", "No Error"], ["Bad", "0", "Uncertain", "sensor failure"]


@pytest.mark.parametrize("seed", range(3))
def test_four_routes_fill_four_equal_stores_which_an_export_does_not_change(tmp_path, influxd, broker, seed):
    random, expected = np.random.default_rng(seed), {}
    signals = {"aerobic.tss": {"tag": "MLSS"}} | {"influent.flow": {"tag": "Q in"}} if seed else {}
    stores = [Store(plant_of(signals=signals), tmp_path / x) for x in ("http", "file")]
    with subscribed(tmp_path / "mqtt", broker, signals, topics=["gate"], client_id=f"four{seed}") as (send, by_mqtt):
        for turn in range(2):  # the second corrects some of the first
            rows = []
            for signal, units in UNITS.items():
                for at in T + 900 * random.choice(30, 15, replace=False):
                    value, unit = round(random.uniform(1, 9), 2), random.choice(list(units))
                    known = turn and (signal, at) in expected
                    quality = random.choice(GOOD if known else GOOD + NOT_GOOD)
                    rows.append((int(at), signals.get(signal, {}).get("tag", signal), value, unit, quality))
                    expected |= {(signal, at): value * units[unit]} if quality in GOOD else {}
            points = [dict(zip(("time", "tag", "value", "unit", "quality"), row)) for row in rows]
            send(*(("gate", x) for x in points))
            api = api_of(stores[0])
            assert [api.post("measurements", json=[x]).is_success for x in points] == [x[4] in GOOD for x in rows]
            lines = [",".join(map(str, (iso(at), *rest))) for at, *rest in rows]
            imported(stores[1], "\n".join(["time,tag,value,unit,quality", *lines]))
            names = {tag: tag.replace(" ", r"\ ") for _, tag, *_ in rows}
            influxd.write(f'plant,of={names[k]} {names[k]}={x},unit="{u}",quality="{q}" {t}' for t, k, x, u, q in rows)
            by_influx = polled(tmp_path / "influx", influxd, signals, poll_seconds=2)[1]
    rows = exported_rows(by_mqtt)
    assert {(x[1], datetime.fromisoformat(x[0]).timestamp()): float(x[2]) for x in rows} == pytest.approx(expected)
    assert [exported_rows(x) for x in (*stores, by_influx)] == [rows] * 3


@pytest.mark.parametrize(
    "options", [{}, {"unit": "m3/h"}, {"tag": "Q", "unit": "L/s"}, {"tag": "was.flow", "unit": "m3/h"}], ids=str
)
def test_an_export_imports_to_the_same_store(tmp_path, options):
    plant = plant_of(signals={"influent.flow": options}, timezone="Europe/Berlin")
    store, copy = Store(plant, tmp_path / "a"), Store(plant, tmp_path / "b")
    text = f"time,signal,value\n{iso(T + 0.25)},{options.get('tag', 'influent.flow')},750\n2026-01-05,effluent.tp,<0.1"
    imported(store, f"{text}\n{iso(T + 9 * 86400)},ras.flow,9000")
    export_to(store, out := tmp_path / "export.csv", force=False)
    before = exported_rows(store)
    for target in store, copy:
        imported(target, out.read_text(encoding="utf-8"))
        assert exported_rows(target) == before and len(before) == 3


def test_an_export_replaces_only_an_export(tmp_path):
    (plant := tmp_path / "plant.toml").write_text(SMALL)
    (lab := tmp_path / "lab.csv").write_text(text := "time,effluent.nh4\n2026-01-05,1\n")
    twin("import", plant, lab)
    assert "--force" in twin("export", plant, "--out", lab, code=2).stderr and lab.read_text() == text
    store = Store(plant_of(), tmp_path / "plant.state")
    for force in True, False:
        export_to(store, lab, force=force)
        assert lab.read_text() == "time,signal,value,sample\n2026-01-05,effluent.nh4,1.0,composite\n"
    with pytest.raises(InputError):
        export_to(store, plant, force=False)
