"""How another process learns the service's state: the service notes it in the store, every few seconds.

A lock that is held while the notes have ceased means that the service cannot write, or hangs.
A lock that is free while the last note says "running" means that it was killed.
"""

import math
import time

from twin.errors import AlreadyRunning, StoreError
from twin.history.clock import iso
from twin.replies.shapes import LinkReport, Status
from twin.service.status import status, unreadable
from twin.store import Store
from twin.store.database import Database

_NOTE = "pulse"
_EVERY, _OVERDUE = 4.0, 15.0  # s


class Pulse:
    def __init__(self, store: Store) -> None:
        self._database = store.database
        self._noted: object = None
        self._when = -math.inf

    def beat(self, links: dict[str, LinkReport]) -> None:
        """A small write may succeed where the last one has failed, so that failure is noted too."""
        problem = self._database.problem
        note = {"links": links, "problem": problem}
        if problem or note != self._noted or time.monotonic() - self._when > _EVERY:
            self._database.put_document(_NOTE, note | {"time": time.time()})
            self._noted = note
            self._when = time.monotonic()

    def stop(self) -> None:
        forget(self._database)


def forget(database: Database) -> None:
    database.drop_documents(_NOTE)


def was_killed(store: Store) -> bool:
    """Of a service that does not run."""
    return store.database.document(_NOTE) is not None


def stored_status(store: Store) -> Status:
    """As seen from outside the service."""
    try:
        with store.sole_use():
            return _stopped(store)
    except AlreadyRunning:
        return _running(store)


def _stopped(store: Store) -> Status:
    found = status(store, time.time(), None)
    if found["health"] == "failing":
        return found
    found["health"] = "stopped"
    if note := store.database.document(_NOTE):
        last = iso(int(note["time"]), store.plant.zone)
        found["problems"].insert(0, f"The service was killed or crashed. It last ran at {last}. Start it again.")
    return found


def _running(store: Store) -> Status:
    try:
        note = store.database.document(_NOTE)
    except StoreError as error:
        return unreadable(store, error, {})
    now = time.time()
    found = status(store, now, note["links"] if note else {})
    problem = note and note["problem"]
    if note and now - note["time"] > _OVERDUE:
        problem = (
            f"The service has not written to its store for {now - note['time']:.0f} s. "
            "Check that the disk has room and can be written, and look at the log."
        )
    if problem:
        found["health"] = "failing"
        found["problems"] = list(dict.fromkeys([problem, *found["problems"]]))
    return found
