"""Measurements, each with the time that it describes and the time at which it became known."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from datetime import timedelta
from functools import cached_property

import numpy as np

from twin.arrays import Array
from twin.history.clock import DAY, HOUR, day_of, start_of
from twin.plant.catalogue import RAIN
from twin.plant.instruments import Instrument, Kind
from twin.plant.plant import Plant

INSTANT = 1e-3  # s; a reading is known just after it is taken


@dataclass(frozen=True)
class Samples:
    """One signal's measurements in time order, in Twin's unit."""

    time: Array
    end: Array  # of a composite; for a reading it is `time`
    value: Array
    censored: Array  # -1 below a detection limit and 1 above the range, where `value` is that limit
    known: Array
    flagged: Array  # when it was found faulty, or infinity
    kind: Array  # of `Kind`
    number: Array  # of its instrument's name in `Plant.instrument_names`

    @staticmethod
    def of(
        plant: Plant,
        instrument: Instrument,
        time: Array,
        value: Array,
        daily: Array,
        censored: Array,
        arrived: Array | None = None,
    ) -> "Samples":
        """One instrument's samples.

        `daily` marks a date alone. A result is known when usually reported, or when it `arrived` if sooner.
        """
        options, zone = plant.entry_of(instrument).options, plant.zone
        time, end = periods_of(plant, instrument, time, daily)
        usual = np.where(end > time, end, time + INSTANT) + options.delay_days * DAY
        for i in np.flatnonzero(end > time) if options.delay_days else ():
            whole = day_of(time[i], zone) + timedelta(1 + int(options.delay_days))  # across a clock change too
            usual[i] = start_of(whole, zone, options.starts) + options.delay_days % 1 * DAY
        known = usual
        if arrived is not None:  # only an input can be known ahead, as a plan
            known = np.minimum(usual, arrived if plant.is_input(instrument.signal) else np.maximum(arrived, time))
        number = plant.instrument_names(instrument.signal).index(instrument.name)
        kinds, numbers = (np.full(len(time), x, np.int8) for x in (instrument.kind, number))
        never = np.full(len(time), np.inf)
        return joined([Samples(time, end, np.array(value, float), censored, known, never, kinds, numbers)])

    @staticmethod
    def plain(time: Array, end: Array, value: Array, known: Array) -> "Samples":
        """Values that no instrument took. They count as a probe's, or for a whole day as a composite."""
        zeros, never = np.zeros(len(time), np.int8), np.full(len(time), np.inf)
        kind = np.where(end > time, Kind.COMPOSITE, Kind.PROBE).astype(np.int8)
        return Samples(time, end, np.array(value, float), zeros, known, never, kind, zeros)

    @staticmethod
    def planned(
        plant: Plant, instrument: Instrument, time: Array, value: Array, daily: Array, issued: Array
    ) -> "Samples":
        """Plans or forecasts, each known from its issue. One time may have several."""
        # A weather service's hours stay hours, though the gauge's values are daily.
        moments, rows = np.unique(time, return_inverse=True)
        close = np.diff(moments, prepend=-np.inf, append=np.inf) <= 6 * HOUR
        hourly = (close[1:] | close[:-1])[rows] & ~daily & (instrument.signal == RAIN)
        time, end = (np.where(hourly, time, x) for x in periods_of(plant, instrument, time, daily))
        return joined([Samples.plain(time, end, value, issued)])

    def __getitem__(self, rows: Array | slice) -> "Samples":
        return Samples(*[getattr(self, name)[rows] for name in _COLUMNS])

    def __len__(self) -> int:
        return len(self.time)

    @property
    def readings(self) -> "Samples":
        """Those of an instant."""
        return self._where(self.end == self.time)

    @property
    def whole_days(self) -> "Samples":
        return self._where(self.end > self.time)

    @property
    def probes(self) -> "Samples":
        return self if self._probes_among_others is None else self._probes_among_others

    @cached_property
    def _probes_among_others(self) -> "Samples | None":
        """None if there are no others. Samples that kept themselves would hold their memory until Python looks."""
        found = self._where(self.kind == Kind.PROBE)
        return None if found is self else found

    @property
    def lab(self) -> "Samples":
        return self._where(self.kind != Kind.PROBE)

    @cached_property
    def by_flow(self) -> bool:
        """Whether a model's mean is weighted by flow to match these: it is for composites, unless a probe reads."""
        return not self.probes and (not self or bool(self.kind.max() == Kind.COMPOSITE))

    @cached_property
    def series(self) -> dict[tuple[Kind, int], Array | slice]:
        """The rows of each instrument, by its kind and number. The one that counts most comes first."""
        codes = len(Kind) * self.number + self.kind
        present = np.flatnonzero(np.bincount(codes)).tolist()
        rows = {(Kind(x % len(Kind)), x // len(Kind)): codes == x if present[1:] else slice(None) for x in present}
        return dict(sorted(rows.items(), key=lambda x: (-x[0][0], x[0][1])))

    def between(self, start: float, end: float) -> "Samples":
        return self[slice(*np.searchsorted(self.time, [start, end]))]

    def _where(self, kept: Array) -> "Samples":
        return self if kept.all() else self[kept]


_COLUMNS = [x.name for x in fields(Samples)]
NO_SAMPLES = Samples.plain(*np.empty((4, 0)))


def periods_of(plant: Plant, instrument: Instrument, time: Array, daily: Array) -> tuple[Array, Array]:
    """The start and end of what each value describes."""
    starts, time, end = plant.entry_of(instrument).options.starts, np.array(time, float), np.array(time, float)
    for i in np.flatnonzero(daily | (instrument.kind == Kind.COMPOSITE)):
        day = day_of(time[i], plant.zone)
        time[i], end[i] = (start_of(day + timedelta(days), plant.zone, starts) for days in (0, 1))
    return time, end


def joined(parts: Iterable[Samples]) -> Samples:
    """All their rows, in time order."""
    rows = _stacked([NO_SAMPLES, *parts])
    return rows[np.lexsort((rows.known, rows.end, rows.time))]


def merged(parts: Sequence[Samples]) -> Samples:
    """Where several parts have values of one instrument for one time, those of the last part correct the others."""
    if len(parts := [x for x in parts if x]) < 2:
        return parts[0] if parts else NO_SAMPLES
    rows, part = _stacked(parts), np.repeat(np.arange(len(parts)), [len(x) for x in parts])
    keys = np.array([rows.number, rows.kind, rows.end, rows.time])
    order = np.lexsort(keys)
    last = np.flatnonzero(np.diff(keys[:, order], append=np.inf).any(axis=0))
    newest = np.repeat(part[order][last], np.diff(last, prepend=-1))
    return rows[order[part[order] == newest]]


def _stacked(parts: Sequence[Samples]) -> Samples:
    return Samples(*(np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS))


def added(one: Samples, other: Samples) -> Samples:
    """The sums of the values that were taken together. Several results for one time pair up in their order."""

    def keys(x: Samples) -> Array:
        sample = x.time + 1j * (2 * x.kind + (x.end > x.time))
        order = np.argsort(sample, kind="stable")
        repeat = np.empty(len(x))
        repeat[order] = np.arange(len(x)) - np.searchsorted(sample[order], sample[order])
        return sample + 2j * len(Kind) * repeat

    _, rows, others = np.intersect1d(keys(one), keys(other), return_indices=True)
    a, b = one[rows], other[others]
    known, flagged = np.maximum(a.known, b.known), np.minimum(a.flagged, b.flagged)
    return joined([replace(a, value=a.value + b.value, censored=0 * a.censored, known=known, flagged=flagged)])
