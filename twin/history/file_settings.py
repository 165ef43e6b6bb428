"""Guess once: what was settled of a file is kept under [[files]], so that the next of its kind is read the same way."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from connectors.files.conventions import Conventions
from connectors.files.header import HEADING_ROWS
from connectors.files.reader import tables_of
from connectors.files.rows import first_rows, sheets_of
from connectors.files.table import Table
from connectors.files.times import month_of
from connectors.points import SourceError
from connectors.words import plain
from twin.plant.plant import Plant

_NEARLY = 0.8  # of an entry's headings, with which a file under another name is of its kind


def conventions_for(plant: Plant, path: Path, given: Conventions) -> Conventions:
    """What the plant file says of that file, where no flag says otherwise."""
    entries = plant.file.files if isinstance(plant.file.files, list) else [plant.file.files]
    cells = _first_cells(path) if any(x.columns for x in entries) else set()
    alike = [x for x in entries if x.columns and cells.issuperset(map(plain, x.columns))]
    # A file that has none of an entry's headings is of another kind, whatever its name.
    related = [x for x in entries if not (x.columns and cells.isdisjoint(map(plain, x.columns)))]
    by_name = [x for x in related if fnmatch(path.name.lower(), x.match.lower())]
    nearly = [x for x in entries if sum(plain(name) in cells for name in x.columns) > _NEARLY * len(x.columns)]
    # Of several kinds of file under one name, the headings choose.
    ranked = [x for x in by_name if x in alike] + alike + by_name + nearly
    if not ranked:
        return given
    x = ranked[0]
    return Conventions(
        order=given.order or (None if x.day_first is None else "day" if x.day_first else "month"),
        decimal=given.decimal or x.decimal,
        sheets=tuple(x.sheet) if isinstance(x.sheet, list) else (x.sheet,),
        header_rows=tuple(x.header_rows) if isinstance(x.header_rows, list) else (x.header_rows,),
        time=given.time or x.time,
        time_format=x.time_format,
        good=tuple(x.good),
        names=x.names,
        values=x.values,
        columns=() if given.time or given.signals or given.decimal else tuple(x.columns),
        signals=x.signals | dict(given.signals),
        units=x.units | dict(given.units),
    )


def _first_cells(path: Path) -> set[str]:
    with suppress(SourceError, OSError):  # which the reading itself will report
        rows = [row for sheet in sheets_of(path) for _, row in first_rows(sheet)[:HEADING_ROWS]]
        return {plain(cell) for row in rows for cell in row}
    return set()


def headings_of(tables: list[Table]) -> list[str]:
    return list(dict.fromkeys(name for table in tables for name in table.header.names if name))


def check_unchanged(tables: list[Table], given: Conventions, known: Callable[[str], bool]) -> None:
    """A signal's column that is gone while an unknown one has come was probably renamed, and would be lost."""
    before, now = ({plain(x): x for x in names} for names in (given.columns, headings_of(tables)))
    gone = [x for key, x in before.items() if key not in now and known(x)]
    of_times = {table.header.names[table.header.time] for table in tables}
    new = [x for key, x in now.items() if key not in before and not known(x) and x not in of_times]
    if gone and new:
        raise SourceError(
            f'has changed: it lacks the column "{gone[0]}", and has a new one, "{new[0][:80]}". '
            f'If it was only renamed, add signals = {{ "{new[0][:80]}" = "PLACE.QUANTITY" }} to that file\'s entry '
            "under [[files]]. If not, bring `columns` there up to date."
        )


def settled(path: Path, given: Conventions) -> dict[str, Any]:
    """An entry for [[files]] with all that was stated or guessed, or nothing for a file that needs no guessing."""
    tables = tables_of(path, replace(given, columns=()))
    orders = {x.order for x in tables} - {None}
    decimals = {x.decimal for x in tables if x.sheet.separator} - {None}
    first = tables[0]
    names = first.header.names
    is_plain = (
        len(tables) == 1 and first.sheet.form != "discharge monitoring reports" and "dates " not in first.sheet.form
    )
    is_long = is_plain and first.roles.key is not None and bool(names[first.roles.key] and names[first.roles.values[0]])
    keys = {
        "sheet": list(given.sheets),
        "header_rows": list(given.header_rows),
        "time_format": given.time_format,
        "good": list(given.good),
        "time": given.time or (names[first.header.time] if is_plain and first.times_in_doubt else None),
        "decimal": given.decimal or ("comma" if decimals == {"comma"} else None),
        "signals": dict(given.signals),
        "units": dict(given.units),
    }
    if is_long and (names[first.roles.key or 0], names[first.roles.values[0]]) != ("signal", "value"):
        keys |= {"names": names[first.roles.key or 0], "values": names[first.roles.values[0]]}
    found = {key: x for key, x in keys.items() if x}
    if len(orders) == 1:
        found["day_first"] = orders == {"day"}
    if not found:
        return {}
    if decimals == {"point"}:
        found.setdefault("decimal", "point")
    return {"match": _pattern(path.name), **found, "columns": headings_of(tables)}


def _pattern(name: str) -> str:
    """Any numbers and months' names may differ."""
    escaped = re.sub(r"[\[\]*?]|[^\w .-]", "?", name[-150:])
    general = re.sub(r"\d+|[^\W\d_]+", lambda x: "*" if x[0].isdigit() or month_of(x[0]) else x[0], escaped)
    return re.sub(r"\*([-_. ]?\*)+", "*", general) if re.search(r"[^\W_]", Path(general).stem) else escaped
