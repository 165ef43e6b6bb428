"""Daily forecasts against the naive guesses, with the model alone beside them."""

import numpy as np
import pandas as pd

from benchmarks.accuracy.cases import model_scores, seeded_backtests
from benchmarks.measuring import need_shared
from benchmarks.targets import report

NH4, NO3 = "aerobic3.nh4", "aerobic3.no3"
WORST, BAND = "worst ratio of the signals with 1,000 cases", "their band's furthest from 0.9"
TARGETS = {
    "superior": {"mean": 1},
    "superior known": {"mean": 0.9, "model": 1.05},
    "virtual": {"mean": 0.90},
    "virtual known": {"mean": 0.72, "model": 0.85},
    "tilburg": {NH4: 0.92, NO3: 0.92, "lab": 1},
    "tilburg known": {NH4: 0.76, NO3: 0.92, "model of the probes": 1.15},
    "fuxing": {"mean": 0.95},
    "fuxing known": {"mean": 0.9, "model": 1.05},
    "boulder": {"mean": 0.9},
    "boulder known": {"model": 1.15},
}
CLOSE = "superior", "fuxing known"


def instruments(found):
    """By signal: the median of its instrument's factor, and the standard deviation of that factor's logarithm."""
    table = found.factors().pivot(index="time", columns="factor", values="value").filter(like="reading of ")
    table = table.rename(columns=lambda name: name.removeprefix("reading of "))
    return pd.DataFrame({"instrument": table.median(), "its wander": np.log(table).std()})


def figures_of(name, found):
    water = [name for name in found.history.outputs if not found.history.plant.signals[name].is_supply]
    table = pd.DataFrame(found.scores(), dtype=float).T.loc[water, ["ratio", "band", "answered", "cases"]]
    table["model alone"] = model_scores(found, 28)["ratio"]
    table = table.join(instruments(found))
    print(f"\n{name}\n{pd.concat([table, table.mean().to_frame('mean').T]).round(3).to_string()}")
    ratios, many = table["ratio"], table[table["cases"] >= 1000]
    return {
        **ratios,
        "mean": ratios.mean(),
        "lab": ratios.filter(like="effluent").mean(),
        "model": table["model alone"].mean(),
        "model of the probes": table["model alone"].filter([NH4, NO3]).mean(),
        WORST: many["ratio"].max(),
        BAND: (many["band"] - 0.9).abs().max(),
    }


if __name__ == "__main__":
    need_shared()
    cases = seeded_backtests(TARGETS, CLOSE)
    for name, runs in cases.items():
        figures = pd.DataFrame([figures_of(name, found) for found in runs])
        targets = TARGETS[name] | ({WORST: 1, BAND: 0.05} if figures[WORST].notna().all() else {})
        for key, target in targets.items():
            report(f"{name}: {key}", list(figures[key]), at_most=target)
