"""One known table, written in random mixes of the ways in which plants keep their files, and read back."""

import csv
import io
import random
import re
from datetime import datetime, timedelta

import openpyxl
import pytest

from connectors.files.conventions import Conventions
from connectors.points import SourceError
from tests.support.plants import history_of, plant_of, steady_of
from tests.support.servers import twin
from twin.errors import InputError
from twin.history.files import read_history
from twin.history.history import History
from twin.onboarding.columns import columns_in, values_in
from twin.onboarding.mapping import propose
from twin.onboarding.review import review
from twin.plant.file import load_plant
from twin.plant.quantities import conversion

LANGUAGES = [
    "Date|Time|Year|Month|Day|Test|Reported result|Stream|Influent|Effluent|Average|April|Comm Fail 313|ND|MDL|Flag",
    "Datum|Uhrzeit|Jahr|Monat|Tag|Messgröße|Messwert|Herkunft|Zulauf|Ablauf|Mittel|April|Störung 12|n.n.|BG|Kennung",
    "Datum|Tijd|Jaar|Maand|Dag|Bepaling|Resultaat|Stroom|Influent|Effluent|Gemiddelde|april|Storing 7|n.d.|RG|Teken",
    "Date|Heure|Année|Mois|Jour|Paramètre|Résultat|Point|Entrée|Sortie|Moyenne|avril|Défaut 3|<LQ|LQ|Remarque",
    "Fecha|Hora|Año|Mes|Día|Parámetro|Resultado|Corriente|Entrada|Salida|Promedio|abril|Fallo 9|ND|LD|Observación",
]
KEYS = re.findall(r"\w+", "date time year month day key value place inf eff mean april status nd limit flag")


def written(seed):
    """The rows of each sheet, and the values that they hold, by time, place and name."""
    pick = random.Random(seed)
    words = dict(zip(KEYS, pick.choice(LANGUAGES).split("|")))
    shape = pick.choice(["wide", "grouped", "long", "across", "stacked", "sheets"])
    dating = pick.choice(
        ["iso", "dotted"] + ["split", "title", "hours", "halves", "reversed"] * (shape not in ("across", "sheets"))
    )
    timed, comma = dating in ("hours", "halves", "reversed"), pick.random() < 0.5
    times = [datetime.fromisoformat("2024-04-11") + timedelta(hours=i * (7 if timed else 24)) for i in range(9)]
    series = [(words[place], name) for place in ("inf", "eff") for name in ("BOD", "TSS")]
    truth = {(t, *x): (round(pick.uniform(1, 99), 2), "") for t in times for x in series}
    limited, failed = (times[2], *series[2]), (times[3], *series[1])
    truth[limited] = 0.5, "<"
    del truth[failed]

    def number(x):
        return f"{x:.2f}".replace(".", "," if comma else ".")

    def cell(*key):
        return (
            words["status"]
            if key == failed
            else pick.choice(["<#", "# U", "ND (#)"]).replace("#", number(0.5))
            if key == limited
            else number(truth[key][0])
        )

    headings, stamp = {
        "iso": (["date"], lambda t: [f"{t:%F}"]),
        "dotted": (["date"], lambda t: [f"{t:%d.%m.%Y}"]),
        "split": (["day", "month", "year"], lambda t: [t.day, t.month, t.year]),
        "title": (["day"], lambda t: [t.day]),
        "hours": (["date", "time"], lambda t: [f"{t:%F}", t.hour]),
        "halves": (["date", "time", ""], lambda t: [f"{t:%F}", f"{t:%I:%M}", "a. m." if t.hour < 12 else "p. m."]),
        "reversed": (["date"], lambda t: [f"{t:%H:%M %d/%m/%Y}"]),
    }[dating]
    head, blank = [words.get(x, x) for x in headings], [""] * len(headings)
    title = [[f"{words['april']} 2024"], []] if dating == "title" else pick.choice([[], [["Works 2"], []]])
    ending = pick.sample([[f"{words['mean']} 04/2024", *blank[1:], "50", "50"], [], ["1. Basin 2 was drained."]], 2)

    def table(own, names, rows=times):
        units = [[*blank, *["mg/L"] * len(own)]] * (pick.random() < 0.5)
        return [*names, *units, *([*stamp(t), *(cell(t, *x) for x in own)] for t in rows)]

    full = [[*head, *map(" ".join, series)]]
    if shape == "long":
        header = [*head, "Lab no", *(words[x] for x in ("place", "key", "value", "flag", "limit"))]
        result = {limited: pick.choice([[words["nd"], ""], ["0", "U"], [number(0.5), "<"]])}
        rows = [
            [*stamp(t), 4100 + t.day, *x, *result.get((t, *x), [cell(t, *x), ""]), number(0.5)]
            for t in times
            for x in series
        ]
        sheets = {"Data": [*title, header, *rows]}
    elif shape == "across":
        rows = [[" ".join(x), "mg/L", *(cell(t, *x) for t in times)] for x in series]
        sheets = {"Data": [*title, [words["key"], "Unit", *(stamp(t)[0] for t in times)], *rows]}
    elif shape == "stacked":
        parts = [
            [[f"{x[0][0]} {words['april']} 2024"], *table(x, [[*head, "BOD", "TSS"]]), *ending]
            for x in (series[:2], series[2:])
        ]
        sheets = {"Data": parts[0] + parts[1]}
    elif shape == "sheets":
        moved = [[*head, *map(" ".join, series[::-1])]]
        sheets = {"W15": table(series, full, times[:4]), "W16": table(series[::-1], moved, times[4:]) + ending}
        sheets["Notes"] = [[words["date"], "Note"], ["5/6/2024", "Blower 2 serviced"]]
    else:
        grouped = [[*head, words["inf"], "", words["eff"], ""], [*blank, "BOD", "TSS", "BOD", "TSS"]]
        sheets = {"Data": [*title, *table(series, grouped if shape == "grouped" else full), *ending]}
    return sheets, truth, ";" if comma else pick.choice(",\t"), pick


@pytest.mark.parametrize("seeds", [range(i, i + 100) for i in (0, 100, 200)], ids=str)
def test_a_known_table_is_read_back(tmp_path, seeds):
    for seed in seeds:
        sheets, truth, separator, pick = written(seed)
        if len(sheets) > 1 or pick.random() < 0.2:
            book = openpyxl.Workbook(write_only=True)
            for name, rows in sheets.items():
                sheet = book.create_sheet(name)
                for row in rows:
                    sheet.append(row)
            book.save(path := tmp_path / "data.xlsx")
        else:
            csv.writer(text := io.StringIO(), delimiter=separator).writerows(sheets["Data"])
            (path := tmp_path / "data.csv").write_bytes(
                text.getvalue().encode(pick.choice(["utf-8", "utf-16", "cp1252"]))
            )
        found = {}
        for time, key, *value in values_in(path, Conventions(), problems := []):
            (own,) = {x[1:] for x in truth if all(word in key for word in x[1:])} or [pytest.fail(f"{seed}: {key}")]
            found[datetime.fromisoformat(time), *own] = tuple(value)
        assert found == truth and not problems, (seed, sheets)


@pytest.mark.parametrize(
    ("heading", "value", "signal", "unit"),
    [
        ("Stickstoff gesamt Ablauf [mg/l]", 9, "effluent.tn", None),
        ("Phosphore total sortie (mg/L)", 0.8, "effluent.tp", None),
        ("Zwevende stof influent", 230, "influent.tss", None),
        ("Caudal entrada (m3/día)", 9000, "influent.flow", None),
        ("Débit entrée (m³/h)", 400, "influent.flow", "m³/h"),
        ("进水化学需氧量", 320, "influent.cod", None),
        ("出水氨氮（mg/L）", 0.6, "effluent.nh4", None),
        ("进水量(万吨/日)", 5, "influent.flow", "万吨/日"),
        ("WAS (gal)", 30000, "was.flow", "gal/d"),
        ("Influent flow (million gallons per day)", 2, "influent.flow", "million gallons per day"),
        ("Eff CBOD5", 3, "effluent.cbod", None),
        ("Effluent ammonia as NH4", 2, "effluent.nh4", "as NH4"),
        ("TS Belebung (g/l)", 3.5, "aerobic.tss", "g/l"),
        ("Rainfall (in)", 0.1, "weather.rain", "in"),
        ("COD", 520, "influent.cod", None),
        ("Total nitrogen", 30, None, None),
        ("Effluent COD", 900, None, None),
        ("Faulturm Temperatur", 37, None, None),
        ("Zulauf CSB Fracht (kg/d)", 4000, None, None),
        ("Effluent TSS (lb/day)", 40, None, None),
        ("Influent flow (furlongs/h)", 40, None, None),
        ("Primary effluent BOD", 120, None, None),
        ("Temperature of the air outside", 12, None, None),
        ("Effluent NH3 lbs", 3, None, None),
        ("Effluent BOD Weekly Average", 5, None, None),
        ("Eff TSS 7-day avg", 8, None, None),
        ("Ablauf CSB Monatsmittel", 30, None, None),
        ("Effluent BOD 5-day", 5, "effluent.bod", None),
        ("Effluent Nitrate+Nitrite", 8, "effluent.no3", None),
        ("Effluent Nitrite", 0.1, None, None),
        ("Final Amm-N", 0.5, "effluent.nh4", None),
        ("WAS (1000 gal)", 15, "was.flow", "1000 gal/d"),
        ("RAS Flow (gpm x 10)", 33, None, None),
        ("进水COD", 320, "influent.cod", None),
        ("缺氧池出水硝氮", 1.4, "anoxic.no3", None),
        ("Ablauf VKB NH4-N", 39, None, None),
        ("Eff COD % Rem", 93, None, None),
        ("Caudal by-pass (m3/d)", 200, None, None),
        ("Boues extraites (m3/j)", 100, "was.flow", None),
        ("Zulauf Säurekapazität °dH", 22, "influent.alkalinity", "°dH"),
        ("AIT-304 Effluent Susp. Solids (mg/L)", 8, "effluent.tss", None),
    ],
)
def test_a_heading_is_mapped_rightly_or_not_at_all(tmp_path, heading, value, signal, unit):
    (path := tmp_path / "a.csv").write_text(f"Date,{heading}\n2024-01-01,{value}\n2024-01-02,{value}\n", "utf-8")
    mapped, left = propose(columns_in([path], Conventions()), ["anoxic", "aerobic"])
    assert {name: x.unit for name, x in mapped.items()} == ({signal: unit} if signal else {}), left
    assert all(bool(x.doubt) == (heading == "COD") for x in mapped.values())


def test_the_plant_file_settles_what_a_file_does_not(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Date", "effluent.tn"])
    book.active.append(["2024-01-01", 99])
    sheet = book.create_sheet("Final")
    for row in ["Taken", "Logged", "effluent.tn"], ["by", "us", "daily"], ["24|03|04", "2024-05-01", "1,234"]:
        sheet.append(row)
    book.save(path := tmp_path / "Lab.xlsx")
    keys = {"sheet": "final", "header_rows": 1, "time": "Taken", "time_format": "%y|%m|%d", "decimal": "comma"}
    samples = history_of(plant_of(files=[{"match": "*.csv"}, {"match": "lab*", **keys}]), path)["effluent.tn"]
    assert (list(samples.value), list(samples.time)) == (
        [1.234],
        [datetime.fromisoformat("2024-03-04T00:00Z").timestamp()],
    )
    with pytest.raises(SourceError, match='no sheet "Finl", but Sheet, Final'):
        history_of(plant_of(files={"sheet": "Finl"}), path)


def test_what_is_left_out_is_counted(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "Date,a,a quality\n2024-01-01,1,Good\n2024-01-02,2,Bad\n2024-01-03,ND,\n2024-01-04,n/a,\nTotal,3,\n"
    )
    columns_in([path], Conventions(), notes := [])
    assert sorted(notes[1].removeprefix("Cells left out: ").rstrip(".").split("; ")) == [
        "1 in totals and notes",
        "1 of a, marked as not good",
        "1 of a, no number",
        "1 of a, not detected, with no limit given",
    ]


def test_sizes_with_units():
    units = {"aerobic": {"volume": "1.2 MG"}, "clarifier": {"area": "7,700 ft²", "depth": "14 feet"}}
    plant = plant_of(
        influent={"typical": {"flow": "1.8 MGD", "temperature": "59 °F"}},
        units=units,
        pumps={"was": {"flow": "25 gpm"}},
    )
    names = "aerobic.volume", "clarifier.area", "clarifier.depth", "influent.flow", "influent.temperature", "was.flow"
    assert [plant.values[x] for x in names] == pytest.approx([4542.5, 715.35, 4.2672, 6813.7, 15, 136.27], rel=1e-4)
    for text in "1,2 MG", "1.2 mg", "1.2 MGD":
        with pytest.raises(InputError, match=r"units\.aerobic\.volume"):
            plant_of(units={"aerobic": {"volume": text}})


@pytest.mark.parametrize(
    ("units", "remedy"),
    [
        ({"clarifier": {"depth": 14}}, '"14 ft"'),
        ({"clarifier": {"area": 9700}}, '"9700 ft2"'),
        ({"anoxic": {"volume": 400_000}, "aerobic": {"volume": 800_000}}, 'gallons.*"400000 gal"'),
    ],
)
def test_check_names_the_likely_unit(units, remedy):
    assert any(re.search(remedy, x.text) for x in review(History(plant_of(units=units), {}), []))


def test_a_typical_value_comes_back_as_given_or_with_the_reason():
    assert steady_of(plant_of(model="asm2d", influent={"typical": {"po4": 3.0}}))["influent.po4"] == pytest.approx(3)
    both = review(History(plant_of(model="asm2d", influent={"typical": {"po4": 3.0, "tp": 9}}), {}), [])
    assert any("where 3 is given. It keeps the total" in x.text for x in both)


@pytest.mark.parametrize("unit", ["1000 gal/d", "gal x 1,000/d", "x1000 gpd", "thousand gallons per day"])
def test_a_flow_in_thousands(unit):
    assert conversion("flow", unit) == pytest.approx((3.785412, 0))


@pytest.mark.parametrize("title", ["Monthly report,,,October 2024,", ",,,October 2024,"])
def test_a_reports_month_is_no_part_of_its_headings(tmp_path, title):
    (path := tmp_path / "a.csv").write_text(
        f"{title}\n,Influent,,Effluent,\nDay,BOD,TSS,BOD,TSS\n1,200,210,5,6\n2,1,2,3,4"
    )
    keys = [x.key for x in columns_in([path], Conventions())]
    assert keys == ["Influent BOD", "Influent TSS", "Effluent BOD", "Effluent TSS"]


def test_a_labs_spike_is_no_result_and_a_bare_non_detect_takes_the_signals_limit(tmp_path):
    rows = [
        "2024-01-01,effluent.nh4,ND,Sample",
        "2024-01-01,effluent.nh4,5.1,Matrix Spike",
        "2024-01-02,effluent.nh4,2,",
    ]
    (path := tmp_path / "a.csv").write_text("\n".join(["Date,Analyte,Result,QC Type", *rows]))
    found = history_of(plant_of(signals={"effluent.nh4": {"detection_limit": 0.1}}), path)["effluent.nh4"]
    assert (list(found.value), list(found.censored)) == ([0.1, 2], [-1, 0])
    assert [x.key for x in columns_in([path], Conventions())] == ["effluent.nh4"]


def test_a_counter_that_is_mapped_as_a_flow_is_questioned(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "time,was.flow" + "".join(f"\n2024-01-{i:02},{9 * i}" for i in range(1, 30))
    )
    read_history(plant_of(), [path], Conventions(), (said := []).append)
    assert "counter" in said[0]


@pytest.mark.parametrize(
    ("headings", "values", "signal", "doubt"),
    [
        ("Ablauf Sandfang NH4-N", "30", "effluent.nh4", "sandfang"),
        ("NH4 entrada,NH4 salida 1", "45,44", "effluent.nh4", "little cleaner"),
        ("WAS (gpm),WAS hours", "20,6", "was.flow", "while the pump runs"),
        ("Recirculation (m3/j)", "4000", "internal.flow", "return sludge"),
    ],
)
def test_a_heading_that_may_mean_something_else_is_unsure(tmp_path, headings, values, signal, doubt):
    (path := tmp_path / "a.csv").write_text(f"Date,{headings}\n2024-01-01,{values}\n2024-01-02,{values}\n", "utf-8")
    assert doubt in propose(columns_in([path], Conventions()), ["anoxic", "aerobic"])[0][signal].doubt


def test_a_name_keeps_its_place_when_a_later_file_has_it_at_another(tmp_path):
    rows = "Date,Location,Analyte,Result\n2024-01-0{0},{1},Ammonia,{2}\n2024-01-0{0},Influent,COD,500\n"
    for day, place, value in (1, "Effluent", 0.5), (2, "Influent", 38):
        (tmp_path / f"{day}.csv").write_text(rows.format(day, place, value))
    twin("init", "1.csv", cwd=tmp_path)
    found = read_history(
        load_plant(tmp_path / "plant.toml"), tmp_path.glob("*.csv"), Conventions(), (said := []).append
    )
    assert list(found["effluent.nh4"].value) == [0.5] and "Ammonia" in said[0]


def read(tmp_path, *lines):
    (path := tmp_path / "a.csv").write_text("\n".join(lines), "utf-8")
    return list(values_in(path, Conventions(), []))


@pytest.mark.parametrize(
    "form",
    [
        "mar. {}/03/2026",
        "mardi {} mars 2026",
        "Di, {}.03.2026",
        "Mar {} 2026",
        "Wed {}Mar2026",
        "26.03.{}",
        "2026年3月{}日 星期二",
    ],
)
def test_a_date_with_its_weekday_or_a_short_year_first(tmp_path, form):
    found = read(tmp_path, "Date;COD", *(f"{form.format(day)};400" for day in range(11, 17)))
    assert [x[0] for x in found] == [f"2026-03-{day}" for day in range(11, 17)]


def test_a_report_that_runs_from_the_26th(tmp_path):
    found = read(tmp_path, "January 2026, rev. 2019", "Day;COD", *(f"{day};400" for day in (26, 31, 1, 25)))
    assert [x[0] for x in found] == ["2025-12-26", "2025-12-31", "2026-01-01", "2026-01-25"]


@pytest.mark.parametrize(
    ("title", "name", "cause"), [("March 2026", "Apr 2026", "another as its name"), ("FY 2026", "Nov", "no one year")]
)
def test_a_month_in_doubt_is_refused(tmp_path, title, name, cause):
    book = openpyxl.Workbook()
    book.active.title = name
    for row in [title], ["Day", "COD"], [1, 400], [2, 410]:
        book.active.append(row)
    book.save(path := tmp_path / "a.xlsx")
    with pytest.raises(SourceError, match=cause):
        columns_in([path], Conventions())


@pytest.mark.parametrize("cell", ["0,5 <", "<LQ (0,5)", "inf. à 0,5"])
def test_more_spellings_of_a_limit(tmp_path, cell):
    assert read(tmp_path, "Date;NH4", f"2024-01-01;{cell}")[0][2:] == (0.5, "<")


def test_a_date_holds_for_the_next_place_and_a_weeks_total_is_no_day(tmp_path):
    found = read(tmp_path, "Date,Location,BOD", "2024-01-01,Influent,200", ",Effluent,5")
    assert [x[:3] for x in found] == [("2024-01-01", "Influent.BOD", 200), ("2024-01-01", "Effluent.BOD", 5)]
    found = read(tmp_path, "Date,Flow,Remarks", "2024-01-05,2,", "2024-01-06,2,", "2024-01-06,14,Weekly total")
    assert [x[2] for x in found] == [2, 2]


@pytest.mark.parametrize(
    "text",
    [
        "Datum;CSB;Notiz|Zulauf;;Rechen|20.09.2024;600;|Ablauf;;|21.09.2024;30;",
        "Datum;20.09.2024;21.09.2024|ZULAUF;;|CSB;600;|ABLAUF;;|CSB;;30",
        "Probe;Zulauf;Ablauf|Datum;20.09.2024;21.09.2024|CSB;600;30",
        "Datum;Probe;Parameter;Wert|20.09.2024;Zulauf;pH;|;;CSB;600|21.09.2024;Ablauf;pH;|;;CSB;30",
        ";;Zulauf;;;Ablauf;|Datum;CSB;pH;AFS;CSB;pH;AFS|20.09.2024;600;;;;;|21.09.2024;;;;30;;",
    ],
    ids=["sections", "sections across", "places across", "place once", "centred"],
)
def test_places_are_kept_apart(tmp_path, text):
    found = [(x[0], x[1].lower().replace(".", " "), x[2]) for x in read(tmp_path, *text.split("|"))]
    assert found == [("2024-09-20", "zulauf csb", 600), ("2024-09-21", "ablauf csb", 30)]


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,A/P,DO|2024-02-19,6:00,A,|2024-02-19,6:00,P,2",
        "日期,时段,时间,DO|2024/2/19,晚上,6:00,2",
        "Datum;Uurvak;DO|19-02-2024;18-19;2",
        "Time,DO|Mon Feb 19 18:00:00 2024,2",
        "DO;;|Fecha;Hora;Valor|19/02/2024;18:00;2",
        "TOA5,Plant,CR1000,1234,Std.32|TIMESTAMP,DO|TS,mg/L|,Avg|2024-02-19 18:00:00,2",
        "Time,Operator,DO|2024-02-19 18:00,ND,2",
        "Tag,Time,Value,Questionable|DO,2024-02-19 18:00,2,False|DO,2024-02-19 19:00,9,True",
        "Time;DO;Validité|2024-02-19 18:00;2;Valide|2024-02-19 19:00;9;Non valide",
        "Time;DO;DO Status|2024-02-19 18:00;2;OK|2024-02-19 19:00;9;Kalibrierung",
        "时间,DO,DO标记|2024-02-19 18:00,2,N|2024-02-19 19:00,9,D",
    ],
)
def test_one_sound_reading_in_the_evening(tmp_path, text):
    assert read(tmp_path, *text.split("|")) == [("2024-02-19T18:00:00", "DO", 2, "")]


def test_a_zone_in_a_column_and_a_unit_that_changes_between_tables(tmp_path):
    (path := tmp_path / "a.csv").write_text("Zeit;Zone;effluent.nh4\n27.10.2024 02:30;MEZ;2")
    assert history_of(plant_of(timezone="Europe/Berlin"), path)["effluent.nh4"].time % 86400 == [5400]
    path.write_text("Date,influent.flow\n,m3/h\n2024-07-30,100\n\nDate,influent.flow\n,L/s\n2024-08-13,100")
    assert list(history_of(plant_of(), path)["influent.flow"].value) == [2400, 8640]


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,Operator,BOD|2024-02-19,08:00,Max Weber,2|2024-02-19,09:00,Max Weber,3",
        "Date,Status,BOD|2024-02-19,Calibration OK,2|2024-02-20,Maintenance due,3",
        "Date,Quality Code,BOD|2024-02-19,192,2|2024-02-20,0,9|2024-02-21,24,9|2024-02-22,192,3",
        "Date,Time,BOD|2024-02-19,08:00,2|2024-02-19,09:00,3|2024-02-19,Daily total,5",
        "Date,Note,BOD|2024-02-19,,2|2024-02-20,,3|2024-02-20,Week total,5|2024-02-20,Total for the month,5",
        "Date,Analyte,Result,Comment|2024-02-19,BOD,2,effluent cloudy|2024-02-20,BOD,3,influent dark|2024-02-21,BOD,,",
        "Report April 2024 Rev. 1|Day,BOD|1,2|2,3",
    ],
)
def test_words_beside_the_values_that_change_nothing(tmp_path, text):
    assert [x[1:3] for x in read(tmp_path, *text.split("|"))] == [("BOD", 2), ("BOD", 3)]


@pytest.mark.parametrize("title", ["Form Rev. 03/2019", "Permit expires June 2027", "March 2019 revision"])
def test_the_forms_date_is_not_the_reports(tmp_path, title):
    with pytest.raises(SourceError, match="month"):
        read(tmp_path, title, "Day,BOD", "1,2", "2,3")


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (
            "Influent,,|BOD,1,|Effluent,,|Primary clarifier effluent,,|BOD,2,",
            ["Influent", "Primary clarifier effluent"],
        ),
        ("Influent,,|TKN,,|BOD,1,|Secondary effluent,,|TKN,,|BOD,2,", ["Influent", "Secondary effluent"]),
        ("Influent TKN,,|Influent BOD,1,|Effluent TKN,,|Effluent BOD,2,", ["Influent", "Effluent"]),
    ],
)
def test_each_section_under_dates_across_keeps_its_own_place(tmp_path, text, keys):
    found = read(tmp_path, "Date,2024-09-20,2024-09-21", *text.split("|"))
    assert [x[1:3] for x in found] == [(f"{key} BOD", i) for i, key in enumerate(keys, 1)]


@pytest.mark.parametrize(
    "text",
    [
        "Date,BOD|Influent composite,|2024-09-20,1|Secondary effluent,|2024-09-20,2",
        "Date,Location,BOD|2024-09-20,Influent composite,1|,Secondary effluent,2",
    ],
)
def test_a_place_with_a_longer_name_is_kept_apart(tmp_path, text):
    found = [x[1:3] for x in read(tmp_path, *text.split("|"))]
    assert found == [("Influent composite.BOD", 1), ("Secondary effluent.BOD", 2)]


def test_places_stay_apart_where_one_row_names_none(tmp_path):
    rows = "2024-09-20,Influent,1", "2024-09-20,Primary effluent,2", "2024-09-20,Effluent,3", "2024-09-21,,4"
    assert len({x[1] for x in read(tmp_path, "Date,Sample,BOD", *rows)}) == 4


def test_the_day_of_sampling_counts_where_short_years_come_first(tmp_path):
    found = read(tmp_path, "Reported;Sampled;COD", *(f"26.03.{day + 2};26.03.{day};400" for day in range(11, 16)))
    assert found[0][0] == "2026-03-11"
