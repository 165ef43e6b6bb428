"""Autumn's doubled hour, in a series of local times."""

import math
from collections.abc import Hashable

_LONGEST = 7200.0  # s by which any clock is put back


class DoubledHour:
    """Tells the two passes by their order: once a series' times have turned back, they are the second's."""

    def __init__(self) -> None:
        self._last: dict[Hashable, tuple[float, bool]] = {}  # by series: its last time, and whether it had turned

    def is_second(self, series: Hashable, wall: float, *, newest_first: bool) -> bool:
        """Give it each series' doubled times in the order in which they stand."""
        last, turned = self._last.get(series, (math.inf, False))
        turns = wall >= last if newest_first else wall <= last
        turned = abs(wall - last) < _LONGEST and (turned or turns)
        self._last[series] = wall, turned
        return turned != newest_first
