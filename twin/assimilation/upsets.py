"""An upset: measurements that leave both the members' spread and their own usual range.

The filter takes a lone wild value for a large one, and so would need weeks to follow. In an upset, the factors that can
change within hours get a shock: a wide spread, narrowed by running the day again several times
(Emerick and Reynolds 2013).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from twin.arrays import Array, Number
from twin.assimilation.ensemble import Ensemble, Upset
from twin.assimilation.factors import Factor
from twin.assimilation.members import Course
from twin.assimilation.update import FIRST_SCATTER, Result, floor_of, logarithm, updated
from twin.history.clock import DAY, HOUR, day_of
from twin.history.history import History
from twin.history.samples import NO_SAMPLES
from twin.plant.catalogue import Signal
from twin.plant.instruments import Instrument
from twin.plant.plant import Plant

REFUTED = 0.0
SHOCK_DAYS = 7.0  # over which a shock fades, unless measurements keep it up
_FAR, _ALONE, _LEAST_MISS = 3.0, 4.0, np.log(2)  # standard deviations, with and without a witness
_LATELY, _HOURLY_SCATTER = 3 * HOUR, 1.5  # a probe's last hours, and their scatter over its days'
_USUAL_DAYS, _LEAST_DAYS, _BEYOND = 60, 5, np.log(1.3)
_LEAST_READINGS, _ROUNDS = 3, 4
_LONGEST_DAYS, _BACK, _EXPLAINED = 28, 0.5, 0.5
_MOVED, _OVER = 0.4, 0.15  # of a shock's first spread: it explains the upset, and it has faded
_UNSTEADY = 0.3  # of its size, by which a shock may change in a day

Shocks = dict[str, Array]  # logarithms, by factor and member


def latest(
    known: History, instruments: Mapping[str, Instrument], course: Course, gains: Mapping[str, Number]
) -> list[Result]:
    """The last hours of each probe, which a day's mean would dilute. Their median takes no wild reading."""
    found, end = [], course.times[-1]
    for series, x in instruments.items():
        day = NO_SAMPLES if x.is_lab else known.instruments(x.signal)[x].between(course.times[0], end + 1)
        if len(day) >= _LEAST_READINGS and day.time[-1] > end - _LATELY:
            start = max(min(end - _LATELY, day.time[-_LEAST_READINGS]), course.times[0])
            readings = day.value[day.time >= start]
            signal, members = known.plant.signals[x.signal], course.mean_of(course.signals[x.signal], start, end)
            value = float(logarithm(signal, np.median(readings)))
            found.append(Result(series, value, 0, logarithm(signal, members * gains[series])))
    return found


def far_out(
    known: History, instruments: Mapping[str, Instrument], results: Sequence[Result], ensemble: Ensemble, start: float
) -> dict[str, tuple[Result, float]]:
    """By series: each result that surprises, with its miss in standard deviations."""
    found = {}
    for x in results:
        instrument, miss = instruments[x.name], x.value - x.members.mean()
        scatter = ensemble.scatters.get(x.name, FIRST_SCATTER) * (1.0 if instrument.is_lab else _HOURLY_SCATTER)
        size = miss / np.hypot(x.members.std(ddof=1), scatter)
        # Under a shock, a return to the usual range is news too.
        if (
            abs(size) > _FAR
            and abs(miss) > _LEAST_MISS
            and (ensemble.shocks or _is_unusual(known, instrument, x, start))
        ):
            found[x.name] = x, float(size)
    return found


def doubts(
    plant: Plant,
    instruments: Mapping[str, Instrument],
    far: Mapping[str, tuple[Result, float]],
    days: Sequence[Result],
    watched: Sequence[Result],
    ensemble: Ensemble,
) -> dict[str, float]:
    """How far out each series lay when it was last seen.

    A probe is refuted if it has been far out for most of a day on which the lab found that quantity as expected. It
    stays so until it is back, or the lab finds it out too.
    """
    found = {name: x for name, x in ensemble.doubted.items() if name not in {y.name for y in watched}}
    misses = {x.name: abs(x.value - x.members.mean()) for x in days}
    quantities = {name: plant.signals[x.signal].quantity for name, x in instruments.items()}
    for name, (x, size) in far.items():
        labs = [y.name for y in watched if instruments[y.name].is_lab and quantities[y.name] == quantities[name]]
        all_day = misses.get(name, 0.0) > 0.8 * abs(x.value - x.members.mean())
        borne_out = any(misses[lab] > _LEAST_MISS for lab in labs)
        refuted = (labs and all_day) or ensemble.doubted.get(name) == REFUTED
        found[name] = REFUTED if refuted and not borne_out and not instruments[name].is_lab else size
    return found


def is_upset(
    instruments: Mapping[str, Instrument], far: Mapping[str, tuple[Result, float]], ensemble: Ensemble
) -> bool:
    """Two instruments say so, or one lab's twice running, or one probe for hours and beyond doubt."""
    again = any(size * ensemble.doubted.get(name, 0.0) > 0 for name, (_, size) in far.items())
    probed = any(abs(size) > _ALONE and not instruments[name].is_lab for name, (_, size) in far.items())
    return len(far) > 1 or again or probed


def witnesses(
    instruments: Mapping[str, Instrument], far: Mapping[str, tuple[Result, float]], doubted: Mapping[str, float]
) -> set[str]:
    """The series that a shock must agree with. While the lab has seen nothing, its samples may predate the upset."""
    sampled = any(instruments[name].is_lab for name in far)
    return {name for name, x in instruments.items() if name in far or (sampled if x.is_lab else name not in doubted)}


def begun(
    known: History, instruments: Mapping[str, Instrument], far: Mapping[str, tuple[Result, float]], start: float
) -> Upset | None:
    """An upset named after the largest rise, or else the largest fall. None if all are in their usual range."""
    unusual = [(x, size) for x, size in far.values() if _is_unusual(known, instruments[x.name], x, start)]
    if not unusual:
        return None
    x, _ = max(unusual, key=lambda pair: (pair[1] > 0, abs(pair[1])))
    signal = known.plant.signals[instruments[x.name].signal]
    return Upset(
        signal.name, _plain(signal, x.value), _plain(signal, x.members.mean()), day_of(start, known.plant.zone)
    )


def foremost(lasting: Upset | None, new: Upset | None) -> Upset | None:
    """A rise takes over from a fall, as when nitrate drops before ammonium climbs. Only a rise raises an alert."""
    return new if not lasting or (new and new.rose and not lasting.rose) else lasting


def continued(
    plant: Plant, instruments: Mapping[str, Instrument], watched: Sequence[Result], upset: Upset, start: float
) -> Upset | None:
    """The upset, if it still lasts.

    It ends once its signal is halfway back, or has stayed so long that this is the plant's new state.
    """
    if (day_of(start, plant.zone) - upset.since).days > _LONGEST_DAYS:
        return None
    signal = plant.signals[upset.signal]
    before, furthest = logarithm(signal, np.array([upset.expected, upset.value]))
    for x in (x for x in watched if instruments[x.name].signal == upset.signal):
        way = (x.value - before) / (furthest - before)
        return None if way < _BACK else replace(upset, value=_plain(signal, x.value)) if way > 1 else upset
    return upset


def shocked(
    factors: Sequence[Factor],
    shocks: Shocks,
    results_under: Callable[[Shocks], list[Result]],
    ensemble: Ensemble,
    count: int,
    random: np.random.Generator,
) -> Shocks:
    """The shocks that explain the day. The others are left out, as they would only widen bands."""
    spreads = {x.name: x.shock for x in factors if x.shock}
    noise = random.standard_normal((len(spreads), count))
    logs = np.array([shocks.get(name, 0.0) + x * (row - row.mean()) for (name, x), row in zip(spreads.items(), noise)])
    for _ in range(_ROUNDS):
        results = results_under(dict(zip(spreads, logs)))
        logs = updated(logs, results, ensemble.scatters, _ROUNDS**-0.5, wild=np.inf) if results else logs
    return {name: row for (name, x), row in zip(spreads.items(), logs) if abs(row.mean()) > _MOVED * x}


def explains(results: Sequence[Result], far: Mapping[str, tuple[Result, float]]) -> bool:
    """Whether the shocks have taken away half of any miss. What no plant can do in a day is a slip of the pen."""
    misses = ((x.value - x.members.mean(), far[x.name][0]) for x in results if x.name in far)
    return any(abs(miss) < _EXPLAINED * abs(before.value - before.members.mean()) for miss, before in misses)


def faded(factors: Sequence[Factor], shocks: Shocks, days: float, random: np.random.Generator) -> Shocks:
    """A day on. The members part as they go, so that the filter can keep a shock up or end it."""
    found = {}
    for x in factors:
        if x.name in shocks and abs(mean := shocks[x.name].mean()) > _OVER * x.shock:
            noise = _UNSTEADY * abs(mean) * np.sqrt(days) * random.standard_normal(len(shocks[x.name]))
            found[x.name] = shocks[x.name] * np.exp(-days / SHOCK_DAYS) + noise - noise.mean()
    return found


def _is_unusual(known: History, instrument: Instrument, result: Result, start: float) -> bool:
    """Whether it lies beyond all but the odd values of the last weeks. Or else it is the model that is off."""
    signal, samples = known.plant.signals[instrument.signal], known.instruments(instrument.signal)[instrument]
    delay = np.ceil(known.plant.entry_of(instrument).options.delay_days)
    before = samples.between(start - _USUAL_DAYS * DAY, start - (delay + 1) * DAY)
    if len(np.unique(before.time // DAY)) < _LEAST_DAYS:
        return False
    low, high = logarithm(signal, np.quantile(before.value, [0.02, 0.98]))
    return bool(result.value > high + _BEYOND or result.value < low - _BEYOND)


def _plain(signal: Signal, log: float) -> float:
    return max(float(np.exp(log)) - floor_of(signal), 0.0)
