"""The engineer's checks, which hold whatever the model says of the effluent."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from twin.arrays import Number
from twin.assimilation.members import Course
from twin.plant.plant import Plant
from twin.units import QUANTITIES

AGE = "plant.sludge_age"
LEAST_ALKALINITY = 1.0  # mol/m³
_AEROBIC = 0.2  # g/m³ of oxygen
_NITRIFYING = ("nh4", "tkn", "tn", "tin")
_BOD_PER_COD = 0.5
_LEAST_AGE = 3.0  # d, which flocs need however warm it is


@dataclass(frozen=True)
class Guard:
    name: str
    unit: str
    value: float
    limit: float
    use: float  # above 1 it is broken
    at_peak: bool = False

    @property
    def text(self) -> str:
        side = "below the least" if self.value < self.limit else "above the most"
        value, limit = (f"{x:.3g} {self.unit}".strip() for x in (self.value, self.limit))
        return f"the {self.name} would be {value}, {side} that is safe, {limit}"


def guarded_signals(plant: Plant) -> list[str]:
    quantities = "oxygen", "aerated", "in_service", "temperature", "alkalinity"
    names = [f"{tank}.{quantity}" for tank in plant.sheet.biology for quantity in quantities]
    known = (name for name in names if name in plant.settings or plant.signals[name].modelled)
    return [AGE, *known, *_peak_limits(plant)]


def guards(course: Course) -> Iterator[Guard]:
    """For the median member: its sludge age in the run's last half, when that has settled, and its worst time."""
    plant = course.plant
    if must_nitrify(plant) and plant.sheet.biology:
        middle, end = (course.times[0] + course.times[-1]) / 2, course.times[-1]
        age = aerobic_age(course, lambda values: float(np.median(course.mean_of(values, middle, end))))
        days = course.daily(tank_temperature(plant))
        weeks = np.lib.stride_tricks.sliding_window_view(days, min(7, days.shape[1]), axis=1).mean(axis=2)
        needed = nitrifying_age(plant, float(np.median(weeks.min(axis=1))))
        yield Guard("aerobic sludge age", "d", age, needed, needed / max(age, 0.01))
        yield from _alkalinity(course)
    yield from peaks(course)


def peaks(course: Course) -> Iterator[Guard]:
    """What must hold at every hour, such as a clarifier's state point."""
    for name, most in _peak_limits(course.plant).items():
        signal, peak = course.plant.signals[name], float(np.median(course.signals[name].max(axis=1)))
        yield Guard(f"{signal.label} at the peak hour", signal.unit, peak, most, peak / most, at_peak=True)


def mean_age(ages: Number) -> Number:
    """By member: the sludge held over its mean loss, as wasting may pause."""
    return 1 / (1 / ages).mean(axis=1)


def must_nitrify(plant: Plant) -> bool:
    return any(plant.signals[name].quantity in _NITRIFYING for name in plant.limits)


def tank_temperature(plant: Plant) -> str:
    return f"{plant.sheet.biology[-1]}.temperature"


def aerobic_age(course: Course, typical: Callable[[Number], float]) -> float:
    """`typical` makes one figure of values by member and time."""
    plant = course.plant
    volumes = {x: plant.values[f"{x}.volume"] * course.signals[f"{x}.in_service"] for x in plant.sheet.biology}
    aerobic = sum(
        volume * course.signals[f"{x}.aerated"] * (course.signals[f"{x}.oxygen"] > _AEROBIC)
        for x, volume in volumes.items()
    )
    aerated = typical(aerobic / (sum(volumes.values()) + 1e-9)) if volumes else 0.0
    return aerated / typical(1 / course.signals[AGE]) if aerated else 0.0


def nitrifying_age(plant: Plant, temperature: float) -> float:
    """Days, after ATV-DVWK-A 131 (2000). Its safety factor falls with the plant's BOD load in kg/d."""
    load = _BOD_PER_COD * plant.typical["influent"].totals["cod"] * plant.values["influent.flow"] / 1000
    safety = np.interp(load, [1200, 6000], [1.8, 1.45])
    return max(float(safety * 3.4 * 1.103 ** (15 - temperature)), _LEAST_AGE)


def _alkalinity(course: Course) -> Iterator[Guard]:
    plant = course.plant
    names = [name for tank in plant.sheet.biology if (name := f"{tank}.alkalinity") in course.signals]
    if names and not plant.benchmark:
        lowest = min(float(np.median(course.daily(name).min(axis=1))) for name in names)
        name = (
            "alkalinity"
            if plant.typical["influent"].has_alkalinity
            else "alkalinity, which the plant file does not give,"
        )
        yield Guard(name, "mol/m³", lowest, LEAST_ALKALINITY, LEAST_ALKALINITY / max(lowest, 0.01))


def _peak_limits(plant: Plant) -> dict[str, float]:
    water_line = plant.sheet.units.keys() - plant.sheet.raw - plant.sheet.sludge_line
    own = (x for x in plant.signals.values() if x.quantity in QUANTITIES and x.place in water_line)
    return {x.name: most for x in own if (most := QUANTITIES[x.quantity].most)}
