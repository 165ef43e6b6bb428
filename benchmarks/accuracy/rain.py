"""The inflow and Tilburg's ammonium: with the rain known ahead, forecast with errors, or known only up to the issue.

Observed rain is a perfect forecast, so the figures for known rain are upper bounds.
"""

from datetime import timedelta

import numpy as np

from benchmarks.accuracy.cases import history_for, seeded_backtests
from benchmarks.measuring import need_shared
from benchmarks.targets import report
from twin.arrays import LEVELS
from twin.forecast.hourly import Expected, hourly_inflow
from twin.forecast.scores import score
from twin.history.checks import checked
from twin.history.clock import DAY, HOUR, day_of, midnights
from twin.history.rain import measured_rain
from twin.history.series import on_grid
from twin.influent.runoff import runoff_for
from twin.plant.catalogue import INFLOW, RAIN

NH4, WET_DAY = "aerobic3.nh4", 2.0  # mm
TARGETS = {
    "damhusaaen foreseen": {INFLOW: 0.68},
    "damhusaaen spoiled": {INFLOW: 0.95},
    "damhusaaen": {INFLOW: 0.99},
    "tilburg foreseen": {INFLOW: 0.58, NH4: 0.86},
    "tilburg spoiled": {INFLOW: 0.9, NH4: 0.92},
    "tilburg rain": {INFLOW: 0.97},
}


def daily(name, runs):
    history = runs[0].history
    rain = measured_rain(history, midnights(runs[0].first, runs[0].end, history.plant.zone))
    for signal, target in TARGETS[name].items():
        measured, bands = runs[0].measured(signal), [found.bands(signal)[..., :3] for found in runs]
        scores = [score(measured, 0, x, 28) for x in bands]
        report(f"{name}: {signal}", [x["ratio"] for x in scores], at_most=target)
        report(f"{name}: {signal}, inside the band", [x["band"] for x in scores], at_least=0.85, at_most=0.95)
        if "foreseen" in name:  # a storm that nobody has foreseen lies above any band that is right on average
            wet = [score(np.where(rain >= WET_DAY, measured, np.nan), 0, x, 28)["band"] for x in bands]
            report(f"{name}: {signal}, the same on wet days", wet, at_least=0.85, at_most=0.95)


def hourly(name):
    """Issued every 77 hours, so at all times of day. The rival is the best of three guesses for each hour."""
    history = checked(history_for(name))[0]
    zone, flow, rows = history.plant.zone, history[INFLOW], []
    for now in np.arange(flow.time[0] + 28 * DAY, flow.time[-1] - DAY, 77 * HOUR):
        known = history.as_of(now + 1, now - 370 * DAY, [RAIN] * ("foreseen" in name), now + 8 * DAY)
        today, hours, readings = day_of(now, zone), now + HOUR * np.arange(1, 25), known[INFLOW]
        if readings.time[-1] == now and (runoff := runoff_for(known, readings, today, 0)):
            edges = midnights(today, today + timedelta(7), zone)
            wet = np.median(runoff.means(edges), axis=0)
            medians = (np.median(readings.value[-24 * 14 :]) + wet)[:, None] * np.ones(len(LEVELS))
            course = Expected(hours, edges, medians, np.full(24, np.nan))
            usual = np.median([on_grid(flow, hours - DAY * days, np.inf) for days in range(1, 22)], axis=0)
            guesses = np.full(24, readings.value[-1]), on_grid(flow, hours - DAY, np.inf), usual
            bands = hourly_inflow(course, readings, runoff, now)
            rows.append([on_grid(flow, hours), *guesses, *bands.T])
    rows = np.array([row for row in rows if np.isfinite(row).all()])
    seen, *guesses, low, median, high = rows.transpose(1, 0, 2)
    best, inside = np.abs(guesses - seen).mean(axis=1).min(axis=0), (low <= seen) & (seen <= high)
    report(f"{name}: the next 24 hours", np.abs(median - seen).mean() / best.mean(), at_most=1)
    report(f"{name}: those hours inside the band", inside.mean(), at_least=0.85, at_most=0.95)
    report(f"{name}: the same at twice the usual flow or more", inside[seen > 2 * guesses[2]].mean(), at_least=0.5)


if __name__ == "__main__":
    need_shared()
    for name, runs in seeded_backtests(TARGETS, close=["tilburg foreseen"]).items():
        daily(name, runs)
    for name in TARGETS:
        if "damhusaaen" in name:
            hourly(name)
