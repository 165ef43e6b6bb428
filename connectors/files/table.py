"""Read one table's values, with their times and qualifiers, in chunks, so that its size does not matter."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from connectors import numbers
from connectors.files import times
from connectors.files.conventions import Conventions
from connectors.files.header import LOAD, Header
from connectors.files.roles import Roles
from connectors.files.rows import Row, Sheet, is_number
from connectors.points import EARLIEST, LATEST, SAMPLES, SourceError
from connectors.quality import is_good
from connectors.words import WORDS

_CHUNK_CELLS = 200_000
_LABEL = re.compile(r"\W*(?:[^\W\d]{2,}|[nNØ∑#]|\d+ ?%)", re.UNICODE)  # a word where a date would be
_SIGNS = {"<": "<", "≤": "<", "<=": "<", ">": ">", "≥": ">", ">=": ">"}
_PLAIN = re.compile(r"[0-9.eE+\-\n ]*")
NOT_GOOD, UNDETECTED = "marked as not good", "not detected, with no limit given"


@dataclass(frozen=True)
class Column:
    """Values with their times as written. A `Localiser` makes a `Series` of it."""

    key: str
    unit: str  # as the file states it
    lines: NDArray[Any]
    wall: NDArray[Any]  # seconds on the wall clock
    offset: NDArray[Any]
    daily: NDArray[Any]
    value: NDArray[Any]
    censored: NDArray[Any]
    issued: NDArray[Any]  # by row: wall-clock seconds and offset, or NaN for a measurement
    context: str = ""  # its place, title or sheet
    tag: str = ""  # its key with its place, which still tells it apart when another place gains that name
    sample: str = ""  # as the file states them
    instrument: str = ""


@dataclass(eq=False)
class Table:
    sheet: Sheet
    header: Header
    roles: Roles
    given: Conventions
    known: Callable[[str], bool]  # whether a key is a signal or tag
    label: str = ""  # that tells it from the file's other tables
    shared_names: set[str] = field(default_factory=set)  # that mean something else in another table
    fallback: times.Order | None = None  # as the other tables have it
    skipped: set[str] = field(default_factory=set)  # keys that were not wanted
    left_out: Counter[tuple[str, str]] = field(default_factory=Counter)  # cells, by key and reason
    verdicts: Counter[str | None] = field(default_factory=Counter)  # how often each was met; None for the good ones

    @cached_property
    def dating(self) -> tuple[times.Order | None, bool]:
        """The order of day and month, and whether a spreadsheet has swapped them in its date cells."""
        texts = (self.time_text(cells) for _, cells in self.rows())
        mixed = times.settle_mixed(list(islice(texts, 300 if self.sheet.separator else None)))
        if mixed or self.given.order:
            return self.given.order or (mixed and mixed[0]), bool(mixed and mixed[1])
        try:
            return times.settle_order(self.time_text(cells) for _, cells in self.rows()), False
        except SourceError:
            if not self.fallback:
                raise
            return self.fallback, False

    @property
    def order(self) -> times.Order | None:
        return self.dating[0]

    @property
    def offset(self) -> float:
        return self.header.offset(self.header.time, *([self.roles.clock.time] if self.roles.clock else []))

    @cached_property
    def decimal(self) -> numbers.Decimal | None:
        """Asked for only when a cell such as 1,234 turns up. None where the other cells do not agree."""
        if self.given.decimal:
            return self.given.decimal
        shown: Counter[numbers.Decimal | None] = Counter()
        for _, cells in self.rows():
            shown.update(
                numbers.decimal_shown(cells[i]) for i in self.roles.values if "." in cells[i] or "," in cells[i]
            )
            if shown["point"] + shown["comma"] > 2000:
                break
        if shown["point"] and shown["comma"]:
            return None
        return "comma" if shown["comma"] else "point" if shown["point"] else None

    @cached_property
    def names(self) -> list[str]:
        """Each with its group, and with its unit where only that tells two apart. A bare name that is a tag stays."""
        header, bare = self.header, Counter(self.header.names)
        names = [
            x if not group or (bare[x] == 1 and self.known(x) and not self.known(f"{group} {x}")) else f"{group} {x}"
            for x, group in zip(header.names, header.groups)
        ]
        counts = Counter(names[i] for i in self.roles.values)
        plain = Counter(names[i] for i in self.roles.values if not LOAD.fullmatch(header.units[i]))
        return [
            f"{x} ({unit.strip('[]() ')})"
            if unit and counts[x] > 1 and (plain[x] != 1 or LOAD.fullmatch(unit))
            else x or f"column {i + 1}"
            for i, (x, unit) in enumerate(zip(names, header.units))
        ]

    def is_at(self, place: str, name: str) -> bool:
        return bool(place) and self.known(f"{place}.{name}")

    def columns(
        self,
        wanted: Callable[[str], bool],
        problems: list[str] | None = None,
        limit_of: Callable[[str], float | None] = lambda _: None,
    ) -> Iterator[Column]:
        """A cell that cannot be read is an error, unless `problems` is there to collect it.

        `limit_of` gives a key's detection limit, for the non-detects that state none.
        """
        header, rows = self.header, self._dated_rows()
        twice = [
            key for key, count in Counter(self._key(self.names[i]) for i in self.roles.values).items() if count > 1
        ]
        if problems is None and any(map(wanted, twice)):
            raise SourceError(f'line {header.line}: two columns are named "{next(filter(wanted, twice))}". Rename one.')
        while dated := list(islice(rows, max(_CHUNK_CELLS // len(header.names), 1))):
            lines = np.array([line for (line, _), _ in dated])
            wall, daily, offset = self._midnights_as_readings(dated)
            issued = self._issued([row for row, _ in dated])
            for key, unit, place, taken, rows_of_key, texts in self._by_key([cells for (_, cells), _ in dated]):
                if not wanted(key):
                    self.skipped |= {key} if any(texts) else set()
                    continue
                if taken[0] not in ("", *SAMPLES) and len(rows_of_key):
                    remedy = "Write probe, grab or composite, or leave it empty."
                    raise SourceError(f'line {lines[rows_of_key[0]]}: "{taken[0][:40]}" is no kind of sample. {remedy}')
                value, censored = self._numbers(key, texts, lines[rows_of_key], problems)
                if limit := limit_of(key):
                    below = [i for i in np.flatnonzero(np.isnan(value)) if WORDS["undetected"].names(texts[i])]
                    value[below], censored[below] = limit, -1
                kept = rows_of_key[found := np.abs(value) < 1e300]  # beyond it, a logger means "no value"
                for text, count in Counter(texts[i].strip() for i in np.flatnonzero(~found)).items():
                    self.left_out[key, UNDETECTED if WORDS["undetected"].names(text) else "no number"] += count * bool(
                        text
                    )
                if len(kept):
                    when = lines[kept], wall[kept], offset[kept], daily[kept]
                    context = place or f"{self.sheet.title} {self.sheet.name}"
                    place = place or self.sheet.name * WORDS["side"].names(self.sheet.name)
                    tag = f"{place}.{key}" if place and not key.startswith(f"{place}.") else key
                    yield Column(key, unit, *when, value[found], censored[found], issued[kept], context, tag, *taken)

    def rows(self) -> Iterator[Row]:
        """A place that is written once, with its date, holds for the names below it."""
        width, roles, place = len(self.header.names), self.roles, ""
        for line, given in self.sheet.rows():
            if line >= self.header.first_data_line and any(given):
                cells = given + [""] * (width - len(given))
                if roles.place is not None and _cell(cells, roles.key):
                    place = _cell(cells, roles.place) or place * (not _cell(cells, self.header.time))
                    cells[roles.place] = place
                yield line, cells

    def _key(self, name: str) -> str:
        labels = (x for x in (self.label, self.sheet.name) if self.is_at(x, name))
        label = next(labels, self.label * bool({name, ""} & self.shared_names))
        return f"{label}.{name}" if label else name

    def _dated_rows(self) -> Iterator[tuple[Row, times.Stamp]]:
        """A date that is written once holds for the rows below that have a time of day, a name or a place."""
        time, roles, last = self.header.time, self.roles, ""
        for line, cells in self.rows():
            named = _cell(cells, roles.key) or WORDS["side"].within(_cell(cells, roles.place))
            goes_on = (roles.clock and roles.clock.text(cells)) or (named and not self._is_summary(cells))
            if not cells[time].strip() and goes_on:
                cells[time] = last
            total = (
                cells[time] == last
                and roles.key is None
                and any(WORDS["summary"].names(x) for x in cells if x[:1].isalpha())
            )
            if any(WORDS["control"].names(cells[i]) for i in roles.kinds):
                self.left_out["", "in the lab's blanks and spikes"] += sum(bool(cells[i].strip()) for i in roles.values)
            elif not total and (stamp := self._stamp(line, cells)):
                last = cells[time]
                yield (line, cells), stamp
            elif cells[time].strip() != self.header.names[time] or not cells[time].strip():
                self.left_out["", "in totals and notes"] += sum(bool(cells[i].strip()) for i in roles.values)

    def _is_summary(self, cells: list[str]) -> bool:
        return any(
            WORDS["summary"].names(x) if i == self.roles.key else WORDS["summary"].within(x)
            for i, x in enumerate(cells)
        )

    def time_text(self, cells: list[str]) -> str:
        day, clock = cells[self.header.time].strip(), self.roles.clock and self.roles.clock.text(cells)
        day = day.rstrip("?* ") if day.endswith(("?", "*")) else day
        text = f"{re.sub('[T ]0?0:00(:00)?$', '', day)} {clock}" if clock else day
        return f"{text} {_cell(cells, self.roles.zone)}" if self.roles.zone is not None and ":" in text else text

    def _stamp(self, line: int, cells: list[str]) -> times.Stamp | None:
        """None for a row that is no data: a summary, a note, or the header again."""
        text, width, (order, swapped) = self.time_text(cells), len(self.header.names), self.dating
        try:
            stamp = times.parse_time(times.swapped(text) if swapped else text, order)
        except times.Ambiguous:
            raise SourceError(f"line {line}: day and month of {text} are unclear. {times.ORDER_REMEDY}") from None
        except ValueError:
            has_values = any(is_number(cells[i]) for i in self.roles.values)
            labelled = _LABEL.match(text or cells[0]) and not re.search(r"\d+\W+\d", text)
            again = cells[self.header.time].strip() == self.header.names[self.header.time] != ""
            if not has_values or labelled or again or self._is_summary(cells):
                return None
            reading = f" ({order} first)" if order else ""
            problem = f'"{text[:60]}" is not a date{reading}' if text else "values have no date"
            raise SourceError(f"line {line}: {problem}. Write it like 2024-03-31 14:00, or remove the row.") from None
        if not EARLIEST <= stamp.seconds <= LATEST:
            raise SourceError(f"line {line}: {text} lies outside 1980 to 2100. Correct the year, or remove the row.")
        if len(cells) > width and any(cell.strip() for cell in cells[width:]):
            raise SourceError(
                f"line {line}: has {len(cells)} cells, and the header {width}. Quote numbers that hold a separator."
            )
        return stamp

    def _issued(self, rows: list[Row]) -> NDArray[Any]:
        found = np.full((len(rows), 2), np.nan)
        for i, (line, cells) in enumerate(rows if self.roles.issued is not None else ()):
            if text := _cell(cells, self.roles.issued):
                try:
                    found[i] = times.parse_time(text, self.order)[::2]
                    if not EARLIEST <= found[i, 0] <= LATEST:
                        raise ValueError(text)
                except ValueError:
                    remedy = "Write it like 2024-03-31 14:00, or leave it empty for a measurement."
                    raise SourceError(f'line {line}: "{text[:60]}" is no time of issue. {remedy}') from None
        return found

    def _midnights_as_readings(self, dated: list[tuple[Row, times.Stamp]]) -> tuple[NDArray[Any], ...]:
        """Spreadsheets drop 00:00. In a wide table, a bare date in step with the readings around it is one of them."""
        wall, flags, offset = np.array([stamp for _, stamp in dated], float).reshape(-1, 3).T
        daily = flags > 0
        if self.roles.key is None and 0 < daily.sum() <= len(daily) / 2:
            steps = np.abs(np.diff(wall))
            regular = np.isclose(steps, np.median(steps)) & (steps < times.DAY)
            filled = [{i for i in self.roles.values if cells[i].strip()} for (_, cells), _ in dated]
            probes = set().union(*(columns for columns, bare in zip(filled, daily) if not bare))
            in_step = np.append(regular, False) | np.append(False, regular)
            daily &= ~(in_step & np.array([columns <= probes for columns in filled]))
        return wall, daily, offset

    def _by_key(
        self, rows: list[list[str]]
    ) -> Iterator[tuple[str, str, str, tuple[str, str], NDArray[Any], list[str]]]:
        """Each key's unit, place, sample and instrument, rows and cells."""
        roles, members = self.roles, defaultdict(list)
        for index, cells in enumerate(rows):
            taken = _cell(cells, roles.sample).lower(), _cell(cells, roles.instrument)
            members[_cell(cells, roles.place), _cell(cells, roles.key), _cell(cells, roles.unit), taken].append(index)
        for (place, name, unit, taken), found in members.items():
            for column in roles.values:
                key = self.names[column] if roles.key is None else name
                at_place = place and (self.is_at(place, key) or self._is_sampled_apart(key))
                key, good = f"{place}.{key}" if at_place else self._key(key), found
                for verdict in roles.verdicts.get(column, ()):
                    good = self._judged(verdict, rows, good)
                if good is not found:
                    self.left_out[key, NOT_GOOD] += sum(bool(rows[i][column]) for i in {*found}.difference(good))
                qualified = column in roles.flags or column in roles.limits
                texts = [self._qualified(rows[i], column) if qualified else rows[i][column] for i in good]
                yield key, unit or self.header.units[column], place, taken, np.array(good, int), texts

    def _judged(self, column: int, rows: list[list[str]], members: list[int]) -> list[int]:
        """Those that pass the verdict in this column."""
        counts = Counter(rows[i][column] for i in members)
        passing = {x for x in counts if is_good(self.header.names[column], x, self.given.good)}
        self.verdicts.update({None if x in passing else x.strip(): count for x, count in counts.items()})
        return [i for i in members if rows[i][column] in passing]

    def check_verdicts(self) -> None:
        """After its values are read. Where most have a code that is taken as bad, the codes may mean the opposite."""
        for code, count in self.verdicts.most_common(1) if not self.given.good else ():
            if code and is_number(code) and 2 * count > self.verdicts.total():
                raise SourceError(
                    f"most values have the quality {code}, which may mean good or bad. Say what is good under [files] "
                    f"in the plant file: good = [{code}], or else such as good = [192]."
                )

    def _qualified(self, cells: list[str], column: int) -> str:
        """With the sign from its flags, and for a non-detect with its limit."""
        text = cells[column].strip()
        flags = [(self.header.names[i], cells[i].strip()) for i in self.roles.flags.get(column, ())]
        if any(
            (WORDS["verdict"].names(x) or (x.isalpha() and len(x) == 1)) and not is_good(name, x) for name, x in flags
        ):
            return "Bad"
        sign = next((_SIGNS[x] for _, x in flags if x in _SIGNS), "<" * any(_is_below(*x) for x in flags))
        if re.match(r"[\d.,]", text) and (sign != "<" or re.search("[1-9]", text.lower().partition("e")[0])):
            return sign + text
        if re.search("[1-9]", text) or not (sign == "<" or WORDS["undetected"].names(text)):
            return text
        limits = [i for i in self.roles.limits.get(column, ()) if is_number(cells[i])]
        named = [
            i
            for i in limits
            if (word := WORDS["limit"].within(text)) and word == WORDS["limit"].within(self.header.names[i])
        ]
        return f"<{cells[(named or limits)[0]].strip('< ')}" if limits else "ND"

    def _is_sampled_apart(self, key: str) -> bool:
        """Whether rows from several places would fall back on this one name, and so be mixed."""
        places = self._places.get("" if self.roles.key is None else key.casefold(), ())
        return len(list(islice((x for x in places if not self.is_at(x, key)), 2))) > 1

    @cached_property
    def _places(self) -> dict[str, set[str]]:
        """By key. In a wide table, the empty key stands for all."""
        places, heading = defaultdict(set), _cell(self.header.names, self.roles.place)
        for _, cells in self.rows():
            if (place := _cell(cells, self.roles.place)) not in ("", heading):
                places[_cell(cells, self.roles.key).casefold()].add(place.casefold())
        return places

    def _numbers(
        self, key: str, texts: list[str], lines: NDArray[Any], problems: list[str] | None
    ) -> tuple[NDArray[Any], ...]:
        if _PLAIN.fullmatch("\n".join(texts)) and self._decimal_for("1.234") == "point":
            try:
                plain = np.array([text or "nan" for text in texts], float)
                if not np.isinf(plain).any():
                    return plain, np.zeros(len(texts), np.int8)
            except ValueError:
                pass  # the slow way names the cell
        parsed = {}
        for text in dict.fromkeys(texts):
            try:
                parsed[text] = numbers.parse_number(text, self._decimal_for(text))
            except ValueError as error:
                place = f'line {lines[texts.index(text)]}, column "{key}": "{text[:40]}"'
                if isinstance(error, numbers.Ambiguous):
                    raise SourceError(
                        f"{place} could have a decimal or a thousands mark. "
                        "Pass --decimal point or --decimal comma, or set decimal under [files] in the plant file."
                    ) from None
                message = f"{place} is not a number. Leave only the number in the cell, or empty it."
                if problems is None:
                    raise SourceError(message) from None
                parsed[text] = np.nan, 0
                problems += [] if any(f'column "{key}"' in earlier for earlier in problems) else [message]
        values, censored = np.array([parsed[text] for text in texts], float).reshape(-1, 2).T
        return values, censored.astype(np.int8)

    def _decimal_for(self, text: str) -> numbers.Decimal | None:
        if "." not in text and "," not in text:
            return None
        # A lone point is a decimal one, except between semicolons, which are the mark of decimal-comma countries.
        return self.decimal or ("point" if "." in text and self.sheet.separator != ";" else None)


def _is_below(heading: str, flag: str) -> bool:
    if WORDS["detected"].names(heading) and WORDS["no"].names(flag):
        return True
    return WORDS["undetected"].names(flag) or ("<" in flag and bool(WORDS["limit"].within(flag)))


def _cell(cells: list[str], column: int | None) -> str:
    return "" if column is None else cells[column].strip()
