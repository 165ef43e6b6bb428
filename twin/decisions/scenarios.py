"""What if: a second future with the same random numbers, and how it differs from the first."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from twin.arrays import Z90, Array
from twin.assimilation.members import Course
from twin.decisions.guards import Guard, guards
from twin.decisions.habit import stated_targets
from twin.decisions.months import Month, cost_of, energy_of, generated_by, months
from twin.decisions.pauses import on_wasting_days, paused_week
from twin.decisions.settings import setting_now
from twin.decisions.sludge import Sludge, settled_sludge, sludge_of
from twin.decisions.study import SHORT_DAYS, Study
from twin.executors import Progress, part_of
from twin.forecast.future import Future
from twin.forecast.outlook import Outlook
from twin.forecast.plans import Scenario, under, with_settings
from twin.history.clock import DAY, day_of, start_of
from twin.permit.risk import risk_of
from twin.plant.catalogue import INFLOW, parts
from twin.plant.costs import unpriced
from twin.plant.plant import Plant
from twin.simulation.simulator import Inputs

_LEAST_EXPLAINED = 0.1
_SLIP = 5.0  # times the present setting
# Of an effect's logarithm. A recycle mixes a lane and so moves its ammonium by a tenth, unlike a mixed tank's.
_LEAST_DOUBT, _AMMONIUM_DOUBT = 0.002, 0.065
_MUCH, _MOST_MOVED = 1.15, 12  # the factor by which a signal moves much, and how many of those are given
_SLIGHT = {"g/m³": 0.5, "mol/m³": 0.2, "m": 0.2, "m³/d": 1.0}  # by unit: a change that is never much


@dataclass(frozen=True)
class Outcome:
    """The statistics of one future."""

    quantiles: dict[str, Array]  # of the daily means, by day and level
    risks: dict[str, Array]  # by day
    energy: dict[str, float]  # kWh/d
    generated: float  # kWh/d
    cost: dict[str, float]  # a day
    later: dict[str, float]  # the risk of a breach on any of `SHORT_DAYS`
    sludge: dict[str, Sludge]  # after a week, and once settled
    guards: list[Guard]  # over the case's days, and `SHORT_DAYS` at least
    months: list[Month]


@dataclass(frozen=True)
class Comparison:
    study: Study
    baseline: Outcome
    scenario: Outcome
    effect: dict[str, Array]  # p05, p50 and p95 of the factor on each signal's mean over the case's days
    moved: dict[str, tuple[float, float]]  # the signals that move much, with their means without and with the change
    doubts: list[str]
    basis: list[str]  # what it takes for granted


def whatif(
    outlook: Outlook, scenario: Scenario, days: int | None = None, progress: Progress | None = None
) -> Comparison:
    study = Study.of(outlook, scenario, days)
    outlook, length = study.outlook, max(study.days, SHORT_DAYS)
    others = _other_signals(study.plant)
    more = [*others, *(name for x in scenario.changes for name in x.settings if parts(name)[1] == "flow")]
    before = study.as_now(length, more, part_of(progress, 0, 0.45))
    after = study.changed(None, length, more, part_of(progress, 0.45, 0.9))
    baseline, changed = _outcome(study, before, Scenario()), _outcome(study, after, study.case)
    simulated = (name for name in changed.quantiles if outlook.plant.is_modelled(name) or name == INFLOW)
    effect = {name: effect_on(outlook, name, before, after, study.days) for name in simulated}
    doubts = list(_unsafe(study, baseline.guards, changed.guards))
    for change in reversed(scenario.changes):
        lasts = not change.end or (change.end - (change.start or outlook.today)).days >= 6
        notes = on_wasting_days(outlook, change.settings if lasts else {})
        doubts = [*_slips(outlook, change, before.run.course), *notes, *doubts, *_rain_doubts(outlook, change)]
    moved = _moved(study, before, after, others)
    return Comparison(
        study, baseline, changed, effect, moved, list(dict.fromkeys(doubts)), list(_basis(study, outlook))
    )


def effect_on(outlook: Outlook, signal: str, before: Future, after: Future, days: int = 0) -> Array:
    """On the mean of so many days, or of the forecast's."""
    was, becomes = (x.centres[signal][:, : days or outlook.horizon].mean(axis=1) + 1e-4 for x in (before, after))
    logs = np.log(becomes / was)
    found = np.quantile(logs, [0.05, 0.5, 0.95])
    least = _AMMONIUM_DOUBT if outlook.plant.signals[signal].quantity == "nh4" else _LEAST_DOUBT
    doubt = Z90 * least * np.any(np.abs(logs) > 1e-9)
    return np.exp(found[1] + np.array([-1, 0, 1]) * np.hypot(found - found[1], doubt))


def evened(outlook: Outlook, inputs: Inputs) -> Inputs:
    """With wasting that pauses spread over its week."""
    means = {name: x.mean() for name, x in paused_week(outlook, inputs.times[0]).items()}
    return with_settings(outlook.plant, inputs, means)


def _outcome(study: Study, future: Future, case: Scenario) -> Outcome:
    outlook, course, length = study.outlook, future.run.course, max(study.days, SHORT_DAYS)
    permit_risks, end = outlook.permit_risks_of(future, length), start_of(study.end, outlook.plant.zone)
    limited = [name for name in outlook.plant.limits if permit_risks.watches(name)]
    worst = {name: np.fmax.reduce([permit_risks.uses(rule) for rule in outlook.plant.limits[name]]) for name in limited}
    settled = _settled(study, case)
    # A digester's acids would look steady in every case, as the model knows no souring.
    shown = [name for name in outlook.signals if parts(name)[1] != "vfa"]
    return Outcome(
        {name: outlook.daily(name, future, study.days) for name in shown if name in future.paths},
        {name: risk_of(uses[:, : study.days]) for name, uses in worst.items()},
        energy_of(course, outlook.reached, end),
        generated_by(course, outlook.reached, end),
        cost_of(course, outlook.reached, end),
        {name: float(risk_of(np.fmax.reduce(uses[:, :SHORT_DAYS], axis=1))) for name, uses in worst.items()},
        {"week": sludge_of(outlook, future, outlook.horizon), "settled": settled} if settled else {},
        list(guards(course.between(outlook.reached, outlook.reached + DAY * length), study.hidden_peak)),
        months(study, future, permit_risks),
    )


def _settled(study: Study, case: Scenario) -> Sludge | None:
    """In this week's weather, with every change that has no end."""
    outlook, case = study.outlook, study.wasting(case)
    lasting = [replace(x, start=None, storm=1.0, rain=0.0) for x in case.changes if not x.end]
    inputs = under(case.plant or outlook.plant, evened(outlook, outlook.inputs), Scenario(more=tuple(lasting)))
    return settled_sludge(outlook, inputs, case.plant)


def _other_signals(plant: Plant) -> list[str]:
    """Those that an engineer would look at, beside the ones that are forecast."""
    sheet = plant.sheet
    names = [f"{tank}.{x}" for tank in sheet.biology for x in ("tss", "nh4", "no3", "oxygen", "airflow", "alkalinity")]
    names += [f"{name}.{x}" for name in sheet.digesters for x in ("gas", "nh4", "vs_destroyed")]
    names += [f"{name}.blanket" for name in sheet.units] + [f"effluent.{x}" for x in ("tss", "no3", "tp")]
    names = [name for name in names if name in plant.signals and plant.is_modelled(name)]
    return names + [f"{name}.flow" for name in (*sheet.wasting, *sheet.bypasses)]


def _moved(study: Study, before: Future, after: Future, others: list[str]) -> dict[str, tuple[float, float]]:
    """The furthest first. A signal that is forecast is given as its instrument would read it."""
    outlook, found = study.outlook, {}

    def mean(future: Future, name: str) -> float:
        if name in future.centres:
            return float(np.median(future.centres[name][:, : study.days].mean(axis=1)))
        course, end = future.run.course, start_of(study.end, outlook.plant.zone)
        # A pump may move more or less than its meter reads.
        over_meter = np.median(future.run.members.inputs.factors.get(name, 1.0)) if name in study.plant.settings else 1
        return float(np.median(course.mean_of(course.signals[name], outlook.reached, end)) / over_meter)

    stated = {name for change in study.case.changes for name in change.settings}
    for name in dict.fromkeys([*outlook.signals, *others]):
        if name not in stated and all(name in x.run.course.signals or name in x.run.means for x in (before, after)):
            low, high = sorted(both := (mean(before, name), mean(after, name)))
            if high > _MUCH * low and high > low + _SLIGHT.get(outlook.plant.signals[name].unit, 0.0):
                found[name] = both
    return dict(sorted(found.items(), key=lambda x: min(x[1]) / max(x[1]))[:_MOST_MOVED])


def _unsafe(study: Study, before: list[Guard], after: list[Guard]) -> Iterator[str]:
    usual = {x.name: x.use for x in before}
    for guard in after:
        if guard.use > max(1.02 * usual.get(guard.name, 0), 1):
            month = f"{day_of(guard.time, study.plant.zone):%B %Y}"
            yield f"In {month if study.days > SHORT_DAYS else 'these three weeks'}, {guard.text}."


def _basis(study: Study, outlook: Outlook) -> Iterator[str]:
    if study.days > outlook.horizon:
        yield from study.basis()
    if study.follows_habit and (habit := study.habit):
        value = habit.today[habit.rule]
        held = f"a sludge age of {value:.3g} d" if habit.rule == "sludge_age" else f"an MLSS of {value:,.0f} g/m³"
        flows = {f"{pump}.{key}" for pump in study.plant.sheet.wasting for key in ("flow", "ratio")}
        stated = stated_targets(study.plant, study.case) or any(flows & x.settings.keys() for x in study.case.changes)
        where = ", where the case does not say otherwise" if stated else ""
        yield f"After {habit.start - timedelta(1)}, wasting holds {held}{where}."
    if study.plant.file.prices.parts and (missing := unpriced(study.plant)):
        yield f"The cost leaves out what has no price: {', '.join(missing)}."


def _slips(outlook: Outlook, change: Scenario, before: Course) -> Iterator[str]:
    plant = outlook.plant
    for name, value in change.settings.items():
        if (
            name in plant.sizes
            and name in plant.values
            and not 1 / _SLIP < value / (plant.values[name] or value or 1) < _SLIP
        ):
            yield f"The plant file has {plant.values[name]:,g} for {name}, and the case {value:,g}. Check its unit."
        if name in plant.settings:
            signal, now = plant.signals[name], setting_now(outlook, name)
            now = now or float(np.mean(before.signals.get(name, 0.0)))  # a flow that a rule sets
            if value > _SLIP * now > 0 and (signal.unit or signal.quantity == "ratio"):
                remedy = (
                    f"Check its unit: a bare number is in {signal.unit}" if signal.unit else "A ratio of 1 is 100 %"
                )
                yield f"That is {value / now:,.0f} times the present {signal.label}. {remedy}."


def _rain_doubts(outlook: Outlook, change: Scenario) -> list[str]:
    if not (change.rain and (runoff := outlook.runoff)):
        return []
    found, wettest = [], np.convolve(np.nan_to_num(runoff.known[: len(runoff.past)]), np.ones(24)).max()
    if (explained := runoff.catchment.explained) < _LEAST_EXPLAINED:
        found.append(
            f"Rain explains only {explained:.0%} of the changes in this plant's inflow, so its effect is unsure."
        )
    if change.rain * min(24 / change.rain_hours, 1) > wettest:
        found.append(f"The wettest day on record had {wettest:.0f} mm, so the sewer may deliver more than is shown.")
    return found
