"""From a source's keys and units to Twin's signals. Units are converted here and nowhere else."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from connectors.files.reader import Conventions, reading, tables_of
from connectors.files.zones import Localiser
from connectors.mqtt.sparkplug import NAMESPACE
from connectors.points import Point, Series, SourceError
from twin.errors import InputError, nearest, suggestion
from twin.history.checks import plausible_range
from twin.history.clock import DAY, day_of
from twin.history.samples import History, Samples, merged
from twin.plant.plant import Plant
from twin.plant.quantities import conversion

Warn = Callable[[str], None]
_LOAD = re.compile(r"(kg|lbs?|t) ?\w* ?/ ?(d|day)", re.IGNORECASE)
_LONGEST_DAYS = 20 * 366


class Intake:
    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self._names = {name: [name] for name in plant.signals}
        self._topics: dict[str, list[str]] = defaultdict(list)
        tagged = defaultdict(list)
        for name, options in plant.file.signals.items():
            if options.tag:
                tagged[options.tag].append(name)
            if options.topic:
                self._topics[options.topic].append(name)
        self._names |= tagged
        self._loose = {_loosely(key): names for key, names in self._names.items()}

    def signals_for(self, key: str) -> list[str]:
        """A tag may belong to several signals, which differ in their topic or series."""
        return self._names.get(key) or self._loose.get(_loosely(key), [])

    def unmapped(self, key: str) -> str:
        return f'"{key[:80]}" is no signal or tag of this plant. {suggestion(key, self._names)}'

    def signal_of(self, point: Point, topic: str | None = None, alone: bool = False) -> str | None:
        """A point that is `alone` in its message needs no tag if the topic is one signal's own."""
        options, own = self.plant.options, self._topics.get(topic or "", [])
        by_topic = [name for name in own if not (point.key and options(name).tag)] if alone and len(own) == 1 else []
        named = self.signals_for(point.key) or self.signals_for(f"{point.tags.get('measurement')}.{point.key}")
        if point.key in named:
            return point.key
        for names in by_topic, named:
            fitting = [name for name in names if _comes_on(options(name).topic, topic)]
            fitting = [name for name in fitting if not point.key or options(name).where.items() <= point.tags.items()]
            if fitting:
                return max(
                    fitting, key=lambda name: (bool(topic) == bool(options(name).topic), len(options(name).where))
                )
        return None

    def measurement(self, signal: str, point: Point, now: float) -> Point:
        """A live source's point in Twin's unit. Raises `SourceError` if it is none."""
        factor, offset = self._conversion(signal, self.plant.options(signal).unit, point.unit)
        if not math.isfinite(value := point.value * factor + offset):
            raise SourceError(f"{signal} has no number of good quality, or no usable time.")
        self.check_time(signal, point.time, now)
        return Point(signal, point.time, value, point.daily, point.censored)

    def check_time(self, signal: str, time: float, now: float) -> None:
        """An input may be planned a year ahead. An output cannot be known before its day."""
        if time > now + 2 * DAY and (time > now + 366 * DAY or not self.plant.is_input(signal)):
            raise SourceError(
                f"{signal} is dated {day_of(time, self.plant.zone)}, in the future. Correct the date or clock."
            )

    def read(self, path: Path, conventions: Conventions, warn: Warn) -> Iterator[Series]:
        """Chunks of a file, keyed by signal."""
        found: set[str] = set()
        skipped: list[str] = []
        for table in tables_of(path, conventions):
            localiser = Localiser(self.plant.zone, table.header.offset)
            doubts: dict[tuple[str, str], None] = {}
            with reading(path, table.sheet.name):
                for column in table.columns(lambda key: bool(self._column(key)[0])):
                    series = self._series(localiser.series(column), unit := column.unit.strip("[]() "))
                    if _LOAD.fullmatch(unit) and not _known_conversion(series.key, unit):
                        skipped.append(f"{column.key} [{unit}]")
                        continue
                    found.add(column.key)
                    doubts |= {(column.key, text): None for text in self._doubts(series, unit)}
                    yield series
            skipped += sorted(table.skipped)
            undetected = "has non-detects without a limit, which are left out. Write them like <0.5."
            for key, text in *doubts, *((key, undetected) for key in +table.undetected):
                warn(f'{path}: "{key}" {text}')
        if not found:
            cause = (
                f"{self.unmapped(skipped[0])} Name columns by signal, or give tags under [signals]." if skipped else ""
            )
            raise InputError(f"{path}: holds no value for any signal. {cause or 'Check the export.'}")
        if skipped := [key for key in dict.fromkeys(skipped) if key not in self.plant.file.ignore]:
            free = [key for key in self._names if key not in found]
            names = [
                f'"{key[:80]}"' + (f' (nearest: "{x}")' if i < 20 and (x := nearest(key, free)) else "")
                for i, key in enumerate(skipped[:200])
            ]
            warn(f"{path}: columns left out: {', '.join(names)}. Give them tags under [signals], or `ignore` them.")

    def _doubts(self, series: Series, unit: str) -> Iterator[str]:
        if unit.strip("-") and not (_known_conversion(series.key, unit) or self.plant.options(series.key).unit):
            yield f'has the unknown unit "{unit[:40]}", and is not converted. Give its unit under [signals].'
        order, (low, high) = np.lexsort((series.daily, series.time)), plausible_range(self.plant, series.key)
        same = (np.diff(series.time[order]) == 0) & ~np.diff(series.daily[order])
        if np.any(np.diff(series.value[order])[same]):
            yield "has different values for one time, of which the last counts."
        if series.value.min() < low or series.value.max() > high:
            yield f"has values outside {low:g} to {high:g}, which are not used. Check its unit, or give it a range."

    def _column(self, key: str) -> tuple[list[str], str]:
        """A header's signals, and the unit that it states in brackets after their name."""
        if (signals := self.signals_for(key)) or not (match := re.fullmatch(r"(.*?) ?[\[(]([^()\[\]]+)[\])]", key)):
            return signals, ""
        return [name for name in self.signals_for(match[1]) if _known_conversion(name, match[2])], match[2]

    def _series(self, series: Series, stated: str) -> Series:
        (signal, *others), bracketed = self._column(series.key)
        if others:
            raise SourceError(f'"{series.key}" is the tag of {signal} and {others[0]}. Name the column by its signal.')
        options = self.plant.options(signal)
        # Where a signal has a tag, a column under its own name is one that Twin wrote, in Twin's unit.
        ours = options.tag and not _loosely(series.key).startswith(_loosely(options.tag))
        factor, offset = self._conversion(signal, None if ours else options.unit, bracketed or stated)
        return replace(series, key=signal, value=series.value * factor + offset)

    def _conversion(self, signal: str, given: str | None, stated: str) -> tuple[float, float]:
        """The plant file's unit, or else the one that the source states. They must not contradict each other."""
        theirs = _known_conversion(signal, stated) if stated else None
        if not given:
            return theirs or (1.0, 0.0)
        ours, plain = (
            _known_conversion(signal, given),
            _known_conversion(signal, f" {given}".partition(" as ")[0].strip() or "g/m3"),
        )
        if theirs and not any(x and math.isclose(x[0], theirs[0]) and x[1] == theirs[1] for x in (ours, plain)):
            raise SourceError(
                f'{signal} comes in {stated}, but the plant file says unit = "{given}". Correct one of them.'
            )
        return ours or (1.0, 0.0)


@lru_cache(maxsize=1000)
def _known_conversion(signal: str, unit: str) -> tuple[float, float] | None:
    try:
        return conversion(signal, unit)
    except InputError:
        return None


def read_history(plant: Plant, paths: Iterable[Path], conventions: Conventions, warn: Warn) -> History:
    intake, parts = Intake(plant), defaultdict(list)
    for path in paths:
        for x in intake.read(path, conventions, warn):
            parts[x.key].append(Samples.of(plant, x.key, x.time, x.value, x.daily, x.censored))
    history = History(plant, {name: merged(parts[name]) for name in sorted(parts)})
    if parts and history.span[1] - history.span[0] > _LONGEST_DAYS * DAY:
        first, last = (day_of(moment, plant.zone) for moment in history.span)
        raise InputError(f"the data run from {first} to {last}, past the limit of 20 years. Look for a mistyped date.")
    return history


def _comes_on(own: str | None, topic: str | None) -> bool:
    """A Sparkplug topic stands for all kinds of message from its device, or from its whole node."""
    if own and topic and own.startswith(NAMESPACE):
        wanted, given = ([*parts[:2], *parts[3:]] for parts in (own.split("/"), topic.split("/")))
        return given[: len(wanted)] == wanted
    return not own or not topic or own == topic


def _loosely(key: str) -> str:
    return " ".join(key.casefold().split())
