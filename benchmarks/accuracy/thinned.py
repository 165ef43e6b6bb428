"""The virtual plant's first 110 days, with less data or a wrong plant file."""

import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.measuring import need_shared
from benchmarks.targets import report
from tests.support.plants import shared_history
from twin.backtest import Options, backtest
from twin.history.clock import DAY
from twin.history.history import History

DROPPED = {
    "COD as the only organic measure": ("influent.bod", "influent.tss"),
    "no nitrogen": ("influent.nh4", "influent.tn"),
    "no temperature": ("influent.temperature",),
}
CASES = "whole", *DROPPED, "weekly samples", "a month's gap", "a tank twice its size"


def mean_ratio(case):
    os.environ["TWIN_THREADS"] = "1"
    whole, signals = shared_history("virtual"), {}
    for name, samples in whole.signals.items():
        day = (samples.time - whole.span[0]) // DAY
        kept = (day < 110) & ((case != "a month's gap") | (day < 45) | (day >= 75))
        kept &= (case != "weekly samples") | (samples.end == samples.time) | (day % 7 == 2)
        if name not in DROPPED.get(case, ()):
            signals[name] = samples[kept]
    plant = whole.plant.with_values({"aerobic1.volume": 5200} if "tank" in case else {})
    scores = backtest(history := History(plant, signals), Options()).scores()
    return np.mean([scores[name]["ratio"] for name in history.outputs])


if __name__ == "__main__":
    need_shared()
    with ProcessPoolExecutor() as pool:
        for case, ratio in zip(CASES, pool.map(mean_ratio, CASES)):
            report(f"mean ratio: {case}", ratio, at_most=1)
