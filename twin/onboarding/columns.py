"""What a file's columns hold."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from connectors.files.conventions import Conventions
from connectors.files.reader import reading, tables_of
from connectors.files.table import NOT_GOOD, Column, Table
from connectors.files.times import DAY
from connectors.points import SourceError
from twin.arrays import Array
from twin.history.empty_days import weekdays_left_empty

_SAMPLED = 2000  # values of each chunk, for the median
_WILD = 10  # times the median


@dataclass(frozen=True)
class Summary:
    key: str
    unit: str  # as the file states it
    count: int
    censored: int
    first: str
    last: str
    lowest: float
    median: float
    highest: float
    daily: bool
    at_midnight: bool  # all its times are
    rising: bool  # it never falls, but for a reset
    context: str
    tag: str
    description: str = ""  # in another row of the header
    file: str = ""
    mean: float = 0.0
    empty_weekdays: int = 0  # on which a daily log has lately had no entry


def columns_in(
    paths: Sequence[Path], conventions: Conventions, notes: list[str] | None = None, left: Counter[str] | None = None
) -> list[Summary]:
    """Summarise each column of these files.

    `notes` gets what was decided of each table and each cell that cannot be read, and `left` the cells left out.
    """
    left = Counter() if left is None else left
    found, notes = list[Summary](), [] if notes is None else notes
    for path in paths:
        chunks, passed, problems = defaultdict(list), list[str](), list[str]()
        for table in tables_of(path, conventions, note=passed.append):
            with reading(path, table.sheet.name):
                for x in table.columns(lambda _: True, problems):
                    chunks[x.key, x.unit].append(_summary(x))
                notes += _decided(path, table)
            for (_, reason), count in (+table.left_out).items():
                left[reason] += count
        if not chunks and left[NOT_GOOD]:
            remedy = "If its quality or status column means otherwise, give the good codes as `good` under [files]."
            raise SourceError(f"{path}: all of its values are marked as not good. {remedy}")
        if not chunks:
            raise SourceError(f"{path}: holds dates, but no numbers. Check the export.")
        found += [replace(_joined(x), file=str(path)) for x in chunks.values()]
        notes += passed + problems
    return found


def values_in(path: Path, conventions: Conventions, problems: list[str]) -> Iterator[tuple[str, str, float, str]]:
    """Each value's time as written, its column, the number, and `<`, `>` or nothing."""
    for table in tables_of(path, conventions):
        with reading(path, table.sheet.name):
            for x in table.columns(lambda _: True, problems):
                for time, value, censored in zip(_written(x, slice(None)), x.value.tolist(), x.censored):
                    yield time, x.key, value, ("", ">", "<")[censored]


def _decided(path: Path, table: Table) -> list[str]:
    sheet, header, roles = table.sheet, table.header, table.roles
    named = {
        "time": header.time,
        "time of day": roles.clock.time if roles.clock else None,
        "names": roles.key,
        "places": roles.place,
    }
    facts = [sheet.form, f"header on line {header.line}", "wide" if roles.key is None else "long"]
    facts += [f'{what} in "{header.names[i]}"' for what, i in named.items() if i is not None and header.names[i]]
    facts += [f"{table.order} first"] * bool(table.order) + [
        "day and month of its date cells swapped back"
    ] * table.dating[1]
    left = [f"{count:,} {f'of {key}, ' if key else ''}{reason}" for (key, reason), count in (+table.left_out).items()]
    lines = [f"{path}{f' (sheet {sheet.name})' if sheet.name else ''}: {'; '.join(facts)}."]
    return lines + ([f"Cells left out: {'; '.join(left)}."] if left else [])


def _summary(x: Column) -> tuple[Summary, Array]:
    """With a sample of its values."""
    first, last = _written(x, np.array([x.wall.argmin(), x.wall.argmax()]))
    values = x.value[np.argsort(x.wall, kind="stable")]
    falls = (values[1:] < values[:-1]) & (values[1:] > 0.1 * values[:-1])
    habits = bool(x.daily.all()), bool(np.all(x.wall % DAY == 0)), bool(not falls.any() and np.any(np.diff(values) > 0))
    counts = len(values), int(np.count_nonzero(x.censored))
    found = Summary(
        x.key,
        x.unit,
        *counts,
        first,
        last,
        float(values.min()),
        0.0,
        float(values.max()),
        *habits,
        x.context,
        x.tag,
        x.description,
    )
    empty = weekdays_left_empty(x.wall) if np.all(x.wall % DAY == 0) else 0
    return replace(found, empty_weekdays=empty), values[:: 1 + len(values) // _SAMPLED].copy()


def _joined(chunks: list[tuple[Summary, Array]]) -> Summary:
    parts, values = [x for x, _ in chunks], np.concatenate([values for _, values in chunks])
    return replace(
        parts[0],
        tag=parts[0].tag if len({x.tag.casefold() for x in parts}) == 1 else parts[0].key,
        count=sum(x.count for x in parts),
        censored=sum(x.censored for x in parts),
        first=min(x.first for x in parts),
        last=max(x.last for x in parts),
        lowest=min(x.lowest for x in parts),
        median=float(np.median(values)),
        mean=_plausible_mean(values),
        highest=max(x.highest for x in parts),
        daily=all(x.daily for x in parts),
        at_midnight=all(x.at_midnight for x in parts),
        empty_weekdays=max(parts, key=lambda x: x.last).empty_weekdays,
        rising=all(x.rising for x in parts),
    )


def _plausible_mean(values: Array) -> float:
    """Without slips and error codes, such as 99999 or -9999."""
    if not np.any(values > 0):
        return 0.0
    return float(values[(values >= 0) & (values <= _WILD * np.median(values[values > 0]))].mean())


def _written(column: Column, rows: Array | slice) -> list[str]:
    texts = np.datetime_as_string(np.rint(1000 * column.wall[rows]).astype("datetime64[ms]")).tolist()
    return [text[:10] if daily else text.removesuffix(".000") for text, daily in zip(texts, column.daily[rows])]
