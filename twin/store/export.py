"""All that was measured or planned, as the rows of a long file that imports to the same store."""

import heapq
from collections.abc import Callable, Iterator
from itertools import chain, repeat
from typing import Any

from connectors.points import EARLIEST, LATEST
from twin.errors import StoreDamaged
from twin.history.clock import DAY, iso
from twin.plant.plant import Plant
from twin.store.database import Database
from twin.store.rows import instrument_keys, signal_keys, time_text, value_text

HEADER = ["time", "signal", "value"]
_MEASURED = (
    "SELECT time, daily, value, censored, NULL FROM measurements WHERE instrument = {} AND time > ? AND time < ?"
)
_PLANNED = "SELECT time, daily, value, 0, issued FROM plans WHERE signal = {} AND time > ? AND time < ?"
_SPLITS = 6  # of a damaged stretch, to find sound rows within it

Lost = Callable[[str], None]  # is told what cannot be read


def exported(database: Database, plant: Plant, lost: Lost) -> Iterator[list[str]]:
    """The header comes first. It has `unit`, `issued` and `instrument` only where some row needs them."""
    instruments, planned, zone = instrument_keys(database), signal_keys(database), plant.zone
    names = {*planned, *(x.signal for x in instruments)}
    with_unit = any((x.unit and name in names) or x.tag in names - {name} for name, x, _ in plant.entries)
    with_issue = database.readable("SELECT 1 FROM plans LIMIT 1")[0] != []
    with_name = any(x.name for x in instruments)
    yield [*HEADER, *["unit"] * with_unit, *["issued"] * with_issue, "sample", *["instrument"] * with_name]
    for signal in sorted(names):
        unit = [plant.signals[signal].unit or "1" if signal in plant.signals else ""] * with_unit
        queries = {(x.kind.word, x.name): _MEASURED.format(key) for x, key in instruments.items() if x.signal == signal}
        measured = [zip(_rows(database, query, signal, lost, plant), repeat(x)) for x, query in queries.items()]
        plans = _rows(database, _PLANNED.format(planned[signal]), signal, lost, plant) if signal in planned else ()
        for row, (sample, name) in chain(heapq.merge(*measured, key=lambda x: x[0][:2]), zip(plans, repeat(("", "")))):
            time, daily, value, censored, issued = row
            issue = [iso(issued, zone) if issued else ""] * with_issue
            yield [
                time_text(time, daily, zone),
                signal,
                value_text(value, censored),
                *unit,
                *issue,
                sample,
                *[name] * with_name,
            ]


def _rows(database: Database, query: str, signal: str, lost: Lost, plant: Plant) -> Iterator[Any]:
    last = EARLIEST - 2 * DAY
    try:
        for batch in database.batches(query, last, 2 * LATEST):
            yield from batch
            last = batch[-1][0]
    except StoreDamaged:
        rows, gaps = _salvaged(database, query, last, LATEST, _SPLITS)
        yield from rows
        lost(f"{signal} between {' and '.join(iso(int(x), plant.zone) for x in gaps)}" if gaps else signal)


def _salvaged(database: Database, query: str, start: float, end: float, splits: int) -> tuple[list[Any], list[float]]:
    """The rows that can be reached from either end or from times between, and the ends of what cannot."""
    early, whole = database.readable(f"{query} ORDER BY time", start, end)
    if whole:
        return early, []
    start = early[-1][0] if early else start
    late = database.readable(f"{query} ORDER BY time DESC", start, end)[0][::-1]
    end = late[0][0] if late else end
    middle = (start + end) / 2 + 1e-4  # no stored time, as those are whole milliseconds
    halves = [_salvaged(database, query, *x, splits - 1)[0] for x in ((start, middle), (middle, end)) if splits]
    return [*early, *(row for half in halves for row in half), *late], [start, end]
