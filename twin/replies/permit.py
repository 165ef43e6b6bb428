"""The permit as replies, with its sentences for the dashboard and for alerts."""

import math
from collections.abc import Mapping
from datetime import date
from typing import cast

from twin.forecast.outlook import Outlook
from twin.history.clock import iso
from twin.permit.results import conditions_of, flows_for
from twin.permit.standing import Breach, Compliance, Standing
from twin.permit.warned import Warned
from twin.permit.windows import Window, in_season, window_of
from twin.plant.plant import Plant
from twin.plant.rules import Rule
from twin.replies import shapes
from twin.replies.spreadsheet import as_text, csv_of
from twin.replies.views import numbers

NOTICE = "This is a guide, not the legal report."
_NO_RESULTS = "No results, which may itself be a matter for the permit."
_NEWEST_DAYS = 14
_NOTABLE = 0.02  # of the room
_COLUMNS = (
    "signal",
    "bound",
    "limit",
    "unit",
    "first",
    "last",
    "results",
    "value",
    "kept",
    "room",
    "risk",
    "rule",
    "note",
)


def permit(outlook: Outlook) -> shapes.Permit:
    compliance, permit_risks, plant, rules = (
        outlook.compliance,
        outlook.permit_risks,
        outlook.plant,
        list[shapes.Standing](),
    )
    for rule in plant.rules:
        window = compliance.present_window(rule)
        risks = permit_risks.bound_risks(rule)
        newest = compliance.windows(rule, compliance.today - _NEWEST_DAYS, compliance.today)[-1:]
        last = {x.bound.kind: numbers([x.value])[0] for earlier in newest for x in compliance.standings(rule, earlier)}
        for x in compliance.standings(rule, window):
            until = outlook.days[-1] if rule.rolls else date.fromordinal(window.last)
            more = {"last_value": last.get(x.bound.kind), "risk_until": str(until)}
            rules.append(cast(shapes.Standing, _standing(compliance, x, risks[x.bound.kind]) | more))
    threats = [_rule_risk(outlook, rule) for rule in plant.rules if permit_risks.watches(rule.signal)]
    return {
        "issued": iso(int(outlook.now), plant.zone),
        "rules": rules,
        "breaches": [_breach(compliance, x) for x in compliance.breaches],
        "risks": sorted(threats, key=lambda x: -x["risk"]),
        "threshold": plant.file.alerts.risk,
        "assumes": f"Beyond {len(outlook.days)} days, a risk assumes today's settings, in the plant's usual season.",
        "notice": NOTICE,
    }


def periods(compliance: Compliance, first: date, last: date) -> shapes.Permit:
    """Every window with a result that holds or ends on one of these days. A rule without any has a row too."""
    days, rules = Window(first.toordinal(), min(last.toordinal(), compliance.today)), list[shapes.Standing]()
    for rule in compliance.history.plant.rules if days.first <= days.last else ():
        windows = compliance.windows(rule, *days)
        rules += [_standing(compliance, x, math.nan) for window in windows for x in compliance.standings(rule, window)]
        if not windows and in_season(rule, days.days).any():
            empty = (Standing(rule, bound, days, 0, math.nan, math.nan, None) for bound in rule.bounds)
            rules += [{**_standing(compliance, x, math.nan), "note": _NO_RESULTS} for x in empty]
    return {"rules": rules, "notice": NOTICE}


def as_csv(found: shapes.Permit) -> str:
    return csv_of([_COLUMNS, *([as_text(x.get(key)) for key in _COLUMNS] for x in found["rules"])])


def warnings(plant: Plant, found: Mapping[Rule, Warned]) -> list[shapes.Warned]:
    def shown(rule: Rule, x: Warned) -> shapes.Warned:
        days, brier, of_rate = numbers([x.days_of_warning, *x.brier])
        return shapes.Warned(
            signal=rule.signal,
            label=plant.signals[rule.signal].label,
            rule=rule.text,
            windows=x.windows,
            foreseen=x.foreseen,
            missed=x.missed,
            false_alarms=x.false_alarms,
            days_of_warning=days,
            brier=brier,
            brier_of_rate=of_rate,
        )

    return [shown(*pair) for pair in found.items()]


def _standing(compliance: Compliance, x: Standing, risk: float) -> shapes.Standing:
    rule, counts = x.rule, x.rule.keys.allowed is not None
    value, room, may_average, shown_risk = numbers([x.value, x.room, x.may_average, risk])
    value = float(x.value) if value == x.bound.limit and x.kept is False else value  # rounding must hide no breach
    return {
        "signal": rule.signal,
        "label": compliance.history.plant.signals[rule.signal].label,
        "rule": rule.text,
        "scope": rule.scope,
        "bound": x.bound.kind,
        "either": rule.keys.either,
        "limit": x.bound.limit,
        "unit": x.bound.unit,
        "first": str(date.fromordinal(x.window.first)),
        "last": str(date.fromordinal(x.window.last)),
        "results": x.results,
        "by_probe": x.by_probe,
        "value": value,
        "kept": x.kept,
        "failures": x.failures if counts else None,
        "allowed": x.allowed if counts else None,
        "room": room,
        "may_average": may_average,
        "may_average_unit": _room_unit(x),
        "risk": shown_risk,
        "note": " ".join(filter(None, [_room(x), *_doubts(compliance, x)])),
    }


def _doubts(compliance: Compliance, x: Standing) -> list[str]:
    history, rule, found = compliance.history, x.rule, []
    known = compliance.results(rule)
    if not in_season(rule, x.window.days).any():
        return ["It is out of season."]
    if not len(known.day):
        found.append(f"There is no result for {rule.signal} in the last year.")
    if x.results and math.isnan(x.value):
        found.append(f"There is no result for influent.{rule.quantity} to hold it against, so it cannot be judged.")
    if x.bound.kind == "load" and not any(name in history.signals for name in flows_for(history.plant, rule)):
        found.append("No flow is measured, so the typical one is taken.")
    if rule.condition and not any(name in history.signals for name in conditions_of(history.plant, rule)):
        found.append(f"{rule.condition.signal} is not measured, so any typical value is taken.")
    if x.bound.yearly and x.results and known.day[0] > x.window.first + 31:
        found.append(f"The days before {_day(known.day[0])} count as the mean since.")
    return found


def _room_unit(x: Standing) -> str:
    if x.bound.kind == "removal" and not x.rule.judges_each:
        return "g/m³"
    return f"{x.bound.unit.partition('/')[0]}/d" if x.bound.yearly and not x.rule.judges_each else x.bound.unit


def _room(x: Standing) -> str:
    amount, left = f"{_number(x.may_average)} {_room_unit(x)}", x.days_left
    least = x.bound.kind == "min" or (x.bound.kind == "removal" and x.rule.judges_each)
    if x.rule.judges_each:
        failed = f"Failures: {x.failures}, of {x.allowed} allowed. " * (
            x.rule.keys.allowed is not None and x.results > 0
        )
        return (
            failed + f"The next result {'must reach' if least else 'may be'} {amount}." * math.isfinite(x.may_average)
        ).strip()
    if not x.results or math.isnan(x.may_average):
        return ""
    # A few samples weigh otherwise than their days do, and some may still be at the lab.
    count, room = x.results_left, x.results_may_average
    samples = "one more sample" if count == 1 else f"{count} more samples"
    if x.may_average < 0 and room >= 0:
        return f"The results still to come {'must' if least else 'may'} average {_number(room)} {_room_unit(x)}."
    if x.may_average < 0:
        return "The days that are left cannot break it." if least else "The days that are left cannot make up for it."
    rest = f"{left:.0f} days" if left >= 2 else f"{24 * left:.0f} hours" if left >= 0.07 else "hour"
    text = f"The remaining {rest} {'must' if least else 'may'} average {amount}."
    if room < 0 and not least:
        return f"With {samples}, as usual, it cannot be kept. Sampled often enough, {text[0].lower()}{text[1:]}"
    if (x.may_average - room) * (-1 if least else 1) > _NOTABLE * x.may_average:
        text += f" With {samples}, as usual, that is {_number(room)} {_room_unit(x)}."
    return text


def _breach(compliance: Compliance, found: Breach) -> shapes.Breach:
    x, shown = found.standing, _standing(compliance, found.standing, math.nan)
    days = Window(x.window.first, min(x.window.last, compliance.today))
    when = f"on {_day(days.last)}" if days.first == days.last else f"from {_day(days.first)} to {_day(days.last)}"
    if shown["allowed"] is None:
        values = (
            f"{_apart_from(y.value, y.bound.limit)} {y.bound.unit}{' removed' * (y.bound.kind == 'removal')}"
            for y in (x, *found.others)
        )
        what = f"was {' and '.join(values)}"
    else:
        what = f"failed in {x.failures} of {x.results} results"
    text = f"{shown['label']} {what} {when}{', by the probe' * x.by_probe}. The rule is {x.rule.text}."
    use = round(x.use, 3) if math.isfinite(x.use) else 1.0
    return {**shown, "day": str(date.fromordinal(found.day)), "use": use, "lasting": found.lasting, "text": text}


def _rule_risk(outlook: Outlook, rule: Rule) -> shapes.RuleRisk:
    risks, compliance, label = (
        outlook.permit_risks.rule_risks(rule),
        outlook.compliance,
        outlook.plant.signals[rule.signal].label,
    )
    lead, risk = int(risks.argmax()), float(risks.max())
    window = window_of(rule, compliance.today + lead)
    wet = risk >= outlook.plant.file.alerts.risk and outlook.rain_causes(rule.signal, lead)
    when = f"{'on' if rule.days == 1 else 'by'} {date.fromordinal(window.last):%A} {_day(window.last)}"
    text = f"{label} has a {100 * risk:.0f} % chance of breaking its limit {when}{', because of rain' * wet}."
    # Of several bounds, the one that leaves the least room counts, or the most if either will do.
    standings = sorted(compliance.standings(rule, window), key=lambda x: -x.use if math.isfinite(x.use) else 0)
    room = _room(standings[-rule.keys.either]) if not rule.rolls or rule.days > 1 or not lead else ""
    return {
        "signal": rule.signal,
        "label": label,
        "rule": rule.text,
        "risk": risk,
        "day": str(date.fromordinal(window.last)),
        "cause": "rain" if wet else None,
        "text": f"{text} The rule is {rule.text}. {room}".strip(),
    }


def _number(x: float) -> str:
    return f"{x:,.0f}" if abs(x) >= 1000 else f"{x:.3g}"


def _apart_from(value: float, limit: float) -> str:
    """With as many digits as it takes to tell the two apart."""
    if _number(value) != _number(limit):
        return _number(value)
    return next((f"{value:,.{n}g}" for n in range(4, 10) if f"{value:.{n}g}" != f"{limit:.{n}g}"), _number(value))


def _day(ordinal: int) -> str:
    return f"{(day := date.fromordinal(ordinal)).day} {day:%B %Y}"
