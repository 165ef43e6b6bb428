"""Notice a sender's clock that stands still, or runs ahead or behind, from the readings that arrive live."""

import math
from collections import deque
from typing import NamedTuple

from connectors.points import CLOCK_SKEW

_SHOWN = 3600.0  # s after the last sign of it, for which a wrong clock is a problem
_WIDEST_ZONE = 14 * 3600.0 + CLOCK_SKEW
_STEADY = 20.0  # s, within which two readings are off by the same
_LEAST_LAG = 3000.0  # s; an analyser may rightly lag by half an hour
_LAGGING_READINGS = 5


class Reading(NamedTuple):
    stamp: float  # by the sender's clock
    value: float
    arrived: float  # by a clock that is trusted

    @property
    def lead(self) -> float:
        return self.stamp - self.arrived


class Clocks:
    """Watches senders' clocks. Each signal's last readings show what its clock is doing."""

    def __init__(self, corrections: int) -> None:
        """So many new values for one time count as corrections. One more means that the clock stands still."""
        self._corrections = corrections
        self._readings: dict[str, deque[Reading]] = {}
        self._changes: dict[str, int] = {}  # of the value, since the stamp last moved
        self._faults: dict[str, tuple[float, str]] = {}  # when each was last seen, and what it is

    def fault_of(self, name: str, reading: Reading, *, may_be_plan: bool = False) -> str:
        """What is wrong with its time, or nothing."""
        earlier = self._readings.setdefault(name, deque(maxlen=_LAGGING_READINGS))
        if earlier and earlier[-1].stamp == reading.stamp:
            self._changes[name] += earlier[-1].value != reading.value and math.isfinite(reading.value)
            earlier[-1] = earlier[-1]._replace(value=reading.value)
        else:
            self._changes[name] = 0
            earlier.append(reading)
        if self._changes[name] > self._corrections and not (may_be_plan and reading.lead > CLOCK_SKEW):
            return self.note(name, "stands still", reading.arrived)
        is_ahead = reading.lead > CLOCK_SKEW and (not may_be_plan or _is_no_plan(earlier))
        if is_ahead or _lags(earlier):
            return self.note(name, described(reading.lead), reading.arrived)
        return ""

    def note(self, name: str, fault: str, now: float) -> str:
        self._faults[name] = now, fault
        return fault

    def is_wrong(self, name: str, now: float) -> bool:
        return now - self._faults.get(name, (-math.inf, ""))[0] < _SHOWN

    def problem(self, now: float) -> str:
        wrong = [(name, fault) for name, (_, fault) in self._faults.copy().items() if self.is_wrong(name, now)]
        if not wrong:
            return ""
        (name, fault), more = wrong[0], f" and {len(wrong) - 1} more" if wrong[1:] else ""
        return f"The clock behind {name}{more} {fault}, so its times are not used. Set that clock and its time zone."


def described(lead: float) -> str:
    size = f"{abs(lead) / 60:.0f} minutes" if abs(lead) < 5400 else f"{abs(lead) / 3600:.0f} hours"
    return f"is {size} {'ahead' if lead > 0 else 'behind'}"


def _is_no_plan(readings: deque[Reading]) -> bool:
    """A reading's time keeps pace with its arrival. A plan is for a round time, or a day that is still far off."""
    last = readings[-1]
    keeps_pace = len(readings) > 1 and abs(last.lead - readings[-2].lead) < _STEADY
    return keeps_pace or (last.stamp % 60 != 0 and last.lead < _WIDEST_ZONE)


def _lags(readings: deque[Reading]) -> bool:
    """A backlog catches up, whereas a clock that is behind stays so."""
    leads = [x.lead for x in readings]
    elapsed = readings[-1].arrived - readings[0].arrived
    steady = len(readings) == _LAGGING_READINGS and max(leads) - min(leads) < min(_STEADY, elapsed / 10)
    return steady and max(leads) < -_LEAST_LAG
