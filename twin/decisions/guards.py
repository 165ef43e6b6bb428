"""The engineer's checks, which hold whatever the model says of the effluent."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from twin.arrays import Array, Number, running_means
from twin.assimilation.members import Course
from twin.history.clock import DAY, window_means
from twin.plant.plant import Plant
from twin.units import QUANTITIES
from twin.units.unit import LEAST_RETENTION

AGE = "plant.sludge_age"
LEAST_ALKALINITY = 1.0  # mol/m³
_AEROBIC = 0.2  # g/m³ of oxygen
_NITRIFYING = ("nh4", "tkn", "tn", "tin")
_BOD_PER_COD = 0.5
_LEAST_AGE = 3.0  # d, which flocs need however warm it is
_AMPLE_FILM, _AGE_WITH_FILM = 0.25, 2.0  # the share of the influent's nitrogen at which so many days will do
_MOST_AIR = 0.98  # of a blower's, at which it has none to spare
_AIR_BY_FLOW = 0.6  # the power of the flow's peak that the air has, as the tanks even it out


@dataclass(frozen=True)
class Guard:
    """An engineer's rule, and how near the plant comes to it.

    `value` and `limit` are the median member's, at its worst time.
    """

    name: str
    unit: str
    value: float
    limit: float
    uses: Array = field(compare=False)  # by member; above 1 it is broken
    time: float  # the worst
    subject: str  # the unit or blower, or the quantity
    at_peak: bool = False

    @property
    def use(self) -> float:
        return float(np.median(self.uses))

    @property
    def text(self) -> str:
        side = "below the least" if self.value < self.limit else "above the most"
        value, limit = (f"{x:.3g} {self.unit}".strip() for x in (self.value, self.limit))
        return f"the {self.name} would be {value}, {side} that is safe, {limit}"


def guarded_signals(plant: Plant) -> list[str]:
    quantities = "oxygen", "aerated", "in_service", "temperature", "alkalinity", "film"
    names = [f"{tank}.{quantity}" for tank in plant.sheet.biology for quantity in quantities]
    known = (name for name in names if name in plant.settings or (name in plant.signals and plant.is_modelled(name)))
    digesters = (f"{name}.{quantity}" for name in plant.sheet.digesters for quantity in ("flow", "in_service"))
    return [AGE, "influent.tkn", *known, *digesters, *_peak_limits(plant)]


def guards(course: Course, hidden_peak: float = 1.0) -> Iterator[Guard]:
    """`hidden_peak` is the peak hour's flow over the course's, where that lacks the day's rhythm."""
    if must_nitrify(course.plant) and course.plant.sheet.biology:
        if course.plant.sheet.wasting:  # or else no sludge is held back, and only a film can nitrify
            yield _sludge_age(course)
        yield from _alkalinity(course)
    yield from (_retention(course, name) for name in course.plant.sheet.digesters)
    yield from peaks(course, hidden_peak)


def peaks(course: Course, hidden_peak: float = 1.0) -> Iterator[Guard]:
    """What must hold at every hour: a clarifier's state point, and air to spare."""
    for name, most in _peak_limits(course.plant).items():
        signal, values = course.plant.signals[name], course.signals[name]
        blower = signal.place in course.plant.file.blowers
        highest = values.max(axis=1) * hidden_peak ** (_AIR_BY_FLOW if blower else 1)
        most = _MOST_AIR if blower else most
        # A blower cannot pass its most, so the time that it spends there tells how far it falls short.
        uses = highest / most + np.mean(values > most, axis=1) * blower
        time = float(course.times[_typical(values.argmax(axis=1))])
        label = f"{signal.label} at the peak hour"
        yield Guard(label, signal.unit, float(np.median(highest)), most, uses, time, signal.place, at_peak=True)


def mean_age(ages: Number) -> Number:
    """By member: the sludge held over its mean loss, as wasting may pause."""
    return 1 / (1 / ages).mean(axis=1)


def must_nitrify(plant: Plant) -> bool:
    return any(plant.signals[name].quantity in _NITRIFYING for name in plant.limits)


def aerobic_age(course: Course, mean: Callable[[Number], Number]) -> Number:
    """`mean` averages values by member and time."""
    plant = course.plant
    volumes = {x: plant.values[f"{x}.volume"] * course.signals[f"{x}.in_service"] for x in plant.sheet.biology}
    aerobic = sum(
        volume * course.signals[f"{x}.aerated"] * (course.signals[f"{x}.oxygen"] > _AEROBIC)
        for x, volume in volumes.items()
    )
    return mean(aerobic / (sum(volumes.values()) + 1e-9)) / mean(1 / course.signals[AGE])


def nitrifying_age(course: Course, mean: Callable[[Number], Number]) -> Number:
    """Days, after ATV-DVWK-A 131 (2000). Its safety factor falls with the plant's BOD load in kg/d.

    Carriers keep their nitrifiers and seed the flocs, so the more that they nitrify, the less age is needed.
    """
    plant, signals = course.plant, course.signals
    temperature = mean(signals[f"{plant.sheet.biology[-1]}.temperature"])
    on_film = sum(signals.get(f"{tank}.film", 0 * signals[AGE]) for tank in plant.sheet.biology)
    share = mean(on_film) / (mean(signals["influent.tkn"] * signals["influent.flow"]) / 1000 + 1e-9)
    load = _BOD_PER_COD * plant.typical["influent"].totals["cod"] * plant.values["influent.flow"] / 1000
    safety = np.interp(load, [1200, 6000], [1.8, 1.45])
    in_flocs = np.maximum(safety * 3.4 * 1.103 ** (15 - temperature), _LEAST_AGE)
    return in_flocs + (_AGE_WITH_FILM - in_flocs) * np.minimum(share / _AMPLE_FILM, 1.0)


def _sludge_age(course: Course) -> Guard:
    """Each week's temperature against the age of the weeks around it, as sludge is slow to follow its pump."""
    days = max(int(np.ptp(course.times) / DAY + 1e-3), 1)
    starts = course.times[0] + DAY * np.arange(max(days - 6, 1))

    def mean(values: Array, margin: float = 7 * DAY) -> Array:
        """Whole weeks, as wasting may pause on some days."""
        length = min(7 * DAY + 2 * margin, DAY * (7 * (days // 7) or days))
        first = np.clip(starts - margin, course.times[0], max(course.times[-1] - length, course.times[0]))
        return window_means(course.times, values, np.ones(1), first, first + length)

    ages = np.maximum(aerobic_age(course, mean), 0.01)
    needed = nitrifying_age(course, lambda values: mean(values, 0))
    usual = np.median(ages, axis=0)
    worst, members = (needed / usual).argmax(axis=1), np.arange(len(ages))
    age, limit = (float(np.median(x)) for x in (usual[worst], needed[members, worst]))
    uses = needed[members, worst] / ages[members, worst]
    uses *= limit / age / np.median(uses)
    return Guard("aerobic sludge age", "d", age, limit, uses, starts[_typical(worst)] + 3 * DAY, "sludge age")


def _alkalinity(course: Course) -> Iterator[Guard]:
    plant = course.plant
    names = [name for tank in plant.sheet.biology if (name := f"{tank}.alkalinity") in course.signals]
    if names and not plant.benchmark:
        days = np.min([course.daily(name) for name in names], axis=0)
        lowest, time = days.min(axis=1), course.times[0] + DAY * (_typical(days.argmin(axis=1)) + 0.5)
        name = "alkalinity" + " (assumed)" * (not plant.typical["influent"].has_alkalinity)
        uses = LEAST_ALKALINITY / np.maximum(lowest, 0.01)
        yield Guard(name, "mol/m³", float(np.median(lowest)), LEAST_ALKALINITY, uses, time, "alkalinity")


def _retention(course: Course, digester: str) -> Guard:
    """The model knows no souring, so its gas would hide an overload. The worst week counts."""
    feeds, shares = (course.daily(f"{digester}.{quantity}") for quantity in ("flow", "in_service"))
    turnover = feeds / np.maximum(course.plant.values[f"{digester}.volume"] * shares, 1e-9)
    weeks = np.array([running_means(x, min(7, len(x))) for x in turnover])
    days = 1 / np.maximum(weeks.max(axis=1), 1e-3)
    time = course.times[0] + DAY * (_typical(weeks.argmax(axis=1)) + 0.5)
    name = f"retention time of {digester}"
    return Guard(name, "d", float(np.median(days)), LEAST_RETENTION, LEAST_RETENTION / days, time, digester)


def _typical(columns: Array) -> int:
    """The one that lies nearest to all others."""
    return int(columns[np.abs(columns[:, None] - columns).sum(axis=1).argmin()])


def _peak_limits(plant: Plant) -> dict[str, float]:
    places = (plant.sheet.units.keys() - plant.sheet.raw - plant.sheet.sludge_line) | plant.file.blowers.keys()
    own = (x for x in plant.signals.values() if x.quantity in QUANTITIES and x.place in places)
    return {x.name: most for x in own if (most := QUANTITIES[x.quantity].most)}
