"""Follow the plant through days that have passed, for a question about them. It stores nothing."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta

from twin.cycle import KNOWN_DAYS, STRIDE_DAYS, Cycle
from twin.errors import InputError
from twin.executors import Progress
from twin.forecast.checkpoint import Checkpoint
from twin.forecast.outlook import Outlook
from twin.history.checks import checked
from twin.history.clock import DAY, day_of, start_of
from twin.history.history import History
from twin.plant.catalogue import RAIN
from twin.simulation.simulator import Simulator
from twin.store import Store
from twin.store.measurements import Measurements
from twin.store.settings import edited_settings

_LEARNING_DAYS = 90  # before the first day that is asked about


def last_day(store: Store, now: float) -> date:
    """The last whole one that has measurements."""
    newest = store.measurements.newest(now)
    if not newest:
        raise InputError("nothing is measured yet. Name data files, or import some.")
    return min(day_of(newest, store.plant.zone), day_of(now, store.plant.zone) - timedelta(1))


def history_of(store: Store, first: date, end: date, now: float, reach: dict[str, float] | None = None) -> History:
    """Those days as they are known now, without what the checks flag."""
    if not (first.year > 1980 and end.year < 2100):
        raise InputError("dates should lie between 1980 and 2100.")
    plant = store.plant
    start, stop = (start_of(day, plant.zone) for day in (first, end))
    # Its own reader, so as to leave alone what the hourly job keeps in memory.
    found = Measurements(store.database, plant).history(start - 14 * DAY, stop, reach=reach)
    found = replace(found, plans={}, edits=edited_settings(store.database, plant, now))
    return replace(checked(found)[0].as_of(now), now=min(now, stop))


def followed(store: Store, stops: Sequence[date], now: float, progress: Progress | None = None) -> Iterator[Outlook]:
    """The twin on the morning of each of these days, or of the record's first day if that is later."""
    plant = store.plant
    history = history_of(store, stops[0] - timedelta(KNOWN_DAYS), stops[-1], now)
    if not history.signals.keys() - {RAIN} or history.span[1] <= start_of(
        stops[0] - timedelta(STRIDE_DAYS), plant.zone
    ):
        raise InputError(f"nothing was measured from {stops[0]} to {stops[-1] - timedelta(1)}. Choose other days.")
    origin = max(stops[0] - timedelta(_LEARNING_DAYS), day_of(history.span[0], plant.zone))
    checkpoint, simulator = Checkpoint(origin, origin), Simulator(plant)
    for stop in stops:
        while True:
            day = max(min(checkpoint.day + timedelta(STRIDE_DAYS), stop), origin)
            cycle = Cycle(simulator, _up_to(history, start_of(day, plant.zone)))
            checkpoint = cycle.advance(checkpoint, day)
            if progress:
                progress((day - origin).days / max((stops[-1] - origin).days, 1))
            if day >= stop:
                break
        yield cycle.forecast(checkpoint, start_of(day, plant.zone))


def _up_to(history: History, moment: float) -> History:
    """With the results that came late, but nothing of the time after."""
    signals = {name: kept for name, x in history.signals.items() if len(kept := x[x.time < moment])}
    return replace(history, signals=signals, now=moment)
