"""Notice when one signal comes from several series at once, such as two tanks under one field's name."""

from collections import defaultdict, deque
from collections.abc import Hashable, Mapping

import numpy as np

from twin.arrays import Array

_KEPT = 200  # points of each series
_MOST_SERIES = 50  # of one signal
_USUAL_SPACING = 120.0  # s, while none is known
_REACH = 3  # spacings around an overlap

Entry = tuple[Hashable, float, float]  # the series, a time and a value


class Overlaps:
    """Series overlap where their points nearly coincide or take turns, unlike one that takes over from another."""

    def __init__(self) -> None:
        self._seen: dict[Hashable, dict[Hashable, deque[tuple[float, float]]]] = defaultdict(dict)

    def mixed(self, instrument: Hashable, entries: Mapping[int, Entry]) -> list[int]:
        """The keys of those entries that lie in an overlap."""
        seen = self._seen[instrument]
        several = len(seen.keys() | {x[0] for x in entries.values()}) > 1
        earlier = [(series, *point) for series, points in seen.items() for point in points] if several else []
        for series, time, value in entries.values():
            points = seen[series] = seen.pop(series, deque(maxlen=_KEPT))
            if not points or time > points[-1][0]:
                points.append((time, value))
        for series in list(seen)[:-_MOST_SERIES]:
            del seen[series]
        if not several:
            return []
        marks, reach = _overlaps([*earlier, *entries.values()])
        times = np.array([x[1] for x in entries.values()])
        near = np.searchsorted(marks, times - reach) < np.searchsorted(marks, times + reach, "right")
        return [key for key, hit in zip(entries, near) if hit]


def _overlaps(entries: list[Entry]) -> tuple[Array, float]:
    """Their times, and how far each reaches. Two collectors that say the same at the same time are one."""
    numbers = {series: i for i, series in enumerate({x[0]: 0 for x in entries})}
    rows = np.unique([(time, numbers[series], value) for series, time, value in entries], axis=0)
    same = (np.diff(rows[:, 0]) == 0) & (np.diff(rows[:, 2]) == 0)
    time, series, _ = rows[~(np.append(same, False) | np.append(False, same))].T
    by_series = np.lexsort((time, series))
    steps, owners = np.diff(time[by_series]), series[by_series]
    own = (np.diff(owners) == 0) & (steps > 0)
    spacings = [np.median(steps[own & (owners[1:] == x)]) for x in np.unique(owners[1:][own])[:_MOST_SERIES]] or [
        _USUAL_SPACING
    ]
    changes = np.flatnonzero(np.diff(series)) + 1  # the first row of each run but the first
    close = changes[time[changes] - time[changes - 1] < min(min(spacings) / 4, _USUAL_SPACING / 2)]
    brief = (np.diff(changes) <= 2) & (series[changes[:-1] - 1] == series[changes[1:]])
    return np.sort(time[np.append(close, changes[:-1][brief])]), _REACH * float(max(spacings))
