"""Advice for BSM1 in dry weather, simulated afresh for ten weeks."""

import numpy as np

from benchmarks.measuring import need_shared, report
from connectors.files.reader import Conventions
from tests.support.plants import SHARED, benchmark_influent, example
from twin.forecast.advice import advise
from twin.service.glance import present_after
from twin.simulation.simulator import Inputs, Simulator
from twin.simulation.steady import settled

RANGES = {f"aerobic{i}.kla": (20, 360) for i in (1, 2, 3)}
RANGES |= {"internal.flow": (0, 92230), "ras.flow": (9000, 36892), "was.flow": (100, 600)}


def outcome(plant):
    simulator, dry = Simulator(plant), Inputs(*benchmark_influent("dry"))
    signals = ["effluent.nh4", "effluent.tn", "effluent.flow", "plant.aeration_energy", "plant.pumping_energy"]
    run = settled(simulator)
    for _ in range(5):
        run = simulator.run(run.state, dry, signals, tolerance=1e-3)
    nh4, tn, flow, *energy = (run.signals[name][0, 672:1344] for name in signals)
    return np.average(nh4, weights=flow), np.average(tn, weights=flow), np.sum(energy, axis=0).mean()


if __name__ == "__main__":
    need_shared()
    plant = example("bsm1")
    present, usual = present_after(plant, [SHARED / "data/bsm/dry.csv"], Conventions(), print), outcome(plant)
    for risk in 0.1, 0.5:
        found = advise(present, RANGES, risk)
        nh4, tn, energy = outcome(plant.with_values(found.advised.settings))
        print(f"At a risk of {risk} ({'safe' if found.safe else 'not safe'}): {found.advised.settings}")
        report("  aeration and pumping energy saved, %", 100 * (1 - energy / usual[2]), at_least=10)
        report("  mean ammonium", nh4, at_most=round(usual[0], 2))
        report("  mean total nitrogen", tn, at_most=18)
