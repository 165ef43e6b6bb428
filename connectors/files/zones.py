"""From wall-clock times to instants, across clock changes."""

from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from connectors.autumn import DoubledHour
from connectors.files.table import Column
from connectors.files.times import FIRST_PASS, SECOND_PASS, ZONES
from connectors.points import Series, SourceError

_CHINA = 8 * 3600.0


class Localiser:
    """Turns one table's wall-clock times into instants, as its columns arrive in chunks."""

    def __init__(self, zone: ZoneInfo, stated_offset: float) -> None:
        self.zone = zone
        self._stated_offset = stated_offset
        self._doubled = DoubledHour()

    def series(self, column: Column) -> Series:
        wall, timed = column.wall, ~column.daily
        stated = np.where(np.isnan(column.offset) & timed, self._stated_offset, column.offset)
        first, second = self._offsets(wall)
        stated = np.where((stated == ZONES["CST"]) & (first == _CHINA), _CHINA, stated)
        stated = np.select([stated == FIRST_PASS, stated == SECOND_PASS], [first, second], stated)
        local = np.isnan(stated) & timed
        for row in np.flatnonzero(local & (first < second))[:1]:
            moment = datetime.fromtimestamp(wall[row], UTC)
            raise SourceError(
                f"line {column.lines[row]}: clocks in {self.zone} skip {moment:%Y-%m-%d %H:%M}. If the logger "
                'keeps winter time all year, set a fixed timezone in the plant file, such as "Etc/GMT-1" for UTC+1.'
            )
        offsets = np.where(np.isnan(stated), first, stated)
        newest_first = bool(np.sum(np.sign(np.diff(wall))) < 0)
        for row in np.flatnonzero(local & (first > second)):
            if self._doubled.is_second(column.key, wall[row], newest_first=newest_first):
                offsets[row] = second[row]
        issued = self._issued(*column.issued.T)
        arrays = wall - offsets, column.value, column.daily, column.censored, issued, local
        return Series(column.key, *arrays, column.sample, column.instrument)

    def _issued(self, wall: NDArray[Any], offset: NDArray[Any]) -> NDArray[Any]:
        """Of two equal local times the later, so that nothing is seen before its issue."""
        offset = np.where(np.isnan(offset), self._stated_offset, offset)
        local = np.isfinite(wall) & np.isnan(offset)
        offset[local] = np.minimum(*self._offsets(wall[local]))
        return wall - offset

    def _offsets(self, wall: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """Seconds east of UTC before and after a change of the clocks. They differ in a doubled or skipped hour."""
        naive = pd.DatetimeIndex(wall.astype(np.int64).astype("datetime64[s]"))

        def offsets(first: bool) -> NDArray[Any]:
            beside = pd.Timedelta(hours=-2 if first else 2)
            local = naive.tz_localize(self.zone, ambiguous=np.full(len(naive), first), nonexistent=beside)
            return (local.tz_localize(None) - local.tz_convert(None)).total_seconds().to_numpy()

        return offsets(first=True), offsets(first=False)
