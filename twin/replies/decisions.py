"""What-ifs and advice as replies."""

from dataclasses import asdict, astuple
from typing import Any, cast

from twin.decisions.advice import Advice, Choice
from twin.decisions.guards import Guard
from twin.decisions.scenarios import Comparison, Outcome
from twin.decisions.sludge import Sludge
from twin.forecast.present import Present
from twin.replies import shapes
from twin.replies.views import daily, numbers, rounded


def futures(present: Present, found: Comparison) -> shapes.WhatIf:
    def shown(future: Outcome) -> shapes.Future:
        signals = {name: daily(present, x, future.risks.get(name)) for name, x in future.quantiles.items()}
        energy = future.energy | {"total": sum(future.energy.values())}
        sludge: Any = {when: _sludge(x) for when, x in future.sludge.items()}
        later = {name: round(x, 2) for name, x in future.later.items()}
        return {
            "signals": signals,
            "energy": {n: rounded(x) for n, x in energy.items()},
            "later": later,
            "sludge": sludge,
        }

    alarming = present.plant.file.alerts.risk
    warnings = [
        f"The chance that {present.plant.signals[name].label} breaks its limit within three weeks "
        f"rises from {_chance(before)} to {_chance(risk)}."
        for name, risk in found.scenario.later.items()
        if risk >= max((before := found.baseline.later[name]) + alarming / 2, alarming)
    ]
    warnings += found.doubts
    warnings += [reason for name in present.plant.limits if (reason := present.distrust(name))]
    effect: Any = {name: dict(zip(("p05", "p50", "p95"), map(rounded, x))) for name, x in found.effect.items()}
    return {
        "baseline": shown(found.baseline),
        "scenario": shown(found.scenario),
        "effect": effect,
        "warnings": warnings,
    }


def advice(found: Advice) -> shapes.Advice:
    saving = round(1 - found.advised.energy / max(found.current.energy, 1e-9), 4)
    choices = {
        key: asdict(x) | {"sludge": _sludge(x.sludge), "guards": list(map(_guard, x.guards))}
        for key, x in vars(found).items()
        if isinstance(x, Choice)
    }
    return cast(shapes.Advice, asdict(found) | choices | {"saving": saving, "ask_again": str(found.ask_again)})


def _guard(x: Guard) -> dict[str, Any]:
    return {"name": x.name, "unit": x.unit, "value": x.value, "limit": x.limit, "use": x.use}


def _sludge(x: Sludge) -> shapes.Sludge:
    return cast(shapes.Sludge, dict(zip(asdict(x), numbers(astuple(x)))))


def _chance(share: float) -> str:
    """Of so few members, who can show neither that a breach is certain nor that it is impossible."""
    return "under 5 %" if share < 0.05 else "over 95 %" if share > 0.95 else f"{100 * share:.0f} %"
