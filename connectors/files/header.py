"""Find a table's column of times, and its header among titles, groups and units."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import takewhile, zip_longest

from connectors.files.conventions import Conventions
from connectors.files.rows import Row, filled, is_number
from connectors.files.times import counted_time, is_date
from connectors.points import SourceError
from connectors.words import WORDS, plain

MOST_COLUMNS = 5000
_HEADER_ROWS = 5
HEADING_ROWS, _TIME_COLUMNS = 30, 50  # within which the time is looked for
_IsTime = Callable[[str], bool]
ISSUED = re.compile(r"issued([ _]at)?|(issue|(forecast[ _])?reference)[ _]?time", re.IGNORECASE)
_TIME = re.compile(r"time|date|datum|zeit|tijd|fecha|epoch|^(ts|t|day|tag)$", re.IGNORECASE)
_YEAR = re.compile(r"(?<!\w)(19|20)\d\d(?!\d)")  # that of a report's month, which groups nothing
_ZONE = re.compile(r"(?<![a-z])(?:UTC|GMT)(?![a-z]) ?(?:([+-])(\d\d?):?(\d\d)?)?", re.IGNORECASE)
_SURE_UNIT = (
    r"%|°.|deg\.? ?[CF]|MGD|gp[md]|cfs|ppm|m[3³].*"
    r"|(1|[mµμuk]?[gSl]|[Nn]?m[3³]?|m?mol|meq|lbs?|kWh|gal|ft3?)( ?\w{1,5})?/.+|\w+/[升日时天]"
)
UNIT = re.compile(
    rf"{_SURE_UNIT}|[\[(].*[\])]|-|units?|einheit|[CFKmAV]|[NF][TN]U|pH|s\.?u\.?|(dd|mm|yy|hh)[-/.:dmyhs ]+"
    r"|[kM]?W[h]?|Hz|[kMh]?Pa|m?bar|psig?|rpm|mV|mA|[cm]m|in|ft|s?cfm|MG|gal|lbs?|kg|h|hrs?|min|d|days",
    re.IGNORECASE,
)
LOAD = re.compile(
    r"\W*(kg|lbs?|t|pounds) ?\w* ?(/|per) ?(d|day|j|dag|tag|d[ií]a)\W*|\W*(lbs?|kg|ppd)\W*", re.IGNORECASE
)


@dataclass(frozen=True)
class Header:
    line: int
    first_data_line: int
    names: list[str]
    groups: list[str]  # what stands above each name, such as Influent
    units: list[str]
    descriptions: list[str]  # what other rows of the header say of each column
    time: int
    rows: list[list[str]]  # the first that are dated

    def offset(self, *columns: int) -> float:
        """Seconds east of UTC if the heading of one of these names a zone, and else NaN."""
        text = " | ".join(x[i] for i in columns for x in (self.names, self.units))
        if not (zone := _ZONE.search(text)):
            return math.nan
        return (3600 * int(zone[2] or 0) + 60 * int(zone[3] or 0)) * (-1 if zone[1] == "-" else 1)


def headers_in(start: list[Row], given: Conventions) -> Iterator[Header]:
    """One for each column that may hold the times, the likeliest first. `start` has the first filled rows."""
    if max(len(cells) for _, cells in start) > MOST_COLUMNS:
        raise SourceError(f"has more than the limit of {MOST_COLUMNS} columns. Put one time in each row.")
    start = [row for row in start if row[0] >= min(given.header_rows, default=0)]
    for time, is_time in _named_column(start, given.time) if given.time else _time_columns(start):
        yield _header(start, given, time, [is_time("".join(cells[time : time + 1])) for _, cells in start])


def _header(start: list[Row], given: Conventions, time: int, timed: list[bool]) -> Header:
    if given.header_rows:
        first = sum(line <= max(given.header_rows) for line, _ in start)
        above = [row for row in start[:first] if row[0] in given.header_rows]
    else:
        first = _first_data_row(start, timed)
        above = start[max(first - _HEADER_ROWS, 0) : first]
    width = max([time + 1, *(len(cells) for _, cells in above)])
    above = [(line, list(map(_tidied, cells))) for line, cells in above]
    padded = {line: cells + [""] * (width - len(cells)) for line, cells in above}
    of_units = [line for i, line in enumerate(padded) if _is_units(padded[line], time, [*padded.values()][:i])]
    named = [row for row in above if row[0] not in of_units and not _holds_limits(padded[row[0]], time)] or above
    named = [row for row in named if not any(x.endswith(":") for x in row[1])] or named  # such as "Plant:"
    # A logger's file has a longer line on its station above the names, and each column's kind of mean below the units.
    headed = (row for row in named if row[0] + 1 in of_units and WORDS["time"].names(padded[row[0]][time]))
    named = [row for row in headed if len(above[0][1]) > len(row[1])] or named
    widest = max((filled(cells) for _, cells in named), default=0)
    line, names = next(((n, cells) for n, cells in reversed(named) if filled(cells) > 0.6 * widest), (0, []))
    # A tag's name may stand over its times, with none over its values.
    paired = (
        first < len(start)
        and len(start[first][1]) == time + 2
        and any(names[time:])
        and not WORDS["time"].names(names[time])
    )
    worded = any(name and not is_number(name) for i, name in enumerate(names) if i != time)
    if first >= len(start) or not (worded or paired):
        where = start[min(first, len(start) - 1)][0]
        raise SourceError(f"line {where}: the data have no header. Add a line above them that names each column.")
    names = names + [""] * (max(time + 1, len(start[first][1]) * (filled(names) == 1)) - len(names))
    nearest = min(set(of_units) - {line}, key=lambda x: (x < line, abs(x - line)), default=0)
    blank = [""] * len(names)
    others = [padded[n] + blank for n in padded.keys() - {line, *of_units} if filled(padded[n][1:]) > 0.6 * widest - 1]
    descriptions = list(map(" ".join, zip(blank, *others)))
    upper = [
        padded[n]
        for n in range(line - 1, line - 4, -1)
        if n in padded and n not in of_units and all(m in padded for m in range(n, line))
    ]
    names, groups = _grouped(names, upper, time)
    rows = [cells + [""] * len(names) for i, (_, cells) in enumerate(start) if i >= first and timed[i]]
    return Header(line, start[first][0], names, groups, padded.get(nearest, []) + blank, descriptions, time, rows)


def _tidied(heading: str) -> str:
    return re.sub(r"\s*[\r\n]\s*", " ", heading).strip().lstrip("\ufeff")


def _grouped(names: list[str], upper: list[list[str]], time: int) -> tuple[list[str], list[str]]:
    """The names, and the group of each. A merged cell's text stands over its first column alone."""
    names, groups = list(names), [""] * len(names)
    for cells in upper:
        twice = max(Counter(x for x in zip(groups, names) if x[1]).values(), default=0) > 1
        texts = [x for i, x in enumerate(cells[: len(names)]) if x and i != time]
        titled = cells[time] and names[time] and not WORDS["time"].within(cells[time])
        spans = len(set(texts)) < len(names) - 1 or twice or (cells[time] and not WORDS["time"].within(names[time]))
        if (
            not texts
            or not spans
            or (titled and not twice)
            or (not twice and len(texts) == 1 and _YEAR.search(texts[0]))
            or any(x.endswith(":") or is_number(x) or is_date(x) for x in cells)
        ):
            break
        group = ""
        for i, text in enumerate(_left_aligned([*cells, *[""] * len(names)][: len(names)], names, time)):
            if not names[i]:  # merged downwards
                names[i], group = text, ""
            elif i != time:
                group = text or group
                groups[i] = f"{group} {groups[i]}".strip()
    # Where each tag has its own times, they may bear its name.
    others = [i for i, x in enumerate(names) if i != time and (x or len(names) == 2) and not WORDS["clock"].names(x)]
    if len(others) == 1 and (not names[others[0]] or WORDS["value"].names(names[others[0]])):
        heading = next(
            (x for x in (names[time], *(cells[time] for cells in upper[:1])) if WORDS["time"].without(x).strip()), ""
        )
        if not _ZONE.search(heading) and not WORDS["time"].names(heading):
            tag = " ".join(x for x in heading.split() if not WORDS["time"].names(x)).strip(" -:")
            names[others[0]] = names[others[0]] if plain(tag) in ("", "sample", "local") else tag
    return names, groups


def _left_aligned(cells: list[str], names: list[str], time: int) -> list[str]:
    """Where each run of the same names has one text over its middle, that text moves to the run's start."""
    runs, seen = [list[int]()], set[str]()
    for i in range(time + 1, len(names)):
        if names[i] in seen:
            runs, seen = [*runs, []], set()
        runs[-1].append(i)
        seen |= {names[i]} - {""}
    texts = [[cells[i] for i in run if cells[i]] for run in runs]
    if len(runs) < 2 or any(len(x) != 1 or cells[run[0]] for x, run in zip(texts, runs)):
        return cells
    return [*cells[: time + 1], *(x[0] * (i == run[0]) for x, run in zip(texts, runs) for i in run)]


def _is_counted(cell: str) -> bool:
    return bool(counted_time(cell))


def _named_column(start: list[Row], name: str) -> list[tuple[int, _IsTime]]:
    for column, cells in _columns(start).items():
        for is_time in (is_date, _is_counted) if plain(name) in map(plain, cells[:HEADING_ROWS]) else ():
            if any(map(is_time, cells)):
                return [(column, is_time)]
    raise SourceError(
        f'has no column "{name}" with dates. If the file has changed, correct `time` or `time_format` under [files].'
    )


def _columns(start: list[Row]) -> dict[int, tuple[str, ...]]:
    return dict(enumerate(zip_longest(*(cells[:_TIME_COLUMNS] for _, cells in start), fillvalue="")))


def _time_columns(start: list[Row]) -> list[tuple[int, _IsTime]]:
    """Those with the most dates, or else the one that is headed as a time and holds serial numbers or epochs."""
    columns = _columns(start)
    headings = {i: list(takewhile(lambda x: not is_date(x), cells[:HEADING_ROWS])) for i, cells in columns.items()}
    dates = {i: sum(map(is_date, cells)) for i, cells in columns.items()}
    counted = {
        i: sum(map(_is_counted, cells))
        for i, cells in columns.items()
        if any(map(_TIME.search, headings[i])) or (i == 0 and "" in headings[i])
    }
    most = max(dates.values(), default=0)
    if max(counted.values(), default=0) > 3 * most:
        return [(max(counted, key=counted.__getitem__), _is_counted)]
    if not most:
        raise SourceError("has no column of dates with rows below a header. Write times like 2024-03-31 14:00.")

    def is_paperwork(i: int) -> bool:
        heading = "".join(list(filter(None, headings[i]))[-1:]).strip()
        return bool(ISSUED.fullmatch(heading) or WORDS["later"].within(heading))

    return [(i, is_date) for i in sorted(dates, key=is_paperwork) if dates[i] >= 0.8 * most]


def _first_data_row(start: list[Row], timed: list[bool]) -> int:
    """A date in a title does not count: it has a wider row of words below it."""
    for i in (i for i in range(len(start)) if timed[i]):
        following = [cells for j, (_, cells) in enumerate(start[i + 1 : i + 12], i + 1) if not timed[j]]
        headed = any(filled(cells) >= 2 and not any(map(is_number, cells)) for _, cells in start[:i])
        wordy = [c for c in following if filled(c) >= max(2, filled(start[i][1])) and not any(map(is_number, c))]
        numbers = any(map(is_number, start[i][1]))
        if not wordy or (headed and numbers):
            first = i
            while first > 1 and _broken_row(start[first - 1][1], start[i][1]):
                first -= 1
            return first
    return timed.index(True)


def _broken_row(cells: list[str], model: list[str]) -> bool:
    """A row of data whose date is mistyped, which must be reported and not taken for a header."""
    return (
        len(cells) == len(model)
        and sum(map(is_number, cells)) >= max(1, 0.5 * sum(map(is_number, model)))
        and any(re.match(r"\d+[-/.]\d+[-/.]\d", c) for c in cells)
    )


def _is_units(cells: list[str], time: int, earlier: list[list[str]]) -> bool:
    """Mostly units, or labelled so, or short texts with a sure unit among them below a row that names the time."""
    texts = [cell for i, cell in enumerate(cells) if cell and i != time]
    if not texts or WORDS["units"].names(cells[time]):
        return bool(texts)
    short = (
        all(len(x) < 9 for x in texts) and not cells[time] and any(x[time] and filled(x) >= len(texts) for x in earlier)
    )
    sure = short and any(re.fullmatch(_SURE_UNIT, x, re.IGNORECASE) for x in texts)
    return sure or sum(bool(UNIT.fullmatch(cell)) for cell in texts) > 0.5 * len(texts)


def _holds_limits(cells: list[str], time: int) -> bool:
    """Such as a report's row of permit limits, between its header and its days."""
    texts = [cell for i, cell in enumerate(cells) if cell and i != time]
    return 2 * sum(map(is_number, texts)) > len(texts) and not WORDS["time"].within(cells[time])
