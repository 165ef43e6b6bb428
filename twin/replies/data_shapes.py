"""The JSON about stored measurements: imports, corrections and withdrawals."""

from typing import NotRequired

from typing_extensions import TypedDict

from twin.replies.shapes import Described, Identified


class LabResult(Described):
    value: float
    is_new: bool
    replaces: float | None  # the stored result of that sample
    replaces_censored: int
    doubt: str  # why it looks like a slip
    remark: str  # what else storing it means


class LabDay(TypedDict):
    results: list[LabResult]
    stored: int


class Said(TypedDict):
    """One value, as a source gave it.

    `censored` is -1 below a detection limit, and 1 above the range. `source` is empty where it is not known.
    """

    value: float
    censored: int
    arrived: str
    source: str


class Measurement(Said):
    time: str
    sample: str
    instrument: str
    replaced: list[Said]


class Import(Identified):
    time: str
    who: str
    file: str
    count: int
    withdrawn: bool


class Withdrawn(TypedDict):
    signal: str
    time: str
    sample: str
    value: float
    censored: int


class Withdrawal(Identified):
    """A result or an import that was taken back.

    `count` values were taken back, of which `values` has the first. `of_import` is null for a single result.
    """

    time: str
    who: str
    reason: str
    of_import: int | None
    count: int
    values: list[Withdrawn]


class Imports(TypedDict):
    """The newest first."""

    imports: list[Import]
    withdrawals: list[Withdrawal]


class Received(TypedDict):
    received: int
    stored: int


class Surveyed(TypedDict):
    """What a file holds of one signal. `replaces` counts the stored values that differ from the file's."""

    replaces: NotRequired[int]
    instruments: list[str]
    count: int
    first: str
    last: str
    value: float
    censored: int


class Imported(TypedDict):
    signals: dict[str, Surveyed]
    warnings: list[str]
    taken: int  # values
    left: dict[str, int]  # cells, by the reason
    passed: list[str]  # a sentence on each table that was passed over
    time: str  # the heading of the times
    headings: list[str]
    columns: dict[str, str | None]  # the signal of each that has values
    new: NotRequired[int]  # of the values taken, or corrected
    stored: NotRequired[int]  # the same, unless it is a preview
