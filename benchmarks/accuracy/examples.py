"""A simulated year of the batch plant and of the one with a storm tank. Each differs from its file, and drifts."""

import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.targets import report
from tests.support.plants import NEW_YEAR, example, history_of
from twin.backtest import Options, backtest
from twin.demo.world import simulated_world

TRUTHS = {
    "batch": {"was.flow": 80, "sbr.oxygen": 1.4, "sbr.volume": 1750, "influent.nh4": 40},
    "storm-tank": {"was.flow": 190, "aerobic.oxygen": 1.4, "bypass.above": 15000, "storm.volume": 1600},
}


def scores(name):
    os.environ["TWIN_THREADS"], plant, season = "1", example(name), np.sin(np.arange(365) * 2 * np.pi / 365)
    world = simulated_world(plant.with_values(TRUTHS[name]), NEW_YEAR, {"mu_A": 0.55 + 0.12 * season}, 1, storms=2)
    with tempfile.TemporaryDirectory() as folder:
        for table, file in (world.online, "online.csv"), (world.lab, "lab.csv"):
            table.to_csv(Path(folder, file), index=False)
        history = history_of(plant, *Path(folder).iterdir())
    return pd.DataFrame(backtest(history, Options()).scores(), dtype=float).T.loc[history.outputs]


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        for name, table in zip(TRUTHS, pool.map(scores, TRUTHS)):
            print(f"\n{name}\n{table.round(3).to_string()}")
            report(f"{name}: mean ratio", table["ratio"].mean(), at_most=1)
            report(f"{name}: the bands' furthest from 0.9", (table["band"] - 0.9).abs().max(), at_most=0.05)
