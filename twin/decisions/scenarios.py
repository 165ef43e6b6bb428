"""What if: a second future with the same random numbers, and how it differs from the first."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from twin.arrays import Z90, Array
from twin.assimilation.members import Course
from twin.decisions.guards import Guard, guarded_signals, guards
from twin.decisions.pauses import on_wasting_days, paused_week
from twin.decisions.sludge import Sludge, settled_sludge, sludge_of, sludge_signals
from twin.errors import InputError, suggestion
from twin.forecast.future import Future
from twin.forecast.plans import Scenario, under, with_settings
from twin.forecast.present import Present
from twin.history.clock import HOUR
from twin.permit.risk import risk_of
from twin.plant.catalogue import INFLOW, RAIN, parts
from twin.plant.checks import check_value
from twin.plant.plant import Plant
from twin.simulation.simulator import Inputs

ENERGY = ("plant.aeration_energy", "plant.pumping_energy", "plant.mixing_energy")
LATER_DAYS = 21
_MOST_FACTOR, _MOST_RAIN = 10, 500
_LEAST_EXPLAINED = 0.1
_SLIP = 5.0  # times the present setting
# Of an effect's logarithm. A recycle mixes a lane and so moves its ammonium by a tenth, unlike a mixed tank's.
_LEAST_DOUBT, _AMMONIUM_DOUBT = 0.002, 0.065


@dataclass(frozen=True)
class Outcome:
    """The statistics of one future."""

    quantiles: dict[str, Array]  # of the daily means, by day and level
    risks: dict[str, Array]  # by day
    energy: dict[str, float]  # kWh/d
    later: dict[str, float]  # the risk of a breach on any of `LATER_DAYS`
    sludge: dict[str, Sludge]  # after a week, and once settled
    guards: list[Guard]  # over `LATER_DAYS`


@dataclass(frozen=True)
class Comparison:
    baseline: Outcome
    scenario: Outcome
    effect: dict[str, Array]  # p05, p50 and p95 of the factor on each signal's mean over the days forecast
    doubts: list[str] = field(default_factory=list)


def changeable(plant: Plant, driving: Collection[str] = ()) -> list[str]:
    """The settings that the plant file gives a value and no controller adjusts, or rivals `driving` for them."""
    given = (name for name in plant.settings if name in plant.values and name not in plant.controlled)
    return [next((x for x in (name, *plant.signals[name].rivals) if x in driving), name) for name in given]


def settings_now(present: Present) -> list[str]:
    """A measured flow overrides a pump's ratio or rule, so it is the flow that an operator would change."""
    return changeable(present.plant, [name for name, x in present.inputs.series.items() if np.isfinite(x).any()])


def setting_now(present: Present, name: str) -> float:
    """Its mean over the coming days, as forecast, or else the plant file's value."""
    series, (place, key) = np.atleast_1d(present.inputs.series.get(name, np.nan)), parts(name)
    series = paused_week(present).get(name, series)
    if np.isfinite(series).any():
        return float(np.nanmean(series))
    if key == "ratio" and f"{place}.flow" in settings_now(present):
        return setting_now(present, f"{place}.flow") / max(setting_now(present, INFLOW), 1e-9)
    return present.plant.values.get(name, 0.0)


def check_setting(plant: Plant, name: str, value: float) -> None:
    check_value(plant, name, value)
    place, kind = parts(name)
    if name not in plant.settings and place == "influent":
        raise InputError(f"{name} is no setting. Change the influent's strength with the load factor.")
    if name not in plant.settings:
        raise InputError(f"{name} is no setting that can change in a week. {suggestion(name, changeable(plant))}")
    if kind == "temperature" and value > 45:
        raise InputError(f"{name} is above 45. Give it in °C.")


def _check(present: Present, scenario: Scenario) -> None:
    for name, value in scenario.settings.items():
        check_setting(present.plant, name, value)
    if not (0 <= scenario.load <= _MOST_FACTOR and 1 <= scenario.storm <= _MOST_FACTOR):
        raise InputError(f"load should lie between 0 and {_MOST_FACTOR}, and storm between 1 and {_MOST_FACTOR}.")
    if not (0 <= scenario.rain <= _MOST_RAIN and 0 < scenario.rain_hours <= 24 * len(present.days)):
        raise InputError(
            f"rain should lie between 0 and {_MOST_RAIN} mm, and its hours above 0 and within the forecast."
        )
    if scenario.start and not present.days[0] <= scenario.start <= present.days[-1]:
        raise InputError(f"start should be a day of the forecast, from {present.days[0]} to {present.days[-1]}.")
    if scenario.end and not 0 <= (scenario.end - (scenario.start or present.days[0])).days <= 366:
        raise InputError(f"end should lie within a year from {scenario.start or present.days[0]}, and not before it.")
    if scenario.rain and not present.runoff:
        raise InputError(
            f"the sewer's answer to rain is not known yet. That takes two weeks of {INFLOW} and {RAIN}, with three wet "
            "days. Until then, give a storm as a factor on the flow."
        )


def compared(present: Present, scenario: Scenario, days: int = 0) -> tuple[Future, Future]:
    """As things stand, and under the scenario."""
    _check(present, scenario)
    flows = (name for name in scenario.settings if parts(name)[1] == "flow")
    more, runoff = [*watched_signals(present), *flows], None
    if scenario.rain and present.runoff:
        start = scenario.wet_from(present.plant, present.reached)
        runoff = present.runoff.with_rain(scenario.rain, start, start + scenario.rain_hours * HOUR)
    return present.future(None, days, more), present.future(scenario, days, more, runoff)


def watched_signals(present: Present) -> list[str]:
    """What a decision looks at besides the paths."""
    return [*ENERGY, *guarded_signals(present.plant), *sludge_signals(present)]


def effect_on(present: Present, signal: str, before: Future, after: Future) -> Array:
    was, becomes = (x.centres[signal][:, : present.horizon].mean(axis=1) + 1e-4 for x in (before, after))
    logs = np.log(becomes / was)
    found = np.quantile(logs, [0.05, 0.5, 0.95])
    least = _AMMONIUM_DOUBT if present.plant.signals[signal].quantity == "nh4" else _LEAST_DOUBT
    doubt = Z90 * least * np.any(np.abs(logs) > 1e-9)
    return np.exp(found[1] + np.array([-1, 0, 1]) * np.hypot(found - found[1], doubt))


def whatif(present: Present, scenario: Scenario) -> Comparison:
    before, after = compared(present, scenario, LATER_DAYS)
    baseline, changed = _outcome(present, before, Scenario()), _outcome(present, after, scenario)
    simulated = (name for name in present.signals if present.plant.is_modelled(name) or name == INFLOW)
    effect = {name: effect_on(present, name, before, after) for name in simulated}
    usual = {x.name: x.use for x in baseline.guards}
    unsafe = [f"In these three weeks, {x.text}." for x in changed.guards if x.use > max(1.02 * usual.get(x.name, 0), 1)]
    lasts = not scenario.end or (scenario.end - (scenario.start or present.days[0])).days >= 6
    slips = *_slips(present, scenario, before.run.course), *on_wasting_days(present, scenario.settings if lasts else {})
    return Comparison(baseline, changed, effect, [*slips, *unsafe, *_doubts(present, scenario)])


def energy_of(course: Course, start: float, end: float) -> dict[str, float]:
    """The median member's, in kWh/d."""
    return {parts(name)[1]: float(np.median(course.mean_of(course.signals[name], start, end))) for name in ENERGY}


def evened(present: Present, inputs: Inputs) -> Inputs:
    """With wasting that pauses spread over its week."""
    means = {name: x.mean() for name, x in paused_week(present, inputs.times[0]).items()}
    return with_settings(present.plant, inputs, means)


def _outcome(present: Present, future: Future, scenario: Scenario) -> Outcome:
    plant, course = present.plant, future.run.course
    week = present.prospect_of(future)
    weeks = replace(week, days=max(LATER_DAYS, present.horizon))
    limited = {name: rules for name, rules in plant.limits.items() if week.watches(name)}
    worst = {name: np.fmax.reduce([weeks.uses(rule) for rule in rules]) for name, rules in limited.items()}
    lasting = Scenario() if scenario.end else Scenario(scenario.settings, scenario.load)
    settled = settled_sludge(present, under(plant, evened(present, present.inputs), lasting))
    return Outcome(
        {name: present.daily(name, future) for name in present.signals},
        {name: week.daily_risks(name) for name in limited},
        energy_of(course, present.reached, present.edges[-1]),
        {name: float(risk_of(np.fmax.reduce(uses, axis=1))) for name, uses in worst.items()},
        {"week": sludge_of(present, future, present.horizon), "settled": settled} if settled else {},
        list(guards(course.between(present.reached, present.reached + 24 * HOUR * weeks.days))),
    )


def _slips(present: Present, scenario: Scenario, before: Course) -> Iterator[str]:
    for name, value in scenario.settings.items():
        signal, now = present.plant.signals[name], setting_now(present, name)
        now = now or float(np.mean(before.signals.get(name, 0.0)))  # a flow that a rule sets
        if value > _SLIP * now > 0 and (signal.unit or signal.quantity == "ratio"):
            remedy = f"Check its unit: a bare number is in {signal.unit}" if signal.unit else "A ratio of 1 is 100 %"
            yield f"That is {value / now:,.0f} times the present {signal.label}. {remedy}."


def _doubts(present: Present, scenario: Scenario) -> list[str]:
    if not (scenario.rain and (runoff := present.runoff)):
        return []
    found, wettest = [], np.convolve(np.nan_to_num(runoff.known[: len(runoff.past)]), np.ones(24)).max()
    if (explained := runoff.catchment.explained) < _LEAST_EXPLAINED:
        found.append(
            f"Rain explains only {explained:.0%} of the changes in this plant's inflow, so its effect is unsure."
        )
    if scenario.rain * min(24 / scenario.rain_hours, 1) > wettest:
        found.append(f"The wettest day on record had {wettest:.0f} mm, so the sewer may deliver more than is shown.")
    return found
