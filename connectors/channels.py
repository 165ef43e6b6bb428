"""What every way of telling people has in common: a message, its recipients, and the two kinds of failure."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from connectors import http
from connectors.backoff import Unavailable

TIMEOUT = 15.0  # s
_PASSING = 408, 425, 429  # besides all from 500 up

Message = Mapping[str, Any]  # with an `id`, an ISO `time`, a `subject`, a `body`, and perhaps `pages` by name


class Refused(Exception):
    """Sending this message again would not help."""


Failure = Unavailable | Refused


class Channel(Protocol):
    @property
    def recipients(self) -> Sequence[str]:
        """Their names, which hold no secret."""

    def send(self, message: Message, recipients: Sequence[str]) -> Mapping[str, Failure]:
        """Returns the failure for each recipient that did not get it."""


def http_failure(server: str, status: int, headers: Mapping[str, str], body: bytes, key: str) -> Failure:
    """Of a reply that is no success. `key` is the one under [alerts] that has the address."""
    said = f"{server} answers {status} {http.excerpt(body)}".rstrip(". ")
    if status >= 500 or status in _PASSING:
        return Unavailable(f"{said}. Twin tries again.", http.asked_wait(headers.get("retry-after")))
    return Refused(f"{said}. Check {key} under [alerts].")
