import numpy as np
import pytest

from tests.support.plants import NEW_YEAR, START, plant_of, series
from twin import studies
from twin.history.clock import DAY
from twin.history.history import History
from twin.influent.drive import whole_drive
from twin.influent.fractionation import fractionate

ORGANICS = [f"influent.{name}" for name in ("S_S", "S_I", "X_S", "X_I")]
YOU = {"cod": 188, "bod": 79.9, "tss": 100}


def day_of_results(plant, seed=0, **results):
    return studies.fractions(series(plant, {f"influent.{q}": [x] for q, x in results.items()}, DAY), seed).iloc[0]


def test_yous_sample_is_split_as_well_as_in_the_paper_whatever_the_seed():
    plant = plant_of(influent={"parameters": {"f_BOD": 0.55, "f_TSS": 0.75}, "typical": YOU})
    found = np.array([day_of_results(plant, seed, **YOU)[ORGANICS] for seed in range(6)], float)
    assert np.abs(found[0] / [48.9, 13.2, 97.2, 29.0] - 1).mean() <= 0.119
    assert np.ptp(found, axis=0).max() < 0.01 * 188


@pytest.mark.parametrize("results", [{"cod": 600}, {"bod": 255}, {"tss": 307.5}, {"bod": 255, "tss": 307.5}])
def test_any_one_organic_result_sets_the_strength(results):
    assert day_of_results(plant_of(), **results)[ORGANICS].sum() == pytest.approx(600, rel=0.02)


@pytest.mark.parametrize("results", [{"tn": 66}, {"tkn": 66}, {"nh4": 45}, {"tn": 66, "nh4": 45}])
def test_any_one_nitrogen_result_sets_the_nitrogen(results):
    found = day_of_results(plant_of(), cod=400, **results)
    total = found[["influent.S_NH", "influent.S_ND", "influent.X_ND"]].sum() + 0.06 * found["influent.X_I"]
    assert (total, found["influent.S_NH"]) == pytest.approx((66, 45), rel=1e-3)


def test_a_late_result_redoes_its_day():
    plant = plant_of()
    usual = {name: float(x) for name, x in plant.influent_values().items()}
    first = fractionate(plant, {NEW_YEAR: {"cod": 400}}, usual, {})
    later = fractionate(plant, {NEW_YEAR: {"cod": 400, "bod": 120}}, usual, first)
    assert later[NEW_YEAR].shares["share_XI"] > first[NEW_YEAR].shares["share_XI"]


def test_mass_balance_takes_the_inert_solubles_from_the_effluent():
    plant = plant_of(
        influent={"fractionation": "mass-balance", "parameters": {"share_soluble": 0.427, "share_XI": 0.176}}
    )
    found = studies.fractions(series(plant, {"influent.cod": [264.17], "effluent.scod": [4.84]}, DAY)).iloc[0]
    assert list(found[ORGANICS]) == pytest.approx([0.427 * 264.17 - 4.84, 4.84, 0.397 * 264.17, 0.176 * 264.17])


def test_a_composite_is_spread_by_load_so_that_rain_dilutes():
    plant, flow = plant_of(), np.full(4 * 96, 10000.0)
    flow[240:264] = 30000
    history = History(
        plant,
        series(plant, {"influent.flow": flow}, 900).signals | series(plant, {"influent.cod": [400] * 4}, DAY).signals,
    )
    cod = whole_drive(history)[0].between(START + 2 * DAY, START + 3 * DAY).water({})["cod"][:-1]
    assert np.average(cod, weights=flow[192:288]) == pytest.approx(400, rel=0.01)
    assert cod[60] == pytest.approx(cod[10] / 3, rel=0.02)
