"""All lasting state, in one SQLite file."""

from pathlib import Path

from twin.plant.plant import Plant
from twin.store.checkpoints import Checkpoints
from twin.store.database import Database
from twin.store.format2 import Stated
from twin.store.jobs import Jobs
from twin.store.measurements import Measurements
from twin.store.migrations import migrate
from twin.store.names import claim
from twin.store.outbox import Outbox


class Store:
    def __init__(self, plant: Plant, folder: Path, *, create: bool = True, formerly: str = "") -> None:
        """It refuses the store of another plant, unless that is this one's former name."""
        self.plant, self.folder = plant, folder
        self.database = Database(folder, create=create)
        migrate(self.database, _stated(plant))
        claim(self.database, plant, formerly)
        self.measurements = Measurements(self.database, plant)
        self.checkpoints = Checkpoints(self.database)
        self.sole_use = self.database.sole_use
        self.jobs = Jobs(self.database)
        self.outbox = Outbox(self.database)


def _stated(plant: Plant) -> Stated:
    samples = {
        name: [x.kind.word if x.kind is not None else "" for x in plant.entries_of(name)] for name in plant.file.signals
    }
    inputs = set(filter(plant.is_input, plant.signals))
    return Stated(plant.file.name, plant.file.timezone, samples, inputs, {x.name: x.key for x in plant.rules})
