"""All lasting state, in one SQLite file."""

from pathlib import Path

from twin.plant.plant import Plant
from twin.service.store.checkpoints import Checkpoints
from twin.service.store.database import Database
from twin.service.store.jobs import Jobs
from twin.service.store.measurements import Measurements
from twin.service.store.outbox import Outbox


class Store:
    def __init__(self, plant: Plant, folder: Path, *, create: bool = True) -> None:
        self.plant, self.folder = plant, folder
        self.database = Database(folder, create=create)
        self.measurements = Measurements(self.database, plant)
        self.checkpoints = Checkpoints(self.database)
        self.jobs = Jobs(self.database)
        self.outbox = Outbox(self.database)
