"""Balances and explanations as replies, with their sentences."""

import math
from datetime import date, timedelta

from twin.balances import words
from twin.balances.reconciling import Balance
from twin.decisions.causes import Cause, Explanation
from twin.errors import listed
from twin.forecast.outlook import Outlook
from twin.plant.catalogue import INFLOW
from twin.plant.plant import Plant
from twin.replies import review_shapes as shapes
from twin.replies.views import described, numbers, rounded

_NAMED, _WORTH_NAMING = 4, 0.1  # causes in the sentence, and the share of the largest part that each must have
_FEW_RESULTS = 3


def balances(plant: Plant, found: list[Balance], first: date, last: date) -> shapes.Balances:
    checked, failing = [x for x in found if x.closes is not None], [x for x in found if x.closes is False]
    if failing:
        summary = f"The measurements disagree in {listed([f'the {words.title(x)}' for x in failing])}."
    elif checked:
        summary = f"The measurements agree, in the {len(checked)} of {len(found)} balances that they can close."
    else:
        summary = "No balance can be closed with these measurements. Each says what it needs, three times or more."
    return {"first": str(first), "last": str(last), "summary": summary, "balances": [_balance(plant, x) for x in found]}


def explanation(outlook: Outlook, found: Explanation) -> shapes.Explanation:
    plant, about = outlook.plant, described(outlook.plant, found.signal)
    causes: list[shapes.Cause] = [
        {"cause": x.name, "change": x.change, "label": _cause_label(plant, x), "how": _how(plant, x)}
        for x in found.causes
    ]
    warnings = []
    if not all(found.results):
        warnings.append(f"There are no results for {about['label']} in both periods, so these are the model's values.")
    elif min(found.results) < _FEW_RESULTS:
        warnings.append(f"One period has only {min(found.results)} of its days sampled, so much of this may be chance.")
    return {
        **about,
        "start": str(found.start),
        "first": str(found.first),
        "last": str(found.end - timedelta(1)),
        "before": found.before,
        "after": found.after,
        "measured": all(found.results),
        "causes": causes,
        "unexplained": found.unexplained,
        "text": _sentence(about["label"], about["unit"], found, causes),
        "warnings": warnings,
    }


def _balance(plant: Plant, x: Balance) -> shapes.Balance:
    gap, low, high, entering, stored = numbers([x.gap, x.gap - x.margin, x.gap + x.margin, x.entering, x.stored])
    meters: list[shapes.Meter] = [
        {
            "signal": y.signal,
            "label": plant.signals[y.signal].label,
            "factor": rounded(y.factor),
            "low": rounded(y.low),
            "high": rounded(y.high),
            "ties": y.ties,
        }
        for y in x.suspects
    ]
    return {
        "of": x.of,
        "around": x.around,
        "gap": gap,
        "closes": x.closes,
        "suspects": [y.signal for y in x.suspects],
        "needs": x.needs,
        "low": low,
        "high": high,
        "since": str(x.since) if x.since else None,
        "days": x.days,
        "entering": entering,
        "stored": stored,
        "unit": "m³/d" if x.of == "water" else "kg/d",
        "meters": meters,
        "weeks": {"day": [str(day) for day, _ in x.weeks], "gap": numbers(gap for _, gap in x.weeks)},
        "title": words.title(x),
        "text": words.verdict(plant, x),
    }


def _cause_label(plant: Plant, x: Cause) -> str:
    rose = x.after > x.before
    if x.name in plant.parameters and x.name not in plant.signals:
        return f"a change in {plant.parameters[x.name].about or x.name}"
    signal = plant.signals[x.name]
    if math.isnan(x.after - x.before):
        return f"the change of who sets the {signal.label}"
    if signal.quantity == "temperature":
        return f"the {'warmer' if rose else 'colder'} water" + f" in {signal.place}" * (signal.place != "influent")
    if signal.quantity == "in_service":
        return f"{'the return of' if rose else 'the outage of'} {signal.place}"
    label = "inflow" if x.name == INFLOW else signal.label + " load" * x.is_load
    steady = abs(x.after - x.before) < 0.02 * abs(x.before)
    return f"the swing of the {label}" if steady else f"the {'higher' if rose else 'lower'} {label}"


def _how(plant: Plant, x: Cause) -> str:
    if math.isnan(x.after - x.before):
        return "it was recorded in one period, and left to the plant file or its controller in the other"
    if x.name not in plant.signals:
        return "as learnt from the results"
    if x.is_load:
        return f"{100 * (x.after / max(x.before, 1e-12) - 1):+.0f} %"
    before, after = (f"{float(f'{y:.3g}'):,.10g}" for y in (x.before, x.after))
    return f"{before} to {after} {plant.signals[x.name].unit}".strip()


def _sentence(label: str, unit: str, found: Explanation, causes: list[shapes.Cause]) -> str:
    """Each amount has its unit, so that it can be shown in another. A concentration is the same in all."""
    change = found.after - found.before
    largest = max(abs(x) for x in (change, found.unexplained, *(y["change"] for y in causes), 1e-9))
    digits = max(1 - math.floor(math.log10(max(largest, 0.01 * abs(found.after), 0.01))), 0)

    def amount(x: float, *, again: bool = True) -> str:
        return f"{x:,.{digits}f} {'' if again and unit == 'g/m³' else unit}".strip()

    sign, least = 1 if change >= 0 else -1, _WORTH_NAMING * largest
    named = [(sign * x["change"], x["label"]) for x in causes[:_NAMED] if abs(x["change"]) >= least]
    others = sign * sum(x["change"] for x in causes[len(named) :])
    named += [(others, "the sum of smaller causes")] * (abs(others) >= least)
    with_it = [f"{amount(x)} is {what}" for x, what in named if x > 0]
    against = [f"{what} takes back {amount(-x)}" for x, what in named if x < 0]
    rest = round(sign * found.unexplained, digits)
    left = f"{amount(rest)} is not explained" if rest > 0 else f"the model expected {amount(-rest)} more" * (rest < 0)
    parts = "; ".join(filter(None, [listed(with_it), listed(against), left])) or "nothing is large enough to name"
    moved = f"{'rose' if change >= 0 else 'fell'} from {amount(found.before)} to {amount(found.after, again=False)}"
    return f"{label[0].upper()}{label[1:]} {moved}. Of the {amount(abs(change))}, {parts}."
