"""Kim et al.: weekly against static estimation, on the virtual plant and on a simulated history of their plant."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.accuracy.cases import backtests, model_errors
from benchmarks.measuring import need_shared, report
from tests.support.plants import NEW_YEAR, SHARED, example, history_of, write_world
from twin.backtest import Options, backtest

DAYS = 150


def virtual_plant():
    rolling, static = backtests("virtual known", "virtual known static").values()
    gains = (100 * (1 - model_errors(rolling, 150) / model_errors(static, 150))).filter(like="effluent.")
    for signal, gain in gains.items():
        report(f"rolling below static, %: {signal}", gain, at_least=40 if signal == "effluent.tss" else None)
    report("  their mean", gains.mean(), at_least=15)
    true = pd.read_csv(SHARED / "data/virtual/truth.csv", index_col="time", parse_dates=True)["mu_A"]
    windows = [pd.to_datetime([x.window[0], x.window[1] - 1], unit="s") for x in rolling.attempts]
    estimates = [x.parameters.get("mu_A", 0.5) for x in rolling.attempts]
    report(
        "correlation of mu_A with the truth",
        np.corrcoef([true[a:b].mean() for a, b in windows], estimates)[0, 1],
        at_least=0.8,
    )


def their_plant():
    plant, random = example("kim"), np.random.default_rng(0)
    names = "q_PP", "q_PHA", "mu_A", "clarifier.f_ns", "clarifier.r_p"
    drifts = {x: plant.value(x) * np.exp(lfilter([0.04], [1, -0.98], random.standard_normal(DAYS))) for x in names}
    with tempfile.TemporaryDirectory() as folder:
        data = history_of(plant, *write_world(plant, Path(folder), DAYS, NEW_YEAR, drifts))
    rolling, static = (
        model_errors(backtest(data, Options(True, way)), int(0.6 * DAYS)) for way in ("rolling", "static")
    )
    for signal in "effluent.tp", "effluent.tss":
        report(f"their Bio-P plant, rolling below static, %: {signal}", 100 * (1 - rolling[signal] / static[signal]))


if __name__ == "__main__":
    their_plant()
    need_shared()
    virtual_plant()
