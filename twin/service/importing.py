"""Put data files into the store."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from connectors.files.conventions import Conventions
from connectors.files.reader import reading
from twin.history.clock import iso
from twin.history.files import read_file
from twin.history.gate import Gate, instrument_of
from twin.replies.shapes import Imported
from twin.store import Store
from twin.store.writing import IMPORTED, Origin


def survey(gate: Gate, paths: Sequence[Path], conventions: Conventions, store: Store | None = None) -> Imported:
    """Read the files through, and say what they hold and would replace in a store. Any fault in one is raised here."""
    found: dict[str, Any] = {}
    warnings: list[str] = []
    for file, series in ((path, x) for path in paths for x in read_file(gate, path, conventions, warnings.append)):
        first, last = (float(x) for x in (series.time.min(), series.time.max()))
        with reading(file):
            gate.check_time(series.key, last, time.time())
        x = found.setdefault(series.key, {"count": 0, "first": first, "last": last, "daily": bool(series.daily.all())})
        x.update(count=x["count"] + len(series.time), first=min(x["first"], first), last=max(x["last"], last))
        if store:
            x["replaces"] = x.get("replaces", 0) + store.measurements.writer.differing(series)
        x["instruments"] = sorted({*x.get("instruments", ()), instrument_of(series).label})
        if last == x["last"]:
            x["value"] = float(series.value[series.time.argmax()])
    for x in found.values():
        daily = x.pop("daily")
        x.update({key: iso(x[key], gate.plant.zone)[: 10 if daily else None] for key in ("first", "last")})
    return {"signals": dict(sorted(found.items())), "warnings": warnings}


def import_files(
    store: Store, paths: Sequence[Path], conventions: Conventions, who: str = "", name: str | None = None
) -> Imported:
    """Nothing is stored unless every file is sound. Commits are short, so a running service is not held up.

    Each file is an import of its own, under its name or the one given.
    """
    gate, measurements, stored = Gate(store.plant), store.measurements, 0
    found = survey(gate, paths, conventions)
    for path in paths:
        file = (path.name if name is None else name).encode(errors="replace").decode()
        origin = Origin(IMPORTED, polled=True, batch=measurements.imports.begin(file, who, time.time()))
        for series in read_file(gate, path, conventions, lambda _: None):
            stored += measurements.writer.add_series(series, time.time(), origin)
    return {**found, "stored": stored}
