import numpy as np
import pytest
from scipy.integrate import trapezoid

from tests.support.plants import plant_of
from tests.support.reference import RandomPlant
from twin.calibration.identifiability import candidates
from twin.simulation.continuation import Continuation
from twin.simulation.simulator import FINE, Inputs, Simulator
from twin.simulation.solver.entry import EVALUATIONS_PER_DAY
from twin.simulation.steady import seed_state, settled, steady

TIMES = np.arange(3 * 96 + 1) / 96
WAVE = Inputs(TIMES, {"influent.flow": 18446 * (1 + 0.4 * np.sin(2 * np.pi * TIMES))})
NH4 = ["effluent.nh4"]


@pytest.fixture(scope="module")
def started(bsm1):
    simulator = Simulator(bsm1)
    return simulator, settled(simulator).state


@pytest.mark.parametrize(("seed", "tanks"), [(0, 4), (1, 7), (2, 1), (3, 2), (5, 12)])
def test_random_plants_agree_with_an_implicit_solver(seed, tanks):
    miss, signal = RandomPlant.drawn(seed, tanks).worst_miss()
    assert miss < 1, signal


def test_a_run_restarts_exactly(started):
    simulator, state = started
    whole, first = simulator.run(state, WAVE, NH4), simulator.run(state, WAVE.between(0, 1))
    rest = simulator.run(first.state, WAVE.between(1, 3), NH4)
    assert np.array_equal(rest.signals[NH4[0]], whole.signals[NH4[0]][:, 96:])
    assert np.array_equal(rest.state, whole.state)


def test_threads_do_not_change_results(bsm1, started):
    rates = {"mu_A": np.linspace(0.3, 0.9, 11)}
    runs = [Simulator(bsm1, threads).run(started[1], WAVE, NH4, rates).state for threads in (1, 2, 5)]
    assert np.array_equal(runs[0], runs[1]) and np.array_equal(runs[0], runs[2])


@pytest.mark.parametrize("absurd", [{"mu_H": 1e12}, {"mu_H": np.nan}, {"K_S": -1}, {"Y_H": 0}, {"clarifier.v0": 1e300}])
def test_an_absurd_member_does_not_poison_or_stall_its_group(bsm1, started, absurd):
    simulator, state = started
    ((name, value),) = absurd.items()
    alone = simulator.run(state, WAVE, NH4)
    mixed = simulator.run(state, WAVE, NH4, {name: np.array([bsm1.value(name), value, bsm1.value(name)])})
    assert not mixed.failed[[0, 2]].any()
    assert mixed.signals[NH4[0]][0] == pytest.approx(alone.signals[NH4[0]][0], rel=0.02, abs=0.02)
    assert mixed.failed[1] == np.isnan(mixed.signals[NH4[0]][1]).all()
    assert mixed.evaluations < 3 * EVALUATIONS_PER_DAY


def test_tighter_tolerances_converge(started):
    simulator, state = started
    *runs, exact = (simulator.run(state, WAVE, NH4, tolerance=x).signals[NH4[0]] for x in (1e-2, 1e-4, 1e-7))
    loose, tight = (np.abs(run - exact).max() for run in runs)
    assert tight < loose / 4 and loose < 0.01 * exact.max()


def test_the_solver_is_of_second_order():
    """An inert tracer fills a mixed tank as 1 - exp(-t/τ). At this tolerance, each input interval is one step."""
    tank = {"kind": "tank", "volume": 1000, "to": "effluent"}
    water = {"flow": 1000, "S_I": 30, "S_O2": 8}
    simulator = Simulator(plant_of('name = "Tracer"', influent={"to": "tank", "typical": water}, units={"tank": tank}))
    state, states = seed_state(simulator, 1), simulator.layout.states
    state[:, [*states.where(solid=True), *states.where(quantity="S_I")]] = 0
    runs = [simulator.run(state, Inputs(np.linspace(0, 1, n + 1)), ["tank.S_I"], tolerance=1.0) for n in (20, 40, 80)]
    errors = np.abs([run.signals["tank.S_I"][0, -1] - 30 * (1 - np.exp(-1)) for run in runs])
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx([2, 2], abs=0.1)


def test_the_steady_state_is_the_stable_one_even_from_a_washed_out_start(started):
    simulator = started[0]
    washed_out = settled(simulator, NH4, {"mu_A": 0.1})
    assert washed_out.signals[NH4[0]].item() > 30
    assert steady(simulator, NH4, start=washed_out.state).signals[NH4[0]].item() == pytest.approx(1.7333, rel=1e-4)


def test_steady_states_across_the_ranges_are_where_a_long_run_ends(bsm1, started):
    simulator, state = started
    random = np.random.default_rng(3)
    drawn = {name: random.uniform(*bounds, 16) for name, bounds in candidates(bsm1).items()}
    signals = ["effluent.nh4", "effluent.no3", "aerobic3.tss"]
    direct = steady(simulator, signals, drawn, state)
    long = simulator.run(seed_state(simulator, 16), Inputs(np.array([0, 300, 600.0])), signals, drawn, 1e-3)
    ended = np.isclose(*long.signals["effluent.nh4"].T[1:], rtol=0.005)  # at the edge of washout, it takes years
    assert ended.sum() >= 14 and not direct.failed.any()
    for name in signals:
        assert direct.signals[name][ended, 0] == pytest.approx(long.signals[name][ended, -1], rel=0.01, abs=0.05)


def test_continued_steady_states_do_not_depend_on_those_before(started):
    simulator, state = started
    continuation = Continuation(simulator, state)
    for rates in [0.1, 0.9], [0.2, 0.45, 0.8], [0.38, 0.1]:
        given = {"mu_A": np.array(rates)}
        found, cold = continuation.steady(NH4, given), steady(simulator, NH4, given)
        assert found.signals[NH4[0]] == pytest.approx(cold.signals[NH4[0]], rel=1e-5)


def test_cod_and_nitrogen_balances_close_through_a_storm():
    """With the ideal settler, as the layered one conserves single solids only at steady state."""
    plant = plant_of(units={"clarifier": {"settling": "ideal"}, "aerobic": {"oxygen": None, "kla": 200}})
    simulator, times = Simulator(plant), np.linspace(0, 2, 2001)
    flow = np.interp(times, [0, 0.5, 0.6, 1.2, 1.3], [1e4, 1e4, 5e4, 5e4, 1e4])
    run = simulator.run(
        settled(simulator).state, Inputs(times, {"influent.flow": flow}), simulator.all_signals, tolerance=FINE
    )
    x = {name: values[0] for name, values in run.signals.items()}
    transferred = 3000 * trapezoid(x["aerobic.kla"] * (8 - x["aerobic.oxygen"]), times)
    contents = [({"tn": 1, "S_N2": 1}, 0), ({"cod": 1, "oxygen": -1, "no3": -4.57, "S_N2": -1.71}, -transferred)]
    for weights, gained in contents:
        held = {place: sum(w * x[f"{place}.{q}"] for q, w in weights.items()) for place in plant.sheet.places}
        entering, *leaving = (trapezoid(held[p] * x[f"{p}.flow"], times) for p in ("influent", "effluent", "was"))
        stored = sum(
            volume * (held[tank][-1] - held[tank][0]) for tank, volume in (("anoxic", 1500), ("aerobic", 3000))
        )
        assert sum(leaving) + stored - gained == pytest.approx(entering, rel=1e-3)


def test_where_newtons_method_finds_no_rest_the_long_mean_stands_in(bsm1, monkeypatch):
    simulator, signals = Simulator(bsm1), ["effluent.nh4", "aerobic3.tss"]
    exact = settled(simulator, signals).signals
    monkeypatch.setattr("twin.simulation.steady._MOST_ITERATIONS", 0)
    for name, mean in settled(simulator, signals).signals.items():
        assert mean == pytest.approx(exact[name], rel=0.005)
