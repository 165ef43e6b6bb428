"""Count what a source delivers and what is skipped, and log each new reason once."""

import logging
import math
from collections import Counter

from connectors.points import Point
from twin.history.clock import DAY

_log = logging.getLogger(__name__)
_FURTHEST_AHEAD = 366 * DAY
_MOST_LOGGED = 200


class Tally:
    def __init__(self, source: str) -> None:
        self.source = source
        self.counts: Counter[str] = Counter(stored=0, skipped=0)
        self.last_skipped = ""
        self._logged: set[str] = set()

    def skip(self, where: str, reason: str) -> None:
        self.counts["skipped"] += 1
        self.last_skipped = f"{where[:200]!r}: {reason}"
        if where not in self._logged and len(self._logged) < _MOST_LOGGED:
            self._logged.add(where)
            _log.warning("%s skipped %s", self.source, self.last_skipped)


def flaw(point: Point, now: float) -> str:
    """Why a point is no measurement, or nothing."""
    if not math.isfinite(point.value):
        return "has no number of good quality, or no usable time."
    if point.time > now + _FURTHEST_AHEAD:
        return "lies more than a year ahead. Set the sender's clock."
    return ""
