"""The one protocol of every live source."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, Protocol

from connectors.points import Point, Series

FIRST_DAYS = 365  # of history, read at the first start


class Delivery(NamedTuple):
    """Points that came together: a message, a request or a page of a query."""

    points: Sequence[Point]
    arrived: float
    topic: str | None = None
    addressed: str = ""  # the key that its topic names
    replayed: bool = False  # sent again, so it may be of any age and corrects nothing
    queried: bool = False  # has each time once, and may hold series that nobody wants
    queued: bool = False  # has waited at its broker, so its arrival says nothing of its time


class Batch(NamedTuple):
    """What is stored in one transaction."""

    deliveries: Sequence[Delivery] = ()
    cursor: Any = None  # plain JSON, stored with the points; None leaves it as it was
    skipped: Sequence[tuple[str, str]] = ()  # where, and why
    commands: Sequence[str] = ()
    urgent: bool = False  # should not wait for the next scheduled forecast, if it brings news
    series: Sequence[Series] = ()  # a file's columns, which have passed the gate as they were read
    origin: str = ""  # that file, which counts as a source of its own
    newest: bool = False  # it corrects the source's other files, even by repeating what they have corrected


class Source(Protocol):
    backfilling: bool = False  # older history is still on its way
    pause: float  # s between two reads

    @property
    def problem(self) -> str:
        """Empty while it works."""

    @property
    def remark(self) -> str:
        """What its user should know, although it works."""
        return ""

    def connected(self) -> AbstractContextManager[object]:
        """It is read inside this."""
        return nullcontext()

    def read(self, cursor: Any) -> Iterator[Batch]:
        """What is new since the cursor that was last stored."""

    def stored(self, batch: Batch) -> None:
        """The last batch is safe, and need not come again."""
        return

    def survey(self) -> Iterator[Batch]:
        """The latest values of all that it has, wanted or not, the most telling first. It leaves no trace."""
        return self.read(None)
