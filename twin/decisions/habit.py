"""How the plant wastes sludge beyond the forecast: by its habit, or to a target that a case states."""

from dataclasses import replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from twin.arrays import Array
from twin.decisions.guards import AGE, mean_age
from twin.decisions.settings import TARGETS, is_target
from twin.decisions.sludge import mlss_signal
from twin.errors import InputError
from twin.forecast.outlook import Outlook
from twin.forecast.plans import Scenario
from twin.history.clock import day_of
from twin.plant.catalogue import parts
from twin.plant.file import build_plant, document_of
from twin.plant.plant import Plant
from twin.plant.schema import PUMPING

_MASS = "plant.sludge_mass"
_LEAST_WEEKS = 8
_STEADIER = 2.0  # times that the wasting has varied more than the MLSS, where operators hold the MLSS
_ANSWERS = 0.1  # by which the logarithm of the MLSS falls at most with that of the wasting, there


class Habit(NamedTuple):
    rule: str  # one of `TARGETS`
    today: dict[str, float]  # the value of each of them
    start: date


def habit_of(outlook: Outlook) -> Habit | None:
    """The plant file's rule, or else today's MLSS if the record shows that it is held, or else today's sludge age."""
    plant = outlook.plant
    if not (plant.sheet.wasting and plant.sheet.biology):
        return None
    shares = [f"{tank}.in_service" for tank in plant.sheet.biology]
    week = outlook.future(more=[AGE, _MASS, *shares]).run.course.between(outlook.reached, outlook.edges[-1]).signals
    volume = sum(plant.values[f"{tank}.volume"] * week[share] for tank, share in zip(plant.sheet.biology, shares))
    today = {
        "sludge_age": float(np.median(mean_age(week[AGE]))),
        "solids": float(np.median(1000 * week[_MASS] / (volume + 1e-9))),
    }
    pump = main_pump(plant)
    in_file = {key: plant.values[name] for key in TARGETS if (name := f"{pump}.{key}") in plant.values}
    confirmed = {key: x for key, x in in_file.items() if not _is_assumed_and_overridden(outlook, pump, key)}
    rule = next(iter(confirmed), "solids" if _holds_mlss(outlook, pump) else "sludge_age")
    plans = (outlook.known.planned(name) for name in plant.signals[f"{pump}.flow"].rivals)
    ends = [day_of(plan.end[-1], plant.zone) + timedelta(1) for plan in plans if plan]
    return Habit(rule, today | confirmed, max([outlook.days[-1] + timedelta(1), *ends]))


def main_pump(plant: Plant) -> str:
    """Of those that waste activated sludge: one that holds a target, or else the largest."""

    def rank(pump: str) -> tuple[bool, float]:
        flow, ratio = (plant.values.get(f"{pump}.{key}", 0.0) for key in ("flow", "ratio"))
        return bool(plant.sheet.pumps[pump].given(*TARGETS)), flow + ratio * plant.values["influent.flow"]

    return max(plant.sheet.wasting, key=rank)


def stated_targets(plant: Plant, scenario: Scenario) -> list[str]:
    names = dict.fromkeys(name for x in scenario.changes for name in x.settings if is_target(plant, name))
    if len({parts(name)[1] for name in names}) > 1:
        raise InputError(f"a case has one kind of target for the wasting. Keep one of {' and '.join(names)}.")
    return list(names)


def with_wasting(outlook: Outlook, scenario: Scenario, habit: Habit, *, lasting: bool) -> Scenario:
    """The scenario, with the wasting rule that its stated target needs.

    If it is `lasting`, it takes up the habit where it states nothing.
    """
    plant = scenario.plant or outlook.plant
    stated = stated_targets(plant, scenario)
    if not (plant.sheet.wasting and (stated or lasting)):
        return scenario
    first, layout = [], scenario.plant
    for target in stated or [f"{main_pump(plant)}.{habit.rule}"]:
        pump, rule = parts(target)
        if target not in plant.values:
            layout = _holding(layout or plant, pump, rule, habit.today[rule])
            first.append(Scenario(_as_in_the_file(outlook, plant, pump)))
        if lasting:
            first.append(Scenario({target: habit.today[rule]}, start=habit.start))
    return Scenario(more=(*first, replace(scenario, plant=None)), plant=layout)


def _holding(plant: Plant, pump: str, rule: str, value: float) -> Plant:
    """The plant with another rule for that pump."""
    document = document_of(plant)
    rest = {key: x for key, x in document["pumps"][pump].items() if key not in PUMPING}
    document["pumps"][pump] = rest | {rule: value}
    document["controllers"] = {
        name: x
        for name, x in document.get("controllers", {}).items()
        if pump not in {parts(target)[0] for target in plant.file.controllers[name].targets}
    }
    layout = {key: x for key, x in document.items() if key not in ("assumed", "calibration", "signals")}
    return build_plant(layout, plant.path)


def _as_in_the_file(outlook: Outlook, plant: Plant, pump: str) -> dict[str, float]:
    """The flow or ratio that the new rule has displaced, unless a measured one drives the pump."""
    rivals = plant.signals[f"{pump}.flow"].rivals
    if any(name in outlook.inputs.series for name in rivals):
        return {}
    return {name: plant.values[name] for name in rivals if name in plant.values}


def _is_assumed_and_overridden(outlook: Outlook, pump: str, rule: str) -> bool:
    return f"{pump}.{rule}" in outlook.plant.file.assumed and f"{pump}.flow" in outlook.inputs.series


def _holds_mlss(outlook: Outlook, pump: str) -> bool:
    if not (mlss := mlss_signal(outlook)):
        return False
    flows, solids = (_weekly_logs(outlook.measured(name)) for name in (f"{pump}.flow", mlss))
    flows, solids = (flows[:-2] + flows[1:-1] + flows[2:]) / 3, solids[2:]
    both = np.isfinite(flows + solids)
    if both.sum() < _LEAST_WEEKS or flows[both].std() <= _STEADIER * solids[both].std() + 1e-9:
        return False
    # Where the wasting is moved for other reasons, the MLSS answers it.
    return bool(np.cov(flows[both], solids[both])[0, 1] >= -_ANSWERS * flows[both].var())


def _weekly_logs(days: Array) -> Array:
    weeks = days[len(days) % 7 :].reshape(-1, 7)
    means = np.nansum(weeks, axis=1) / np.maximum(np.isfinite(weeks).sum(axis=1), 1)
    return np.log(np.where(means > 0, means, np.nan))
