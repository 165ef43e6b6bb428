"""Data files, column by column through the gate."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from fnmatch import fnmatch
from functools import cache
from pathlib import Path

import numpy as np

from connectors.files.conventions import Conventions
from connectors.files.header import LOAD
from connectors.files.reader import reading, tables_of
from connectors.files.table import NOT_GOOD, UNDETECTED
from connectors.files.zones import Localiser
from connectors.points import Series, SourceError
from twin.arrays import Array
from twin.errors import InputError, nearest
from twin.history.checks import plausible_range
from twin.history.clock import DAY, day_of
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


def conventions_for(plant: Plant, path: Path, given: Conventions) -> Conventions:
    """What the plant file says of that file, where no flag says otherwise."""
    entries = plant.file.files if isinstance(plant.file.files, list) else [plant.file.files]
    if not (x := next((x for x in entries if fnmatch(path.name.lower(), x.match.lower())), None)):
        return given
    order = given.order or (None if x.day_first is None else "day" if x.day_first else "month")
    sheets = tuple(x.sheet) if isinstance(x.sheet, list) else (x.sheet,)
    lines = tuple(x.header_rows) if isinstance(x.header_rows, list) else (x.header_rows,)
    return Conventions(order, given.decimal or x.decimal, sheets, lines, x.time, x.time_format, tuple(x.good))


def read_file(gate: Gate, path: Path, conventions: Conventions, warn: Warn) -> Iterator[Series]:
    """Chunks of a file, each of one instrument. All lab results of an instrument come in one."""
    found: set[str] = set()
    skipped: list[str] = []
    notes: list[str] = []
    sorter = Sorter(gate)
    series: Series | None

    @cache
    def known(key: str) -> bool:
        return bool(_column(gate, key)[0])

    def limit_of(key: str) -> float | None:
        return _column(gate, key)[0][0].options.detection_limit

    def sorted_out(chunks: Iterable[Series]) -> Iterator[Series]:
        for series in chunks:
            notes.extend(f'{path}: "{series.heading}" {text}' for text in _doubts(gate, series))
            yield _without_corrected(series)

    for table in tables_of(path, conventions_for(gate.plant, path, conventions), known):
        localiser = Localiser(gate.plant.zone, table.offset)
        doubts: dict[tuple[str, str], None] = {}
        with reading(path, table.sheet.name):
            for column in table.columns(known, limit_of=limit_of):
                unit = column.unit.strip("[]() ")
                try:
                    series, entry = _converted(gate, localiser.series(column), unit)
                except UnknownUnit:
                    series, entry = None, None
                if LOAD.fullmatch(unit) and not (series and gate.known_conversion(series.key, unit)):
                    skipped.append(f"{column.key} [{unit}]")
                    continue
                if not series:
                    doubts[
                        column.key,
                        f'is left out in the unknown unit "{unit[:40]}". Give its unit under [signals].',
                    ] = None
                    continue
                found.add(column.key)
                yield from sorted_out(sorter.add(series, entry))
            if any(reason == NOT_GOOD and known(key) for key, reason in +table.left_out):
                table.check_verdicts()
        skipped += sorted(table.skipped)
        for (key, reason), count in (+table.left_out).items():
            if reason in _WORTH_SAYING and known(key):
                doubts[key, _WORTH_SAYING[reason].format(f"{count:,}")] = None
        if table.dating[1]:
            doubts[
                table.header.names[table.header.time], "has date cells with day and month swapped, which are mended."
            ] = None
        notes += [f'{path}: "{key}" {text}' for key, text in doubts]
    yield from sorted_out(sorter.rest())
    for text in dict.fromkeys(notes) if found else ():
        warn(text)
    if notes and not found:
        raise InputError(f"{notes[0]} The file has no other value for any signal.")
    if not found:
        cause = f"{gate.unmapped(skipped[0])} Name columns by signal, or give tags under [signals]." if skipped else ""
        raise InputError(f"{path}: holds no value for any signal. {cause or 'Check the export.'}")
    if skipped := [key for key in dict.fromkeys(skipped) if key not in gate.plant.file.ignore]:
        free = [key for key in gate.names if key not in found]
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
    entries = gate.entries_for(key, stated, usual)
    if entries or not (match := re.fullmatch(r"(.*?) ?[\[(]([^()\[\]]+)[\])]", key)):
        return entries, ""
    return [x for x in gate.entries_for(match[1], stated, usual) if gate.known_conversion(x.signal, match[2])], match[2]


def _converted(gate: Gate, series: Series, unit: str) -> tuple[Series, Entry | None]:
    """Under its signal and in Twin's unit, and the entry whose tag heads it, if any does."""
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
    factor, offset = gate.conversion(entry, bracketed or unit, ours=ours or (bool(tag) and not tagged))
    if series.instrument not in gate.plant.instrument_names(signal):
        raise SourceError(f'{signal} has no instrument "{series.instrument[:80]}". Add its entry under [signals].')
    heading = f"{heading} {series.sample} {series.instrument}".strip()
    value = series.value * factor + offset
    return replace(series, key=signal, value=value, heading=heading), entry if tagged else None
