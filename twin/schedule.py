"""What is due when. The service asks by its clock, and the backtest at each midnight of a record."""

from collections.abc import Iterator
from datetime import datetime

from cronsim import CronSim

from twin.forecast.checkpoint import Checkpoint
from twin.forecast.scorecard import jumped_signals
from twin.history.clock import day_of
from twin.history.history import History
from twin.plant.plant import Plant

_QUIET_DAYS = 2  # after a calibration, before errors may call for another


def periods(plant: Plant, kind: str, now: float) -> Iterator[float]:
    """When the schedule has called for this kind of job, from the last time backwards."""
    moments = CronSim(
        getattr(plant.file.schedule, kind), datetime.fromtimestamp(int(now) + 1, plant.zone), reverse=True
    )
    return (moment.timestamp() for moment in moments)


def calibration_due(known: History, checkpoint: Checkpoint, now: float, last: float) -> str | None:
    """Its trigger, given the time of the last calibration. A day's forecast of record waits for it."""
    if next(periods(known.plant, "calibration", now), last) > last:
        return "schedule"
    quiet = (checkpoint.day - day_of(last, known.plant.zone)).days >= _QUIET_DAYS
    return "errors" if quiet and jumped_signals(known, checkpoint.record, checkpoint.day) else None
