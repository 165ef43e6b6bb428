"""A future month by month: each rule's risk, the guards, energy, sludge and cost."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from twin.arrays import Array
from twin.assimilation.members import Course
from twin.decisions.guards import Guard, guards
from twin.decisions.sludge import Sludge, sludge_of
from twin.decisions.study import Study
from twin.forecast.future import Future
from twin.history.clock import months_of, start_of
from twin.permit.risk import PermitRisks, risk_of
from twin.plant.catalogue import ENERGY, GENERATED, parts
from twin.plant.rules import Rule


@dataclass(frozen=True)
class Month:
    """Or the part of one that a case covers."""

    first: date
    days: int
    risks: dict[Rule, float]  # that a day's result, or the week, month or year that holds the day, breaks the rule
    chances: dict[Rule, float]  # of at least one breach
    guards: list[Guard]
    energy: float  # kWh/d
    cost: float | None  # a day
    sludge: Sludge


def months(study: Study, future: Future, permit_risks: PermitRisks) -> list[Month]:
    outlook, found = study.outlook, []
    uses = {rule: permit_risks.uses(rule) for rule in outlook.plant.rules if permit_risks.watches(rule.signal)}
    for first, end in months_of(outlook.today, study.end):
        days = slice((first - outlook.today).days, (end - outlook.today).days)
        start, stop = max(start_of(first, outlook.plant.zone), outlook.reached), start_of(end, outlook.plant.zone)
        course = future.run.course.between(start, max(stop, start + 86400))
        judged = {rule: x[:, days] for rule, x in uses.items() if np.isfinite(x[:, days]).any()}
        month = Month(
            first,
            (end - first).days,
            {rule: float(risk_of(x.ravel())) for rule, x in judged.items()},
            {rule: float(risk_of(np.fmax.reduce(x, axis=1))) for rule, x in judged.items()},
            list(guards(course, study.hidden_peak)),
            sum(energy_of(course, start, stop).values()),
            cost_of(course, start, stop).get("total"),
            sludge_of(outlook, future, days.stop, days.stop - days.start),
        )
        found.append(month)
    return found


def energy_of(course: Course, start: float, end: float) -> dict[str, float]:
    """The median member's, in kWh/d."""
    return {parts(name)[1]: _median(course, course.signals[name], start, end) for name in ENERGY}


def generated_by(course: Course, start: float, end: float) -> float:
    """The kWh/d of power from gas."""
    return _median(course, course.signals[GENERATED], start, end) if GENERATED in course.signals else 0.0


def cost_of(course: Course, start: float, end: float) -> dict[str, float]:
    """A day's, by part and in total. Empty without prices."""
    found = {x: _median(course, course.signals[f"plant.{x}"], start, end) for x in course.plant.file.prices.parts}
    return found | {"total": sum(found.values())} if found else {}


def _median(course: Course, values: Array, start: float, end: float) -> float:
    return float(np.median(course.mean_of(values, start, end)))
