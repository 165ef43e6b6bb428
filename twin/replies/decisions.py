"""What-ifs, advice and the capacity as replies, with the sentences that sum them up."""

from collections.abc import Iterator
from dataclasses import asdict, astuple
from typing import Any, cast

from twin.decisions.advice import Advice
from twin.decisions.capacity import Capacity, Limit, is_unmeasured
from twin.decisions.choices import Choice
from twin.decisions.guards import Guard
from twin.decisions.months import Month
from twin.decisions.scenarios import Comparison, Outcome
from twin.decisions.sludge import Sludge
from twin.decisions.study import SHORT_DAYS, Study
from twin.decisions.trials import Trial
from twin.forecast.trust import distrust_of
from twin.history.clock import day_of
from twin.plant.costs import unpriced
from twin.plant.plant import Plant
from twin.replies import study_shapes as shapes
from twin.replies.views import daily, described, numbers, rounded

_TOGETHER = 1.05  # limits within this factor of the tightest bind with it


def futures(found: Comparison) -> shapes.WhatIf:
    outlook = found.study.outlook
    effect: Any = {name: dict(zip(("p05", "p50", "p95"), map(rounded, x))) for name, x in found.effect.items()}
    moved: Any = [
        {**described(outlook.plant, name), "baseline": rounded(before), "scenario": rounded(after)}
        for name, (before, after) in found.moved.items()
    ]
    return {
        "baseline": _future(found.study, found.baseline),
        "scenario": _future(found.study, found.scenario),
        "effect": effect,
        "warnings": [*_rising_risks(found), *found.doubts, *_distrust(found.study)],
        "days": found.study.days,
        "currency": found.study.plant.file.prices.currency,
        "moved": moved,
        "basis": found.basis,
    }


def advice(found: Advice) -> shapes.Advice:
    plant = found.study.plant
    missing = unpriced(plant) if found.current.cost is not None else []
    return {
        "safe": found.safe,
        "verdict": found.verdict,
        "summary": _advice_summary(found),
        "current": _choice(plant, found.current),
        "advised": _choice(plant, found.advised),
        "days": found.study.days,
        "warnings": found.warnings + [f"The cost leaves out what has no price: {', '.join(missing)}."] * bool(missing),
        "watch": found.watch,
        "trial": _trial(plant, found.trial) if found.trial else None,
        "ask_again": str(found.ask_again),
        "at_end": found.at_end,
        "saving": round(_saving(found), 4),
        "currency": plant.file.prices.currency,
    }


def capacity(found: Capacity) -> shapes.Capacity:
    def amount(now: float) -> shapes.Amount:
        value, low, high = (float(f"{now * x:.3g}") for x in (found.growth, found.low, found.high))
        return {"now": float(f"{now:.3g}"), "capacity": value, "low": low, "high": high}

    outlook = found.study.outlook
    plant = outlook.plant
    unmeasured = dict.fromkeys(
        plant.signals[x.signal].label for x in plant.rules if is_unmeasured(outlook, x) and x not in found.unjudged
    )
    design = (
        f"There are no results for {', '.join(unmeasured)}. Their limits are judged on the typical plant, as in a "
        "design, and the range shows how far a real one may differ."
    )
    return {
        "growth": found.growth,
        "low": round(found.low, 2),
        "high": round(found.high, 2),
        "settings": found.settings,
        "limits": [
            {
                "name": x.name,
                "label": _limit_label(plant, x),
                "growth": x.growth,
                "month": f"{x.month:%Y-%m}",
                "reached": x.reached,
            }
            for x in found.limits
        ],
        "flow": amount(found.flow),
        "people": amount(found.people),
        "sludge": _sludge(found.sludge),
        "risk": found.risk,
        "summary": _capacity_summary(found),
        "warnings": [
            *(f"The model has no {plant.signals[x.signal].label}, so its limit is left out." for x in found.unjudged),
            *(_distrust(found.study, measured_only=True)),
        ],
        "basis": [*found.study.basis(), *[design] * bool(unmeasured)],
    }


def _future(study: Study, future: Outcome) -> shapes.Future:
    energy = future.energy | {"total": sum(future.energy.values())}
    energy |= (
        {"generated": future.generated} if study.plant.sheet.digesters or study.outlook.plant.sheet.digesters else {}
    )
    sludge: Any = {when: _sludge(x) for when, x in future.sludge.items()}
    return {
        "signals": {name: daily(study.outlook, x, future.risks.get(name)) for name, x in future.quantiles.items()},
        "energy": {name: rounded(x) for name, x in energy.items()},
        "cost": {name: rounded(x) for name, x in future.cost.items()},
        "later": {name: round(x, 2) for name, x in future.later.items()},
        "sludge": sludge,
        "guards": [_guard(study.plant, x) for x in future.guards],
        "months": [_month(study.outlook.plant, x) for x in future.months],
    }


def _month(plant: Plant, month: Month) -> shapes.Month:
    rules: list[shapes.MonthRisk] = [
        {
            "signal": x.signal,
            "label": plant.signals[x.signal].label,
            "rule": x.text,
            "risk": risk,
            "any": month.chances[x],
        }
        for x, risk in month.risks.items()
    ]
    return {
        "month": f"{month.first:%Y-%m}",
        "days": month.days,
        "rules": rules,
        "guards": [_guard(plant, x) for x in month.guards],
        "energy": rounded(month.energy),
        "cost": None if month.cost is None else rounded(month.cost),
        "sludge": _sludge(month.sludge),
    }


def _rising_risks(found: Comparison) -> Iterator[str]:
    plant = found.study.outlook.plant
    alarming = plant.file.alerts.risk

    def rises(before: float, after: float) -> bool:
        return after >= max(before + alarming / 2, alarming)

    for name, risk in found.scenario.later.items():
        if rises(before := found.baseline.later[name], risk):
            what = f"The chance that {plant.signals[name].label} breaks its limit within three weeks"
            yield f"{what} rises from {_chance(before)} to {_chance(risk)}."
    for rule in plant.rules if found.study.days > SHORT_DAYS else ():
        both = zip(found.baseline.months, found.scenario.months)
        risen = [(now, then) for now, then in both if rises(now.risks.get(rule, 0), then.risks.get(rule, 0))]
        if risen:
            now, then = max(risen, key=lambda x: x[1].risks[rule])
            what = f"In {then.first:%B %Y}, the risk for {plant.signals[rule.signal].label} ({rule.text})"
            yield f"{what} rises from {_chance(now.risks.get(rule, 0))} to {_chance(then.risks[rule])}."


def _distrust(study: Study, *, measured_only: bool = False) -> list[str]:
    outlook = study.outlook
    rules = (x for x in outlook.plant.rules if not (measured_only and is_unmeasured(outlook, x)))
    reasons = (distrust_of(outlook, name).reason for name in dict.fromkeys(x.signal for x in rules))
    return list(filter(None, reasons))


def _saving(found: Advice) -> float:
    now, advised = found.current, found.advised
    if now.cost and now.cost > 0 and advised.cost is not None:
        return 1 - advised.cost / now.cost
    return 1 - advised.energy / max(now.energy, 1e-9)


def _advice_summary(found: Advice) -> str:
    now, advised, saving = found.current, found.advised, _saving(found)
    amount = f"{100 * abs(saving):.0f} % of the energy"
    if now.cost is not None and advised.cost is not None:
        money = f"{float(f'{abs(now.cost - advised.cost):.2g}'):,.10g} {found.study.plant.file.prices.currency}"
        amount = f"{money.strip()} a day ({100 * abs(saving):.0f} %)"
    price = f"save {amount}" if saving >= 0 else f"cost {amount} more"
    today, season = f"With today's settings, {'; '.join(found.at_risk)}.", f"the next {found.study.days // 7} weeks"
    match found.verdict:
        case "keep":
            return "Keep today's settings. Within these ranges, no safe step saves 1 % or more."
        case "save":
            return f"These settings {price}, and keep the permit over {season}."
        case "protect":
            return f"{today} These are the cheapest that keep the permit over {season}. They {price}."
        case "lessen":
            return f"{today} These settings lower that the most, and {price}. They are not shown to be safe."
        case "trial":
            hope = f"These settings may {price}. " * (advised != now)
            fear = f"{today} " * bool(found.at_risk)
            return f"{fear}{hope}The record cannot vouch for a step, so make a small trial."
    if found.at_risk:
        return (
            f"{today} No step within these ranges is shown to help, so keep them, and try larger changes as what-ifs."
        )
    return "Keep today's settings for now. The record cannot vouch for a step, and no small trial is worth making."


def _choice(plant: Plant, x: Choice) -> shapes.Choice:
    return {
        "settings": x.settings,
        "energy": x.energy,
        "cost": x.cost,
        "risks": x.risks,
        "guards": [_guard(plant, guard) for guard in x.guards],
        "sludge": _sludge(x.sludge),
        "spilled": rounded(x.spilled),
    }


def _trial(plant: Plant, trial: Trial) -> shapes.Trial:
    signals, setting = plant.signals, plant.signals[trial.setting]
    now, value = (f"{float(f'{x:.3g}'):,.10g} {setting.unit}".strip() for x in (trial.now, trial.value))
    steps = [
        f"For {trial.days} days, set the {setting.label} to {value} in place of {now}. Change nothing else.",
        f"Sample {' and '.join(signals[name].label for name in trial.sample)} every day.",
        *(f"Go back early if {signals[x].label} passes {y:g} {signals[x].unit}." for x, y in trial.go_back.items()),
    ]
    return cast(shapes.Trial, asdict(trial) | {"steps": steps})


def _limit_label(plant: Plant, limit: Limit) -> str:
    if rule := next((x for x in plant.rules if x.name == limit.name), None):
        return f"{plant.signals[rule.signal].label} ({rule.text})"
    own = {"sludge age": "the sludge age that nitrification needs", "alkalinity": "the alkalinity"}
    own |= {name: f"the retention time of {name}" for name in plant.sheet.digesters}
    return own.get(limit.name, f"{limit.name} at the peak hour")


def _capacity_summary(found: Capacity) -> str:
    plant, growth = found.study.outlook.plant, found.growth
    tightest = [x for x in found.limits if x.growth <= _TOGETHER * growth]
    binds = " and ".join(f"{_limit_label(plant, x)} in {x.month:%B}" for x in tightest)
    if not growth:
        return f"No load that was tried keeps every limit. Wasting alone cannot mend {binds}."
    if not tightest[0].reached:
        return f"The plant takes at least {growth:g} times today's load, the most that was tried."
    people = f"{float(f'{abs(growth - 1) * found.people:.2g}'):,.0f} people"
    room = f"room for about {people} more" if growth >= 1 else f"so it is overloaded by about {people}"
    times = f"{growth:g} times today's load ({found.low:.2f} to {found.high:.2f})"
    return f"The plant can take {times}, {'which is ' * (growth >= 1)}{room}. What binds first is {binds}."


def _guard(plant: Plant, x: Guard) -> shapes.Guard:
    month = f"{day_of(x.time, plant.zone):%Y-%m}"
    return {"name": x.name, "unit": x.unit, "value": x.value, "limit": x.limit, "use": x.use, "month": month}


def _sludge(x: Sludge) -> shapes.Sludge:
    return cast(shapes.Sludge, dict(zip(asdict(x), numbers(astuple(x)))))


def _chance(share: float) -> str:
    """Of so few members, who can show neither that a breach is certain nor that it is impossible."""
    return "under 5 %" if share < 0.05 else "over 95 %" if share > 0.95 else f"{100 * share:.0f} %"
