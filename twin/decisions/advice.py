"""The next step towards the least energy that keeps the permit through the season, judged on every path."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial
from typing import Any

import numpy as np

from twin.arrays import Z90, Array
from twin.decisions.guards import AGE, Guard, guards, mean_age
from twin.decisions.pauses import on_wasting_days
from twin.decisions.scenarios import check_setting, energy_of, setting_now, settings_now, watched_signals
from twin.decisions.sludge import Sludge, sludge_of
from twin.errors import InputError
from twin.forecast.discrepancy import DOUBT
from twin.forecast.draws import MEMBERS
from twin.forecast.plans import Scenario
from twin.forecast.present import Present
from twin.history.clock import DAY
from twin.optimize.linear_steps import Outcome, least_cost
from twin.permit.verdicts import is_broken
from twin.plant.catalogue import parts
from twin.plant.rules import Rule

DEFAULT_RISK = 0.1
MOST_SETTINGS = 12
_SLUDGE_AGES, _WEEKS = 3, (12, 17)  # that are looked ahead; the least and the most
_STEP = 1.7  # times beyond where the plant has been
_CAUTIOUS = 0.9  # the quantile of the members that must keep each limit
_NO_WORSE = 1.03
_SLIGHT = 0.05  # of a limit
_ASK_AGAIN_DAYS = (7, 28)

_Statistic = Callable[[Array], Any]


@dataclass(frozen=True)
class Choice:
    settings: dict[str, float]
    energy: float  # kWh/d
    risks: dict[str, float]  # of a breach on a day
    guards: list[Guard]
    sludge: Sludge  # in the season's last week


@dataclass(frozen=True)
class Advice:
    safe: bool
    current: Choice
    advised: Choice  # where none is safe, the one that comes nearest
    days: int  # how far ahead it was judged
    warnings: list[str]
    watch: list[str]
    ask_again: date
    at_end: list[str]  # the settings that stand at an end of their range, or of the step allowed


@dataclass(frozen=True)
class _Trial:
    choice: Choice
    paths: dict[str, Array]  # the use of each signal's limits, by path and day
    uses: dict[str, float]  # of each limit, at the risk asked for and with the margin for the step
    early: dict[Rule, float]  # the use of each limit that one day in twenty reaches in the first fortnight
    closing: dict[Rule, float]  # the median use at the end of the period under way, or of the season


def advise(
    present: Present,
    ranges: Mapping[str, tuple[float, float]],
    risk: float,
    progress: Callable[[float], None] | None = None,
) -> Advice:
    _check(present, ranges, risk)
    names, current = list(ranges), {name: setting_now(present, name) for name in ranges}
    low, high = np.transpose([_step_range(present, name, *ranges[name]) for name in names])
    age = float(np.median(mean_age(present.future(more=[AGE]).run.course.signals[AGE])))
    days = 7 * int(np.clip(np.ceil(_SLUDGE_AGES * age / 7), *_WEEKS))
    usual = _tried(present, {}, days, risk)
    trials: dict[tuple[float, ...], _Trial] = {}

    def settings_at(point: Array) -> dict[str, float]:
        return {name: float(f"{x:.3g}") for name, x in zip(names, low + point * (high - low))}

    def outcome(trial: _Trial) -> Outcome:
        uses = [*trial.uses.values(), *_guard_uses(usual, trial)]
        return trial.choice.energy / max(usual.choice.energy, 1e-9), np.log(np.maximum(uses, 1e-3))

    def tried(point: Array) -> Outcome:
        trials[tuple(point)] = _tried(present, settings_at(point), days, risk, usual)
        return outcome(trials[tuple(point)])

    start = np.clip((np.array([*current.values()]) - low) / np.maximum(high - low, 1e-12), 0, 1)
    best = trials[tuple(least_cost(tried, start, progress))]
    settings = {name: float(np.clip(x, *ranges[name])) for name, x in best.choice.settings.items()}
    doubts = [
        *_objections(present, usual, best, risk),
        *filter(None, (_too_far(present, name, x) for name, x in settings.items())),
        *(reason for name in present.plant.limits if (reason := present.distrust(name))),
    ]
    again = present.today + timedelta(round(np.clip(age, *_ASK_AGAIN_DAYS)))
    before, after = replace(usual.choice, settings=current), replace(best.choice, settings=settings)
    at_end = [
        name for name, a, b in zip(names, low, high) if min(settings[name] - a, b - settings[name]) < 0.02 * (b - a)
    ]
    watch = [*on_wasting_days(present, settings), *_watch(present, usual, best)]
    return Advice(not doubts, before, after, days, doubts, watch, again, at_end)


def _check(present: Present, ranges: Mapping[str, tuple[float, float]], risk: float) -> None:
    if not 1 <= len(ranges) <= MOST_SETTINGS:
        raise InputError(f"give 1 to {MOST_SETTINGS} settings that may change, each with its range.")
    if not 0.01 <= risk <= 0.5:
        raise InputError(f"the risk should lie between 0.01 and 0.5, not at {risk:g}.")
    if not any(map(present.prospect.watches, present.plant.limits)):
        raise InputError("the plant file has no limit to keep. Add the permit under [limits].")
    for name, (low, high) in ranges.items():
        check_setting(present.plant, name, low)
        check_setting(present.plant, name, high)
        if low >= high:
            raise InputError(f"{name} needs a low end below its high one.")


def _reach(present: Present, name: str) -> tuple[float, float]:
    """A step beyond where the plant has been on all but its odd days. A setting that has been 0 has no scale."""
    past, now = present.measured(name), setting_now(present, name)
    if name in {f"{x}.flow" for x in present.plant.sheet.wasting} and 0 in past:
        past = np.convolve(past, np.full(7, 1 / 7), "valid")  # the advice is for every day
    been = [now, *(np.nanquantile(past, [0.1, 0.9]) if np.isfinite(past).any() else ())]
    return min(been) / _STEP, max(been) * _STEP or np.inf


def _step_range(present: Present, name: str, low: float, high: float) -> Array:
    return np.clip(_reach(present, name), low, high)


def _too_far(present: Present, name: str, value: float) -> str:
    known, (low, high) = settings_now(present), _reach(present, name)
    by_flow = parts(name)[1] == "ratio" and f"{parts(name)[0]}.flow" in known
    if name not in known and not by_flow and np.isnan(present.measured(name)).all():
        return f"Where {name} stands now is not known. Measure it, or choose from {', '.join(known)}."
    if 0.99 * low <= value <= 1.01 * high and (np.isfinite(high) or not value):  # the advice is rounded
        return ""
    return f"That {present.plant.signals[name].label} is far from where the plant has been. Go there in steps."


def _tried(present: Present, settings: dict[str, float], days: int, risk: float, usual: _Trial | None = None) -> _Trial:
    """A risk is that of a day in the worst week, or a cautious member's share of days over the limit if higher."""
    future = present.future(Scenario(settings), days, watched_signals(present))
    prospect, end = replace(present.prospect_of(future), days=days), present.edges[0] + days * DAY
    by_rule = {rule: prospect.uses(rule) for rule in present.plant.rules if prospect.watches(rule.signal)}
    paths, risks, levels = {}, {}, {}
    for name in dict.fromkeys(rule.signal for rule in by_rule):
        # A period that is broken is so as a whole, however few of its days are left.
        own = [x if rule.rolls else _weekly_worst(x) for rule, x in by_rule.items() if rule.signal == name]
        paths[name] = np.fmax.reduce(own)
        risks[name] = round(_cautious(paths[name], lambda x: is_broken(x).mean()), 3)
        if present.plant.is_modelled(name):  # no setting changes the others
            uses = paths[name] * (_margin(usual.paths[name], paths[name]) if usual else 1)
            levels[name] = _cautious(uses, lambda x: np.quantile(x, 1 - risk, method="higher"))
    modelled = {rule: uses for rule, uses in by_rule.items() if rule.signal in levels}
    early = {rule: _of_results(use[:, :14], partial(np.quantile, q=0.95)) for rule, use in modelled.items()}
    closing = {rule: _of_results(use[:, 0], np.median) for rule, use in modelled.items() if not rule.rolls}
    closing |= {
        rule: _of_results(use[:, -1], np.median) for rule, use in modelled.items() if rule.rolls and rule.days > 7
    }
    course = future.run.course.between(present.reached, end)
    energy = sum(energy_of(course, present.reached, end).values())
    choice = Choice(settings, energy, risks, list(guards(course)), sludge_of(present, future, days))
    return _Trial(choice, paths, levels, early, closing)


def _cautious(uses: Array, statistic: _Statistic) -> float:
    """That of the worst week over all paths, or of a cautious member over all weeks if that is higher."""
    days = uses.shape[1]
    weeks = [_of_results(uses[:, first : first + 7], statistic) for first in range(0, days, 7)]
    members = [_of_results(uses[member::MEMBERS], statistic) for member in range(MEMBERS)]
    return float(max(*weeks, np.quantile(members, _CAUTIOUS)))


def _of_results(uses: Array, statistic: _Statistic) -> float:
    """A window without a sample neither keeps a rule nor breaks it."""
    sampled = uses[np.isfinite(uses)]
    return float(statistic(sampled)) if len(sampled) else 0.0


def _margin(before: Array, after: Array) -> Array:
    """All members share the model's faults. The further a step lifts a limit's use, the more that may be out."""
    return np.fmax((after + _SLIGHT) / (before + _SLIGHT), 1.0) ** (Z90 * DOUBT)


def _weekly_worst(uses: Array) -> Array:
    return np.repeat(np.fmax.reduce(uses.reshape(len(uses), -1, 7), axis=2), 7, axis=1)


def _guard_uses(usual: _Trial, trial: _Trial) -> list[float]:
    """A peak that is too high as things stand must get no worse. No setting may be able to mend it."""
    pairs = zip(usual.choice.guards, trial.choice.guards)
    return [guard.use / (max(_NO_WORSE * before.use, 1) if guard.at_peak else 1) for before, guard in pairs]


def _objections(present: Present, usual: _Trial, trial: _Trial, risk: float) -> list[str]:
    found = [
        f"the risk for {present.plant.signals[name].label} stays at {100 * x:.3g} %"
        for name, x in trial.choice.risks.items()
        if x > risk + 1e-9
    ]
    found += [
        f"so large a step leaves no margin for {present.plant.signals[name].label}"
        for name, use in trial.uses.items()
        if use > _NO_WORSE and trial.choice.risks[name] <= risk
    ]
    found += [guard.text for guard, use in zip(trial.choice.guards, _guard_uses(usual, trial)) if use > 1]
    return [f"No setting within these ranges and one step is safe: {'; '.join(found)}."] if found else []


def _watch(present: Present, usual: _Trial, trial: _Trial) -> list[str]:
    """What to measure, and each longer window's room that the advice spends."""
    signals = present.plant.signals
    found = [
        f"Measure {signals[rule.signal].label} daily for two weeks. "
        f"Go back if it passes {float(f'{min(use, 1) * most:.2g}'):g} {signals[rule.signal].unit} "
        + ("on two days running." if rule.days == 1 else "on average.")
        for rule, use in trial.early.items()
        if rule is present.plant.plain_limit(rule.signal) and len(rule.bounds) == 1 and (most := rule.level("max"))
    ]
    found += [f"As now, {guard.text}." for guard in trial.choice.guards if guard.at_peak and guard.use > 1]
    return found + [
        f"This spends room of {rule.name}. "
        f"It would use {use:.0%} of that limit, against {usual.closing[rule]:.0%} as things stand."
        for rule, use in trial.closing.items()
        if use >= usual.closing[rule] + 0.01
    ]
