"""The rain behind and ahead, and the water that it brings to the plant."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from twin.arrays import Array
from twin.history.clock import DAY, HOUR, STEP, midnights
from twin.history.history import History
from twin.history.rain import forecast_rain, measured_rain
from twin.history.samples import Samples
from twin.history.series import on_grid
from twin.influent.catchment import Catchment, learnt_catchment, learnt_cooling
from twin.influent.rainfall import coming_rain
from twin.plant.catalogue import RAIN

_LEARNING_DAYS, _MEMBERS = 369, 48
_DRAINING_HOURS = 30 * 24  # after which a shower is forgotten
_LONGEST_GAP = 12 * HOUR  # that is bridged by a line, as a historian drops the readings of a steady flow


@dataclass(frozen=True)
class Runoff:
    """Rain is in mm and flows in m³/d, by hour. The members part at the start of today."""

    hours: Array  # their edges
    known: Array  # the rain as measured, or else as last forecast; NaN where it is neither
    coming: Array  # the rain from today on, by member
    catchment: Catchment
    cooling: float  # °C by which runoff is colder than sewage
    past: Array  # the flow before today
    members: Array  # the flow from today on

    @cached_property
    def expected(self) -> Array:
        return np.append(self.past, np.median(self.members, axis=0))

    def at(self, times: Array) -> Array:
        return np.interp(times, self.hours[1:] - HOUR / 2, self.expected)

    def members_at(self, times: Array) -> Array:
        """By member. Outside their days, they have what is expected."""
        middles, middle = self.hours[len(self.past) + 1 :] - HOUR / 2, self.expected[len(self.past) :]
        return self.at(times) + [np.interp(times, middles, x - middle, 0, 0) for x in self.members]

    def rows_for(self, count: int) -> Array:
        """So many members, at even steps from the driest to the wettest."""
        ranks = ((np.arange(count) + 0.5) * len(self.members) / count).astype(int)
        return np.sort(np.argsort(self.members.sum(axis=1))[ranks])

    def means(self, edges: Array) -> Array:
        """The mean runoff, by member and day."""
        flows = np.hstack([np.zeros((len(self.members), 1)), self.members]).cumsum(axis=1) + self.past.sum()
        rows = np.searchsorted(self.hours, edges - 1)
        ahead = rows - len(self.past)
        sums = np.where(
            ahead < 0,
            np.append(0, self.past.cumsum())[np.minimum(rows, len(self.past))],
            flows[:, np.maximum(ahead, 0)],
        )
        return np.diff(sums) / np.diff(rows)

    def depths(self, edges: Array) -> Array:
        """The rain by member and coming day."""
        rows = np.searchsorted(self.hours, edges - 1) - len(self.past)
        return np.add.reduceat(self.coming, rows, axis=1)[:, :-1]

    def of_shower(self, depth: float, start: float, length: float, times: Array) -> Array:
        """The flow at those times that so many mm more bring. Beyond the forecast, they fall after usual weather."""
        before, hours = _filled(self.known[: len(self.past)]), self.hours[len(self.past) :]
        count = int(length // HOUR) + _DRAINING_HOURS
        first = int((start - hours[0]) // HOUR)
        usual = np.append(np.median(self.coming, axis=0), np.full(count, before.mean()))
        lead = min(first, self.coming.shape[1])
        edges = hours[0] + HOUR * (first - lead + np.arange(lead + count + 1))
        shower = np.diff(np.interp(edges, [start, start + length], [0, depth]))
        dry, wet = self.catchment.runoff(before, np.array([usual[: lead + count], usual[: lead + count] + shower]))
        return np.interp(times, edges[1:] - HOUR / 2, wet - dry, 0, 0)

    def dry(self) -> "Runoff":
        """No water from today on but that of usual weather."""
        usual = np.median(self.past[np.isfinite(self.known[: len(self.past)])])
        return replace(self, members=np.minimum(self.members, usual))


def runoff_for(history: History, flow: Samples, today: date, seed: int) -> Runoff | None:
    """None until there are rain and flow enough to learn from."""
    if not (len(history[RAIN]) or RAIN in history.plans) or not len(flow):
        return None
    plant, ahead = history.plant, history.plant.file.schedule.horizon_days + 2
    edges = midnights(today - timedelta(_LEARNING_DAYS), today + timedelta(ahead), plant.zone)
    start, split = edges[_LEARNING_DAYS], 24 * _LEARNING_DAYS
    hours = start + HOUR * np.arange(-split, 24 * ahead + 1)
    measured, (forecast, totals) = (
        measured_rain(history, hours),
        forecast_rain(history, hours, np.arange(0, len(hours) - 1, 24)),
    )
    known = np.where(np.isnan(measured), forecast, measured)
    quarters = on_grid(flow, np.arange(hours[0] + STEP / 2, start, STEP), _LONGEST_GAP)
    flows = quarters.reshape(-1, 4).mean(axis=1)
    catchment = learnt_catchment(known[:split], flows, 24 if flow.by_flow else 1)
    if not catchment:
        return None
    days, outcomes = known[:split].reshape(-1, 24), known[:split].reshape(-1, 24).sum(axis=1)
    day, lead = np.nonzero(np.isfinite(totals[:_LEARNING_DAYS] + outcomes[:, None]))
    cases = np.array([lead + 0.5, totals[day, lead], outcomes[day]])
    age = (start - history.plans[RAIN].known.max()) / DAY if RAIN in history.plans else 0.0
    random = np.random.default_rng([seed, today.toordinal()])
    drawn = coming_rain(days, forecast[split:].reshape(-1, 24), age, cases, _MEMBERS, random)
    coming, before = np.where(np.isnan(measured[split:]), drawn, measured[split:]), _filled(known[:split])
    past = catchment.runoff(before[:0], before)
    shares = (past / np.maximum(flows, past + 1e-9)).reshape(-1, 24).mean(axis=1)
    cooling = learnt_cooling(shares, history.daily_means("influent.temperature", hours[: split + 1 : 24]))
    return Runoff(hours, known, coming, catchment, cooling, past, catchment.runoff(before, coming))


def _filled(rain: Array) -> Array:
    return np.nan_to_num(rain, nan=float(np.nanmean(rain)))
