"""A file's tables: which of them hold data, and whether a name means the same in each.

The stages before are `rows` (cells), `layout` (tables), `header` and `roles`. `table` then reads the values.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from itertools import chain, pairwise
from pathlib import Path

from connectors.files import times
from connectors.files.conventions import Conventions
from connectors.files.header import headers_in
from connectors.files.layout import tables_on
from connectors.files.roles import cell, roles_of
from connectors.files.rows import Sheet, first_rows, sheets_of
from connectors.files.table import Table
from connectors.points import SourceError
from connectors.words import WORDS, plain

_MONTH = 27 * times.DAY


@contextmanager
def reading(path: Path, sheet: str = "") -> Iterator[None]:
    """Put the file's name in front of the errors raised inside."""
    try:
        yield
    except SourceError as error:
        raise SourceError(f"{path}{f' (sheet {sheet})' if sheet else ''}: {error}") from None
    except OSError as error:
        raise SourceError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def tables_of(
    path: Path,
    given: Conventions,
    known: Callable[[str], bool] = lambda _: False,
    note: Callable[[str], None] = lambda _: None,
) -> list[Table]:
    """A key is `sheet.header` if that is known, or if it means something else on another sheet.

    `note` is told of each table that is passed over.
    """
    tables, refusals = [], []
    with reading(path):
        sheets = sheets_of(path)
        if missing := [x for x in given.sheets if sheets[0].name and plain(x) not in [plain(y.name) for y in sheets]]:
            raise SourceError(f'has no sheet "{missing[0]}", but {", ".join(x.name for x in sheets)}. Correct [files].')
    for sheet in sheets:
        if not (given.sheets and sheet.name) or plain(sheet.name) in map(plain, given.sheets):
            with reading(path, sheet.name):
                parts = tables_on(sheet, given)
            for part in parts:
                try:
                    tables.append(_table(part, given, known))
                except SourceError as error:
                    refusals.append((part, error))
    with reading(path):
        if not tables:
            raise refusals[0][1]
        for part, refusal in refusals:
            note(f"{_described(part)} is passed over, as it {refusal}")
        return _related(tables, note) if tables[1:] else tables


def _table(sheet: Sheet, given: Conventions, known: Callable[[str], bool]) -> Table:
    if not (start := first_rows(sheet)):
        raise SourceError("is empty. Export the data again.")
    headers = list(headers_in(start, given))
    readings = ((header, roles_of(header, given)) for header in headers)
    first = next(readings)
    header, roles = next((x for x in chain([first], readings) if not x[1].outcome.is_crowded), first)
    if not (given.time and (given.names or roles.key is None)):
        roles.outcome.check(header.names[header.time], cell(header.names, roles.key))
    return Table(sheet, header, roles, given, known, sheet.name, times_in_doubt=len(headers) > 1)


def _described(sheet: Sheet) -> str:
    return f'The table "{sheet.title[:60]}" on sheet "{sheet.name}"'.replace(' ""', "").removesuffix(" on sheet")


def _related(tables: list[Table], note: Callable[[str], None]) -> list[Table]:
    """Without those beside the data, and with what each can learn from the others."""
    numeric = [x for x in tables if any(re.match(r"\W*\d", cells[i]) for _, cells in x.rows() for i in x.roles.values)]
    upkeep = [
        x
        for x in numeric
        if WORDS["upkeep"].within(f"{x.sheet.title} {x.sheet.name}")
        or any(map(WORDS["upkeep"].names, x.header.names[:6]))
    ]
    kept = [x for x in numeric if x not in upkeep] or numeric or tables
    orders = set()
    for table in kept:
        with suppress(SourceError):
            orders.add(table.order)
    for table in kept:
        table.other_orders = list(filter(None, orders))
    stamps = {id(x): _stamps(x) for x in kept}
    finer = [x for x in kept if any(b - a < _MONTH for a, b in pairwise(stamps[id(x)]))]
    kept = [x for x in kept if x in finer or not _sums_up(x, finer, stamps)]
    for table in tables:
        if table not in kept:
            note(f"{_described(table.sheet)} is passed over, as it holds notes, summaries or an instrument's upkeep.")
    on_sheet, by_name = defaultdict(list), defaultdict[str, list[Table]](list)
    for table in kept:
        on_sheet[table.sheet.name].append(table)
        for name in {table.names[i] if table.roles.key is None else "" for i in table.roles.values}:
            by_name[name] += [] if name and table.is_at(table.sheet.name, name) else [table]
    for own in on_sheet.values():
        for number, table in enumerate(own, 1) if own[1:] else ():
            titled = table.sheet.title and sum(x.sheet.title == table.sheet.title for x in own) == 1
            table.label = table.sheet.title if titled else f"{table.sheet.name} {number}".strip()
    for name, sharing in by_name.items():
        if sharing[1:] and not _is_one_series(name, sharing, [stamps[id(x)] for x in sharing]):
            for table in sharing:
                table.shared_names.add(name)
    return kept


def _stamps(table: Table) -> list[float]:
    """Its distinct times, in order. What cannot be read is reported later."""
    found = set()
    for _, cells in table.rows():
        with suppress(ValueError, SourceError):
            found.add(times.parse_time(table.time_text(cells), table.order).seconds)
    return sorted(found)


def _sums_up(table: Table, finer: list[Table], stamps: dict[int, list[float]]) -> bool:
    """Whether these rows, a month or more apart, are titled as a summary, or have names and months of a finer table."""
    own, names = stamps[id(table)], {table.names[i] for i in table.roles.values}
    if finer and WORDS["summary"].within(f"{table.sheet.title} {table.sheet.name}"):
        return True
    return (
        len(own) > 1
        and table.roles.key is None
        and any(
            names & set(x.names) and own[0] <= stamps[id(x)][-1] and own[-1] >= stamps[id(x)][0] - 31 * times.DAY
            for x in finer
        )
        and _ends_months(own)
    )


def _ends_months(stamps: list[float]) -> bool:
    """Each is a month's first, middle or last day."""
    days = [datetime.fromtimestamp(x + shift, UTC).day for x in stamps for shift in (0, times.DAY)]
    return all(1 in pair or pair[0] == 15 for pair in zip(days[::2], days[1::2]))


def _is_one_series(name: str, tables: list[Table], stamps: list[list[float]]) -> bool:
    """Tables are one that is cut by time if they follow each other, or share no time and are not named as places."""
    spans = sorted((x[0], x[-1]) for x in stamps if x)
    labels = (re.findall(r"[^\W\d]{2,}", WORDS["sheet"].without(x.label)) for x in tables)
    periods = all(times.month_of(word) for words in labels for word in words)
    apart = sum(map(len, stamps)) == len(set().union(*stamps))
    following = all(a[1] <= b[0] and a[0] < b[0] for a, b in pairwise(spans))
    if len({WORDS["side"].within(x.label) for x in tables} - {""}) > 1 and (name or not _have_known_keys(tables)):
        return False
    if not name:  # long tables, whose rows may name anything
        return (
            periods
            or following
            or not tables[0].label
            or any(x.roles.place is not None for x in tables)
            or _have_known_keys(tables)
        )
    return following or (apart and (periods or tables[0].known(name)))


def _have_known_keys(tables: list[Table]) -> bool:
    return any(x.known(row[x.roles.key].strip()) for x in tables if x.roles.key is not None for row in x.header.rows)
