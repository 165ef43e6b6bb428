"""The week after a change: the share of what was then measured on days 3 to 7 that had been foretold."""

import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from benchmarks.accuracy.misdescribed import outlook_on
from benchmarks.measuring import need_shared
from benchmarks.targets import report
from tests.support.misdescribed import Misdescribed, faults_of
from tests.support.plants import shared_history
from tests.support.upsets import Poisoned
from twin.backtest import Options, replay
from twin.forecast.plans import Scenario
from twin.history.checks import checked
from twin.history.clock import DAY, HOUR, day_of, midnights

REAL = {
    "superior": {
        "first outage": "2019-12-11",
        "first return": "2020-01-21",
        "second outage": "2020-02-18",
        "second return": "2020-04-14",
    },
    "seneca": {"less air": "2021-03-24", "no carbon": "2021-08-04"},
    "boulder": {"ammonium control": "2019-04-19"},
}
LATE, BEFORE, CLEARLY = slice(2, 7), 28, 2  # days, days, and times the scatter of the days before


def share(before, foretold, measured):
    """NaN unless it has clearly moved."""
    before, seen = before[np.isfinite(before)][-14:], np.isfinite(measured[LATE])
    if len(before) < 4 or seen.sum() < 2:
        return np.nan
    expected, change = (x[LATE][seen].mean() - before.mean() for x in (foretold, measured))
    return expected / change if abs(change) > CLEARLY * max(before.std(), 0.02 * before.mean()) else np.nan


def real(plant):
    """With the coming flows, loads and settings known."""
    os.environ["TWIN_THREADS"] = "1"
    history, days = checked(shared_history(plant))[0], {date.fromisoformat(x): name for name, x in REAL[plant].items()}
    start, found = day_of(history.span[0], history.plant.zone), {}
    first, origin = (max(min(days) - timedelta(x), start) for x in (45, 150))
    for twin, _ in replay(history, first, max(days) + timedelta(1), Options(known_inputs=True), origin):
        for signal in filter(history.plant.is_modelled, history.outputs) if twin.day in days else ():
            edges = midnights(twin.day - timedelta(BEFORE), twin.day + timedelta(7), history.plant.zone)
            means, issued = history.whole().daily_means(signal, edges), twin.record[twin.day].get(signal)
            if issued and np.isfinite(x := share(means[:BEFORE], issued.median, means[BEFORE:])):
                found[f"{plant}, {days[twin.day]}: {signal}"] = x
    return found


def simulated(seed):
    world = Misdescribed(seed, faults_of(seed), probes=seed % 2 == 0, days=63, dosed=True)
    outlook, found = outlook_on(world.plant, world.write), []
    changes = [
        (Scenario({"anoxic.in_service": 0.5, "aerobic.in_service": 0.5}), world.future({"in_service": 0.5}, 7)),
        (Scenario({"carbon.dose": 800}), world.future({"carbon.dose": 800}, 7)),
        (Scenario(load=1.5), world.future({}, 7, 1.5)),
        (Scenario({"internal.ratio": 1}), world.future({"internal.ratio": 1}, 7)),
    ]
    for kind, (scenario, true) in enumerate(changes):
        paths = outlook.future(scenario).paths
        for signal in true.keys() & paths.keys():
            found.append((kind, share(outlook.measured(signal), np.median(paths[signal], axis=0), true[signal][0])))
    return found


def poisoned(seed):
    os.environ["TWIN_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as folder:
        plant = Poisoned(seed, Path(folder), lab=seed % 2 == 0)
        return plant.risk_at(plant.passed + 6 * HOUR), plant.recovered and plant.risk_at(plant.recovered + 3 * DAY)


if __name__ == "__main__":
    need_shared()
    with ProcessPoolExecutor() as pool:
        plants, worlds, poisonings = pool.map(real, REAL), pool.map(simulated, range(6)), pool.map(poisoned, range(6))
        for name, x in (item for found in plants for item in found.items()):
            report(name, x, at_least=0.6, at_most=1.5)
        shares = [x for found in worlds for x in found if np.isfinite(x[1])]
        for kind, name in enumerate(("an outage", "a dose", "a step in load", "a cut in the recycle")):
            report(f"simulated plants: {name}", [x for own, x in shares if own == kind], at_least=0.8, at_most=1.25)
        early, late = zip(*poisonings)
    report("six poisonings: the lowest risk six hours after the probe passed the limit", min(early), at_least=0.8)
    report(
        "six poisonings: the highest risk three days after recovery", max(x for x in late if x is not None), at_most=0.2
    )
