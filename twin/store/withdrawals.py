"""Take back a result, or all that an import brought. The store keeps what was there, and who took it back."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, datetime
from math import isclose

import numpy as np

from twin.errors import InputError
from twin.history.clock import DAY, start_of
from twin.plant.instruments import Instrument, Kind
from twin.plant.plant import Plant
from twin.store.changes import note_change
from twin.store.database import Database
from twin.store.imports import Imports
from twin.store.rows import Row, instrument_keys, time_text, value_text
from twin.store.versions import Versions
from twin.store.writing import BY_HAND


@dataclass(frozen=True)
class Withdrawal:
    id: int
    time: float
    who: str
    reason: str
    count: int
    batch: int  # the import, or 0 for a single result


@dataclass(frozen=True)
class Wanted:
    """One result. What is left open must be beyond doubt."""

    signal: str
    when: date | datetime
    kind: Kind | None = None
    value: float | None = None


class Withdrawals:
    def __init__(self, database: Database, plant: Plant, imports: Imports) -> None:
        self._database, self._plant, self._imports = database, plant, imports

    def all(self) -> dict[int, Withdrawal]:
        return {row[0]: Withdrawal(*row) for row in self._database.rows("SELECT * FROM withdrawals ORDER BY id DESC")}

    def values(self, key: int, count: int) -> list[tuple[str, str, float, int, float, int]]:
        """The first that it took back: signal, sample, stored time, daily, value and censoring."""
        query = "SELECT signal, sample, time, daily, value, censored FROM replaced JOIN instruments ON id = instrument"
        return self._database.rows(f"{query} WHERE withdrawal = ? AND withdrawal LIMIT ?", key, count)

    def of_result(self, wanted: Wanted, who: str, reason: str, now: float) -> Withdrawal:
        """The sample's other results stay, as if they had been entered by hand."""
        with self._database.transaction():
            instrument, row = self._only_match(wanted)
            versions = Versions(self._database, row.instrument, instrument.kind, self._plant.zone)
            version = versions.standing(np.array([row.time]))[versions.sample_of(row.time, row.daily)]
            key = self._record(who, reason, 1, 0, row.time, now)
            versions.retire([x._replace(withdrawal=key) if x == row else x for x in version])
            others = (x for x in version if x != row)
            versions.insert(x._replace(repeat=i, arrived=now, source=BY_HAND) for i, x in enumerate(others))
        return self.all()[key]

    def of_import(self, batch: int, who: str, reason: str, now: float) -> Withdrawal:
        """What it had corrected stands again."""
        with self._database.transaction():
            if not (found := self._imports.get(batch)):
                raise InputError(f"there is no import {batch}. `twin imports` lists them.")
            if found.withdrawn:
                raise InputError(f"import {batch} is withdrawn already. To undo that, import its file again.")
            rows = defaultdict(list)
            for row in self._database.rows("SELECT * FROM measurements WHERE batch = ?", batch):
                rows[row[0]].append(Row(*row))
            earliest = min((own[0].time for own in rows.values()), default=now)
            key = self._record(who, reason, sum(map(len, rows.values())), batch, earliest, now)
            self._database.write("UPDATE replaced SET withdrawal = ? WHERE batch = ? AND NOT withdrawal", key, batch)
            self._database.write("DELETE FROM plans WHERE batch = ?", batch)
            for instrument, number in instrument_keys(self._database).items():
                versions = Versions(self._database, number, instrument.kind, self._plant.zone)
                earlier = versions.earlier(np.array([row.time for row in rows[number]]))
                versions.retire([row._replace(withdrawal=key) for row in rows[number]])
                for sample in earlier.keys() & {versions.sample_of(row.time, row.daily) for row in rows[number]}:
                    sound = (x for x in earlier[sample] if not self._imports.is_withdrawn(x[0].batch))
                    versions.insert(
                        row._replace(repeat=i) for i, row in enumerate(x for x in next(sound, []) if not x.withdrawal)
                    )
        return self.all()[key]

    def _record(self, who: str, reason: str, count: int, batch: int, earliest: float, now: float) -> int:
        note_change(self._database, earliest - DAY, now)
        return self._database.write(
            "INSERT INTO withdrawals VALUES (NULL, ?, ?, ?, ?, ?)", now, who, reason, count, batch
        )

    def _only_match(self, wanted: Wanted) -> tuple[Instrument, Row]:
        zone, when, found = self._plant.zone, wanted.when, list[tuple[Instrument, Row]]()
        moment = (
            when.replace(tzinfo=when.tzinfo or zone).timestamp() if isinstance(when, datetime) else start_of(when, zone)
        )

        def is_then(instrument: Instrument, row: Row) -> bool:
            """A date names none of a probe's readings."""
            if isinstance(when, datetime):
                return not row.daily and abs(row.time - moment) < 0.002
            return time_text(row.time, row.daily, zone)[:10] == str(when) and bool(row.daily or instrument.is_lab)

        query = "SELECT * FROM measurements WHERE instrument = ? AND time BETWEEN ? AND ?"
        for instrument, key in instrument_keys(self._database, wanted.signal).items():
            for row in (Row(*x) for x in self._database.rows(query, key, moment - 2 * DAY, moment + 2 * DAY)):
                same = wanted.value is None or isclose(row.value, wanted.value, rel_tol=1e-6)
                if same and wanted.kind in (None, instrument.kind) and is_then(instrument, row):
                    found.append((instrument, row))
        if not found:
            raise InputError(
                f"{wanted.signal} has no such value at {wanted.when}. `twin export` writes all that it has."
            )
        choices = dict.fromkeys(
            f"{value_text(row.value, row.censored)} ({x.label}, {time_text(row.time, row.daily, zone)})"
            for x, row in found
        )
        if len(choices) > 1:
            raise InputError(
                f"{wanted.signal} has several there: {', '.join(choices)}. Give its value, time or sample too."
            )
        return found[-1]
