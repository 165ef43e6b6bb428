"""Find a sheet's tables, and turn each so that it has a header above rows that are dated in one column."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import dropwhile, takewhile, zip_longest

from connectors.files import discharge_reports
from connectors.files.conventions import Conventions
from connectors.files.dating import dated
from connectors.files.header import MOST_COLUMNS, UNIT
from connectors.files.rows import Row, Sheet, filled, first_rows, is_number
from connectors.files.times import is_date
from connectors.points import SourceError
from connectors.words import WORDS, is_side, plain

MOST_TABLES = 500  # on one sheet
_STREAMED = 4  # parts that each read the sheet again; more are kept in memory
_TITLE_ROWS = 12
_EXPORT_HEADER = ["time", "signal", "value"]  # such a file needs no guessing
_PLAIN_DATA = re.compile(r"\d.{0,28}\n\d|(.*[^:\s]\n)?\d{4}-\d\d-\d\d.*\n\S")


def tables_on(sheet: Sheet, given: Conventions) -> list[Sheet]:
    sheet = discharge_reports.as_long_table(sheet)
    if given.time_format:
        sheet = replace(sheet, rows=partial(_reformatted, sheet, given.time_format))
    if given.header_rows or next(sheet.rows(), (0, []))[1][:3] == _EXPORT_HEADER:
        return [dated(sheet)]
    stacked = [dated(_sections_as_places(_upright(part))) for part in _stacked(sheet)]
    return stacked if given.time else [part for table in stacked for part in _side_by_side(table)]


def _reformatted(sheet: Sheet, form: str) -> Iterator[Row]:
    def iso(cell: str) -> str:
        try:
            moment = datetime.strptime(cell.strip(), form)  # noqa: DTZ007
        except ValueError:
            return cell
        return moment.isoformat() if re.search("%[HIXc]", form) else moment.date().isoformat()

    column = None
    for line, cells in sheet.rows():
        column = next((i for i, x in enumerate(cells) if iso(x) != x), None) if column is None else column
        yield line, [iso(x) if i == column else x for i, x in enumerate(cells)]


def _stacked(sheet: Sheet) -> list[Sheet]:
    """A table starts at the titles above a header that follows data, unless both only repeat at a page break."""
    starts, last, header, titles, between = [(0, "")], 0, list[str](), list[str](), list[Row]()
    units: list[list[str]] = []
    for line, cells in sheet.rows():
        if not _has_data(cells):
            between = [*between[-_TITLE_ROWS:], (line, cells)] if any(cells) else between
            continue
        if between and (found := _header_among(between, cells, header)) is not None:
            own = [
                plain(" ".join(cells))
                for _, cells in between[:found]
                if not any(map(is_number, cells[1:])) or _names_a_month(cells)
            ]
            lines = [" ".join(x).strip() for _, x in reversed(between[:found]) if filled(x) == 1]
            title = next(filter(WORDS["side"].within, lines[:2]), "".join(lines[:1]))
            monthly = any(WORDS["day"].names(x) for x in between[found][1]) and not any(map(is_date, cells))
            stated = [x for _, x in between[found + 1 : found + 2] if any(map(UNIT.fullmatch, x[1:]))]
            repeated = between[found][1] == header and not monthly and _undated(own) <= _undated(titles)
            repeated, units = repeated and stated in ([], units), stated or units
            if not last:
                starts = [(0, title)]
            elif not repeated:
                starts.append((last + 1, title))
            header, titles = between[found][1], titles if repeated else own
        elif between and not last:
            header = between[-1][1]
        last, between = line if header or last else 0, [] if header or last else between
        if len(starts) > MOST_TABLES:
            raise SourceError(f"line {line}: has more than the limit of {MOST_TABLES} tables. Give them one header.")
    if len(starts) == 1:
        return [replace(sheet, title=starts[0][1])]
    rows = _source(sheet, len(starts))

    def part(first: int, end: float) -> Iterator[Row]:
        return takewhile(lambda row: row[0] < end, dropwhile(lambda row: row[0] < first, rows()))

    ends = [*(first for first, _ in starts[1:]), float("inf")]
    return [replace(sheet, title=title, rows=partial(part, first, end)) for (first, title), end in zip(starts, ends)]


def _header_among(rows: list[Row], below: list[str], earlier: list[str]) -> int | None:
    return next((i for i, (_, x) in enumerate(rows) if _is_header(x, below * (i == len(rows) - 1), earlier)), None)


def _has_data(cells: list[str]) -> bool:
    """A date or a day's number near its start, and more."""
    if _PLAIN_DATA.match("\n".join(cells[:4])):
        return True  # the quick way
    first = next(filter(str.strip, cells), "")
    if filled(cells) < 2 or first.rstrip().endswith(":"):
        return False
    return is_number(first) or any(map(is_date, cells[:12]))


def _is_header(cells: list[str], below: list[str], earlier: list[str]) -> bool:
    """It names a time, or it names each cell of the data right `below`."""
    if filled(cells) < 2 or any(is_number(x) or x.rstrip().endswith(":") for x in cells):
        return False
    named = any(WORDS["time"].within(x) and len(x) < 30 for x in cells[:12])
    covers = bool(below) and all(
        name.strip() for name, x in zip_longest(cells[1:], below[1:], fillvalue="") if x.strip()
    )
    remark = any(WORDS[kind].names(x) for kind in ("summary", "status", "undetected") for x in cells) or any(
        map(UNIT.fullmatch, cells[1:2])
    )
    return named or (
        bool(earlier)
        and covers
        and not remark
        and (bool(cells[0]) or not earlier[0])
        and all(len(x) > 1 for x in filter(None, cells))
        and not any(map(is_date, cells))
    )


def _names_a_month(cells: list[str]) -> bool:
    return any(WORDS["month"].within(x) or WORDS["year"].within(x) for x in cells)


def _undated(titles: list[str]) -> set[str]:
    """Without their numbers, but for one that ends a name such as Basin 2."""
    named = {x for x in titles if re.fullmatch(r"\D+ \d", x) and not WORDS["sheet"].within(x)}
    return named | {
        text
        for x in titles
        if (text := WORDS["sheet"].without(re.sub(r"\d|\bof\b", "", x)).strip()) and not WORDS["summary"].within(x)
    }


def _source(sheet: Sheet, parts: int) -> Callable[[], Iterator[Row]]:
    return sheet.rows if parts <= _STREAMED else partial(iter, list(sheet.rows()))


def _upright(sheet: Sheet) -> Sheet:
    """Dates across the top become a column. The labels left of them become the header's rows."""
    start = first_rows(sheet)
    counts = [
        sum(map(is_date, cells[:MOST_COLUMNS])) if not any(map(is_number, cells)) else 0 for _, cells in start[:30]
    ]
    if max(counts, default=0) < 2:
        return sheet
    line, top = start[row := counts.index(max(counts))]
    first, below = next(i for i, x in enumerate(top) if is_date(x)), [cells for _, cells in start[row + 1 :]]
    dated_rows = sum(any(map(is_date, cells[:50])) for cells in below)
    if not first or dated_rows > len(below) / 3 or not any(is_number(x) for cells in below for x in cells[first:]):
        return sheet
    rows = [cells for n, cells in sheet.rows() if n >= line and any(cells)]
    if len(rows) > MOST_COLUMNS or len(rows) * max(map(len, rows)) > 20 * sum(map(len, rows)):
        raise SourceError(
            f"has dates across the top, and over {MOST_COLUMNS} or very uneven rows. Put one time in each row."
        )
    if len({x for x in map(_section, rows) if WORDS["side"].within(x)}) > 1:
        rows = list(_with_sides(rows))
    places = [x for _, x in start[:row] if x[first:] and all(map(WORDS["side"].within, x[first : len(top)]))]
    rows += [["location", *[""] * (first - 1), *x[first:]] for x in places[-1:]]
    turned = [list(cells) for cells in zip_longest(*rows, fillvalue="")]
    for cells in turned[:first]:
        cells[0] = cells[0] if WORDS["units"].names(cells[0]) else ""
    return replace(sheet, form=f"{sheet.form}, dates across", rows=partial(iter, list(enumerate(turned, 1))))


def _section(cells: list[str]) -> str:
    """The text of a row that holds only a short name, such as Influent. Beside that one, a remark may stand."""
    if cells and is_side(cells[0]) and not any(is_number(x) or is_date(x) for x in cells[1:]):
        return cells[0].strip().rstrip(":")
    text = "".join(cells).strip().rstrip(":") if filled(cells) == 1 else ""
    most_words = 4 if WORDS["side"].within(text) else 2
    return text if len(text.split()) <= most_words and not text[:1].isdigit() and not is_date(text) else ""


def _with_sides(rows: list[list[str]]) -> Iterator[list[str]]:
    """Each goes before the names below it that have none.

    Any other name without values may start another part, so it ends them, unless it comes twice as an analyte does.
    """
    side, counts = "", Counter(cells[0].strip() for cells in rows)
    for cells in rows:
        if not (name := _section(cells)):
            yield cells if WORDS["side"].within(cells[0]) else [f"{side} {cells[0]}".strip(), *cells[1:]]
        elif WORDS["side"].within(name):
            side = name
        elif counts[name] < 2:
            side = ""


def _sections_as_places(sheet: Sheet) -> Sheet:
    """Below one header, they become a column."""
    start = first_rows(sheet)
    first = next((i for i, (_, cells) in enumerate(start) if _has_data(cells)), 0)
    if first < 2 or not WORDS["side"].within(_section(start[first - 1][1])) or filled(start[first - 2][1]) < 2:
        return sheet
    header, names = max(start[:first], key=lambda row: filled(row[1]))
    width = len(names)

    def rows() -> Iterator[Row]:
        place = ""
        for line, cells in sheet.rows():
            if line > header and _section(cells):
                place = _section(cells)
            elif any(cells):
                yield line, [*(cells + [""] * width)[:width], "location" if line == header else place, *cells[width:]]

    return replace(sheet, rows=rows)


def _side_by_side(sheet: Sheet) -> list[Sheet]:
    """Each column of times that has numbers of its own to its right starts a table."""
    start = first_rows(sheet)
    data = [cells for _, cells in start if any(map(is_number, cells)) and any(map(is_date, cells[:50]))][:20]
    heads = [cells for _, cells in takewhile(lambda row: not data or row[1] is not data[0], start)][-4:]
    if not data or len(data[0]) > MOST_COLUMNS or any(map(_is_long, heads)):
        return [sheet]
    columns = list(zip_longest(*data, fillvalue=""))
    headings = [" ".join(cells[i] for cells in heads[-2:] if i < len(cells)) for i in range(len(columns))]
    times = [
        i
        for i, x in enumerate(columns)
        if any(x) and all(map(is_date, filter(None, x))) and not WORDS["later"].within(headings[i])
    ]
    numeric = [any(map(is_number, x)) for x in columns]
    spans = [(a, b) for a, b in zip(times, [*times[1:], len(columns)]) if any(numeric[a:b])]
    if len(spans) < 2:
        return [sheet]
    rows, spans[0] = _source(sheet, len(spans)), (0, spans[0][1])

    def part(first: int, end: int) -> Iterator[Row]:
        return ((line, cells[first:end]) for line, cells in rows())

    return [replace(sheet, form=f"{sheet.form}, from column {a + 1}", rows=partial(part, a, b)) for a, b in spans]


def _is_long(cells: list[str]) -> bool:
    return (
        sum(map(WORDS["key"].names, cells)) == 1
        and any(map(WORDS["value"].within, cells[1:]))
        and sum(map(WORDS["value"].names, cells)) < 2
    )
