"""How much more the plant can take: the largest growth at which some wasting keeps every rule and guard for a year."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import partial

import numpy as np

from twin.arrays import Array
from twin.decisions.choices import check_risk, of_results
from twin.decisions.guards import guards
from twin.decisions.habit import main_pump
from twin.decisions.settings import TARGETS, setting_now, settings_now
from twin.decisions.sludge import Sludge, sludge_of
from twin.decisions.study import MOST_FACTOR, Study
from twin.errors import InputError, SimulationError
from twin.executors import Progress, part_of
from twin.forecast.draws import MEMBERS
from twin.forecast.future import Future
from twin.forecast.outlook import Outlook
from twin.forecast.plans import Scenario
from twin.history.clock import DAY, day_of, months_of
from twin.optimize.linear_steps import Outcome, least_cost
from twin.permit.windows import window_of
from twin.plant.catalogue import INFLOW, parts
from twin.plant.loads import BOD_A_PERSON
from twin.plant.rules import Rule

YEAR = 365
_BOD = "influent.bod"
_REACH = np.log([3.0, 2.5])  # of the search around its start: in growth, and in wasting
_AROUND = 1.12, 1.4, 2.0, 0.8, 0.5  # times the growth that was found, at which the limits are sought
_FAILED = 20.0  # the use of every limit, where a plant cannot be simulated
_RANGE, _ALL = (0.1, 0.9), range(MEMBERS)  # quantiles of the members


@dataclass(frozen=True)
class Limit:
    """Where one rule or guard is reached, if the tanks hold as much sludge as they do at the capacity."""

    name: str
    growth: float
    month: date  # in which it is tightest
    reached: bool  # or else it still holds at this growth, the largest that was tried


@dataclass(frozen=True)
class Capacity:
    study: Study
    growth: float  # 0 if none keeps every limit
    low: float
    high: float
    settings: dict[str, float]
    limits: list[Limit]  # the tightest first
    flow: float  # m³/d, as the mean of the year at today's load
    people: float  # likewise, by the BOD
    sludge: Sludge  # at the capacity, over the year
    unjudged: list[Rule]
    risk: float


@dataclass(frozen=True)
class _Use:
    whole: float
    members: Array
    time: float


_Uses = dict[str, _Use]


def capacity(outlook: Outlook, case: Scenario, risk: float, progress: Progress | None = None) -> Capacity:
    check_risk(risk)
    study = Study.of(outlook, case, YEAR, follows_habit=False)
    search = _Search(study, risk)
    growth, wasting = search.best(part_of(progress, 0, 0.75))
    line = {growth: search.uses(growth, wasting)}
    for done, factor in enumerate(_AROUND):
        other = min(growth * factor, MOST_FACTOR)
        line[other] = search.uses(other, wasting * other / growth)
        if progress:
            progress(0.75 + 0.25 * (done + 1) / len(_AROUND))
    line = dict(sorted(line.items()))
    limits = sorted((_limit(study, name, line, growth) for name in line[growth]), key=lambda x: x.growth)
    found = limits[0].growth
    spans = [
        np.quantile([_crossing(list(line), [x[name].members[i] for x in line.values()], growth) for i in _ALL], _RANGE)
        for name in line[growth]
    ]
    low, high = np.min(spans, axis=0)
    settings = search.settings(wasting * (found or growth) / growth)
    flow, people = _todays_load(study)
    sludge = sludge_of(study.outlook, search.future(found or growth, settings), YEAR, YEAR)
    unjudged = [rule for rule in study.outlook.plant.rules if rule.name not in line[growth]]
    low, high = min(low, found), max(high, found)
    return Capacity(study, found, low, high, settings, limits, flow, people, sludge, unjudged, risk)


def is_unmeasured(outlook: Outlook, rule: Rule) -> bool:
    """All of its risk would then be the doubt of the plant file, which the design rules' safety factors cover."""
    return rule.quantity != "flow" and np.isnan(outlook.measured(rule.signal)).all().item()


def _todays_load(study: Study) -> tuple[float, float]:
    """The year's mean flow, and the people whose BOD it brings."""
    future = study.changed(more=[_BOD])
    course = future.run.course
    grams = course.mean_of(course.signals[_BOD] * course.signals[INFLOW], course.times[0], course.times[0] + YEAR * DAY)
    flow = np.median(future.centres[INFLOW][:, :YEAR].mean(axis=1))
    return float(flow), float(np.median(grams)) / 1000 / BOD_A_PERSON


class _Search:
    """Over the growth and the wasting. The wasting is a factor on today's, so that more of it is a younger sludge."""

    def __init__(self, study: Study, risk: float) -> None:
        self._study, self._risk = study, risk
        self._tried: dict[tuple[float, float], _Uses] = {}
        self._name, self._today = _wasting_setting(study)

    def settings(self, wasting: float) -> dict[str, float]:
        if not self._name:  # as in a plant of carriers alone
            return {}
        value = self._today / wasting if parts(self._name)[1] == "sludge_age" else self._today * wasting
        return {self._name: float(f"{value:.3g}")}

    def future(self, growth: float, settings: dict[str, float]) -> Future:
        return self._study.changed(Scenario(settings, growth=growth), more=[_BOD])

    def best(self, progress: Progress | None) -> tuple[float, float]:
        """Search for the largest growth, and the wasting that allows it.

        It starts from the youngest sludge that the guard allows, and the growth that the tightest limit suggests.
        """
        today = self.uses(1.0, 1.0)
        wasting = float(np.clip(0.93 / today["sludge age"].whole, 0.3, 3)) if "sludge age" in today else 1.0
        tightest = max(x.whole for name, x in self.uses(1.0, wasting).items() if name != "sludge age")
        centre = np.log([np.clip(tightest**-0.5, 0.6, 2.5), wasting])

        def at(point: Array) -> tuple[float, float]:
            growth, wasting = np.exp(centre + (2 * point - 1) * _REACH)
            return float(growth), float(wasting)

        def outcome(point: Array) -> Outcome:
            uses = self.uses(*at(point))
            return 1 - point[0], np.log([max(x.whole, 1e-3) for x in uses.values()])

        return at(least_cost(outcome, np.full(2, 0.5), progress, first_step=0.2, nudge=0.04))

    def uses(self, growth: float, wasting: float) -> _Uses:
        """The share of each rule and guard that is used up, by its name."""
        if (growth, wasting) not in self._tried:
            try:
                found = dict(self._judged(self.future(growth, self.settings(wasting))))
            except SimulationError:
                if not self._tried:
                    raise
                names = self._tried[1.0, 1.0].items()
                found = {name: _Use(_FAILED, np.full(MEMBERS, _FAILED), x.time) for name, x in names}
            if not found.keys() - {"sludge age"}:
                raise InputError("nothing limits this plant. Add its permit under [limits], or its clarifier's size.")
            self._tried[growth, wasting] = found
        return self._tried[growth, wasting]

    def _judged(self, future: Future) -> Iterator[tuple[str, _Use]]:
        outlook = self._study.outlook
        course = future.run.course.between(outlook.reached, outlook.reached + YEAR * DAY)
        for guard in guards(course, self._study.hidden_peak):
            yield guard.subject, _Use(guard.use, guard.uses, guard.time)
        permit_risks, today = outlook.permit_risks_of(future, YEAR), outlook.today
        months = [((first - today).days, (end - today).days) for first, end in months_of(today, self._study.end)]

        for rule in outlook.plant.rules:
            follows = outlook.plant.is_modelled(rule.signal) or rule.quantity == "flow"
            if follows and permit_risks.watches(rule.signal):
                risk = 0.5 if is_unmeasured(outlook, rule) else self._risk
                level = partial(of_results, statistic=partial(np.quantile, q=1 - risk, method="higher"))
                uses = np.where(_is_ahead(rule, today), permit_risks.uses(rule), np.nan)
                levels = [level(uses[:, first:end]) for first, end in months]
                first, end = months[int(np.argmax(levels))]
                members = np.array([level(uses[i::MEMBERS, first:end]) for i in range(MEMBERS)])
                yield rule.name, _Use(max(levels), members, outlook.edges[0] + (first + 0.5) * DAY)


def _is_ahead(rule: Rule, today: date) -> Array:
    """By day, whether its window is free of the results so far, which no growth or wasting can change."""
    day = today.toordinal()
    if rule.keys.of_last:
        return np.arange(YEAR) >= 7 * rule.keys.of_last
    firsts = np.array([window_of(rule, day + lead).first for lead in range(YEAR)])
    return firsts >= min(day, firsts[-1])


def _wasting_setting(study: Study) -> tuple[str, float]:
    """The one by which the plant is run, and today's value. A held MLSS cannot be kept up as the load grows."""
    if not (study.plant.sheet.wasting and study.habit):
        return "", 0.0
    outlook, pump = study.outlook, main_pump(study.plant)
    own = [name for name in settings_now(outlook) if parts(name)[0] == pump and parts(name)[1] not in TARGETS]
    if f"{pump}.flow" in outlook.inputs.series and f"{pump}.flow" not in own:
        own = [f"{pump}.flow"]
    today = setting_now(outlook, own[0]) if own and own[0] in study.plant.settings else 0.0
    if today > 0 and parts(own[0])[1] == "flow":
        return own[0], today
    return f"{pump}.sludge_age", float(np.clip(study.habit.today["sludge_age"], 3, 40))


def _limit(study: Study, name: str, line: dict[float, _Uses], start: float) -> Limit:
    growth = _crossing(list(line), [x[name].whole for x in line.values()], start)
    nearest = min(line, key=lambda x: abs(x - growth) + 1e3 * (line[x][name].whole == _FAILED))
    month = day_of(line[nearest][name].time, study.plant.zone).replace(day=1)
    return Limit(name, math.floor(100 * growth) / 100, month, growth < max(line))


def _crossing(growths: list[float], uses: list[float], start: float) -> float:
    """Where a use passes 1, going up from `start` if it is kept there and down if not. 0 if it never is kept."""
    logs, i = np.log(np.maximum(uses, 1e-3)), growths.index(start)
    while logs[i] > 0:
        if not i:
            return 0.0
        i -= 1
    while logs[i] <= 0 and i + 1 < len(logs) and logs[i + 1] <= 0:
        i += 1
    if i + 1 == len(logs):
        return growths[i]
    return float(growths[i] * (growths[i + 1] / growths[i]) ** (logs[i] / (logs[i] - logs[i + 1])))
