"""Read one table's values, with their times and qualifiers, in chunks, so that its size does not matter."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import chain, islice, product, repeat
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from connectors import numbers
from connectors.files import times
from connectors.files.conventions import Conventions
from connectors.files.header import LOAD, Header
from connectors.files.qualifiers import qualified
from connectors.files.roles import Roles, cell, sample_in
from connectors.files.rows import Row, Sheet, filled, is_number
from connectors.points import EARLIEST, LATEST, SAMPLES, SourceError
from connectors.quality import is_good
from connectors.words import WORDS

_CHUNK_CELLS = 200_000
_LABEL = re.compile(r"\W*(?:[^\W\d]{2,}|[nNØ∑#]|\d+ ?%)", re.UNICODE)  # a word where a date would be
_EITHER = re.compile(r"\d\.\d{3}(?!\d)")
_MARK = re.compile("[.,]")
_PLAIN = re.compile(r"[0-9.eE+\-\n ]*")
# Why cells are left out.
NOT_GOOD, UNDETECTED, NO_NUMBER = "marked as not good", "not detected, with no limit given", "no number"
TOTALS, CONTROLS, UNWANTED = "in totals and notes", "in the lab's blanks and spikes", "of no signal"
_SUMMARY_ROWS = 12  # that a table may have, however few its results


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
    description: str = ""
    sample: str = ""  # as the file states them
    instrument: str = ""


class _Part(NamedTuple):
    """The cells of one series within a chunk."""

    key: str
    unit: str
    place: str
    sample: str
    instrument: str
    column: int
    rows: NDArray[Any]
    texts: list[str]


@dataclass(eq=False)
class Table:
    """One table of a sheet, whose header and columns' roles are known. `columns` reads its values."""

    sheet: Sheet
    header: Header
    roles: Roles
    given: Conventions
    known: Callable[[str], bool]  # whether a key is a signal or tag
    label: str = ""  # that tells it from the file's other tables
    shared_names: set[str] = field(default_factory=set)  # that mean something else in another table
    times_in_doubt: bool = False  # another column could be taken for them
    other_orders: list[times.Order] = field(default_factory=list)  # of day and month, in the file's tables
    taken: int = 0  # values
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
            if len(self.other_orders) != 1:
                raise
            return self.other_orders[0], False

    @property
    def order(self) -> times.Order | None:
        return self.dating[0]

    @property
    def offset(self) -> float:
        return self.header.offset(self.header.time, *([self.roles.clock.time] if self.roles.clock else []))

    @cached_property
    def decimal(self) -> numbers.Decimal | None:
        """Asked for only when a cell such as 1,234 turns up. None where the other cells do not agree."""
        shown = self.decimal_shown
        if self.given.columns and shown and self.given.decimal not in (None, shown):
            raise SourceError(f"now has a decimal {shown}, unlike earlier files. Correct `decimal` under [files].")
        return self.given.decimal or shown

    @cached_property
    def decimal_shown(self) -> numbers.Decimal | None:
        texts = (cells[i] for _, cells in self.rows() for i in self.roles.values)
        shown = set(islice(filter(None, map(numbers.decimal_shown, filter(_MARK.search, texts))), 2000))
        return shown.pop() if len(shown) == 1 else None

    @cached_property
    def names(self) -> list[str]:
        """Each column's name, with its group, and with its unit where only that tells two apart.

        A bare name that is a tag stays.
        """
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
        """Each wanted series, a chunk of rows at a time, so a key may come more than once.

        A cell that cannot be read is an error, unless `problems` is there to collect it.

        `limit_of` gives a key's detection limit, for the non-detects that state none.
        """
        rows = self._dated_rows()
        keys = Counter(self._key(self.names[i]) for i in self.roles.values)
        for key in filter(wanted, keys - Counter(set(keys))) if problems is None else ():
            raise SourceError(f'line {self.header.line}: two columns are named "{key}". Rename one.')
        while dated := list(islice(rows, max(_CHUNK_CELLS // len(self.header.names), 1))):
            lines, cells, stamps = (list(map(itemgetter(i), dated)) for i in range(3))
            when = np.array(lines), *self._midnights_as_readings(cells, stamps)
            issued = self._issued(lines, cells)
            for part in self._parts(cells):
                if not wanted(part.key):
                    self.left_out[part.key, UNWANTED] += sum(map(bool, part.texts))
                    continue
                if part.sample not in ("", *SAMPLES) and part.texts:
                    remedy = "Write probe, grab or composite, or leave it empty."
                    raise SourceError(
                        f'line {lines[part.rows[0]]}: "{part.sample[:40]}" is no kind of sample. {remedy}'
                    )
                value, censored = self._numbers(part.key, part.texts, when[0][part.rows], problems)
                found = self._found(part, value, censored, limit_of(part.key))
                if len(kept := part.rows[found]):
                    self.taken += len(kept)
                    yield self._column(part, *(x[kept] for x in when), value[found], censored[found], issued[kept])
        self._check_share()

    def _found(self, part: _Part, value: NDArray[Any], censored: NDArray[Any], limit: float | None) -> NDArray[Any]:
        """Which cells are values. A bare non-detect gets the `limit`, and the others are counted."""
        found = np.abs(value) < 1e300  # beyond it, a logger means "no value"
        for i in filter(lambda i: part.texts[i].strip(), np.flatnonzero(~found).tolist()):
            if not WORDS["undetected"].names(part.texts[i]):
                self.left_out[part.key, NO_NUMBER] += 1
            elif limit:
                value[i], censored[i], found[i] = limit, -1, True
            else:
                self.left_out[part.key, UNDETECTED] += 1
        return found

    def _column(self, part: _Part, *arrays: NDArray[Any]) -> Column:
        lines, wall, daily, offset, value, censored, issued = arrays
        context = part.place or f"{self.sheet.title} {self.sheet.name}"
        place = part.place or (self.sheet.name if WORDS["side"].names(self.sheet.name) else "")
        tag = part.key if part.key.startswith(f"{place}.") else f"{place}.{part.key}".removeprefix(".")
        about = context, tag, self.header.descriptions[part.column], part.sample, part.instrument
        return Column(part.key, part.unit, lines, wall, offset, daily, value, censored, issued, *about)

    def _check_share(self) -> None:
        """A plausible reading takes most of the table's numbers for data."""
        totals = self.left_out["", TOTALS]
        data = self.taken + self.left_out.total() - totals
        if totals > max(data, _SUMMARY_ROWS * len(self.roles.values)):
            raise SourceError(
                f"has no plausible reading: {totals:,} cells are in rows that look like totals or notes, and only "
                f'{data:,} in rows with a time in "{self.header.names[self.header.time]}". '
                "Give each row its time, or state `time` and `time_format` under [files] in the plant file."
            )

    def rows(self) -> Iterator[Row]:
        """A place that is written once, with its date, holds for the names below it."""
        width, roles, place = len(self.header.names), self.roles, ""
        for line, given in self.sheet.rows():
            if line >= self.header.first_data_line and any(given):
                cells = given + [""] * (width - len(given))
                if roles.place is not None and cell(cells, roles.key):
                    place = cell(cells, roles.place) or ("" if cell(cells, self.header.time) else place)
                    cells[roles.place] = place
                yield line, cells

    def _key(self, name: str) -> str:
        labels = (x for x in (self.label, self.sheet.name) if self.is_at(x, name))
        label = next(labels, self.label if {name, ""} & self.shared_names else "")
        return f"{label}.{name}" if label else name

    def _dated_rows(self) -> Iterator[tuple[int, list[str], times.Stamp]]:
        """A date that is written once holds for the rows below that have a time of day, a name or a place."""
        time, roles, last = self.header.time, self.roles, ""
        for line, cells in self.rows():
            if not cells[time].strip() and self._goes_on(cells):
                cells[time] = last
            if roles.kinds and _holds("control", cells, roles.kinds):
                self._leave(cells, CONTROLS)
            elif not (cells[time] == last and _holds("summary", cells, roles.marks)) and (
                stamp := self._stamp(line, cells)
            ):
                last = cells[time]
                yield line, cells, stamp
            elif not self._is_header(cells):
                self._leave(cells, TOTALS)

    def _goes_on(self, cells: list[str]) -> bool:
        named = cell(cells, self.roles.key) or WORDS["side"].within(cell(cells, self.roles.place))
        return bool(self._clock_text(cells) or (named and not self._is_summary(cells)))

    def _leave(self, cells: list[str], reason: str) -> None:
        self.left_out["", reason] += filled([cells[i] for i in self.roles.values])

    def _is_header(self, cells: list[str]) -> bool:
        return cell(cells, self.header.time) == self.header.names[self.header.time] != ""

    def _clock_text(self, cells: list[str]) -> str:
        return self.roles.clock.text(cells) if self.roles.clock else ""

    def _is_summary(self, cells: list[str]) -> bool:
        return any(
            WORDS["summary"].names(x) if i == self.roles.key else WORDS["summary"].within(x)
            for i, x in enumerate(cells)
        )

    def time_text(self, cells: list[str]) -> str:
        text = cells[self.header.time].strip().rstrip("?* ")
        if self.roles.clock and (clock := self.roles.clock.text(cells)):
            text = f"{re.sub('[T ]0?0:00(:00)?$', '', text)} {clock}"
        return f"{text} {cell(cells, self.roles.zone)}" if self.roles.zone is not None and ":" in text else text

    def _stamp(self, line: int, cells: list[str]) -> times.Stamp | None:
        """None for a row that is no data: a summary, a note, or the header again."""
        text = self.time_text(cells)
        order, swapped = self.dating
        try:
            stamp = times.parse_time(times.swapped(text) if swapped else text, order)
        except times.Ambiguous:
            raise SourceError(f"line {line}: day and month of {text} are unclear. {times.ORDER_REMEDY}") from None
        except ValueError:
            has_values = any(is_number(cells[i]) for i in self.roles.values)
            labelled = _LABEL.match(text or cells[0]) and not re.search(r"\d+\W+\d", text)
            if not has_values or labelled or self._is_header(cells) or self._is_summary(cells):
                return None
            reading = f" ({order} first)" if order else ""
            problem = f'"{text[:60]}" is not a date{reading}' if text else "values have no date"
            raise SourceError(f"line {line}: {problem}. Write it like 2024-03-31 14:00, or remove the row.") from None
        if not EARLIEST <= stamp.seconds <= LATEST:
            raise SourceError(f"line {line}: {text} lies outside 1980 to 2100. Correct the year, or remove the row.")
        if len(cells) > (width := len(self.header.names)) and filled(cells[width:]):
            raise SourceError(
                f"line {line}: has {len(cells)} cells, and the header {width}. Quote numbers that hold a separator."
            )
        return stamp

    def _issued(self, lines: list[int], rows: list[list[str]]) -> NDArray[Any]:
        found = np.full((len(rows), 2), np.nan)
        texts = () if self.roles.issued is None else map(str.strip, map(itemgetter(self.roles.issued), rows))
        for i, text in filter(itemgetter(1), enumerate(texts)):
            with suppress(ValueError):
                found[i] = times.parse_time(text, self.order)[::2]
            if not EARLIEST <= found[i, 0] <= LATEST:
                remedy = "Write it like 2024-03-31 14:00, or leave it empty for a measurement."
                raise SourceError(f'line {lines[i]}: "{text[:60]}" is no time of issue. {remedy}')
        return found

    def _midnights_as_readings(self, rows: list[list[str]], stamps: list[times.Stamp]) -> tuple[NDArray[Any], ...]:
        """Spreadsheets drop 00:00. In a wide table, a bare date in step with the readings around it is one of them."""
        wall, flags, offset = np.fromiter(chain.from_iterable(stamps), float).reshape(-1, 3).T
        daily = flags > 0
        if self.roles.key is None and 0 < daily.sum() <= len(daily) / 2:
            steps = np.abs(np.diff(wall))
            regular = np.isclose(steps, np.median(steps)) & (steps < times.DAY)
            in_step = np.append(regular, False) | np.append(False, regular)
            has_value = np.array([[bool(cells[i].strip()) for i in self.roles.values] for cells in rows])
            of_probes = has_value[~daily].any(axis=0)
            daily &= ~(in_step & (has_value <= of_probes).all(axis=1))
        return wall, daily, offset

    def _parts(self, rows: list[list[str]]) -> Iterator[_Part]:
        roles, members = self.roles, defaultdict(list)
        labelling = roles.place, roles.key, roles.unit, roles.sample, roles.instrument
        labels = (repeat("", len(rows)) if i is None else map(str.strip, map(itemgetter(i), rows)) for i in labelling)
        for index, label in enumerate(zip(*labels)):
            members[label].append(index)
        for ((place, name, unit, sample, instrument), found), column in product(members.items(), roles.values):
            key = self.names[column] if roles.key is None else name
            at_place = place and (self.is_at(place, key) or self._is_sampled_apart(key))
            key = f"{place}.{key}" if at_place else self._key(key)
            good = found
            for verdict in roles.verdicts.get(column, ()):
                good = self._judged(verdict, rows, good)
            self.left_out[key, NOT_GOOD] += filled([rows[i][column] for i in set(found).difference(good)])
            has_qualifiers = column in roles.flags or column in roles.limits
            text_of = partial(qualified, self.header, roles, column) if has_qualifiers else itemgetter(column)
            texts = list(map(text_of, map(rows.__getitem__, good)))
            yield _Part(
                key,
                unit or self.header.units[column],
                place,
                sample_in(sample.lower()) if roles.sample in roles.kinds else sample.lower(),
                instrument,
                column,
                np.array(good, int),
                texts,
            )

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

    def _is_sampled_apart(self, key: str) -> bool:
        """Whether rows from several places would fall back on this one name, and so be mixed."""
        places = self._places.get("" if self.roles.key is None else key.casefold(), ())
        return len(list(islice((x for x in places if not self.is_at(x, key)), 2))) > 1

    @cached_property
    def _places(self) -> dict[str, set[str]]:
        """By key. In a wide table, the empty key stands for all."""
        places, heading = defaultdict(set), cell(self.header.names, self.roles.place)
        for _, cells in self.rows():
            if (place := cell(cells, self.roles.place)) not in ("", heading):
                places[cell(cells, self.roles.key).casefold()].add(place.casefold())
        return places

    def _numbers(
        self, key: str, texts: list[str], lines: NDArray[Any], problems: list[str] | None
    ) -> tuple[NDArray[Any], ...]:
        joined = "\n".join(texts)
        if _PLAIN.fullmatch(joined) and (not _EITHER.search(joined) or self._decimal_for("1.234") == "point"):
            with suppress(ValueError):  # the slow way names the cell
                return np.array([text or "nan" for text in texts], float), np.zeros(len(texts), np.int8)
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
        if not _EITHER.search(text.replace(",", ".")):
            return None
        # A lone point is a decimal one, except between semicolons, which are the mark of decimal-comma countries.
        return self.decimal or ("point" if "." in text and self.sheet.separator != ";" else None)


def _holds(kind: str, cells: list[str], columns: list[int]) -> bool:
    """Whether one of those cells is such a word."""
    return any(WORDS[kind].names(cells[i]) for i in columns if cells[i][:1].isalpha())
