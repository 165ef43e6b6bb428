"""A small trial of one setting, where the record cannot vouch for a step, and the results at which to go back."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from twin.decisions.choices import Judged, judged
from twin.decisions.study import Study
from twin.forecast.plans import Scenario
from twin.permit.verdicts import is_broken
from twin.plant.catalogue import parts

_STEP = 1.2  # times the present setting
_DAYS, _WASTING_DAYS = 14, 28  # as sludge is slow to follow its pump
_ORDINARY_DAYS, _ABOVE = 60, 1.1
_NO_RISKIER, _LEAST_GAIN = 0.03, 0.005


@dataclass(frozen=True)
class Trial:
    setting: str
    now: float
    value: float
    days: int
    sample: list[str]  # every day
    go_back: dict[str, float]  # by signal, the result above which the trial ends


def small_trial(
    study: Study,
    today: Judged,
    now: Mapping[str, float],
    ranges: Mapping[str, tuple[float, float]],
    risk: float,
    gain: Callable[[Judged], float],
) -> Trial | None:
    """Of each setting's steps of a fifth up and down, the one that gains most without making its own days risky."""
    best, most = None, _LEAST_GAIN
    for name, factor in itertools.product((name for name in ranges if now[name] > 0), (1 / _STEP, _STEP)):
        value = float(f"{np.clip(now[name] * factor, *ranges[name]):.3g}")
        if not 0.5 < math.log(max(value, 1e-9) / now[name]) / math.log(factor) < 1.1:  # too small to show, or no step
            continue
        days = _WASTING_DAYS if parts(name)[0] in study.plant.sheet.wasting else _DAYS
        tried = judged(study, Scenario({name: value}), risk, today)
        if gain(tried) > most and _is_harmless(today, tried, days, risk):
            best = Trial(name, now[name], value, days, list(tried.results), go_back(study, today, tried))
            most = gain(tried)
    return best


def spent(tried: Judged, today: Judged) -> float:
    """Against today's: the cost, or else the energy. Energy that has no price still settles a tie."""
    energy = tried.choice.energy / max(today.choice.energy, 1e-9)
    if tried.choice.cost is None or not today.choice.cost or today.choice.cost < 0:
        return energy
    return 0.99 * tried.choice.cost / today.choice.cost + 0.01 * energy


def go_back(study: Study, today: Judged, tried: Judged) -> dict[str, float]:
    """By signal, a daily result that no ordinary day reaches: neither a recent one, nor one foreseen without the step.

    It also lies above what the step itself should bring, as far as the limit allows.
    """
    outlook, found = study.outlook, {}
    for name, paths in tried.results.items():
        rule = outlook.plant.plain_limit(name)
        if rule and not rule.is_floor:
            recent = outlook.measured(name)[-_ORDINARY_DAYS:]
            ordinary = _ABOVE * np.nanmax([*recent, np.quantile(today.results[name][:, :_DAYS], 0.95)])
            foreseen = min(np.quantile(paths[:, :_DAYS], 0.97), rule.level("max") or math.inf)
            found[name] = _rounded_up(float(max(ordinary, foreseen)))
    return found


def _is_harmless(today: Judged, tried: Judged, days: int, risk: float) -> bool:
    def share(x: Judged, name: str) -> float:
        return float(is_broken(x.paths[name][:, : days + 7]).mean())

    risks = (share(tried, name) <= max(risk, share(today, name) + _NO_RISKIER) for name in tried.paths)
    guards = (after.use <= max(1.03 * before.use, 1) for before, after in zip(today.choice.guards, tried.choice.guards))
    return all(risks) and all(guards) and tried.choice.spilled <= today.choice.spilled + 1e-6


def _rounded_up(value: float) -> float:
    """To two digits."""
    step = 10.0 ** (math.floor(math.log10(max(value, 0.01))) - 1)
    return float(f"{math.ceil(value / step) * step:.2g}")
