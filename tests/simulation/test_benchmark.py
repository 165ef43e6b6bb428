"""Against the published results of the IWA benchmark BSM1."""

import numpy as np
import pytest

from tests.support.plants import benchmark_influent, steady_of
from twin.plant.file import load_plant
from twin.simulation.simulator import FINE, TOLERANCE, Inputs, Simulator
from twin.simulation.steady import settled

MEANS = [f"effluent.{quantity}" for quantity in ("nh4", "no3", "tn", "tss")]
FIGURES = [f"plant.{name}" for name in ("aeration_energy", "pumping_energy", "mixing_energy", "quality_index")]


def by_protocol(plant, weather, tolerance):
    """The steady state, 14 dry days, and then the second week of the weather."""
    simulator, signals = Simulator(plant), [*MEANS, *FIGURES, "effluent.flow"]
    state = simulator.run(settled(simulator).state, Inputs(*benchmark_influent("dry")), tolerance=tolerance).state
    run = simulator.run(state, Inputs(*benchmark_influent(weather)), signals, tolerance=tolerance)
    week = {name: x[0, 672:1344] for name, x in run.signals.items()}
    return [np.average(week[name], weights=week["effluent.flow"]) for name in MEANS], [week[x].mean() for x in FIGURES]


def test_steady_state(bsm1):
    found = steady_of(bsm1)
    published = {"effluent.nh4": 1.7333, "effluent.no3": 10.4152, "effluent.tss": 12.4969, "anoxic1.S_O2": 0.0042984}
    published |= {"aerobic3.X_BA": 149.7971, "was.tss": 6393.9844, "aerobic3.S_ALK": 4.1256, "plant.sludge_age": 7.315}
    published |= {"plant.sludge_production": 2461.7, "plant.sludge_mass": 19660}
    assert {name: found[name] for name in published} == pytest.approx(published, rel=1e-4)


@pytest.mark.parametrize("tolerance", [TOLERANCE, FINE])
@pytest.mark.parametrize(
    ("weather", "published"),
    [
        ("dry", [4.7589, 8.8238, 15.5686, 12.9917]),
        ("rain", [4.9851, 6.9585, 14.3251, 16.1633]),
        ("storm", [5.3530, 7.4797, 15.1094, 15.2569]),
    ],
)
def test_open_loop_means(shared, bsm1, weather, published, tolerance):
    means, figures = by_protocol(bsm1, weather, tolerance)
    assert means == pytest.approx(published, rel=0.005)
    assert figures[:3] == pytest.approx([3341.3867, 388.17, 240], rel=1e-4)


@pytest.mark.parametrize("tolerance", [TOLERANCE, FINE])
def test_closed_loop_means_and_energy(shared, tolerance):
    means, figures = by_protocol(load_plant(shared / "plants/bsm1-closed.toml"), "dry", tolerance)
    assert means == pytest.approx([2.5392, 12.4199, 16.9245, 13.0038], rel=0.01)
    assert figures == pytest.approx([3698.34, 241.03, 240, 6123.02], rel=0.01)


def test_closed_loop_steady_state(shared):
    found = steady_of(load_plant(shared / "plants/bsm1-closed.toml"))
    names = "aerobic3.oxygen", "anoxic2.no3", "internal.flow", "aerobic3.kla", "effluent.nh4"
    assert [found[name] for name in names] == pytest.approx([2, 1, 16485.607, 131.651, 0.67193], rel=1e-4)
