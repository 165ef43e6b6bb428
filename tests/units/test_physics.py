"""The model against the sums that a process engineer does by hand."""

import itertools

import numpy as np
import pytest

from tests.support.plants import SMALL, plant_of, steady_of
from twin.errors import InputError
from twin.onboarding.design import design_findings
from twin.plant.loads import load_on_biology
from twin.units import settling

RAW, SETTLED = {"cod": 520, "bod": 250, "tss": 270}, {"cod": 360, "bod": 185, "tss": 110}
TOWN = """
name = "Town"
[influent]
to = "anoxic"
typical = { flow = 7200, temperature = 13, cod = 520, bod = 250, tss = 270, nh4 = 34, tn = 48 }
[units]
anoxic = { kind = "tank", volume = 2400, to = "aerobic" }
aerobic = { kind = "tank", volume = 5200, oxygen = 2, to = "clarifier" }
clarifier = { kind = "settler", area = 1500, depth = 4, svi = 120, to = "effluent" }
[pumps]
internal = { from = "aerobic", to = "anoxic", ratio = 3 }
ras = { from = "clarifier", to = "anoxic", ratio = 0.8 }
was = { from = "clarifier", to = "waste", sludge_age = 15 }
"""
SOFT = {"typical": {"alkalinity": 1.8}}


def town(**tables):
    return steady_of(plant_of(TOWN, **tables))


@pytest.mark.parametrize(("water", "temperature", "age"), list(itertools.product([RAW, SETTLED], [10, 20], [5, 25])))
def test_the_sludge_made_is_that_of_a_131(water, temperature, age):
    found = town(influent={"typical": water | {"temperature": temperature}}, pumps={"was": {"sludge_age": age}})
    aged = age * 1.072 ** (temperature - 15)
    by_hand = 7.2 * (0.75 * water["bod"] + 0.6 * water["tss"] - water["bod"] * 0.102 * aged / (1 + 0.17 * aged))
    assert 0.8 < found["plant.sludge_mass"] / age / by_hand < 1.1
    assert 0.6 < found["aerobic.vss"] / found["aerobic.tss"] < 0.88


def test_the_benchmarks_definitions_have_no_minerals_and_take_energy_from_kla():
    found = town(definitions="bsm", influent=SOFT)
    assert found["aerobic.vss"] == found["aerobic.tss"] and found["effluent.nh4"] < 1
    assert found["plant.aeration_energy"] == pytest.approx(8 / 1800 * 5200 * found["aerobic.kla"])


@pytest.mark.parametrize(
    ("tables", "tank", "air", "energy"),
    [
        ({}, {"alpha": 0.54}, 76773, 1477.9),
        ({}, {"alpha": 0.54, "oxygen": 1}, 69282, 1333.7),
        ({"altitude": 1600}, {"alpha": 0.54}, 97213, 2199.9),
        ({}, {"aerator": "coarse", "alpha": 0.8, "sote": 0.11}, 127198, 2325.6),
        ({}, {"aerator": "surface"}, 0, 2118.0),
    ],
)
def test_air_and_power_are_those_of_metcalf_and_eddys_method(tables, tank, air, energy):
    """Worked by hand for 2,400 kg of oxygen a day at 15 °C."""
    found = town(influent={"typical": {"temperature": 15}}, units={"aerobic": tank}, **tables)
    per_case = 2400 / found["plant.oxygen_demand"]
    assert per_case * found["aerobic.airflow"] == pytest.approx(air, rel=0.01)
    assert per_case * found["plant.aeration_energy"] == pytest.approx(energy, rel=0.01)


def test_power_follows_the_air_that_drives_a_tank():
    energies = [
        town(units={"aerobic": {"oxygen": None, "airflow": x, "cells": 2}})["plant.aeration_energy"] for x in (6e4, 6e5)
    ]
    assert energies == pytest.approx([0.01925 * 6e4, 0.01925 * 6e5], rel=0.002)


def test_no_air_holds_oxygen_at_saturation():
    usual, absurd = (town(units={"aerobic": {"oxygen": x}}) for x in (2, 15))
    assert absurd["aerobic.oxygen"] < 11 and absurd["aerobic.airflow"] < 8 * usual["aerobic.airflow"]


def test_a_blower_has_a_most_and_a_least():
    def served(oxygen=2, **limits):
        return town(
            units={"aerobic": {"oxygen": oxygen, "cells": 2}}, blowers={"main": {"serves": ["aerobic"]} | limits}
        )

    free, short, idle, lowered = served(), served(airflow=55000), served(least=1.5e5), served(1, least=1.5e5)
    assert free["aerobic.oxygen"] == pytest.approx(2) and free["main.airflow"] > 60000
    assert short["main.airflow"] == pytest.approx(55000) and short["aerobic_1.oxygen"] < 1.5
    assert idle["aerobic.oxygen"] > 3 and idle["plant.aeration_energy"] == pytest.approx(
        lowered["plant.aeration_energy"]
    )


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"blowers": {"main": {"serves": ["anoxic"]}}}, "no tank with diffusers"),
        ({"influent": {"typical": {"alkalinity": "250 mg/L"}}}, "mg/L as CaCO3"),
        ({"blowers": {"a": {"serves": ["aerobic"]}, "b": {"serves": ["aerobic"]}}}, "already"),
        ({"blowers": {"main": {"serves": ["aerobic"], "airflow": 1, "least": 2}}}, "Swap them"),
        ({"units": {"aerobic": {"aerator": "surface", "sote": 0.2}}}, "has no sote"),
    ],
)
def test_aeration_that_cannot_be_is_refused(tables, message):
    with pytest.raises(InputError, match=message):
        plant_of(TOWN, **tables)


def test_bypassed_sewage_keeps_its_bod():
    found = town(influent={"bypass": {"above": 0.8 * 7200, "to": "effluent"}})
    mixed = (found["clarifier.flow"] * found["clarifier.bod"] + 1440 * found["influent.bod"]) / found["effluent.flow"]
    assert found["effluent.bod"] == pytest.approx(mixed) and 50 < mixed < 56


def test_young_sludge_has_more_bod_in_its_solids():
    found = (town(pumps={"was": {"sludge_age": age}}) for age in (8, 25))
    young, old = (x["aerobic.bod"] / x["aerobic.tss"] for x in found)
    assert 0.6 > young > old > 0.2


@pytest.mark.parametrize("model", ["asm1", "asm1p", "asm2d", "asm3", "asm3-biop"])
def test_soft_water_stalls_nitrification_and_lime_mends_it(model):
    soft = town(model=model, influent=SOFT)
    dosed = town(model=model, influent=SOFT, doses={"lime": {"to": "aerobic", "chemical": "lime", "dose": 1200}})
    assert soft["effluent.nh4"] > 5 > 3 > dosed["effluent.nh4"] and soft["effluent.alkalinity"] > 0
    assert soft["aerobic.ph"] < 6.7 < 7 < dosed["aerobic.ph"]


@pytest.mark.parametrize(("chemical", "grams_a_mole"), [("lime", 37.05), ("soda", 53.0), ("caustic", 40.0)])
def test_an_alkali_adds_its_equivalents(chemical, grams_a_mole):
    dosed = town(definitions="bsm", doses={"base": {"to": "aerobic", "chemical": chemical, "dose": 720}})
    added = dosed["effluent.alkalinity"] - town(definitions="bsm")["effluent.alkalinity"]
    assert added == pytest.approx(100 / grams_a_mole, rel=1e-3)


def test_an_alkalinity_that_is_only_assumed_stops_nothing():
    strong = {"typical": {"nh4": 70, "tn": 85}}
    assert town(influent=strong, pumps={"internal": {"ratio": 0}})["effluent.nh4"] < 2


@pytest.mark.parametrize(("underflow", "most"), [(0.25, 0.779), (0.5, 1.229), (0.75, 1.524), (1, 1.588)])
def test_a_clarifier_takes_four_fifths_of_flux_theory(underflow, most):
    """Daigger's curve at an SVI of 150 and 3.5 kg/m³, worked by hand."""
    assert settling.capacity(3.5, underflow, 150) == pytest.approx(0.8 * most, rel=2e-3)


@pytest.mark.parametrize(("svi", "allowed"), [(100, 1.43), (150, 0.95)])
def test_that_agrees_with_a_131(svi, allowed):
    assert settling.capacity(3.5, 0.5, svi) == pytest.approx(allowed, rel=0.1)


def test_without_an_svi_the_sludge_has_a_usual_one():
    assert town(units={"clarifier": {"svi": None}})["effluent.tss"] == pytest.approx(town()["effluent.tss"])


def test_the_blanket_rises_with_the_load():
    assert settling.blanket(np.array([6000, 4000, 2000, 100]), 3000) == pytest.approx(0.5)
    roomy, tight = town(), town(units={"clarifier": {"area": 150}})
    assert roomy["clarifier.blanket"] < 0.5 and tight["clarifier.blanket"] > 1.5 and tight["clarifier.loading"] > 1


@pytest.mark.parametrize("overflow", ["thickener", "anoxic"])
def test_a_tank_for_waste_sludge_is_no_part_of_the_sludge_age(overflow):
    units = {"store": {"kind": "tank", "volume": 3000, "oxygen": 2, "to": overflow}}
    units |= {"thickener": {"kind": "filter", "to": "anoxic"}} if overflow == "thickener" else {}
    out = {"from": "thickener", "tss": 50000} if overflow == "thickener" else {"from": "store", "flow": 170}
    found = steady_of(plant_of(units=units, pumps={"was": {"to": "store"}, "out": out | {"to": "waste"}}))
    assert found["plant.sludge_age"] == pytest.approx(steady_of(plant_of())["plant.sludge_age"], rel=0.03)


def test_the_load_on_the_biology_is_what_a_primary_lets_through():
    plant = plant_of(
        SMALL, influent={"to": "primary"}, units={"primary": {"kind": "primary", "volume": 800, "to": "anoxic"}}
    )
    found = steady_of(plant)
    assert load_on_biology(plant, found, "bod") == pytest.approx(found["primary.flow"] * found["primary.bod"] / 1000)


def test_check_gives_the_engineers_figures_and_what_to_measure():
    def said(**tables):
        return [(x.level, x.text) for x in design_findings(plant_of(TOWN, **tables), [])]

    usual = said()
    assert all(level == "note" for level, _ in usual)
    for words in "where A 131 gives 1,769", "oxygen demand", "for each person", "over capacity", "matters most":
        assert any(words in text for _, text in usual)
    assert any(level == "warning" and "alkalinity that is left" in text for level, text in said(influent=SOFT))
    acid = said(influent=SOFT, limits={"effluent.ph": {"min": 6.8, "max": 9}})
    assert any(level == "warning" and "below its limit of 6.8" in text for level, text in acid)
    assert any("as CaCO3" in text for _, text in said(influent={"typical": {"alkalinity": 250}}))
