"""What the broker remembers of this client, held against what was stored of it."""

import logging
import re
import time
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from connectors.mqtt.filters import matches
from connectors.mqtt.link import Link

_log = logging.getLogger(__name__)
_NOTED_EVERY, _GAP_SHOWN = 60.0, 86400.0  # s


def client_in(saved: Any, url: str, prefix: str) -> str | None:
    """The id that Twin gave itself when it last read that prefix there, under which the broker keeps its messages."""
    found = saved and re.fullmatch(rf"{re.escape(url)} (twin-[0-9a-f]{{16}})", saved["client"])
    return found[1] if found and matches(saved["filters"], f"{prefix}/in/x") else None


class Session:
    """What Twin remembers of its lasting session at the broker.

    Its cursor has the client, its filters, when it was last connected, and the last time that it was forgotten.
    """

    def __init__(self, link: Link, client: str, zone: ZoneInfo) -> None:
        self._link, self._client, self._zone = link, client, zone
        self._new_sessions, self._gap, self._tried = 0, list[float](), 0

    @property
    def problem(self) -> str:
        if not self._gap or abs(time.time() - self._gap[1]) > _GAP_SHOWN:
            return ""
        first, last = (f"{datetime.fromtimestamp(x, self._zone):%Y-%m-%d %H:%M}" for x in self._gap)
        return (
            f"The broker has forgotten Twin's session, so messages from {first} to {last} may be lost. "
            "Import that gap, and turn on the broker's persistence."
        )

    def cursor(self, saved: Any, units: Any) -> Any:
        """The one to store, or None while the `saved` one will do. Filters that are gone are unsubscribed."""
        link, now = self._link, time.time()
        known = saved if saved and saved["client"] == self._client else {}
        self._gap = known.get("gap") or self._gap
        if link.problem:
            return None
        if (count := link.new_sessions) > self._new_sessions and known:
            self._gap = [self._gap[0] if self.problem else known["seen"], now]
            _log.warning("%s", self.problem)
        old = [x for x in known.get("filters", []) if x not in link.topics]
        if self._tried != link.connections:
            self._tried, old = link.connections, [x for x in old if not link.unsubscribe(x)]
        self._new_sessions = count
        cursor = {
            "client": self._client,
            "filters": [*link.topics, *old],
            "gap": self._gap,
            "units": units,
            "seen": known.get("seen", 0),
        }
        return cursor | {"seen": now} if cursor != known or abs(now - known["seen"]) > _NOTED_EVERY else None
