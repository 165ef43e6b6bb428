"""Store what has passed the gate: as a new value, as a correction, or not at all if it is no news."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatchcase
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from connectors.points import Point, Series
from twin.arrays import Array
from twin.history.clock import DAY, day_of
from twin.history.gate import instrument_of
from twin.history.plans import issue_times
from twin.plant.catalogue import RAIN
from twin.plant.instruments import Instrument, Kind
from twin.plant.plant import Plant
from twin.store.changes import note_change
from twin.store.database import Database
from twin.store.imports import Imports
from twin.store.plans import Plans
from twin.store.rows import Row, instrument_key, instrument_keys, stored_times, true_times
from twin.store.versions import Version, Versions, results_of

BY_HAND, IMPORTED = "http", "file"  # sources behind which there is a person
_UNKEPT = """SELECT min(time) FROM plans WHERE signal = (SELECT id FROM signals WHERE name = ?1) AND time < ?3
    AND time > (SELECT max(time) FROM measurements WHERE instrument = ?2 AND time < ?3)"""


@dataclass(frozen=True)
class Origin:
    """Where values come from, and so what they may correct."""

    source: str = BY_HAND
    correcting: bool = True  # or else a stored value stays
    polled: bool = False  # they may have been read before
    over: str = ""  # a pattern of the sources whose values they correct in any case
    batch: int = 0  # their import


TYPED = Origin()


class Writer:
    def __init__(self, database: Database, plant: Plant, plans: Plans, imports: Imports) -> None:
        self._database, self._plant, self._plans, self._imports = database, plant, plans, imports
        self._replaced: list[Row] | None = None

    @contextmanager
    def noting_replaced(self) -> Iterator[list[Row]]:
        """Gives the stored values that are corrected inside it."""
        with self._database.transaction():
            self._replaced = []
            try:
                yield self._replaced
            finally:
                self._replaced = None

    def add_points(self, points: Iterable[Point], now: float, origin: Origin) -> int:
        """Store these points. Of two for one sample the later counts, unless it says that it is a repeat."""
        samples: dict[Instrument, dict[Hashable, list[Point]]] = defaultdict(dict)
        for x in points:
            instrument = instrument_of(x)
            sample: Hashable = (
                day_of(x.time, self._plant.zone) if instrument.kind == Kind.COMPOSITE else (x.time, x.daily)
            )
            sample = (sample, x.issued) if x.issued < x.time or x.key == RAIN else sample
            samples[instrument][sample] = [*samples[instrument].get(sample, []), x] if x.repeat else [x]
        count = 0
        with self._database.transaction():
            for (signal, kind, name), own in samples.items():
                rows = [
                    (x.time, x.value, x.daily, x.censored, x.issued, x.local) for some in own.values() for x in some
                ]
                time, value, daily, censored, issued, local = np.array(rows).T
                arrays = time, value, daily > 0, censored.astype(np.int8), issued, local > 0
                count += self.add_series(Series(signal, *arrays, kind.word, name), now, origin)
        return count

    def add_series(self, x: Series, now: float, origin: Origin) -> int:
        """Returns how many were new or differed.

        A plan that is polled again stays one, unless that source is the signal's only record, or it is of rain that
        stayed away.
        """
        issued, count = issue_times(self._plant, instrument_of(x), x.time, x.daily, x.issued, now), 0
        with self._database.transaction():
            if (planned := np.isfinite(issued)).any():
                count = self._plans.add(x[planned], issued[planned], origin.source, origin.batch)
                if count and x.key != RAIN:
                    note_change(self._database, x.time[planned].min(), now)
            if origin.polled and len(x) and (again := self._plans.repeated(x, origin.source)).any():
                planned |= again & (x.value != 0 if x.key == RAIN else self._last_sources(x.key) != {origin.source})
            if not planned.all():
                count += self._add(x[~planned], now, origin)
            self._imports.note(origin.batch, x, count)
        return count

    def _add(self, x: Series, now: float, origin: Origin) -> int:
        instrument, zone = instrument_of(x), self._plant.zone
        key = instrument_key(self._database, instrument)
        versions = Versions(self._database, key, instrument.kind, zone)
        self._take_from_former_kinds(x, origin.batch, now)
        rezoned = self._rezone(key, x.time[x.local].round(3), now)
        news = self._news(versions, self._rows(key, x, now, origin), origin)
        versions.retire(retired := [row for old, _ in news for row in old])
        if self._replaced is not None:
            self._replaced += retired
        versions.insert(added := [row for _, new in news for row in new])
        if rezoned:  # a stored value that the file repeats is now where it belongs
            query = "UPDATE measurements SET zone = ? WHERE instrument = ? AND time = ? AND NOT daily"
            self._database.write_many(query, [(zone.key, key, time) for time in x.time[x.local].round(3).tolist()])
        if added:
            self._changed(instrument, key, min(added, key=lambda row: row.time), now)
        return len(added)

    def _rows(self, key: int, x: Series, now: float, origin: Origin) -> list[Row]:
        zone = self._plant.zone
        columns = (y.tolist() for y in (stored_times(x.time, x.daily, zone), x.daily, x.value, x.censored, x.local))
        return [
            Row(key, time, daily, 0, value, censored, now, origin.source, zone.key if local else "", origin.batch)
            for time, daily, value, censored, local in zip(*columns)
        ]

    def _news(self, versions: Versions, rows: list[Row], origin: Origin) -> list[tuple[Version, Version]]:
        """For each sample that changes, the version that stands and the one that takes its place."""
        given: dict[Hashable, Version] = {}
        for row in rows:
            if (version := given.setdefault(versions.sample_of(row.time, row.daily), [])) and versions.has_repeats:
                version.append(row._replace(repeat=len(version)))
            else:
                version[:] = [row]
        times = np.array([row.time for row in rows])
        standing, earlier, news = versions.standing(times), versions.earlier(times), []
        for sample, new in given.items():
            old = standing.get(sample, [])
            if not old and sample not in earlier:
                news.append((old, new))
            elif results_of(old) != results_of(new) and self._is_heard(new, old, earlier.get(sample, []), origin):
                # The time stays one that was read in that zone, whoever corrects the value.
                news.append((old, [row._replace(zone=row.zone or old[0].zone) for row in new] if old else new))
        return news

    def _is_heard(self, new: Version, old: Version, earlier: list[Version], origin: Origin) -> bool:
        """A source that says again what another has corrected or withdrawn, and nothing else since, is not heard."""
        if not origin.correcting:
            return False
        if old and origin.polled and not origin.batch and not old[0].daily and new[0].time < old[0].time:
            return False  # a query has met the composite that one at a later hour has corrected
        if origin.source == BY_HAND or (
            old and (old[0].source == origin.source or fnmatchcase(old[0].source, origin.over))
        ):
            return True
        if origin.source == IMPORTED:  # to import a file again undoes the withdrawal of its import
            earlier = [x for x in earlier if not self._imports.is_withdrawn(x[0].batch)]
        said = (x for x in earlier if x[0].source == origin.source or results_of(x) == results_of(new))
        return results_of(next(said, [])) != results_of(new)

    def _rezone(self, key: int, times: Array, now: float) -> bool:
        """Move what was read from these local times under an earlier `timezone`. Returns whether there has been one."""
        database, zone = self._database, self._plant.zone
        zones = database.document("zones") if len(times) else [zone.key]
        if zone.key not in zones:
            database.put_document("zones", [*zones, zone.key])
        for former in (others := [name for name in zones if name != zone.key]):
            before = _as_read_in(times, zone, ZoneInfo(former))
            moves = [(-new, zone.key, key, old, former) for new, old in zip(times.tolist(), before.tolist())]
            # By way of negative times, as an hourly series moves onto itself.
            for table in "replaced", "measurements":
                where = "WHERE instrument = ? AND time = ? AND zone = ? AND NOT daily"
                moved = database.write_many(f"UPDATE OR IGNORE {table} SET time = ?, zone = ? {where}", moves)
                database.write(f"UPDATE OR IGNORE {table} SET time = -time WHERE instrument = ? AND time < 0", key)
                database.write(f"DELETE FROM {table} WHERE instrument = ? AND time < 0", key)  # its place is taken
            if moved:
                note_change(database, float(np.nanmin([times, before])), now)
        return bool(others)

    def _take_from_former_kinds(self, x: Series, batch: int, now: float) -> None:
        """A file's column may be read as another instrument's than before, once it has grown or `sample` is stated."""
        for former, earlier_batch in self._imports.other_readings(batch, x):
            rows = zip(stored_times(x.time, x.daily, self._plant.zone).tolist(), x.daily.tolist())
            where = "WHERE instrument = ? AND batch = ? AND time = ? AND daily = ?"
            old = [(instrument_key(self._database, former), earlier_batch, *row) for row in rows]
            self._database.write_many(f"INSERT INTO replaced SELECT *, 0 FROM measurements {where}", old)
            if self._database.write_many(f"DELETE FROM measurements {where}", old):
                note_change(self._database, float(x.time.min()) - DAY, now)

    def _changed(self, instrument: Instrument, key: int, earliest: Row, now: float) -> None:
        first = float(true_times(np.array([earliest.time]), np.array([earliest.daily > 0]), self._plant.zone)[0])
        if self._plant.is_held(instrument.signal) and not earliest.daily:  # the plans since the last were not kept
            first = self._database.one(_UNKEPT, instrument.signal, key, first) or first
        note_change(self._database, first + self._plant.entry_of(instrument).options.delay_days * DAY, now)

    def _last_sources(self, signal: str) -> set[str]:
        query = "SELECT time, source FROM measurements WHERE instrument = ? ORDER BY time DESC LIMIT 100"
        rows = [
            row for key in instrument_keys(self._database, signal).values() for row in self._database.rows(query, key)
        ]
        return {source for _, source in sorted(rows)[-100:]}


def _as_read_in(times: Array, zone: ZoneInfo, other: ZoneInfo) -> Array:
    """The instants at which clocks in the other zone show what they show in this one at these times."""
    whole = np.floor(times)
    wall = pd.to_datetime(whole, unit="s", utc=True).tz_convert(zone).tz_localize(None)
    local = wall.tz_localize(other, ambiguous=~wall.duplicated(), nonexistent="NaT")
    return ((local - pd.Timestamp(0, tz="UTC")).total_seconds().to_numpy() + times - whole).round(3)
