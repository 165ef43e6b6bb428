"""Which parameters the data can pin, how tightly, and what else would pin them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from twin.arrays import Z90, Array
from twin.calibration.experiment import Bounds, Experiment
from twin.calibration.objective import Objective, noise_of
from twin.history.samples import Samples
from twin.optimize.search import Search
from twin.plant.plant import Plant
from twin.plant.wastewater import INFLUENT

MOST_CHOSEN = 9
MOST_COLLINEAR = 15.0  # Brun et al. (2001) put the limit between 10 and 20
_PINNED = 0.25  # the widest standard deviation of a pinned parameter, as a share of its range
_WORTH_MEASURING = ("nh4", "no3", "tn", "tp", "po4", "cod", "scod", "bod", "sbod", "tss")


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float  # of the 90 % interval that the data alone give
    high: float
    flag: str = ""  # "bound" or "unidentifiable"
    advice: str = ""


@dataclass(frozen=True)
class Sensitivity:
    name: str
    index: float  # Kim's: the objective's steepest slope within ±50 %, per unit of relative change
    local: float  # the results' response to a move across the range, in noise levels
    chosen: bool
    alike: str  # the chosen parameter that acts most like it
    collinearity: float  # of the chosen ones, with this one added


def candidates(plant: Plant) -> dict[str, tuple[float, float]]:
    """The parameters that differ between plants and over time, each with its range widened to hold its value."""
    names = [*plant.model.parameters, *(f"influent.{name}" for name in INFLUENT)]
    for label, unit in plant.sheet.units.items():
        names += [f"{label}.{name}" for name in unit.fitted_parameters(label, plant.values.__contains__)]
    found = {}
    for name in names:
        if name in plant.parameters and plant.parameters[name].drifts:
            (low, high), value = plant.parameters[name].bounds, float(plant.value(name))
            found[name] = (low, high) if low <= value <= high else (min(low, 0.7 * value), max(high, 1.3 * value))
    return found


def slopes(experiment: Experiment, bounds: Bounds) -> tuple[Array, Array]:
    """Residuals and their slopes across each range, both in noise levels and weighed by the rows' worth."""
    search = Search(experiment.problem(bounds), budget=10**6)
    residuals, found = search.linearise(search.start, step=0.01)
    scale = np.sqrt(experiment.objective.worth) / experiment.objective.noise
    return np.nan_to_num(residuals) * scale, found * scale[:, None]


def collinearity(columns: Array) -> float:
    directions = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
    return float(1 / np.sqrt(max(np.linalg.eigvalsh(directions.T @ directions)[0], 1e-12)))


def fast_ones(plant: Plant, names: Sequence[str]) -> Array:
    return np.array([name not in plant.parameters or plant.parameters[name].drifts != "slow" for name in names])


def choose(columns: Array, fast: Array) -> list[int]:
    """Take next the parameter with the most effect that those already taken cannot imitate. Fast ones come first."""
    chosen: list[int] = []
    rest = columns.copy()
    while len(chosen) < MOST_CHOSEN:
        sizes = np.linalg.norm(rest, axis=0)
        if sizes.max() < 1 / _PINNED:
            break
        urgent = fast & (sizes >= 1 / _PINNED)
        best = int((sizes * urgent if urgent.any() else sizes).argmax())
        if collinearity(columns[:, [*chosen, best]]) < MOST_COLLINEAR:
            chosen.append(best)
            rest -= np.outer(rest[:, best], rest[:, best] @ rest) / sizes[best] ** 2
        rest[:, best] = 0
    return chosen


def sensitivities(experiment: Experiment, bounds: Bounds) -> list[Sensitivity]:
    names, columns = list(bounds), slopes(experiment, bounds)[1]
    chosen, sizes = choose(columns, fast_ones(experiment.plant, names)), np.linalg.norm(columns, axis=0)
    found = []
    for i, name in enumerate(names):
        others = [j for j in chosen if j != i]
        likeness = np.abs(columns[:, i] @ columns[:, others]) / (sizes[others] * sizes[i] + 1e-300)
        alike = names[others[likeness.argmax()]] if others and sizes[i] else ""
        together = collinearity(columns[:, [*others, i]])
        found.append(Sensitivity(name, _kim_index(experiment, name), float(sizes[i]), i in chosen, alike, together))
    return sorted(found, key=lambda entry: -entry.index)


def _kim_index(experiment: Experiment, name: str) -> float:
    factors = np.linspace(0.5, 1.5, 8)
    with np.errstate(all="ignore"):
        values = experiment.objective.loss(experiment.residuals({name: factors * experiment.value_of(name)})).sum(
            axis=1
        )
    return float(np.nan_to_num(np.abs(np.diff(values) / np.diff(factors))).max())


def estimates(experiment: Experiment, bounds: Bounds) -> dict[str, Estimate]:
    """Intervals and flags around the experiment's own parameters, from the linearised residuals."""
    search = Search(experiment.problem(bounds), budget=0)
    residuals, columns = slopes(experiment, bounds)
    # Where the model misses by more than the noise, that miss is the noise.
    rows = experiment.objective.signal
    misfit = np.sqrt(np.bincount(rows, residuals**2) / np.maximum(np.bincount(rows, experiment.objective.worth), 1e-9))
    information = (columns / np.maximum(misfit, 1)[rows, None]).T @ (columns / np.maximum(misfit, 1)[rows, None])
    spreads = _spreads(information)
    lows, highs = search.from_cube(search.start - Z90 * spreads), search.from_cube(search.start + Z90 * spreads)
    # A parameter that the data push against a bound leaves a misfit, but is not loose.
    pushed = (np.abs(search.start - 0.5) > 0.495) & (_spreads(columns.T @ columns) <= _PINNED)
    loose = (spreads > _PINNED) & ~pushed
    helpful = _most_helpful(experiment, bounds, information) if loose.any() else []
    found = {}
    for i, name in enumerate(bounds):
        flag, advice = "", ""

        if loose[i]:
            remedy = (
                f"Measuring {helpful[i]} would help most."
                if helpful[i]
                else "No usual measurement would. Fix its value."
            )
            flag, advice = "unidentifiable", f"The data cannot pin {name}. {remedy}"
        elif pushed[i]:
            flag, advice = "bound", f"{name} sits on a bound. Check the plant's sizes and units, or widen its range."
        found[name] = Estimate(experiment.value_of(name), float(lows[i]), float(highs[i]), flag, advice)
    return found


def _spreads(information: Array) -> Array:
    return np.sqrt(np.diag(np.linalg.inv(information + 0.25 * np.eye(len(information)))))  # at most twice the range


def most_informative(experiment: Experiment) -> str:
    """The unmeasured signal whose daily results would say most about the parameters together."""
    bounds = candidates(experiment.plant)
    columns = slopes(experiment, bounds)[1]
    known = columns.T @ columns + np.eye(len(bounds)) / _PINNED**2
    gains = {name: np.linalg.slogdet(known + more)[1] for name, more in _imagined(experiment, bounds).items()}
    return max(gains, key=lambda name: gains[name], default="sample of the influent")


def _most_helpful(experiment: Experiment, bounds: Bounds, information: Array) -> list[str]:
    """For each parameter, the unmeasured signal whose daily results would narrow it most, if any would."""
    after = {"": 0.8 * _spreads(information)}
    after |= {name: _spreads(information + more) for name, more in _imagined(experiment, bounds).items()}
    return [list(after)[i] for i in np.argmin(list(after.values()), axis=0)]


def _imagined(experiment: Experiment, bounds: Bounds) -> dict[str, Array]:
    """The information that daily results of each unmeasured signal would add."""
    plant = experiment.plant
    tanks = list(plant.sheet.cells)
    signals = [f"effluent.{q}" for q in _WORTH_MEASURING if q in plant.model.measures]
    signals += [f"{tank}.{q}" for tank in tanks for q in ("nh4", "no3", "po4") if q in plant.model.measures]
    signals += [f"{tank}.tss" for tank in tanks[-1:]]
    signals = [name for name in signals if name not in experiment.objective.names]
    if not signals:
        return {}
    edges = experiment.drive.edges if experiment.drive else np.zeros(2)
    if experiment.drive:
        edges = edges[(edges >= experiment.drive.times[0]) & (edges <= experiment.drive.times[-1])]
    days, levels = len(edges) - 1, experiment.run({}, signals).signals
    one = np.ones(1)
    noise = [noise_of(plant, s, Samples.plain(one, one, np.nan_to_num(levels[s].mean(axis=1)), one)) for s in signals]
    signal, ones = np.repeat(np.arange(len(signals)), days), np.ones(days * len(signals))
    starts, ends = np.tile(edges[:-1], len(signals)), np.tile(edges[1:], len(signals))
    imagined = Objective(
        [plant.signals[s] for s in signals],
        signal,
        starts,
        ends,
        0 * ones,
        0 * ones,
        ones,
        np.repeat(noise, days),
        ones,
        None,
    )
    columns = slopes(replace(experiment, objective=imagined), bounds)[1]
    return {name: columns[signal == i].T @ columns[signal == i] for i, name in enumerate(signals)}
