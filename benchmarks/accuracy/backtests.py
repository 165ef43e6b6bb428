"""Daily forecasts against the naive guesses, with the model alone and the correction alone beside them."""

from datetime import timedelta

import numpy as np
import pandas as pd

from benchmarks.accuracy.cases import backtests, model_scores
from benchmarks.measuring import need_shared, report
from twin.forecast.correction import Issued, guesses_for, median_for
from twin.forecast.outlook import RECORD_DAYS, daily_inputs, past_of
from twin.forecast.scores import score
from twin.history.checks import checked
from twin.history.clock import DAY, days_from, midnights

TARGETS = {
    "tilburg": {"aerobic3.nh4": 0.92, "aerobic3.no3": 0.92, "lab": 1},
    "tilburg own": {"aerobic3.nh4": 0.92, "aerobic3.no3": 0.92, "lab": 1},
    "tilburg known": {"aerobic3.nh4": 0.76, "aerobic3.no3": 0.92},
    "fuxing": {"mean": 0.95},
    "fuxing own": {"mean": 0.95},
    "virtual": {"mean": 0.90},
    "virtual known": {"mean": 0.72, "model": 0.85},
}


def without_the_model(found):
    history, zone = checked(found.history)[0], found.history.plant.zone
    medians = {name: np.full(((found.end - found.first).days, 7, 3), np.nan) for name in history.outputs}
    forecasts = [{}] * RECORD_DAYS
    for i, day in list(enumerate(days_from(found.first, found.end)))[7:]:
        edges = midnights(day - timedelta(RECORD_DAYS), day + timedelta(7), zone)
        known = history.as_of(edges[-8], inputs_until=edges[-8] + 8 * DAY if found.options.known_inputs else -np.inf)
        inputs, nothing = daily_inputs(known, edges, RECORD_DAYS), np.full(RECORD_DAYS, np.nan)
        issued = {}
        for name, table in medians.items():
            measured = known[name].daily_means(edges[:-7])
            guesses = guesses_for(measured, nothing, nothing, nothing[:7], inputs)
            median = median_for(guesses, past_of(name, forecasts, measured, 7))
            issued[name], table[i] = Issued(guesses, *[median] * 6), median[:, None]
        forecasts = [*forecasts[1:], issued]
    return {
        s: score(found.measured(s), int(history.plant.options(s).delay_days), x, 28)["ratio"]
        for s, x in medians.items()
    }


if __name__ == "__main__":
    need_shared()
    for name, found in backtests(*TARGETS).items():
        table = pd.DataFrame(found.scores(), dtype=float).T[["ratio", "band", "answered", "cases"]]
        table["model alone"] = model_scores(found, 28)["ratio"]
        table["correction alone"] = np.nan if "own" in name.split() else pd.Series(without_the_model(found))
        print(f"\n{name}\n{pd.concat([table, table.mean().to_frame('mean').T]).round(3).to_string()}")
        ratios, many = table["ratio"], table[table["cases"] >= 1000]
        figures = {
            **ratios,
            "mean": ratios.mean(),
            "lab": ratios.filter(like="effluent").mean(),
            "model": table["model alone"].mean(),
        }
        for key, target in TARGETS[name].items():
            report(key, figures[key], at_most=target)
        report("worst ratio of the signals with 1,000 cases", many["ratio"].max(), at_most=1)
        report("their band's furthest from 0.9", (many["band"] - 0.9).abs().max(), at_most=0.05)
