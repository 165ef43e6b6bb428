"""Put data files into the store."""

import time
from collections.abc import Sequence
from pathlib import Path

from connectors.files.reader import Conventions, reading
from twin.history.clock import iso
from twin.service.intake import Intake
from twin.service.store import Store
from twin.service.views import Document


def survey(intake: Intake, paths: Sequence[Path], conventions: Conventions) -> Document:
    """Read the files through, and say what they hold. Whatever is wrong with one is raised here."""
    found: dict[str, Document] = {}
    warnings: list[str] = []
    for file, series in ((path, x) for path in paths for x in intake.read(path, conventions, warnings.append)):
        first, last = (float(x) for x in (series.time.min(), series.time.max()))
        with reading(file):
            intake.check_time(series.key, last, time.time())
        x = found.setdefault(series.key, {"count": 0, "first": first, "last": last, "daily": bool(series.daily.all())})
        x.update(count=x["count"] + len(series.time), first=min(x["first"], first), last=max(x["last"], last))
        if last == x["last"]:
            x["value"] = float(series.value[series.time.argmax()])
    for x in found.values():
        daily = x.pop("daily")
        x.update({key: iso(x[key], intake.plant.zone)[: 10 if daily else None] for key in ("first", "last")})
    return {"signals": dict(sorted(found.items())), "warnings": warnings}


def import_files(store: Store, paths: Sequence[Path], conventions: Conventions) -> Document:
    """Nothing is stored unless every file is sound. Commits are short, so a running service is not held up."""
    intake = Intake(store.plant)
    found = survey(intake, paths, conventions)
    chunks = (series for path in paths for series in intake.read(path, conventions, lambda _: None))
    return found | {"stored": sum(store.measurements.add_series(series, time.time()) for series in chunks)}
