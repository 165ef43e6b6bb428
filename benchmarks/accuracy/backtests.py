"""Daily forecasts against the naive guesses, with the model alone beside them."""

import numpy as np
import pandas as pd

from benchmarks.accuracy.cases import model_scores, seeded_backtests
from benchmarks.measuring import need_shared
from benchmarks.targets import report

NH4, NO3 = "aerobic3.nh4", "aerobic3.no3"
WORST, BAND = "worst ratio of the signals with 1,000 cases", "their band's furthest from 0.9"
BOD = "the lab's factor for BOD"
TARGETS = {
    "superior known": {"mean": 0.981, "model": 1.05},
    "superior": {"mean": 0.995},
    "tilburg known": {"mean": 0.971, "model of the probes": 1.15},
    "tilburg": {"mean": 1.004, BOD: (0.6, 1.7)},
    "virtual": {"mean": 0.911},
    "virtual known": {"mean": 0.724, "model": 0.85},
    "fuxing": {"mean": 0.968, BOD: (0.6, 1.7)},
    "fuxing known": {"mean": 0.961, "model": 1.05},
    "boulder": {"mean": 0.86},
    "boulder known": {"mean": 0.832, "model": 1.15},
}
CLOSE = "fuxing", "boulder"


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
        "mean": ratios.mean(),
        BOD: table["instrument"].get("effluent.bod"),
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
            least, most = target if isinstance(target, tuple) else (None, target)
            report(f"{name}: {key}", list(figures[key]), at_least=least, at_most=most)
