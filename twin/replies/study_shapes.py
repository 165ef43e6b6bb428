"""The shapes of the replies to what-ifs, advice and the capacity."""

from typing import Any, Literal

from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

from twin.replies.shapes import Daily, Described, Numbers


class Sludge(TypedDict):
    """The sludge's age, concentration and waste, in days, g/m³ and kg/d."""

    sludge_age: float | None
    mlss: float | None
    wasted: float | None


class Guard(TypedDict):
    """An engineer's rule at its worst, which falls in `month`. It is broken where `use` is above 1."""

    name: str
    unit: str
    value: float
    limit: float
    use: float
    month: str


class MonthRisk(TypedDict):
    """One rule's risk in one month.

    `risk` is that of a day's result, or of the period that holds the day. `any` is that of one breach or more.
    """

    signal: str
    label: str
    rule: str
    risk: float
    any: float


class Month(TypedDict):
    """One month of a future.

    `energy` is in kWh/d, and `cost` is a day's. The case may cover only some of the month's `days`.
    """

    month: str
    days: int
    rules: list[MonthRisk]
    guards: list[Guard]
    energy: float
    cost: float | None
    sludge: Sludge


class Future(TypedDict):
    """One side of a what-if.

    `energy` is in kWh/d, and `cost` a day's. `later` is each limit's risk of a breach within three weeks.
    """

    signals: dict[str, Daily]
    energy: Numbers
    cost: Numbers
    later: Numbers
    sludge: dict[Literal["week", "settled"], Sludge]
    guards: list[Guard]
    months: list[Month]


class Effect(TypedDict):
    """The factor on the mean of the case's days."""

    p05: float
    p50: float
    p95: float


class Moved(Described):
    """A signal that moves much, with its mean over the case's days."""

    baseline: float
    scenario: float


class WhatIf(TypedDict):
    """The future as things stand, beside the one under a case. `basis` says what it takes for granted."""

    baseline: Future
    scenario: Future
    effect: dict[str, Effect]
    warnings: list[str]
    days: int
    currency: str
    moved: list[Moved]
    basis: list[str]


class SavedCase(TypedDict):
    """A case that the store keeps. `case` is the body of a what-if."""

    name: str
    time: str
    who: str
    case: dict[str, Any]


class Searching(TypedDict):
    """The progress of long work, from 0 to 1, or null while none runs."""

    progress: float | None


class Choice(TypedDict):
    """One set of settings, and what it leads to.

    `risks` are those of a breach on a day, in the worst week or for a cautious member. `spilled` is in m³/d.
    """

    settings: Numbers
    energy: float
    cost: float | None
    risks: Numbers
    guards: list[Guard]
    sludge: Sludge
    spilled: float


class Trial(TypedDict):
    """A small trial of one setting. `go_back` has, by signal, the result above which it ends early."""

    setting: str
    now: float
    value: float
    days: int
    sample: list[str]
    go_back: Numbers
    steps: list[str]


class Advice(TypedDict):
    """Whether to move any setting, and where to.

    `saving` is the share of the cost where there are prices, and else of the energy.
    """

    safe: bool
    verdict: Literal["keep", "save", "protect", "lessen", "trial", "none"]
    summary: str
    current: Choice
    advised: Choice
    days: int
    warnings: list[str]
    watch: list[str]
    trial: Trial | None
    ask_again: str
    at_end: list[str]
    saving: float
    currency: str


class Bottleneck(TypedDict):
    """The growth at which it is reached, and the month in which it is tightest. Unless `reached`, it lies beyond."""

    name: str
    label: str
    growth: float
    month: str
    reached: bool


class Amount(TypedDict):
    """A flow or a load: today's, and at the capacity with its range."""

    now: float
    capacity: float
    low: float
    high: float


class Capacity(TypedDict):
    """How much more the plant can take, and what binds first.

    `growth` is 0 if no load keeps every limit. `flow` is the year's mean in m³/d, and `people` goes by the BOD.
    """

    growth: float
    low: float
    high: float
    settings: Numbers
    limits: list[Bottleneck]
    flow: Amount
    people: Amount
    sludge: Sludge
    risk: float
    summary: str
    warnings: list[str]
    basis: list[str]
