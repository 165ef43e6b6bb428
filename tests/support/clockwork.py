"""The service's engine on a clock that a test sets."""

from tests.support.plants import taken
from twin.executors import in_place
from twin.plant.instruments import Kind
from twin.service.engine import CALIBRATING, ROUTINE, Engine
from twin.service.status import status
from twin.store import Store

# For tests of the clock, not of the model: eight members, and a clarifier without layers.
QUICK = {"calibration": {"plain": True}, "units": {"clarifier": {"settling": "ideal"}}}


class Clockwork:
    def __init__(self, plant, folder, now, history=None, executor=in_place):
        self.store, self.now, self.history, self.fed = Store(plant, folder), now, history, 0.0
        self.engine = Engine(self.store, lambda: self.now, executor)

    def copy(self, folder):
        """One that goes on from here by itself."""
        self.store.database.back_up(folder / "twin.sqlite")
        found = Clockwork(self.store.plant, folder, self.now, self.history)
        found.fed, found.engine.outlook = self.fed, self.engine.outlook
        return found

    def feed(self):
        """Store what has become known of `history` by now."""
        for name, samples in self.history.signals.items() if self.history else ():
            new = samples[(samples.known > self.fed) & (samples.known <= self.now)]
            self.store.measurements.add(
                [
                    taken(name, t, x, end > t, sample=Kind(k).word)
                    for t, end, x, k in zip(new.time, new.end, new.value, new.kind)
                ],
                self.now,
            )
        self.fed = self.now

    def tick(self, now=None):
        self.now = now or self.now
        self.feed()
        self.engine.schedule()
        for kinds in ROUTINE, CALIBRATING, ROUTINE:
            self.engine.work(kinds)
        return status(self.store, self.now, {})

    def periods(self, kind):
        return [
            row[0] for row in self.store.database.rows("SELECT period FROM jobs WHERE kind = ? AND period > 0", kind)
        ]
