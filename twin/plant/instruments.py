"""The instruments of a signal: probes, and the lab's grab and composite samples."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from twin.plant.schema import SignalOptions


class Kind(IntEnum):
    """How a value was taken. A day's value comes from the last of these that the day has."""

    PROBE = 0
    GRAB = 1
    COMPOSITE = 2

    @property
    def word(self) -> str:
        return self.name.lower()


def kind_of(word: str | None) -> Kind | None:
    return Kind.__members__.get((word or "").upper())


class Instrument(NamedTuple):
    """What a signal is measured by: a probe, or the lab's grabs or composites.

    Each keeps its own series. Only a signal's second one of a kind has a name.
    """

    signal: str
    kind: Kind
    name: str = ""

    @property
    def is_lab(self) -> bool:
        return self.kind != Kind.PROBE

    @property
    def label(self) -> str:
        return f"{self.kind.word} {self.name}".strip()


class Entry(NamedTuple):
    """One table under [signals]. Unless it states its `sample`, it stands for an instrument of each kind."""

    signal: str
    options: SignalOptions = SignalOptions()
    name: str = ""

    @property
    def kind(self) -> Kind | None:
        return kind_of(self.options.sample)

    def may_be(self, kind: Kind | None) -> bool:
        return kind is None or self.kind is None or self.kind == kind


def entries_of(signal: str, given: SignalOptions | Sequence[SignalOptions]) -> list[Entry]:
    """One that could be of an earlier one's kind is named after its source, in a way that no spreadsheet runs."""
    found: list[Entry] = []
    for options in [given] if isinstance(given, SignalOptions) else given:
        second = any(x.may_be(kind_of(options.sample)) for x in found)
        source = options.tag, options.topic, options.measurement, *options.where.values()
        found.append(Entry(signal, options, " ".join(filter(None, source)).lstrip("=+-@ ") if second else ""))
    return found
