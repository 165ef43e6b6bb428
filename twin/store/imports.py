"""Each reading of a file that stored anything: who asked for it, and what each of its headings was taken for."""

import json
from dataclasses import dataclass

from connectors.points import Series
from twin.history.gate import instrument_of
from twin.plant.instruments import Instrument, Kind
from twin.store.database import Database


@dataclass(frozen=True)
class Import:
    id: int
    time: float
    who: str
    file: str
    count: int  # of new or corrected values
    withdrawn: bool


class Imports:
    def __init__(self, database: Database) -> None:
        self._database = database

    def begin(self, file: str, who: str, now: float) -> int:
        with self._database.transaction():
            self._database.write("DELETE FROM imports WHERE file = ? AND NOT count AND time < ?", file, now - 3600)
            return self._database.write("INSERT INTO imports VALUES (NULL, ?, ?, ?, 0, '{}')", now, who, file)

    def note(self, key: int, x: Series, count: int) -> None:
        if key and count:
            headings = json.loads(self._database.one("SELECT headings FROM imports WHERE id = ?", key))
            headings[_heading(x)] = x.key, x.sample, x.instrument
            query = "UPDATE imports SET count = count + ?, headings = ? WHERE id = ?"
            self._database.write(query, count, json.dumps(headings), key)

    def other_readings(self, key: int, x: Series) -> list[tuple[Instrument, int]]:
        """The earlier imports of this one's file that took this heading for another instrument of its signal."""
        query = """SELECT earlier.id, x.value FROM imports AS earlier, json_each(headings) AS x
            WHERE file = (SELECT file FROM imports WHERE id = ?1) AND file != '' AND earlier.id < ?1 AND x.key = ?2"""
        rows = ((batch, *json.loads(text)) for batch, text in self._database.rows(query, key, _heading(x)) if key)
        taken = ((Instrument(signal, Kind[kind.upper()], name), batch) for batch, signal, kind, name in rows)
        return [(y, batch) for y, batch in taken if y.signal == x.key and y != instrument_of(x)]

    def is_withdrawn(self, key: int) -> bool:
        return bool(key and self._database.one("SELECT 1 FROM withdrawals WHERE batch = ?", key))

    def recent(self, count: int) -> list[Import]:
        """The newest first."""
        return self._where("count ORDER BY id DESC LIMIT ?", count)

    def get(self, key: int) -> Import | None:
        return next(iter(self._where("count AND id = ?", key)), None)

    def _where(self, condition: str, value: int) -> list[Import]:
        query = (
            f"SELECT id, time, who, file, count, id IN (SELECT batch FROM withdrawals) FROM imports WHERE {condition}"
        )
        return [Import(*row) for row in self._database.rows(query, value)]


def _heading(x: Series) -> str:
    """A column may hold both dates and times, which are two instruments'."""
    return f"{x.heading} by {'date' if x.daily.all() else 'time'}"
