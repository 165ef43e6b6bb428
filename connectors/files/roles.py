"""What each column of a table means: part of the time, a name, a place, a value, or something said of a value."""

import re
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

from connectors.files.conventions import Conventions
from connectors.files.header import ISSUED, UNIT, Header
from connectors.files.plausibility import Outcome
from connectors.files.rows import is_number
from connectors.files.times import ZONES, half_day, is_clock, is_date, with_colon
from connectors.points import SAMPLES, SourceError
from connectors.quality import is_good, is_verdict, judged_by
from connectors.words import WORDS, is_side, plain

_SIGNS = {*"<>=≤≥", "<=", ">="}


@dataclass(frozen=True)
class Clock:
    """The columns that give the time of day."""

    time: int
    in_hours: bool
    minute: int | None
    half: int | None  # AM or PM

    def text(self, cells: list[str]) -> str:
        """Empty where it is marked as unknown."""
        text = cell(cells, self.time)
        if not re.search(r"\d", text):
            return ""
        text = f"{text}:{cell(cells, self.minute):0>2}" if self.in_hours and text.isdecimal() else with_colon(text)
        return f"{text} {half_day(cell(cells, self.half))}".strip()


@dataclass(frozen=True)
class Roles:
    values: list[int]
    clock: Clock | None
    zone: int | None  # of each row, such as CEST
    key: int | None  # makes it a long table, of one value
    unit: int | None  # of each row
    place: int | None  # where each row was sampled
    issued: int | None  # when each row was forecast or planned
    sample: int | None  # how each row's was taken
    instrument: int | None  # beside that, in Twin's own export
    kinds: list[int]  # of sample, which may be the lab's own blank or spike
    marks: list[int]  # in which a word such as Total would mark a row as no data
    # By column of values, those that hold:
    verdicts: dict[int, list[int]]  # its quality or status
    flags: dict[int, list[int]]  # its < or >, or a lab's remark
    limits: dict[int, list[int]]  # its detection limit
    outcome: Outcome


@dataclass(eq=False)
class _Column:
    """A column's heading and first cells."""

    index: int
    name: str
    cells: list[str]

    @cached_property
    def filled(self) -> list[str]:
        return list(filter(None, self.cells))

    @cached_property
    def with_digits(self) -> list[str]:
        return list(filter(re.compile(r"\d").search, self.cells))

    @cached_property
    def has_numbers(self) -> bool:
        return any(map(is_number, self.cells))

    @cached_property
    def is_wordy(self) -> bool:
        return all(self.cells) and not (self.has_numbers or any(map(is_date, self.cells)))

    @property
    def bare_name(self) -> str:
        """Without a unit in brackets."""
        return re.sub(r"\s*[(\[].*", "", self.name)

    def is_headed(self, kind: str) -> bool:
        return WORDS[kind].names(self.name)

    def mentions(self, *kinds: str) -> bool:
        return any(WORDS[kind].within(self.name) for kind in kinds)

    def count(self, kind: str) -> int:
        """Of the cells that are one of those words."""
        return sum(map(WORDS[kind].names, self.filled))


class _Unassigned(list[_Column]):
    """The columns that have no role yet."""

    def take(self, column: _Column | None) -> int | None:
        if column is None:
            return None
        self.remove(column)
        return column.index

    def take_all(self, columns: list[_Column]) -> list[_Column]:
        self[:] = [x for x in self if x not in columns]
        return columns

    def headed(self, kind: str) -> _Column | None:
        return next((x for x in self if x.is_headed(kind)), None)

    def named(self, name: str, key: str) -> _Column:
        for column in self:
            if plain(column.name) == plain(name):
                return column
        raise SourceError(f'has no column "{name}". If its headings have changed, correct `{key}` under [files].')


def cell(cells: list[str], column: int | None) -> str:
    return "" if column is None else cells[column].strip()


def roles_of(header: Header, given: Conventions) -> Roles:
    """Decide what each column is for. Each role in turn takes its columns. What is left holds the values."""
    columns = [_Column(i, name, [cell(row, i) for row in header.rows]) for i, name in enumerate(header.names)]
    marks = [x.index for x in columns if 2 * x.count("summary") <= len(x.cells) or len(x.filled) < 3]
    free = _Unassigned(columns)
    dates = free.pop(header.time)
    clock = _clock(dates, free)
    times = [(day, clock.text(row) if clock else "") for day, row in zip(dates.cells, header.rows)]
    issued = free.take(next((x for x in free if ISSUED.fullmatch(x.name)), None))
    zone = free.take(next((x for x in free if set(x.cells) <= ZONES.keys() - {"Z"}), None))
    kinds = [x for x in free if x.mentions("kind")]
    sample = free.take(next(filter(_holds_samples, free), None))
    instrument = free.take(next((x for x in free if x.name == "instrument" and sample is not None), None))
    key, value = _long_columns(free, times, given)
    free.take_all([x for x in (key, value) if x])
    is_one_signal = sum(judged_by(x.name) is None for x in free) == 2
    unit = free.take(free.headed("units") if key or is_one_signal else None)
    verdicts = _verdicts(free, value)
    flags = _beside(list(filter(_is_flags, free)), free, value)
    limits = _beside([x for x in free if WORDS["limit"].within(x.bare_name.replace("mL", ""))], free, value)
    limits = {x: own for x, own in limits.items() if value or all(_is_about(y, x) for y in own)}
    free.take_all([x for own in (*flags.values(), *limits.values()) for x in own])
    kinds = [x for x in kinds if x in free or x.index == sample]
    free.take_all([x for x in kinds if x.count("control")])
    names = key.cells if key else [""] * len(times)
    place = _place(free, names, times)
    series = zip(names, place.cells) if place else names
    values = [value] if value else [x for x in free if x is not place and not any(map(is_date, x.cells[:5]))]
    about = [{x.index: _indices(own) for x, own in found.items()} for found in (verdicts, flags, limits)]
    return Roles(
        values=_indices(values),
        clock=clock,
        zone=zone,
        key=key.index if key else None,
        unit=unit,
        place=free.take(place),
        issued=issued,
        sample=sample,
        instrument=instrument,
        kinds=_indices(kinds),
        marks=[] if key else marks,
        verdicts=about[0],
        flags=about[1],
        limits=about[2],
        outcome=Outcome.of(series, times),
    )


def _indices(columns: list[_Column]) -> list[int]:
    return [x.index for x in columns]


def sample_in(text: str) -> str:
    """The kind of sample that a lab's words name, or nothing."""
    return next(
        (kind for kind in ("composite", "grab") if WORDS[kind].within(text)), "probe" if text == "probe" else ""
    )


def _holds_samples(column: _Column) -> bool:
    """Under the heading `sample`, a misspelt one is an error to name, and no reason to pass over the column."""
    words = set(map(str.lower, column.filled))
    if column.mentions("kind") and not column.has_numbers and any(map(sample_in, words)):
        return True
    return not words.isdisjoint(SAMPLES) and (words <= set(SAMPLES) or column.name.lower() == "sample")


def _clock(dates: _Column, free: _Unassigned) -> Clock | None:
    """If the dates have no time of day but midnight: the nearest column of such times, or one that is headed so."""
    if re.search(r"(?m):(?!00(:00)?$)|[1-9]\d?:", "\n".join(dates.cells).replace("00:00:00", "")):
        return None
    clocks = [
        x for x in free if 2 * sum(map(is_clock, x.cells)) > len(x.with_digits if x.is_headed("clock") else x.cells)
    ]
    headed = _Unassigned(x for x in free if x.with_digits and not any(map(is_date, x.cells))).headed("clock")
    column = min(clocks, key=lambda x: abs(x.index - dates.index), default=headed)
    if column is None:
        return None
    in_hours = all(map(re.compile(r"[01]?\d|2[0-4]").fullmatch, column.with_digits))
    minute = next((x for x in free if in_hours and x.index == column.index + 1 and x.is_headed("minute")), None)
    is_daily = len(set(dates.cells)) == len(dates.cells) > 1
    if in_hours and is_daily and not minute and WORDS["time"].without(column.name).strip():
        return None  # one for each day, such as the hours that a pump has run
    if not (in_hours or any(is_clock(with_colon(x)) for x in column.with_digits if len(x) > 2)):
        raise SourceError(f'the column "{column.name}" holds no clear times of day. Write them like 14:00.')
    free.remove(column)
    return Clock(column.index, in_hours, free.take(minute), free.take(next(filter(_holds_half_days, free), None)))


def _holds_half_days(column: _Column) -> bool:
    """A lone A may be a shift."""
    spelt = [x for x in column.cells if x[1:] and half_day(x)]
    return set(map(str.upper, column.cells)) == {"A", "P"} or 2 * len(spelt) > len(column.cells)


def _long_columns(
    free: _Unassigned, times: list[tuple[str, str]], given: Conventions
) -> tuple[_Column | None, _Column | None]:
    """Those of the name and the value. The name is the column that gives the most plausible series."""
    if given.names and given.values:
        return free.named(given.names, "names"), free.named(given.values, "values")
    plain_ones = [x for x in free if not (is_verdict(x.name) or x.mentions("units", "limit"))]
    headed = [x for x in free if x.is_headed("key")]
    numeric = [x for x in plain_ones if x.has_numbers and x not in headed and not x.mentions("flag", "number", "bound")]
    repeats = len(set(times)) < len(times)
    values = (
        [x for x in plain_ones if x.is_headed("value")]
        or [x for x in numeric if (headed or repeats) and x.mentions("value")]
        or [x for x in numeric if headed and x.name]
    )
    keys = headed + [x for x in plain_ones if x.is_wordy and x not in values and not UNIT.fullmatch(x.name)]
    if not keys or len(values) != 1:
        return None, None

    def rank(x: _Column) -> tuple[Hashable, ...]:
        outcome = Outcome.of(x.cells, times)
        is_aside = x.is_headed("place") or x.mentions("flag") or x.count("side") == len(x.cells)
        tells_apart = outcome.series if outcome.distinct > outcome.times else 0
        return outcome.is_scattered, x not in headed, is_aside, outcome.clashes, x.has_numbers, tells_apart

    return min(keys, key=rank), values[0]


def _place(free: _Unassigned, names: list[str], times: list[tuple[str, str]]) -> _Column | None:
    """One that is headed so or holds such words, or else one without which many rows would clash."""
    if named := free.headed("place") or next(filter(_holds_sides, free), None):
        return named
    clashes = Outcome.of(names, times).clashes
    for column in sorted(free, key=lambda x: len(set(x.cells))) if clashes >= 0.2 else ():
        is_an_id = len(set(column.cells)) == len(times) > 4
        if column.is_wordy and not is_an_id and Outcome.of(zip(names, column.cells), times).clashes <= clashes / 10:
            return column
    return None


def _holds_sides(column: _Column) -> bool:
    """In most rows, or bare in most that are filled. The French `inf. à 0,5` is a limit, and no influent."""
    if 1 < len(column.filled) < len(column.cells):
        return 2 * sum(map(is_side, column.filled)) > len(column.filled)
    named = [
        x
        for x in filter(WORDS["side"].within, column.filled)
        if not WORDS["undetected"].names(x.rstrip("0123456789., "))
    ]
    return column.is_wordy and 2 * len(named) > len(column.cells)


def _verdicts(free: _Unassigned, value: _Column | None) -> dict[_Column, list[_Column]]:
    """One such as `NH4 Quality` judges that column. A plain one judges its row, or if repeated the column before it."""
    by_name = {name.lower(): x for x in free for name in (x.bare_name, x.name)}
    about = {x: judged_by(x.name) for x in free}
    unnamed = [x for x in free if about[x] not in ("", *by_name) and _holds_verdicts(x)]
    about |= dict.fromkeys(unnamed, "")
    if value:
        return {value: free.take_all([x for x in free if about[x] in ("", "result", "value")])}
    general = [x for x in free if about[x] == ""]
    values = [x for x in free if about[x] is None]
    repeated = len({x.name.lower() for x in general}) < len(general) or (unnamed and general[1:])
    found = defaultdict(list)
    for column in free.take_all([x for x in free if about[x] in ("", *by_name)]):
        before = [x for x in values if x.index < column.index]
        is_own = repeated or (column in unnamed and before != values)
        for judged in [by_name[str(about[column])]] if about[column] else before[-1:] if is_own else values:
            found[judged].append(column)
    return found


def _holds_verdicts(column: _Column) -> bool:
    """A dead probe's column is Bad throughout, and judges no other."""
    return column.count("verdict") == len(column.filled) and any(is_good("", x) for x in column.filled)


def _is_flags(column: _Column) -> bool:
    signs = bool(column.filled) and set(column.filled) <= _SIGNS
    return signs or ((column.mentions("flag") or column.is_headed("detected")) and not column.has_numbers)


def _is_about(limit: _Column, value: _Column) -> bool:
    return limit.is_headed("limit") or limit.name.startswith(value.bare_name)


def _beside(columns: list[_Column], free: _Unassigned, value: _Column | None) -> dict[_Column, list[_Column]]:
    """By the value that each is about. In a wide table a bare sign stands left of it, and a headed column right."""
    if value:
        return {value: columns} if columns else {}
    found = defaultdict(list)
    values = {x.index: x for x in free if x not in columns and not x.is_headed("limit")}
    for column in columns:
        before = [x for i, x in values.items() if i < column.index and not x.mentions("flag")][-1:]
        after = values.get(column.index + 1)
        follows = before and before[0].name and column.name.startswith(before[0].name)
        leads = after and (
            not before or not column.name or column.is_headed("sign") or column.name.startswith(after.name)
        )
        for judged in [after] if after and leads and not follows else before:
            found[judged].append(column)
    return found
