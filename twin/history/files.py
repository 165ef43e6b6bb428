"""Data files, column by column through the gate."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np

from connectors.files.conventions import Conventions
from connectors.files.header import LOAD
from connectors.files.reader import reading, tables_of
from connectors.files.table import NOT_GOOD, UNDETECTED, UNWANTED, Table
from connectors.files.zones import Localiser
from connectors.points import Series, SourceError
from twin.arrays import Array
from twin.errors import InputError, nearest
from twin.history.checks import plausible_range
from twin.history.clock import DAY, day_of
from twin.history.file_settings import check_unchanged, conventions_for
from twin.history.gate import Gate, UnknownUnit, instrument_of, loosely
from twin.history.history import History
from twin.history.plans import issue_times
from twin.history.samples import Samples, joined, merged
from twin.history.sorting import Sorter
from twin.plant.catalogue import RAIN
from twin.plant.instruments import Entry, Kind, kind_of
from twin.plant.plant import Plant

Warn = Callable[[str], None]
_WORTH_SAYING = {
    UNDETECTED: "has {} non-detects without a limit, which are left out. "
    "Write them like <0.5, or set detection_limit under [signals].",
    NOT_GOOD: "has {} values whose quality is not good, which are left out. "
    "If the file has its own codes, give the good ones as `good` under [files].",
}
_COUNTING = 20  # rises without a fall
_LONGEST_DAYS = 20 * 366


class NoSignal(InputError):
    """A file can be read, but none of its columns is a signal."""


@dataclass
class Tally:
    """What became of the cells of the files that were read."""

    taken: int = 0
    left: Counter[str] = field(default_factory=Counter)  # by reason
    columns: dict[str, str | None] = field(default_factory=dict)  # the signal of each
    headings: list[str] = field(default_factory=list)
    time: str = ""  # the heading under which the times are
    passed: list[str] = field(default_factory=list)  # a sentence on each table that was passed over


def read_history(plant: Plant, paths: Iterable[Path], conventions: Conventions, warn: Warn) -> History:
    gate, parts, planned = Gate(plant), defaultdict(list), defaultdict(list)
    for path in paths:
        for x in read_file(gate, path, conventions, warn):
            instrument = instrument_of(x)
            issued = issue_times(plant, instrument, x.time, x.daily, x.issued, np.inf)
            if (rows := np.isnan(issued)).any():
                own = Samples.of(plant, instrument, x.time[rows], x.value[rows], x.daily[rows], x.censored[rows])
                parts[x.key].append(own)
            if (rows := ~rows).any():
                own = Samples.planned(plant, instrument, x.time[rows], x.value[rows], x.daily[rows], issued[rows])
                planned[x.key].append(own)
    if planned and not parts:
        raise InputError("the data hold plans and forecasts alone. Add measurements, whose `issued` is empty.")
    history = History(
        plant, {name: merged(parts[name]) for name in sorted(parts)}, {name: joined(x) for name, x in planned.items()}
    )
    if parts and history.span[1] - history.span[0] > _LONGEST_DAYS * DAY:
        first, last = (day_of(moment, plant.zone) for moment in history.span)
        raise InputError(f"the data run from {first} to {last}, past the limit of 20 years. Look for a mistyped date.")
    return history


def read_file(
    gate: Gate, path: Path, conventions: Conventions, warn: Warn, tally: Tally | None = None
) -> Iterator[Series]:
    """Chunks of a file, each of one instrument. All lab results of an instrument come in one."""
    return _Reading(gate, path, conventions_for(gate.plant, path, conventions), tally or Tally()).series(warn)


class _Reading:
    def __init__(self, gate: Gate, path: Path, conventions: Conventions, tally: Tally) -> None:
        self._gate = gate
        self._path = path
        self._conventions = conventions
        self._tally = tally
        self._sorter = Sorter(gate)
        self._is_known = cache(self._has_signal)
        self._found: set[str] = set()
        self._skipped: list[str] = []
        self._doubts: list[tuple[str, str]] = []  # a heading, and what to say of it

    def series(self, warn: Warn) -> Iterator[Series]:
        tables = tables_of(self._path, self._conventions, self._is_known, self._tally.passed.append)
        with reading(self._path):
            check_unchanged(tables, self._conventions, self._is_known)
        for table in tables:
            with reading(self._path, table.sheet.name):
                yield from self._sorted_out(self._of_table(table))
        yield from self._sorted_out(self._sorter.rest())
        self._report(warn)

    def _heading(self, key: str) -> str:
        """The signal that was stated for it, if any was."""
        return self._conventions.signals.get(key, key)

    def _has_signal(self, key: str) -> bool:
        return bool(_column(self._gate, self._heading(key))[0])

    def _limit_of(self, key: str) -> float | None:
        return _column(self._gate, self._heading(key))[0][0].options.detection_limit

    def _of_table(self, table: Table) -> Iterator[Series]:
        localiser = Localiser(self._gate.plant.zone, table.offset)
        for column in table.columns(self._is_known, limit_of=self._limit_of):
            if converted := self._in_twins_unit(localiser.series(column), column.unit.strip("[]() ")):
                self._found.add(column.key)
                self._tally.columns[column.key] = converted[0].key
                yield from self._sorter.add(*converted)
        left_out = +table.left_out
        if any(reason == NOT_GOOD and self._is_known(key) for key, reason in left_out):
            table.check_verdicts()
        for (key, reason), count in left_out.items():
            self._tally.left[reason] += count
            if reason == UNWANTED:
                self._skipped.append(key)
                self._tally.columns.setdefault(key, None)
            elif reason in _WORTH_SAYING and self._is_known(key):
                self._doubts.append((key, _WORTH_SAYING[reason].format(f"{count:,}")))
        self._tally.time = table.header.names[table.header.time]
        self._tally.headings += [x for x in table.header.names if x and x not in self._tally.headings]
        if table.dating[1]:
            self._doubts.append((self._tally.time, "has date cells with day and month swapped, which are mended."))

    def _in_twins_unit(self, series: Series, unit: str) -> tuple[Series, Entry | None] | None:
        gate, key = self._gate, series.key
        stated = self._conventions.units.get(key)
        try:
            found = _converted(gate, replace(series, key=self._heading(key)), stated or unit, is_stated=bool(stated))
        except UnknownUnit:
            found = None
        unit = stated or unit
        if LOAD.fullmatch(unit) and not (found and gate.known_conversion(found[0].key, unit)):
            self._skipped.append(f"{key} [{unit}]")
        elif not found:
            cause = f'in the unknown unit "{unit[:40]}"' if unit else "as it names no unit"
            self._doubts.append((key, f"is left out {cause}. Give its unit under [signals]."))
        else:
            return found
        self._tally.left["in a unit that is not the signal's"] += len(series)
        self._tally.columns.setdefault(key, None)
        return None

    def _sorted_out(self, chunks: Iterable[Series]) -> Iterator[Series]:
        for series in chunks:
            self._doubts += [(series.heading, text) for text in _doubts(self._gate, series)]
            kept = _without_corrected(series)
            self._tally.taken += len(kept)
            self._tally.left["repeated by a later row"] += len(series) - len(kept)
            yield kept

    def _report(self, warn: Warn) -> None:
        gate, path = self._gate, self._path
        notes = [f'{path}: "{key}" {text}' for key, text in dict.fromkeys(self._doubts)]
        if notes and not self._found:
            raise NoSignal(f"{notes[0]} The file has no other value for any signal.")
        if not self._found:
            remedy = "Name columns by signal, or give tags under [signals]."
            cause = f"{gate.unmapped(self._skipped[0])} {remedy}" if self._skipped else "Check the export."
            raise NoSignal(f"{path}: holds no value for any signal. {cause}")
        for text in notes:
            warn(text)
        silenced = {*gate.plant.file.ignore, *self._conventions.signals}
        if skipped := [key for key in dict.fromkeys(self._skipped) if key not in silenced]:
            free = [key for key in gate.names if key not in self._found]
            names = [
                f'"{key[:80]}"' + (f' (nearest: "{x}")' if i < 20 and (x := nearest(key, free)) else "")
                for i, key in enumerate(skipped[:200])
            ]
            warn(f"{path}: columns left out: {', '.join(names)}. Give them tags under [signals], or `ignore` them.")


def _doubts(gate: Gate, series: Series) -> Iterator[str]:
    low, high = plausible_range(gate.plant, instrument_of(series))
    order, same = _repeats(series)
    steps = np.diff(series.value[order])
    if len(rows := order[1:][same & (steps != 0)]):
        day = day_of(series.time[rows[0]], gate.plant.zone)
        counting = "all count" if _keeps_repeats(series) else "the last counts"
        yield f"has different values for one time, first on {day}, of which {counting}."
    if gate.plant.signals[series.key].quantity == "flow" and np.sum(steps > 0) >= _COUNTING and steps.min() >= 0:
        yield "only rises, as a counter does. Twin needs the flow: give it the differences, or a rate."
    if series.value.min() < low or series.value.max() > high:
        yield f"has values outside {low:g} to {high:g}, which are not used. Check its unit, or give it a range."


def _repeats(series: Series) -> tuple[Array, Array]:
    """Its rows in time order, and whether each but the last is of the same time and issue as the next."""
    issued = np.nan_to_num(series.issued)
    order = np.lexsort((issued, series.daily, series.time))
    return order, (np.diff(series.time[order]) == 0) & ~np.diff(series.daily[order]) & (np.diff(issued[order]) == 0)


def _keeps_repeats(series: Series) -> bool:
    return series.sample != "probe" and series.key != RAIN


def _without_corrected(series: Series) -> Series:
    order, same = _repeats(series)
    return series if _keeps_repeats(series) or not same.any() else series[order[~np.append(same, False)]]


def _column(gate: Gate, key: str, stated: Kind | None = None, usual: Kind = Kind.COMPOSITE) -> tuple[list[Entry], str]:
    """A heading's entries, and the unit that it states in brackets after their name."""

    def entries(name: str) -> list[Entry]:
        return gate.entries_for(name, stated, usual) or gate.entries_for(gate.labelled(name), stated, usual)

    if entries(key) or not (match := re.fullmatch(r"(.*?) ?[\[(]([^()\[\]]+)[\])]", key)):
        return entries(key), ""
    return [x for x in entries(match[1]) if gate.known_conversion(x.signal, match[2])], match[2]


def _converted(gate: Gate, series: Series, unit: str, *, is_stated: bool) -> tuple[Series, Entry | None]:
    """Under its signal and in Twin's unit, and the entry whose tag heads it, if any does.

    A unit that `is_stated` for this file counts, whatever the signal's other sources have.
    """
    heading, stated = series.key, kind_of(series.sample)
    (entry, *others), bracketed = _column(gate, heading, stated, Kind.COMPOSITE if series.daily.all() else Kind.PROBE)
    if gate.is_ours(heading, unit):
        entry = entry if entry.signal == heading else Entry(heading)
    elif other := next((x for x in others if x.signal != entry.signal), None):
        raise SourceError(
            f'"{heading}" is the tag of {entry.signal} and {other.signal}. Name the column by its signal.'
        )
    signal, tag = entry.signal, entry.options.tag
    gate.check_issued(signal, series.time, series.issued)
    tagged = bool(tag) and loosely(heading).startswith(loosely(tag or "")) and not gate.is_ours(heading, unit)
    # Where a signal has a tag, a column under its own name is one that Twin wrote, in Twin's unit.
    ours = gate.is_ours(signal, bracketed or unit) and heading.startswith(signal)
    by_label = not tagged and not loosely(heading).startswith(signal.casefold())
    if (
        by_label
        and not (unit or bracketed)
        and gate.plant.display.of(gate.plant.signals[signal].unit, signal).factor != 1
    ):
        raise UnknownUnit  # it may be in the unit that is shown under that label, or in Twin's own
    if is_stated:
        factor, offset = gate.conversion(Entry(signal), unit)
    elif by_label and (bracketed or unit):
        factor, offset = gate.conversion(Entry(signal), bracketed or unit)
    else:
        factor, offset = gate.conversion(entry, bracketed or unit, ours=ours or (bool(tag) and not tagged))
    if series.instrument not in gate.plant.instrument_names(signal):
        raise SourceError(f'{signal} has no instrument "{series.instrument[:80]}". Add its entry under [signals].')
    heading = f"{heading} {series.sample} {series.instrument}".strip()
    value = series.value * factor + offset
    return replace(series, key=signal, value=value, heading=heading), entry if tagged else None
