"""The operator's own sums as a reply, each beside the model's figure, with the reason where they part."""

import math
from collections.abc import Mapping

import numpy as np

from twin.assimilation.members import Course
from twin.balances.sums import Sums, sums
from twin.decisions.wasting import Figure
from twin.forecast.outlook import Outlook
from twin.plant.loads import load_on_biology
from twin.replies import shapes
from twin.replies.views import numbers

_APART = math.log(1.1)
_TERMS = {
    "volume": ("tanks in service", "m³"),
    "mlss": ("MLSS", "g/m³"),
    "waste_flow": ("wasting", "m³/d"),
    "waste_solids": ("its solids", "g/m³"),
    "effluent_flow": ("effluent", "m³/d"),
    "effluent_solids": ("its solids", "g/m³"),
    "food_flow": ("inflow", "m³/d"),
    "food": ("its BOD", "g/m³"),
}


def operators_sums(outlook: Outlook, day: Course, figures: Mapping[str, Figure]) -> shapes.Sums:
    plant, own = outlook.plant, sums(outlook.known, outlook.today)
    values = dict(zip(_TERMS, numbers(getattr(own, key) for key in _TERMS)))
    age, food = numbers([own.sludge_age, own.food_to_mass])
    reasons = _reasons(outlook, day, own)

    def why(key: str, by_hand: float | None, terms: tuple[str, ...]) -> str:
        if not by_hand or abs(math.log(max(figures[key].value, 1e-9) / by_hand)) < _APART:
            return ""
        ranked = sorted((reasons[term] for term in terms if term in reasons), reverse=True)
        return " ".join(text for size, text in ranked if size >= ranked[0][0] / 2)

    return {
        "terms": {key: {"label": label, "unit": unit, "value": values[key]} for key, (label, unit) in _TERMS.items()},
        "wasting_signal": next((f"{pump}.flow" for pump in plant.sheet.wasting), ""),
        "sludge_age": age,
        "food_to_mass": food,
        "why": {
            "sludge_age": why("sludge_age", age, ("held", "waste_flow", "waste_solids", "lost")),
            "food_to_mass": why("food_to_mass", food, ("held", "food")),
        },
        "needs": [plant.signals[name].label for name in own.needs],
    }


def volume_by_hand(found: shapes.Sums, kind: str, wanted: float, days: int) -> float | None:
    """The m³ a day for a target sludge age, or for a target MLSS in so many days. None if the sum has no answer."""
    x = {key: term["value"] for key, term in found["terms"].items() if term["value"] is not None}
    if not (x.get("mlss") and x.get("waste_solids") and (kind == "sludge_age" or "waste_flow" in x)):
        return None
    if kind == "sludge_age":
        grams = x["volume"] * x["mlss"] / wanted - x["effluent_flow"] * x["effluent_solids"]
    else:
        grams = x["waste_flow"] * x["waste_solids"] + x["volume"] * (x["mlss"] - wanted) / days
    return grams / x["waste_solids"] if grams >= 0 else None


def _reasons(outlook: Outlook, day: Course, own: Sums) -> dict[str, tuple[float, str]]:
    """By term: how far the model's differs, as a logarithm, and that in words."""
    plant, x = outlook.plant, day.signals
    flow = sum(float(np.mean(x[f"{pump}.flow"])) for pump in plant.sheet.wasting)
    wasted = sum(float(np.mean(x[f"{pump}.flow"] * x[f"{pump}.tss"])) for pump in plant.sheet.wasting)
    held, leaving = float(np.mean(x["plant.sludge_mass"])), own.held / own.sludge_age
    lost = max(float(np.mean(x["plant.sludge_mass"] / x["plant.sludge_age"])) - wasted / 1000, 0.0)
    food, solids = float(np.mean(load_on_biology(plant, x, "bod"))), wasted / max(flow, 1e-9)
    sampled = own.food_flow * own.food / 1000
    found = {
        "held": (
            held / max(own.held, 1e-9),
            f"The model has {held:,.0f} kg of sludge, and the MLSS results give {own.held:,.0f} kg.",
        ),
        "waste_flow": (
            flow / max(own.waste_flow, 1e-9),
            f"By the MLSS and any plan, the model has {flow:,.0f} m³/d wasted. "
            f"The meter read {own.waste_flow:,.0f} m³/d last week.",
        ),
        "waste_solids": (
            solids / max(own.waste_solids, 1e-9),
            f"The model's waste sludge has {solids:,.0f} g/m³, and its samples {own.waste_solids:,.0f} g/m³.",
        ),
        "lost": (
            1 + (lost - own.lost) / leaving,
            f"The model loses {lost:,.0f} kg/d with the effluent, and the sum {own.lost:,.0f} kg/d.",
        ),
        "food": (
            food / max(sampled, 1e-9),
            f"The model has {food:,.0f} kg/d of BOD today, and the samples give {sampled:,.0f} kg/d.",
        ),
    }
    return {term: (abs(math.log(ratio)), text) for term, (ratio, text) in found.items() if ratio > 0}
