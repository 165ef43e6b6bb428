"""From a source's keys and units to Twin's signals. Units are converted here and nowhere else."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from connectors.files.reader import Conventions, reading, tables_of
from connectors.files.zones import Localiser
from connectors.mqtt.sparkplug import NAMESPACE
from connectors.points import Point, Series, SourceError
from twin.errors import InputError, suggestion
from twin.history.clock import DAY, day_of
from twin.history.samples import History, Samples, merged
from twin.plant.plant import Plant
from twin.plant.quantities import conversion

Warn = Callable[[str], None]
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
        self._conversions = {name: conversion(name, x.unit) for name, x in plant.file.signals.items()}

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

    def converted(self, signal: str, point: Point) -> Point:
        factor, offset = self._conversions.get(signal, (1.0, 0.0))
        return Point(signal, point.time, point.value * factor + offset, point.daily, point.censored)

    def read(self, path: Path, conventions: Conventions, warn: Warn) -> Iterator[Series]:
        """Chunks of a file, keyed by signal."""
        found, skipped = False, []
        for table in tables_of(path, conventions):
            localiser = Localiser(self.plant.zone)
            with reading(path, table.sheet.name):
                for column in table.columns(lambda key: bool(self.signals_for(key))):
                    found = True
                    yield self._series(localiser.series(column))
            skipped += sorted(table.skipped)
        if not found:
            cause = (
                f"{self.unmapped(skipped[0])} Name columns by signal, or give tags under [signals]."
                if skipped
                else "Check the export."
            )
            raise InputError(f"{path}: holds no value for any signal. {cause}")
        for key in skipped[:20]:
            warn(f"{path}: column left out: {self.unmapped(key)}")
        if skipped[20:]:
            warn(f"{path}: more columns left out: {', '.join(skipped[20:200])}")

    def _series(self, series: Series) -> Series:
        signal, *others = self.signals_for(series.key)
        if others:
            raise SourceError(f'"{series.key}" is the tag of {signal} and {others[0]}. Name the column by its signal.')
        options = self.plant.options(signal)
        # Where a signal has a tag, a column under its own name is one that Twin wrote, in Twin's unit.
        ours = options.tag and _loosely(series.key) != _loosely(options.tag)
        factor, offset = conversion(signal, None if ours else options.unit)
        return replace(series, key=signal, value=series.value * factor + offset)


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
