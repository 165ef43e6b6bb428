"""What a file cannot always say for itself."""

from dataclasses import dataclass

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
