"""Daily forecasts against the naive guesses, with the model alone and the correction alone beside them."""

from concurrent.futures import ProcessPoolExecutor
from datetime import timedelta

import numpy as np
import pandas as pd

from benchmarks.accuracy.cases import model_scores, seeded_backtests
from benchmarks.measuring import need_shared
from benchmarks.targets import report
from twin.forecast.correction import guesses_for, median_for
from twin.forecast.outlook import RECORD_DAYS, daily_inputs
from twin.forecast.scores import score
from twin.history.checks import checked
from twin.history.clock import days_from, midnights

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


def without_the_model(found):
    history, zone = checked(found.history)[0], found.history.plant.zone
    medians = {name: np.full(((found.end - found.first).days, 7, 3), np.nan) for name in history.outputs}
    for i, day in list(enumerate(days_from(found.first, found.end)))[28:]:
        edges = midnights(day - timedelta(RECORD_DAYS), day + timedelta(7), zone)
        known, nothing = history.as_of(edges[-8]), np.full(RECORD_DAYS, np.nan)
        inputs = daily_inputs(known, edges, RECORD_DAYS)
        for name, table in medians.items():
            guesses = guesses_for(known.daily_means(name, edges[:-7]), nothing, nothing, nothing[:7], inputs)
            table[i] = median_for(guesses, nothing[:7])[:, None]
    delays = {name: int(history.plant.options(name).delay_days) for name in medians}
    return {name: score(found.measured(name), delays[name], x, 28)["ratio"] for name, x in medians.items()}


def instruments(found):
    """By signal: the median of its instrument's factor, and the standard deviation of that factor's logarithm."""
    table = found.factors().pivot(index="time", columns="factor", values="value").filter(like="reading of ")
    table = table.rename(columns=lambda name: name.removeprefix("reading of "))
    return pd.DataFrame({"instrument": table.median(), "its wander": np.log(table).std()})


def figures_of(name, found, alone):
    table = pd.DataFrame(found.scores(), dtype=float).T.loc[
        found.history.outputs, ["ratio", "band", "answered", "cases"]
    ]
    table["model alone"], table["correction alone"] = model_scores(found, 28)["ratio"], pd.Series(alone, dtype=float)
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
    plain = {name: runs[0] for name, runs in cases.items() if " " not in name}
    with ProcessPoolExecutor() as pool:
        corrections = dict(zip(plain, pool.map(without_the_model, plain.values())))
    for name, runs in cases.items():
        figures = pd.DataFrame([figures_of(name, found, corrections.get(name, {})) for found in runs])
        targets = TARGETS[name] | ({WORST: 1, BAND: 0.05} if figures[WORST].notna().all() else {})
        for key, target in targets.items():
            report(f"{name}: {key}", list(figures[key]), at_most=target)
