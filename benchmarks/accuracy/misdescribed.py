"""What-ifs, advice and findings on simulated plants that differ from their files, held against the true plants.

A number as the argument is the first seed of twenty other plants.
"""

import itertools
import os
import sys
import tempfile
import tomllib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import SEEDS, need_shared
from benchmarks.targets import report
from connectors.files.conventions import Conventions
from tests.support.misdescribed import SEASON, Faults, Misdescribed, faults_of
from tests.support.plants import SHARED, shared_history
from twin.decisions.advice import advise
from twin.decisions.scenarios import effect_on, whatif
from twin.decisions.settings import setting_now
from twin.forecast.plans import Scenario
from twin.history.clock import DAY, day_index, start_of
from twin.influent.drive import whole_drive
from twin.plant.catalogue import ENERGY
from twin.plant.file import build_plant, load_plant
from twin.service.preview import outlook_after
from twin.simulation.simulator import Simulator
from twin.simulation.steady import settled

RISK, LEEWAY = 0.1, 0.05
SIGNALS = "effluent.nh4", "effluent.tn", "aerobic.tss"
CHANGES = {"aerobic.oxygen": (0.6, 1.5), "was.flow": (0.5, 1.5), "internal.ratio": (0.5, 1.6)}
RIGHT = [Misdescribed(seed, probes=seed % 2 == 0) for seed in range(20, 24)]
INHIBITED = [Misdescribed(seed, probes=seed % 2 == 0, inhibition=(120, 0.65)) for seed in range(24, 26)]
BOTH = [Misdescribed(x, faults_of(x), probes=x % 2 == 0, inhibition=(120, 0.65)) for x in range(100, 116)]


def outlook_on(plant, write, seed=0):
    os.environ["TWIN_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as folder:
        return outlook_after(plant, write(Path(folder)), Conventions(), print, seed)


def shared_outlook(name, files, day, seed, plant=None):
    """At the first instant of `day`."""

    def write(folder):
        for file in files:
            table = pd.read_csv(SHARED / "data" / name / file)
            table[table["time"] < day].to_csv(folder / file, index=False)
        return [folder / file for file in files]

    return outlook_on(load_plant(plant or SHARED / "data" / name / "plant.toml"), write, seed)


def effects(outlook, truth):
    """`truth` has the true factor by change, value and signal. All come back as logarithms."""
    rows = []
    for (change, value), factors in truth.items():
        runs = (
            outlook.ahead,
            outlook.future(Scenario({change: value}) if "." in change else Scenario(**{change: value})),
        )
        rows += [(change, name, *np.log([x, *effect_on(outlook, name, *runs)])) for name, x in factors.items()]
    return pd.DataFrame(rows, columns=["change", "signal", "true", "low", "median", "high"])


def followed(outlook, future):
    """One piece of advice, kept for a season on the true plant, beside the best of a grid of settings there."""
    wasting = setting_now(outlook, "was.flow")
    ranges = {"aerobic.oxygen": (0.4, 2.5), "internal.ratio": (0.5, 4), "was.flow": (0.6 * wasting, 2 * wasting)}
    found = advise(outlook, ranges, RISK)
    grid = itertools.product(*(np.geomspace(*ends, count) for ends, count in zip(ranges.values(), (7, 4, 4))))
    tried = [found.current.settings.values(), found.advised.settings.values(), *grid]
    true = future(dict(zip(ranges, np.transpose([list(x) for x in tried]))))
    breaches = np.max([np.mean(~(true[x.signal] <= x.keys.max), axis=1) for x in outlook.plant.rules], axis=0)
    savings = 1 - true["energy"].mean(axis=1) / true["energy"][0].mean()
    there = savings[breaches <= RISK].max(initial=0)
    return {"safe": found.safe, "breaches": breaches[1], "saved": savings[1], "there": there} | {
        **found.advised.settings,
        "why not": " ".join(text[:75] for text in found.warnings),
    }


def supported(finding, world):
    """Whether the truth lies on the finding's side, for a finding about one of the faults."""
    faults = world.faults
    true = {
        "was": faults.wasting / faults.volume,
        "internal": faults.recycle,
        "nitrogen load": faults.nitrogen,
        "organic load": faults.organics / faults.wasting,  # its sentence names either cause
        "oxygen": np.exp(np.mean(np.log(faults.oxygen))),
        "reading of effluent.bod": faults.bod,
        "reading of aerobic.no3": faults.probe,
        "mu_A": world.inhibition[1],
    }
    return (true.get(finding.subject, 1) - 1) * (finding.factor - 1) > 0


def seeded(world):
    outlook = outlook_on(world.plant, world.write)
    findings = [(world.seed, supported(x, world), x.subject, x.text) for x in outlook.findings]
    if world.faults == Faults():
        return findings, None, None
    before = world.future({}, 7)

    def factors(after):
        return {name: after[name].mean() / before[name].mean() for name in SIGNALS}

    values = [(name, world.today[name] * x) for name, both in CHANGES.items() for x in both]
    truth = {(name, x): factors(world.future({name: x}, 7)) for name, x in values}
    truth["load", 1.25] = factors(world.future({}, 7, 1.25))
    return findings, effects(outlook, truth), followed(outlook, world.future)


def slowing(world):
    """The finding that nitrification has slowed, if there is one."""
    return [x for x in outlook_on(world.plant, world.write).findings if x.subject == "mu_A" and x.factor < 1]


def true_nameplate(day):
    """A function from settings to the season on the true plant, whose influent is rebuilt from the record."""
    folder, history = SHARED / "data/nameplate", shared_history("nameplate")
    file = tomllib.loads((folder / "truth.toml").read_text(encoding="utf-8"))
    scales, hidden = file.pop("factors"), file.pop("hidden")
    simulator, drive = Simulator(build_plant(file, folder / "truth.toml")), whole_drive(history)[0]
    inputs, days = drive.inputs(drive.parameters), day_index(drive.times, drive.edges)
    drifts = pd.read_csv(folder / "truth.csv", index_col="time").items()
    factors = {name: x.to_numpy()[np.minimum(days, len(x) - 1)] / simulator.plant.value(name) for name, x in drifts}
    inputs = inputs.scaled(factors | {"influent.S_NH": np.full(1, hidden["ammonium"])})
    start, end = (start_of(day + timedelta(x), history.plant.zone) / DAY for x in (0, SEASON))

    def run(state, part, settings):
        seen = {"internal.ratio": np.full(1, history.plant.values["internal.ratio"]), **part.series, **settings}
        true = {name: x * seen[own] for own, table in scales.items() for name, x in table.items()}
        series = {name: x for name, x in seen.items() if name.startswith("influent.")} | true
        return simulator.run(state, replace(part, series=series), [*SIGNALS[:2], *ENERGY])

    def future(settings):
        state = run(settled(simulator).state, inputs.between(0, start), {}).state
        found = run(state, inputs.between(start, end), {name: x[:, None] for name, x in settings.items()}).signals
        daily = {name: x[:, :-1].reshape(len(x), SEASON, -1).mean(axis=2) for name, x in found.items()}
        return daily | {"energy": sum(daily[name] for name in ENERGY)}

    return future


def nameplate(day, seed):
    outlook = shared_outlook("nameplate", ["lab.csv", "online.csv"], day, seed)
    table = pd.read_csv(SHARED / "data/nameplate/effects.csv").query("day == @day")
    truth = {key: dict(zip(x["signal"], x["factor"])) for key, x in table.groupby(["change", "value"])}
    advice = followed(outlook, true_nameplate(date.fromisoformat(day))) if day < "2023-10" and not seed else None
    return [x.text for x in outlook.findings], effects(outlook, truth), advice


def outage(seed):
    outlook = shared_outlook("superior", ["daily.csv"], "2019-12-11", seed)
    found = whatif(outlook, Scenario({"anoxic.in_service": 0.5, "aerobic.in_service": 0.5}))
    before, after = found.baseline, found.scenario
    return after.sludge["week"].mlss / before.sludge["week"].mlss, before.later[SIGNALS[0]], after.later[SIGNALS[0]]


def virtual_year(seed):
    """Its kinetics drift, but its flows, loads and instruments are as its file says."""
    outlook = shared_outlook("virtual", ["lab.csv", "online.csv"], "2024", seed, SHARED / "plants/virtual.toml")
    return [x.text for x in outlook.findings if x.subject not in outlook.plant.parameters]


def report_effects(label, tables):
    """There is one table for each seed."""
    for name, target in zip(SIGNALS, (0.35, 0.15, 0.2)):
        rows = [table[table["signal"] == name] for table in tables]
        errors = [(x["median"] - x["true"]).abs().sum() / x["true"].abs().sum() for x in rows]
        report(f"{label}: what-if error, {name}", errors, at_most=target)
    inside = [table.eval("low <= true <= high").mean() for table in tables]
    report(f"{label}: truth inside the effect's band", inside, at_least=0.8)


def report_advice(label, rows):
    table = pd.DataFrame(rows)
    print(table.round(3).to_string())
    safe = table[table["safe"]]
    report(
        f"{label}: advice called safe that breaks a limit too often",
        (safe["breaches"] > RISK + LEEWAY).sum(),
        at_most=0,
    )
    report(f"{label}: share of the safe saving", safe["saved"].sum() / table["there"].sum(), at_least=0.65)


def main(pool, first):
    plants = [Misdescribed(seed, faults_of(seed), probes=seed % 2 == 0) for seed in range(first, first + 20)]
    superior, virtual = pool.map(outage, SEEDS), pool.map(virtual_year, SEEDS)
    days = [pool.map(nameplate, ["2023-05-12", "2023-11-28"], [seed] * 2) for seed in SEEDS]
    wrong, right, inhibited = (pool.map(seeded, worlds) for worlds in (plants, RIGHT, INHIBITED))

    mlss, before, after = map(list, zip(*superior))
    report("Superior's outage: MLSS after a week, over that without it", mlss, at_least=1.2)
    report("Superior's outage: risk of an ammonium breach in three weeks", after, at_least=0.5)
    report("Superior's outage: that risk without it", before, at_most=0.2)

    findings, tables, advice = zip(*(zip(*both) for both in days))
    print(*findings[0][-1], sep="\n")
    report_effects("nameplate", list(map(pd.concat, tables)))
    report_advice("nameplate", advice[0][:1])

    findings, tables, advice = zip(*wrong)
    report_effects("twenty plants", [pd.concat(tables)])
    report_advice("twenty plants", advice)
    found = pd.DataFrame(itertools.chain(*findings), columns=["seed", "true", "subject", "text"])
    print(found.drop(columns="subject").to_string())
    report("twenty plants: findings", len(found), at_least=20)
    report("twenty plants: findings that are not borne out", (~found["true"]).sum(), at_most=0)
    report("four rightly described plants: findings", sum(len(x[0]) for x in right), at_most=0)
    report("the virtual plant after a year: findings of a difference", list(map(len, virtual)), at_most=0)
    told = [x for findings, *_ in inhibited for x in findings]
    print(*(x[-1] for x in told), sep="\n")
    report("two inhibited plants: findings that say so", sum(x[1] for x in told), at_least=2)
    slowed = list(itertools.chain(*pool.map(slowing, BOTH)))
    report("sixteen misdescribed and inhibited plants: findings that say so", len(slowed), at_least=10)
    report(
        "of these, with the true factor inside the interval", sum(x.low < 0.65 < x.high for x in slowed), at_least=10
    )
    report(
        "their median factor, where the truth is 0.65",
        np.median([x.factor for x in slowed]),
        at_least=0.55,
        at_most=0.75,
    )


if __name__ == "__main__":
    need_shared()
    with ProcessPoolExecutor() as workers:
        main(workers, int(sys.argv[1]) if sys.argv[1:] else 0)
