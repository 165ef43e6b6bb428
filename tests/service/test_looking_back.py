"""Why a signal has changed, and the month's report."""

import io
import json
import threading
from datetime import timedelta

import openpyxl
import pandas as pd
import pytest

from connectors.files.conventions import Conventions
from tests.support.causes import Changed
from tests.support.plants import plant_of
from twin.errors import InputError
from twin.history.clock import DAY
from twin.plant.emissions import emissions
from twin.replies import paper
from twin.service import monthly
from twin.service.preview import store_of
from twin.service.reporting import report_of
from twin.service.reviewing import explain

WORLD = Changed(1, probes=False, days=45, cause="aerobic.oxygen")
LAST = WORLD.first + timedelta(WORLD.days - 1)
HOSTILE = "=1+1<img src=x>"
MAIL = {"to": "a@example.org", "from": "twin@example.org", "server": "localhost:25"}
PLANT = plant_of(
    units={"aerobic": {"volume": 3600}, "clarifier": {"area": 1400}},
    display="us",
    signals={"effluent.nh4": {"label": HOSTILE}},
    prices={"currency": "USD", "energy": 0.1},
    alerts={"mail": MAIL, "report": True},
)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return WORLD.write(tmp_path_factory.mktemp("record"))


@pytest.fixture(scope="module")
def record(files):
    with store_of(PLANT, files, Conventions(), print) as found:
        yield found


@pytest.fixture(scope="module")
def report(record):
    return report_of(record[0], f"{LAST:%Y-%m}", None, record[1], with_capacity=False)


def test_the_true_cause_is_the_largest_and_the_parts_add_up(record, files):
    found = explain(record[0], "effluent.nh4", LAST - timedelta(9), None, record[1])
    change, lab = found["after"] - found["before"], pd.read_csv(files[0])["effluent.nh4"]
    assert [found["before"], found["after"]] == pytest.approx([lab[-38:-10].mean(), lab[-10:].mean()])
    assert found["causes"][0]["cause"] == "aerobic.oxygen" and found["causes"][0]["change"] > change / 2
    assert sum(x["change"] for x in found["causes"]) + found["unexplained"] == pytest.approx(change)
    assert "is the lower aerobic DO" in found["text"]


@pytest.mark.parametrize(
    ("signal", "first", "message"),
    [
        ("influent.flow", None, "is an input"),
        ("effluent.tp", None, "model has no"),
        ("effluent.nh4", LAST + timedelta(3), "should not lie after"),
        ("effluent.nh4", WORLD.first + timedelta(2), "record starts on"),
    ],
)
def test_what_cannot_be_explained_is_said(record, signal, first, message):
    with pytest.raises(InputError, match=message):
        explain(record[0], signal, first, None, record[1])


def test_the_reports_figures_are_those_of_the_files_and_each_has_its_basis(report, files):
    lab, online = (pd.read_csv(path).query(f"time >= '{LAST:%Y-%m}'") for path in files)
    cells = {row["key"]: row["cells"] for table in report["tables"] for row in table["rows"]}
    assert cells["flow"][0]["value"] == pytest.approx(online["influent.flow"].mean(), rel=0.005)
    assert cells["effluent.tn"][0]["value"] == pytest.approx(lab["effluent.tn"].mean(), rel=1e-4)
    assert [cells[key][0]["basis"] for key in ("bod_load", "energy", "ghg")] == ["measured", "modelled", "modelled"]
    assert cells["total"][0]["value"] == pytest.approx(100 * cells["energy"][0]["value"], rel=1e-3)
    assert report["permit"][0]["periods"][0]["worst"] == pytest.approx(lab["effluent.nh4"].max())
    assert cells["flow"][2] is None and f"Nothing was measured in {report['periods'][2]}." in report["missing"]


def test_users_text_stays_text_and_units_are_theirs(report):
    page, book = paper.as_page(PLANT, report), openpyxl.load_workbook(io.BytesIO(paper.as_workbook(PLANT, report)))
    assert "<img" not in page and "&lt;img" in page and "MGD" in page and "m³" not in page
    assert (book["Permit"]["A2"].value, book["Permit"]["A2"].data_type) == (HOSTILE, "s")


def test_a_month_without_data_is_refused(record):
    with pytest.raises(InputError, match="nothing was measured in March 2001"):
        report_of(record[0], "2001-03", None, record[1])


def test_a_month_is_mailed_once(record, report, monkeypatch):
    store, now = record
    monkeypatch.setattr(monthly, "report_of", lambda *_, **__: report)
    for later in 40, 40.1, 75:
        monthly.mail_report_if_due(store, lambda later=later: now + later * DAY, threading.Event())
    first, second = (json.loads(x.body)["pages"] for x in store.outbox.oldest("mail", 9))
    assert first.keys() != second.keys() and "The permit" in next(iter(first.values()))


def test_greenhouse_gases_are_those_of_the_ipccs_sum():
    """Of 500 kg of nitrogen and 2,500 of BOD a day, 100 and 50 leave with the effluent."""
    loads = {"influent.tn": 500, "effluent.tn": 100, "influent.bod": 2500, "effluent.bod": 50}
    found, own = (emissions(plant_of(**x), lambda _: 1500, loads.get) for x in ({}, {"emissions": {"n2o": 0.004}}))
    assert [x.value for x in found.values()] == pytest.approx([3432.0, 214.5, 369.4, 91.8], rel=1e-3)
    assert own["plant_n2o"] == pytest.approx([858] * 3) and found["plant_n2o"].high > 250 * found["plant_n2o"].low
