"""Kim et al.: weekly against static estimation, on the virtual plant and on a simulated history of their plant."""

import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.stats import zscore

from benchmarks.accuracy.cases import backtests, model_errors
from benchmarks.measuring import need_shared
from benchmarks.targets import report
from tests.support.plants import NEW_YEAR, SHARED, example, history_of, write_world
from twin.backtest import Options, backtest

DAYS, FITTED = 250, 150  # as in the paper
# The paper gives its drifts only by what they do: a static fit is off by 4.4 to 6.4 g/m³ of TSS and 1.3 of TP. These
# standard deviations of the logarithms are to come near that; the static errors are printed beside it.
SPREADS = {"q_PP": 0.7, "q_PHA": 0.2, "mu_A": 0.2, "clarifier.f_ns": 0.6, "clarifier.r_p": 0.3}
MEMORY = 50  # days


def virtual_plant():
    rolling, static = backtests("virtual known", "virtual known static").values()
    gains = (100 * (1 - model_errors(rolling, 150) / model_errors(static, 150))).filter(like="effluent.")
    print(gains.round(1).to_string())
    report("virtual plant, rolling below static, %: effluent.tss", gains["effluent.tss"], at_least=40)
    report("virtual plant, rolling below static, %: the mean", gains.mean(), at_least=15)
    true = pd.read_csv(SHARED / "data/virtual/truth.csv", index_col="time", parse_dates=True)["mu_A"]
    windows = [pd.to_datetime([x.window[0], x.window[1] - 1], unit="s") for x in rolling.attempts]
    estimates = [x.parameters.get("mu_A", 0.5) for x in rolling.attempts]
    report(
        "correlation of mu_A with the truth",
        np.corrcoef([true[a:b].mean() for a, b in windows], estimates)[0, 1],
        at_least=0.8,
    )


def their_plant(seed):
    os.environ["TWIN_THREADS"] = "1"
    plant, random, kept = example("kim"), np.random.default_rng(seed), np.exp(-1 / MEMORY)
    walks = lfilter([1], [1, -kept], random.standard_normal((len(SPREADS), DAYS)))
    drifts = {name: plant.value(name) * np.exp(x * zscore(walk)) for (name, x), walk in zip(SPREADS.items(), walks)}
    with tempfile.TemporaryDirectory() as folder:
        data = history_of(plant, *write_world(plant, Path(folder), DAYS, NEW_YEAR, drifts, seed))
    return pd.DataFrame(
        {way: model_errors(backtest(data, Options(True, way)), FITTED) for way in ("rolling", "static")}
    )


def their_plants():
    with ProcessPoolExecutor() as pool:
        errors = pd.concat(pool.map(their_plant, range(2))).filter(like="effluent.", axis=0)
    print(errors.sort_index(kind="stable").round(2))
    for signal in "effluent.tp", "effluent.tss":
        x = errors.loc[signal].mean()
        report(f"their plant, rolling below static, %: {signal}", 100 * (1 - x["rolling"] / x["static"]), at_least=40)


if __name__ == "__main__":
    their_plants()
    need_shared()
    virtual_plant()
