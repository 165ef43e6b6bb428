"""A file's cells as rows of text, whatever its encoding, separator or workbook format."""

import codecs
import csv
import io
import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import clevercsv

from connectors.files import workbooks
from connectors.numbers import decimal_shown
from connectors.points import SourceError

LONGEST_LINE = 1_000_000  # characters
_SEPARATORS = ",;\t|"
_PADDING = re.compile(r"(?<!\0)\0++(?=\s*$)|\x1a")
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")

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
    sample = start.decode(encoding, errors="replace").replace("\0", "")
    if len(_CONTROL.findall(sample)) > len(sample) / 100:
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
        # A power cut leaves zero bytes. What stands before them on their line may be cut short.
        yield _PADDING.sub("", line).rpartition("\0\0")[2].replace("\0", "") if "\0" in line else line.rstrip("\x1a")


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
    lines = sample.splitlines()[:200]
    dialect = clevercsv.Sniffer().sniff("\n".join(lines), delimiters=list(_SEPARATORS))
    return (dialect and dialect.delimiter) or " "


def _workbook(path: Path) -> list[Sheet]:
    return [Sheet(name, "workbook", "", rows) for name, rows in workbooks.sheets_in(path).items()]


def is_number(cell: str) -> bool:
    return bool(decimal_shown(cell) or re.fullmatch(r"[<>]?\s*-?\d+([.,]\d{3})?", cell.strip()))


def filled(cells: list[str]) -> int:
    return sum(map(bool, map(str.strip, cells)))


def first_rows(sheet: Sheet) -> list[Row]:
    """Those that are not empty, and enough to tell its layout."""
    return list(islice(filter(lambda row: filled(row[1]), sheet.rows()), 300))
