"""Patience with a server that is unavailable."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_log = logging.getLogger(__name__)


class Unavailable(Exception):
    """Nothing is lost by trying again later: after `wait` seconds, if the server has named a time."""

    def __init__(self, message: str, wait: float = 0.0) -> None:
        super().__init__(message)
        self.wait = wait


@dataclass
class Backoff:
    """Pauses that double while the server is unavailable."""

    problem: str = ""
    longest: float = 60.0  # s, unless the server asks for more
    _pause: float = 0.0
    _resumes: float = 0.0

    @property
    def waiting(self) -> bool:
        return time.monotonic() < self._resumes

    def failed(self, error: Unavailable) -> None:
        if str(error) != self.problem:
            _log.warning("%s", error)
        self.problem = str(error)
        self._pause = min(max(2 * self._pause, 1), self.longest)
        self._resumes = time.monotonic() + max(self._pause, error.wait)

    def succeeded(self) -> None:
        self.problem = ""
        self._pause = 0.0

    @contextmanager
    def attempt(self) -> Iterator[None]:
        try:
            yield
        except Unavailable as error:
            self.failed(error)
        else:
            self.succeeded()
