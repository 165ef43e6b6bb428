"""Bring the stored checkpoint up to today: by the days that it lacks, or afresh from the whole history."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from typing import Literal

from twin.backtest import Options, replay
from twin.calibration.estimation import Attempt
from twin.cycle import KNOWN_DAYS, MEMORY_DAYS, STRIDE_DAYS, Cycle
from twin.errors import InputError
from twin.executors import Progress
from twin.forecast.checkpoint import Checkpoint
from twin.history.checks import Fault, checked
from twin.history.clock import DAY, HOUR, day_of, start_of
from twin.history.history import History
from twin.permit.results import reach_of
from twin.permit.standing import OLDEST_NEWS_DAYS
from twin.plant.catalogue import RAIN
from twin.service import freshness
from twin.simulation.layout import Layout
from twin.simulation.simulator import Simulator
from twin.store import Store
from twin.store.changes import open_changes
from twin.store.settings import edited_settings

_log = logging.getLogger(__name__)

REPLAY_DAYS = 90  # of history in which a new twin forecasts and calibrates; its ensemble follows the year before too
_EARLIER_DAYS = 2  # of history before a twin's first day that are worth rebuilding it for
_SETTING_UP_DAYS = 7
_QUIET_SECONDS = 3.0  # without new history, before the twin is rebuilt on it


class KeptCheckpoint:
    """The store's last checkpoint, held in memory. Nothing is stored until `save` is called."""

    def __init__(self, store: Store, clock: Callable[[], float], seed: int) -> None:
        self.store = store
        self.plant = store.plant
        self.clock = clock
        self.backfilling: Callable[[], bool] = lambda: False  # whether a source is still reading its history
        self.read_at = clock()  # the plant file's settings hold from then on
        self.faults: list[Fault] = []  # in the history that was read last
        self.verdicts: freshness.Verdicts = {}
        self._seed = seed
        self._checkpoint: Checkpoint | None = None
        self._states = Layout(self.plant).states
        self._simulator: Simulator | None = None
        self._behind_since = math.inf
        self.load()

    @property
    def simulator(self) -> Simulator:
        self._simulator = self._simulator or Simulator(self.plant)
        return self._simulator

    def load(self) -> None:
        self._checkpoint, self._same_plant = self.store.checkpoints.load(self.plant, self._states)
        self._outdated = self.store.checkpoints.are_outdated()
        self._started = self.store.database.document("started") or self.clock()

    def save(self, checkpoint: Checkpoint) -> None:
        if not self._checkpoint:
            self.store.database.put_document("started", self._started)
        self.store.checkpoints.save(checkpoint, self._checkpoint, self.plant, self._states)
        self._checkpoint, self._same_plant, self._outdated = checkpoint, True, False

    def caught_up(self, now: float, progress: Progress, changed: float) -> tuple[Cycle, Checkpoint, list[Attempt]]:
        today, checkpoint = day_of(now, self.plant.zone), self._checkpoint
        attempts: list[Attempt] = []
        if (
            not checkpoint
            or self._clock_was_set_back(checkpoint, now)
            or not self._same_plant
            or self.earlier_history() == "arrived"
        ):
            checkpoint, attempts, changed = self._rebuilt(now, progress)
        elif self._outdated:
            checkpoint, attempts, changed = self._rebuilt(now, progress)
            attempts = [_refitted(checkpoint, attempts, now)]
        while True:
            day = min(today, checkpoint.day + timedelta(STRIDE_DAYS))
            start = start_of(day, self.plant.zone)
            until = now if day == today else start
            reach = reach_of(self.plant, day.toordinal() - OLDEST_NEWS_DAYS)
            history, self.faults = self._checked(start - KNOWN_DAYS * DAY, until + 40 * DAY, start - 7 * DAY, reach)
            self.verdicts = freshness.verdicts_on(history, until)
            cycle = Cycle(self.simulator, history.as_of(until), seed=self._seed)
            checkpoint = cycle.advance(checkpoint, day, changed)
            if day == today:
                return cycle, checkpoint, attempts

    def earlier_history(self) -> Literal["none", "arriving", "arrived"]:
        """Whether there are new data that the twin should learn from afresh.

        Those are from before a young twin's first day, or, while it is being set up, any that are not recent.
        """
        checkpoint, now = self._checkpoint, self.clock()
        if not checkpoint:
            return "none"
        before = start_of(checkpoint.origin - timedelta(_EARLIER_DAYS), self.plant.zone)
        before = before if (checkpoint.day - checkpoint.origin).days < REPLAY_DAYS else -math.inf
        if now - self._started < _SETTING_UP_DAYS * DAY:
            before = max(before, now - 2 * _SETTING_UP_DAYS * DAY)
        if not (changes := open_changes(self.store.database, before)).last_id:
            return "none"
        return "arrived" if abs(now - changes.arrived) >= _QUIET_SECONDS and not self.backfilling() else "arriving"

    def _checked(
        self, start: float, end: float, lasting: float, reach: dict[str, float] | None = None
    ) -> tuple[History, list[Fault]]:
        edits = edited_settings(self.store.database, self.plant, self.read_at)
        return checked(replace(self.store.measurements.history(start, end, lasting, reach), edits=edits))

    def _clock_was_set_back(self, checkpoint: Checkpoint, now: float) -> bool:
        """Whether the clock has stayed before all kept states. One that a power cut has reset is soon set again."""
        today = day_of(now, self.plant.zone)
        if min(checkpoint.ensembles, default=checkpoint.origin) <= today:
            self._behind_since = math.inf
            return False
        self._behind_since = min(self._behind_since, now)
        if now - self._behind_since < HOUR:
            raise InputError(
                f"the clock says {today}, but the twin has reached {checkpoint.day}. Set the clock. "
                "If it is right, the running service starts afresh from that date after an hour."
            )
        return True

    def _rebuilt(self, now: float, progress: Progress) -> tuple[Checkpoint, list[Attempt], float]:
        """Replay the last year that has data. Forecasts that were issued stay as they were.

        Last comes the earliest time of which there is news that the replay could not yet see.
        """
        zone, today = self.plant.zone, day_of(now, self.plant.zone)
        newest = self.store.measurements.newest(now)
        end = min(day_of(newest + DAY - 1, zone), today) if newest else today
        history = self._checked(start_of(end, zone) - KNOWN_DAYS * DAY, now, now - 7 * DAY)[0]
        origin = min(day_of(history.span[0], zone), end) if history.signals.keys() - {RAIN} else end
        first, checkpoint = max(origin, end - timedelta(REPLAY_DAYS)), Checkpoint(origin, origin)
        attempts: list[Attempt] = []
        if self._checkpoint and self._checkpoint.parameters:
            reason = "The plant file or its history has changed, so the parameters are learnt afresh."
            attempts.append(Attempt(start_of(first, zone), "replay", "restored", reason, {}, restores=0))
        if first < end:
            _log.info("Learning from the history of %s to %s.", origin, end)
        for checkpoint, attempt in replay(history, first, end + timedelta(1), Options(seed=self._seed), origin):
            attempts += [replace(attempt, trigger="replay")] if attempt and attempt.verdict != "skipped" else []
            progress((checkpoint.day - first).days / (end - first).days)
        if (today - end).days > MEMORY_DAYS:
            checkpoint = replace(checkpoint, origin=today, day=today, ensembles={})
        issued, started = self._checkpoint.record if self._checkpoint else {}, day_of(self._started, zone)
        issued = {day: x for day, x in issued.items() if day <= today}  # an earlier replay's stay in the store too
        checkpoint = replace(
            checkpoint, record=issued | checkpoint.record | {d: x for d, x in issued.items() if d >= started}
        )
        return checkpoint, attempts, history.as_of(now).earliest_change(since=start_of(end, zone))


def _refitted(checkpoint: Checkpoint, replayed: list[Attempt], now: float) -> Attempt:
    """The fits of a replay under new equations, as one calibration."""
    reason = "Twin's equations have changed, so the parameters were fitted again to the stored history."
    last = next((x for x in reversed(replayed) if x.verdict == "accepted"), Attempt(now, "", "", "", {}))
    return replace(
        last, time=now, trigger="upgrade", verdict="accepted", reason=reason, parameters=checkpoint.parameters
    )
