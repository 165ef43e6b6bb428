"""One forecast with all that it was made from, for the questions that are asked of it afterwards."""

from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from twin.arrays import Array
from twin.assimilation.ensemble import Ensemble
from twin.assimilation.filter import logarithm
from twin.assimilation.findings import MOST_FINDINGS, Finding, findings, long_missed, off_setpoint, on_bounds
from twin.assimilation.follower import Follower
from twin.assimilation.members import Members
from twin.errors import SimulationError
from twin.forecast.checkpoint import Checkpoint
from twin.forecast.correction import Issued
from twin.forecast.hourly import Expected, hourly_bands
from twin.forecast.inflow import hourly_inflow
from twin.forecast.outlook import RECORD_DAYS, Outlook, Record, outlook
from twin.forecast.today import with_today
from twin.forecast.trust import distrust
from twin.history.clock import DAY, HOUR, days_from, midnights, start_of
from twin.history.history import History
from twin.history.settings import kept_setpoints
from twin.influent.runoff import Runoff
from twin.permit.risk import Prospect
from twin.permit.standing import Book
from twin.plant.catalogue import INFLOW, RAIN
from twin.plant.plant import Plant
from twin.plant.totals import covering, parts_of, reconciled, summands
from twin.simulation.simulator import Inputs, Simulator

_PAIRS = 4  # of opposite members, whose median is that of all at a sixth of the cost
_NITROGEN = "nh4", "no3", "tkn", "tn", "tin", "S_NH"
_MISSED_DAYS = 42


@dataclass(frozen=True)
class Present:
    follower: Follower
    checkpoint: Checkpoint
    now: float
    ensemble: Ensemble  # as it is now
    inputs: Inputs  # from now on
    outlook: Outlook
    _free_run: dict[str, Array] = field(default_factory=dict)  # filled when first needed

    @staticmethod
    def at(now: float, follower: Follower, signals: list[str], twin: Checkpoint) -> "Present":
        plant, ensemble = follower.known.plant, twin.ensembles[twin.day]
        start, modelled = start_of(twin.day, plant.zone), [name for name in signals if plant.is_modelled(name)]
        reached, so_far = follower.inputs.between(start / DAY, now / DAY).times[-1] * DAY, None
        if reached > start + 1:
            ensemble, so_far = follower.follow(ensemble, start, reached, modelled)
        inputs = follower.inputs.between(reached / DAY, (now + 2 * HOUR) / DAY + plant.file.schedule.horizon_days)
        # Where nothing holds the nitrifiers to the plant, the members lie too far apart for a few to stand for all.
        pairs = _PAIRS if any(plant.signals[x].quantity in _NITROGEN for x in follower.signals) else 0
        course = follower.ahead(ensemble, inputs, pairs=pairs).run(follower.simulator, modelled)
        course = course.after(so_far) if so_far else course
        if not course.sound.any():
            raise SimulationError(
                "no member of the forecast could be simulated. Look for wrong units in the newest data."
            )
        days = outlook(
            follower.known, signals, twin.day, course[course.sound], twin.hindcast, twin.record, follower.drive
        )
        return Present(follower, twin, now, ensemble, inputs, days)

    def after(self, earlier: "Present | None") -> "Present":
        """Takes over what an earlier forecast has worked out of the same past."""
        if earlier is None or earlier.checkpoint.ensembles is not self.checkpoint.ensembles:
            return self
        same = earlier.checkpoint.parameters == self.checkpoint.parameters
        return replace(self, _free_run=earlier._free_run) if same else self

    @property
    def simulator(self) -> Simulator:
        return self.follower.simulator

    @property
    def known(self) -> History:
        return self.follower.known

    @property
    def record(self) -> Record:
        return self.checkpoint.record

    @property
    def plant(self) -> Plant:
        return self.known.plant

    @property
    def runoff(self) -> Runoff | None:
        return self.follower.drive.runoff

    @property
    def days(self) -> list[date]:
        return days_from(self.outlook.day, self.outlook.day + timedelta(self.plant.file.schedule.horizon_days))

    @cached_property
    def edges(self) -> Array:
        return midnights(self.days[0], self.days[-1] + timedelta(1), self.plant.zone)

    @cached_property
    def hours(self) -> Array:
        return self.edges[0] + HOUR * ((self.now - self.edges[0]) // HOUR + 1 + np.arange(24 * len(self.days)))

    @cached_property
    def members(self) -> Members:
        return self.follower.ahead(self.ensemble, self.inputs)

    @cached_property
    def model(self) -> dict[str, Array]:
        """The members' median at each hour; NaN where the model lacks the signal."""
        course, unknown = self.outlook.course, np.full(len(self.hours), np.nan)
        found = {n: np.interp(self.hours, course.times, np.median(x, axis=0)) for n, x in course.signals.items()}
        inflow = {INFLOW: np.interp(self.hours, self.follower.drive.times, self.follower.drive.flow.values)}
        return dict.fromkeys(self.outlook.quantiles, unknown) | reconciled(self.plant, found, found, found) | inflow

    def hourly(self, signal: str) -> Array:
        """p05, p50 and p95 by hour."""
        if signal not in self._hourly:
            record = {**self.record, self.outlook.day: self.record.get(self.outlook.day, self.outlook.issued)}
            issued = {start_of(day, self.plant.zone): x[signal] for day, x in sorted(record.items()) if signal in x}
            expected = Expected(self.hours, self.edges, self.outlook.quantiles[signal], self.model[signal])
            readings, flows = self.known[signal].probes.readings, self.known["influent.flow"].readings
            parts = [self.hourly(part) for part in parts_of(self.plant, signal, self.outlook.quantiles)]
            if signal == INFLOW and self.runoff:
                bands = hourly_inflow(expected, self.outlook.inflow.dry, readings, self.runoff, self.now)
            else:
                bands = hourly_bands(expected, readings, flows, issued, self.now)
            self._hourly[signal] = covering(bands, parts)
        return self._hourly[signal]

    def daily(self, signal: str) -> Array:
        """The quantiles of the daily means, with what a probe has read today."""
        own = with_today(
            self.outlook.quantiles[signal], self.known[signal], self.edges, self.hours, self.hourly(signal)
        )
        return covering(own, [self.daily(part) for part in parts_of(self.plant, signal, self.outlook.quantiles)])

    def measured(self, signal: str) -> Array:
        """The daily means of the days before today."""
        return self.known.daily_means(signal, self._behind)

    @cached_property
    def book(self) -> Book:
        return Book(self.known, self.now)

    @cached_property
    def prospect(self) -> Prospect:
        """With what a probe has read today."""
        limited = {name: self.daily(name) for name in self.outlook.quantiles if name in self.plant.limits}
        return replace(self.prospect_of(self.outlook), quantiles=limited)

    def prospect_of(self, days: Outlook) -> Prospect:
        swings = {}
        for name in {rule.signal for rule in self.plant.rules if rule.keys.spot} & days.course.signals.keys():
            hours = self.model[name].reshape(-1, 24) + 1e-6
            low, high = (float(np.median(x / hours.mean(axis=1))) for x in (hours.min(axis=1), hours.max(axis=1)))
            swings[name] = low, high
        return Prospect(self.book, days.quantiles, days.inflows, swings)

    @property
    def issued(self) -> dict[str, Issued]:
        """With each rule's risks, before any of today's readings."""
        found, prospect = dict(self.outlook.issued), self.prospect_of(self.outlook)
        for name, rules in self.plant.limits.items():
            if prospect.watches(name):
                kept_with = name if name in found else min(found)  # a flow may have no forecast of its own
                risks = {rule.name: prospect.rule_risks(rule) for rule in rules}
                found[kept_with] = replace(found[kept_with], risks={**found[kept_with].risks, **risks})
        return found

    def rain_causes(self, signal: str, lead: int) -> bool:
        """Whether a breach on that day would be unlikely in dry weather, and rain at least triples its odds."""
        if not self._dry:
            return False
        wet, dry = (self.prospect_of(x).daily_risks(signal)[lead] for x in (self.outlook, self._dry))
        return bool(dry < 0.5 and wet * (1 - dry) > 3 * dry * (1 - wet))

    def under(self, runoff: Runoff) -> Members:
        """The same members with that runoff in place of theirs."""
        return self.follower.ahead(self.ensemble, self.inputs, runoff=runoff)

    def distrust(self, signal: str) -> str:
        """Why the model's response should not be relied on for this signal, or nothing if it has earned trust."""
        if signal == INFLOW:
            return (
                "" if self.runoff else f"Storms are not foreseen. That takes two weeks of {RAIN}, with three wet days."
            )
        if self.plant.is_input(signal):
            return ""
        if signal not in self.known.signals and len(self.known[signal]):
            return next(filter(None, map(self.distrust, summands(self.plant, signal))), "")
        label = self.plant.signals[signal].label
        if not self.plant.is_modelled(signal):
            return f"The model has no {label}, so no change shows in it. Choose a model that has it."
        if self.plant.file.calibration.weights.get(signal) == 0:
            return f"The model is not held against {signal}, as its weight is 0. Remove that from [calibration]."
        days = len(self.checkpoint.ensembles) - 1
        free = self._run_freely(signal) if days and signal in self.follower.signals else np.full(days, np.nan)
        edges = midnights(self.outlook.day - timedelta(days), self.outlook.day, self.plant.zone)
        measured, free = logarithm(self.plant.signals[signal], np.array([self.known.daily_means(signal, edges), free]))
        return distrust(label, measured, free, self._misses(signal, days))

    @cached_property
    def findings(self) -> list[Finding]:
        days = days_from(self.outlook.day - timedelta(_MISSED_DAYS), self.outlook.day)
        missed = (
            long_missed(self.plant.signals[x], days, self._misses(x, _MISSED_DAYS)) for x in self.follower.signals
        )
        loops = (
            off_setpoint(self.plant.signals[name], level, self.plant.values[name], self.outlook.day)
            for name, level in kept_setpoints(self.known).items()
        )
        learnt = findings(self.follower.factors, self.checkpoint.learnt, self.checkpoint.ensembles[self.outlook.day])
        pinned = [on_bounds(self.checkpoint.pinned, self.outlook.day)] if self.checkpoint.pinned else []
        return [*loops, *filter(None, missed), *learnt, *pinned][:MOST_FINDINGS]

    def _misses(self, signal: str, count: int) -> Array:
        """On each of the last days: the logarithm of the result over the members' value before they met it."""
        ensembles = (self.checkpoint.ensembles.get(self.outlook.day - timedelta(i)) for i in reversed(range(count)))
        return np.array([x.misses.get(signal, np.nan) if x else np.nan for x in ensembles])

    def _run_freely(self, signal: str) -> Array:
        """Daily means from the earliest state that is kept, with this morning's factors and no update."""
        if signal not in self._free_run:
            ensembles, follower = self.checkpoint.ensembles, self.follower
            edges = midnights(min(ensembles), self.outlook.day, self.plant.zone)
            then = replace(ensembles[self.outlook.day], states=ensembles[min(ensembles)].states)
            member = follower.best_guess(then, follower.inputs.between(edges[0] / DAY, edges[-1] / DAY))
            course = member.run(self.simulator, follower.signals)
            self._free_run.update(
                {name: course.means(name, edges, by_flow=self.known[name].by_flow)[0] for name in follower.signals}
            )
        return self._free_run[signal]

    @cached_property
    def _dry(self) -> Outlook | None:
        if not self.runoff or np.array_equal((dry := self.runoff.dry()).expected, self.runoff.expected):
            return None
        drive = self.follower.drive.under(self.known, self.checkpoint.fractions, dry)
        return self.at(
            self.now, replace(self.follower, drive=drive), [*self.outlook.quantiles], self.checkpoint
        ).outlook

    @cached_property
    def _hourly(self) -> dict[str, Array]:
        return {}

    @cached_property
    def _behind(self) -> Array:
        return midnights(self.outlook.day - timedelta(RECORD_DAYS), self.outlook.day, self.plant.zone)
