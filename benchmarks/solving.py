"""Whether every method solves a family of hard fits, and a steady state is found across the parameters' ranges."""

import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.targets import report
from tests.support.cold import cold_fit
from tests.support.plants import ROOT, example
from twin.calibration.identifiability import candidates
from twin.optimize.methods import METHODS
from twin.simulation.simulator import Simulator
from twin.simulation.steady import settled, steady

FITS, SETS = 6, 1000


def steady_states(name):
    plant, random = example(name), np.random.default_rng(0)
    simulator = Simulator(plant)
    drawn = {name: random.uniform(*bounds, SETS) for name, bounds in candidates(plant).items()}
    run = steady(simulator, (), drawn, settled(simulator).state)
    return run.failed.sum()


if __name__ == "__main__":
    os.environ["TWIN_THREADS"] = "1"
    with ProcessPoolExecutor() as pool:
        for method in METHODS:
            errors = [error for _, error in pool.map(partial(cold_fit, method=method), range(FITS))]
            report(f"{method}: worst error of {FITS} cold fits, %", 100 * max(errors), at_most=3)
        names = [path.stem for path in sorted((ROOT / "config").glob("*.toml"))]
        for name, failed in zip(names, pool.map(steady_states, names)):
            report(f"{name}: sets of {SETS} without a steady state", failed, at_most=0)
