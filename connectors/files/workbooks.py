"""A workbook's sheets as rows of text."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from datetime import date, datetime, time, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from connectors.points import SourceError

LARGEST = 500_000_000  # bytes, unpacked
_FAR_DOWN = 20_000  # empty rows, below which a few rows are strays
_FEW = 20
_ROW = re.compile(rb'<(?:\w+:)?row [^>]*?\br="(\d+)"[^>]*(?<!/)>')
_FAR_RIGHT = re.compile(
    rb'<((?:\w+:)?c) [^>]*?\br="(?:[H-Z]|G[K-Z]|GJ[I-Z](?=\d))[A-Z]*(?<=[A-Z]{3})\d+"[^>]*(?<!/)>.*?</\1>', re.DOTALL
)
_END = re.compile(rb"</(\w+:)?sheetData>")


def sheets_in(path: Path) -> dict[str, Callable[[], Iterator[tuple[int, list[str]]]]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        content = _repacked(path) if zipfile.is_zipfile(path) else io.BytesIO(path.read_bytes())
        book = CalamineWorkbook.from_filelike(content)
        tables = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        if "Cell limit" in str(error):
            raise SourceError("has cells scattered over too large an area. Copy its table to a new sheet.") from None
        raise SourceError(f"is a damaged or locked workbook ({error}). Save it again, without a password.") from None
    return {name: partial(_rows, table, _timed_columns(table)) for name, table in tables.items()}


def _repacked(path: Path) -> io.BytesIO:
    """Python's reader of archives is more patient than calamine's, which also fills in all up to a stray cell."""
    packed = io.BytesIO()
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(packed, "w") as copy:
        if sum(entry.file_size for entry in archive.infolist()) > LARGEST:
            raise SourceError("unpacks to more than the limit of 500 MB. Save it as CSV.")
        for name in dict.fromkeys(archive.namelist()):
            copy.writestr(name, _without_strays(archive.read(name)))
    packed.seek(0)
    return packed


def _without_strays(part: bytes) -> bytes:
    """Those beyond column 5,000, and the last few rows if they lie far below all others."""
    if not _END.search(part):
        return part
    part = _FAR_RIGHT.sub(b"", part)
    rows = np.array([(int(x[1]), x.start()) for x in _ROW.finditer(part)]).reshape(-1, 2)[-_FEW:]
    for gap in np.flatnonzero(np.diff(rows[:, 0]) > _FAR_DOWN)[:1]:
        return part[: rows[gap + 1, 1]] + part[next(_END.finditer(part)).start() :]
    return part


def _timed_columns(table: list[list[Any]]) -> set[int]:
    """A workbook cannot tell a date from its midnight, so dates are days only where no cell has a time."""
    return {i for row in table for i, cell in enumerate(row) if isinstance(cell, datetime) and cell.time() != time(0)}


def _rows(table: list[list[Any]], timed: set[int]) -> Iterator[tuple[int, list[str]]]:
    for line, row in enumerate(table, 1):
        yield line, [_text(x, i in timed) for i, x in enumerate(row)]


def _text(cell: Any, timed: bool) -> str:
    if isinstance(cell, date):
        moment = datetime.fromisoformat(cell.isoformat()) + timedelta(seconds=0.5)
        return moment.isoformat(timespec="seconds") if timed else moment.date().isoformat()
    if isinstance(cell, float):
        return f"{cell:.0f}" if cell.is_integer() else f"{cell:.16e}"  # an exponent rules out thousands marks
    return str(cell)
