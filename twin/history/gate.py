"""The one gate from a source's point to a measurement: its signal, its instrument, its unit and its time."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from connectors.mqtt.sparkplug import NAMESPACE
from connectors.payloads import UNIT_KEYS
from connectors.points import SWITCH, Point, Series, SourceError
from connectors.quality import BAD, is_verdict
from connectors.sources import Delivery
from twin.arrays import Number
from twin.errors import InputError, suggestion
from twin.history import overlap
from twin.history.clock import DAY, day_of
from twin.plant.catalogue import RAIN
from twin.plant.instruments import Entry, Instrument, Kind, kind_of
from twin.plant.plant import Plant
from twin.plant.quantities import conversion, is_unit

_IN_A_ROW, _JUDGED = 5, 200  # points
Refuse = Callable[[int, str], None]  # is told a point's index and the reason


class WrongUnit(SourceError):
    """A source states a unit that is not the plant file's."""


class UnknownUnit(WrongUnit):
    """Or one of another quantity."""


class Gate:
    """Turns a source's points into measurements: it finds their signal, instrument and unit.

    It remembers which series each signal has come from, so each source has its own.
    """

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.names = {name: plant.entries_of(name) for name in plant.signals}
        self._topics: dict[str, list[Entry]] = defaultdict(list)
        tagged = defaultdict(list)
        for entry in plant.entries:
            if entry.options.tag:
                tagged[entry.options.tag].append(entry)
            if entry.options.topic:
                self._topics[entry.options.topic].append(entry)
        self.names |= tagged
        self._loose = {loosely(key): entries for key, entries in self.names.items()}
        self._measurements = {x.options.measurement for x in plant.entries if x.options.measurement}
        self._measurements -= {plant.file.influx.measurement} if plant.file.influx else set()
        self._overlaps = overlap.Overlaps()
        self._wrong_units: dict[str, tuple[int, str]] = {}  # by signal: how many points in a row, and the last reason
        self._verdicts: deque[bool] = deque(maxlen=_JUDGED)  # whether each of the last points was marked as not good

    @property
    def problem(self) -> str:
        """What is refused for its unit or its quality stays lost until someone acts."""
        bad = sum(verdicts := self._verdicts.copy())
        if bad >= _IN_A_ROW and 2 * bad > len(verdicts):
            remedy = "Check the instruments, or give the source its own codes, such as good = [0]."
            return f"Most values are marked as not good by their source, and are skipped. {remedy}"
        return next((reason for count, reason in list(self._wrong_units.values()) if count >= _IN_A_ROW), "")

    def admit(self, delivery: Delivery, now: float, refuse: Refuse) -> dict[int, Point]:
        """The measurements, by their points' indices. One that came without a time still has none."""
        found, alone = {}, len({x.key for x in delivery.points if x.labelled}) <= 1
        series: dict[Instrument, dict[int, overlap.Entry]] = defaultdict(dict)
        repeats: Counter[Hashable] = Counter()
        for index, point in enumerate(delivery.points):
            try:
                if entry := self._entry_in(delivery, point, alone):
                    self._verdicts.append(point.problem == BAD)
                    x = found[index] = self.measurement(entry, point, now)
                    self._wrong_units.pop(entry.signal, None)
                    if x.sample != "probe" and not delivery.queried:  # a query's second row corrects its first
                        sample = x.key, x.sample, x.instrument, x.time
                        found[index] = x._replace(repeat=repeats[sample])
                        repeats[sample] += 1
                    if point.tags:
                        time = delivery.arrived if math.isnan(x.time) else x.time
                        series[instrument_of(x)][index] = _series_of(point), time, x.value
                elif not delivery.queried:
                    raise SourceError(self._unnamed(point, delivery.addressed or delivery.topic))
            except SourceError as error:
                if isinstance(error, WrongUnit) and entry:
                    self._wrong_units[entry.signal] = self._wrong_units.get(entry.signal, (0, ""))[0] + 1, str(error)
                refuse(index, str(error))
        for instrument, points in series.items():
            for index in self._overlaps.mixed(instrument, points):
                refuse(index, f"{instrument.signal} comes from several series at once. Select one with `where`.")
                del found[index]
        return found

    def _entry_in(self, delivery: Delivery, point: Point, alone: bool) -> Entry | None:
        if not (owners := self._entries_for(delivery.addressed, point) if delivery.addressed else []):
            return self._entry_of(point, delivery.topic, alone)
        if not self._stands_for(point, signal := owners[0].signal, alone):
            remedy = 'Send the number bare, or under "value".'
            raise SourceError(f'"{point.key[:80]}" is not {signal}, whose topic this is. {remedy}')
        tagged = [x for x in self._entries_for(point.key, point) if x.signal == signal]
        return next((x for x in tagged or owners if self._selected(x, point)), None)

    def _stands_for(self, point: Point, signal: str, alone: bool) -> bool:
        """On that signal's own topic. A label that is `alone` in its message may be anything but another signal's."""
        named = self.signals_for(point.key)
        own = not point.key or signal in named or loosely(point.key) == loosely(self.plant.signals[signal].quantity)
        return own or (point.labelled and alone and not named)

    def _selected(self, entry: Entry, point: Point) -> bool:
        options, measurement = entry.options, point.tags.get("measurement")
        if not point.tags:
            return not (options.where or options.measurement) or point.key in ("", entry.signal) or point.labelled
        elsewhere = options.measurement != measurement if options.measurement else measurement in self._measurements
        return not elsewhere and options.where.items() <= point.tags.items()

    def _unnamed(self, point: Point, topic: str | None) -> str:
        if point.problem and not self.signals_for(point.key):
            return point.problem
        if named := self.signals_for(point.key):
            return f"is not from the topic, measurement or series that the plant file gives {named[0]}."
        if point.key or (topic and not math.isnan(point.value)):
            return self.unmapped(point.key or topic or "")
        return "has no usable value." if topic else 'needs a signal, a number and a time like "2024-03-31T14:00:00Z".'

    def labelled(self, text: str) -> str:
        """The signal whose label on Twin's own pages this is, or nothing."""
        return self._by_label.get(loosely(text), "")

    @cached_property
    def _by_label(self) -> dict[str, str]:
        labels = {name: loosely(x.label) for name, x in self.plant.signals.items()}
        counts = Counter(labels.values())
        return {label: name for name, label in labels.items() if counts[label] == 1}

    def signals_for(self, key: str) -> list[str]:
        return list(dict.fromkeys(x.signal for x in self._named(key)))

    def _named(self, key: str) -> list[Entry]:
        """A tag may belong to several entries, which differ in their topic or series."""
        return self.names.get(key) or self._loose.get(loosely(key), [])

    def entries_for(self, key: str, stated: Kind | None, usual: Kind) -> list[Entry]:
        """Those that a value under this key may belong to, the likeliest first. `usual` is its kind by default."""
        entries = self._named(key)
        if not entries or loosely(entries[0].options.tag or "") == loosely(key) != loosely(entries[0].signal):
            return entries

        def fits(x: Entry) -> bool:
            """Under a signal's own name, a probe that has a tag is not what takes the lab's results."""
            elsewhere = (x.options.tag or x.options.topic) and (entries[1:] or x.kind == Kind.PROBE)
            return x.may_be(usual if stated is None and elsewhere else stated)

        fitting = sorted(filter(fits, entries), key=lambda x: (bool(x.options.tag), not x.may_be(usual)))
        return fitting or [Entry(entries[0].signal)]

    def _entries_for(self, key: str, point: Point) -> list[Entry]:
        return self.entries_for(key, kind_of(point.sample), _usual_kind(point))

    def unmapped(self, key: str) -> str:
        return f'"{key[:80]}" is no signal or tag of this plant. {suggestion(key, self.names)}'

    def _entry_of(self, point: Point, topic: str | None, alone: bool) -> Entry | None:
        """On one entry's own topic, a point needs no tag."""
        own = self._topics.get(topic or "", [])
        by_topic = [x for x in own if len(own) == 1 and self._stands_for(point, x.signal, alone and not x.options.tag)]
        named = self._entries_for(point.key, point)
        named = named or self._entries_for(f"{point.tags.get('measurement')}.{point.key}", point)
        if self.is_ours(point.key, point.unit) and not point.tags:
            return next((x for x in by_topic + named if x.signal == point.key), Entry(point.key))
        if by_name := [x for x in by_topic + named if x.signal == point.key and self._selected(x, point)]:
            return by_name[0]
        for entries in by_topic, named:
            fitting = [x for x in entries if _comes_on(x.options.topic, topic) and self._selected(x, point)]
            if fitting := [x for x in fitting if point.tags or entries is by_topic or not x.options.where]:
                return max(fitting, key=lambda x: (bool(topic) == bool(x.options.topic), len(x.options.where)))
        return None

    def is_ours(self, key: str, unit: str) -> bool:
        """Whether it has a signal's own name and Twin's own unit, as what Twin writes has."""
        return key in self.plant.signals and unit == (self.plant.signals[key].unit or "1")

    def measurement(self, entry: Entry, point: Point, now: float) -> Point:
        """A live source's point in Twin's unit. Raises `SourceError` if it is none."""
        signal = entry.signal
        if point.problem:
            raise SourceError(f"{signal} {point.problem}")
        unit = point.unit or next((x for key, x in point.tags.items() if key.lower() in UNIT_KEYS and is_unit(x)), "")
        if unit == SWITCH and self.plant.signals[signal].quantity not in ("aerated", "in_service"):
            raise SourceError(f"{signal} is no switch, but got a word for on or off. Send a number.")
        factor, offset = self.conversion(
            entry, "" if unit == SWITCH else unit, ours=unit == SWITCH or self.is_ours(point.key, unit)
        )
        if not math.isfinite(value := point.value * factor + offset):
            raise SourceError(f"{signal} has no number. Send one, such as 2.5.")
        self.check_time(signal, point.time, now)
        if not math.isnan(point.issued):
            self.check_issued(signal, point.time, point.issued)
        kind = kind_for(entry, kind_of(point.sample), _usual_kind(point))
        own: dict[str, Any] = {"issued": point.issued, "local": point.local, "sample": kind.word}
        return Point(signal, point.time, value, point.daily, point.censored, instrument=entry.name, **own)

    def check_issued(self, signal: str, time: Number, issued: Number) -> None:
        if np.any(issued < time) and not self.plant.is_input(signal):
            raise SourceError(f"{signal} is issued before its time, but only inputs can be forecast. Leave it out.")

    def check_time(self, signal: str, time: float, now: float) -> None:
        """An input may be planned a year ahead. An output cannot be known before its day."""
        if time > now + 2 * DAY and (time > now + 366 * DAY or not self.plant.is_input(signal)):
            raise SourceError(
                f"{signal} is dated {day_of(time, self.plant.zone)}, in the future. Correct the date or clock."
            )

    def known_conversion(self, signal: str, unit: str) -> tuple[float, float] | None:
        return _known_conversion(self.plant.signals[signal].quantity, unit)

    def conversion(self, entry: Entry, stated: str, *, ours: bool = False) -> tuple[float, float]:
        """The plant file's unit, or else the one that the source states. What is `ours` was written by Twin."""
        signal, given = entry.signal, entry.options.unit
        theirs = self.known_conversion(signal, stated) if stated else None
        if not (theirs or given or is_blank(stated)):
            own = self.plant.signals[signal].unit or "1"
            raise UnknownUnit(
                f'{signal} has the unknown unit "{stated[:40]}". Send it in {own}, or give its unit under [signals].'
            )
        if ours or not given:
            return theirs or (1.0, 0.0)
        wanted, plain = (
            self.known_conversion(signal, x) for x in (given, f" {given}".partition(" as ")[0].strip() or "g/m3")
        )
        if theirs and not any(x and math.isclose(x[0], theirs[0]) and x[1] == theirs[1] for x in (wanted, plain)):
            raise WrongUnit(
                f'{signal} comes in {stated}, but the plant file says unit = "{given}". Correct one of them.'
            )
        return wanted or (1.0, 0.0)


def kind_for(entry: Entry, stated: Kind | None, usual: Kind) -> Kind:
    """The one place that decides it: by the value's own word, or else the plant file's, or else its route's default."""
    kind = next(x for x in (stated, entry.kind, usual) if x is not None)
    return Kind.PROBE if entry.signal == RAIN and kind == Kind.GRAB else kind  # a gauge that is read seldom is a gauge


def instrument_of(x: Point | Series) -> Instrument:
    """Of what has passed the gate."""
    return Instrument(x.key, Kind[x.sample.upper()], x.instrument)


def _usual_kind(point: Point) -> Kind:
    return Kind.COMPOSITE if point.daily else Kind.PROBE


def is_blank(unit: str) -> bool:
    return unit.strip(" -–[]()").lower() in ("", "n/a", "none", "null", "unit", "units", "einheit")


def _series_of(point: Point) -> Hashable:
    """Tags that give a value's quality or unit do not make it another series."""
    tags = point.tags.items()
    return frozenset(x for x in tags if not (is_verdict(x[0]) or (x[0].lower() in UNIT_KEYS and is_unit(x[1]))))


@lru_cache(maxsize=1000)
def _known_conversion(quantity: str, unit: str) -> tuple[float, float] | None:
    try:
        return conversion(quantity, unit)
    except InputError:
        return None


def _comes_on(own: str | None, topic: str | None) -> bool:
    """A Sparkplug topic stands for all kinds of message from its device, or from its whole node."""
    if own and topic and own.startswith(NAMESPACE):
        wanted, given = ([*parts[:2], *parts[3:]] for parts in (own.split("/"), topic.split("/")))
        return given[: len(wanted)] == wanted
    return not own or not topic or own == topic


def loosely(key: str) -> str:
    return " ".join(key.casefold().split())
