"""Count what a source delivers and what is skipped, and log each new reason once."""

import logging
from collections import Counter

_log = logging.getLogger(__name__)
_MOST_LOGGED = 200


class Tally:
    def __init__(self, source: str) -> None:
        self.source = source
        self.counts: Counter[str] = Counter(stored=0, skipped=0)
        self.last_skipped = ""
        self._logged: set[str] = set()

    def skip(self, where: str, reason: str) -> None:
        self.counts["skipped"] += 1
        self.last_skipped = f"{where[:200]!r}: {reason}".encode(
            errors="replace"
        ).decode()  # JSON may hold half a character
        if where not in self._logged and len(self._logged) < _MOST_LOGGED:
            self._logged.add(where)
            _log.warning("%s skipped %s", self.source, self.last_skipped)
