import json
import math
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.influx.client import line
from connectors.lines import parse_lines
from connectors.mqtt.sparkplug import Sparkplug, rebirth_request
from connectors.payloads import points_in
from connectors.points import SourceError

BERLIN, AT = ZoneInfo("Europe/Berlin"), 1767600000  # 2026-01-05 08:00 UTC
BIRTH = bytes.fromhex("088098aee9b833120d0a02646f100120096500002040120f0a036f72701002200250a9ffffff0f1800")
DATA = bytes.fromhex("08e0ecb1e9b833120410013801120f100218b082b0e9b833280150a9ff031801")
OPC = {"DO": {"Value": 2.5, "SourceTimestamp": "2026-01-05T08:00:00.0000000Z"}}


def read(payload, arrived=AT):
    return points_in((payload if isinstance(payload, str) else json.dumps(payload)).encode(), BERLIN, arrived)


@pytest.mark.parametrize(
    ("payload", "key"),
    [
        ({"value": 2.5, "timestamp": "2026-01-05T09:00:00+01:00"}, ""),
        ({"v": "2,5", "ts": "2026-01-05 09:00"}, ""),
        ([{"val": 2.5, "t": AT * 10**6, "quality": 192}], ""),
        ({"time": AT, "DO": 2.5}, "DO"),
        ({"timestamp": AT * 1000 + 900, "values": [{"id": "Plc.DO", "v": 2.5, "q": True, "t": AT * 1000}]}, "Plc.DO"),
        ({"name": "tank", "tags": {"id": "1"}, "fields": {"do": 2.5}, "timestamp": AT}, "do"),
        ({"metrics": [{"name": "tank", "tags": {}, "fields": {"do": 2.5}, "timestamp": AT}]}, "do"),
        (f"tank,id=1 do=2.5 {AT}000000000", "do"),
        ({"MessageType": "ua-data", "Messages": [{"DataSetWriterId": 1, "Payload": OPC}]}, "DO"),
        ({"Timestamp": "2026-01-05T08:00:00Z", "Payload": {"DO": {"Type": 11, "Body": 2.5}}}, "DO"),
    ],
)
def test_each_gateways_shape_gives_the_point(payload, key):
    assert [x[:4] for x in read(payload)] == [(key, AT, 2.5, False)]


@pytest.mark.parametrize(
    ("payload", "value"),
    [
        ("2.5", 2.5),
        ('"2.5"', 2.5),
        ("2,5", 2.5),
        ("ON", 1),
        ("<0.5", 0.5),
        *(({"v": 1, "status": x}, 1) for x in ("no fault", "Default", "keine Störung", "sans défaut")),
        ({"topic": "DO", "payload": 2.5, "_msgid": "a1"}, 2.5),
    ],
)
def test_a_value_without_a_time(payload, value):
    ((_, time, found, *_),) = read(payload)
    assert math.isnan(time) and found == value


@pytest.mark.parametrize(
    "payload",
    [
        "null",
        "nan",
        "1e999",
        "1_0",
        '{"value": NaN}',
        {"v": 1, "q": False},
        {"v": 1, "quality": 0},
        *({"v": 1, "quality": x} for x in ("Bad", "Sensor fault", "Störung", "défaut capteur", "故障")),
        {"Value": 1, "StatusCode": {"Code": 2**31}},
    ],
)
def test_bad_quality_and_what_is_no_number_give_no_value(payload):
    assert [math.isnan(x.value) for x in read(payload)] == [True]


def test_one_unset_clock_costs_only_its_own_point():
    batch = {"values": [{"id": "a", "v": 1, "q": False, "t": 0}, {"id": "b", "v": 2, "t": AT}]}
    assert [x[:3] for x in read(batch) if not math.isnan(x.value)] == [("b", AT, 2)]
    assert [x.key for x in read(f"tank t=14.2,value=1 {AT}\ntank do=1 5") if x.time == AT] == ["t", "value"]


def test_a_date_alone_is_a_daily_value():
    assert read({"time": "2026-01-05", "value": 1})[0][1:4] == (AT - 9 * 3600, 1, True)


@pytest.mark.parametrize(
    ("payload", "message"),
    [
        ({"t": 5, "v": 1}, "clock"),
        ({"t": "03/04/2024", "v": 1}, "unclear"),
        ("[" * 50 + "]" * 50, "nested"),
        ("1" * 10**6 + "1", "limit"),
    ],
    ids=["unset clock", "unclear date", "deep", "large"],
)
def test_refusals(payload, message):
    with pytest.raises(SourceError, match=message):
        read(payload)


def test_sparkplug_births_aliases_signs_nulls_and_late_values():
    decoder = Sparkplug()
    assert [x[:3] for x in decoder.points("spBv1.0/G/NBIRTH/N", BIRTH)] == [("do", AT, 2.5), ("orp", AT, -87)]
    null, late = decoder.points("spBv1.0/G/NDATA/N", DATA)
    assert math.isnan(null.value) and late[:3] == ("orp", AT + 30, -87) and not decoder.confused


def test_sparkplug_data_without_a_birth_call_for_one():
    decoder = Sparkplug()
    decoder.points("spBv1.0/G/NDATA/N", DATA)
    assert decoder.confused == {("G", "N")}
    wanted = "088098aee9b833121a0a144e6f646520436f6e74726f6c2f52656269727468200b7001"
    assert rebirth_request("G", "N", AT) == ("spBv1.0/G/NCMD/N", bytes.fromhex(wanted))


KEYS = st.sampled_from(
    ["value", "v", "t", "time", "q", "status", "Code", "values", "fields", "tags", "id", "Payload", "x"]
)
LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=20) | st.just(10**400)
DOCUMENTS = st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=4))
MANGLED = st.builds(
    lambda base, at, more: base[:at] + more + base[at + 1 :],
    st.sampled_from([BIRTH, DATA]),
    st.integers(0, 40),
    st.binary(max_size=3),
)


@given(
    DOCUMENTS.map(lambda x: json.dumps(x).encode())
    | st.text('a1=, "\\\n.i', max_size=30).map(str.encode)
    | st.binary()
    | MANGLED
)
def test_any_payload_gives_points_or_a_reason(payload):
    for parse in lambda: points_in(payload, BERLIN, 0), lambda: Sparkplug().points("spBv1.0/G/NBIRTH/N", payload):
        try:
            assert not any(math.isinf(x.value) or math.isinf(x.time) for x in parse())
        except SourceError as error:
            assert str(error).endswith(".")


@given(st.text("ab ,='#é", min_size=1, max_size=12))
def test_a_name_stays_one_tag_value(name):
    ((tags, fields, _),) = parse_lines(line("m", {"plant": name}, {"v": 1.0, "gone": math.nan}, AT))
    assert (tags["plant"], fields) == (name, {"v": "1"})


@pytest.mark.parametrize("sent", [1761438600, 1761442200])  # 2025-10-26 00:30 and 01:30 UTC
def test_autumns_doubled_hour_goes_by_the_arrival(sent):
    assert read({"time": "2025-10-26 02:30:00", "value": 1}, arrived=sent + 2)[0].time == sent


@pytest.mark.parametrize("order", [1, -1])
def test_a_batch_through_autumns_doubled_hour_goes_by_its_order(order):
    times = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    batch = [{"time": f"2025-10-26 {time}", "a": i, "b": i} for i, time in enumerate(times)]
    assert {x.time - 1800 * x.value for x in read(batch[::order])} == {1761435000}  # 2025-10-25 23:30 UTC


@pytest.mark.parametrize("line", ['w rain=2,issued="1980-01-02T00:00:00Z"', "w,issued=1980-01-02T00:00:00Z rain=2"])
def test_a_row_keeps_its_time_of_issue(line):
    (point,) = points_in(line.encode(), ZoneInfo("UTC"), 1.7e9)
    assert (point.key, point.issued, dict(point.tags)) == ("rain", 315619200, {"measurement": "w"})
