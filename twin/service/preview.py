"""The present forecast, for a command that asks one question and stores nothing."""

import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from connectors.files.conventions import Conventions
from twin.forecast.outlook import Outlook
from twin.history.clock import DAY, day_of, start_of
from twin.history.files import Warn
from twin.plant.plant import Plant
from twin.service.engine import Engine
from twin.service.importing import import_files
from twin.store import Store


def outlook_in(store: Store, seed: int = 0) -> Outlook:
    return Engine(store, time.time, seed=seed).preview()


def outlook_after(plant: Plant, paths: Sequence[Path], conventions: Conventions, warn: Warn, seed: int = 0) -> Outlook:
    with store_of(plant, paths, conventions, warn) as (store, now):
        return Engine(store, lambda: now, seed=seed).preview()


@contextmanager
def store_of(
    plant: Plant, paths: Sequence[Path], conventions: Conventions, warn: Warn
) -> Iterator[tuple[Store, float]]:
    """One for the moment, and the midnight after the files' last measurement, or today's start if there are none."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        store = Store(plant, Path(folder))
        for text in import_files(store, paths, conventions)["warnings"]:
            warn(text)
        last = store.measurements.newest(float("inf"))
        yield store, start_of(day_of(last + DAY - 1 if last else time.time(), plant.zone), plant.zone)
