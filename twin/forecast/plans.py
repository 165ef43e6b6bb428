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
from twin.influent.weather import with_clean_water
from twin.plant.plant import Plant
from twin.simulation.simulator import Inputs

_STORM = np.array([0, 0.125, 0.875, 1.125]), np.array([0, 1, 1, 0])  # days from its start, and the share of its peak
_BRIEF_DAYS = 2  # of a daily plan, after which the plant goes back to its habit


@dataclass(frozen=True)
class Scenario:
    settings: Mapping[str, float] = field(default_factory=dict)
    load: float = 1.0  # factor on the influent's organics and nutrients
    storm: float = 1.0  # factor on the flow, for a day that starts in 12 hours
    rain: float = 0.0  # mm more than forecast, from then on
    rain_hours: float = 6.0
    start: date | None = None  # of all of it, in place of now; a storm or rain then starts with that day
    end: date | None = None  # the last day of the settings and the load

    def wet_from(self, plant: Plant, now: float) -> float:
        return max(start_of(self.start, plant.zone), now) if self.start else now + DAY / 2


def as_planned(known: History, inputs: Inputs) -> Inputs:
    """The same object if nothing is planned."""
    for name in known.signals:
        if known.plant.is_chosen(name) and (plan := known.planned(name)) and drives(known, name):
            values = _course(known, name, plan, inputs.times * DAY + 1)
            inputs = with_settings(known.plant, inputs, {name: values}, np.isfinite(values))
    return inputs


def under(plant: Plant, inputs: Inputs, scenario: Scenario) -> Inputs:
    """With all of the scenario but its rain. The same object if that is nothing."""
    first = start_of(scenario.start, plant.zone) if scenario.start else -np.inf
    end = start_of(scenario.end + timedelta(1), plant.zone) if scenario.end else np.inf
    during = (inputs.times * DAY + 1 > first) & (inputs.times * DAY + 1 < end)
    if scenario.load != 1:
        # An alkalinity that is only assumed grows with the load, or else it would limit unseen.
        buffer = plant.model.measures.get("alkalinity", ()) if plant.typical["influent"].has_alkalinity else ()
        load = np.where(during[:1] if during.all() else during, scenario.load, 1.0)
        inputs = inputs.scaled({f"influent.{c}": load for c in plant.model.components if c not in buffer})
    if scenario.storm != 1:
        since = inputs.times - scenario.wet_from(plant, inputs.times[0] * DAY) / DAY
        inputs = inputs.scaled(with_clean_water(plant, 1 + (scenario.storm - 1) * np.interp(since, *_STORM)))
    return with_settings(plant, inputs, scenario.settings, during) if scenario.settings else inputs


def with_settings(plant: Plant, inputs: Inputs, settings: Mapping[str, Number], during: Number = True) -> Inputs:
    """Each replaces what is measured or forecast, at the times that `during` marks."""
    series = dict(inputs.series)
    for name, value in settings.items():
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
    return replace(inputs, series=series)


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
