"""From when on the measurements have changed since the last checkpoint, so that those days are done again."""

from dataclasses import dataclass

import numpy as np

from twin.history.clock import DAY
from twin.store.database import Database


@dataclass(frozen=True)
class Changes:
    last_id: int
    earliest: float
    arrived: float  # of the last change


def note_change(database: Database, earliest: float, now: float) -> None:
    """A change covers those of its day and after it, which keeps the table small."""
    covered, day = "FROM changes WHERE earliest >= ?", earliest // DAY * DAY
    earliest = min(earliest, database.one(f"SELECT min(earliest) {covered}", day) or earliest)
    database.write(f"DELETE {covered}", day)
    database.write("INSERT INTO changes VALUES (NULL, ?, ?)", earliest, now)


def open_changes(database: Database, before: float = np.inf) -> Changes:
    query = "SELECT max(id), min(earliest), max(arrived) FROM changes WHERE earliest < ?"
    last_id, earliest, arrived = database.rows(query, before)[0]
    return Changes(last_id, earliest, arrived) if last_id else Changes(0, np.inf, -np.inf)


def settle(database: Database, changes: Changes) -> None:
    database.write("DELETE FROM changes WHERE id <= ?", changes.last_id)
