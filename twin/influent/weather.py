"""Weather that members may meet: more water, and the temperatures of the season."""

from datetime import date

import numpy as np

from twin.arrays import Array
from twin.influent.gaussian_process import gains_of
from twin.plant.plant import Plant
from twin.simulation.simulator import Inputs

# Standard deviations in °C: of the level, the yearly wave, a wave a quarter later, spells, and a day's mean.
_LEVEL, _WAVE, _SHIFTED_WAVE, _SPELL, _NOISE = 10.0, 4.0, 1.2, 0.8, 0.3
_YEAR, _SPELL_DAYS = 365.25, 20.0
_TURN = 222  # the day of the year around which sewage is warmest in the north, and coldest in the south
_DRIEST = 0.1  # of the flow that is expected


def with_clean_water(plant: Plant, wetness: Array) -> dict[str, Array]:
    """The factors that multiply the influent's flow and leave its loads as they are."""
    return {"influent.flow": wetness} | {f"influent.{name}": 1 / wetness for name in plant.model.components}


def with_runoff(plant: Plant, inputs: Inputs, more: Array, cooling: float) -> Inputs:
    """With `more` m³/d of rainwater, which dilutes the wastewater and is `cooling` °C colder."""
    flow, temperature = (
        inputs.series.get(name, plant.values[name]) * inputs.factors.get(name, 1.0)
        for name in ("influent.flow", "influent.temperature")
    )
    wetness = np.maximum(1 + more / (flow + 1e-3 * plant.values["influent.flow"]), _DRIEST)
    cooled = np.maximum(1 - cooling * (1 - 1 / wetness) / np.maximum(temperature, 1.0), 0.1)
    return inputs.scaled(with_clean_water(plant, wetness) | {"influent.temperature": cooled})


def coming_temperatures(past: Array, today: date, days: int, members: int, random: np.random.Generator) -> Array:
    """By member and day: draws of a Gaussian process with a yearly wave, given the daily means up to yesterday.

    The time of its turns is roughly known, so some weeks of record tell its size. Before that, members warm and cool.
    """
    known = np.flatnonzero(np.isfinite(past))
    every = np.append(known, len(past) + np.arange(days))
    apart, count = np.abs(every[:, None] - every), len(known)
    angles = 2 * np.pi * (every - len(past) + today.timetuple().tm_yday - _TURN) / _YEAR
    waves = np.array([_WAVE * np.cos(angles), _SHIFTED_WAVE * np.sin(angles)])
    covariance = _LEVEL**2 + waves.T @ waves + _SPELL**2 * np.exp(-apart / _SPELL_DAYS)
    gains = gains_of(covariance[:count, :count], covariance[count:, :count], _NOISE**2)
    level = past[known].mean()
    spread = np.linalg.cholesky(covariance[count:, count:] - gains @ covariance[:count, count:])
    return np.maximum(level + gains @ (past[known] - level) + (spread @ random.standard_normal((days, members))).T, 1.0)
