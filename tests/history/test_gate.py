import json

import pytest

from connectors.files.conventions import Conventions
from connectors.payloads import points_in
from connectors.points import Point, SourceError
from connectors.sources import Delivery
from tests.support.plants import START, plant_of
from twin.history.files import read_history
from twin.history.gate import Gate
from twin.plant.instruments import Entry

SIGNALS = {
    "effluent.nh4": {"tag": "NH4", "topic": "spBv1.0/G/DDATA/N/outlet"},
    "influent.no3": {"topic": "inlet/no3"},
    "effluent.no3": {"tag": "no3"},
    "aerobic.oxygen": {"tag": "do", "where": {"tank": "2"}},
    "anoxic.oxygen": {"tag": "do", "where": {"tank": "1"}},
    "aerobic.tss": {"tag": "tank.solids"},
}


@pytest.mark.parametrize(
    ("key", "topic", "tags", "signal"),
    [
        ("NH4", "spBv1.0/G/DBIRTH/N/outlet", {}, "effluent.nh4"),
        ("NH4", "spBv1.0/G/DDATA/N/inlet", {}, None),
        ("NH4", None, {}, "effluent.nh4"),
        ("no3", "inlet/no3", {}, "influent.no3"),
        ("no3", "gateway", {}, "effluent.no3"),
        ("do", None, {"tank": "1"}, "anoxic.oxygen"),
        ("do", None, {"tank": "3"}, None),
        ("solids", "telegraf", {"measurement": "tank"}, "aerobic.tss"),
        (" Effluent.TN", None, {}, "effluent.tn"),
    ],
)
def test_a_point_finds_its_own_signal_only(key, topic, tags, signal):
    found = Gate(plant_of(signals=SIGNALS)).admit(Delivery([Point(key, 0, 1, tags=tags)], 0, topic), 0, lambda *_: None)
    assert [x.key for x in found.values()] == [signal] * bool(signal)


def read(folder, text, **tables):
    (folder / "lab.csv").write_text(text)
    warnings = []
    history = read_history(plant_of(**tables), [folder / "lab.csv"], Conventions(), warnings.append)
    return {name: list(x.value) for name, x in history.signals.items()}, warnings


@pytest.mark.parametrize("header", ["time,influent.flow\n,m3/h", "time,influent.flow [m3/h]"])
def test_a_stated_unit_counts_and_must_not_contradict_the_plant_file(tmp_path, header):
    text = f"{header}\n2024-01-05,10\n"
    for unit in None, "m³/h":
        assert read(tmp_path, text, signals={"influent.flow": {"unit": unit} if unit else {}})[0] == {
            "influent.flow": [240]
        }
    with pytest.raises(SourceError, match=r"comes in m3/h.*L/s"):
        read(tmp_path, text, signals={"influent.flow": {"unit": "L/s"}})


def test_each_row_has_its_own_unit_and_a_load_is_no_concentration(tmp_path):
    rows = "05,effluent.tp,350,ug/L", "06,effluent.tp,0.4,mg/L", "06,effluent.tp,9,lb/day", "06,effluent.tn,8,drams"
    values, warnings = read(tmp_path, "time,signal,value,unit" + "".join(f"\n2024-01-{row}" for row in rows))
    assert values == {"effluent.tp": pytest.approx([0.35, 0.4])}
    assert "drams" in " ".join(warnings) and "lb/day" in " ".join(warnings)


@pytest.mark.parametrize(
    "text",
    [
        "Date,Location,Parameter,Result\n2024-01-05,Influent,COD,500\n2024-01-05,Effluent,COD,40\n",
        "Date,Sample point,COD\n2024-01-05,Influent,500\n2024-01-05,Effluent,40\n",
    ],
)
def test_samples_from_several_places_stay_apart(tmp_path, text):
    assert read(tmp_path, text) == ({"effluent.cod": [40], "influent.cod": [500]}, [])


@pytest.mark.parametrize(("header", "hour"), [("Time", 9), ("time_utc", 10), ('"Date Time, GMT-04:00"', 14)])
def test_a_zone_in_the_header_counts(tmp_path, header, hour):
    (tmp_path / "log.csv").write_text(f"{header},aerobic.nh4\n2024-01-01 10:00,1\n")
    history = read_history(plant_of(timezone="Europe/Berlin"), [tmp_path / "log.csv"], Conventions(), print)
    assert list(history["aerobic.nh4"].time) == [START + 3600 * hour]


def test_what_is_left_out_is_named(tmp_path):
    text = "time,effluent.nh4,effluent.nh3,effluent.tn (kg/d),note\n"
    text += "2024-01-05,1,1,1,1\n2024-01-05,9,,,\n2024-01-06,ND,,,\n"
    values, (undetected, doubled, columns) = read(tmp_path, text, ignore=["note"])
    assert values == {"effluent.nh4": [1, 9]} and "different values" in doubled and "non-detects" in undetected
    assert "effluent.nh3" in columns and "kg/d" in columns and "note" not in columns


def test_only_an_input_can_lie_in_the_future():
    gate, point = Gate(plant_of()), Point("", START + 5 * 86400, 1)
    assert gate.measurement(Entry("was.flow"), point, START).time == point.time
    with pytest.raises(SourceError, match="future"):
        gate.measurement(Entry("effluent.nh4"), point, START)


def admitted(gate, signal, payload):
    points = points_in(json.dumps(payload).encode(), gate.plant.zone, START)
    return [x.value for x in gate.admit(Delivery(points, START, addressed=signal), START, lambda *_: None).values()]


@pytest.mark.parametrize(
    ("signal", "payload", "values"),
    [
        ("weather.rain", "T", []),
        ("effluent.nh4", {"value": False}, []),
        ("aerobic.in_service", "OFF", [0]),
        ("effluent.nh4", {"value": 3, "qualityCode": "Bad_NotConnected"}, []),
        ("effluent.nh4", {"value": 3, "quality": "Comm Lost"}, []),
        ("effluent.nh4", {"value": 3, "tags": {"quality": "Bad"}}, []),
        ("effluent.nh4", {"value": 3, "sampled": "20 Dec 2023"}, []),
        ("effluent.nh4", {"value": 300, "attributes": {"unit_of_measurement": "ug/L"}}, [0.3]),
    ],
)
def test_what_is_said_beside_a_value_counts(signal, payload, values):
    assert admitted(Gate(plant_of()), signal, payload) == values


def test_a_signal_that_keeps_coming_in_a_wrong_unit_is_a_problem():
    gate, problems = Gate(plant_of(signals={"effluent.nh4": {"unit": "mg/L"}})), []
    for unit in ["ug/L"] * 5 + ["mg/L"]:
        admitted(gate, "effluent.nh4", {"value": 3, "unit": unit})
        problems.append("ug/L" in gate.problem)
    assert problems == [False] * 4 + [True, False]
