"""The digester against BSM2 and sums by hand, and carriers against their published rates."""

from datetime import timedelta

import numpy as np
import pytest

from connectors.files.conventions import Conventions
from tests.support.plants import NEW_YEAR, START, example, plant_of, series, steady_of
from twin.balances.reconciling import balances
from twin.cycle import Cycle
from twin.decisions.cases import Case
from twin.errors import InputError
from twin.forecast.checkpoint import Checkpoint
from twin.history.clock import DAY
from twin.models.expression import evaluate
from twin.models.file import BUILT_IN
from twin.onboarding.design import design_findings
from twin.service.preview import outlook_after
from twin.service.studying import whatif
from twin.simulation.simulator import Simulator

HAULED = {"to": "digester", "typical": {"flow": 100, "vs": 30_000, "tss": 40_000}, "degradable": 0.6}
APART = {"units": {"digester": {"kind": "digester", "volume": 2000, "to": "waste"}}, "streams": {"hauled": HAULED}}
MBBR = """
name = "MBBR"
definitions = "bsm"
[influent]
to = "first"
typical = { flow = 5000, temperature = 15, S_I = 1, S_NH = 25, S_ALK = 7 }
[units]
first = { kind = "tank", volume = 600, oxygen = 5, carriers = { fill = 0.5, area = 500 }, to = "effluent" }
[parameters]
k_film = 0.79
seeding = 0
"""


def test_bsm2_as_a_whole():
    x = steady_of(example("bsm2"))
    assert x["digester.methane"] == pytest.approx(1491.5, rel=0.03)
    assert x["plant.sludge_production"] == pytest.approx(2683.0, rel=0.03)
    assert x["press.nh4"] == pytest.approx(1442.8, rel=0.1) and x["effluent.tn"] == pytest.approx(11.25, rel=0.05)
    assert [x[f"plant.{key}_energy"] for key in ("aeration", "pumping", "mixing")] == pytest.approx(
        [4000, 441.6, 768], rel=0.01
    )


def test_hauled_waste_gives_what_the_first_order_sum_does():
    """100 m³/d with 30 kg/m³ of volatile solids, of which 0.6 degrade at 0.3 a day, stay for 20 days."""
    x = steady_of(plant_of(**APART, prices={"energy": 1}, influent={"typical": {"temperature": 12}}))
    found = [
        x[name] for name in ("digester.vs_destroyed", "digester.methane", "digester.gas", "plant.generated_energy")
    ]
    assert found == pytest.approx([0.4886, 769.5, 1221.4, 2677], rel=0.002)
    assert x["plant.spare_heat"] == pytest.approx(3442 - 1.2 * 2675, rel=0.02)
    assert x["plant.cost"] == pytest.approx(
        sum(x[f"plant.{k}_energy"] for k in ("aeration", "pumping", "mixing")) - 2677, abs=5
    )


@pytest.mark.parametrize("model", BUILT_IN)
def test_the_digester_conserves_cod_nitrogen_and_phosphorus_in_every_model(model):
    plant = plant_of(model=model, **APART, pumps={"was": {"to": "digester"}}, influent={"typical": {"tp": 7}})
    x = steady_of(plant)

    def load(place, quantity):
        weights = plant.model.contents[quantity]
        values = {c: x[f"{place}.{c}"] for c in weights}
        return x[f"{place}.flow"] * sum(evaluate(weights[c], plant.model_values()) * y for c, y in values.items())

    for quantity, gas in ("cod", 1000 * x["digester.methane"] / 0.35), ("n", 0), ("p", 0):
        fed = load("was", quantity) + load("hauled", quantity)
        assert load("digester", quantity) + gas == pytest.approx(fed, rel=1e-4)
    freed = (x["digester.nh4"] * x["digester.flow"] - x["was.nh4"] * x["was.flow"]) / 14
    assert freed > 0 and x["digester.alkalinity"] * x["digester.flow"] > 0.7 * freed


def test_aerobic_digestion_destroys_what_endogenous_decay_does():
    x = steady_of(example("aerobic-digester"))
    active = (x["thickened.X_BH"] + x["thickened.X_BA"]) / x["thickened.cod"]
    decay = 0.24 * 400 / x["thickened.flow"]
    by_hand = active * 0.8 * decay / (1 + decay)
    assert 1 - x["digester.vss"] / x["thickened.vss"] == pytest.approx(by_hand, rel=0.2)
    assert x["cake.flow"] * x["cake.tss"] == pytest.approx(0.95 * x["press_feed.flow"] * x["press_feed.tss"], rel=0.01)


def test_a_press_sends_its_liquor_back_on_the_days_that_it_runs():
    outlook = outlook_after(example("aerobic-digester"), [], Conventions(), print)
    flows = np.median(
        outlook.future(more=["press.flow"]).run.course.means("press.flow", outlook.edges, by_flow=False), 0
    )
    weekend = np.array([day.weekday() >= 5 for day in outlook.days])
    assert flows[weekend].max() < 1 and flows[~weekend].min() > 10


def test_sewage_cannot_flow_through_a_digester_or_to_waste():
    with pytest.raises(InputError, match="sewage itself"):
        plant_of(units=APART["units"] | {"clarifier": {"to": "digester"}})
    with pytest.raises(InputError, match="only the sludge line"):
        plant_of(units={"clarifier": {"to": {"waste": 0.5, "effluent": 0.5}}})


def test_a_younger_sludge_gives_more_gas_in_a_what_if():
    found = whatif(outlook_after(example("bsm2"), [], Conventions(), print), Case(set={"was.flow": 700}, days=60))
    assert found["scenario"]["energy"]["generated"] > 1.03 * found["baseline"]["energy"]["generated"]


def test_a_what_if_that_overloads_the_digester_breaks_its_guard():
    outlook = outlook_after(plant_of(**APART), [], Conventions(), print)
    found = whatif(outlook, Case(set={"digester.in_service": 0.4}))
    (guard,) = (x for x in found["scenario"]["guards"] if "retention" in x["name"])
    assert guard["value"] == pytest.approx(0.4 * 2000 / 100, rel=0.01)
    assert any("retention time of digester would be 8 d" in x for x in found["warnings"])


def test_a_cake_takes_next_to_no_water_from_the_balance():
    history = series(example("bsm2"), {f"{x}.flow": np.full(30, 20_000) for x in ("influent", "effluent")}, DAY)
    water = next(x for x in balances(history, NEW_YEAR, NEW_YEAR + timedelta(30)) if x.of == "water")
    assert abs(water.gap) < 0.002


def test_check_names_a_short_retention():
    small = APART | {"units": {"digester": APART["units"]["digester"] | {"volume": 600}}}
    assert any(x.level == "warning" and "retention time" in x.text for x in design_findings(plant_of(**small), []))


def test_gas_that_the_feed_does_not_explain_and_high_acids_are_findings():
    plant, random = plant_of(**APART), np.random.default_rng(0)
    gas = 1221 * np.where(np.arange(40) < 33, 1, 0.6) * random.lognormal(0, 0.04, 40)
    measured = {"digester.gas": gas, "digester.vfa": np.full(40, 2000), "hauled.flow": np.full(40, 100)}
    cycle = Cycle(Simulator(plant), series(plant, measured, DAY).as_of(START + 40 * DAY))
    twin = cycle.advance(Checkpoint(NEW_YEAR, NEW_YEAR), NEW_YEAR + timedelta(40))
    fall, acids, *_ = cycle.forecast(twin, START + 40 * DAY).findings
    assert fall.subject == "digester.gas" and fall.factor == pytest.approx(0.6, abs=0.08) and "souring" in acids.text


@pytest.mark.parametrize(("meter", "closes"), [(1, True), (1.8, False)])
def test_the_cod_balance_closes_around_the_digester(meter, closes):
    x = steady_of(plant := plant_of(**APART))
    measured = {"digester.gas": meter * x["digester.gas"], "digester.cod": x["digester.cod"]}
    measured |= {"hauled.flow": 100, "hauled.vs": 30_000}
    history = series(plant, {name: np.full(60, value) for name, value in measured.items()}, DAY)
    (found,) = (
        y for y in balances(history, NEW_YEAR, NEW_YEAR + timedelta(60)) if (y.of, y.around) == ("cod", "digester")
    )
    assert found.closes is closes


@pytest.mark.parametrize(
    ("oxygen", "temperature", "one", "two"), [(5, 15, 1.017, 0.702), (5, 10, 5.445, 5.445), (3, 15, 5.061, 5.061)]
)
def test_an_mbbr_nitrifies_at_the_published_rate(oxygen, temperature, one, two):
    def ammonium(cells):
        units, typical = {"first": {"oxygen": oxygen, "cells": cells}}, {"temperature": temperature}
        return steady_of(plant_of(MBBR, units=units, influent={"typical": typical}))["effluent.nh4"]

    assert [ammonium(1), ammonium(2)] == pytest.approx([one, two], rel=0.015)


@pytest.mark.parametrize(
    ("age", "seeding", "ammonium"), [(3, 0, 14.776), (3, 0.5, 3.732), (4, 1, 1.033), (6, 0, 2.586), (6, 0.5, 0.969)]
)
def test_seeding_decides_what_carriers_do_for_activated_sludge(age, seeding, ammonium):
    """By the nitrifiers' balance in one mixed tank, without any uptake or release of nitrogen."""
    tank = {"volume": 1000, "oxygen": 4, "carriers": {"fill": 0.4}, "to": "clarifier"}
    plant = plant_of(
        MBBR,
        influent={"typical": {"temperature": 10, "S_NH": 30}},
        units={"first": tank, "clarifier": {"kind": "settler", "settling": "ideal", "to": "effluent"}},
        pumps={
            "ras": {"from": "clarifier", "to": "first", "ratio": 1},
            "was": {"from": "first", "to": "waste", "flow": 1000 / age},
        },
        parameters={"k_film": 0.55, "seeding": seeding, "i_XB": 0, "i_XP": 0, "f_ns": 0},
    )
    assert steady_of(plant)["effluent.nh4"] == pytest.approx(ammonium, rel=0.02)


@pytest.mark.parametrize("model", BUILT_IN)
def test_a_film_takes_oxygen_and_alkalinity_for_the_nitrate_that_it_makes(model):
    typical = {"S_I": None, "S_NH": None, "S_ALK": None, "cod": 1, "nh4": 25, "tkn": 25, "alkalinity": 7}
    x = steady_of(plant_of(MBBR, model=model, influent={"typical": typical}))
    made = x["effluent.no3"]
    assert made > 15 and x["first.film"] == pytest.approx(5 * made, rel=0.02)
    assert 7 - x["effluent.alkalinity"] == pytest.approx(made / 7, rel=0.02)
    assert x["plant.oxygen_demand"] == pytest.approx(5 * (4.57 * made + 5), rel=0.02)


def test_carriers_can_be_tried_on_any_tank_and_the_guard_then_allows_a_short_sludge_age():
    outlook = outlook_after(plant_of(influent={"typical": {"temperature": 10}}), [], Conventions(), print)
    young = {"was.sludge_age": 5, "aerobic.oxygen": 4}
    bare, filled = (whatif(outlook, Case(set=young | x, days=60))["scenario"] for x in ({}, {"aerobic.fill": 0.4}))
    assert bare["guards"][0]["use"] > 2 > 1 > filled["guards"][0]["use"]
    assert filled["signals"]["effluent.nh4"]["p50"][-1] < 3 < 15 < bare["signals"]["effluent.nh4"]["p50"][-1]
