"""The versions of each sample: the results that stand for it, and those that were corrected or withdrawn."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from zoneinfo import ZoneInfo

import numpy as np

from twin.arrays import Array
from twin.history.clock import DAY, day_of
from twin.plant.instruments import Kind
from twin.store.database import Database
from twin.store.rows import Row

Version = list[Row]  # the results that one source gave for a sample


class Versions:
    """One instrument's stored values, with those that they replaced.

    A sample is told by its time, and a composite by its date, whatever time it is given.
    """

    def __init__(self, database: Database, key: int, kind: Kind, zone: ZoneInfo) -> None:
        self._database, self._key, self._kind, self._zone = database, key, kind, zone
        self.has_repeats = kind != Kind.PROBE

    def sample_of(self, time: float, daily: int) -> Hashable:
        """`time` is as stored."""
        if self._kind != Kind.COMPOSITE:
            return time, daily
        return day_of(time, ZoneInfo("UTC") if daily else self._zone)

    def standing(self, times: Array) -> dict[Hashable, Version]:
        """Of the samples at these stored times, and perhaps of some between them."""
        found = defaultdict(list)
        for row in self._near("measurements", times, "time, daily, repeat"):
            found[self.sample_of(row.time, row.daily)].append(row)
        return dict(found)

    def earlier(self, times: Array) -> dict[Hashable, list[Version]]:
        """Likewise, the newest first."""
        found: dict[Hashable, list[Version]] = defaultdict(list)
        for row in self._near("replaced", times, "rowid"):
            versions = found[self.sample_of(row.time, row.daily)]
            if not row.repeat or not versions:
                versions.insert(0, [])
            versions[0].append(row)
        return dict(found)

    def retire(self, rows: Sequence[Row]) -> None:
        self._database.write_many(f"INSERT INTO replaced VALUES ({', '.join('?' * len(Row._fields))})", rows)
        query = "DELETE FROM measurements WHERE instrument = ? AND time = ? AND daily = ? AND repeat = ?"
        self._database.write_many(query, [row[:4] for row in rows])

    def insert(self, rows: Iterable[Sequence[object]]) -> None:
        width = len(Row._fields) - 1
        query = f"INSERT INTO measurements VALUES ({', '.join('?' * width)})"
        self._database.write_many(query, [row[:width] for row in rows])

    def _near(self, table: str, times: Array, order: str) -> list[Row]:
        """Stretch by stretch, so that two values far apart do not cost all between them."""
        margin = 2 * DAY * (self._kind == Kind.COMPOSITE)
        times = np.unique(times)
        stretches = np.split(times, np.flatnonzero(np.diff(times) > DAY + 2 * margin) + 1) if len(times) else []
        query = f"SELECT * FROM {table} WHERE instrument = ? AND time BETWEEN ? AND ? ORDER BY {order}"
        found = (self._database.rows(query, self._key, x[0] - margin, x[-1] + margin) for x in stretches)
        return [Row(*row) for rows in found for row in rows]


def results_of(version: Iterable[Row]) -> list[tuple[float, int]]:
    return sorted((row.value, row.censored) for row in version)
