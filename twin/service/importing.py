"""Put data files into the store: all of their values, or none."""

import pickle
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from connectors.files.conventions import Conventions
from connectors.files.reader import reading
from connectors.points import Series
from twin.errors import StoreError
from twin.history.clock import iso
from twin.history.files import Tally, read_file
from twin.history.gate import Gate, instrument_of
from twin.replies.data_shapes import Imported
from twin.store import Store
from twin.store.writing import IMPORTED, Origin


def survey(
    gate: Gate,
    paths: Sequence[Path],
    conventions: Conventions,
    keep: Callable[[Path, Series], None] = lambda *_: None,
    tally: Tally | None = None,
) -> Imported:
    """Read the files through, and say what they hold. Any fault in one is raised here."""
    found: dict[str, Any] = {}
    warnings: list[str] = []
    tally = tally or Tally()
    for path in paths:
        for series in read_file(gate, path, conventions, warnings.append, tally):
            with reading(path):
                gate.check_time(series.key, float(series.time.max()), time.time())
            _note(found, series)
            keep(path, series)
    for x in found.values():
        length = 10 if x.pop("daily") else None
        x.update({key: iso(x[key], gate.plant.zone)[:length] for key in ("first", "last")})
    return {**described(tally), "signals": dict(sorted(found.items())), "warnings": warnings}


def described(tally: Tally) -> Imported:
    return {
        "signals": {},
        "warnings": [],
        "taken": tally.taken,
        "left": dict(+tally.left),
        "passed": tally.passed,
        "time": tally.time,
        "headings": tally.headings,
        "columns": tally.columns,
    }


def _note(found: dict[str, Any], series: Series) -> None:
    first, last = float(series.time.min()), float(series.time.max())
    blank = {"count": 0, "first": first, "last": last, "daily": bool(series.daily.all()), "instruments": []}
    x = found.setdefault(series.key, blank)
    x["count"] += len(series)
    x["first"] = min(x["first"], first)
    x["last"] = max(x["last"], last)
    x["instruments"] = sorted({*x["instruments"], instrument_of(series).label})
    if last == x["last"]:
        x["value"] = float(series.value[series.time.argmax()])
        x["censored"] = int(series.censored[series.time.argmax()])


def import_files(
    store: Store,
    paths: Sequence[Path],
    conventions: Conventions,
    who: str = "",
    name: str | None = None,
    *,
    preview: bool = False,
    tally: Tally | None = None,
    gate: Gate | None = None,
) -> Imported:
    """Store these files' values, all or none.

    Each file is an import of its own, under its name or the one given. A `preview` is the same, without the commit.

    The files are read first, so that a running service waits only while their values are written.
    """
    with tempfile.TemporaryFile() as spool:
        owners: list[Path] = []

        def keep(path: Path, series: Series) -> None:
            pickle.dump(series, spool)
            owners.append(path)

        try:
            found = survey(gate or Gate(store.plant), paths, conventions, keep, tally)
            spool.seek(0)
        except OSError as error:
            raise StoreError(f"{tempfile.gettempdir()}: {error.strerror}. Nothing was stored. Make room.") from None
        origins: dict[Path, Origin] = {}
        writer, stored = store.measurements.writer, 0
        try:
            with store.database.transaction(commit=not preview):
                for path in owners:
                    if path not in origins:
                        file = (path.name if name is None else name).encode(errors="replace").decode()
                        batch = store.measurements.imports.begin(file, who, time.time())
                        origins[path] = Origin(IMPORTED, polled=True, batch=batch)
                    series = pickle.load(spool)
                    with writer.noting_replaced() as replaced:
                        stored += writer.add_series(series, time.time(), origins[path])
                    own = found["signals"][series.key]
                    own["replaces"] = own.get("replaces", 0) + len(replaced)
        except StoreError as error:
            raise type(error)(f"{error} Nothing was stored.") from None
    return {**found, "new": stored} if preview else {**found, "new": stored, "stored": stored}
