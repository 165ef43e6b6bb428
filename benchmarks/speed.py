"""The kernel beside the open simulators, and how its cost grows. Name further peers as arguments.

The peers get virtual environments of their own. Two need Python 3.12, as `python3.12` or in PEER_PYTHON.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import cost_of, fastest, need_shared, times_as_long
from benchmarks.targets import report
from tests.support.plants import (
    NEW_YEAR,
    ROOT,
    SHARED,
    START,
    benchmark_influent,
    example,
    history_of,
    plant_of,
    write_world,
)
from tests.support.servers import TWIN
from twin.cycle import Cycle
from twin.forecast.checkpoint import Checkpoint
from twin.simulation.simulator import Inputs, Simulator
from twin.simulation.steady import settled, steady

PEERS = {
    "aquakin_jax": "aquakin==0.1.0 jax==0.12.1 diffrax==0.7.2",
    "bsm2_python": "bsm2-python==0.0.16",
    "qsdsan_exposan": "exposan==1.5.3 qsdsan==1.5.3 biosteam==2.53.11 thermosteam==0.53.5",
}
CONVERGED = np.array([4.612, 8.876, 13.015])
SIGNALS = ["effluent.nh4", "effluent.no3", "effluent.tss", "effluent.flow"]
BSM1 = (ROOT / "config/bsm1.toml").read_text(encoding="utf-8")


def peer(name):
    folder = ROOT / f".venv-{name}"
    if not (folder / "ready").exists():
        python = sys.executable if name == "bsm2_python" else os.environ.get("PEER_PYTHON", "python3.12")
        subprocess.run([python, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin/python", "-m", "pip", "install", "--quiet", *PEERS[name].split()], check=True)
        (folder / "ready").touch()
    found = json.loads(
        subprocess.check_output([folder / "bin/python", SHARED / "peers" / f"{name}.py"]).splitlines()[-1]
    )
    worst = 100 * np.abs([found[q] for q in ("nh4", "no3", "tss")] / CONVERGED - 1).max()
    report(f"{name}: worst error of the means, %", worst, at_most=2)
    return found["seconds"]


def running(plant, inputs, members=1, threads=1):
    simulator = Simulator(plant, threads)
    state, rates = settled(simulator).state, {"f_ns": np.linspace(0.00228, 0.003, members)}
    return lambda: simulator.run(state, inputs, SIGNALS, rates)


def calibration_run(plant, dry):
    """The whole command's CPU seconds over its runs, on a plant whose three parameters differ from its file."""
    simulator, true = Simulator(plant), {"mu_A": 0.6, "b_H": 0.36, "eta_g": 0.65}
    seen = simulator.run(settled(simulator, (), true).state, dry, SIGNALS[:3], true).signals
    fits = [x for text in ("mu_A=0.2:1.2", "b_H=0.1:0.8", "eta_g=0.2:1") for x in ("--fit", text)]
    with tempfile.TemporaryDirectory() as folder:
        table = pd.read_csv(SHARED / "data/bsm/dry.csv").assign(**{name: x[0] for name, x in seen.items()})
        table.to_csv(data := Path(folder, "data.csv"), index=False)
        before = os.times()
        command = [TWIN, "calibrate", ROOT / "config/bsm1.toml", data, "--method", "ga", *fits, "--json"]
        found = json.loads(subprocess.check_output(command, env=os.environ | {"TWIN_THREADS": "1"}))
        seconds = sum(os.times()[2:4]) - sum(before[2:4])
    report(
        "`twin calibrate`: worst error, %",
        100 * max(abs(found["parameters"][n] / x - 1) for n, x in true.items()),
        at_most=3,
    )
    return seconds / found["evaluations"]


def against_the_peers(dry):
    theirs, plant = min(map(peer, ["aquakin_jax", *sys.argv[1:]])), example("bsm1")
    one, batch = fastest(running(plant, dry), 40), fastest(running(plant, dry, 64))
    run = running(plant, dry)()
    *week, flow = (run.signals[name][0, 672:1344] for name in SIGNALS)
    worst = 100 * np.abs(np.average(week, axis=1, weights=flow) / CONVERGED - 1).max()
    report("Twin: worst error of the means, %", worst, at_most=0.5)
    report("one run, times faster than the fastest peer", theirs / one, at_least=70)
    report("each member of 64, times faster", theirs / (batch / 64), at_least=300)
    batched = ROOT / ".venv-aquakin_jax/bin/python", Path(__file__).with_name("peer_batch.py"), SHARED / "peers"
    each = float(subprocess.check_output(batched).splitlines()[-1])
    report("each member of 64, times faster than aquakin's", each / (batch / 64), at_least=100)
    report("a run inside `twin calibrate`, times faster", theirs / calibration_run(plant, dry), at_least=120)
    report(
        "two threads over one",
        times_as_long(running(plant, dry, 64), running(plant, dry, 64, 2), clock=time.perf_counter),
        at_least=1.7,
    )
    simulator = Simulator(plant, 1)
    state = settled(simulator).state
    report(
        "a warm steady state over one run",
        fastest(lambda: steady(simulator, SIGNALS, {"mu_A": 0.55}, state)) / one,
        at_most=1,
    )
    with tempfile.TemporaryDirectory() as folder:
        known = history_of(plant, *write_world(plant, Path(folder), 14, NEW_YEAR)).as_of(START + 14 * 86400)
    cycle = Cycle(simulator, known)
    twin = cycle.advance(Checkpoint(NEW_YEAR, NEW_YEAR), NEW_YEAR + timedelta(14))
    report(
        "a weekly re-estimation, in the peer's runs",
        fastest(lambda: cycle.reestimate(twin, 0, ""), 1) / theirs,
        at_most=5,
    )


def growth(dry):
    def days(count):
        return Inputs(
            np.arange(96 * count) / 96, {name: np.resize(x[:1344], 96 * count) for name, x in dry.series.items()}
        )

    def tanks(cells):
        return plant_of(
            BSM1, units={x: {"cells": cells} for x in ("anoxic1", "anoxic2", "aerobic1", "aerobic2", "aerobic3")}
        )

    plant, flows = example("bsm1"), Inputs(dry.times, {"influent.flow": dry.series["influent.flow"]})
    water = {"flow": 18446, "temperature": 15, "cod": 380, "tn": 50, "tp": 8}
    asm1, *bio_p = (
        plant_of(BSM1.replace("typical = {", "unused = {"), model=x, influent={"unused": None, "typical": water})
        for x in ("asm1", "asm3-biop", "asm2d")
    )
    pairs = {
        "ten times the days": (running(plant, days(140)), running(plant, days(14)), 12),
        "ten times the tanks": (running(tanks(10), dry), running(plant, dry), 12),
        "ten times the members": (running(plant, dry, 80), running(plant, dry, 8), 12),
        **{f"{x.model.name} over ASM1": (running(x, flows), running(asm1, flows), 4) for x in bio_p},
    }
    for name, (large, small, limit) in pairs.items():
        report(name, times_as_long(large, small), at_most=limit)
    peaks = []
    for length in 14.0, 1400.0:
        action = running(plant, Inputs(np.array([0, length])))
        action()
        tracemalloc.start()
        action()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    report("memory of a hundred times the days, with two output times", peaks[1] / peaks[0], at_most=1.1)


def start_up():
    commands = (
        [TWIN, "steady", ROOT / "config/bsm1.toml"],
        [sys.executable, "-c", "import numba, pandas, scipy.optimize"],
    )
    ours, imports = (min(cost_of(*command) for _ in range(5)) for command in commands)
    report("`twin steady` over the imports alone", ours[0] / imports[0], at_most=2)
    report("`twin steady`: peak MB", ours[1], at_most=250)


if __name__ == "__main__":
    need_shared()
    start_up()
    against_the_peers(Inputs(*benchmark_influent("dry")))
    growth(Inputs(*benchmark_influent("dry")))
