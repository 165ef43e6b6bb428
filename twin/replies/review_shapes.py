"""The shapes of the replies that look back: balances, explanations and the report."""

from typing import Literal

from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

from twin.replies.shapes import Described, Series


class Meter(TypedDict):
    """A meter that could explain a gap.

    `factor` is what it reads over the truth, if it is the one. It `ties` if the data cannot rule that out.
    """

    signal: str
    label: str
    factor: float
    low: float
    high: float
    ties: bool


class Weeks(TypedDict):
    day: list[str]
    gap: Series


class Balance(TypedDict):
    """One mass balance.

    `gap` is (in − out)/in, with its 90 % interval. `entering` and `stored` are a day's means in `unit`.
    """

    of: Literal["water", "solids", "phosphorus", "nitrogen", "cod"]
    around: str
    gap: float | None
    closes: bool | None
    suspects: list[str]
    needs: list[str]
    low: float | None
    high: float | None
    since: str | None
    days: int
    entering: float | None
    stored: float | None
    unit: str
    meters: list[Meter]
    weeks: Weeks
    title: str
    text: str


class Balances(TypedDict):
    first: str
    last: str
    summary: str
    balances: list[Balance]


class Cause(TypedDict):
    """One cause of a signal's change.

    `change` is its part, in the explained signal's unit. `how` says how it has moved itself.
    """

    cause: str
    change: float
    label: str
    how: str


class Explanation(Described):
    """Means from `start` up to `first`, and from there to `last`. They are the model's unless `measured`."""

    start: str
    first: str
    last: str
    before: float
    after: float
    measured: bool
    causes: list[Cause]
    unexplained: float
    text: str
    warnings: list[str]


class Cell(TypedDict):
    value: float
    basis: Literal["measured", "modelled"]
    low: float | None
    high: float | None


class Row(TypedDict):
    """One figure of the report.

    `cells` are of the period, the one before, and for a month the same one a year ago. `signal` picks the unit.
    """

    key: str
    label: str
    unit: str
    signal: str
    cells: list[Cell | None]
    note: str


class Table(TypedDict):
    title: str
    rows: list[Row]
    notes: list[str]


class Judgement(TypedDict):
    """How a rule fared in the windows that hold or end on a day of one period."""

    windows: int
    broken: int
    worst: float | None


class Rule(TypedDict):
    label: str
    rule: str
    bound: str
    limit: float
    unit: str
    periods: list[Judgement]


class Course(Described):
    day: list[str]
    measured: Series


class Completeness(TypedDict):
    """The `days` on which a signal has a value, in each period."""

    label: str
    days: list[int]


class Skill(TypedDict):
    """How a signal's forecasts did.

    `ratio` is the forecasts' error over the best naive guess's, and `band` the share of results inside the band.
    """

    label: str
    ratio: float | None
    band: float | None
    cases: int


class Report(TypedDict):
    """A month's or a year's report.

    `periods` name the columns of every table. `missing` says what could not be given, and why.
    """

    plant: str
    first: str
    last: str
    periods: list[str]
    days: list[int]
    summary: str
    permit: list[Rule]
    courses: list[Course]
    tables: list[Table]
    changes: list[str]
    completeness: list[Completeness]
    forecasts: list[Skill]
    missing: list[str]
