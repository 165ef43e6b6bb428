"""What is still to be published. It is written with the results, and deleted once its receiver has confirmed it."""

import zlib
from typing import NamedTuple

from twin.store.database import Database

MOST_ENTRIES = 1000  # for each sink: about 40 days of hourly forecasts


class Entry(NamedTuple):
    id: int
    key: str | None
    body: bytes


class Outbox:
    """For each receiver, a queue of the messages that it has not yet confirmed."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def put(self, sink: str, key: str | None, body: bytes) -> None:
        """An entry replaces the unsent one with its key. Past the bound, the oldest is dropped and counted."""
        database = self._database
        with database.transaction():
            database.write("INSERT OR REPLACE INTO outbox VALUES (NULL, ?, ?, ?)", sink, key, zlib.compress(body))
            if self.size(sink) > MOST_ENTRIES:
                self.remove(self.oldest(sink, 1))
                database.put_document("dropped", self.dropped() + 1)

    def oldest(self, sink: str, count: int) -> list[Entry]:
        rows = self._database.rows("SELECT id, key, body FROM outbox WHERE sink = ? ORDER BY id LIMIT ?", sink, count)
        return [Entry(key, name, zlib.decompress(body)) for key, name, body in rows]

    def remove(self, entries: list[Entry]) -> None:
        self._database.write_many("DELETE FROM outbox WHERE id = ?", [(entry.id,) for entry in entries])

    def size(self, sink: str) -> int:
        return int(self._database.one("SELECT count(*) FROM outbox WHERE sink = ?", sink))

    def dropped(self) -> int:
        return int(self._database.document("dropped") or 0)
