"""A risk: the share of the future's paths that break a rule, as judged by the code that judges measured results."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from twin.arrays import LEVELS, Array
from twin.history.clock import midnights
from twin.permit.results import Results, conditions_of, flows_for, holds, inlet_of, typical_condition, worst_hours
from twin.permit.standing import Compliance
from twin.permit.verdicts import is_broken, verdict
from twin.permit.windows import PACE_DAYS, Window, in_season, sampling_chances, window_of
from twin.plant.catalogue import INFLOW
from twin.plant.plant import Plant
from twin.plant.rules import Rule

_RECENT_DAYS, _LEAST_DAYS = 30, 3


def days_needed(plant: Plant, today: date, days: int) -> int:
    """So many, and on to the end of every window that holds one of them."""
    last = today.toordinal() + days - 1
    return max([last, *(window_of(rule, last).last for rule in plant.rules)]) + 1 - today.toordinal()


def signals_needed(plant: Plant) -> Iterator[str]:
    """Whose paths the rules take, besides the inflow's."""
    for rule in plant.rules:
        yield from [rule.signal] * (rule.signal != "effluent.flow")
        yield from conditions_of(plant, rule)
        yield from [inlet_of(rule)] * bool(rule.keys.removal)


@dataclass(frozen=True)
class PermitRisks:
    """The permit's outlook: the measured results, joined with the paths from today on."""

    compliance: Compliance
    paths: Mapping[str, Array]  # of the daily means, by signal, path and day
    days: int  # for which risks are given
    swings: Mapping[str, tuple[float, float]]  # the model's lowest and highest hour over its mean

    def watches(self, signal: str) -> bool:
        return signal in self.paths or signal == "effluent.flow"

    def daily_risks(self, signal: str) -> Array:
        """By lead: that any of its rules is broken, in the window that holds or ends on that day."""
        return risk_of(np.fmax.reduce([self.uses(rule) for rule in self.compliance.history.plant.limits[signal]]))

    def rule_risks(self, rule: Rule) -> Array:
        return risk_of(self.uses(rule))

    def bound_risks(self, rule: Rule) -> dict[str, float]:
        """The risk of each of the rule's bounds: for the period under way, or else the highest in the forecast.

        NaN if no result will count.
        """
        found: dict[str, float] = {bound.kind: np.nan for bound in rule.bounds}
        if not (self.watches(rule.signal) and np.isfinite(self.compliance.results(rule).value).any()):
            return found
        for lead in range(self.days if rule.rolls else 1):
            window = window_of(rule, self.compliance.today + lead)
            judged = verdict(rule, window, self._results(rule).between(*window))
            for kind, use in (dict.fromkeys(judged.uses, judged.use) if rule.keys.either else judged.uses).items():
                found[kind] = float(np.fmax(found[kind], risk_of(use))) if np.isfinite(use).any() else found[kind]
        if rule.keys.removal and not rule.keys.either and np.isnan(self.compliance.results(rule).inlet).all():
            found["removal"] = np.nan
        return found

    def uses(self, rule: Rule) -> Array:
        """By path and lead, the share of the limit that is used in the window that holds or ends on that day."""
        if rule not in self._uses:
            windows = [window_of(rule, self.compliance.today + lead) for lead in range(self.days)]
            uses = {x: verdict(rule, x, self._results(rule).between(*x)).use for x in set[Window](windows)}
            found = np.column_stack([uses[window] for window in windows])
            # A day on which the rule is not in force breaks nothing.
            self._uses[rule] = np.where(np.isnan(found) & (rule.days == 1), 0.0, found)
        return self._uses[rule]

    def _results(self, rule: Rule) -> Results:
        if rule not in self._joined:
            flows = self._flows(rule)
            carried = rule.signal in flows_for(self.compliance.history.plant, rule)[1:]
            values = flows if carried else self.paths[rule.signal] * self._lab_over_probe(rule) * self._peak(rule)
            self._joined[rule] = self._with_results(rule, values.copy(), flows)
        return self._joined[rule]

    def _with_results(self, rule: Rule, values: Array, flows: Array) -> Results:
        """The results so far, those that are still at the lab, and these paths of daily means from today on."""
        compliance, plant = self.compliance, self.compliance.history.plant
        days = window_of(rule, compliance.today + self.days - 1).last + 1 - compliance.today
        x = compliance.results(rule).between(window_of(rule, compliance.today).first, compliance.today)
        known = compliance.results(rule)[np.isfinite(compliance.results(rule).value[0])]
        lab = bool(not len(known.day) or known.between(known.day[-1] - PACE_DAYS, compliance.today).lab.any())
        running = (x.day == compliance.today) & ~x.lab & np.isfinite(x.value[0])
        if rule.keys.spot and running.any():
            worst = np.fmin if rule.is_floor else np.fmax
            values[:, 0] = worst(values[:, 0], x.value[0, running][0])
        start = compliance.today - int(np.ceil(plant.options(rule.signal).delay_days))
        start = max([start, *(known.day[known.lab][-1:] + (not rule.judges_each or not rule.keys.spot))])
        leads = np.maximum(np.arange(min(start, compliance.today + 1) - compliance.today, days), 0)
        ordinals = compliance.today + days - len(leads) + np.arange(len(leads))
        counts = in_season(rule, ordinals)[None]
        if rule.condition:
            counts = counts & holds(
                rule, self._first_of(conditions_of(plant, rule), typical_condition(plant, rule))[:, leads]
            )
        inlet = self._first_of([inlet_of(rule)] * bool(rule.keys.removal), np.nan)
        taken = _sampled(sampling_chances(known[known.lab == lab].day, ordinals), len(values))
        coming = values[:, leads], flows[:, leads], inlet[:, leads], counts, taken
        return x[~running].followed_by(Results(ordinals, np.full(len(leads), lab), *coming))

    def _first_of(self, signals: list[str], otherwise: float) -> Array:
        unknown = np.full((1, self.paths[INFLOW].shape[1]), otherwise)
        return next((self.paths[name] for name in signals if name in self.paths), unknown)

    def _flows(self, rule: Rule) -> Array:
        """Those that carry it: the inflow's, times the share of it that has lately passed there."""
        history, edges = self.compliance.history, self._edges[-_RECENT_DAYS - 1 :]
        if not (rule.keys.load or rule.quantity == "flow"):
            return self.paths[INFLOW]
        inflow, own = (history.daily_means(x, edges) for x in (INFLOW, history.plant.signals[rule.signal].flow))
        shares = own / np.where(inflow > 0, inflow, np.nan)
        return self.paths[INFLOW] * (np.nanmedian(shares) if np.isfinite(shares).any() else 1.0)

    def _peak(self, rule: Rule) -> float:
        """A sample at the day's worst hour over the daily mean: as a probe has read it, or else as the model has it."""
        if not rule.keys.spot:
            return 1.0
        edges, lowest = self._edges[-_RECENT_DAYS - 1 :], rule.is_floor
        readings = self.compliance.history[rule.signal].probes.readings.between(edges[0], edges[-1])
        means = self.compliance.history.daily_means(rule.signal, edges, readings)
        if np.sum(probed := means > 0) >= _LEAST_DAYS:
            return float(np.median(worst_hours(readings, edges, lowest=lowest)[probed] / means[probed]))
        return self.swings.get(rule.signal, (1.0, 1.0))[not lowest]

    def _lab_over_probe(self, rule: Rule) -> float:
        """A forecast follows the probe where that has most days, but a longer window counts the lab's results alone."""
        history, samples = self.compliance.history, self.compliance.history[rule.signal]
        if rule.days == 1 or not (samples.lab and samples.probes):
            return 1.0
        lab, probe = (history.daily_means(rule.signal, self._edges, x) for x in (samples.lab, samples.probes))
        both = np.isfinite(lab + probe)
        mostly = both.sum() >= _LEAST_DAYS and 2 * np.isfinite(lab).sum() < np.isfinite(probe).sum()
        return float(lab[both].sum() / probe[both].sum()) if mostly and probe[both].sum() > 0 else 1.0

    @cached_property
    def _edges(self) -> Array:
        """Of the last weeks, up to yesterday."""
        first, end = (date.fromordinal(self.compliance.today + days) for days in (-PACE_DAYS, 0))
        return midnights(first, end, self.compliance.history.plant.zone)

    @cached_property
    def _joined(self) -> dict[Rule, Results]:
        return {}

    @cached_property
    def _uses(self) -> dict[Rule, Array]:
        return {}


def risk_of(uses: Array) -> Array:
    """Of the paths, along the first axis, that have a result. So few paths can show no more than 99 %."""
    return np.round(is_broken(uses).sum(axis=0) / np.maximum(np.isfinite(uses).sum(axis=0), 1) * LEVELS[-1], 2)


def _sampled(chances: Array, paths: int) -> Array:
    """By path and day: samples with these chances, spaced as evenly as those allow, each path in its own phase."""
    phases = np.random.default_rng(0).random((paths, 1))
    return np.diff(np.floor(phases + np.append(0, np.cumsum(chances)))) > 0
