"""Find a probe's faults, and impossible values. Nothing is deleted, and each finding says when it could be made."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial

import numpy as np
import pandas as pd

from twin.arrays import Array, remembered
from twin.history.clock import HOUR, day_of, midnights
from twin.history.empty_days import with_empty_days
from twin.history.history import History
from twin.history.means import daily_means
from twin.history.rain import as_periods, is_running_total, too_heavy
from twin.history.samples import INSTANT, Samples, joined, merged
from twin.history.series import on_grid
from twin.plant.catalogue import INFLOW, RAIN
from twin.plant.instruments import Instrument, Kind
from twin.plant.plant import Plant

_RECENT = 672  # readings that say what is usual: a week at 15 minutes
_BLOCK = 8192  # readings that are worked through at once; only the last block changes from hour to hour
_STUCK_READINGS, _STUCK_TIME = 10, 3 * HOUR
_BUCKET = 300.0  # s
_SPIKE_STEPS = 12  # usual steps between readings
_OFFSET_PAIRS = 30  # days on which both the probe and the lab have a result
_OVER_RANGE = 1.05  # times the top of its scale, which a probe's current loop still carries
_WETTEST, _WETTEST_DAY = 15, 8  # times the typical flow
_HIGHEST = {
    "temperature": 45,
    "oxygen": 25,
    "nh4": 5000,
    "no3": 500,
    "vs": 1e6,
    "svi": 1000,
    "in_service": 1,
    "aerated": 1,
    "level": 1.1,
    "kla": 5000,
    "ph": 14,
    "blanket": 15,
    "rain": 1e5,
}

Finding = tuple[str, Array, Array]  # the fault, its rows, and when each was found


@dataclass(frozen=True)
class Fault:
    signal: str
    fault: str
    first: float
    last: float


def checked(history: History) -> tuple[History, list[Fault]]:
    """The history with faults flagged, a probe's full scale read as "at least", and empty days filled as stated."""
    signals, faults = {}, []
    for signal in history.signals:
        parts = []
        for instrument, samples in (
            History(history.plant, {signal: history.signals[signal]}).instruments(signal).items()
        ):
            samples = _at_full_scale(history.plant, instrument, samples)
            flagged = np.full(len(samples), np.inf)
            for fault, rows, found in _findings(history, instrument, samples):
                fresh = np.isinf(flagged[rows])
                flagged[rows] = np.minimum(flagged[rows], found)
                runs = np.split(rows[fresh], np.flatnonzero(np.diff(rows[fresh]) > 1) + 1)
                faults += [Fault(signal, fault, samples.time[x[0]], samples.time[x[-1]]) for x in runs if len(x)]
            parts.append(replace(samples, flagged=np.minimum(samples.flagged, flagged)))
        signals[signal] = with_empty_days(history.plant, signal, merged(parts))
    return replace(history, signals=signals), sorted(faults, key=lambda fault: fault.first)


def condensed(plant: Plant, signal: str, samples: Samples) -> Samples:
    """For each five minutes of a probe: the mean of the readings that pass the checks, and the first that fails."""
    if not len(readings := samples.readings):
        return samples
    readings = checked(History(plant, {signal: readings}))[0][signal]
    sound, faulty = readings[np.isposinf(readings.flagged)], readings[~np.isposinf(readings.flagged)]
    faulty = faulty[np.unique(faulty.time // _BUCKET, return_index=True)[1]]
    _, starts, counts = np.unique(sound.time // _BUCKET, return_index=True, return_counts=True)
    time, value, censored = (
        np.add.reduceat(x * 1.0, starts) / counts for x in (sound.time, sound.value, sound.censored)
    )
    time += INSTANT * np.isin(time, faulty.time)
    known = np.maximum.reduceat(sound.known, starts)
    means = replace(
        sound[starts], time=time, end=time, value=value, censored=censored.round().astype(np.int8), known=known
    )
    return joined([samples.whole_days, faulty, means])


def plausible_range(plant: Plant, instrument: Instrument) -> tuple[float, float]:
    """A `range` that may be a probe's scale drops no lab result."""
    entry, signal = plant.entry_of(instrument), plant.signals[instrument.signal]
    concentration = signal.unit == "g/m³"
    if entry.options.range and (instrument.kind == Kind.PROBE or entry.kind is not None or not concentration):
        return entry.options.range
    if signal.quantity == "flow":
        return 0.0, (_WETTEST if signal.name in (INFLOW, "effluent.flow") else 100) * plant.values[INFLOW]
    if signal.quantity == "temperature" and signal.place in plant.sheet.digesters:
        return 0.0, 70.0
    # A probe near zero may read a little below it.
    return -0.5 if concentration else 0.0, _HIGHEST.get(signal.quantity, 2e5 if concentration else 1e9)


def _watches(plant: Plant, instrument: Instrument) -> bool:
    """Whether it is a probe in the water. Settings, flows and rain may well stand still, jump or stop."""
    name, quantity = instrument.signal, plant.signals[instrument.signal].quantity
    chosen = plant.is_input(name) and name in plant.settings and quantity != "temperature"
    metered = (
        quantity in ("flow", "airflow", "level", "aerated", "rain", "gas", "methane")
        or plant.signals[name].place == "plant"
    )
    return instrument.kind == Kind.PROBE and not chosen and not metered


def _at_full_scale(plant: Plant, instrument: Instrument, samples: Samples) -> Samples:
    """A probe is there at the top of its `range`, or else where it rests higher than it has been for a week."""
    if not _watches(plant, instrument) or plant.is_input(instrument.signal):
        return samples
    values, stated = samples.value, plant.entry_of(instrument).options.range
    if stated:
        full = (values >= stated[1]) & (values <= _OVER_RANGE * stated[1])
        values = np.where(full, stated[1], values)
    else:
        starts, ends = _runs(values)
        highest = _usual(np.where(np.isfinite(_spikes(samples)), 0.0, values), 1.0)
        raised = values[starts] > 1.5 * _usual(values, 0.25)[starts]  # or else it may have frozen at a usual level
        resting = (ends - starts >= _STUCK_READINGS) & (values[starts] >= highest[starts]) & raised
        full = np.repeat(resting, ends - starts)
    return replace(samples, value=values, censored=np.where(full, 1, samples.censored).astype(np.int8))


def _findings(history: History, instrument: Instrument, samples: Samples) -> Iterator[Finding]:
    plant, signal = history.plant, instrument.signal
    low, high = plausible_range(plant, instrument)
    outside = (samples.value < low) | (samples.value > high)
    if signal == INFLOW and not plant.entry_of(instrument).options.range:
        outside |= (samples.end > samples.time) & (samples.value > high * _WETTEST_DAY / _WETTEST)
    if signal == RAIN and not is_running_total(samples[~outside], plant.options(signal).sample):
        outside |= too_heavy(as_periods(samples))
    yield "range", np.flatnonzero(outside), samples.known[outside]
    rows = np.flatnonzero((samples.end == samples.time) & ~outside & (samples.censored == 0))
    if len(rows) < _STUCK_READINGS or not _watches(plant, instrument):
        return
    probe = samples[rows]
    checks = {"zero": _dropped_to_zero(probe), "spike": _spikes(probe)}
    if not plant.is_input(signal):
        checks |= {"stuck": _stuck(probe), "offset": _offset(probe, history[signal].lab, plant)}
    for fault, found in checks.items():
        yield fault, rows[np.isfinite(found)], found[np.isfinite(found)]


def _usual(values: Array, quantile: float) -> Array:
    """Of the readings before each one. NaN until there are enough."""
    blocks = ((first, max(first - _RECENT, 0)) for first in range(0, len(values), _BLOCK))
    return np.concatenate([_rolling(values[lead : first + _BLOCK], quantile)[first - lead :] for first, lead in blocks])


@partial(remembered, count=512)  # a year of 25 probes at 15 minutes, in 70 MB
def _rolling(values: Array, quantile: Array) -> Array:
    return pd.Series(values).rolling(_RECENT, min_periods=24).quantile(float(quantile)).shift().to_numpy()


def _runs(values: Array) -> tuple[Array, Array]:
    """Where each run of equal values starts and ends."""
    edges = np.concatenate([[0], np.flatnonzero(np.diff(values)) + 1, [len(values)]])
    return edges[:-1], edges[1:]


def _dropped_to_zero(probe: Samples) -> Array:
    found, step = np.full(len(probe), np.inf), _usual(np.abs(np.diff(probe.value, prepend=probe.value[0])), 0.9)
    starts, ends = _runs(probe.value == 0)
    sudden = (probe.value[starts] == 0) & (starts > 0) & (probe.value[starts - 1] > 4 * step[starts] + 0.2)
    for start, end in zip(starts[sudden], ends[sudden]):
        found[start:end] = probe.known[start:end]
    return found


def _stuck(probe: Samples) -> Array:
    """A lively probe that repeats one value. Resting at the bottom of its range is no fault."""
    found, (starts, ends) = np.full(len(probe), np.inf), _runs(probe.value)
    changing = pd.Series(np.diff(probe.value, prepend=np.nan) != 0).rolling(_RECENT, min_periods=24).mean().to_numpy()
    lowest = _usual(probe.value, 0.02)
    suspect = (ends - starts >= _STUCK_READINGS) & (changing[starts] > 0.6) & (probe.value[starts] > lowest[starts])
    for start, end in zip(starts[suspect], ends[suspect]):
        sure = max(start + _STUCK_READINGS - 1, np.searchsorted(probe.time, probe.time[start] + _STUCK_TIME))
        if sure < end:
            found[start + 1 : end] = np.maximum(probe.known[start + 1 : end], probe.known[sure])
    return found


def _spikes(probe: Samples) -> Array:
    """One or two readings that leap away from both neighbours, which agree. A real peak builds up and dies down."""
    found, x = np.full(len(probe), np.inf), probe.value
    least = _SPIKE_STEPS * _usual(np.abs(np.diff(x, prepend=x[0])), 0.75) + 0.25 * np.abs(_usual(x, 0.5))
    for width in 1, 2:
        first = np.arange(1, len(x) - width)
        before, after = x[first - 1], x[first + width]
        rise, fall = x[first] - before, x[first + width - 1] - after
        leap = np.minimum(np.abs(rise), np.abs(fall))
        brief = probe.time[first + width] - probe.time[first - 1] <= 0.5 * HOUR * (width + 1)
        for i in first[(rise * fall > 0) & (leap > least[first]) & (leap > 4 * np.abs(after - before)) & brief]:
            found[i : i + width] = np.minimum(found[i : i + width], probe.known[i + width])
    return found


def _offset(probe: Samples, lab: Samples, plant: Plant) -> Array:
    """Two days running on which the probe stands far from where its place's lab usually has it, or one very far."""
    found, lab = np.full(len(probe), np.inf), lab[np.isposinf(lab.flagged) & (lab.censored == 0)]
    if not lab:
        return found
    edges = midnights(day_of(probe.time[0], plant.zone), day_of(probe.time[-1], plant.zone) + timedelta(1), plant.zone)
    # A composite meets the probe's mean of that day, and a grab the reading at its time.
    own_days = np.clip(np.searchsorted(edges, lab.time, "right") - 1, 0, len(edges) - 2)
    met = np.where(lab.end > lab.time, daily_means(probe, edges)[own_days], on_grid(probe, lab.time))
    by_probe, by_lab, reported = (daily_means(replace(lab, value=x), edges) for x in (met, lab.value, lab.known))
    days = np.flatnonzero(np.isfinite(by_probe - by_lab))
    gaps = pd.Series((by_probe - by_lab)[days])
    window = gaps.rolling(_OFFSET_PAIRS, min_periods=10)
    usual, spread = window.median().shift(2), (window.quantile(0.75) - window.quantile(0.25)).shift(2)
    # The margin grows with the lab's own result, so a breakthrough that both see is not a fault.
    score = ((gaps - usual) / (3 * spread + 0.5 * np.abs(by_lab[days]) + 0.2)).to_numpy()
    again = (np.abs(score[:-1]) > 1) & (score[1:] * score[:-1] > 0) & (np.diff(days) <= 3)
    for i in np.flatnonzero((np.abs(score) > 1) & np.append(False, again) | (np.abs(score) > 2.5)):
        since = days[i - 1] if again[i - 1] else days[i]
        rows = slice(*np.searchsorted(probe.time, [edges[since], edges[days[i] + 1]]))
        found[rows] = np.minimum(found[rows], np.max(reported[days[max(i - _OFFSET_PAIRS - 1, 0) : i + 1]]))
    return found
