"""The time under which a source's measurement is stored: its own, unless it has none or its clock is wrong."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator

from connectors.clocks import Clocks, Reading, described
from connectors.points import CLOCK_SKEW, Point
from connectors.sources import Delivery
from twin.history.gate import Refuse
from twin.plant.plant import Plant

_BURST_SECONDS = 600.0  # further ahead than this, the clock has been put back
_QUEUED = "has no time, and waited at the broker, so its time is unknown. Have its sender add one."
_AHEAD = "is dated after its arrival. Set its sender's clock. If it is a plan, give it `issued`."


class Dating:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._clocks = Clocks(corrections=2)
        self._stamped: dict[str, float] = {}  # by signal: the last time that was given to a point without one

    @property
    def problem(self) -> str:
        return self._clocks.problem(time.time())

    def dated(self, points: dict[int, Point], delivery: Delivery, refuse: Refuse, *, trusted: bool) -> Iterator[Point]:
        """The points, each under the time at which it is stored.

        `points` have passed the gate, and are by their indices. `trusted` is whether Twin's own clock is.
        """
        readings: dict[str, dict[int, Point]] = defaultdict(dict)
        for index, point in points.items():
            if not math.isnan(point.time):
                if trusted and point.sample == "probe" and math.isnan(point.issued) and not point.daily:
                    readings[point.key][index] = point
                else:
                    yield point
            elif delivery.queued and not delivery.replayed:
                refuse(index, f"{point.key} {_QUEUED}")
            elif not delivery.replayed:
                yield point._replace(time=self._stamp(point.key, delivery.arrived))
        if delivery.queried or delivery.replayed or delivery.queued:
            yield from self._recorded(readings, delivery.arrived, refuse)
        else:
            for signal, own in readings.items():
                yield from self._live(signal, list(own.values()), delivery.arrived)

    def _live(self, signal: str, points: list[Point], arrived: float) -> Iterator[Point]:
        """Under a wrong clock, the newest counts as taken on arrival, and the others keep their distance from it."""
        newest = max(points, key=lambda x: x.time)
        is_input = self._plant.is_input(signal)
        ahead = [x.time for x in points if x.time > arrived + CLOCK_SKEW]
        is_plan = is_input and ahead and max(ahead) - min(ahead) > CLOCK_SKEW
        reading = Reading(newest.time, newest.value, arrived)
        if is_plan or not self._clocks.fault_of(signal, reading, may_be_plan=is_input):
            yield from points
        else:
            shift = self._stamp(signal, arrived) - newest.time
            yield from (x._replace(time=x.time + shift, local=False) for x in points)

    def _recorded(self, readings: dict[str, dict[int, Point]], arrived: float, refuse: Refuse) -> Iterator[Point]:
        """No output is known ahead, so one that is shows the clock's lead. Inputs within that lead are no plans."""
        latest = arrived
        for signal, points in readings.items():
            newest = max(x.time for x in points.values())
            if newest > arrived + CLOCK_SKEW and not self._plant.is_input(signal):
                self._clocks.note(signal, described(newest - arrived), arrived)
                latest = max(latest, newest + CLOCK_SKEW)
        for signal, points in readings.items():
            for index, point in points.items():
                if arrived + CLOCK_SKEW < point.time <= latest:
                    refuse(index, f"{signal} {_AHEAD}")
                else:
                    yield point

    def _stamp(self, signal: str, arrived: float) -> float:
        following = self._stamped.get(signal, 0) + 0.0015  # s; a burst's points stay apart
        self._stamped[signal] = following if 0 < following - arrived < _BURST_SECONDS else arrived
        return self._stamped[signal]
