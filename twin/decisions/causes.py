"""Why a signal has changed: the period is replayed with each input in turn held at its earlier level.

Interactions are shared out by Shapley's values, from orders drawn at random (Castro et al. 2009), so the parts add up.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from twin.arrays import Array
from twin.assimilation.ensemble import Ensemble
from twin.assimilation.factors import Factor
from twin.assimilation.members import Members
from twin.decisions.guards import AGE
from twin.errors import InputError, SimulationError
from twin.executors import Progress
from twin.forecast.checkpoint import Checkpoint
from twin.forecast.outlook import Outlook
from twin.history.clock import DAY, day_index, days_from, midnights
from twin.influent.loads import carriers
from twin.plant.catalogue import INFLOW, parts
from twin.plant.plant import Plant
from twin.simulation.simulator import Inputs

BEFORE_DAYS, MOST_DAYS = 28, 90
_LEAST_BEFORE = 7
_ORDERS = 4  # each is also run backwards
_STILL = 0.005  # an input that has moved by less is no cause
# The signals that may stand for each load, of which the first that is measured names it.
_LOADS = {
    "organic": ("cod", "bod", "cbod", "tss"),
    "nitrogen": ("nh4", "tkn", "tn"),
    "phosphorus": ("tp", "po4"),
    "alkalinity": ("alkalinity",),
}


@dataclass(frozen=True)
class Cause:
    name: str  # an input's signal, or a parameter
    change: float
    before: float  # its own mean; that of a load or a parameter means something only beside `after`
    after: float
    is_load: bool = False


@dataclass(frozen=True)
class Explanation:
    signal: str
    start: date  # of the weeks before
    first: date
    end: date
    before: float
    after: float
    results: tuple[int, int]  # days with one, before and after; none where the model's values stand in
    causes: list[Cause]  # the largest first

    @property
    def unexplained(self) -> float:
        return self.after - self.before - sum(x.change for x in self.causes)


@dataclass(frozen=True)
class _Input:
    """What one cause moves: by name and time, each series or factor as it would have been at its earlier level."""

    cause: Cause
    series: Mapping[str, Array]
    factors: Mapping[str, Array]


def check_question(plant: Plant, signal: str, first: date, end: date) -> None:
    plant.check_signal(signal)
    if plant.is_input(signal):
        raise InputError(f"{signal} is an input, so the plant does not cause it. Choose one such as effluent.nh4.")
    if not plant.is_modelled(signal):
        raise InputError(f"the model has no {plant.signals[signal].label}, so it cannot say why that changed.")
    if not 0 < (end - first).days <= MOST_DAYS:
        raise InputError(f"first should not lie after last, nor over {MOST_DAYS} days before it.")


def explained(
    outlook: Outlook, then: tuple[date, Ensemble], signal: str, first: date, end: date, progress: Progress | None = None
) -> Explanation:
    """Share a signal's change out among its causes. `outlook` has followed the plant up to `end` at least.

    `then` is the day on which the weeks before begin.
    """
    start, plant = then[0], outlook.plant
    if (first - start).days < _LEAST_BEFORE:
        raise InputError(f"the record starts on {start}, too late to hold {first} against. Choose a later first day.")
    edges, split = midnights(start, end, plant.zone), (first - start).days
    measured = outlook.known.daily_means(signal, edges)
    sampled = np.isfinite(measured)
    is_measured = bool(sampled[:split].any() and sampled[split:].any())
    counted = sampled if is_measured else np.ones(len(measured), bool)
    periods = [np.flatnonzero(counted[:split]), split + np.flatnonzero(counted[split:])]
    actual = _actual(outlook, then, edges)
    inputs = [x for x in _inputs(outlook, actual, edges, split) if _has_moved(x)]

    def means(kept: Array) -> Array:
        """By period and run, where `kept` marks by run the inputs that take their true course."""
        course = _members(actual, inputs, kept).run(outlook.simulator, [signal])
        if not course.sound.all():
            raise SimulationError("these weeks cannot be replayed. Look for wrong units with `twin check`.")
        if signal == AGE:  # as wasting may pause
            course = replace(course, signals=course.signals | {AGE: 1 / course.signals[AGE]})
        days = course.means(signal, edges, by_flow=outlook.known[signal].by_flow)
        return np.array([days[:, rows].mean(axis=1) for rows in periods]) ** (-1 if signal == AGE else 1)

    changes, random = np.zeros(len(inputs)), np.random.default_rng(0)
    for done in range(_ORDERS):
        ranks = random.permutation(len(inputs))
        for order in ranks, len(inputs) - 1 - ranks:
            before, after = means(order < np.arange(len(inputs) + 1)[:, None])
            changes += np.diff(after - before)[order] / (2 * _ORDERS)
        if progress:
            progress((done + 1) / _ORDERS)
    levels = [measured[rows].mean() for rows in periods] if is_measured else [before[-1], after[-1]]
    by_name: dict[str, Cause] = {}
    for x, change in zip(inputs, changes):
        own = by_name.get(x.cause.name, x.cause)
        by_name[own.name] = replace(own, change=own.change + float(change))
    causes = sorted(by_name.values(), key=lambda x: -abs(x.change))
    results = len(periods[0]) * is_measured, len(periods[1]) * is_measured
    return Explanation(signal, start, first, end, float(levels[0]), float(levels[1]), results, causes)


def _actual(outlook: Outlook, then: tuple[date, Ensemble], edges: Array) -> Members:
    """The plant as it was known at the start, through the inputs that came, with the rates that were learnt."""
    ensemble_filter, (start, ensemble) = outlook.ensemble_filter, then
    inputs = ensemble_filter.inputs.between(edges[0] / DAY, edges[-1] / DAY)
    inputs = inputs[np.unique(np.append(np.arange(0, len(inputs.times), 2), len(inputs.times) - 1))]
    # The members doubt one day's sample, but a mean of many days is as it was measured.
    trusting = {x.name: np.zeros(ensemble_filter.size) for x in ensemble_filter.factors if x.kind == "response"}
    member = ensemble_filter.best_guess(replace(ensemble, factors=ensemble.factors | trusting, shocks={}), inputs)
    dates, factors = days_from(start, start + timedelta(len(edges) - 1)), dict(member.inputs.factors)
    for factor in (x for x in ensemble_filter.factors if x.kind == "parameter"):
        logs = np.array([_learnt(outlook.checkpoint, factor, day) for day in dates])
        factors |= dict.fromkeys(factor.targets, np.exp(logs - factor.centre)[_days(inputs, edges)])
    return replace(member, inputs=replace(member.inputs, factors=factors))


def _learnt(checkpoint: Checkpoint, factor: Factor, day: date) -> float:
    """Its logarithm by the end of that day, with the leap of any upset."""
    evening = checkpoint.ensembles.get(day + timedelta(1))
    shock = np.mean(evening.shocks.get(factor.name, 0.0)) if evening else 0.0
    return float(checkpoint.learnt.get(day, {}).get(factor.name, (factor.centre,))[0] + shock)


def _inputs(outlook: Outlook, actual: Members, edges: Array, split: int) -> Iterator[_Input]:
    plant, series, days = outlook.plant, actual.inputs.series, _days(actual.inputs, edges)
    earlier = days < split

    def cause(name: str, values: Array, *, is_load: bool = False) -> Cause:
        before, after = (
            float(np.nanmean(x)) if np.isfinite(x).any() else np.nan for x in (values[earlier], values[~earlier])
        )
        return Cause(name, 0.0, before, after, is_load)

    def evened(values: Array) -> Array:
        """The factors that bring each day to the earlier mean, and keep its rhythm."""
        daily = np.bincount(days, values) / np.bincount(days)
        return (values[earlier].mean() / np.maximum(daily, 1e-3 * values.mean() + 1e-12))[days]

    flow = series[INFLOW]
    components = [f"influent.{name}" for name in plant.model.components]
    yield _Input(cause(INFLOW, flow), {}, {INFLOW: evened(flow)} | dict.fromkeys(components, 1 / evened(flow)))
    groups = carriers(plant.model) | {
        "alkalinity": [f"influent.{x}" for x in plant.model.measures.get("alkalinity", ())]
    }
    groups["organic"] = groups["organic"] + groups["inert"] + groups["mineral"]
    for load, quantities in _LOADS.items():
        names = [f"influent.{quantity}" for quantity in quantities]
        name = next((x for x in names if x in outlook.known.signals), names[0])
        amounts = flow * sum(series.get(x, 1.0) for x in groups[load]) / 1000
        if groups[load]:
            # A load that nobody measures goes with the flow, as far as the model knows.
            own = cause(name, amounts, is_load=True) if name in outlook.known.signals else cause(INFLOW, flow)
            yield _Input(own, {}, dict.fromkeys(groups[load], evened(amounts)))
    for name, values in series.items():
        if len(values) > 1 and name not in (INFLOW, *components):
            own = cause(name if name in plant.signals else f"{parts(name)[0]}.temperature", values)
            level = np.median(values[earlier]) if parts(name)[1] == "in_service" else own.before
            yield _Input(own, {name: np.full(len(values), level)}, {})
    parameters = [x for x in outlook.ensemble_filter.factors if x.kind == "parameter"]
    for factor in sorted(parameters, key=lambda x: not x.partners):
        # The data cannot tell apart the parameters of one rate, so all count as the one that drifts.
        name = next((x.name for x in parameters if factor.name in x.partners and not factor.partners), factor.name)
        values = actual.inputs.factors[factor.name]
        yield _Input(cause(name, values), {}, dict.fromkeys(factor.targets, values[earlier].mean() / values))


def _has_moved(x: _Input) -> bool:
    """A controller that has taken over from a recorded setting has no level, but is a change."""
    known = np.isfinite([x.cause.before, x.cause.after])
    if not known.all():
        return bool(known.any())
    swings = any(np.ptp(values) > 10 * _STILL for values in x.factors.values())
    return swings or abs(x.cause.after - x.cause.before) > _STILL * abs(x.cause.before)


def _members(actual: Members, inputs: list[_Input], kept: Array) -> Members:
    found = actual.inputs
    for x, own in zip(inputs, kept.T[..., None]):
        series = {name: np.where(own, found.series[name], held) for name, held in x.series.items()}
        found = replace(found, series={**found.series, **series})
        found = found.scaled({name: np.where(own, 1.0, factor) for name, factor in x.factors.items()})
    return replace(actual, inputs=found, state=np.repeat(actual.state, len(kept), axis=0))


def _days(inputs: Inputs, edges: Array) -> Array:
    return day_index(inputs.times * DAY + 1, edges)
