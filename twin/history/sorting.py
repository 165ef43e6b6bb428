"""Sort a file's values by instrument. Unless someone states it, a timed column's kind shows in its spacing."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from connectors.points import Series, concatenated
from twin.arrays import Array
from twin.history.clock import DAY, HOUR
from twin.history.gate import Gate, instrument_of, kind_for
from twin.plant.instruments import Entry, Instrument, Kind, kind_of

_PROBE_SPACING = 6 * HOUR
_TELLING = 2000  # values of a column, after which its kind is settled


def kind_by_spacing(times: Array) -> Kind:
    """A probe's if on most days they are under six hours apart. One day of many samples does not outvote the others."""
    times = np.unique(times)
    typical = pd.Series(np.diff(times)).groupby(times[:-1] // DAY).median().median()
    return Kind.PROBE if typical < _PROBE_SPACING else Kind.GRAB


class Sorter:
    """Settles which instrument each of one file's values is from.

    It holds lab results back to the end, as two for one date may stand far apart.
    """

    def __init__(self, gate: Gate) -> None:
        self._gate = gate
        self._usual: dict[str, Kind] = {}  # by heading
        self._unsettled: dict[str, list[tuple[Series, Entry | None]]] = defaultdict(list)
        self._lab: dict[Instrument, list[Series]] = defaultdict(list)

    def add(self, series: Series, entry: Entry | None) -> Iterator[Series]:
        """`entry` is the one whose tag heads the column. Gives the probes' values that are settled by now."""
        yield from self._sorted(series[series.daily], entry, Kind.COMPOSITE)
        waiting = self._unsettled[series.heading]
        waiting.append((series[~series.daily], entry))
        if series.heading in self._usual or sum(len(x) for x, _ in waiting) >= _TELLING:
            yield from self._settled(series.heading)

    def rest(self) -> Iterator[Series]:
        for heading in list(self._unsettled):
            yield from self._settled(heading)
        yield from map(concatenated, self._lab.values())

    def _settled(self, heading: str) -> Iterator[Series]:
        waiting = self._unsettled.pop(heading)
        if heading not in self._usual:
            self._usual[heading] = kind_by_spacing(np.concatenate([x.time for x, _ in waiting]))
        for series, entry in waiting:
            yield from self._sorted(series, entry, self._usual[heading])

    def _sorted(self, series: Series, entry: Entry | None, usual: Kind) -> Iterator[Series]:
        if not series:
            return
        stated = kind_of(series.sample)
        by_name = (x for x in self._gate.entries_for(series.key, stated, usual) if x.signal == series.key)
        name = entry.name if entry else series.instrument
        entry = entry or next(by_name, Entry(series.key))
        series = replace(series, sample=kind_for(entry, stated, usual).word, instrument=name)
        if series.sample == Kind.PROBE.word:
            yield series
        else:
            self._lab[instrument_of(series)].append(series)
