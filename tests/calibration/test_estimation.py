from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from tests.support.plants import NEW_YEAR, START, example, history_of, plant_of, series, steady_of, write_world
from twin import studies
from twin.calibration import estimation
from twin.calibration.objective import objective_for
from twin.cycle import Cycle
from twin.forecast.checkpoint import Checkpoint
from twin.history.clock import DAY
from twin.optimize.methods import METHODS
from twin.simulation.simulator import Simulator

TRUE = {"mu_H": 6, "b_H": 0.62, "mu_A": 1}


def urban_fit(*quantities, method=None):
    plant = example("urban")
    true, elsewhere = steady_of(plant), plant.with_values({"mu_H": 10, "b_H": 1.1, "mu_A": 1.3})
    return studies.calibration(
        series(elsewhere, {f"tank.{q}": [true[f"tank.{q}"]] for q in quantities}, DAY), None, method, steady=True
    )


def test_urbans_three_parameters_are_recovered_in_few_runs():
    found = urban_fit("sbod", "nh4", "cod")
    assert found.parameters == pytest.approx(TRUE, rel=0.01) and found.evaluations < 300
    assert all(x.low < TRUE[name] < x.high and not x.flag for name, x in found.estimates.items())


def test_without_soluble_bod_mu_h_is_flagged_and_the_remedy_named():
    estimate = urban_fit("nh4", "cod").estimates["mu_H"]
    assert estimate.flag == "unidentifiable" and "bod would help" in estimate.advice


def test_an_estimate_on_a_bound_is_flagged():
    found = studies.calibration(series(plant_of(), {"effluent.nh4": [0.5]}, DAY), {"mu_A": (0.3, 0.55)}, steady=True)
    assert found.estimates["mu_A"].flag == "bound"


@pytest.mark.parametrize(
    ("error", "expected"), [("absolute", 2 * 1.5), ("squared", 2 * 2.5), ("relative", 2 * 0.5), ("guarded", 2 * 1.0)]
)
def test_the_error_kinds(error, expected):
    plant = plant_of(calibration={"error": error, "weights": {"effluent.nh4": 2}})
    objective = objective_for(series(plant, {"effluent.nh4": [2, 4]}, DAY), START, START + 2 * DAY)
    assert objective.loss(np.array([1.0, -2.0])).sum() == pytest.approx(expected)


def test_composites_meet_flow_weighted_means_readings_instants_and_limits_anything_below():
    plant, times = plant_of(), START + DAY * np.array([0, 0.5, 0.5 + 1e-9, 1])
    simulated = {"effluent.nh4": np.array([[1.0, 1, 5, 5]]), "effluent.flow": np.array([[3.0, 3, 1, 1]])}
    composite, reading = (
        objective_for(series(plant, {"effluent.nh4": [4]}, step), START, START + DAY) for step in (DAY, 900)
    )
    limit = replace(composite, censored=np.array([-1]))
    assert [x.residuals(times, simulated).item() for x in (composite, reading, limit)] == pytest.approx([-2, -3, 0])


def test_reduction_finds_the_true_number_of_cells():
    true = steady_of(plant_of(units={"aerobic": {"cells": 2}}))
    plant = plant_of(units={"aerobic": {"cells": 4}}, calibration={"fit": {"clarifier.f_ns": [0.001, 0.005]}})
    results = {
        name: [true[name] * off for off in (0.97, 1.03)] for name in ("effluent.nh4", "effluent.no3", "effluent.tss")
    }
    assert studies.reductions(series(plant, results, DAY), steady=True)[-1].cells == {"aerobic": 2}


@pytest.fixture(scope="module")
def inhibited(tmp_path_factory):
    """A twin that still has the healthy nitrifiers, on the eighth day of an inhibition."""
    rates = np.where(np.arange(22) < 14, 0.7, 0.48)
    files = write_world(plant_of(), tmp_path_factory.mktemp("world"), 22, NEW_YEAR, {"mu_A": rates})

    def attempt(**calibration):
        plant = plant_of(calibration=calibration)
        cycle = Cycle(Simulator(plant), history_of(plant, *files).as_of(START + 21 * DAY))
        twin = cycle.advance(Checkpoint(NEW_YEAR, NEW_YEAR, {"mu_A": 0.7}), NEW_YEAR + timedelta(21))
        return cycle.reestimate(twin, START + 21 * DAY, "test")

    return attempt


@pytest.mark.parametrize("settings", [{}, {"method": "micro-ga", "fit": {"mu_A": [0.2, 1.2]}, "plain": True}])
def test_a_real_change_gets_through_the_gate(inhibited, settings):
    attempt = inhibited(**settings)
    assert attempt.verdict == "accepted" and attempt.parameters["mu_A"] == pytest.approx(0.48, rel=0.15)
    assert attempt.counts["aerobic.nh4"] == 7 * 96 and attempt.scores["after"] < attempt.scores["before"]


def test_a_fit_of_which_no_run_succeeds_is_rejected(inhibited):
    attempt = inhibited(fit={"aerobic.volume": [1e-12, 2e-12]})
    assert (attempt.verdict, attempt.parameters) == ("rejected", {"mu_A": 0.7})
    assert "cannot be simulated" in attempt.reason


def test_a_fit_that_does_worse_on_held_out_days_is_rejected(inhibited, monkeypatch):
    monkeypatch.setitem(METHODS, estimation.DEFAULT_METHOD, lambda search: search.values(np.ones((1, search.size))))
    attempt = inhibited(fit={"mu_A": [0.2, 1.2]})
    assert (attempt.verdict, attempt.parameters) == ("rejected", {"mu_A": 0.7})
