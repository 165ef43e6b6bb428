"""What a change does to the sludge: after a week, and once it has settled."""

from dataclasses import astuple, dataclass, replace

import numpy as np

from twin.arrays import Array
from twin.assimilation.members import Course, Members
from twin.decisions.guards import AGE, mean_age
from twin.decisions.pauses import paused_week
from twin.forecast.present import Present
from twin.history.clock import DAY
from twin.simulation.settings import Settings
from twin.simulation.simulator import Inputs

_WASTED = "plant.sludge_production"
_ROUND_DAYS, _MOST_ROUNDS, _SETTLED = 40, 8, 0.01


@dataclass(frozen=True)
class Sludge:
    sludge_age: float  # d
    mlss: float  # g/m³
    wasted: float  # kg/d


def mlss_signal(present: Present) -> str | None:
    """Of the tanks in service, one in which it is measured, or else the last."""
    now = Settings(present.plant, inputs=present.inputs[:1].series).named
    ranks = {
        f"{place}.tss": (bool(np.all(now[f"{tank}.in_service"])), f"{place}.tss" in present.known.signals)
        for tank in present.plant.sheet.biology
        for place in (*present.plant.sheet.cells[tank], tank)
    }
    return max(reversed(ranks), key=ranks.__getitem__, default=None)


def sludge_signals(present: Present) -> list[str]:
    return [name for name in (AGE, mlss_signal(present), _WASTED) if name]


def sludge_of(course: Course, signals: list[str], days: float = 1) -> Sludge:
    """Of the median member in the run's last days."""
    if not course.sound.any() or len(signals) < 3:
        return Sludge(np.nan, np.nan, np.nan)
    last = course.times > course.times[-1] - days * DAY
    age, mlss, wasted = (course.signals[name][course.sound][:, last] for name in signals)
    return Sludge(*map(float, np.median([mean_age(age), mlss.mean(axis=1), wasted.mean(axis=1)], axis=1)))


def sludge_ahead(present: Present, members: Members, week: Course) -> dict[str, Sludge]:
    """`week` is the members' run. They go on at its mean inputs until their sludge stays as it is."""
    signals = sludge_signals(present)
    if len(signals) < 3:
        return {}
    readings = {name: x[:, :1] for name, x in members.readings.items()}
    members = replace(members, inputs=_mean_inputs(present, members.inputs), readings=readings)
    found = np.zeros(3)
    for _ in range(_MOST_ROUNDS):
        course = members.run(present.simulator, signals)
        before, found = found, np.array(astuple(sludge_of(course, signals)))
        members = replace(members, state=course.state)
        if not np.any(np.abs(found - before) > _SETTLED * found):
            break
    after = replace(sludge_of(week, signals, 7 if paused_week(present) else 1), mlss=sludge_of(week, signals).mlss)
    return {"week": after, "settled": Sludge(*map(float, found))}


def _mean_inputs(present: Present, inputs: Inputs) -> Inputs:
    flow = inputs.series["influent.flow"] + 1e-9

    def mean(name: str, x: Array) -> Array:
        by_flow = present.plant.signals[name].role == "input" and x.shape[-1] == len(flow) > 1
        return np.average(x, axis=-1, weights=flow if by_flow else None, keepdims=True)

    times = inputs.times[0] + np.append(0, _ROUND_DAYS + np.arange(-1, 0, 1 / 96))
    factors = {name: x.mean(axis=-1, keepdims=True) for name, x in inputs.factors.items()}
    return Inputs(times, {name: mean(name, x) for name, x in inputs.series.items()}, factors)
