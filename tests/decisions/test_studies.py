"""Cases of months, sizes and other layouts, and the capacity."""

import tomllib
from datetime import timedelta

import numpy as np
import pytest

from connectors.files.conventions import Conventions
from tests.support.misdescribed import SEVEN_WEEKS as WORLD
from tests.support.plants import SMALL, plant_of, steady_of
from twin.decisions.cases import Case, scenario_of
from twin.decisions.study import Study
from twin.errors import InputError
from twin.onboarding.key_figures import a131_yield
from twin.plant.file import document_of
from twin.sections import validate
from twin.service.preview import outlook_after
from twin.service.studying import advise, capacity_of, whatif
from twin.simulation.layout import Layout
from twin.simulation.outages import sludge_in
from twin.simulation.settings import Settings

PRICES = {"currency": "EUR", "energy": 0.2, "sludge": 300}
# The town of the manual's sum.
TOWN = {
    "influent": {"typical": {"flow": 7200, "temperature": 13, "cod": 520, "bod": 250, "tss": 270, "nh4": 34, "tn": 48}},
    "units": {"anoxic": {"volume": 2400}, "aerobic": {"volume": 5200}, "clarifier": {"svi": 120}},
    "pumps": {"ras": {"ratio": 0.8}, "was": {"flow": None, "sludge_age": 15}},
    "limits": {"effluent.nh4": 5, "effluent.tn": {"max": 15, "period": "month"}, "effluent.bod": 25},
}


def design(**tables):
    return outlook_after(plant_of(**tables), [], Conventions(), print)


@pytest.fixture(scope="module")
def typical():
    return design(prices=PRICES, blowers={"blowers": {"serves": ["aerobic"], "airflow": 150_000}})


def asked(outlook, **keys):
    return whatif(outlook, validate(Case, keys))


def median(future, signal):
    return np.array(future["signals"][signal]["p50"])


def test_more_wasting_is_followed_for_twelve_weeks_on_the_true_plant(outlook):
    settings = {"was.flow": 1.6 * WORLD.today["was.flow"]}
    found = asked(outlook, set=settings, days=84)
    before, after = (WORLD.future(x)["aerobic.tss"][0, -7:].mean() for x in ({}, settings))
    was, becomes = (median(found[x], "aerobic.tss")[-7:].mean() for x in ("baseline", "scenario"))
    assert becomes / was - 1 == pytest.approx(after / before - 1, rel=0.25)
    assert list(asked(outlook, growth=1.25)["effect"]["influent.flow"].values()) == pytest.approx([1.25] * 3, rel=0.01)
    assert sum(x["days"] for x in found["scenario"]["months"]) == 84 == len(median(found["scenario"], "effluent.nh4"))


def test_each_dated_change_acts_on_its_own_days(typical):
    day = [typical.today + timedelta(x) for x in range(100)]
    changes = [
        {"start": day[30], "end": day[39], "growth": 1.5},
        {"start": day[50], "storm": 3},
        {"start": day[60], "end": day[69], "add": {"flow": 500, "cod": 4000}},
    ]
    found = asked(typical, changes=changes)
    course = Study.of(typical, scenario_of(typical.plant, validate(Case, {"changes": changes}))).changed(
        more=["influent.cod"]
    )
    flows, cod = course.run.means["influent.flow"][0], np.median(course.run.course.daily("influent.cod"), axis=0)
    assert found["days"] == 84 and "no record" in found["basis"][0]
    assert flows[[28, 35, 45, 65, 75]] == pytest.approx([10_000, 15_000, 10_000, 10_500, 10_000], rel=0.01)
    assert flows[50] > 25_000 and cod[65] / cod[75] == pytest.approx((4e6 + 2e6) / 10_500 / 400, rel=0.05)


def test_a_larger_tank_is_the_same_as_a_size_and_as_another_file_and_settles_as_that_file_does(typical):
    document = document_of(typical.plant)
    document["units"]["aerobic"]["volume"] = 4500
    still = {"was.flow": 170}
    by_size = asked(typical, set=still | {"aerobic.volume": "4500 m3"}, days=28)["scenario"]
    by_file = asked(typical, set=still, plant=document, days=28)["scenario"]
    assert median(by_size, "effluent.nh4") == pytest.approx(median(by_file, "effluent.nh4"), rel=0.02)
    true = steady_of(plant_of(units={"aerobic": {"volume": 4500}}))
    assert by_file["sludge"]["settled"]["sludge_age"] == pytest.approx(true["plant.sludge_age"], rel=0.03)


def test_a_new_tank_shares_the_sludge_and_keeps_what_was_learnt(outlook):
    document = document_of(outlook.plant)
    document["units"]["aerobic"]["to"] = "new"
    document["units"]["new"] = {"kind": "tank", "volume": 2000, "oxygen": 2, "to": "clarifier"}
    study = Study.of(outlook, scenario_of(outlook.plant, Case(plant=document)))
    before, after = (
        sludge_in(Settings(x.course.plant), Layout(x.course.plant).states, x.members.state)
        for x in (study.as_now().run, study.changed().run)
    )
    found = asked(outlook, plant=document)
    assert after == pytest.approx(before) and found["effect"]["effluent.nh4"]["p95"] < 1
    assert found["effect"]["effluent.bod"]["p50"] == pytest.approx(1, abs=0.35)  # the lab reads twice the model's


def test_another_file_brings_its_permit(typical):
    found = asked(typical, plant=SMALL.replace('"effluent.tn" = 18', '"effluent.tn" = 3'))
    assert min(found["baseline"]["signals"]["effluent.tn"]["risk"]) > 0.95


@pytest.mark.parametrize(("stated", "key"), [({}, "sludge_age"), ({"was.solids": 2500}, "mlss")])
def test_wasting_keeps_its_habit_or_its_target_through_growth_and_an_outage(typical, stated, key):
    found = asked(typical, set={"anoxic.in_service": 0.5, "clarifier.area": 5000} | stated, growth=1.1, days=120)
    wanted = stated.get("was.solids") or found["baseline"]["sludge"]["week"]["sludge_age"]
    assert found["scenario"]["months"][-2]["sludge"][key] == pytest.approx(wanted, rel=0.06)


def test_a_small_blower_starves_the_tank_and_is_named(typical):
    found = asked(typical, set={"blowers.airflow": 40_000}, days=30)
    assert "blowers load over capacity" in " ".join(found["warnings"])
    assert {"aerobic.oxygen", "effluent.nh4"} <= {x["signal"] for x in found["moved"]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"days": 1101}, "between 1 and 1,100"),
        ({"growth": 20}, "A fifth more is 1.2"),
        ({"changes": [{}, {"set": {"aerobic.volum": 1}}]}, 'change 2: .*Did you mean "aerobic.volume"'),
        ({"start": "2001-01-01"}, "start should lie from"),
        ({"add": {"cod": 3000}}, "add: has no flow"),
        ({"set": {"was.solids": 3000, "was.sludge_age": 9}}, "one kind of target"),
        ({"plant": 'model = "asm3"\n' + SMALL}, "another model"),
        ({"plant": SMALL.replace('to = "aerobic"', 'to = "aerobik"')}, 'plant: units.anoxic.to: .*"aerobic"'),
    ],
)
def test_a_bad_case_is_named(typical, keys, message):
    with pytest.raises(InputError, match=message):
        asked(typical, **keys)


def test_a_saved_case_keeps_no_source_of_the_other_file():
    case = Case(plant=SMALL + '[sql]\nurl = "postgresql://twin:secret@db/plant"')
    assert case.plant.keys() == tomllib.loads(SMALL).keys() - {"name"} | {"model"}


def test_the_capacity_of_a_design_agrees_with_a131_by_hand():
    age = 1.73 * 3.4 * 1.103 ** (15 - 13) * 7600 / 5200
    mlss = 1800 * a131_yield(270 / 250, age, 13) * age / 7600
    most = 0.8 / 1.8 * 0.7 * 1000 / 120 * 2 ** (1 / 3)
    found = capacity_of(design(**TOWN), Case(), 0.1)
    assert most / mlss == pytest.approx(1.27, abs=0.02) and found["growth"] == pytest.approx(most / mlss, rel=0.25)
    assert found["low"] < found["growth"] == found["limits"][0]["growth"] < found["high"]
    assert found["people"]["capacity"] == pytest.approx(30_000 * found["growth"], rel=0.02)
    assert {"clarifier", "sludge age"} < {x["name"] for x in found["limits"]} and "was.sludge_age" in found["settings"]


def test_advice_buys_no_more_of_a_dear_chemical_than_it_needs():
    doses = {"carbon": {"to": "anoxic", "chemical": "carbon", "dose": 300}}
    outlook = design(doses=doses, prices=PRICES | {"carbon": 1.0}, limits={"effluent.nh4": None, "effluent.tn": 60})
    found = advise(outlook, Case(), {"carbon.dose": (100, 600)}, 0.2)
    fallen = 300 - found["advised"]["settings"]["carbon.dose"]
    assert fallen > 100 and found["current"]["cost"] - found["advised"]["cost"] > fallen
    assert found["verdict"] == "trial" and found["trial"]["value"] == 250 and not found["safe"]


def test_advice_never_gains_by_spilling_sewage():
    bypass = {"bypass": {"above": 10_000, "to": "effluent"}}
    outlook = design(influent=bypass, limits={"effluent.nh4": None, "effluent.tn": None, "effluent.cod": 400})
    found = advise(outlook, Case(), {"bypass.above": (6000, 12_000)}, 0.2)
    assert found["verdict"] == "keep" and found["advised"]["spilled"] == found["current"]["spilled"]


def test_advice_starts_from_its_case_and_lowers_a_risk_of_today(outlook):
    found = advise(outlook, Case(set={"aerobic.oxygen": 0.5}), {"aerobic.oxygen": (0.4, 3)}, 0.2)
    assert found["current"]["settings"] == {"aerobic.oxygen": 0.5} and found["current"]["risks"]["effluent.nh4"] > 0.2
    assert found["verdict"] == "protect" and found["saving"] < 0 and found["summary"].startswith("With today's")


def test_no_ordinary_day_reaches_the_threshold_for_going_back(outlook):
    found = advise(outlook, Case(), {"aerobic.oxygen": (0.4, 3)}, 0.2)
    level = float(found["watch"][0].split("passes ")[1].split()[0])
    assert max(np.nanmax(outlook.measured("effluent.nh4")), WORLD.future({}, 14)["effluent.nh4"].max()) < level <= 3
