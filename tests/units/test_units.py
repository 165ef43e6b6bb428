"""Each unit and way of operating, against a check number or an equivalent plant."""

import numpy as np
import pytest

from tests.support.plants import ROOT, plant_of, steady_of
from twin.simulation.simulator import FINE, Inputs, Simulator
from twin.simulation.steady import settled

BSM1 = (ROOT / "config/bsm1.toml").read_text(encoding="utf-8")
OUTCOME = ["effluent.nh4", "effluent.no3", "effluent.tss"]
LOOP = {"measure": "aerobic.oxygen", "adjust": "aerobic.kla", "setpoint": 2, "gain": 25, "integral_time": 0.002}
LOOP |= {"tracking_time": 0.001, "range": [0, 400]}
BY_KLA = {"aerobic": {"oxygen": None, "kla": 150}}


def outcome(plant):
    found = steady_of(plant)
    return [found[name] for name in OUTCOME]


def test_otterpohl_primary_gives_the_bsm2_figures():
    primary = {"kind": "primary", "volume": 900, "to": "anoxic1"}
    found = steady_of(plant_of(BSM1, influent={"to": "primary"}, units={"primary": primary}))
    names = "primary.flow", "primary.X_I", "primary.X_S", "primary_sludge.X_S", "primary_sludge.X_ND"
    assert [found[name] for name in names] == pytest.approx(
        [18316.878, 26.0206, 102.8222, 14316.795, 749.381], rel=1e-4
    )


def test_a_primary_cascade_settles_as_tanks_in_series_do():
    primary = {"kind": "primary", "volume": 900, "cells": 4, "to": "anoxic1", "parameters": {"k_sed": 20, "X_ns": 0}}
    found = steady_of(plant_of(BSM1, influent={"to": "primary"}, units={"primary": primary}))
    assert found["primary.X_I"] == pytest.approx(51.2 / (1 + 20 * 225 / 18446) ** 4, rel=1e-5)
    leaving = sum(found[f"{place}.flow"] * found[f"{place}.cod"] for place in ("primary", "primary_sludge"))
    assert leaving == pytest.approx(18446 * found["influent.cod"], rel=1e-6)


def test_an_ideal_settler_reproduces_the_layered_one():
    ideal = {"clarifier": {"settling": "ideal", "parameters": {"f_ns": 0.003822}}}
    assert outcome(plant_of(BSM1, units=ideal)) == pytest.approx([1.7333, 10.4152, 12.4969], rel=1e-3)


def test_a_vesilind_settler_passes_only_the_solids_that_do_not_settle():
    found = steady_of(plant_of(BSM1, units={"clarifier": {"settling": "vesilind", "layers": 8, "feed_layer": 4}}))
    assert found["effluent.tss"] == pytest.approx(0.00228 * found["aerobic3.tss"], rel=0.01)


def test_svi_sets_the_settling_as_daigger_does():
    by_hand = {"clarifier": {"parameters": {"v0": 155.9, "r_h": 0.0004025, "r_p": 0.008}}}
    assert outcome(plant_of(units={"clarifier": {"svi": 150}})) == pytest.approx(
        outcome(plant_of(units=by_hand)), rel=2e-3
    )


def test_cells_are_tanks_in_series_and_can_have_their_own_parameters():
    cells = plant_of(units={"aerobic": {"cells": 2}}, parameters={"aerobic_2.mu_A": 0.2})
    second = {"kind": "tank", "volume": 1500, "oxygen": 2, "to": "clarifier", "parameters": {"mu_A": 0.2}}
    tanks = plant_of(
        units={"aerobic": {"volume": 1500, "to": "second"}, "second": second}, pumps={"internal": {"from": "second"}}
    )
    assert outcome(cells) == pytest.approx(outcome(tanks), rel=1e-6)
    assert outcome(cells)[0] > 1.5 * outcome(plant_of(units={"aerobic": {"cells": 2}}))[0]


def two_clarifiers(**second):
    half = {"kind": "settler", "area": 450, "depth": 4, "to": "effluent"}
    units = {"aerobic": {"to": {"clarifier": 0.5, "other": 0.5}}, "clarifier": half, "other": half | second}
    pumps = {"ras": {"ratio": 0.5}, "was": {"flow": 85}, "ras2": {"from": "other", "to": "anoxic", "ratio": 0.5}}
    return plant_of(units=units, pumps=pumps | {"was2": {"from": "other", "to": "waste", "flow": 85}})


def test_two_parallel_halves_are_one_whole():
    assert outcome(two_clarifiers()) == pytest.approx(outcome(plant_of()), rel=1e-5)


def test_a_line_out_of_service_gets_no_water():
    one = plant_of(units={"clarifier": {"area": 450}}, pumps={"ras": {"ratio": 0.5}, "was": {"flow": 85}})
    assert outcome(two_clarifiers(in_service=0)) == pytest.approx(outcome(one), rel=1e-3)


@pytest.mark.parametrize("cycle", [{}, {"cycle": {"on_minutes": 90, "off_minutes": 30}}])
def test_a_clarifier_out_of_service_closes_its_whole_line(cycle):
    closed = {"kind": "settler", "area": 450, "depth": 4, "to": "effluent", "in_service": 0}
    units = {"second": {"kind": "tank", "volume": 2000, "oxygen": 2, "to": "other"}, "other": closed}
    two = plant_of(
        influent={"to": {"anoxic": 0.5, "second": 0.5}},
        units=units | {"aerobic": cycle},
        pumps={"ras2": {"from": "other", "to": "second", "ratio": 0.5}},
    )
    assert outcome(two) == pytest.approx(outcome(plant_of(units={"aerobic": cycle})), rel=5e-3)


def test_a_measured_share_in_service_replays_the_layout_of_its_day():
    simulator = Simulator(plant_of())
    inputs = Inputs(np.array([0, 400.0]), {"aerobic.in_service": np.array([0.75, 0.75])})
    run = simulator.run(settled(simulator).state, inputs, OUTCOME, tolerance=1e-3)
    smaller = outcome(plant_of(units={"aerobic": {"volume": 2250}}))
    assert [run.signals[name][0, -1] for name in OUTCOME] == pytest.approx(smaller, rel=5e-3)


def test_step_feed_thickens_the_first_tank():
    found = steady_of(plant_of(influent={"to": {"anoxic": 0.5, "aerobic": 0.5}}, pumps={"internal": None}))
    assert found["anoxic.flow"] == pytest.approx(15000)
    assert found["anoxic.X_P"] == pytest.approx(found["ras.X_P"] / 1.5, rel=0.01)


def test_a_filter_passes_its_share_of_the_solids():
    found = steady_of(plant_of(units={"clarifier": {"to": "sand"}, "sand": {"kind": "filter", "to": "effluent"}}))
    assert found["effluent.tss"] == pytest.approx(0.3 * found["clarifier.tss"])


def test_carbon_dosing_equals_more_substrate_in_the_influent():
    dosed = plant_of(BSM1, doses={"methanol": {"to": "anoxic1", "chemical": "carbon", "dose": 184.46}})
    assert outcome(dosed) == pytest.approx(outcome(plant_of(BSM1, influent={"typical": {"S_S": 79.5}})), rel=1e-5)


def test_reject_water_adds_its_nitrogen():
    found = steady_of(plant_of(streams={"reject": {"to": "anoxic", "typical": {"flow": 100, "nh4": 800}}}))
    leaving = sum(found[f"{p}.flow"] * (found[f"{p}.tn"] + found[f"{p}.S_N2"]) for p in ("effluent", "was"))
    assert leaving == pytest.approx(10000 * 44 + 100 * 800, rel=1e-6)


def test_more_iron_leaves_less_phosphate():
    def phosphate(dose):
        return steady_of(plant_of(model="asm1p", doses={"fe": {"to": "aerobic", "chemical": "iron", "dose": dose}}))

    assert phosphate(250)["effluent.po4"] < 0.3 * phosphate(0)["effluent.po4"]


def test_a_cascade_holds_ammonium_through_the_oxygen_set_point():
    outer = {
        "measure": "aerobic.nh4",
        "adjust": "air.setpoint",
        "setpoint": 3,
        "gain": -0.3,
        "integral_time": 0.3,
        "range": [0.2, 3],
    }
    found = steady_of(plant_of(units=BY_KLA, controllers={"air": LOOP, "ammonium": outer}))
    assert found["aerobic.nh4"] == pytest.approx(3, rel=1e-4)
    assert found["aerobic.oxygen"] == pytest.approx(found["air.setpoint"], rel=1e-4) != 2


def test_a_saturated_loop_does_not_wind_up():
    simulator, times = Simulator(plant_of(units=BY_KLA, controllers={"air": LOOP})), np.arange(97) / 48
    inputs = Inputs(times, {"air.setpoint": np.where(times <= 1, 7.9, 2.0)})
    run = simulator.run(settled(simulator).state, inputs, ["aerobic.oxygen", "aerobic.kla"])
    assert run.signals["aerobic.kla"][0, 40] == pytest.approx(400)
    assert run.signals["aerobic.oxygen"][0, 52] == pytest.approx(2, abs=0.1)


def test_timed_aeration_equals_switching_it_by_hand():
    timed = Simulator(plant_of(units={"aerobic": BY_KLA["aerobic"] | {"cycle": {"on_minutes": 90, "off_minutes": 30}}}))
    plain, times = Simulator(plant_of(units=BY_KLA)), np.repeat(np.arange(49) / 48, 2)[1:-1]
    state, switched = settled(plain).state, np.repeat(150.0 * (np.arange(48) % 4 < 3), 2)
    by_hand = plain.run(state, Inputs(times, {"aerobic.kla": switched}), OUTCOME, tolerance=FINE).signals
    by_timer = timed.run(state, Inputs(np.array([0.0, 1.0])), OUTCOME, tolerance=FINE, smoothing=0).signals
    assert [by_timer[x][0, -1] for x in OUTCOME] == pytest.approx([by_hand[x][0, -1] for x in OUTCOME], rel=1e-3)
    assert steady_of(timed.plant)["effluent.nh4"] > steady_of(plain.plant)["effluent.nh4"]


@pytest.mark.parametrize(
    ("key", "signal", "value"), [("sludge_age", "plant.sludge_age", 12), ("solids", "plant.sludge_mass", 3000)]
)
def test_wasting_holds_its_target(key, signal, value):
    found = steady_of(plant_of(pumps={"was": {"flow": None, key: value}}))
    assert found[signal] == pytest.approx(value if key == "sludge_age" else value * 4.5, rel=1e-4)
