from datetime import timedelta

import numpy as np
import pytest

from tests.support.metered import DAYS, END, PLANT, recorded, true_days
from tests.support.plants import NEW_YEAR, plant_of, series, steady_of
from twin.balances.reconciling import balances
from twin.balances.sums import sums
from twin.cycle import Cycle
from twin.forecast.checkpoint import Checkpoint
from twin.history.clock import DAY, start_of
from twin.replies.review import balances as reply_of
from twin.replies.sums import volume_by_hand
from twin.simulation.simulator import Simulator

WORKS = {
    "influent": {"to": "primary", "bypass": {"above": 9000, "to": "effluent"}},
    "units": {
        "primary": {"kind": "primary", "volume": 500, "to": "anoxic"},
        "aerobic": {"to": {"clarifier": 0.6, "second": 0.4}},
        "second": {"kind": "settler", "area": 600, "depth": 4, "to": "effluent"},
    },
    "pumps": {"ras2": {"from": "second", "to": "anoxic", "flow": 3000}},
}


@pytest.fixture(scope="module")
def true():
    return true_days(3)


def by_kind(history):
    return {(x.of, x.around): x for x in balances(history, NEW_YEAR, END)}


def at_rest(plant, signals):
    state = steady_of(plant)
    return series(plant, {name: np.full(DAYS, state[name]) for name in signals}, DAY)


def test_a_simulated_plant_conserves_all_that_is_balanced(true):
    found = by_kind(series(PLANT, true, DAY))
    for key in ("water", "plant"), ("solids", "clarifier"), ("phosphorus", "plant"):
        assert found[key].closes and abs(found[key].gap) < 0.015


def test_what_the_tanks_store_is_no_gap():
    """They gain 4,000 mg/L in 90 days, with 3 % of phosphorus: 6 of the 70 kg that come in a day."""
    mlss = np.linspace(2000, 6000, DAYS)
    flat = {
        "influent.flow": 10_000,
        "influent.tp": 7,
        "effluent.tp": 1,
        "was.tss": 8000,
        "was.tp": 240,
        "was.flow": 225,
    }
    history = series(PLANT, {name: np.full(DAYS, x) for name, x in flat.items()} | {"aerobic.tss": mlss}, DAY)
    found = by_kind(history)["phosphorus", "plant"]
    assert found.stored == pytest.approx(6, rel=0.03) and abs(found.gap) < 0.01


def test_cod_and_nitrogen_close_with_the_oxygen_used():
    names = [f"{place}.{x}" for place in ("influent", "effluent", "was") for x in ("flow", "cod", "tn", "no3")]
    without, whole = (by_kind(at_rest(plant_of(), names + more)) for more in ([], ["plant.oxygen_demand"]))
    assert without["cod", "plant"].needs == ["plant.oxygen_demand"] and without["nitrogen", "plant"].closes is None
    assert 0.4 < without["nitrogen", "plant"].gap < 0.7
    assert whole["cod", "plant"].closes and abs(whole["cod", "plant"].gap) < 0.01 and whole["nitrogen", "plant"].closes


def test_every_part_that_the_measurements_enclose_is_found():
    places = "influent", "primary", "primary_sludge", "ras", "ras2", "was", "aerobic", "effluent"
    names = [f"{x}.flow" for x in ("influent", "bypass", "primary_sludge", "ras", "ras2", "was", "effluent")]
    found = by_kind(at_rest(plant_of(**WORKS), names + [f"{place}.tss" for place in places]))
    solids = {around: x for (of, around), x in found.items() if of == "solids"}
    assert sorted(map(sorted, (x.split(", ") for x in solids))) == [["clarifier", "second"], ["primary"]]
    assert all(x.closes and abs(x.gap) < 0.01 for x in [*solids.values(), found["water", "plant"]])


def test_a_balance_that_lacks_data_names_them(true):
    found = by_kind(series(PLANT, {name: true[name] for name in ("influent.flow", "aerobic.tss")}, DAY))
    assert found["water", "plant"].needs == ["effluent.flow"] and found["water", "plant"].closes is None
    assert {"ras.flow", "ras.tss"} <= set(found["solids", "clarifier"].needs)


@pytest.mark.parametrize("meter", ["influent.flow", "effluent.flow", "aerobic.tss", "ras.tss", "influent.tp"])
def test_a_meter_that_goes_off_is_named_with_its_factor_and_day(true, meter):
    first, *_ = (x for x in balances(recorded(true, 3, {meter: 1.3}, 45), NEW_YEAR, END) if x.closes is False)
    assert first.suspects[0].signal == meter and first.suspects[0].factor == pytest.approx(1.3, rel=0.1)
    assert abs((first.since - NEW_YEAR).days - 45) <= 8


def test_sound_plants_are_hardly_ever_accused(true):
    accused = [any(x.closes is False for x in balances(recorded(true, seed), NEW_YEAR, END)) for seed in range(40)]
    assert sum(accused) <= 2


def test_meters_that_cannot_be_told_apart_are_said_to_be_so_until_a_second_sample_settles_it(true):
    history = recorded(true, 3, {"ras.tss": 1.4})
    text = reply_of(PLANT, balances(history, NEW_YEAR, END), NEW_YEAR, END)["balances"][1]["text"]
    assert "cannot tell whether" in text and "take one sample" in text
    settled = by_kind(recorded(true | {"was.tss": true["ras.tss"]}, 3, {"ras.tss": 1.4}))
    assert settled["solids", "clarifier"].culprit.signal == "ras.tss"


def test_an_inflow_meter_that_reads_double_is_the_finding_and_the_ensemble_starts_from_it(true):
    history, day = recorded(true, 3, {"influent.flow": 2}), NEW_YEAR + timedelta(50)
    now = start_of(day, PLANT.zone)
    cycle, origin = Cycle(Simulator(PLANT), history.as_of(now)), day - timedelta(5)
    outlook = cycle.forecast(cycle.advance(Checkpoint(origin, origin), day), now)
    assert (outlook.findings[0].subject, round(outlook.findings[0].factor)) == ("influent.flow", 2)
    flows = outlook.ahead.run.course.signals["effluent.flow"]
    assert np.mean(flows) == pytest.approx(true["effluent.flow"].mean(), rel=0.15)


def test_the_operators_sums_are_those_of_the_handbook():
    flat = {"aerobic.tss": 3000, "ras.tss": 6000, "influent.flow": 10_000, "influent.bod": 200, "effluent.tss": 10}
    wasting = np.resize([280, 280, 280, 280, 280, 0, 0], DAYS)
    found = sums(series(plant_of(), {x: np.full(DAYS, y) for x, y in flat.items()} | {"was.flow": wasting}, DAY), END)
    assert found.sludge_age == pytest.approx(4500 * 3000 / (200 * 6000 + 9800 * 10))
    assert found.food_to_mass == pytest.approx(10_000 * 200 / (4500 * 3000))
    terms = {"terms": {key: {"value": x} for key, x in vars(found).items()}}
    assert volume_by_hand(terms, "sludge_age", 15, 7) == pytest.approx((4500 * 3000 / 15 - 98_000) / 6000)
    assert volume_by_hand(terms, "mlss", 2860, 7) == pytest.approx(200 + 4500 * 140 / 7 / 6000)


def test_a_sum_without_its_measurements_is_not_made_up():
    found = sums(series(plant_of(), {"aerobic.tss": np.full(DAYS, 3000)}, DAY), END)
    assert np.isnan(found.sludge_age) and found.needs == ["was.flow", "was.tss"]
