"""A case made ready to run: checked, with its length, its permit and the way in which it wastes sludge."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from twin.decisions.cases import MOST_DAYS
from twin.decisions.guards import guarded_signals
from twin.decisions.habit import Habit, habit_of, stated_targets, with_wasting
from twin.decisions.settings import check_setting
from twin.decisions.sludge import sludge_signals
from twin.errors import InputError, suggestion
from twin.executors import Progress
from twin.forecast.future import Future
from twin.forecast.outlook import Outlook
from twin.forecast.plans import Scenario
from twin.forecast.trust import distrust_of
from twin.plant.catalogue import INFLOW, RAIN
from twin.plant.loads import PEAK_HOUR
from twin.plant.plant import Plant
from twin.plant.wastewater import LAB_MEASURES
from twin.sections import located

SHORT_DAYS = 21  # for which a pump may stand still
MOST_FACTOR = 10
_MOST_RAIN, _MOST_RAIN_HOURS = 500, 720
_AFTER_DAYS = 14  # that a case runs on by default, after its last date
_YEAR_DAYS = 350  # of a record that has seen every season
_TEMPERATURE = "influent.temperature"


@dataclass(frozen=True)
class Study:
    outlook: Outlook
    case: Scenario
    days: int
    follows_habit: bool

    @staticmethod
    def of(outlook: Outlook, case: Scenario, days: int | None = None, *, follows_habit: bool | None = None) -> "Study":
        """Set up the study of a case.

        By default it lasts to two weeks past its last date, or as the forecast. A long one follows the habit.
        """
        if days is None:
            dates = [day for x in case.changes for day in (x.end, x.start) if day]
            later = [day for day in dates if day > outlook.days[-1] or any(x.end == day for x in case.changes)]
            past = max(((day - outlook.today).days + 1 + _AFTER_DAYS for day in later), default=0)
            days = min(max(past, outlook.horizon), MOST_DAYS)
        if not 1 <= days <= MOST_DAYS:
            raise InputError(f"days should lie between 1 and {MOST_DAYS:,}, not at {days}.")
        _check(outlook, case, days)
        if other := case.plant:
            outlook = outlook.with_permit_of(other)
            case = Scenario(_new_settings(outlook.plant, other), more=(replace(case, plant=None),), plant=other)
        return Study(outlook, case, days, days > SHORT_DAYS if follows_habit is None else follows_habit)

    @property
    def plant(self) -> Plant:
        """The case's."""
        return self.case.plant or self.outlook.plant

    @property
    def end(self) -> date:
        return self.outlook.today + timedelta(self.days)

    def stated(self, name: str) -> float | None:
        """The value that the case gives a setting from now on."""
        lasting = (x.settings for x in reversed(self.case.changes) if not (x.start or x.end))
        return next((x[name] for x in lasting if math.isfinite(x.get(name, math.nan))), None)

    def as_now(self, days: int = 0, more: Sequence[str] = (), progress: Progress | None = None) -> Future:
        return self.outlook.future(self._usual, days or self.days, [*self._watched, *more], self._usual, progress)

    def changed(
        self, change: Scenario | None = None, days: int = 0, more: Sequence[str] = (), progress: Progress | None = None
    ) -> Future:
        """Under the case, and one more change."""
        case = replace(self.case, more=(*self.case.more, change)) if change else self.case
        return self.outlook.future(
            self.wasting(case), days or self.days, [*self._watched, *more], self._usual, progress
        )

    def wasting(self, case: Scenario) -> Scenario:
        if not (self.follows_habit or stated_targets(case.plant or self.outlook.plant, case)) or not self.habit:
            return case
        return with_wasting(self.outlook, case, self.habit, lasting=self.follows_habit)

    @cached_property
    def habit(self) -> Habit | None:
        return habit_of(self.outlook)

    @cached_property
    def untested(self) -> set[str]:
        """The limited signals that have been too calm to test the model."""
        return {name for name in self.outlook.plant.limits if distrust_of(self.outlook, name).untested}

    @cached_property
    def hidden_peak(self) -> float:
        return hidden_peak(self.outlook)

    def basis(self) -> Iterator[str]:
        """What a long case takes for granted, where the record does not tell."""
        known = self.outlook.known
        if not known.signals:
            yield "There is no record, so every day has the plant file's typical flow, load and temperature."
            yield "It meets no storm and no winter unless the case gives them."
        elif np.isnan(self.outlook.measured(_TEMPERATURE)).all() and not any(
            name in known.signals for name in known.plant.own_temperatures
        ):
            yield "No temperature is measured, so the members warm and cool by some 4 °C around the typical one."
        if known.signals and (days := round((known.now - known.span[0]) / 86400)) < _YEAR_DAYS:
            yield f"The record has {days} days. Other seasons get their loads and storms, and may bring worse."
        if self.hidden_peak > 1:
            yield f"The inflow is not known by the hour, so the peak hour is taken as {PEAK_HOUR} times the day's mean."

    @cached_property
    def _usual(self) -> Scenario:
        return self.wasting(Scenario())

    @cached_property
    def _watched(self) -> list[str]:
        """What a decision looks at besides the paths, in either plant."""
        plants = dict.fromkeys([self.outlook.plant, self.plant])
        own = (name for x in plants for name in (*x.figures, *guarded_signals(x), *sludge_signals(self.outlook, x)))
        return list(dict.fromkeys(name for name in own if name not in ("plant.quality_index", "plant.ghg")))


def hidden_peak(outlook: Outlook) -> float:
    """The peak hour's flow over what the members meet: 1 unless their inflow is flat through the day."""
    return PEAK_HOUR if np.ptp(outlook.ensemble_filter.drive.flow.pattern) < 0.02 else 1.0


def _new_settings(plant: Plant, other: Plant) -> dict[str, float]:
    """Those in which the other file differs. They take the place of what is measured, and NaN only removes that."""
    gone = [name for name in plant.settings if name in other.settings and name in plant.values.keys() - other.values]
    new = {name: x for name, x in other.file_settings.items() if x != plant.values.get(name)}
    return dict.fromkeys(gone, math.nan) | new


def _check(outlook: Outlook, case: Scenario, days: int) -> None:
    plant, changes = case.plant or outlook.plant, case.changes
    _check_change(outlook, plant, changes[0], days)
    for number, change in enumerate(changes[1:], 1):
        with located(f"change {number}"):
            _check_change(outlook, plant, change, days)


def _check_change(outlook: Outlook, plant: Plant, change: Scenario, days: int) -> None:
    for name, value in change.settings.items():
        check_setting(plant, name, value)
    if not (0 <= change.load <= MOST_FACTOR and 1 <= change.storm <= MOST_FACTOR):
        raise InputError(f"load should lie between 0 and {MOST_FACTOR}, and storm between 1 and {MOST_FACTOR}.")
    if not 0.05 <= change.growth <= MOST_FACTOR:
        raise InputError(f"growth is a factor between 0.05 and {MOST_FACTOR}. A fifth more is 1.2.")
    if not (0 <= change.rain <= _MOST_RAIN and 0 < change.rain_hours <= _MOST_RAIN_HOURS):
        raise InputError(f"rain should lie between 0 and {_MOST_RAIN} mm, and its hours above 0 and up to 720.")
    if change.rain and not outlook.runoff:
        raise InputError(
            f"the sewer's answer to rain is not known yet. That takes two weeks of {INFLOW} and {RAIN}, with three wet "
            "days. Until then, give a storm as a factor on the flow."
        )
    last = outlook.today + timedelta(days - 1)
    if change.start and not outlook.today <= change.start <= last:
        raise InputError(f"start should lie from {outlook.today} to {last}. A case has up to {MOST_DAYS:,} days.")
    if change.end and change.end < (change.start or outlook.today):
        raise InputError(f"end should not lie before {change.start or outlook.today}.")
    if change.added:
        with located("add"):
            _check_added(plant, change)


def _check_added(plant: Plant, change: Scenario) -> None:
    known = ["flow", *LAB_MEASURES]
    for name, value in change.added.items():
        if name not in known:
            raise InputError(f'there is no quantity "{name}". {suggestion(name, known)}')
        if not 0 <= value <= (MOST_FACTOR * plant.values[INFLOW] if name == "flow" else 1e6):
            raise InputError(f"{name} cannot be {value:g}. Give the flow in m³/d, and the rest in mg/L.")
    if not change.added.get("flow"):
        raise InputError("has no flow. Give the m³/d that bring the load, beside its concentrations in mg/L.")
