"""All lasting state, in one SQLite file."""

from pathlib import Path

from twin.plant.plant import Plant
from twin.store.checkpoints import Checkpoints
from twin.store.database import Database
from twin.store.jobs import Jobs
from twin.store.measurements import Measurements
from twin.store.migrations import migrate
from twin.store.outbox import Outbox


class Store:
    def __init__(self, plant: Plant, folder: Path, *, create: bool = True) -> None:
        self.plant, self.folder = plant, folder
        self.database = Database(folder, create=create)
        migrate(self.database)
        self.measurements = Measurements(self.database, plant)
        self.checkpoints = Checkpoints(self.database)
        self.sole_use = self.database.sole_use
        self.jobs = Jobs(self.database)
        self.outbox = Outbox(self.database)
