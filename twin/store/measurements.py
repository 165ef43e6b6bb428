"""Stored measurements in Twin's units, by instrument, and the periods that people have marked as bad."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from connectors.points import Point
from twin.history.checks import condensed
from twin.history.clock import DAY
from twin.history.history import History
from twin.history.samples import NO_SAMPLES, Samples, joined
from twin.history.series import is_regular
from twin.plant.catalogue import RAIN
from twin.plant.instruments import Instrument, Kind
from twin.plant.plant import Plant
from twin.store.changes import note_change, open_changes
from twin.store.database import Database
from twin.store.imports import Imports
from twin.store.plans import Plans
from twin.store.rows import Row, instrument_keys, table_of, true_times
from twin.store.versions import Versions
from twin.store.withdrawals import Withdrawals
from twin.store.writing import TYPED, Origin, Writer

_MOST_READINGS = 120_000  # of one probe in memory; denser ones are condensed
_BLOCK = 14 * DAY  # that is read and kept as one
_WINDOW = "FROM measurements WHERE instrument = ? AND time >= ? AND time < ?"
_READ = f"SELECT time, daily, value, censored, arrived {_WINDOW}"


@dataclass(frozen=True)
class Mark:
    """A period that a person has marked as bad."""

    id: int
    signal: str
    first: float
    last: float
    reason: str
    who: str
    sample: str  # the kind that it is about, or nothing for all
    instrument: str

    def covers(self, x: Instrument) -> bool:
        return self.signal == x.signal and (not self.sample or (self.sample, self.instrument) == (x.kind.word, x.name))


@dataclass(frozen=True)
class Stored:
    """A value that stands, and those before it, the newest first."""

    instrument: Instrument
    row: Row
    replaced: list[Row]


class Measurements:
    def __init__(self, database: Database, plant: Plant) -> None:
        self._database, self._plant = database, plant
        self.plans, self.imports = Plans(database, plant), Imports(database)
        self.writer = Writer(database, plant, self.plans, self.imports)
        self.withdrawals = Withdrawals(database, plant, self.imports)
        self._kept: dict[tuple[int, float, bool], Samples] = {}  # by instrument, a block's start, and whether condensed

    def add(self, points: Iterable[Point], now: float, origin: Origin = TYPED) -> int:
        """Those that have passed the gate. Returns how many were new or differed."""
        return self.writer.add_points(points, now, origin)

    def history(
        self,
        start: float,
        end: float,
        lasting: float = 0.0,
        reach: Mapping[str, float] | None = None,
        only: Collection[str] = (),
    ) -> History:
        """Marked periods come flagged.

        What lies before `lasting` is kept in memory, and read again only if a change that is not settled reaches it.
        `reach` gives some signals an earlier start, and `only` leaves all others out.
        """
        marks, changed, parts = self.marks(), open_changes(self._database).earliest, defaultdict(list)
        kept, self._kept = self._kept, {}
        for instrument, key in self.instruments().items():
            if only and instrument.signal not in only:
                continue
            since = min(start, (reach or {}).get(instrument.signal, start))
            first, last = (self._database.one(f"SELECT {x}(time) {_WINDOW}", key, since, end) for x in ("min", "max"))
            parts[instrument.signal].append(self._held_since(instrument, key, since, marks))
            dense = instrument.kind == Kind.PROBE and instrument.signal != RAIN
            dense = dense and bool(
                self._database.one(f"SELECT 1 {_WINDOW} LIMIT 1 OFFSET {_MOST_READINGS}", key, since, end)
            )
            settled = min(lasting, changed - (self._plant.entry_of(instrument).options.delay_days + 1) * DAY)
            for block in np.arange(first // _BLOCK, last // _BLOCK + 1) * _BLOCK if first else ():
                part = kept.get((key, block, dense)) if block + _BLOCK <= settled else None
                if part is None:
                    part = self._samples(instrument, marks, _READ, key, block, block + _BLOCK)
                    part = condensed(self._plant, instrument.signal, part) if dense else part
                if block + _BLOCK <= lasting:
                    self._kept[key, block, dense] = part
                parts[instrument.signal].append(part.between(since, end))
        signals = {name: samples for name, own in parts.items() if (samples := joined(own))}
        return History(self._plant, signals, self.plans.between(start, end, lasting))

    def instruments(self, signal: str | None = None) -> dict[Instrument, int]:
        """Those with a stored value that the plant file has, with their keys."""
        keys = instrument_keys(self._database, signal).items()
        used = "SELECT 1 FROM measurements WHERE instrument = ? LIMIT 1"
        return {x: key for x, key in keys if self._plant.has(x) and self._database.one(used, key)}

    def latest(self, signal: str, until: float, count: int) -> dict[Instrument, Samples]:
        """The last few of each instrument up to a time. Marked ones come flagged."""
        query, marks = f"{_READ} ORDER BY time DESC LIMIT ?", self.marks()
        found = {x: self._samples(x, marks, query, key, 0, until, count) for x, key in self.instruments(signal).items()}
        return {x: samples for x, samples in found.items() if samples}

    def recent(self, signal: str, until: float, count: int) -> Samples:
        """The last few of any instrument."""
        return joined(self.latest(signal, until, count).values())[-count:]

    def stored(
        self, signal: str, start: float, end: float, count: int, kinds: Collection[Kind] = tuple(Kind)
    ) -> list[Stored]:
        """The last few that stand, in time order."""
        found = []
        for instrument, key in self.instruments(signal).items():
            query = f"SELECT * {_WINDOW} ORDER BY time DESC, repeat DESC LIMIT ?"
            rows = [
                Row(*row) for row in self._database.rows(query, key, start, end, count * (instrument.kind in kinds))
            ]
            versions = Versions(self._database, key, instrument.kind, self._plant.zone)
            earlier = versions.earlier(np.array([row.time for row in rows]))
            for row in reversed(rows):
                before = earlier.get(versions.sample_of(row.time, row.daily), [])
                found.append(Stored(instrument, row, [x for version in before for x in version]))
        return sorted(found, key=lambda x: x.row.time)[-count:]

    def names(self) -> list[str]:
        return list(dict.fromkeys(x.signal for x in self.instruments()))

    def newest(self, until: float) -> float | None:
        """The end of the last measurement at the plant."""
        last = (self.recent(name, until, 1) for name in self.names() if name != RAIN)
        return max((float(x.end[-1]) for x in last if x), default=None)

    def marks(self) -> list[Mark]:
        return [Mark(*row) for row in self._database.rows("SELECT * FROM marks ORDER BY id")]

    def mark(self, instrument: Instrument, first: float, last: float, reason: str, who: str, now: float) -> int:
        with self._database.transaction():
            note_change(self._database, first - DAY, now)
            row = instrument.signal, first, last, reason, who, instrument.kind.word, instrument.name
            return self._database.write("INSERT INTO marks VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", *row)

    def unmark(self, mark: Mark, now: float) -> None:
        with self._database.transaction():
            note_change(self._database, mark.first - DAY, now)
            self._database.write("DELETE FROM marks WHERE id = ?", mark.id)

    def forget(self, before: float) -> None:
        """A setting that is logged on change keeps the readings that tell where it stood at that time."""
        self._kept.clear()
        held = {key: self._last_changes(x, key, before, []) for x, key in self.instruments().items()}
        starts = {key: float(x.time[0]) for key, x in held.items() if x}
        rows = [(key, starts.get(key, before)) for key in instrument_keys(self._database).values()]
        for table in "measurements", "replaced":
            self._database.write_many(f"DELETE FROM {table} WHERE instrument = ? AND time < ?", rows)
        self._database.write("DELETE FROM plans WHERE signal IN (SELECT id FROM signals) AND time < ?", before)

    def _last_changes(self, instrument: Instrument, key: int, before: float, marks: list[Mark]) -> Samples:
        """The last readings of a setting that is logged on change, and none of any other signal."""
        if not self._plant.is_held(instrument.signal):
            return NO_SAMPLES
        found = self._samples(instrument, marks, f"{_READ} ORDER BY time DESC LIMIT 30", key, 0, before).readings
        return NO_SAMPLES if is_regular(found) else found

    def _held_since(self, instrument: Instrument, key: int, start: float, marks: list[Mark]) -> Samples:
        """Such a setting may have had its last reading long before the start."""
        earlier = self._last_changes(instrument, key, start, marks)
        last = earlier[np.isposinf(earlier.flagged)][-1:]
        return replace(last, time=np.full(len(last), start), end=np.full(len(last), start))

    def _samples(self, instrument: Instrument, marks: list[Mark], query: str, *values: float) -> Samples:
        time, daily, value, censored, arrived = table_of(self._database, 5, query, *values).T
        time = true_times(time, daily > 0, self._plant.zone)
        samples = Samples.of(self._plant, instrument, time, value, daily > 0, censored.astype(np.int8), arrived)
        for mark in (x for x in marks if x.covers(instrument)):
            overlaps = (samples.time >= mark.first) | (samples.end > mark.first)
            samples.flagged[overlaps & (samples.time <= mark.last)] = -np.inf
        return samples
