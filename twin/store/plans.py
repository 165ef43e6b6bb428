"""Plans and forecasts of inputs. For each time, the last one issued on each day is kept."""

from dataclasses import dataclass

import numpy as np

from connectors.points import Series
from twin.arrays import Array
from twin.history.clock import DAY, day_of
from twin.history.samples import Samples
from twin.plant.instruments import Instrument, Kind
from twin.plant.plant import Plant
from twin.store.database import Database
from twin.store.rows import key_for, signal_keys, stored_times, table_of, true_times

_COMPARED_DAYS = 120  # for which superseded forecasts are read, to learn their errors
_ADD = """INSERT INTO plans SELECT ?1, ?2, ?3, ?4, ?5, ?6, ?8, ?9 WHERE ?7 OR ?5 IS NOT (
        SELECT value FROM plans WHERE signal = ?1 AND time = ?2 AND daily = ?3 ORDER BY issued DESC LIMIT 1
    ) ON CONFLICT (signal, time, daily, day) DO UPDATE SET value = excluded.value, issued = excluded.issued,
    source = ?8, batch = ?9
    WHERE excluded.issued > issued OR (excluded.issued = issued AND excluded.value != value)"""
_WINDOW = "FROM plans WHERE signal = ? AND time >= ? AND time < ?"


@dataclass(frozen=True)
class Latest:
    issued: float
    until: float


class Plans:
    def __init__(self, database: Database, plant: Plant) -> None:
        self._database, self._plant = database, plant

    def add(self, x: Series, issued: Array, source: str, batch: int) -> int:
        """How many were news. Unless it states its time of issue, a value that is sent again is none."""
        zone, key = self._plant.zone, key_for(self._database, x.key)
        moments, which = np.unique(issued, return_inverse=True)
        days = np.array([day_of(moment, zone).toordinal() for moment in moments])[which]
        columns = stored_times(x.time, x.daily, zone), x.daily, days, x.value, issued.round(3), np.isfinite(x.issued)
        rows = zip(*(column.tolist() for column in columns))
        return self._database.write_many(_ADD, [(key, *row, "" if row[-1] else source, batch) for row in rows])

    def repeated(self, x: Series, source: str) -> Array:
        """Which of these values that source has given before, ahead of their time and without a time of issue."""
        times, key = stored_times(x.time, x.daily, self._plant.zone), self._signals().get(x.key)
        query = f"SELECT time, daily, value {_WINDOW} AND source = ?"
        if not (given := set(self._database.rows(query, key, times.min(), times.max() + 1, source) if key else ())):
            return np.zeros(len(times), bool)
        return np.array([row in given for row in zip(times.tolist(), x.daily.tolist(), x.value.tolist())])

    def between(self, start: float, end: float, now: float) -> dict[str, Samples]:
        found, cut = {}, max(start, now - _COMPARED_DAYS * DAY)
        for name, key in self._signals().items():
            newest = f"SELECT time, daily, value, max(issued) {_WINDOW} GROUP BY time, daily"
            query = f"{newest} UNION ALL SELECT time, daily, value, issued {_WINDOW}"
            time, daily, value, issued = table_of(self._database, 4, query, key, start, cut, key, cut, end).T
            if len(time):
                time = true_times(time, daily > 0, self._plant.zone)
                found[name] = Samples.planned(self._plant, self._instrument(name), time, value, daily > 0, issued)
        return found

    def latest(self, since: float) -> dict[str, Latest]:
        """Of the signals with a plan for any time after `since`."""
        query = f"SELECT max(issued), max(time + daily * {DAY}) {_WINDOW}"
        rows = {name: self._database.rows(query, key, since, np.inf)[0] for name, key in self._signals().items()}
        return {name: Latest(*row) for name, row in rows.items() if row[0] is not None}

    def _instrument(self, signal: str) -> Instrument:
        """Where a signal's timed values stand for their days, so do its plans."""
        kind = self._plant.entries_of(signal)[0].kind
        return Instrument(signal, Kind.COMPOSITE if kind == Kind.COMPOSITE else Kind.PROBE)

    def _signals(self) -> dict[str, int]:
        keys = signal_keys(self._database).items()
        return {name: key for name, key in keys if name in self._plant.signals and self._plant.is_input(name)}
