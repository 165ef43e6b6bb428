"""The probability that a rule is broken at the end of its window, from whole paths through the days that are left."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import numpy as np

from twin.arrays import LEVELS, Array
from twin.history.clock import midnights
from twin.permit import paths
from twin.permit.results import Results, condition_means, flows_for, holds, inlet_of, typical_condition, worst_hours
from twin.permit.standing import YEAR_DAYS, Book
from twin.permit.verdicts import is_broken, verdict
from twin.permit.windows import PACE_DAYS, Window, in_season, sampling_chances, window_of
from twin.plant.catalogue import INFLOW
from twin.plant.rules import Rule

_PEAK_DAYS, _LEAST_PEAKS, _SETTLED_DAYS = 30, 3, 28
_NO_FORECAST = np.empty((0, len(LEVELS)))


@dataclass(frozen=True)
class Prospect:
    """The book's results, and the forecast from today on."""

    book: Book
    quantiles: Mapping[str, Array]  # of the daily means, by lead and level
    inflows: Array  # the same
    # the model's lowest and highest hour over its mean
    swings: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    lasting: Mapping[str, float] = field(default_factory=dict)  # factors on the level beyond the forecast

    def watches(self, signal: str) -> bool:
        return signal in self.quantiles or self.book.history.plant.is_input(signal)

    def daily_risks(self, signal: str) -> Array:
        """By lead: that any of its rules is broken, in the window that holds or ends on that day."""
        return _risk(np.fmax.reduce([self._leads(rule) for rule in self.book.history.plant.limits[signal]]))

    def rule_risks(self, rule: Rule) -> Array:
        return _risk(self._leads(rule))

    def closing_risks(self, rule: Rule, window: Window) -> dict[str, float]:
        """By bound. NaN where no result will count, or where the signal has none to go by."""
        x = self._future(rule)
        if not np.isfinite(self.book.results(rule).value).any():
            return {bound.kind: np.nan for bound in rule.bounds}
        found = verdict(rule, window, x.between(*window))
        uses = dict.fromkeys(found.uses, found.use) if rule.keys.either else found.uses
        known = {kind: np.isfinite(use).any() for kind, use in uses.items()}
        return {kind: max(float(_risk(use)), LEVELS[0]) if known[kind] else np.nan for kind, use in uses.items()}

    def uses(self, rule: Rule, values: Array, flows: Array) -> Array:
        """By path and day, for other paths than its own. Their last weeks go on to the end of the last window."""
        days = values.shape[1]
        rows = np.arange(window_of(rule, self.book.today + days - 1).last + 1 - self.book.today)
        rows = np.where(rows < days, rows, days - 1 - (rows - days) % min(days, _SETTLED_DAYS))
        x = self._joined(rule, values[:, rows], flows[:, rows])
        return self._by_day(rule, x, days)

    def _leads(self, rule: Rule) -> Array:
        if rule not in self._known:
            self._known[rule] = self._by_day(rule, self._future(rule), len(self.inflows))
        return self._known[rule]

    def _by_day(self, rule: Rule, x: Results, days: int) -> Array:
        windows = [window_of(rule, self.book.today + lead) for lead in range(days)]
        uses = {window: verdict(rule, window, x.between(*window)).use for window in set(windows)}
        found = np.column_stack([uses[window] for window in windows])
        # A day on which the rule is not in force breaks nothing.
        return np.where(np.isnan(found) & (rule.days == 1), 0.0, found)

    def _future(self, rule: Rule) -> Results:
        if rule not in self._futures:
            days = window_of(rule, self.book.today + len(self.inflows) - 1).last + 1 - self.book.today
            x, factors = self.book.results(rule), np.ones(days)
            past, flows = self._past(x, x.value[0]), self._past(x, x.flow[0])
            loads = paths.recent(past * flows)
            carried = rule.signal in flows_for(self.book.history.plant, rule)[1:]
            ratio = self._flow_ratio(rule)
            forecast = self.inflows * ratio if carried else self.quantiles.get(rule.signal, _NO_FORECAST)
            factors[len(forecast) :] = self.lasting.get(rule.signal, 1.0)
            past = self._means(rule.signal) if rule.keys.spot else past  # the worst hour is added to daily means
            values = paths.paths(past, forecast * (1.0 if carried else self._lab_over_probe(rule)), days, 0) * factors
            water = paths.paths(flows, self.inflows * ratio, days, 1) if rule.keys.load else np.ones((1, days))
            if rule.keys.load and len(loads) and days > len(self.inflows):
                # Rain dilutes, so flow and concentration together keep the recent load.
                later = slice(len(self.inflows), None)
                level = np.mean(values[:, later] * water[:, later]) / self.lasting.get(rule.signal, 1.0)
                water[:, later] *= loads.mean() / level if level > 0 else 1.0
            self._futures[rule] = self._joined(rule, values, water)
        return self._futures[rule]

    def _joined(self, rule: Rule, values: Array, flows: Array) -> Results:
        """The results so far, those that are still at the lab, and these paths of daily means from today on."""
        book, plant, (count, days) = self.book, self.book.history.plant, values.shape
        x = book.results(rule).between(window_of(rule, book.today).first, book.today)
        known = book.results(rule)[np.isfinite(book.results(rule).value[0])]
        lab = bool(not len(known.day) or known.between(known.day[-1] - PACE_DAYS, book.today).lab.any())
        values, running = values * self._peak(rule), (x.day == book.today) & ~x.lab & np.isfinite(x.value[0])
        if rule.keys.spot and running.any():
            worst = np.fmin if rule.is_floor else np.fmax
            values[:, 0] = worst(values[:, 0], x.value[0, running][0])
        start = book.today - int(np.ceil(plant.options(rule.signal).delay_days))
        start = max([start, *(known.day[known.lab][-1:] + (not rule.judges_each or not rule.keys.spot))])
        leads = np.maximum(np.arange(min(start, book.today + 1) - book.today, days), 0)
        ordinals, rows = book.today + days - len(leads) + np.arange(len(leads)), np.arange(count) % paths.PATHS
        counts, inlet = in_season(rule, ordinals)[None], np.full((1, days), np.nan)
        if rule.condition:
            past = condition_means(book.history, rule, self._edges)
            past[0] = past[0] if np.isfinite(past).any() else typical_condition(plant, rule)
            if np.isfinite(past).any():
                counts = counts & holds(rule, paths.wandering(past, days, 2)[rows][:, leads])
        if rule.keys.removal:
            inlet = paths.paths(self._means(inlet_of(rule)), _NO_FORECAST, days, 3)[rows]
            inlet = np.where(np.isnan(inlet), plant.values.get(inlet_of(rule), np.nan), inlet)
        taken = paths.sampled(sampling_chances(known[known.lab == lab].day, ordinals), 4)[rows]
        coming = values[:, leads], flows[:, leads], inlet[:, leads], counts, taken
        return x[~running].followed_by(Results(ordinals, np.full(len(leads), lab), *coming))

    def _past(self, x: Results, values: Array) -> Array:
        """By day of the last year: the lab's results, or the probe's where it has stood alone of late."""
        rows = np.isfinite(x.value[0]) & (x.day >= self.book.today - YEAR_DAYS)
        rows &= x.lab == x.lab[rows & (x.day > x.day[rows].max(initial=0) - PACE_DAYS)].any()
        found = np.full(YEAR_DAYS + 1, np.nan)
        found[x.day[rows] - self.book.today + YEAR_DAYS] = values[rows]
        return found

    def _peak(self, rule: Rule) -> float:
        """A sample at the day's worst hour over the daily mean: as a probe has read it, or else as the model has it."""
        if not rule.keys.spot:
            return 1.0
        edges, lowest = self._edges[-_PEAK_DAYS - 2 : -1], rule.is_floor
        readings = self.book.history[rule.signal].probes.readings.between(edges[0], edges[-1])
        means = self.book.history.daily_means(rule.signal, edges, readings)
        if np.sum(probed := means > 0) >= _LEAST_PEAKS:
            return float(np.median(worst_hours(readings, edges, lowest=lowest)[probed] / means[probed]))
        return self.swings.get(rule.signal, (1.0, 1.0))[not lowest]

    def _lab_over_probe(self, rule: Rule) -> float:
        """A forecast follows the probe where that has most days, but a longer window counts the lab's results alone."""
        samples = self.book.history[rule.signal]
        lab, probe = (
            self.book.history.daily_means(rule.signal, self._edges[-PACE_DAYS:], x)
            for x in (samples.lab, samples.probes)
        )
        both = np.isfinite(lab + probe)
        mostly = rule.days > 1 and both.sum() >= _LEAST_PEAKS and 2 * np.isfinite(lab).sum() < np.isfinite(probe).sum()
        return float(lab[both].sum() / probe[both].sum()) if mostly and probe[both].sum() > 0 else 1.0

    def _flow_ratio(self, rule: Rule) -> float:
        """The flow that carries it, over the inflow."""
        inflow, own = self._means(INFLOW), self._means(self.book.history.plant.signals[rule.signal].flow)
        ratios = paths.recent(own / np.where(inflow > 0, inflow, np.nan))
        return float(np.median(ratios)) if len(ratios) else 1.0

    def _means(self, signal: str) -> Array:
        return self.book.history.daily_means(signal, self._edges[:-1])

    @cached_property
    def _edges(self) -> Array:
        """Of the last year and today."""
        first, end = (date.fromordinal(self.book.today + days) for days in (-YEAR_DAYS, 1))
        return midnights(first, end, self.book.history.plant.zone)

    @cached_property
    def _futures(self) -> dict[Rule, Results]:
        return {}

    @cached_property
    def _known(self) -> dict[Rule, Array]:
        return {}


def _risk(uses: Array) -> Array:
    """Of the paths, along the first axis, that have a result. No forecast's quantiles reach beyond 99 %."""
    return np.round(is_broken(uses).sum(axis=0) / np.maximum(np.isfinite(uses).sum(axis=0), 1) * LEVELS[-1], 2)
