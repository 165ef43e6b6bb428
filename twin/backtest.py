"""Replay a record day by day through the cycle, seeing only what was known on each day."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from twin.arrays import Z90, Array
from twin.assimilation.ensemble import Learnt
from twin.calibration.estimation import Attempt, fit
from twin.calibration.experiment import experiment_on
from twin.cycle import KNOWN_DAYS, STRIDE_DAYS, Cycle, recorded
from twin.errors import InputError, SimulationError
from twin.forecast.checkpoint import Checkpoint
from twin.forecast.issued import Record
from twin.forecast.scorecard import recorded_bands, warnings_given
from twin.forecast.scores import Score, score
from twin.history.checks import Fault, checked
from twin.history.clock import DAY, day_of, days_from, midnights, start_of
from twin.history.history import History
from twin.permit.warned import Warned
from twin.plant.catalogue import RAIN
from twin.plant.plant import Plant
from twin.plant.rules import Rule
from twin.schedule import calibration_due
from twin.simulation.simulator import Simulator

FIRST_ISSUE, FIRST_SCORED, SCORED_LEADS = 14, 28, 7  # days
_STATIC_DAYS, _STATIC_SHARE = 150, 0.6
_DECIMALS = 5


@dataclass(frozen=True)
class Options:
    known_inputs: bool = False
    calibration: Literal["none", "static", "rolling"] = "rolling"
    fractionation: Literal["daily", "constant"] = "daily"
    seed: int = 0
    known: tuple[str, ...] = ()  # inputs whose future is revealed

    def __post_init__(self) -> None:
        if self.calibration not in ("none", "static", "rolling") or self.fractionation not in ("daily", "constant"):
            raise InputError("calibration should be none, static or rolling, and fractionation daily or constant.")

    def revealed(self, plant: Plant) -> set[str]:
        return set(filter(plant.is_input, plant.signals) if self.known_inputs else self.known)


@dataclass(frozen=True)
class Backtest:
    history: History  # as measured, flagged values too
    first: date
    end: date
    issued: Record
    attempts: list[Attempt]
    faults: list[Fault]
    options: Options = Options()
    learnt: Mapping[date, Learnt] = field(default_factory=dict)

    @property
    def signals(self) -> list[str]:
        """Those that are scored."""
        return [name for name in self.history.scored if name not in self.options.revealed(self.history.plant)]

    def measured(self, signal: str) -> Array:
        return self.history.daily_means(signal, midnights(self.first, self.end, self.history.plant.zone))

    def bands(self, signal: str) -> Array:
        """p05, p50, p95 and the model's own value, by issue day and lead."""
        found = recorded_bands(self.issued, signal, self.first, self.end, self.history.plant.file.schedule.horizon_days)
        found[:FIRST_ISSUE] = np.nan
        return found.round(_DECIMALS)

    def scores(self, leads: slice = slice(SCORED_LEADS)) -> dict[str, Score]:
        def delay(signal: str) -> int:
            return int(self.history.plant.options(signal).delay_days)

        return {s: score(self.measured(s), delay(s), self.bands(s)[..., :3], FIRST_SCORED, leads) for s in self.signals}

    @cached_property
    def warned(self) -> dict[Rule, Warned]:
        """From the first day that is scored."""
        scored = {day: x for day, x in self.issued.items() if (day - self.first).days >= FIRST_SCORED}
        return warnings_given(checked(self.history)[0].whole(), scored, start_of(self.end, self.history.plant.zone))

    def warnings(self) -> pd.DataFrame:
        counts = "windows", "foreseen", "missed", "false_alarms", "days_of_warning"
        rows = [
            (rule.signal, rule.text, *(getattr(x, key) for key in counts), *x.brier.round(_DECIMALS))
            for rule, x in self.warned.items()
        ]
        return pd.DataFrame(rows, columns=["signal", "rule", *counts, "brier", "brier_of_rate"])

    def forecasts(self) -> pd.DataFrame:
        days = pd.date_range(self.first, periods=(self.end - self.first).days + 31).strftime("%Y-%m-%d")
        tables = []
        for signal in self.signals:
            bands = self.bands(signal)
            issue, lead = np.nonzero(np.isfinite(bands[..., 1]))
            columns = dict(zip(("p05", "p50", "p95", "model"), bands[issue, lead].T))
            tables.append(pd.DataFrame({"issued": days[issue], "day": days[issue + lead], "signal": signal, **columns}))
        return pd.concat(tables).sort_values(["issued", "signal", "day"], ignore_index=True)

    def parameters(self) -> pd.DataFrame:
        """The values in force from each time on."""
        plant = self.history.plant
        names = list(dict.fromkeys(name for attempt in self.attempts for name in attempt.parameters))
        rows = [
            [day_of(a.time, plant.zone), *(plant.value(name, a.parameters) for name in names)] for a in self.attempts
        ]
        return pd.DataFrame(rows, columns=["time", *names])

    def factors(self) -> pd.DataFrame:
        """The ensemble's estimate of each factor after each day, with its 90 % interval."""
        rows = [
            (day, name, *np.exp(mean + np.array([0, -Z90, Z90]) * spread).round(4))
            for day, known in self.learnt.items()
            for name, (mean, spread) in known.items()
        ]
        return pd.DataFrame(rows, columns=["time", "factor", "value", "low", "high"])

    def flags(self) -> pd.DataFrame:
        def local(moment: float) -> str:
            return pd.Timestamp(moment, unit="s", tz=self.history.plant.zone).strftime("%Y-%m-%d %H:%M:%S")

        rows = [(fault.signal, fault.fault, local(fault.first), local(fault.last)) for fault in self.faults]
        return pd.DataFrame(rows, columns=["signal", "fault", "first", "last"])

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "forecasts": self.forecasts(),
            "parameters": self.parameters(),
            "flags": self.flags(),
            "factors": self.factors(),
            "warnings": self.warnings(),
        }

    def write(self, folder: Path) -> None:
        for name, table in self.tables().items():
            table.to_csv(folder / f"{name}.csv", index=False)
        (folder / "scores.json").write_text(json.dumps(self.scores(), indent=2) + "\n", encoding="utf-8")


def backtest(history: History, options: Options, progress: Callable[[float], None] | None = None) -> Backtest:
    first, end = _days(history, options)
    sound, faults = checked(history)
    learnt: dict[date, Learnt] = {}
    issued, attempts = {}, []
    for checkpoint, attempt in replay(sound, first, end, options):
        issued[checkpoint.day] = checkpoint.record.get(checkpoint.day, {})
        attempts += [attempt] if attempt else []
        learnt |= checkpoint.learnt
        if progress:
            progress((checkpoint.day - first).days / (end - first).days)
    return Backtest(history, first, end, issued, attempts, faults, options, learnt)


def replay(
    history: History, first: date, end: date, options: Options, origin: date | None = None
) -> Iterator[tuple[Checkpoint, Attempt | None]]:
    """The checkpoint at the start of each day between `first` and `end`, and that day's calibration if it had one.

    From an earlier `origin` up to `first`, the ensemble follows the plant without forecasts or calibrations.
    """
    plant = history.plant
    simulator, last_read, calibrated = Simulator(plant), -np.inf, start_of(first, plant.zone)
    attempt = _static_fit(history, first, end, options.seed) if options.calibration == "static" else None
    checkpoint = Checkpoint(origin or first, origin or first, attempt.parameters if attempt else {})
    while checkpoint.day < first:
        day = min(checkpoint.day + timedelta(STRIDE_DAYS), first)
        last_read = start_of(day, plant.zone)
        checkpoint = Cycle(simulator, history.as_of(last_read), seed=options.seed).advance(checkpoint, day)
    for day in days_from(first + timedelta(1), end):
        now = start_of(day, plant.zone)
        until = now + (plant.file.schedule.horizon_days + 1) * DAY
        known = history.as_of(now, now - KNOWN_DAYS * DAY, options.revealed(plant), until)
        cycle = Cycle(
            simulator, known, options.fractionation == "constant", options.seed, options.calibration != "rolling"
        )
        checkpoint = cycle.advance(checkpoint, day, known.earliest_change(since=last_read))
        if options.calibration == "rolling" and (trigger := calibration_due(known, checkpoint, now, calibrated)):
            attempt = cycle.reestimate(checkpoint, now, trigger)
            checkpoint, calibrated = cycle.adopt(checkpoint, attempt), now
        with suppress(SimulationError):  # a day of absurd data goes unanswered, and shows in the scores
            checkpoint = recorded(checkpoint, cycle.forecast(checkpoint, now))
        yield checkpoint, attempt
        attempt, last_read = None, now


def _days(history: History, options: Options) -> tuple[date, date]:
    for name in options.known:
        history.plant.check_signal(name)
        if not history.plant.is_input(name):
            raise InputError(f"{name} is an output, so it cannot be known ahead. Name an input, such as {RAIN}.")
        if name not in history.signals:
            raise InputError(f"the data hold no {name} to reveal. Add the file that has it.")
    if not set(history.scored) - options.revealed(history.plant):
        raise InputError(
            "the data hold no output to forecast. Add a column such as effluent.nh4, or map one under [signals]."
        )
    # Days of rain alone count as data, but years of them would only cost time.
    earliest = min(samples.time[0] for samples in history.signals.values())
    first = day_of(max(earliest, history.span[0] - FIRST_SCORED * DAY), history.plant.zone)
    end = day_of(max(samples.time[-1] for samples in history.at_the_plant.values()), history.plant.zone) + timedelta(1)
    if (end - first).days <= FIRST_ISSUE:
        raise InputError(
            f"the data cover {(end - first).days} days, and forecasts start on day {FIRST_ISSUE + 1}. Add more."
        )
    return first, end


def _static_fit(history: History, first: date, end: date, seed: int) -> Attempt:
    days = min(_STATIC_DAYS, int(_STATIC_SHARE * (end - first).days))
    start, stop = (start_of(first + timedelta(n), history.plant.zone) for n in (0, days))
    early = {
        name: samples[(samples.time < stop) & (samples.end <= stop)]
        for name, samples in history.whole().signals.items()
    }
    experiment = experiment_on(
        History(history.plant, {n: x for n, x in early.items() if len(x)}), steady_state=False, seed=seed
    )
    found = fit(experiment, seed=seed, budget=400)
    return Attempt(
        start,
        "static",
        "accepted",
        "Fitted once.",
        found.parameters,
        (start, stop),
        experiment.objective.counts(),
        {},
        found.estimates,
    )
