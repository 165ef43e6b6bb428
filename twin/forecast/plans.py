"""What is laid over the members' inputs: the plans in the data, and a what-if. Both take the same way."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

import numpy as np

from twin.arrays import Array, Number
from twin.history.clock import DAY, HOUR, STEP, start_of
from twin.history.history import History
from twin.history.samples import NO_SAMPLES, Samples
from twin.history.series import on_grid
from twin.history.settings import drives
from twin.influent.runoff import Runoff
from twin.influent.weather import with_clean_water, with_runoff
from twin.plant.catalogue import INFLOW, parts
from twin.plant.plant import Plant
from twin.plant.typical import typical_water
from twin.simulation.settings import Settings
from twin.simulation.simulator import Inputs

_STORM = np.array([0, 0.125, 0.875, 1.125]), np.array([0, 1, 1, 0])  # days from its start, and the share of its peak
_BRIEF_DAYS = 2  # of a daily plan, after which the plant goes back to its habit


@dataclass(frozen=True)
class Scenario:
    """One change, and any that are laid over it in turn."""

    settings: Mapping[str, float] = field(default_factory=dict)  # and sizes
    load: float = 1.0  # factor on the influent's organics and nutrients
    storm: float = 1.0  # factor on the flow, for a day that starts in 12 hours
    rain: float = 0.0  # mm more than forecast, from then on
    rain_hours: float = 6.0
    start: date | None = None  # of this change, in place of now; a storm or rain then starts with that day
    end: date | None = None  # the last day of all but a storm or rain
    growth: float = 1.0  # factor on the flow, at the same strength
    added: Mapping[str, float] = field(default_factory=dict)  # the flow and totals of a new load on the sewer
    more: tuple["Scenario", ...] = ()
    plant: Plant | None = None  # another layout, from now on

    @property
    def changes(self) -> list["Scenario"]:
        return [replace(self, more=(), plant=None), *(x for later in self.more for x in later.changes)]

    def wet_from(self, plant: Plant, now: float) -> float:
        return max(start_of(self.start, plant.zone), now) if self.start else now + DAY / 2


def as_planned(known: History, inputs: Inputs) -> Inputs:
    """The same object if nothing is planned."""
    for name in known.signals:
        if known.plant.is_chosen(name) and (plan := known.planned(name)) and drives(known, name):
            values = _course(known, name, plan, inputs.times * DAY + 1)
            inputs = with_settings(known.plant, inputs, {name: values}, np.isfinite(values))
    return inputs


def under(plant: Plant, inputs: Inputs, scenario: Scenario, runoff: Runoff | None = None) -> Inputs:
    """The inputs, with each of the scenario's changes. Its rain needs the `runoff`."""
    moments, changes = inputs.times * DAY + 1, scenario.changes
    for change in changes:
        first = start_of(change.start, plant.zone) if change.start else -np.inf
        end = start_of(change.end + timedelta(1), plant.zone) if change.end else np.inf
        during = (moments > first) & (moments < end)
        inputs = with_settings(plant, _loaded(plant, inputs, change, during), change.settings, during)
        inputs = _with_added(plant, inputs, change.added, during) if change.added else inputs
    for change in changes:
        start = change.wet_from(plant, inputs.times[0] * DAY)
        if change.storm != 1:
            peak = np.interp(inputs.times - start / DAY, *_STORM)
            inputs = inputs.scaled(with_clean_water(plant, 1 + (change.storm - 1) * peak))
        if change.rain and runoff:
            more = runoff.of_shower(change.rain, start, change.rain_hours * HOUR, inputs.times * DAY)
            inputs = with_runoff(plant, inputs, more, runoff.cooling)
    return inputs


def _loaded(plant: Plant, inputs: Inputs, change: Scenario, during: Array) -> Inputs:
    # An alkalinity that is only assumed grows with the load, or else it would limit unseen.
    buffer = plant.model.measures.get("alkalinity", ()) if plant.typical["influent"].has_alkalinity else ()
    factors = {f"influent.{c}": change.load for c in plant.model.components if c not in buffer}
    factors[INFLOW] = change.growth
    during = during[:1] if during.all() else during
    return inputs.scaled({name: np.where(during, x, 1.0) for name, x in factors.items() if x != 1})


def _with_added(plant: Plant, inputs: Inputs, added: Mapping[str, float], during: Array) -> Inputs:
    """The new load is mixed into the influent, so that the inflow's meter and the pumps that follow it see it."""
    water = typical_water(plant.model, dict(added), {}, municipal=False, benchmark=plant.benchmark)
    components = water.components(plant.model, water.parameters, plant.model_values())
    sewage = Settings(plant, inputs=inputs.series, factors=inputs.factors).named
    more = added["flow"] * during
    share = more / (sewage[INFLOW] + more + 1e-9)
    mixed = {
        f"influent.{c}": (1 - share) * sewage[f"influent.{c}"] + share * components.get(c, 0.0)
        for c in plant.model.components
    }
    factors = {name: x for name, x in inputs.factors.items() if name not in mixed}
    return Inputs(inputs.times, {**inputs.series, **mixed}, factors).scaled({INFLOW: 1 / (1 - share)})


def with_settings(plant: Plant, inputs: Inputs, settings: Mapping[str, Number], during: Number = True) -> Inputs:
    """The inputs, with these settings. Each replaces what is measured or forecast, at the times that `during` marks."""
    series, factors = dict(inputs.series), dict(inputs.factors)
    for name, value in settings.items():
        place, key = parts(name)
        if place in plant.sheet.units and key in plant.sheet.units[place].sizes[:1]:
            # A larger unit is more of it in service, so that the sludge is shared out as after an outage.
            share = f"{place}.in_service"
            factors[share] = np.where(during, value / plant.values[name], factors.get(share, 1.0))
            continue
        if name in plant.sizes:
            series[name] = np.where(during, value, series.get(name, np.nan))
            continue
        signal = plant.signals[name]
        # Given a set point, its controller takes over from whatever was measured.
        adjusted = plant.file.controllers[signal.place].targets if signal.quantity == "setpoint" else ()
        usual = series.pop(name, np.nan)
        rivals = {n: series.pop(n) for n in (*signal.rivals, *adjusted) if n in series}
        if np.all(during):
            series[name] = np.atleast_1d(value).astype(float)
        else:
            series |= {n: np.where(during, np.nan, x) for n, x in rivals.items()}
            series[name] = np.where(during, value, usual)
    return replace(inputs, series=series, factors=factors)


def _course(known: History, name: str, plan: Samples, times: Array) -> Array:
    """NaN where it says nothing. After it, a unit stays in or out, and a rate at its last planned week's mean."""
    dense = len(plan.readings) > 1 and np.median(np.diff(plan.time)) < HOUR
    if known.plant.signals[name].quantity == "in_service" or (plan.readings and known.holds(name) and not dense):
        return np.where(times < plan.time[0], np.nan, plan.value[np.searchsorted(plan.time, times) - 1])
    values = np.mean([on_grid(plan, times + STEP * (i - 1.5) * dense) for i in range(1 + 3 * dense)], axis=0)
    issued = known.plans.get(name, NO_SAMPLES)
    whole = issued[issued.known == plan.known[-1]] or plan  # with its days that have passed
    lasting = whole.end[-1] - whole.time[0] > _BRIEF_DAYS * DAY + HOUR
    last_week = whole.between(whole.time[-1] - 6.5 * DAY, np.inf).value.mean() if lasting else np.nan
    return np.where(times > plan.end[-1], last_week, values)
