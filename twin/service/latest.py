"""Keep an answer that is slow to work out, so that nobody who asks has to wait for it."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from twin.errors import StoreError

_log = logging.getLogger(__name__)
_QUICK = 0.03  # s of the processor
_REST = 30  # times as long as it took, for which a slow one is kept

Answer = TypeVar("Answer")


class LatestAnswer(Generic[Answer]):
    """A quick one is worked out anew each time. A slow one is some seconds old, and renewed in the background."""

    def __init__(self, work: Callable[[], Answer]) -> None:
        self._work = work
        self._kept: tuple[Answer, float] | None = None  # with the time until which it will do
        self._renewing = threading.Lock()

    def __call__(self) -> Answer:
        if not (kept := self._kept):
            return self._renewed()
        answer, until = kept
        if time.monotonic() > until and self._renewing.acquire(blocking=False):
            threading.Thread(target=self._renew, daemon=True).start()
        return answer

    def _renewed(self) -> Answer:
        began = time.thread_time()
        answer = self._work()
        cost = time.thread_time() - began
        self._kept = (answer, time.monotonic() + _REST * cost) if cost > _QUICK else None
        return answer

    def _renew(self) -> None:
        try:
            self._renewed()
        except StoreError as error:
            _log.error("%s", error)
            self._kept = None
        finally:
            self._renewing.release()
