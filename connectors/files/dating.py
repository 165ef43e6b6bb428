"""Dates that are spread over columns for year, month and day, or whose month stands in the title."""

import calendar
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise, takewhile

from connectors.files.rows import Row, Sheet, filled, first_rows, is_number
from connectors.files.times import is_date, is_weekday, month_of
from connectors.points import SourceError
from connectors.words import WORDS, plain

_PARTS = "year", "month", "day"
# Such as 7, 7th, Tue 7 or 07.12.
_DAY = re.compile(r"\s*(?:[^\W\d]{2,3}[.,]? )?(0?[1-9]|[12]\d|3[01])(?:\.0*|st|nd|rd|th|日|\.(\d\d?)\.)?\s*")
_YEAR = r"(?<!\d)((?:19|20)\d\d)(?!\d)"
_MONTH_ALONE = re.compile(r"(?!out|set|gen)[\d 年]*[^\W\d]*[\d ]*")  # those three are English words too
_SHORT = re.compile(r"(\d\d)([-/.])(\d\d)\2(\d\d)(?![-/.]?\d)")
_NUMBERED = (
    re.compile(rf"{_YEAR}\s*[-/.年]\s*(?P<month>\d\d?)(?![-/.]?\d)"),
    re.compile(rf"(?<![\d/.-])(?P<month>\d\d?)\s*[-/.]\s*{_YEAR}"),
)


def dated(sheet: Sheet) -> Sheet:
    """The sheet, with whole dates in its column of days. A sheet that has them already stays as it is."""
    start = first_rows(sheet)
    for row, (line, cells) in enumerate(start[:40]):
        columns = {part: i for part in _PARTS for i in reversed(range(len(cells[:50]))) if WORDS[part].names(cells[i])}
        below = [x for _, x in start[row + 1 :] if len(x) > columns.get("day", len(x))]
        days = [x for x in below if _day_in(x[columns["day"]])]
        if filled(cells) > 1 and days and 2 * sum(any(map(is_date, x[:50])) for x in days) < len(days):
            if sum(is_date(x[columns["day"]]) for x in below) > len(days):
                break
            stated = {} if len(columns) == 3 else _stated([x for _, x in start[:row]], sheet.name)
            lead = (
                0 if "month" in columns else _days_before([int(re.findall(r"\d+", x[columns["day"]])[0]) for x in days])
            )
            if missing := [part for part in _PARTS if part not in columns and part not in stated]:
                remedy = "Add a line above such as April 2024, or write whole dates."
                raise SourceError(f"line {line}: has days of the month, but no one {missing[-1]} for them. {remedy}")
            form = f"{sheet.form}, dates from {'columns' if len(columns) == 3 else 'the title and days'}"
            return replace(sheet, form=form, rows=partial(_rows, sheet, line, columns, stated, lead))
    return _with_centuries(sheet, start)


def _day_in(text: str) -> re.Match[str] | None:
    """A word before the number must be a weekday, and no month."""
    word = "".join(filter(str.isalpha, text.split()[0])) if text.split()[1:] else ""
    return _DAY.fullmatch(text) if not word or (is_weekday(word) and not month_of(word)) else None


def _with_centuries(sheet: Sheet, start: list[Row]) -> Sheet:
    """In 26.03.01, 26.03.02 and so on, the year comes first: no record has one row for each year."""
    columns = next(filter(None, ([i for i, x in enumerate(y[:3]) if is_date(x)] for _, y in reversed(start))), [0])
    at = columns[0]
    dates = list(dict.fromkeys(x.groups() for _, cells in start if (x := _SHORT.match("".join(cells[at : at + 1])))))
    if len(dates) < 4 or sum(a[0] == b[0] and a[-1] != b[-1] for a, b in pairwise(dates)) < 0.7 * len(dates):
        return sheet

    def rows() -> Iterator[Row]:
        for line, cells in sheet.rows():
            yield line, [f"20{x}" if i in columns and _SHORT.match(x) else x for i, x in enumerate(cells)]

    return replace(sheet, form=f"{sheet.form}, year first", rows=rows)


def _days_before(days: list[int]) -> int:
    """How many of them belong to the month before, in a report that runs from the 26th to the 25th or the like."""
    falls = [i for i, (a, b) in enumerate(pairwise(days), 1) if b < a]
    if len(falls) != 1 or len(days) < 4 or not days[-1] < days[0] >= 10:
        return 0
    if days[0] < 20:
        raise SourceError("has days of two months under one title. Write whole dates, or add a column of months.")
    return falls[0]


def _rows(sheet: Sheet, header: int, columns: dict[str, int], stated: dict[str, int], lead: int) -> Iterator[Row]:
    """A year or month that is written once holds for the rows below. A printed form has 31 days in every month."""
    parts, at = dict(stated), columns["day"]
    for line, cells in sheet.rows():
        if line <= header or len(cells) <= max(columns.values()) or not (day := _day_in(cells[at])):
            dropped = [
                i for i in columns.values() if i != at and (line == header or (len(cells) > i and is_number(cells[i])))
            ]
            if line >= header - 3 and not any(map(is_date, cells)):
                yield line, ["" if i in dropped else x for i, x in enumerate(cells)]
            continue
        for part in columns.keys() - {"day"}:
            if text := cells[columns[part]].strip(" .年月"):
                parts[part] = int(text) if text.isdecimal() and len(text) < 5 else month_of(text)
        year, month = parts.get("year", 0), parts.get("month", 0)
        year += 2000 * (0 < year < 100)
        if (lead := lead - 1) >= 0:
            year, month = year - (month == 1), month - 1 or 12
        if day[2] and int(day[2]) != month:
            raise SourceError(f"line {line}: {cells[at]} is not in the title's month. Write whole dates.")
        rest = ["" if i in columns.values() else x for i, x in enumerate(cells)]
        beyond = year > 0 and 1 <= month <= 12 and int(day[1]) > calendar.monthrange(year, month)[1]
        if not beyond or any(is_number(x) and re.search("[1-9]", x.partition("e")[0]) for x in rest):
            yield line, [*rest[:at], f"{year:04}-{month:02}-{int(day[1]):02}", *rest[at + 1 :]]


def _stated(rows: list[list[str]], sheet: str) -> dict[str, int]:
    """The month and year of the titles, or else of the sheet's name. The day on which it was printed does not count."""
    lines = [" ".join(map(_without_asides, cells)) for cells in rows]
    labelled = [x for x in lines if WORDS["month"].within(x) or WORDS["year"].within(x)]
    found: dict[str, int] = {}
    for texts in labelled, [x for x in lines if not WORDS["later"].within(x) or not _whole_dates(x)], [sheet]:
        years, months = set(), set()
        for text in texts:
            # A spreadsheet keeps "April 2024" as its first day.
            text = re.sub(r"(\d{4}-\d\d)-01\b", r"\1", text)
            text = text if len(_whole_dates(text)) != 1 else text.replace(_whole_dates(text)[0], " ")
            years |= set(map(int, re.findall(_YEAR, text)))
            months |= {int(x["month"]) for pattern in _NUMBERED for x in pattern.finditer(text)}
            words = plain(text).split()
            months |= {month_of(x) for x in re.findall(r"[^\W\d]+", text)} | {
                int(x) for x in re.findall(r"(\d\d?)月", text)
            }
            months |= {
                int(b) for a, b in zip(words, words[1:]) if WORDS["month"].names(a) and b.isdecimal() and len(b) < 3
            }
        for part, values in ("year", years), ("month", months & set(range(1, 13))):
            if len(values) == 1:
                found.setdefault(part, value := values.pop())
                if (
                    texts == [sheet]
                    and part == "month"
                    and found[part] != value
                    and _MONTH_ALONE.fullmatch(plain(sheet))
                ):
                    raise SourceError("has one month in its title, and another as its name. Correct one of them.")
    return found


def _without_asides(cell: str) -> str:
    """`April 2024 Rev. 3` keeps its month, and `March 2019 revision` does not."""
    parts = (x.split() for x in re.split(r"[,;(]| [-–] ", cell) if not WORDS["fiscal"].within(x))
    kept = (x for x in parts if x and not WORDS["aside"].names(x[-1]))
    return ", ".join(" ".join(takewhile(lambda word: not WORDS["aside"].within(word), x)) for x in kept)


def _whole_dates(text: str) -> list[str]:
    return re.findall(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?\.? [^\W\d]{3,} \d{4}|[^\W\d]{3,} \d\d?, \d{4}", text)
