"""The next step towards the least cost that keeps the permit through the season, or the reason to stay."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Literal

import numpy as np

from twin.arrays import Array
from twin.decisions.choices import Choice, Judged, check_risk, judged
from twin.decisions.pauses import on_wasting_days
from twin.decisions.settings import check_setting, is_target, setting_now, settings_now
from twin.decisions.study import Study
from twin.decisions.trials import Trial, go_back, small_trial, spent
from twin.errors import InputError
from twin.executors import Progress, part_of
from twin.forecast.outlook import Outlook
from twin.forecast.plans import Scenario
from twin.forecast.trust import distrust_of
from twin.optimize.linear_steps import Outcome, least_cost
from twin.plant.catalogue import parts

MOST_SETTINGS = 12
_SLUDGE_AGES, _WEEKS = 3, (12, 17)  # that are looked ahead; the least and the most
_STEP = 2.5  # times beyond where the plant has been
_NO_WORSE = 1.03
_WORTHWHILE = 0.01  # of the cost, or of a risk
_ASK_AGAIN_DAYS = (7, 28)

# Today's settings are best; others save; others bring today's risk within bounds, or only lower it; or try first.
Verdict = Literal["keep", "save", "protect", "lessen", "trial", "none"]


@dataclass(frozen=True)
class Advice:
    """Whether to move any setting, where to, and what to watch."""

    study: Study
    verdict: Verdict
    safe: bool
    current: Choice
    advised: Choice  # where none is safe, the one that comes nearest
    at_risk: list[str]  # what today's settings put at risk
    warnings: list[str]
    watch: list[str]
    trial: Trial | None
    ask_again: date
    at_end: list[str]  # the settings that stand at an end of their range, or of the step allowed


def advise(
    outlook: Outlook,
    ranges: Mapping[str, tuple[float, float]],
    risk: float,
    progress: Progress | None = None,
    case: Scenario | None = None,
) -> Advice:
    """Search the `ranges` for the cheapest settings that keep each limit's risk within `risk`, and say whether to move.

    Today's settings and all others are judged under the `case`.
    """
    study = Study.of(outlook, case or Scenario(), 7 * _WEEKS[1], follows_habit=False)
    _check(study, ranges, risk)
    age = study.habit.today["sludge_age"] if study.habit else np.inf
    study = replace(study, days=7 * int(np.clip(np.ceil(_SLUDGE_AGES * age / 7), *_WEEKS)))
    now, today = {name: _now(study, name) for name in ranges}, judged(study, Scenario(), risk)
    steps = {name: np.clip(_reach(study, name), *ranges[name]) for name in ranges}
    best = _search(study, today, now, steps, risk, part_of(progress, 0, 0.9))
    settings = {name: float(np.clip(x, *ranges[name])) for name, x in best.choice.settings.items()}
    at_risk, faults = _objections(study, today, today, risk), _objections(study, today, best, risk)
    refusals = [f"No setting within these ranges and one step is safe: {'; '.join(faults)}."] if faults else []
    far = list(filter(None, (_too_far(study, name, x) for name, x in settings.items())))
    reasons = {name: distrust_of(study.outlook, name).reason for name in study.outlook.plant.limits}
    doubts = {name: reason for name, reason in reasons.items() if reason}
    vouched = not (far or doubts.keys() - study.untested)

    def gain(tried: Judged) -> float:
        """Safety comes first where today lacks it."""
        if progress:
            progress(0.95)
        return float(_excess(today, today) - _excess(today, tried) if at_risk else 1 - spent(tried, today))

    helps = (not faults or gain(best) > _WORTHWHILE) if at_risk else (not faults and gain(best) > _WORTHWHILE)
    needs_trial = not vouched or (bool(study.untested) and not helps)
    trial = small_trial(study, today, now, ranges, risk, gain) if needs_trial else None
    verdict = _verdict(helps=helps, safe=vouched and not faults, at_risk=bool(at_risk), has_trial=bool(trial))
    current = replace(today.choice, settings=now)
    at_end = [name for name, ends in steps.items() if np.abs(ends - settings[name]).min() < 0.02 * np.ptp(ends)]
    return Advice(
        study=study,
        verdict=verdict,
        safe=verdict in ("save", "protect") or (verdict == "keep" and not doubts.keys() - study.untested),
        current=current,
        advised=replace(best.choice, settings=settings) if helps else current,
        at_risk=at_risk,
        warnings=[*refusals, *far, *doubts.values()],
        watch=[*on_wasting_days(study.outlook, settings), *_watch(study, today, best)] if helps else [],
        trial=trial,
        ask_again=outlook.today + timedelta(trial.days + 7 if trial else round(np.clip(age, *_ASK_AGAIN_DAYS))),
        at_end=at_end if helps else [],
    )


def _verdict(*, helps: bool, safe: bool, at_risk: bool, has_trial: bool) -> Verdict:
    if helps and safe:
        return "protect" if at_risk else "save"
    if has_trial:
        return "trial"
    if at_risk:
        return "lessen" if helps else "none"
    return "none" if helps else "keep"


def _search(
    study: Study, today: Judged, now: dict[str, float], steps: dict[str, Array], risk: float, progress: Progress | None
) -> Judged:
    low, high = np.transpose(list(steps.values()))
    tried: dict[tuple[float, ...], Judged] = {}

    def outcome(point: Array) -> Outcome:
        settings = {name: float(f"{x:.3g}") for name, x in zip(steps, low + point * (high - low))}
        found = tried[tuple(point)] = judged(study, Scenario(settings), risk, today)
        return spent(found, today), np.log(np.maximum(_uses(today, found), 1e-3))

    start = np.clip((np.array([*now.values()]) - low) / np.maximum(high - low, 1e-12), 0, 1)
    return tried[tuple(least_cost(outcome, start, progress))]


def _check(study: Study, ranges: Mapping[str, tuple[float, float]], risk: float) -> None:
    if not 1 <= len(ranges) <= MOST_SETTINGS:
        raise InputError(f"give 1 to {MOST_SETTINGS} settings that may change, each with its range.")
    check_risk(risk)
    if not any(map(study.outlook.permit_risks.watches, study.outlook.plant.limits)):
        raise InputError("the plant file has no limit to keep. Add the permit under [limits].")
    for name, (low, high) in ranges.items():
        check_setting(study.plant, name, low)
        check_setting(study.plant, name, high)
        if name not in study.plant.settings:
            raise InputError(f"{name} is no setting that an operator can move. Try it as a what-if.")
        if low >= high:
            raise InputError(f"{name} needs a low end below its high one.")


def _now(study: Study, name: str) -> float:
    stated = study.stated(name)
    if stated is None and is_target(study.plant, name) and study.habit:
        return study.habit.today[parts(name)[1]]
    return setting_now(study.outlook, name) if stated is None else stated


def _reach(study: Study, name: str) -> tuple[float, float]:
    """A step beyond where the plant has been on all but its odd days. A setting that has been 0 has no scale."""
    outlook = study.outlook
    past = outlook.measured(name) if name in outlook.plant.signals else np.full(1, np.nan)
    if name in {f"{x}.flow" for x in outlook.plant.sheet.wasting} and 0 in past:
        past = np.convolve(past, np.full(7, 1 / 7), "valid")  # the advice is for every day
    been = [_now(study, name), *(np.nanquantile(past, [0.1, 0.9]) if np.isfinite(past).any() else ())]
    return min(been) / _STEP, max(been) * _STEP or np.inf


def _too_far(study: Study, name: str, value: float) -> str:
    outlook, (low, high) = study.outlook, _reach(study, name)
    known = settings_now(outlook)
    by_flow = parts(name)[1] == "ratio" and f"{parts(name)[0]}.flow" in known
    if name not in known and not by_flow and study.stated(name) is None and np.isnan(outlook.measured(name)).all():
        return f"Where {name} stands now is not known. Measure it, or choose from {', '.join(known)}."
    if 0.99 * low <= value <= 1.01 * high and (np.isfinite(high) or not value):  # the advice is rounded
        return ""
    return f"That {study.plant.signals[name].label} is far from where the plant has been. Go there in steps."


def _uses(today: Judged, tried: Judged) -> list[float]:
    """Of the limits, the guards and the spill. Each must stay at or below 1."""
    return [*tried.uses.values(), *_guard_uses(today, tried), _spill_use(today, tried)]


def _excess(today: Judged, tried: Judged) -> float:
    return float(np.log(np.maximum(_uses(today, tried), 1)).sum())


def _guard_uses(today: Judged, tried: Judged) -> list[float]:
    """A peak that is too high as things stand must get no worse. No setting may be able to mend it."""
    pairs = zip(today.choice.guards, tried.choice.guards)
    return [guard.use / (max(_NO_WORSE * before.use, 1) if guard.at_peak else 1) for before, guard in pairs]


def _spill_use(today: Judged, tried: Judged) -> float:
    """Steep, so that no saving outweighs it. A few m³ a day are the solver's own noise."""
    noise = 1e-3 * today.choice.spilled + 1.0
    return 0.9 + 0.1 * max(tried.choice.spilled - today.choice.spilled, 0.0) / noise


def _objections(study: Study, today: Judged, tried: Judged, risk: float) -> list[str]:
    signals = study.outlook.plant.signals
    found = [
        f"the risk for {signals[name].label} {'is' if tried is today else 'stays at'} {100 * x:.3g} %"
        for name, x in tried.choice.risks.items()
        if x > risk + 1e-9
    ]
    found += [
        f"so large a step leaves no margin for {signals[name].label}"
        for name, use in tried.uses.items()
        if use > _NO_WORSE and tried.choice.risks[name] <= risk and tried is not today
    ]
    found += [guard.text for guard, use in zip(tried.choice.guards, _guard_uses(today, tried)) if use > 1]
    return found + ["more sewage would pass by the tanks"] * (_spill_use(today, tried) > 1)


def _watch(study: Study, today: Judged, tried: Judged) -> list[str]:
    """What to measure, and each longer window's room that the advice spends."""
    signals = study.outlook.plant.signals
    found = [
        f"Measure {signals[name].label} daily for two weeks. Go back if it passes {level:g} {signals[name].unit}."
        for name, level in go_back(study, today, tried).items()
    ]
    found += [f"As now, {guard.text}." for guard in tried.choice.guards if guard.at_peak and guard.use > 1]
    return found + [
        f"This spends room of {rule.name}. "
        f"It would use {use:.0%} of that limit, against {today.closing[rule]:.0%} as things stand."
        for rule, use in tried.closing.items()
        if use >= today.closing[rule] + 0.01
    ]
