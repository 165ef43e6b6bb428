"""One forecast with all that it was made from: the statistics of the future as things stand."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from twin.arrays import LEVELS, P05, P50, P95, Array, quantiles_of
from twin.assimilation.ensemble_filter import EnsembleFilter
from twin.assimilation.findings import (
    Finding,
)
from twin.forecast.checkpoint import Checkpoint
from twin.forecast.findings import findings_of
from twin.forecast.future import Future, Nowcast
from twin.forecast.hourly import Expected, agreeing, hourly_bands, hourly_inflow
from twin.forecast.issued import HOURS_KEPT, RECORD_DAYS, Issued, Record
from twin.forecast.today import with_today
from twin.history.clock import DAY, HOUR, days_from, midnights, start_of
from twin.history.samples import NO_SAMPLES
from twin.permit.risk import PermitRisks
from twin.permit.standing import Compliance
from twin.plant.catalogue import INFLOW
from twin.plant.plant import Plant
from twin.plant.totals import covering, parts_of, reconciled


@dataclass(frozen=True)
class Outlook(Nowcast):
    """The forecast that is issued at one moment. Its bands, risks and findings are worked out when first asked for."""

    @staticmethod
    def at(now: float, ensemble_filter: EnsembleFilter, signals: list[str], checkpoint: Checkpoint) -> "Outlook":
        """Update the ensemble with today's measurements up to `now`, and start a forecast from it.

        A signal that is neither modelled nor measured is left out.
        """
        known, ensemble, so_far = ensemble_filter.known, checkpoint.ensembles[checkpoint.day], None
        start = start_of(checkpoint.day, known.plant.zone)
        reached = round(ensemble_filter.inputs.between(start / DAY, now / DAY).times[-1] * DAY)
        if reached > start:
            ensemble, so_far = ensemble_filter.follow(
                ensemble, start, reached, list(filter(known.plant.is_modelled, signals))
            )
        edges = midnights(checkpoint.day - timedelta(RECORD_DAYS), checkpoint.day, known.plant.zone)
        signals = [x for x in signals if known.plant.is_modelled(x) or np.isfinite(known.daily_means(x, edges)).any()]
        return Outlook(ensemble_filter, checkpoint, now, signals, ensemble, reached, so_far)

    def after(self, earlier: "Outlook | None") -> "Outlook":
        """Takes over what an earlier forecast has worked out of the same past."""
        same = earlier and earlier.checkpoint.ensembles is self.checkpoint.ensembles
        if earlier and same and earlier.checkpoint.parameters == self.checkpoint.parameters:
            self._free_run.update(earlier._free_run)
        return self

    @property
    def record(self) -> Record:
        return self.checkpoint.record

    @property
    def days(self) -> list[date]:
        return days_from(self.today, self.today + timedelta(self.horizon))

    @cached_property
    def edges(self) -> Array:
        return self.midnights(0, self.horizon)

    @cached_property
    def hours(self) -> Array:
        return self.edges[0] + HOUR * ((self.now - self.edges[0]) // HOUR + 1 + np.arange(24 * self.horizon))

    @cached_property
    def ahead(self) -> Future:
        """As things stand, and as planned."""
        return self.future()

    @cached_property
    def model(self) -> dict[str, Array]:
        """The members' median at each hour; NaN where the model lacks the signal."""
        found = self._model_at(self.hours)
        inflow = {
            INFLOW: np.interp(self.hours, self.ensemble_filter.drive.times, self.ensemble_filter.drive.flow.values)
        }
        unknown = dict.fromkeys(self.signals, np.full(len(self.hours), np.nan))
        return unknown | reconciled(self.plant, found, found, found) | inflow

    def paths(self, future: Future) -> dict[str, Array]:
        """Its paths, where today's hold what the probes have read so far."""
        return {name: self._path(future, name) for name in future.paths}

    def daily(self, signal: str, future: Future | None = None, days: int = 0) -> Array:
        """The quantiles of the daily means, by lead and level."""
        future = future or self.ahead
        paths = {name: self._path(future, name) for name in (signal, *parts_of(self.plant, signal, future.paths))}
        return self._quantiles(paths, signal, days)

    def hourly(self, signal: str) -> Array:
        """p05, p50 and p95 by hour. Those of a day have its median as their mean."""
        if signal not in self._covering_hours:
            parts = [self.hourly(part) for part in parts_of(self.plant, signal, self.signals)]
            self._covering_hours[signal] = covering(self._own_hours(signal), parts)
        return self._covering_hours[signal]

    @cached_property
    def compliance(self) -> Compliance:
        return Compliance(self.known, self.now)

    @cached_property
    def permit_risks(self) -> PermitRisks:
        return self.permit_risks_of(self.ahead)

    def permit_risks_of(self, future: Future, days: int = 0) -> PermitRisks:
        return PermitRisks(self.compliance, self.paths(future), days or self.horizon, self._swings)

    def with_permit_of(self, other: Plant) -> "Outlook":
        if other.file.limits == self.plant.file.limits:
            return self
        plant = replace(self.plant, file=self.plant.file.model_copy(update={"limits": other.file.limits}))
        signals = sorted({*self.signals, *filter(plant.is_modelled, plant.limits)})
        return replace(
            self, ensemble_filter=replace(self.ensemble_filter, known=replace(self.known, plant=plant)), signals=signals
        )

    @cached_property
    def issued(self) -> dict[str, Issued]:
        """What is recorded of it, by signal: the daily bands and each rule's risks, before today's readings."""
        found, permit_risks = (
            dict(self._issued_without_risks),
            PermitRisks(self.compliance, self.ahead.paths, self.horizon, self._swings),
        )
        for name in filter(permit_risks.watches, self.plant.limits):
            kept_with = name if name in found else min(found)  # a flow may have no forecast of its own
            risks = {rule.key: permit_risks.rule_risks(rule) for rule in self.plant.limits[name]}
            found[kept_with] = replace(found[kept_with], risks={**found[kept_with].risks, **risks})
        return found

    def rain_causes(self, signal: str, lead: int) -> bool:
        """Whether a breach on that day would be unlikely in dry weather, and rain at least triples its odds."""
        if not self._dry:
            return False
        wet, dry = (x.daily_risks(signal)[lead] for x in (self.permit_risks, self._dry))
        return bool(dry < 0.5 and wet * (1 - dry) > 3 * dry * (1 - wet))

    @cached_property
    def findings(self) -> list[Finding]:
        return findings_of(self)

    @cached_property
    def _issued_without_risks(self) -> dict[str, Issued]:
        future, found, week = self.ahead, {}, slice(self.horizon)
        unknown = np.full(self.horizon, np.nan)
        model = {name: np.median(x[:, week], axis=0) for name, x in future.run.means.items()}
        model = reconciled(self.plant, model, model, model)
        hourly = self._model_at(self.edges[0] + HOUR * np.arange(HOURS_KEPT))
        for name in self.signals:
            low, median, high = self._quantiles(future.paths, name)[:, [P05, P50, P95]].T
            found[name] = Issued(
                median, low, high, model.get(name, unknown), hourly.get(name, np.full(HOURS_KEPT, np.nan))
            )
            if name in model and name != INFLOW:
                own, usual = self.discrepancy(name), np.median(future.usual.means[name][:, week], axis=0)
                usual = usual + model[name] - np.median(future.run.means[name][:, week], axis=0)  # as reconciled
                found[name] = replace(found[name], parts=np.vstack([own.scale.back(own.expected(self.horizon)), usual]))
        return found

    def _path(self, future: Future, signal: str) -> Array:
        if signal not in self._read_today:
            return future.paths[signal]
        today, later = np.hsplit(future.paths[signal], [1])
        return np.hstack([np.maximum(today + self._read_today[signal], 0), later])

    def _quantiles(self, paths: dict[str, Array], signal: str, days: int = 0) -> Array:
        parts = [self._quantiles(paths, x, days) for x in parts_of(self.plant, signal, self.signals) if x in paths]
        return covering(quantiles_of(paths[signal][:, : days or self.horizon]), parts)

    def _model_at(self, times: Array) -> dict[str, Array]:
        course = self.ahead.run.course.between(self.edges[0], times[-1] + 3 * HOUR)
        own = (name for name in self.signals if name in course.signals and name != INFLOW)
        return {name: np.interp(times, course.times, np.median(course.signals[name], axis=0)) for name in own}

    def _own_hours(self, signal: str) -> Array:
        """The signal's hourly bands, before they are made to cover its parts'.

        A probe's start from its last readings, unless the plant is upset: its past then says nothing of them.
        """
        if signal not in self._own_hours_kept:
            quantiles, readings = self._quantiles(self.ahead.paths, signal), self.known[signal].probes.readings
            record = {**self.record, self.today: self.record.get(self.today, self._issued_without_risks)}
            issued = {start_of(day, self.plant.zone): x[signal] for day, x in sorted(record.items()) if signal in x}
            expected = Expected(self.hours, self.edges, quantiles, self.model[signal])
            if signal == INFLOW and self.runoff:
                bands = hourly_inflow(expected, readings, self.runoff, self.now)
            else:
                guide = NO_SAMPLES if self.ensemble.upset and signal != INFLOW else readings
                bands = hourly_bands(expected, guide, self.known[INFLOW].readings, issued, self.now)
            self._own_hours_kept[signal] = agreeing(bands, expected, read_today=self._is_read_today(signal))
        return self._own_hours_kept[signal]

    def _is_read_today(self, signal: str) -> bool:
        return bool(self.known[signal].probes.readings.between(self.edges[0] + 1, self.now + 1))

    @cached_property
    def _read_today(self) -> dict[str, Array]:
        """By signal and path: how far the readings so far move today's mean. Each path keeps its rank."""
        found = {}
        for name in filter(self._is_read_today, self.signals):
            paths = self.ahead.paths[name][:, :1]
            today = with_today(self.known[name], self.edges, self.hours, self._own_hours(name))
            found[name] = np.interp((paths.argsort(axis=0).argsort(axis=0) + 0.5) / len(paths), LEVELS, today) - paths
        return found

    @cached_property
    def _swings(self) -> dict[str, tuple[float, float]]:
        """The model's lowest and highest hour over its daily mean."""
        found = {}
        for name in {rule.signal for rule in self.plant.rules if rule.keys.spot} & self.ahead.run.course.signals.keys():
            hours = self.model.get(name, np.ones(24)).reshape(-1, 24) + 1e-6
            low, high = (float(np.median(x / hours.mean(axis=1))) for x in (hours.min(axis=1), hours.max(axis=1)))
            found[name] = low, high
        return found

    @cached_property
    def _dry(self) -> PermitRisks | None:
        if not self.runoff or np.array_equal((dry := self.runoff.dry()).expected, self.runoff.expected):
            return None
        drive = self.ensemble_filter.drive.under(self.known.without_plans(), self.checkpoint.fractions, dry)
        return replace(self, ensemble_filter=replace(self.ensemble_filter, drive=drive)).permit_risks

    @cached_property
    def _covering_hours(self) -> dict[str, Array]:
        return {}

    @cached_property
    def _own_hours_kept(self) -> dict[str, Array]:
        return {}
