"""Try every source for a few seconds, and say what it has. Nothing is stored."""

import math
import threading
import time
from dataclasses import dataclass, field

from connectors.points import Point, SourceError
from connectors.sources import Batch, Delivery, Source
from twin.errors import InputError, nearest
from twin.history.clock import DAY, iso
from twin.history.gate import Gate
from twin.plant.plant import Plant
from twin.service.sending import channels_of
from twin.service.sources import sources_of

_MOST_UNMAPPED, _MOST_SKIPPED = 5000, 20
_GRACE = 3.0  # s for a source to hang up


@dataclass(frozen=True)
class Latest:
    value: float
    unit: str
    time: str
    age: float  # s


@dataclass
class Trial:
    problem: str = ""
    signals: dict[str, Latest] = field(default_factory=dict)
    unmapped: list[str] = field(default_factory=list)  # tags that it has, and no signal takes
    skipped: list[str] = field(default_factory=list)


def unready(plant: Plant) -> list[str]:
    """What would keep the service from starting, such as a missing extra or password file. No server is contacted."""
    try:
        sources_of(plant)
        channels_of(plant)
    except (InputError, SourceError) as error:
        return [str(error)]
    return []


def trials(plant: Plant, seconds: float) -> dict[str, Trial]:
    """All at once, so that one that hangs costs no more than the others."""
    if not (sources := sources_of(plant)):
        raise InputError(f"{plant.path}: has no source to try. Add [folder], [sql], [opcua], [mqtt] or [influx].")
    deadline, listeners = time.monotonic() + seconds, {name: _Listener(plant, x) for name, x in sources.items()}
    threads = {name: threading.Thread(target=x.listen, args=[deadline], daemon=True) for name, x in listeners.items()}
    for thread in threads.values():
        thread.start()
    for thread in threads.values():
        thread.join(max(deadline + _GRACE - time.monotonic(), 0))
    return {name: x.trial(seconds) for name, x in listeners.items()}


def doubts(plant: Plant, found: dict[str, Trial]) -> list[str]:
    """What failed, and what may be misspelt."""
    texts = [f"[{name}] {text}" for name, x in found.items() for text in filter(None, [x.problem, *x.skipped])]
    unseen = [name for name in plant.signals if not any(name in x.signals for x in found.values())]
    owners = {tag: name for name, x in found.items() for tag in x.unmapped}
    for name, options, _ in plant.entries:
        if (
            name in unseen
            and (tag := options.tag)
            and not any(y.startswith(f"{tag}: ") for x in found.values() for y in x.skipped)
        ):
            match = nearest(tag, owners)
            remedy = f'Did you mean "{match}", which [{owners[match]}] has?' if match else "Check it, or listen longer."
            texts.append(f'No source has given a value for {name}, whose tag is "{tag}". {remedy}')
    for tag in list(owners)[:200]:
        if tag.count(".") == 1 and (match := nearest(tag, unseen)):
            texts.append(f'[{owners[tag]}] has "{tag}", which is no signal. Did you mean "{match}"?')
    return texts


class _Listener:
    def __init__(self, plant: Plant, source: Source) -> None:
        self._gate, self._source = Gate(plant), source
        self._latest: dict[str, Point] = {}
        self._unmapped: dict[str, None] = {}
        self._skipped: dict[str, str] = {}
        self._problem: str | None = None  # until it has answered

    def listen(self, deadline: float) -> None:
        with self._source.connected():
            try:
                for batch in self._source.survey():
                    self._note(batch)
                    self._problem = self._source.problem
                    if time.monotonic() > deadline:
                        return
                self._problem = self._source.problem
            except Exception as error:
                self._problem = f"Reading failed ({error!r:.200}). Check that it is the right server."

    def trial(self, seconds: float) -> Trial:
        plant, now = self._gate.plant, time.time()
        signals = {
            name: Latest(
                x.value,
                plant.signals[name].unit,
                iso(x.time, plant.zone)[: 10 if x.daily else None],
                max(now - x.time - DAY * x.daily, 0),
            )
            for name, x in sorted(self._latest.copy().items())
        }
        silent = f"Has not answered within {seconds:g} seconds. Check its address, or give it more --seconds."
        skipped = [f"{where}: {why}" for where, why in self._skipped.copy().items() if why not in (self._problem or "")]
        problem = silent if self._problem is None else self._problem
        return Trial(problem, signals, sorted(self._unmapped.copy()), skipped[:_MOST_SKIPPED])

    def _note(self, batch: Batch) -> None:
        self._skipped |= dict(batch.skipped)
        for delivery in batch.deliveries:
            for point in self._admitted(delivery):
                self._keep(point._replace(time=delivery.arrived) if math.isnan(point.time) else point)
        for x in batch.series:
            if (rows := x.time <= time.time()).any():
                row = (x.time * rows).argmax()
                self._keep(Point(x.key, float(x.time[row]), float(x.value[row]), bool(x.daily[row])))

    def _admitted(self, delivery: Delivery) -> list[Point]:
        def refuse(index: int, reason: str) -> None:
            key = delivery.points[index].key or delivery.addressed or delivery.topic or ""
            if self._gate.signals_for(key) or self._gate.signals_for(delivery.addressed) or not key:
                self._skipped[key] = reason
            elif len(self._unmapped) < _MOST_UNMAPPED:
                self._unmapped[key] = None

        return list(self._gate.admit(delivery, time.time(), refuse).values())

    def _keep(self, point: Point) -> None:
        """A plan is no measurement, but a clock may be a little ahead."""
        if self._latest.get(point.key, point).time <= point.time <= time.time() + 600:
            self._latest[point.key] = point
