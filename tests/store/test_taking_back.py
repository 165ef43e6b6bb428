"""Nothing true is lost or doubled in the store, and people can take back what is not true."""

import csv
import json
import random
import time
from datetime import date, datetime, timedelta

import pytest

from connectors.files.conventions import Conventions
from connectors.payloads import points_in
from connectors.sources import Delivery
from tests.support.plants import SMALL, START, exported_rows, plant_of
from tests.support.routes import api_of, imported, values_in
from tests.support.servers import twin
from twin.errors import InputError, StoreError
from twin.history.checks import checked
from twin.history.clock import DAY
from twin.history.gate import Gate
from twin.permit.standing import Compliance
from twin.service.exporting import export_to
from twin.service.importing import import_files
from twin.service.status import status
from twin.service.taking_back import withdrawn_import, withdrawn_result
from twin.store import Store
from twin.store.writing import Origin

NH4 = "effluent.nh4"


@pytest.fixture
def store(tmp_path):
    return Store(plant_of(), tmp_path / "plant.state")


def sheet(*rows):
    return f"time,{NH4}\n" + "".join(f"2024-01-{when},{value}\n" for when, value in rows)


def used(store):
    return checked(store.measurements.history(0, time.time()))[0].whole()


def test_a_later_import_replaces_all_of_a_dates_results(store):
    for rows, expected in ([("01", 90), ("02", 5), ("01", 12)], [90, 12, 5]), ([("01", 30)], [30, 5]):
        for _ in range(2):
            imported(store, sheet(*rows))
        assert values_in(store) == {NH4: expected}
    assert [x.value for x in store.measurements.stored(NH4, 0, START + 1, 9)[0].replaced] == [90, 12]


def test_a_withdrawn_result_stays_out_when_its_sheet_comes_again(store):
    text = sheet(("01", 90), ("01", 12), ("02", 5))
    imported(store, text)
    with pytest.raises(InputError, match=r"several there: 90.0 \(composite, 2024-01-01\), 12.0"):
        withdrawn_result(store, NH4, "2024-01-01", None, None, "Zoë", "")
    found = withdrawn_result(store, NH4, "2024-01-01", None, 90, "Zoë", "bottle mixed up")
    withdrawn_result(store, NH4, "2024-01-02", None, None, "Zoë", "")
    imported(store, text)
    assert values_in(store) == {NH4: [12]}
    assert (found["who"], found["reason"], found["values"][0]["value"]) == ("Zoë", "bottle mixed up", 90)
    imported(store, sheet(("02", 6)))
    assert values_in(store) == {NH4: [12, 6]}


def test_a_withdrawn_import_gives_back_what_it_had_corrected_and_can_be_made_again(store):
    imported(store, sheet(("01", 1), ("02", 2)))
    imported(store, wrong := sheet(("02", 20), ("03", 30)))
    assert withdrawn_import(store, 2, "Zoë", "another plant's")["count"] == 2 and values_in(store) == {NH4: [1, 2]}
    imported(store, wrong)
    assert values_in(store) == {NH4: [1, 20, 30]}
    withdrawn_import(store, 1, "Zoë", "")
    withdrawn_import(store, 3, "Zoë", "")
    assert values_in(store) == {}


@pytest.mark.parametrize("hours", [[8], range(24)], ids=["each morning", "hourly"])
def test_a_corrected_zone_doubles_nothing_and_keeps_a_correction(store, hours):
    text = sheet(*((f"{day:02} {hour:02}:00", day + hour // 2) for day in (1, 2, 3) for hour in hours))
    imported(store, text)
    sample = "grab" if len(hours) == 1 else "probe"
    api_of(store).post(
        "measurements", json=[{"signal": NH4, "time": "2024-01-02T08:00Z", "value": 99, "sample": sample}]
    )
    before = exported_rows(store)
    imported(moved := Store(plant_of(timezone="Europe/Berlin"), store.folder), text)
    assert exported_rows(moved) == [(when.replace("+00", "+01"), *rest) for when, *rest in before]


def test_a_file_that_grows_from_one_row_is_one_probes(store):
    for count in 1, 5:
        imported(store, sheet(*((f"01 {hour:02}:00", hour) for hour in range(count))))
    assert [x.label for x in store.measurements.instruments()] == ["probe"] and values_in(store) == {
        NH4: [0, 1, 2, 3, 4]
    }


def test_marking_a_probe_leaves_the_labs_results(store):
    imported(store, sheet(("01", 9), *((f"01 {hour:02}:30", 1) for hour in range(24))))
    api = api_of(store)
    api.post("lab", json={"day": "2024-01-01", "time": "08:30", "results": {NH4: 7}}).raise_for_status()
    api.post("marks", json={"signal": NH4, "first": "2024-01-01T00:00", "last": "2024-01-02T00:00"}).raise_for_status()
    assert {x.label: list(y.value) for x, y in used(store).instruments(NH4).items()} == {"composite": [9], "grab": [7]}


def test_the_values_of_a_renamed_tank_are_named_and_carried_over(store, tmp_path):
    imported(store, "time,aerobic.tss,aerobic.nh4\n2024-01-01,3000,1\n2024-01-02,3100,2\n")
    (plant := tmp_path / "plant.toml").write_text(SMALL.replace("aerobic", "lane"))
    renamed = Store(plant_of(plant.read_text()), store.folder)
    assert status(renamed, START, {})["health"] == "degraded"
    for command in "check", "status":
        assert "2 of aerobic.nh4, 2 of aerobic.tss" in twin(command, plant).stdout
    assert "Carried 4 values" in twin("rename", plant, "aerobic", "lane").stdout
    assert values_in(renamed) == {"lane.nh4": [1, 2], "lane.tss": [3000, 3100]}
    assert "not used" not in str(status(renamed, START, {})["problems"])


def test_a_store_refuses_another_plant_unless_that_is_its_new_name(store, tmp_path):
    with pytest.raises(StoreError, match='is the store of "Small", not of "Other"'):
        Store(plant_of(name="Other"), store.folder)
    (plant := tmp_path / "plant.toml").write_text(SMALL.replace("Small", "Other"))
    twin("rename", plant, "Smal", "Other", code=2)
    twin("rename", plant, "Small", "Other")
    assert Store(plant_of(name="Other"), store.folder).database.document("name") == "Other"


def test_the_terminal_withdraws_and_keeps_the_record(store, tmp_path):
    (plant := tmp_path / "plant.toml").write_text(SMALL)
    imported(store, sheet(("01", 90), ("02", 5)))
    assert f"Withdrew {NH4} 90 of 2024-01-01" in twin("withdraw", plant, NH4, "2024-01-01", "--reason", "spilt").stdout
    twin("withdraw", plant, "--import", 1)
    assert "withdrawn already" in twin("withdraw", plant, "--import", 1, code=2).stderr
    assert "spilt" in twin("imports", plant).stdout and not values_in(store)


def permit(store):
    compliance = Compliance(used(store), START + 40 * DAY, since=date(2024, 1, 1).toordinal())
    windows = (
        (rule, x) for rule in store.plant.rules for x in compliance.windows(rule, compliance.since, compliance.today)
    )
    return repr([compliance.standings(*x) for x in windows])


@pytest.mark.parametrize("seed", range(12))
def test_any_mix_by_any_route_in_any_order_survives_an_export(tmp_path, seed):
    pick = random.Random(seed)
    tags = [
        {"tag": "A", "sample": "probe"},
        {"tag": "B", "sample": "probe"},
        {"sample": "grab"},
        {"sample": "composite"},
    ]
    rules = [
        4,
        {"max": 5, "spot": True},
        {"max": 3, "period": "month"},
        {"max": 4, "allowed": 1, "of_last": 5, "spot": True},
    ]
    plant = plant_of(timezone=pick.choice(["UTC", "America/Denver"]), signals={NH4: tags}, limits={NH4: rules})
    store, again = (Store(plant, tmp_path / name) for name in "ab")
    deliveries, results = [], []
    for day in pick.sample(range(30), 12):
        start = datetime(2024, 1, 1) + timedelta(day)  # noqa: DTZ001
        for key in pick.sample("AB", pick.randrange(3)):
            minutes = range(0, 1440, pick.choice([30, 60, 180]))
            deliveries.append([(str(start + timedelta(minutes=x)), key, pick.gauss(2, 0.1), "") for x in minutes])
        for sample, when in (
            ("grab", str(start + timedelta(hours=pick.randrange(24)))),
            ("composite", str(start.date())),
        ):
            values = [round(pick.lognormvariate(1, 1), 2) for _ in range(pick.randrange(3))]
            deliveries += [[(when, NH4, x, sample) for x in values]] * bool(values)
            results += [(sample, x) for x in values]
    for rows in pick.sample(deliveries * 2, 2 * len(deliveries)):
        body = [dict(zip(("time", "signal", "value", "sample"), row)) for row in rows]
        if (route := pick.choice(["file", "http", "mqtt"])) == "file":
            imported(store, "time,signal,value,sample\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
        else:
            delivery = Delivery(points_in(json.dumps(body).encode(), plant.zone, time.time()), time.time())
            store.measurements.add(
                Gate(plant).admit(delivery, time.time(), pytest.fail).values(), time.time(), Origin(route)
            )
    export_to(store, out := tmp_path / "all.csv", force=False)
    import_files(again, [out], Conventions())
    with out.open() as file:
        exported = [(x["sample"], float(x["value"])) for x in csv.DictReader(file) if x["sample"] != "probe"]
    assert sorted(exported) == sorted(results) and sorted(used(again)[NH4].lab.value) == sorted(x for _, x in results)
    assert permit(again) == permit(store) and import_files(store, [out], Conventions())["stored"] == 0
