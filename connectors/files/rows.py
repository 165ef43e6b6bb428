"""A file's cells as rows of text, whatever its encoding, separator or workbook format."""

import codecs
import csv
import io
import json
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import clevercsv

from connectors.numbers import decimal_shown
from connectors.points import SourceError

LONGEST_LINE = 1_000_000  # characters
LARGEST_WORKBOOK = 500_000_000  # bytes, unpacked
_SEPARATORS = ",;\t|"

Row = tuple[int, list[str]]  # with its line number


@dataclass(frozen=True)
class Sheet:
    name: str  # empty for a text file
    form: str  # how it was read, in words
    separator: str  # empty for a workbook
    rows: Callable[[], Iterator[Row]]
    title: str = ""  # of one table among several


def sheets_of(path: Path) -> list[Sheet]:
    with path.open("rb") as file:
        start = file.read(1 << 16)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook(path)
    encoding = _encoding(path, start)
    sample = start.decode(encoding, errors="replace")
    if "\0" in sample.rstrip("\0"):
        raise SourceError("is not text or a workbook. Export the data as CSV or Excel.")
    separator = _separator(sample)

    def rows() -> Iterator[Row]:
        with path.open(encoding=encoding, errors="replace", newline="") as file:
            reader = csv.reader(_lines(file), delimiter=separator, skipinitialspace=True)
            try:
                line = 1
                for cells in reader:
                    if reader.line_num - line > 20:
                        raise SourceError(f'line {line}: a quote is never closed. Remove the stray ".')
                    yield line, cells
                    line = reader.line_num + 1
            except csv.Error:
                raise SourceError(f'line {line}: a cell is too long. Look for a stray ".') from None

    return [Sheet("", f"{encoding.removesuffix('-sig')} text, separated by {separator!r}", separator, rows)]


def _lines(file: io.TextIOWrapper) -> Iterator[str]:
    while line := file.readline(LONGEST_LINE):
        if len(line) == LONGEST_LINE:
            raise SourceError(f"a line is longer than the limit of {LONGEST_LINE:,} characters. Is this a table?")
        yield line.replace("\0", "").replace("\x1a", "")


def _encoding(path: Path, start: bytes) -> str:
    if (unicode := json.detect_encoding(start)) != "utf-8":
        return unicode
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as file:
        try:
            while block := file.read(1 << 20):
                decoder.decode(block)
        except UnicodeDecodeError:
            return _code_page(block)
    return "utf-8"


def _code_page(block: bytes) -> str:
    """Whole words beyond ASCII are another script. A detector would take a lone ° or ³ among numbers for Japanese."""
    if not re.search(rb"[\x80-\xff]{4}", block):
        return "cp1252"
    from charset_normalizer import from_bytes

    wordy = b"\n".join(line for line in block.splitlines() if not line.isascii())[:20000]
    best = from_bytes(wordy, cp_isolation=["cp1252", "cp1251", "cp1253", "gb18030", "cp932", "cp949"]).best()
    return best.encoding if best else "cp1252"


def _separator(sample: str) -> str:
    if declared := re.match(r'"?sep=(.)', sample):
        return declared[1]
    lines = sample.rstrip("\0").splitlines()[:200]
    dialect = clevercsv.Sniffer().sniff("\n".join(lines), delimiters=list(_SEPARATORS))
    return (dialect and dialect.delimiter) or " "


def _workbook(path: Path) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > LARGEST_WORKBOOK:
                    raise SourceError("unpacks to more than the limit of 500 MB. Save it as CSV.")
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        tables = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise SourceError(f"is a damaged or locked workbook ({error}). Save it again, without a password.") from None

    def sheet(name: str, table: list[list[Any]]) -> Sheet:
        # A workbook cannot tell a date from its midnight, so dates are days only where no cell has a time.
        timed = {
            i for row in table for i, cell in enumerate(row) if isinstance(cell, datetime) and cell.time() != time(0)
        }
        return Sheet(
            name,
            "workbook",
            "",
            lambda: ((n, [_text(x, i in timed) for i, x in enumerate(row)]) for n, row in enumerate(table, 1)),
        )

    return [sheet(name, table) for name, table in tables.items()]


def _text(cell: Any, timed: bool) -> str:
    if isinstance(cell, date):
        moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time(0))
        moment = (moment + timedelta(seconds=0.5)).replace(microsecond=0)
        return moment.isoformat() if timed else moment.date().isoformat()
    if isinstance(cell, float):
        return f"{cell:.0f}" if cell.is_integer() else f"{cell:.16e}"  # an exponent rules out thousands marks
    return str(cell)


def is_number(cell: str) -> bool:
    return bool(decimal_shown(cell) or re.fullmatch(r"[<>]?\s*-?\d+([.,]\d{3})?", cell.strip()))


def filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def first_rows(sheet: Sheet) -> list[Row]:
    """Those that are not empty, and enough to tell its layout."""
    return list(islice(((line, cells) for line, cells in sheet.rows() if any(map(str.strip, cells))), 300))
