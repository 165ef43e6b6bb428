"""Advice for BSM1 in dry weather, simulated afresh for twenty weeks. The twin sees a simulated lab's results."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import need_shared
from benchmarks.targets import report
from connectors.files.conventions import Conventions
from tests.support.plants import ROOT, SHARED, benchmark_influent, plant_of
from twin.decisions.advice import advise
from twin.service.preview import outlook_after
from twin.simulation.simulator import Inputs, Simulator
from twin.simulation.steady import settled

BSM1 = (ROOT / "config/bsm1.toml").read_text(encoding="utf-8")
RANGES = {f"aerobic{i}.kla": (20, 360) for i in (1, 2, 3)}
RANGES |= {"internal.flow": (0, 92230), "ras.flow": (9000, 36892), "was.flow": (100, 600)}
LAB = [f"effluent.{q}" for q in ("nh4", "tn", "tss", "cod", "bod")]


def last_fortnight(plant):
    """The effluent's daily composites, and the mean aeration and pumping energy."""
    simulator, dry = Simulator(plant), Inputs(*benchmark_influent("dry"))
    run, energy = settled(simulator), ["plant.aeration_energy", "plant.pumping_energy"]
    for _ in range(10):
        run = simulator.run(run.state, dry, [*LAB, *energy, "effluent.flow"], tolerance=1e-3)
    days = {name: x[0, :1344].reshape(14, 96) for name, x in run.signals.items()}
    lab = pd.DataFrame({name: np.average(days[name], axis=1, weights=days["effluent.flow"]) for name in LAB})
    return lab.set_axis(pd.date_range("2024-01-01", periods=14, name="time")), sum(days[x].mean() for x in energy)


if __name__ == "__main__":
    need_shared()
    lab, usual = last_fortnight(plant_of(BSM1))
    ammonium = lab["effluent.nh4"].mean()
    # BSM1 breaks its own limit of 4 as it is run, so the limit here is its worst day, to be kept at even odds.
    plant = plant_of(BSM1, limits={"effluent": {"nh4": lab["effluent.nh4"].max()}})
    with tempfile.TemporaryDirectory() as folder:
        lab.to_csv(Path(folder, "lab.csv"))
        files = [SHARED / "data/bsm/dry.csv", Path(folder, "lab.csv")]
        found = advise(outlook_after(plant, files, Conventions(), print), RANGES, 0.5)
    print("Safe:" if found.safe else "Nothing is called safe, so the plant stays as it is:", found.advised.settings)
    after, energy = last_fortnight(plant.with_values(found.advised.settings if found.safe else {}))
    report("BSM1: aeration and pumping energy saved, %", 100 * (1 - energy / usual), at_least=10)
    report("BSM1: mean ammonium over that before", after["effluent.nh4"].mean() / ammonium, at_most=1.001)
    report("BSM1: mean total nitrogen", after["effluent.tn"].mean(), at_most=18)
