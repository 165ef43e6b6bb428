"""What a file cannot always say for itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from connectors.files.times import Order
from connectors.numbers import Decimal
from connectors.quality import Good


@dataclass(frozen=True)
class Conventions:
    order: Order | None = None
    decimal: Decimal | None = None
    sheets: tuple[str, ...] = ()  # the only ones to read
    header_rows: tuple[int, ...] = ()  # their lines, counted from 1
    time: str | None = None  # the heading of its column
    time_format: str | None = None  # as for strptime
    good: Good = ()
    names: str | None = None  # in a long table, the headings of the columns of names and of values
    values: str | None = None
    columns: tuple[str, ...] = ()  # the headings that such a file has had
    signals: Mapping[str, str] = field(default_factory=dict)  # by heading. An empty one is left out
    units: Mapping[str, str] = field(default_factory=dict)
