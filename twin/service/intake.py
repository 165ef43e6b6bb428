"""From a source's keys and units to Twin's signals. Units are converted here and nowhere else."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from connectors.files.reader import Conventions, reading, tables_of
from connectors.files.zones import Localiser
from connectors.points import Point, Series
from twin.errors import InputError, suggestion
from twin.history.samples import History, Samples, merged
from twin.plant.plant import Plant
from twin.plant.quantities import conversion

Warn = Callable[[str], None]


class Intake:
    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        options = plant.file.signals.items()
        self._exact = {name: name for name in plant.signals} | {x.tag: name for name, x in options if x.tag}
        self._loose = {_loosely(key): name for key, name in self._exact.items()}

    def signal_for(self, key: str) -> str | None:
        return self._exact.get(key) or self._loose.get(_loosely(key))

    def unmapped(self, key: str) -> str:
        return f'"{key[:80]}" is no signal or tag of this plant. {suggestion(key, self._exact)}'

    def point(self, signal: str, point: Point) -> Point:
        factor, offset = conversion(signal, self.plant.options(signal).unit)
        return point._replace(key=signal, value=point.value * factor + offset)

    def read(self, path: Path, conventions: Conventions, warn: Warn) -> Iterator[Series]:
        """Chunks of a file, keyed by signal."""
        found, skipped = False, []
        for table in tables_of(path, conventions):
            localiser = Localiser(self.plant.zone)
            with reading(path, table.sheet.name):
                for column in table.columns(lambda key: self.signal_for(key) is not None):
                    found = True
                    yield self._series(localiser.series(column))
            skipped += sorted(table.skipped)
        if not found:
            cause = (
                f"{self.unmapped(skipped[0])} Name columns by signal, or give tags under [signals]."
                if skipped
                else "Check the export."
            )
            raise InputError(f"{path}: holds no value for any signal. {cause}")
        for key in skipped[:20]:
            warn(f"{path}: column left out: {self.unmapped(key)}")
        if skipped[20:]:
            warn(f"{path}: more columns left out: {', '.join(skipped[20:200])}")

    def _series(self, series: Series) -> Series:
        signal = self.signal_for(series.key)
        assert signal
        options = self.plant.options(signal)
        # Where a signal has a tag, a column under its own name is one that Twin wrote, in Twin's unit.
        ours = options.tag and _loosely(series.key) != _loosely(options.tag)
        factor, offset = conversion(signal, None if ours else options.unit)
        return replace(series, key=signal, value=series.value * factor + offset)


def read_history(plant: Plant, paths: Iterable[Path], conventions: Conventions, warn: Warn) -> History:
    intake, parts = Intake(plant), defaultdict(list)
    for path in paths:
        for x in intake.read(path, conventions, warn):
            parts[x.key].append(Samples.of(plant, x.key, x.time, x.value, x.daily, x.censored))
    return History(plant, {name: merged(parts[name]) for name in sorted(parts)})


def _loosely(key: str) -> str:
    return " ".join(key.casefold().split())
