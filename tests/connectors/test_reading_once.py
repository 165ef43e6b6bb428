"""A reading is checked by its result, and what was settled of one file holds for the next."""

import io
import tomllib
from datetime import date, timedelta

import openpyxl
import pytest

from connectors.files.conventions import Conventions
from connectors.points import SourceError
from tests.connectors.test_awkward import run
from tests.support.plants import SMALL, history_of, plant_of
from tests.support.routes import api_of, imported, values_in
from twin.errors import InputError, StoreError
from twin.history.clock import day_of
from twin.onboarding.columns import columns_in
from twin.plant.file import load_plant
from twin.store import Store

DAYS = [date(2024, 1, 1) + timedelta(i) for i in range(80)]


def written(path, *lines):
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def drafted(path):
    run("init", path, "--timezone", "UTC", "--out", path.with_name("plant.toml"))
    return load_plant(path.with_name("plant.toml"))


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["Date,Name,Value", *(f"{day},S{i},{i}" for i, day in enumerate(DAYS))], "80 different series"),
        (["Printed,COD", *(f"2024-01-01,{i}" for i in range(80))], "all of one moment"),
        (["Date,COD", "2024-01-01,1", *(f"Week {i},{i}" for i in range(80))], "80 cells are in rows that look like"),
    ],
)
def test_an_implausible_reading_is_refused_with_what_was_found(tmp_path, lines, cause):
    with pytest.raises(SourceError, match=rf"no plausible reading.*{cause}.*\[files\]"):
        columns_in([written(tmp_path / "a.csv", *lines)], Conventions())


def test_peek_and_import_count_what_they_take_and_leave(tmp_path):
    data = written(tmp_path / "a.csv", "Date,effluent.nh4,x", "2024-01-01,1,5", "2024-01-02,n/a,5", "Total,1,10")
    assert "3 values were taken, and 3 left out" in run("peek", data)
    assert "1 values were taken, and 5 left out" in run("import", written(tmp_path / "p.toml", SMALL), data)


def test_next_months_file_is_read_the_same_way_or_refused_with_what_has_changed(tmp_path):
    header = "Datum;Zulauf CSB (mg/l);Ablauf NH4-N"
    plant = drafted(written(tmp_path / "lab-2024-01.csv", header, "13/01/2024;512;0,5", "14/01/2024;1.204;0,7"))
    for name in "lab-2024-02.csv", "other.csv":
        found = history_of(plant, written(tmp_path / name, header, "03/02/2024;1.100;1"))["influent.cod"]
        assert (found.value[0], date.fromtimestamp(found.time[0] + 43200)) == (1100, date(2024, 2, 3))  # noqa: DTZ012
    for lines, change in (
        ([header.replace("Ablauf NH4-N", "NH4 ab"), "03/02/2024;1;1"], 'lacks the column "Ablauf NH4-N"'),
        ([header, "03/02/2024;1.100;0.5"], "now has a decimal point"),
    ):
        with pytest.raises(SourceError, match=change):
            history_of(plant, written(tmp_path / "lab-2024-03.csv", *lines))


def test_another_kind_of_file_under_the_same_name_is_read_afresh(tmp_path):
    plant = drafted(written(tmp_path / "lab.csv", "Datum;Influent COD", "13.01.2024;400,5", "14.01.2024;380,5"))
    later = written(tmp_path / "lab.csv", "time,effluent.nh4,Remark", "2024-02-01,1.250,x")
    assert list(history_of(plant, later)["effluent.nh4"].value) == [1.25]


def test_a_heading_is_held_against_its_own_unit_and_place_before_its_size_or_the_title(tmp_path):
    headings = "Date,Influent flow (m3/d),Digester alkalinity (mmol/L),Digester temperature,Rain (mm),SVI (mL/g)"
    rows = (f"{day},{9000 + i},{70 + i % 3},{54 + i % 2},{i % 4},{110 + i % 9}" for i, day in enumerate(DAYS))
    data, out = written(tmp_path / "a.csv", "Influent and effluent log", headings, *rows), tmp_path / "plant.toml"
    run("init", data, "--timezone", "UTC", "--digester", "2000", "--out", out)
    history = history_of(load_plant(out), data)
    first = {"digester.alkalinity": 70, "digester.temperature": 54, "weather.rain": 0, "clarifier.svi": 110}
    assert {name: history[name].value[0] for name in first} == pytest.approx(first)


def test_a_renamed_column_is_missed_under_any_file_name_and_the_remedy_works(tmp_path):
    def log(name, ammonia):
        headings = f"Date,Influent COD,Influent TSS,Effluent TSS,MLSS,{ammonia}"
        return written(tmp_path / name, headings, "13/01/2024,400,200,9,3000,1.5", "14/01/2024,410,210,8,3100,1.7")

    plant, later = drafted(log("log Q1.csv", "Eff NH3-N")), log("other.csv", "Final Ammonia")
    with pytest.raises((SourceError, InputError), match='lacks the column "Eff NH3-N"'):
        history_of(plant, later)
    entry = 'signals = { "Final Ammonia" = "effluent.nh4" }\nmatch ='
    plant.path.write_text(plant.path.read_text("utf-8").replace("match =", entry), "utf-8")
    assert list(history_of(load_plant(plant.path), later)["effluent.nh4"].value) == [1.5, 1.7]


def test_a_labs_export_gives_its_kinds_of_sample_and_no_result_that_it_rejected(tmp_path):
    rows = [
        "Collected,Analyte,Result,Qualifier,Sample Type",
        "2024-01-01 07:30,effluent.tss,7,,24-hr Composite",
        "2024-01-02 07:30,effluent.tss,88,R,24-hr Composite",
        "2024-01-03 07:30,effluent.tss,6,J,24-hr Composite",
        "2024-01-03 07:30,effluent.tss,1,,MB",
        "2024-01-04 09:00,effluent.tss,9,,Grab",
    ]
    found = history_of(plant_of(), written(tmp_path / "lims.csv", *rows))["effluent.tss"]
    assert (list(found.value), list(found.end > found.time)) == ([7, 6, 9], [True, True, False])


@pytest.mark.parametrize("form", ["{:02}.12.", "Di {:02}.12.", "Mo {}"])
def test_days_without_a_year_take_the_titles(tmp_path, form):
    rows = (f"{form.format(day)};{day},5" for day in (1, 2, 3))
    found = history_of(plant_of(), written(tmp_path / "a.csv", "Dezember 2024;", "Datum;effluent.nh4", *rows))
    assert [day_of(x, found.plant.zone) for x in found["effluent.nh4"].time] == [date(2024, 12, x) for x in (1, 2, 3)]


def test_a_us_log_drafts_its_primary_its_dry_solids_and_its_units(tmp_path):
    headings = "Date,Inf Flow (MGD),Pri Eff BOD5 (mg/L),Digester %TS,Digester VA (mg/L),Digester Gas (cu ft/day)"
    data = written(tmp_path / "a.csv", headings, *(f"{day},3.1,140,2.2,150,35000" for day in DAYS))
    run("init", data, "--timezone", "UTC", "--primary", "900", "--digester", "1500", "--out", tmp_path / "p.toml")
    history = history_of(plant := load_plant(tmp_path / "p.toml"), data)
    assert [history[x].value[0] for x in ("primary.bod", "digester.tss", "digester.vfa")] == [140, 22_000, 150]
    assert plant.display.value(history["digester.gas"].value[0], "Nm³/d") == pytest.approx(35_000)


def test_a_heading_that_only_mentions_ph_keeps_its_quantity(tmp_path):
    headings = "Date,Influent flow (m3/d),Influent alkalinity to pH 4.5 (mmol/L),Influent pH"
    plant = drafted(written(tmp_path / "a.csv", headings, *(f"{day},9000,6.5,7.4" for day in DAYS)))
    assert "influent.alkalinity" in plant.file.signals and plant.file.ignore == ["Influent pH"]


def test_a_clean_file_needs_no_entry(tmp_path):
    drafted(written(tmp_path / "a.csv", "time,effluent.nh4", "2024-01-01,1.5"))
    assert "files" not in tomllib.loads((tmp_path / "plant.toml").read_text())


def test_a_corrected_preview_is_what_is_stored_and_holds_for_the_next_upload(tmp_path):
    path = written(tmp_path / "plant.toml", "# Mine", SMALL, "[files]", 'decimal = "point"')
    api = api_of(store := Store(load_plant(path), tmp_path / "state"))
    body = "Logged,Taken,Q\n2024-01-20,2024-01-{0},{0}\n".format
    first = api.post("uploads", params={"preview": True}, content=body(10)).json()
    assert (first["time"], first["columns"], first["new"]) == ("Logged", {"Q": None}, 0)
    stated = {"name": "log 1.csv", "time": "Taken", "signal": "Q=influent.flow", "unit": "Q=m3/h"}
    assert api.post("uploads", params=stated | {"preview": True}, content=body(10)).json()["new"] == 1
    assert not values_in(store) and "Taken" not in path.read_text()
    api.post("uploads", params=stated, content=body(10)).raise_for_status()
    api.post("uploads", params={"name": "log 2.csv"}, content=body(11)).raise_for_status()
    assert values_in(store) == {"influent.flow": [240, 264]}
    assert path.read_text().startswith("# Mine") and len(load_plant(path).file.files) == 2


def test_twins_own_labels_are_headings(tmp_path):
    store = Store(plant_of(display="us"), tmp_path)
    rows = "Date,Effluent ammonium,Influent flow (MGD),Influent temperature\n2024-01-01,2,1,60"
    assert "as it names no unit" in imported(store, rows)[0]
    assert values_in(store) == {"effluent.nh4": [2], "influent.flow": [pytest.approx(3785.41)]}


@pytest.mark.parametrize("far", ["XFD1048576", "ZZ200000", "XFD3", "A1048576"])
def test_a_stray_cell_far_out_changes_nothing(tmp_path, far):
    book = openpyxl.Workbook()
    for row in ["Date", "COD"], [DAYS[0], 400], [DAYS[1], 410]:
        book.active.append(row)
    book.active[far] = "x"
    book.save(tmp_path / "a.xlsx")
    assert [(x.key, x.count) for x in columns_in([tmp_path / "a.xlsx"], Conventions())] == [("COD", 2)]


def test_an_import_that_meets_a_full_disk_stores_nothing(tmp_path):
    store = Store(plant_of(), tmp_path)
    rows = [f"{1704067200 + 60 * i},{'' if i > 9 else 1},{i % 9}" for i in range(20_000)]
    store.database.rows(f"PRAGMA max_page_count = {store.database.one('PRAGMA page_count') + 20}")
    with pytest.raises(StoreError, match="Nothing was stored"):
        imported(store, "\n".join(["time,aerobic.tss,aerobic.nh4", *rows]))
    assert not values_in(store)


def test_the_regulators_reports_draft_signals_and_limits(tmp_path):
    """An invented plant, under the download's own headings."""
    text = io.StringIO()
    text.write(
        "npdes_id,perm_feature_nmbr,limit_begin_date,parameter_code,parameter_desc,monitoring_location_code,"
        "limit_value_nmbr,limit_unit_desc,statistical_base_short_desc,limit_value_qualifier_code,"
        "monitoring_period_end_date,dmr_value_nmbr,dmr_unit_desc,dmr_value_qualifier_code\n"
    )
    for month in range(1, 13):
        for code, name, place, limit, unit, statistic, value in (
            ("00530", "Solids, total suspended", 1, 30, "mg/L", "MO AVG", 8),
            ("00530", "Solids, total suspended", 1, 45, "mg/L", "WKLY AVG", 14),
            ("00530", "Solids, total suspended", 1, 500, "lb/d", "MO AVG", 130),
            ("00530", "Solids, total suspended", "G", "", "mg/L", "MO AVG", 240),
            ("81011", "Solids, suspended percent removal", "K", 85, "%", "MO AV MN", 96),
            ("00610", "Nitrogen, ammonia total [as N]", 1, 2 if 5 <= month <= 10 else 6, "mg/L", "DAILY MX", 1),
            ("50050", "Flow, in conduit or thru treatment plant", 1, "", "MGD", "MO AVG", 2),
            ("51040", "E. coli", 1, 126, "#/100mL", "MO GEO", 12),
        ):
            text.write(f'XX0000001,001,01/01/2022,{code},"{name}",{place},{limit},{unit},{statistic},<=,')
            text.write(f"{month:02}/28/2024,{value},{unit},=\n")
    plant = drafted(data := written(tmp_path / "download.csv", text.getvalue()))
    found = history_of(plant, data)
    assert {name: (len(x), round(x.value[0])) for name, x in found.signals.items()} == {
        "effluent.flow": (12, 7571),
        "effluent.tss": (12, 8),
        "influent.tss": (12, 240),
    }
    assert {x.text.replace(" g/m³", "") for x in plant.rules} == {
        "at most 30, as the mean of the month",
        "at most 45, as the mean of the week",
        "at most 500 lb/d, as the mean of the month",
        "at least 85 % removal, as the mean of the month",
        "at most 2, as a daily mean, in May, Jun, Jul, Aug, Sep, Oct",
        "at most 6, as a daily mean, in Jan, Feb, Mar, Apr, Nov, Dec",
    }
    assert "Not judged: 001 Effluent Gross E. coli" in plant.path.read_text()
