"""Seeded, simulated plants whose staff measure enough to close balances, and a meter that can be put off."""

from datetime import timedelta

import numpy as np

from tests.support.plants import NEW_YEAR, plant_of, series
from twin.demo.world import simulated_influent
from twin.history.clock import DAY, grid, midnights
from twin.simulation.simulator import Inputs, Simulator
from twin.simulation.steady import settled

DAYS = 90
END = NEW_YEAR + timedelta(DAYS)
FLOWS = "influent.flow", "effluent.flow", "ras.flow", "was.flow"
SAMPLES = "aerobic.tss", "ras.tss", "effluent.tss", "influent.tp", "effluent.tp", "was.tp"
PLANT = plant_of(model="asm2d", influent={"typical": {"tp": 7}}, units={"clarifier": {"area": 1500}})


def true_days(seed, signals=FLOWS + SAMPLES, plant=PLANT):
    """By signal, its daily means. The wasting changes every few weeks, so the tanks store sludge and give it up."""
    random, edges = np.random.default_rng([seed, 1]), midnights(NEW_YEAR, END, plant.zone)
    simulator, inputs = Simulator(plant), simulated_influent(plant, grid(edges[0], edges[-1]), edges, random)
    wasting = random.uniform(120, 230, 4)[np.arange(len(inputs.times)) // (96 * 25)]
    inputs = Inputs(inputs.times, {**inputs.series, "was.flow": wasting})
    run = simulator.run(settled(simulator).state, inputs, [*signals, *(plant.signals[x].flow for x in signals)])
    days = {name: x[0, :-1].reshape(DAYS, 96) for name, x in run.signals.items()}
    weights = {name: days[plant.signals[name].flow] if plant.signals[name].is_carried else None for name in signals}
    return {name: np.average(days[name], axis=1, weights=weights[name]) for name in signals}


def recorded(true, seed, faults=None, since=0, plant=PLANT):
    """Every meter has a small lasting error and its scatter, and the lab samples three days in seven."""
    random, found = np.random.default_rng([seed, 2]), {}
    for name, values in true.items():
        flow = name.endswith(".flow")
        errors = (0.015 if flow else 0.025) * random.normal() + (0.02 if flow else 0.08) * random.normal(size=DAYS)
        found[name] = values * np.exp(errors) * np.where(np.arange(DAYS) >= since, (faults or {}).get(name, 1), 1)
        found[name][~np.isin(np.arange(DAYS) % 7, range(7) if flow else (0, 2, 4))] = np.nan
    return series(plant, found, DAY)
