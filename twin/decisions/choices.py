"""One choice of settings, judged on every path through the season: its cost, its risks and its guards."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from twin.arrays import Array
from twin.assimilation.members import Course
from twin.decisions.guards import Guard, guards
from twin.decisions.months import cost_of, energy_of
from twin.decisions.sludge import Sludge, sludge_of
from twin.decisions.study import Study
from twin.errors import InputError
from twin.forecast.draws import MEMBERS
from twin.forecast.plans import Scenario
from twin.forecast.trust import MOST_UNDERSTATED
from twin.history.clock import DAY
from twin.permit.verdicts import is_broken
from twin.plant.loads import spilled
from twin.plant.rules import Rule

DEFAULT_RISK = 0.1
_CAUTIOUS = 0.9  # the quantile of the members that must keep each limit
_UNDERSTATED = 0.75  # of an effect's logarithm, by which the truth passes it in about one case of twenty
_SLIGHT = 0.05  # of a limit

_Statistic = Callable[[Array], Any]


@dataclass(frozen=True)
class Choice:
    settings: dict[str, float]
    energy: float  # kWh/d
    cost: float | None  # a day, with the sludge that is stored up or run down; None without prices
    risks: dict[str, float]  # of a breach on a day
    guards: list[Guard]
    sludge: Sludge  # on the season's last day
    spilled: float  # m³/d of sewage that pass by the tanks


@dataclass(frozen=True)
class Judged:
    choice: Choice
    results: dict[str, Array]  # of each limited signal that the model has, by path and day
    paths: dict[str, Array]  # the use of each signal's limits, by path and day
    uses: dict[str, float]  # of each limit, at the risk asked for and with the margin for the step
    closing: dict[Rule, float]  # the median use at the end of the period under way, or of the season


def check_risk(risk: float) -> None:
    if not 0.01 <= risk <= 0.5:
        raise InputError(f"the risk should lie between 0.01 and 0.5, not at {risk:g}.")


def judged(study: Study, change: Scenario, risk: float, today: Judged | None = None) -> Judged:
    """Simulate one change, and measure its risks and its use of each limit.

    A risk is that of a day in the worst week, or a cautious member's share of days over the limit if higher.
    """
    outlook, days = study.outlook, study.days
    future = study.changed(change, more=[f"{place}.flow" for place in sorted(study.plant.sheet.raw)])
    permit_risks = outlook.permit_risks_of(future, days)
    by_rule = {rule: permit_risks.uses(rule) for rule in outlook.plant.rules if permit_risks.watches(rule.signal)}
    paths, risks, levels = {}, {}, {}
    for name in dict.fromkeys(rule.signal for rule in by_rule):
        # A period that is broken is so as a whole, however few of its days are left.
        own = [x if rule.rolls else _weekly_worst(x) for rule, x in by_rule.items() if rule.signal == name]
        paths[name] = np.fmax.reduce(own)
        risks[name] = round(_cautious(paths[name], lambda x: is_broken(x).mean()), 3)
        if outlook.plant.is_modelled(name):  # no setting changes the others
            uses = paths[name] * (_margin(today.paths[name], paths[name], name in study.untested) if today else 1)
            levels[name] = _cautious(uses, lambda x: np.quantile(x, 1 - risk, method="higher"))
    closing = {
        rule: of_results(uses[:, -1 if rule.rolls else 0], np.median)
        for rule, uses in by_rule.items()
        if rule.signal in levels and (rule.days > 7 or not rule.rolls)
    }
    start, end = outlook.reached, outlook.edges[0] + days * DAY
    course = future.run.course.between(start, end)
    choice = Choice(
        dict(change.settings),
        sum(energy_of(course, start, end).values()),
        _cost(course),
        risks,
        list(guards(course, study.hidden_peak)),
        sludge_of(outlook, future, days),
        float(np.mean(spilled(course.plant, course.signals))),
    )
    return Judged(choice, {name: future.paths[name] for name in levels}, paths, levels, closing)


def of_results(uses: Array, statistic: _Statistic) -> float:
    """A window without a sample neither keeps a rule nor breaks it."""
    sampled = uses[np.isfinite(uses)]
    return float(statistic(sampled)) if len(sampled) else 0.0


def _cost(course: Course) -> float | None:
    """Sludge that piles up in the tanks will have to leave one day, so it is paid for now."""
    start, end = course.times[0], course.times[-1]
    if not (spent := cost_of(course, start, end)):
        return None
    mass = course.signals["plant.sludge_mass"]
    stored = float(np.median(mass[:, -1] - mass[:, 0]) / 1000 / ((end - start) / DAY))
    return spent["total"] + (course.plant.file.prices.sludge or 0.0) * stored


def _cautious(uses: Array, statistic: _Statistic) -> float:
    """That of the worst week over all paths, or of a cautious member over all weeks if that is higher."""
    weeks = [of_results(uses[:, first : first + 7], statistic) for first in range(0, uses.shape[1], 7)]
    members = [of_results(uses[member::MEMBERS], statistic) for member in range(MEMBERS)]
    return float(max(*weeks, np.quantile(members, _CAUTIOUS)))


def _margin(before: Array, after: Array, untested: bool) -> Array:
    """All members share the model's faults. The further a step lifts a limit's use, the more that may be out."""
    return np.fmax((after + _SLIGHT) / (before + _SLIGHT), 1.0) ** (MOST_UNDERSTATED - 1 if untested else _UNDERSTATED)


def _weekly_worst(uses: Array) -> Array:
    return np.repeat(np.fmax.reduce(uses.reshape(len(uses), -1, 7), axis=2), 7, axis=1)
