"""The influent as loads, and how far each day's inputs lie from the usual."""

from functools import cache

import numpy as np

from twin.arrays import Array, Number
from twin.history.clock import DAY, day_index
from twin.models.expression import evaluate
from twin.models.model import INFLUENT_FRACTIONS, Model
from twin.plant.plant import Plant
from twin.simulation.simulator import Inputs

_USUAL_DAYS = 90
_FURTHEST = 2.0  # of a departure's logarithm


@cache
def carriers(model: Model) -> dict[str, list[str]]:
    """The influent's components, as signals, by the load that they belong to. `inert` is the inert soluble COD."""

    def fed_by(*fractions: str) -> list[str]:
        names = model.defaults | dict.fromkeys(INFLUENT_FRACTIONS, 0.0) | dict.fromkeys((*fractions, "cod"), 1.0)
        return [name for name, formula in model.influent.items() if evaluate(formula, names) > 0]

    cod, free = model.measures["cod"], {q: [model.carrier(q)] for q in ("nh4", "po4") if q in model.measures}
    organic = fed_by("readily", "slowly", "particulate_inert") + fed_by("readily", "acetate")
    nitrogenous = fed_by("norg", "readily") + fed_by("norg")
    found = {
        "organic": [name for name in organic if name in cod],
        "inert": [name for name in fed_by("soluble_inert") if name in cod and name not in organic],
        "nitrogen": free.get("nh4", []) + [name for name in nitrogenous if name not in cod],
        "phosphorus": free.get("po4", []),
        "mineral": [name for name in fed_by("minerals") if name not in cod],
    }
    return {load: [f"influent.{name}" for name in dict.fromkeys(names)] for load, names in found.items()}


def departures(plant: Plant, inputs: Inputs, edges: Array) -> dict[str, Array]:
    """By day, the logarithm of the flow, each load and the measured oxygen over its mean of the days up to then."""
    given, flow, count = inputs.series, inputs.series["influent.flow"], len(edges) - 1
    carried = carriers(plant.model).items()
    series: dict[str, Number] = {load: flow * sum(given.get(name, 0.0) for name in names) for load, names in carried}
    series |= {"flow": flow, "oxygen": sum((given.get(f"{tank}.oxygen", 0.0) for tank in plant.sheet.cells), 0 * flow)}
    days, window, found = day_index(inputs.times[:-1] * DAY + 1, edges), np.ones(_USUAL_DAYS), {}
    for name, values in series.items():
        means = np.nan_to_num(np.bincount(days, values[:-1]) / np.bincount(days))
        sound = (means > 0) & (means < np.exp(_FURTHEST) * np.median(means))  # one absurd day would set the mean
        usual = np.convolve(means * sound, window)[:count] / np.maximum(np.convolve(sound, window)[:count], 1)
        ratios = np.divide(means, usual, out=np.ones(count), where=means * usual > 0)
        found[name] = np.log(ratios).clip(-_FURTHEST, _FURTHEST)
    return found
