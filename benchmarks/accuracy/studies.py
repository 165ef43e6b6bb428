"""Long what-ifs and the capacity, on twenty simulated plants that differ from their files, held against the truth.

A number as the argument is the first seed of twenty other plants.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from benchmarks.accuracy.misdescribed import CHANGES, RISK, SIGNALS, outlook_on
from benchmarks.targets import report
from tests.support.misdescribed import SEASON, Misdescribed, faults_of
from twin.decisions.capacity import YEAR, capacity
from twin.forecast.plans import Scenario

LAST_WEEK = slice(SEASON - 7, SEASON)


def world_of(seed):
    return Misdescribed(seed, faults_of(seed), probes=seed % 2 == 0, ahead=YEAR)


def _logarithm(days):
    return np.log(days[:, LAST_WEEK].mean(axis=1) + 1e-3)


def effects(world, outlook):
    """The logarithm of each change's factor on the twelfth week, true and as foretold."""
    cases = [({name: world.today[name] * x}, {}) for name, both in CHANGES.items() for x in both]
    cases += [({}, {"load": 1.25}), ({}, {"growth": 1.25})]
    true_before, before, rows = world.future({}), outlook.future(days=SEASON).centres, []
    for settings, more in cases:
        true, after = world.future(settings, **more), outlook.future(Scenario(settings, **more), SEASON).centres
        for name in SIGNALS:
            pairs = (true[name], true_before[name]), (after[name], before[name])
            factors = [np.median(_logarithm(a) - _logarithm(b)) for a, b in pairs]
            rows.append((world.seed, next(iter(settings | more)), name, *factors))
    return pd.DataFrame(rows, columns=["seed", "change", "signal", "true", "median"])


def at_capacity(world, outlook):
    """The true plant's worst rule at the capacity, and the most that it could take by its permit alone."""
    found = capacity(outlook, Scenario(), RISK)
    more, wasted = (x.ravel() for x in np.meshgrid([1, 1.15, 1.3, 1.5, 1.75, 2.1], [1, 1.4]))
    growths, flows = (found.growth or 0.6) * more, found.settings["was.flow"] * wasted
    true = world.future({"was.flow": flows}, YEAR, growth=growths)
    breaches = np.max([np.mean(~(true[x.signal] <= x.keys.max), axis=1) for x in outlook.plant.rules], axis=0)
    most = growths[breaches <= RISK].max(initial=0)
    given = {"growth": found.growth, "low": found.low, "high": found.high, **found.settings}
    return given | {"binds": found.limits[0].name[:24], "breaches": breaches[0], "by the permit": most}


def studied(seed):
    world = world_of(seed)
    outlook = outlook_on(world.plant, world.write)
    return effects(world, outlook), at_capacity(world, outlook)


def main(first):
    with ProcessPoolExecutor() as pool:
        tables, capacities = zip(*pool.map(studied, range(first, first + 20)))
    table, capacities = pd.concat(tables), pd.DataFrame(capacities)
    for name, rows in table.groupby("signal"):
        error = (rows["median"] - rows["true"]).abs().sum() / rows["true"].abs().sum()
        report(f"error of the effects after twelve weeks, {name}", error, at_most=0.25)
    print(capacities.round(2).to_string())
    given = capacities[capacities["growth"] > 0]
    report("plants that keep their permit at the capacity given", (given["breaches"] <= RISK).sum(), at_least=18)
    report(
        "the capacity over what the permit alone allows",
        (given["growth"] / given["by the permit"]).median(),
        at_least=0.5,
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 0)
