"""The shape of every reply. Times are ISO 8601 with the plant's offset, and days are local dates."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

Series = list[float | None]
Numbers = dict[str, float]


class Limit(TypedDict):
    """A signal's plainest rule, in Twin's units. A calendar period is given as about so many days."""

    max: NotRequired[float]
    min: NotRequired[float]
    load: NotRequired[float]
    average_days: int


class Described(TypedDict):
    signal: str
    label: str
    unit: str
    limit: Limit | None
    rules: NotRequired[list[str]]


class Band(TypedDict):
    """The median, and the ends of the 90 % band."""

    p05: Series
    p50: Series
    p95: Series


class Daily(Band):
    """Daily means. `risk` is the probability of breaking the signal's limit."""

    day: list[str]
    model: NotRequired[Series]
    risk: NotRequired[list[float]]


class Rain(TypedDict):
    """The rain, in mm. `value` is for the hour that ends at `time`: as measured, or else as forecast at `issued`."""

    time: list[str]
    value: Series
    issued: str | None
    daily: Daily


class Forecast(Described, Band):
    """One signal's forecast, by whole local hour.

    `model` is the model's own value, before any statistical correction.
    """

    issued: str
    time: list[str]
    model: Series
    daily: Daily
    rain: NotRequired[Rain]
    stale: bool
    warnings: list[str]


class Past(Band):
    """Each day's measurement, with the forecast issued that morning and the last value known then."""

    day: list[str]
    measured: Series
    guess: Series
    model: Series


class Readings(TypedDict):
    time: list[str]
    value: Series


class Track(Described, Past):
    """A signal's past forecasts beside its measurements.

    `reading_factor` is the part of `model` that is put down to the instrument or lab method.
    """

    readings: Readings
    distrust: str
    reading_factor: float


class Finding(TypedDict):
    """Something that the twin has learnt about the plant.

    `factor` is over what the plant file or meter says, or over what was before, with its 90 % interval.
    """

    subject: str
    text: str
    factor: float
    low: float
    high: float
    since: str


class Findings(TypedDict):
    issued: str
    findings: list[Finding]


class Alert(TypedDict):
    """A limited signal whose risk is worth a warning.

    `cause` is "rain" where a breach would be unlikely in dry weather, and rain at least triples its odds.
    """

    signal: str
    label: str
    limit: Limit | None
    stale: bool
    risk: float
    day: str
    cause: NotRequired[Literal["rain"] | None]


class Standing(TypedDict):
    """One bound in one window. `limit`, `value` and `room` are in `unit`. `risk` is that at the window's end.

    `may_average` is the room as a concentration or a day's load. Where results may fail, `value` is the worst that
    may not, and `room` what the next may be. With `either`, `kept` and `risk` are those of the whole rule.
    """

    signal: str
    label: str
    rule: str
    scope: str
    bound: Literal["max", "min", "load", "removal"]
    either: bool
    limit: float
    unit: str
    first: str
    last: str
    results: int
    by_probe: bool
    value: float | None
    kept: bool | None
    failures: int | None
    allowed: int | None
    room: float | None
    may_average: float | None
    may_average_unit: str
    risk: float | None
    note: str
    risk_until: NotRequired[str]  # the last day that the risk is about
    last_value: NotRequired[float | None]  # of the newest window with a result, where this one has none yet


class Breach(Standing):
    """A window that has broken its rule.

    `day` is that of its last result, and `use` the share of the limit. It is `lasting` until a window is kept.
    """

    day: str
    use: float
    lasting: bool
    text: str


class RuleRisk(TypedDict):
    """A rule's highest risk, among the windows that hold or end on a day of the forecast."""

    signal: str
    label: str
    rule: str
    risk: float
    day: str
    cause: Literal["rain"] | None
    text: str


class Permit(TypedDict):
    """Earlier periods have `rules` alone. `threshold` is the risk from which on someone is told."""

    rules: list[Standing]
    notice: str
    issued: NotRequired[str]
    breaches: NotRequired[list[Breach]]
    risks: NotRequired[list[RuleRisk]]
    threshold: NotRequired[float]
    assumes: NotRequired[str]


class Warned(TypedDict):
    """How well a rule's breaches were foreseen, in the windows that have ended.

    The Brier scores are of the risks, and of the recent rate of breaches.
    """

    signal: str
    label: str
    rule: str
    windows: int
    foreseen: int
    missed: int
    false_alarms: int
    days_of_warning: float | None
    brier: float | None
    brier_of_rate: float | None


class Notice(TypedDict):
    """An alert as it is sent. The same one always has the same `id`."""

    id: str
    time: str
    plant: str
    kind: Literal["breach", "risk", "upset", "data", "health", "test", "report"]
    event: Literal["start", "worse", "end"]
    signal: str | None
    rule: str | None
    subject: str
    body: str
    link: NotRequired[str]  # to its page of the dashboard
    undelivered: NotRequired[list[str]]  # among the past alerts: why it was set aside for some recipients


class Alerts(TypedDict):
    """The limits that are at risk or broken. `past` has what was sent, the newest first."""

    issued: str
    alerts: list[Alert]
    warnings: list[str]
    breaches: NotRequired[list[Breach]]
    past: NotRequired[list[Notice]]


class Score(TypedDict):
    """How a signal's forecasts did. `ratio` is the median's mean absolute error over the best naive guess's."""

    mae: float | None
    guess: float | None
    ratio: float | None
    band: float | None
    answered: float
    cases: int


class Unit(TypedDict):
    """One unit of the flow sheet. In `to`, a bypass has the share 0."""

    name: str
    kind: str
    to: Numbers
    sludge: NotRequired[bool]  # it lies in the sludge line


Pump = TypedDict("Pump", {"name": str, "from": str, "to": str})


class Setting(Described):
    value: float | None


class Compared(Described):
    """The last day with a result, and what the model had for it that morning."""

    day: str
    measured: float
    model: float
    apart: bool


class PlantNow(TypedDict):
    """The flow sheet, as the plant stands now. `fractions` has `day`, `cod` and each share of it."""

    time: str
    influent: Numbers
    units: list[Unit]
    pumps: list[Pump]
    streams: NotRequired[dict[str, str]]  # each with the unit that it feeds
    estimates: dict[str, float | None]
    measured: list[str]
    settings: list[Setting]
    sizes: NotRequired[list[Setting]]
    targets: NotRequired[list[Setting]]  # that a case can have the wasting hold
    compared: NotRequired[list[Compared]]
    fractions: dict[str, list[str] | Series]


class Span(TypedDict):
    signal: str
    first: str
    last: str


class Flag(Span):
    fault: str


class Identified(TypedDict):
    id: int


class Mark(Span, Identified):
    """A period that someone has marked as bad.

    `sample` is empty for one that covers all of the signal's instruments.
    """

    sample: str
    instrument: str
    reason: str
    who: str


class Flags(TypedDict):
    flags: list[Flag]
    marks: list[Mark]


class Estimate(TypedDict):
    value: float
    low: float
    high: float
    flag: str
    advice: str
    label: str


class Calibration(Identified):
    """One calibration attempt or rollback. `parameters` are those in force after it."""

    who: str
    in_force: NotRequired[bool]  # in the list of all
    time: str
    trigger: str
    verdict: str
    reason: str
    parameters: Numbers
    window: list[str] | None
    counts: dict[str, int]
    scores: Numbers
    estimates: dict[str, Estimate]
    evaluations: int
    restores: int | None


class Job(Identified):
    kind: str
    period: str | None
    trigger: str
    who: str
    target: int | None
    status: str
    progress: float
    created: str | None
    finished: str | None
    message: str
    attempt: int | None


class LinkReport(TypedDict):
    connected: bool
    problem: str
    remark: NotRequired[str]
    last_skipped: str
    stored: int
    skipped: int
    new_sessions: NotRequired[int]
    unsent: int


def link_report(problem: str) -> LinkReport:
    """Of a link that has counted nothing."""
    return LinkReport(connected=not problem, problem=problem, last_skipped="", stored=0, skipped=0, unsent=0)


class Forecasted(Described):
    measured: bool


class Instrument(TypedDict):
    """One of a signal's instruments, with its last value. Only a signal's second one of a kind has a `name`."""

    sample: str
    name: str
    tag: str | None
    time: str
    value: float
    censored: int  # -1 for a result such as <0.1, and 1 for >100


class Latest(Described):
    time: str
    value: float
    censored: int
    stale: bool
    instruments: list[Instrument]


class Plan(TypedDict):
    issued: str
    until: str


Health = Literal["starting", "ok", "degraded", "failing", "stopped"]


class Healthz(TypedDict):
    status: Health
    problems: NotRequired[list[str]]


class Display(TypedDict):
    """By Twin's unit, or by signal: the unit that people read, and the factor and offset that lead to it."""

    units: dict[str, tuple[str, float, float]]
    signals: dict[str, tuple[str, float, float]]
    amount: str  # the regular expression of an amount in a sentence


class Figure(TypedDict):
    """One of the model's figures, over the next 24 hours. `least` and `most` are what is safe."""

    label: str
    value: float | None
    unit: str
    least: float | None
    most: float | None


class Target(TypedDict):
    """The wasting that reaches a sludge age or MLSS.

    `volume` is in m³ a day, or null if none reaches the target. The rest is what that volume leads to.
    """

    kind: Literal["sludge_age", "mlss"]
    value: float
    volume: float | None
    sludge_age: float | None
    mlss: float | None
    aerobic_age: float | None
    by_hand: NotRequired[float | None]  # the volume by the operator's own sum


class Term(TypedDict):
    label: str
    unit: str
    value: float | None


class Sums(TypedDict):
    """An operator's sum, from the last week's measurements alone.

    `why` has the reason where the model's figure is a tenth away.
    """

    terms: dict[str, Term]
    wasting_signal: str
    sludge_age: float | None
    food_to_mass: float | None
    why: dict[str, str]
    needs: list[str]


class Wasting(TypedDict):
    """Today's wasting, and what it leads to.

    `volume` is what the pumps waste as things stand, in m³. A target MLSS is reached after `days`.

    All volumes are of one of the `days_a_week` on which the plant wastes. There is none while the plant file leaves
    open what the log's empty days mean.
    """

    issued: str
    pumps: list[str]
    mlss_signal: str
    volume: float | None
    days_a_week: int
    days: int
    figures: dict[str, Figure]
    sums: NotRequired[Sums]
    response: dict[Literal["volume", "sludge_age", "mlss"], list[float]]
    basis: list[str]
    target: Target | None
    warnings: list[str]


class Trend(Described):
    """Daily means, or sums of rain. `model` starts from each morning's state. Ask `explain` about `explained`."""

    explained: str | None
    day: list[str]
    measured: Series
    model: Series


class Status(TypedDict):
    """The service's state, and its latest results.

    `assumed` has the plant file's values that nobody has confirmed or measured.
    """

    plant: str
    display: Display
    assumed: Numbers
    wasting: Wasting | None
    timezone: str
    running: bool
    health: Health
    problems: list[str]
    stale: bool
    basis: str
    issued: str | None
    forecasts: list[Forecasted]
    risks: Numbers
    alerts: list[Alert]
    breaches: list[Breach]
    findings: list[Finding]
    parameters: Numbers
    calibration: Calibration | None
    jobs: dict[str, Job]
    signals: dict[str, Latest]
    plans: dict[str, Plan]
    links: dict[str, LinkReport]
    dropped: int


class Refusal(TypedDict):
    detail: str
