"""What a change does to the sludge: after a week, and once it has settled."""

from dataclasses import dataclass, replace

import numpy as np

from twin.arrays import Array
from twin.decisions.guards import AGE, mean_age
from twin.decisions.pauses import paused_week
from twin.forecast.future import Future
from twin.forecast.outlook import Outlook
from twin.history.clock import DAY
from twin.plant.plant import Plant
from twin.simulation.settings import Settings
from twin.simulation.simulator import Inputs

_WASTED = "plant.sludge_production"
_ROUND_DAYS, _MOST_ROUNDS, _SETTLED = 40, 8, 0.01


@dataclass(frozen=True)
class Sludge:
    sludge_age: float  # d
    mlss: float  # g/m³
    wasted: float  # kg/d


def mlss_signal(outlook: Outlook, plant: Plant | None = None) -> str | None:
    """Of the tanks in service, one in which it is measured, or else the last. `plant` is another layout."""
    plant = plant or outlook.plant
    now = Settings(plant, inputs=outlook.inputs[:1].series).named
    ranks = {
        f"{place}.tss": (bool(np.all(now[f"{tank}.in_service"])), f"{place}.tss" in outlook.known.signals)
        for tank in plant.sheet.biology
        for place in (*plant.sheet.cells[tank], tank)
    }
    return max(reversed(ranks), key=ranks.__getitem__, default=None)


def sludge_signals(outlook: Outlook, plant: Plant) -> list[str]:
    return [name for name in (AGE, mlss_signal(outlook, plant), _WASTED) if name]


def sludge_of(outlook: Outlook, future: Future, day: int, days: int = 1) -> Sludge:
    """Over so many days up to that one. Where wasting pauses, its age and the sludge wasted are a week's at least."""
    course = future.run.course
    mlss = mlss_signal(outlook, course.plant)
    if not mlss:
        return Sludge(np.nan, np.nan, np.nan)
    end = outlook.edges[0] + day * DAY
    start = max(end - max(7 if paused_week(outlook) else 1, days) * DAY, course.times[0])
    age, wasted = (np.median(course.mean_of(x, start, end)) for x in (1 / course.signals[AGE], course.signals[_WASTED]))
    level = (
        future.centres[mlss][:, day - days : day].mean(axis=1)
        if mlss in future.centres
        else course.mean_of(course.signals[mlss], end - days * DAY, end)
    )
    return Sludge(float(1 / age), float(np.median(level)), float(wasted))


def settled_sludge(outlook: Outlook, inputs: Inputs, layout: Plant | None) -> Sludge | None:
    """The best guess goes on at the mean of these inputs, until its sludge stays as it is."""
    signals = sludge_signals(outlook, layout or outlook.plant)
    if len(signals) < 3:
        return None
    guess = outlook.ensemble_filter.best_guess(replace(outlook.ensemble, shocks={}), inputs)
    simulator, member = outlook.moved_to(layout, guess)
    readings = {name: x[:, :1] for name, x in member.readings.items()}
    member, found = replace(member, inputs=_mean_inputs(outlook, member.inputs), readings=readings), np.zeros(3)
    for _ in range(_MOST_ROUNDS):
        course = member.run(simulator, signals)
        age, mlss, wasted = (course.signals[name][:, 1:] for name in signals)
        before, found = found, np.array([mean_age(age).item(), mlss.mean(), wasted.mean()])
        member = replace(member, state=course.state)
        if not np.any(np.abs(found - before) > _SETTLED * found):
            break
    return Sludge(*map(float, found))


def _mean_inputs(outlook: Outlook, inputs: Inputs) -> Inputs:
    flow = inputs.series["influent.flow"] + 1e-9

    def mean(name: str, x: Array) -> Array:
        carried = name in outlook.plant.signals and outlook.plant.signals[name].role == "input"
        return np.average(x, axis=-1, weights=flow if carried and x.shape[-1] == len(flow) > 1 else None, keepdims=True)

    times = inputs.times[0] + np.append(0, _ROUND_DAYS + np.arange(-1, 0, 1 / 96))
    factors = {name: x.mean(axis=-1, keepdims=True) for name, x in inputs.factors.items()}
    return Inputs(times, {name: mean(name, x) for name, x in inputs.series.items()}, factors)
