"""Simulate a plant whose parameters drift, and what its staff would record of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from twin.arrays import Array, Number
from twin.history.clock import DAY, day_index, days_from, grid, iso, midnights, window_means
from twin.plant import wastewater
from twin.plant.plant import Plant
from twin.simulation.simulator import Inputs, Simulator
from twin.simulation.steady import settled

_LAB_NOISE = {"cod": 0.04, "bod": 0.08, "tss": 0.05, "nh4": 0.04, "no3": 0.04, "tn": 0.04, "tp": 0.05}
_STORM_EVERY = 12  # days
_DOUBLING_RAIN = 25.0  # mm that about double the flow for some hours


@dataclass(frozen=True)
class World:
    online: pd.DataFrame
    lab: pd.DataFrame
    truth: pd.DataFrame  # the drifting parameters, by day


def simulated_world(
    plant: Plant, first: date, drifts: Mapping[str, Array], seed: int, storms: float = 1.0, rain: Array | None = None
) -> World:
    """Simulate a plant's days, with their lab results and probe readings.

    `drifts` has each parameter's true value on each day, and `storms` and `rain` are as for the influent.
    """
    random, count = np.random.default_rng(seed), len(next(iter(drifts.values())))
    days, edges = days_from(first, first + timedelta(count)), midnights(first, first + timedelta(count), plant.zone)
    times = grid(edges[0], edges[-1])
    inputs, simulator = simulated_influent(plant, times, edges, random, storms, rain), Simulator(plant)
    tank, quantities = list(plant.sheet.cells)[-1], [q for q in _LAB_NOISE if q in plant.model.measures]
    sampled = (
        [f"influent.{q}" for q in quantities if q != "no3"] + [f"effluent.{q}" for q in quantities] + [f"{tank}.tss"]
    )
    probes = [f"{tank}.nh4", f"{tank}.no3"]
    state, parts = settled(simulator, (), {name: x[0] for name, x in drifts.items()}).state, []
    for i in range(count):
        today = inputs.between(edges[i] / DAY, edges[i + 1] / DAY)
        values = {name: x[i] for name, x in drifts.items()}
        run, read = (
            simulator.run(state, today, [*sampled, "effluent.flow"], values, 2e-3),
            simulator.run(state, today, probes, values, 2e-3, 0.0),
        )
        state, signals = run.state, run.signals | read.signals
        parts.append(pd.DataFrame({name: x[0, : None if i == count - 1 else -1] for name, x in signals.items()}))
    true, flow = pd.concat(parts, ignore_index=True), inputs.series["influent.flow"]

    stores = any(unit.stores for unit in plant.sheet.units.values())  # or else the outflow follows the inflow
    lab = pd.DataFrame({"time": list(map(str, days))})
    for name in sampled:
        weights = true["effluent.flow"].to_numpy() if stores and plant.signals[name].place == "effluent" else flow
        means = window_means(times, true[name].to_numpy(), weights, edges[:-1], edges[1:])
        noisy = means * (1 + _LAB_NOISE[plant.signals[name].quantity] * random.standard_normal(count))
        lab[name] = np.where(random.random(count) < 0.08, np.nan, noisy.round(2))
    online = pd.DataFrame({"time": [iso(time, plant.zone) for time in times]})
    online["influent.flow"] = (flow * (1 + 0.01 * random.standard_normal(len(times)))).round()
    online["influent.temperature"] = inputs.series["influent.temperature"].round(2)
    for name in probes:
        noisy = true[name] * (1 + 0.03 * random.standard_normal(len(times))) + 0.03 * random.standard_normal(len(times))
        online[name] = noisy.clip(lower=0.01).round(2)
    return World(online, lab, pd.DataFrame(drifts, index=days))


def simulated_influent(
    plant: Plant,
    times: Array,
    edges: Array,
    random: np.random.Generator,
    storms: float = 1.0,
    rain: Array | None = None,
) -> Inputs:
    """Loads follow the day and wander from week to week. Rain adds water only.

    `rain` is in mm before each time, in place of random showers. `storms` is a factor on the runoff.
    """
    day, count, typical = day_index(times, edges), len(edges) - 1, plant.typical["influent"]
    hour = 24 * (times - edges[day]) / DAY

    def wandering(spread: float, memory: float) -> Array:
        steps = lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.standard_normal(count + 1))
        return np.interp(times, edges, np.exp(spread * steps))

    # The morning's nitrogen arrives ahead of its water.
    rhythm, early = (
        1 + 0.25 * np.sin((x - 8) * np.pi / 12) + 0.1 * np.sin((x - 7) * np.pi / 6) for x in (hour, hour + 1.5)
    )
    showers = (random.random(len(times)) < 1 / (96 * _STORM_EVERY)) * random.uniform(0.4, 1.1, len(times))
    showers = showers if rain is None else rain / _DOUBLING_RAIN
    runoff = lfilter([0.12], [1, -0.9], lfilter([1], [1, -0.98], showers))
    flow = rhythm * wandering(0.04, 0.8) + storms * runoff
    strength = rhythm**1.6 * np.where(day % 7 >= 5, 0.88, 1.05) * wandering(0.07, 0.8) / flow
    water: dict[str, Number] = {**typical.totals, **typical.parameters}
    water |= {name: typical.parameters[name] * wandering(0.12, 0.92) for name in wastewater.SHARES}
    water |= {name: typical.totals[name] * strength * (early / rhythm) ** 1.6 for name in ("tkn", "nh4")}
    water["tp"] = typical.totals["tp"] * strength
    water["cod"] = typical.totals["cod"] * strength * wandering(0.06, 0.7)
    found = wastewater.components(plant.model, water, plant.model_values())
    series = {f"influent.{name}": values for name, values in found.items() if np.ndim(values)}
    temperature = plant.values["influent.temperature"] * wandering(0.06, 0.97) - 1.5 * runoff
    return Inputs(
        times / DAY,
        series | {"influent.flow": plant.values["influent.flow"] * flow, "influent.temperature": temperature},
    )
