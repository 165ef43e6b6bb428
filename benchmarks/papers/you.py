"""You et al.: their Table 3 sample, and daily against constant fractions on the virtual plant."""

import numpy as np
import pandas as pd

from benchmarks.measuring import need_shared
from benchmarks.targets import report
from tests.support.plants import SHARED, example, series, shared_history
from twin import studies

ORGANICS = [f"influent.{name}" for name in ("S_S", "S_I", "X_S", "X_I")]


def split(seed, **results):
    data = series(example("you"), {f"influent.{q}": [x] for q, x in results.items()}, 86400)
    return studies.fractions(data, seed)[ORGANICS].to_numpy()[0]


if __name__ == "__main__":
    measured, seeds = (
        np.array([48.9, 13.2, 97.2, 29.0]),
        np.array([split(i, cod=188, bod=79.9, tss=100) for i in range(20)]),
    )
    report("Table 3 with COD: mean error, %", 100 * np.abs(seeds[0] / measured - 1).mean(), at_most=11.9)
    report(
        "Table 3 without COD: mean error, %",
        100 * np.abs(split(0, bod=79.9, tss=100) / measured - 1).mean(),
        at_most=12.2,
    )
    report("spread of 20 seeds, % of COD", 100 * np.ptp(seeds, axis=0).max() / 188, at_most=1)
    need_shared()
    history = shared_history("virtual")
    true = pd.read_csv(SHARED / "data/virtual/truth.csv")[ORGANICS].to_numpy()
    daily = studies.fractions(history)[ORGANICS].to_numpy()[: len(true)]
    cod = pd.read_csv(SHARED / "data/virtual/lab.csv")["influent.cod"].interpolate().to_numpy()[:, None]
    constant = cod * [0.25, 0.07, 0.51, 0.17]
    gain = 1 - np.abs(daily - true).mean() / np.abs(constant - true).mean()
    report("nearer the truth than the default shares, %", 100 * gain, at_least=25)
