"""The twin's daily and weekly steps. Each takes the last checkpoint and the history as of a time, and returns the next.

The service calls them with the clock and the backtest with a loop, so a backtest measures the code that runs.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import TypeVar

import numpy as np

from twin.assimilation.ensemble_filter import EnsembleFilter
from twin.assimilation.meters import faulty_meters
from twin.balances.reconciling import Balance, lasting_gaps
from twin.calibration.estimation import Attempt, reestimate
from twin.calibration.experiment import Experiment
from twin.calibration.objective import fitted_signals, noise_of, objective_for
from twin.executors import Progress
from twin.forecast.checkpoint import Checkpoint
from twin.forecast.issued import RECORD_DAYS
from twin.forecast.outlook import Outlook
from twin.forecast.scorecard import JUMP_DAYS
from twin.history.clock import DAY, day_of, days_from, midnights, start_of
from twin.history.history import History
from twin.history.samples import Samples
from twin.influent.drive import Drive, drive, inflow_of
from twin.influent.fractionation import fractionate, lab_results, usual_parameters
from twin.influent.runoff import runoff_for
from twin.simulation.continuation import Continuation
from twin.simulation.simulator import Simulator

MEMORY_DAYS = 120  # of influent that informs the outlook
STRIDE_DAYS = 30  # the longest advance; a longer one would outrun that memory
KNOWN_DAYS = 370  # of measurements that any step looks at
REWIND_DAYS = 70  # the furthest back that a late result redoes the plant's state
_SPIN_UP_DAYS = 3  # in which a new ensemble leaves the plant file's steady state
_WINDOWS, _RESULTS_WANTED = (7, 14, 28, 42), 5
_FORECAST_ANYWAY = ("cod", "bod", "tss", "nh4", "no3", "tn", "tp")

Value = TypeVar("Value")


@dataclass(frozen=True)
class Cycle:
    """The steps, given what was known at one time."""

    simulator: Simulator
    known: History
    constant_fractions: bool = False
    seed: int = 0
    still: bool = False  # the ensemble's parameters and factors are held

    def advance(self, checkpoint: Checkpoint, day: date, changed: float = np.inf) -> Checkpoint:
        """Fractionate and simulate up to the start of `day`, again from the earliest time whose data have changed."""
        first = (
            checkpoint.day
            if checkpoint.day in checkpoint.ensembles
            else min(checkpoint.ensembles, default=checkpoint.origin)
        )
        if changed < self._start(first):
            first = day_of(max(changed, self._start(checkpoint.origin)), self.known.plant.zone)
        if first == day and day in checkpoint.ensembles:
            return checkpoint
        return self._followed(self._fractionated(replace(checkpoint, day=day)), min(first, day))

    def reestimate(self, checkpoint: Checkpoint, now: float, trigger: str, progress: Progress | None = None) -> Attempt:
        """Fit the parameters to the last days, without adopting them.

        It starts from the plant as the ensemble knew it when the window began, so that no result is explained twice.
        """
        first, plant, ensemble_filter = (
            self._window_start(checkpoint),
            self.known.plant,
            self._ensemble_filter(checkpoint),
        )
        if ensemble_filter.factors:  # or else the kinetics would make up for all that the members have yet to learn
            first = max(first, min(checkpoint.origin + timedelta(_SPIN_UP_DAYS), checkpoint.day))
        if trigger == "errors":  # the days before a jump describe another plant
            first = max(first, checkpoint.day - timedelta(JUMP_DAYS))
        start, end = self._start(first), self._start(checkpoint.day)
        best = ensemble_filter.best_guess(
            replace(checkpoint.ensembles[first], shocks={}), ensemble_filter.inputs.between(start / DAY, end / DAY)
        )
        factors = best.inputs.factors
        followed = {n: plant.value(n, best.parameters) * x.item() for n, x in factors.items() if n in plant.parameters}
        water = {name: x for name, x in self.known.signals.items() if not plant.signals[name].is_supply}
        known = replace(self.known, signals=water)
        noise = {name: noise_of(plant, name, self._lately(name)) for name in fitted_signals(known)}
        gains = {
            ensemble_filter.instruments[name]: float(np.mean(x))
            for name, x in best.gains(ensemble_filter.instruments).items()
        }
        experiment = Experiment(
            self.simulator,
            objective_for(known, start, end, noise, gains),
            Continuation(self.simulator, best.state) if first == checkpoint.origin else best.state,
            ensemble_filter.drive.between(start, end),
            parameters=ensemble_filter.drive.parameters,
            factors={name: x for name, x in factors.items() if name not in followed},
            readings=best.readings,
        )
        found = reestimate(experiment, checkpoint.parameters, followed, now, trigger, seed=self.seed, progress=progress)
        young = (
            found.verdict == "skipped" and ensemble_filter.factors and (first - checkpoint.origin).days <= _SPIN_UP_DAYS
        )
        return replace(found, reason=found.reason + f" A twin's first {_SPIN_UP_DAYS} days are left out." * bool(young))

    def adopt(self, checkpoint: Checkpoint, attempt: Attempt) -> Checkpoint:
        """Put an accepted or restored attempt's parameters in force.

        Members drift to a scheduled fit's values. Any other has its window followed again.

        After a jump or a rollback, the members leap to the new values.
        """
        if attempt.estimates and attempt.pinned != checkpoint.pinned:
            checkpoint = replace(checkpoint, pinned=attempt.pinned)
        if attempt.verdict not in ("accepted", "restored"):
            return checkpoint
        first = day_of(attempt.window[0], self.known.plant.zone) if attempt.window else self._window_start(checkpoint)
        first, checkpoint = max(first, min(checkpoint.ensembles)), replace(checkpoint, parameters=attempt.parameters)
        if attempt.trigger == "schedule" and self._ensemble_filter(checkpoint).factors:
            return checkpoint
        if attempt.verdict == "restored" or attempt.trigger == "errors":
            moved = [x for x in self._ensemble_filter(checkpoint).factors if x.kind == "parameter"]
            centres = {x.name: x.centre for x in moved if x.name in attempt.estimates or not attempt.estimates}
            later = {day: replace(x, leaps={}) for day, x in checkpoint.ensembles.items() if day > first}
            checkpoint = replace(
                checkpoint,
                ensembles=checkpoint.ensembles | later | {first: checkpoint.ensembles[first].recentred(centres)},
            )
        return self._followed(checkpoint, first)

    def forecast(self, checkpoint: Checkpoint, now: float) -> Outlook:
        """From the start of the twin's day. Today's measurements up to `now` have updated the ensemble."""
        return Outlook.at(now, self._ensemble_filter(checkpoint), self.signals, checkpoint)

    @cached_property
    def signals(self) -> list[str]:
        """What is forecast: the measured inflow and outputs, those with a limit, and the usual effluent quantities."""
        plant = self.known.plant
        usual = [f"effluent.{quantity}" for quantity in _FORECAST_ANYWAY if quantity in plant.model.measures]
        return sorted({*self.known.scored, *(x for x in plant.limits if not plant.is_input(x)), *usual})

    @cached_property
    def _drives(self) -> dict[tuple[date, int], tuple[object, Drive]]:
        return {}

    @cached_property
    def _gaps(self) -> dict[date, list[Balance]]:
        return {}

    def _start(self, day: date) -> float:
        return start_of(day, self.known.plant.zone)

    def _lately(self, signal: str) -> Samples:
        samples = self.known[signal]
        return samples.between(samples.time[-1] - MEMORY_DAYS * DAY, np.inf)

    def _first_remembered(self, checkpoint: Checkpoint) -> date:
        longest = max(MEMORY_DAYS, self.known.plant.file.calibration.window_days or 0)
        return max(checkpoint.origin, checkpoint.day - timedelta(longest))

    def _fractionated(self, checkpoint: Checkpoint) -> Checkpoint:
        plant = self.known.plant
        results = lab_results(
            self.known, self._first_remembered(checkpoint), checkpoint.day + timedelta(plant.file.schedule.horizon_days)
        )
        last = max([checkpoint.day - timedelta(1), *(day for day, evidence in results.items() if evidence)])
        results = {day: evidence for day, evidence in results.items() if day <= last}
        usual = usual_parameters(plant, results)
        fractions = fractionate(
            plant, results, usual, checkpoint.fractions, constant=self.constant_fractions, seed=self.seed
        )
        return replace(checkpoint, usual=usual, fractions=fractions)

    def _drive(self, checkpoint: Checkpoint) -> Drive:
        key = checkpoint.day, id(checkpoint.fractions)
        if key not in self._drives:
            end = checkpoint.day + timedelta(self.known.plant.file.schedule.horizon_days + 1)
            runoff = runoff_for(self.known, inflow_of(self.known), checkpoint.day, self.seed)
            first, habit = self._first_remembered(checkpoint), self.known.without_plans()
            found = drive(habit, checkpoint.fractions, checkpoint.usual, first, end, runoff=runoff)
            self._drives[key] = checkpoint.fractions, found
        return self._drives[key][1]

    def _ensemble_filter(self, checkpoint: Checkpoint) -> EnsembleFilter:
        found, still = self._drive(checkpoint), self.still or self.known.plant.file.calibration.plain
        if not still and "share_SI" in found.daily:
            # A day's share comes from its effluent, which would then count twice. The ensemble follows it instead.
            found = replace(
                found, daily=found.daily | {"share_SI": np.full(len(found.edges) - 1, found.usual["share_SI"])}
            )
        if checkpoint.day not in self._gaps:
            self._gaps[checkpoint.day] = lasting_gaps(self.known, checkpoint.day)
        gaps, followed = (
            self._gaps[checkpoint.day],
            checkpoint.ensembles[max(checkpoint.ensembles)].factors if checkpoint.ensembles else {},
        )
        parameters, faulty = found.parameters | checkpoint.parameters, faulty_meters(gaps, followed)
        return EnsembleFilter(self.simulator, self.known, found, parameters, still, self.seed, gaps, faulty)

    def _followed(self, checkpoint: Checkpoint, first: date) -> Checkpoint:
        plant, ensemble_filter = self.known.plant, self._ensemble_filter(checkpoint)
        first = max(first, min(checkpoint.ensembles, default=checkpoint.origin), self._first_remembered(checkpoint))
        ensembles = {day: x for day, x in checkpoint.ensembles.items() if day <= first}
        if first == checkpoint.origin or first not in ensembles:
            ensembles[first] = ensemble_filter.start()
        hindcast, learnt, edges = (
            dict(checkpoint.hindcast),
            dict(checkpoint.learnt),
            midnights(first, checkpoint.day, plant.zone),
        )
        upsets = {day for day in checkpoint.upsets if checkpoint.day - timedelta(RECORD_DAYS) <= day < first}
        by_flow = {name: self.known[name].by_flow for name in self.signals if plant.is_modelled(name)}
        for day, start, end in zip(days_from(first, checkpoint.day), edges, edges[1:]):
            after, course = ensemble_filter.follow(ensembles[day], start, end, list(by_flow))
            upsets |= {day} if after.upset or ensembles[day].upset else set()
            before = checkpoint.ensembles.get(following := day + timedelta(1))
            ensembles[following] = after.recentred(before.leaps if before else {})  # a replay must not undo a leap
            learnt[day], bounds = after.learnt, np.array([start, end])
            hindcast[day] = {n: float(np.median(course.means(n, bounds, by_flow=x))) for n, x in by_flow.items()}
        return replace(
            checkpoint,
            ensembles=_recent(ensembles, checkpoint.day, max(REWIND_DAYS, plant.file.calibration.window_days or 0)),
            hindcast=_recent(hindcast, checkpoint.day, RECORD_DAYS),
            learnt=_recent(learnt, checkpoint.day, RECORD_DAYS),
            upsets=frozenset(upsets),
        )

    def _window_start(self, checkpoint: Checkpoint) -> date:
        return max(checkpoint.day - timedelta(self._window_days(checkpoint)), min(checkpoint.ensembles))

    def _window_days(self, checkpoint: Checkpoint) -> int:
        """The plant file's, or else the shortest in which most signals have enough results."""
        if given := self.known.plant.file.calibration.window_days:
            return given
        edges = midnights(checkpoint.day - timedelta(_WINDOWS[-1]), checkpoint.day, self.known.plant.zone)
        measured = np.array([np.isfinite(self.known.daily_means(name, edges)) for name in fitted_signals(self.known)])
        measured = measured[measured.any(axis=1)] if len(measured) else measured
        enough = (
            days for days in _WINDOWS if len(measured) and np.median(measured[:, -days:].sum(axis=1)) >= _RESULTS_WANTED
        )
        return next(enough, _WINDOWS[-1])


def recorded(checkpoint: Checkpoint, forecast: Outlook) -> Checkpoint:
    """Keep a day's first forecast to learn from. Once issued, it stays as it was."""
    today = {} if checkpoint.day in checkpoint.record else {checkpoint.day: forecast.issued}
    return replace(checkpoint, record=_recent(today | dict(checkpoint.record), checkpoint.day, RECORD_DAYS))


def _recent(by_day: Mapping[date, Value], today: date, days: int) -> dict[date, Value]:
    return {day: by_day[day] for day in sorted(by_day) if (today - day).days <= days}
