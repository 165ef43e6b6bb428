"""Whether sound measurements still arrive, judged by each signal's own rhythm, and likewise the weather forecast."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from twin.history.checks import plausible_range
from twin.history.clock import DAY, HOUR
from twin.history.history import History
from twin.history.samples import Samples
from twin.history.series import is_regular
from twin.plant.catalogue import INFLOW, RAIN
from twin.plant.instruments import Instrument, Kind
from twin.plant.plant import Plant
from twin.plant.totals import summands
from twin.store import Store

_RHYTHM, _LEAST_RHYTHM = 30, 3  # measurements
_WEATHER_LIFE, _WEATHER_MISSED = 26 * HOUR, 14 * DAY  # a daily forecast may be a little late
_GIVEN_UP = 90 * DAY  # after which a signal is taken to be no longer measured
NO_DATA = "There are no measurements yet, so this forecast rests on the plant file's typical values."

Verdicts = dict[str, dict[str, float]]


@dataclass(frozen=True)
class Freshness:
    # s since the last sound value if each instrument's next is long overdue, else 0; None if none is due
    ages: dict[str, float | None]
    weather_age: float  # likewise, of the newest forecast of rain
    needed: Collection[str]  # the signals that are missed however long ago they stopped

    def stopped(self) -> dict[str, float]:
        """The ages of the signals that are missed. One that has long been given up is not, unless all have."""
        due = {name: age for name, age in self.ages.items() if age is not None and name != RAIN}
        if all(due.values()):
            return due
        return {name: age for name, age in due.items() if age and (age < _GIVEN_UP or name in (INFLOW, *self.needed))}

    def warnings(self, signal: str | None = None) -> list[str]:
        """A forecast is stale when its own signal is, or the flow, or the rain, or all signals."""
        due = [age for name, age in self.ages.items() if age is not None and name != RAIN]
        if not self.ages.keys() - {RAIN}:
            found = [NO_DATA]
        elif due and all(due):
            found = [f"The data are stale: nothing sound was measured for {duration(min(due))}. Check the data source."]
        else:
            found = [
                f"{name} is stale: its last sound value is {duration(age)} old. Check its source."
                for name, age in self.ages.items()
                if age and (name in (signal, INFLOW) or (signal is None and (age < _GIVEN_UP or name in self.needed)))
            ]
        weather = f"The weather forecast is stale: it was issued {duration(self.weather_age)} ago. Check its source."
        return found + [weather] * bool(self.weather_age)


def verdicts_on(history: History, now: float) -> Verdicts:
    """Of each probe whose newest value fails the checks: that value, its time, and the last sound one's end."""
    found = {}
    for name, samples in history.signals.items():
        past = samples.probes.between(-np.inf, now + 1)
        if len(past) and past.flagged[-1] <= now:
            sound = past.end[past.flagged > now].max(initial=past.time[0])
            found[name] = {"time": float(past.time[-1]), "value": float(past.value[-1]), "sound": float(sound)}
    return found


def latest_values(store: Store, now: float) -> dict[str, dict[Instrument, Samples]]:
    """By signal, enough of each instrument's to show its rhythm."""
    found = {name: store.measurements.latest(name, now + DAY, _RHYTHM) for name in store.measurements.names()}
    return {name: latest for name, latest in found.items() if latest}


def freshness(
    store: Store, now: float, verdicts: Verdicts, latest: dict[str, dict[Instrument, Samples]] | None = None
) -> Freshness:
    plant, ages = store.plant, dict[str, float | None]()
    for name, instruments in (latest or latest_values(store, now)).items():
        overdue = []
        for instrument, past in instruments.items():
            if (patience := _patience(plant, instrument, past)) is not None:
                age = now - _last_sound(plant, instrument, past, verdicts.get(name))
                overdue.append(age if age > patience else 0.0)
        ages[name] = min(overdue, default=None)
    rain = store.measurements.plans.latest(now - _WEATHER_MISSED).get(RAIN)
    weather_age = now - rain.issued if rain and now - rain.issued > _WEATHER_LIFE else 0.0
    summed = (part for name in plant.limits for part in summands(plant, name))
    return Freshness(ages, weather_age, {*plant.limits, *summed, "effluent.flow"})


def duration(seconds: float) -> str:
    return f"{seconds / HOUR:.0f} hours" if seconds < 2 * DAY else f"{seconds / DAY:.0f} days"


def _patience(plant: Plant, instrument: Instrument, past: Samples) -> float | None:
    name, delay = instrument.signal, plant.entry_of(instrument).options.delay_days
    on_change = (plant.is_held(name) and len(past.readings)) or (name == RAIN and past.value.min() > 0)
    if len(past) < _LEAST_RHYTHM or (on_change and not is_regular(past)):
        return None
    return max(3 * HOUR, 3 * float(np.quantile(np.diff(past.time), 0.75))) + delay * DAY


def _last_sound(plant: Plant, instrument: Instrument, past: Samples, verdict: dict[str, float] | None) -> float:
    """What has come since the last checks is sound unless it is marked, out of range or the same faulty value."""
    low, high = plausible_range(plant, instrument)
    sound = (past.value >= low) & (past.value <= high) & np.isposinf(past.flagged)
    verdict = verdict if instrument.kind == Kind.PROBE else None
    if verdict:
        sound &= (past.time > verdict["time"]) & (past.value != verdict["value"])
    return float(past.end[sound].max(initial=verdict["sound"] if verdict else past.time[0]))
