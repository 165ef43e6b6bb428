"""Fit parameters: once to a record, or week by week with a penalty for moving and a gate."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from twin.arrays import Array
from twin.calibration.experiment import Bounds, Experiment
from twin.calibration.identifiability import Estimate, candidates, choose, estimates, fast_ones, slopes
from twin.calibration.objective import Objective
from twin.errors import InputError, SimulationError
from twin.executors import Progress
from twin.history.clock import DAY
from twin.optimize.methods import DEFAULT_METHOD, converged, minimise
from twin.optimize.search import FAILED, Problem, Search
from twin.plant.catalogue import parts
from twin.plant.plant import Plant
from twin.plant.wastewater import SHARES

BUDGET, WEEKLY_BUDGET = 1200, 240  # runs
# Standard deviations as shares of a parameter's range: of a week's change, and of plants around the plant file's value.
_WEEKLY_MOVE, _PLANT_SPREAD = {"fast": 0.08, "slow": 0.02}, {"fast": 0.3, "slow": 0.12}
_LEAST_DAYS = 2
_NEGLIGIBLE = 0.5  # of the log-likelihood: what a step of one standard deviation gains


@dataclass(frozen=True)
class Fit:
    estimates: dict[str, Estimate]
    objective: float
    evaluations: int
    curve: list[tuple[int, float]]
    front: list[dict[str, dict[str, float]]]
    converged: bool = True

    @property
    def warnings(self) -> list[str]:
        short = (
            "The search stopped without converging: a point nearby fits clearly better. "
            "Try another method, or narrower bounds."
        )
        return [short] * (not self.converged) + [x.advice for x in self.estimates.values() if x.advice]

    @property
    def parameters(self) -> dict[str, float]:
        return {name: estimate.value for name, estimate in self.estimates.items()}


@dataclass(frozen=True)
class Attempt:
    """One re-estimation or rollback, whatever came of it."""

    time: float
    trigger: str
    verdict: str  # accepted, rejected, skipped or restored
    reason: str
    parameters: dict[str, float]  # those in force after it
    window: tuple[float, float] | None = None
    counts: dict[str, int] = field(default_factory=dict)
    scores: dict[str, float] = field(default_factory=dict)  # before and after, on the held-out days
    estimates: dict[str, Estimate] = field(default_factory=dict)
    evaluations: int = 0
    restores: int | None = None  # the attempt that a rollback went back to

    @property
    def pinned(self) -> list[str]:
        """The parameters on a bound, if there are several. A single one may well have changed that much."""
        names = [name for name, estimate in self.estimates.items() if estimate.flag == "bound"]
        return names if len(names) > 1 else []


def fit(
    experiment: Experiment,
    bounds: Bounds | None = None,
    method: str | None = None,
    *,
    seed: int = 0,
    budget: int = BUDGET,
    target: float = -np.inf,
    progress: Progress | None = None,
) -> Fit:
    """Minimise the plain objective. Without bounds, over the plant file's, or else what the data can identify."""
    settings = experiment.plant.file.calibration
    counted, runs = _counting(experiment)
    bounds = bounds or settings.fit or identifiable(counted)
    if not bounds:
        raise InputError("these data can identify no parameter. Add outputs, or name parameters with --fit.")
    search = Search(counted.problem(bounds), budget, seed, target, progress)
    minimise(search, method or settings.method or DEFAULT_METHOD)
    if search.value >= FAILED:
        raise SimulationError("every run of the fit failed. Narrow the bounds to plausible values.")
    found = estimates(counted.at(_named(bounds, search.from_cube(search.best))), bounds)
    front = [
        {"parameters": _named(bounds, point), "objectives": _named(experiment.objective.names, values)}
        for point, values in zip(*search.front or ((), ()))
    ]
    done = search.value <= target or converged(search)
    return Fit(found, search.value, sum(runs), search.curve, front, done)


def identifiable(experiment: Experiment, among: Collection[str] | None = None) -> dict[str, tuple[float, float]]:
    possible = {name: x for name, x in candidates(experiment.plant).items() if among is None or name in among}
    names = list(possible)
    return {
        names[i]: possible[names[i]]
        for i in choose(slopes(experiment, possible)[1], fast_ones(experiment.plant, names))
    }


def reestimate(
    experiment: Experiment,
    running: dict[str, float],
    followed: Mapping[str, float],
    now: float,
    trigger: str,
    *,
    seed: int = 0,
    progress: Progress | None = None,
) -> Attempt:
    """Fit the window, and accept the result only if it does no worse on held-out days.

    The experiment starts from the carried state. `running` holds the parameters fitted so far.

    `followed` are the ensemble's own estimates at the window's start, from which the fit starts.
    """
    assert experiment.drive
    settings, objective = experiment.plant.file.calibration, experiment.objective
    window = float(experiment.drive.times[0]), float(experiment.drive.times[-1])
    attempt = Attempt(now, trigger, "skipped", "", running, window, objective.counts())
    days = np.unique((objective.time - window[0]) // DAY, return_inverse=True)[1]
    if len(objective) == 0 or days.max() + 1 < _LEAST_DAYS:
        return replace(attempt, reason=f"The window has output measurements on fewer than {_LEAST_DAYS} days.")
    start, runs = _counting(experiment.at({**running, **followed}))
    start = replace(start, objective=(objective if settings.plain else _with_shape_errors(start, days)).as_likelihood())
    bounds = settings.fit or identifiable(start, _weekly(experiment.plant, trigger, objective.names))
    if not bounds:
        return replace(attempt, reason="The window's data can identify no parameter.", evaluations=sum(runs))

    def solve(rows: Array, origin: Experiment, share: tuple[float, float]) -> dict[str, float]:
        problem = replace(origin, objective=start.objective[rows]).problem(bounds)
        if not settings.plain:
            problem = _penalised(problem, experiment, running, followed, bounds)
        report = (lambda done: progress(share[0] + share[1] * done)) if progress else None
        search = minimise(Search(problem, WEEKLY_BUDGET, seed, progress=report), settings.method or DEFAULT_METHOD)
        return _named(bounds, search.from_cube(search.best))

    # The held-out days lie between the fitted ones, so that a real change shows in both.
    held = (days.max() - days) % 3 == 1 if not settings.plain else np.ones(len(days), bool)
    found = solve(~held | settings.plain, start, (0.0, 0.5))
    # A fit must beat what it would replace: the values in force, or the members' own where these are to leap.
    rival = start if trigger == "errors" else experiment.at(running)
    both = {name: np.array([rival.value_of(name), found[name]]) for name in bounds}
    losses = np.fmin(start.objective.loss(start.residuals(both))[:, held].sum(axis=1), FAILED)
    if losses[1] == FAILED:
        reason = "The fitted values cannot be simulated. Check the ranges under `fit`, and the window's data."
        return replace(attempt, verdict="rejected", reason=reason, evaluations=sum(runs))
    before, after = losses / objective.worth[held].sum()
    attempt = replace(attempt, scores={"before": float(before), "after": float(after)})
    if after <= before:
        found = found if settings.plain else solve(np.ones(len(days), bool), start.at(found), (0.5, 0.5))
        reason = (
            f"The error on {'the window' if settings.plain else 'held-out days'} fell from {before:.3g} to {after:.3g}."
        )
        attempt = replace(attempt, verdict="accepted", reason=reason, parameters=running | found)
    else:
        attempt = replace(
            attempt, verdict="rejected", reason=f"The error on held-out days rose from {before:.3g} to {after:.3g}."
        )
    attempt = replace(attempt, estimates=estimates(start.at(found), bounds), evaluations=sum(runs))
    if attempt.pinned and not settings.plain:
        reason = f"{', '.join(attempt.pinned)} ended on their bounds, so the fit makes up for something else."
        return replace(attempt, verdict="rejected", reason=reason, parameters=running)
    return attempt


def _weekly(plant: Plant, trigger: str, measured: Collection[str]) -> list[str]:
    """The parameters that a weekly fit may choose.

    Decay, hydrolysis and the inert solids would only be bent to imitate the ensemble's loads and flows. So it leaves
    the influent's shares alone, and a model that names the parameters to follow keeps its others. Settling needs the
    effluent's solids, or else sludge that spills unseen would explain any fall of the MLSS.
    """
    known, kinetics = plant.parameters, plant.model.parameters
    if trigger == "errors":
        return [name for name, x in known.items() if x.drifts == "fast"]
    kept = [f"influent.{name}" for name in SHARES]
    kept += [name for name, x in kinetics.items() if not x.spread and any(x.spread for x in kinetics.values())]
    if "effluent.tss" not in measured:
        clarifiers = plant.sheet.units.keys() - plant.sheet.cells.keys() - plant.sheet.raw
        kept += [name for name in known if parts(name)[0] in clarifiers]
    return [name for name in known if plant.file.calibration.plain or name not in kept]


def _with_shape_errors(experiment: Experiment, days: Array) -> Objective:
    """A probe's misses within each day count as noise, or else the kinetics would bend to mimic a lane's mixing."""
    objective, misses = experiment.objective, np.nan_to_num(experiment.residuals({})[0])
    group = objective.signal * (days.max() + 1) + days
    shapes = misses - (np.bincount(group, misses) / np.maximum(np.bincount(group), 1))[group]
    spread = np.sqrt(np.bincount(objective.signal, shapes**2) / np.bincount(objective.signal))
    return replace(objective, noise=np.hypot(objective.noise, spread[objective.signal]))


def _penalised(
    problem: Problem, experiment: Experiment, running: Mapping[str, float], followed: Collection[str], bounds: Bounds
) -> Problem:
    """Add residuals for each parameter's move since its last estimate, and its distance from the given value."""
    cube = Search(problem, budget=0).to_cube
    given, known = [experiment.value_of(name) for name in bounds], experiment.plant.parameters
    last = cube(np.array([running.get(name, value) for name, value in zip(bounds, given)]))
    paces = [(known[name].drifts if name in known else None) or "fast" for name in bounds]
    # A first estimate is free, unless it is slow and the ensemble follows it: a first week's error would last months.
    held = [name in running or (name in followed and pace == "slow") for name, pace in zip(bounds, paces)]
    stiffness = np.array(held) / [_WEEKLY_MOVE[pace] for pace in paces]
    spreads, count = np.array([_PLANT_SPREAD[pace] for pace in paces]), 2 * len(bounds)

    def residuals(points: Array) -> Array:
        moves = (cube(points) - last) * stiffness, (cube(points) - cube(np.array(given))) / spreads
        return np.hstack([problem.residuals(points), *moves])

    def loss(found: Array) -> Array:
        # A fast parameter's penalty has heavy tails, so that an inhibition can still move it a long way.
        squares = found[..., -count:] ** 2
        penalties = np.where(np.array(paces * 2) == "fast", np.sqrt(1 + squares) - 1, squares / 2)
        return np.concatenate([problem.loss(found[..., :-count]), penalties], axis=-1)

    assert problem.parts is not None
    belonging = np.append(problem.parts, np.full(count, -1))
    return replace(problem, residuals=residuals, loss=loss, parts=belonging, negligible=_NEGLIGIBLE)


def _counting(experiment: Experiment) -> tuple[Experiment, list[int]]:
    runs: list[int] = []
    return replace(experiment, on_run=runs.append), runs


def _named(names: Bounds | list[str], values: Array) -> dict[str, float]:
    return dict(zip(names, map(float, values)))
