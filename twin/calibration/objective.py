"""How far a simulation is from the measurements."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from twin.arrays import Array
from twin.history.clock import DAY, window_means
from twin.history.history import History
from twin.history.means import spans
from twin.history.samples import Samples, joined
from twin.plant.catalogue import Signal
from twin.plant.instruments import Instrument, Kind
from twin.plant.plant import Plant

_READINGS_WORTH = 3.0  # a day of a probe's readings counts as this many results, as their errors hang together
_LEAST_NOISE, _DETECTION = 0.05, 0.02  # as a share of the usual value, and in g/m³
_LEAST_OXYGEN = 0.3  # g/m³, which a probe may read where there is none
_LIMIT_SHARE = 0.01  # errors below this share of a permit limit do not matter
_GUARD = -30.0  # Stachura's alpha


@dataclass(frozen=True)
class Objective:
    """One row for each measurement. A residual is the simulated value less the measured one."""

    signals: list[Signal]
    signal: Array  # index into `signals`
    time: Array
    end: Array
    value: Array
    censored: Array
    worth: Array  # how many independent results the row counts as
    noise: Array
    weight: Array
    error: str | None  # None is a robust loss on the noise: quadratic near zero and linear far from it

    def __getitem__(self, rows: Array) -> "Objective":
        columns = ("signal", "time", "end", "value", "censored", "worth", "noise", "weight")
        return replace(self, **{name: getattr(self, name)[rows] for name in columns})

    def __len__(self) -> int:
        return len(self.time)

    @property
    def names(self) -> list[str]:
        return [signal.name for signal in self.signals]

    @property
    def simulated(self) -> list[str]:
        return list(dict.fromkeys([*self.names, *(signal.flow for signal in self.signals)]))

    def residuals(self, times: Array, simulated: Mapping[str, Array]) -> Array:
        """Composites meet flow-weighted means, and readings instants. A steady state has one time, and meets all."""
        found = np.empty((len(simulated[self.names[0]]), len(self)))
        for index, signal in enumerate(self.signals):
            rows, values = self.signal == index, simulated[signal.name]
            if len(times) > 1:
                weights = simulated[signal.flow] if signal.is_carried else np.ones(1)
                values = window_means(times, values, weights, self.time[rows], self.end[rows])
            found[:, rows] = values
        misses = found - self.value
        return np.where(misses * self.censored > 0, 0.0, misses)  # beyond a detection limit, every value fits

    def loss(self, residuals: Array) -> Array:
        if self.error is None:
            return self.weight * (np.sqrt(1 + (residuals / self.noise) ** 2) - 1)
        if self.error in ("absolute", "squared"):
            return self.weight * (np.abs(residuals) if self.error == "absolute" else residuals**2)
        relative = residuals / np.maximum(np.abs(self.value), _DETECTION)
        guard = np.exp(np.minimum(_GUARD * (relative + 0.5), 20)) if self.error == "guarded" else 0.0
        return self.weight * (np.abs(relative) + guard)

    def as_likelihood(self) -> "Objective":
        """Rescaled so that a result which is off by its noise costs about a half, and a prior can be weighed in."""
        counts = np.bincount(self.signal, self.worth)[self.signal]
        counted = replace(self, weight=self.weight * counts)
        return replace(counted, weight=counted.weight * 0.5 * self.worth.sum() / counted.loss(self.noise).sum())

    def counts(self) -> dict[str, int]:
        return {name: int(np.sum(self.signal == index)) for index, name in enumerate(self.names)}


def fitted_signals(history: History) -> list[str]:
    """The outputs that the model has, and that have a weight if any has one."""
    weights = history.plant.file.calibration.weights
    return [s for s in history.outputs if history.plant.is_modelled(s) and (not weights or weights.get(s, 0) > 0)]


def objective_for(
    history: History,
    start: float,
    end: float,
    noise: Mapping[str, float] | None = None,
    gains: Mapping[Instrument, float] | None = None,
) -> Objective:
    """The sum over the signals of each one's weight times its mean error. Values are divided by their `gains`."""
    plant, settings = history.plant, history.plant.file.calibration
    parts = {name: history[name].between(start, end + 1e-3) for name in fitted_signals(history)}
    parts = {name: kept for name, samples in parts.items() if len(kept := samples[samples.end <= end])}
    columns: list[list[Array]] = [[np.empty(0, int)], *([np.empty(0)] for _ in range(7))]
    for index, (name, samples) in enumerate(parts.items()):
        scale = (noise or {}).get(name) or noise_of(plant, name, history[name])
        own = History(plant, {name: samples}).instruments(name).items()
        samples = joined(replace(y, value=_over_cycles(plant, y) / (gains or {}).get(x, 1.0)) for x, y in own)
        worth = _worth(samples, start)
        derived = {"absolute": 1 / scale, "squared": 1 / scale**2}.get(settings.error or "", 1.0)
        weight = settings.weights.get(name, derived) * worth / worth.sum()
        ones = np.ones(len(samples), int)
        row = (
            index * ones,
            samples.time,
            samples.end,
            samples.value,
            samples.censored,
            worth,
            scale * ones,
            weight,
        )
        for column, values in zip(columns, row):
            column.append(values)
    error = settings.error or ("absolute" if settings.weights else None)
    signal, time, until, value, censored, worth, scales, weight = map(np.concatenate, columns)
    return Objective(
        [plant.signals[name] for name in parts], signal, time, until, value, censored, worth, scales, weight, error
    )


def _worth(samples: Samples, start: float) -> Array:
    """A lab result counts as one. A probe's readings share what their day is worth, by the time that each stands."""
    days, shares = ((samples.time - start) // DAY).astype(int), spans(samples) * (samples.kind == Kind.PROBE)
    totals = np.bincount(days, shares)[days]
    return np.minimum(1.0, np.divide(_READINGS_WORTH * shares, totals, out=np.ones(len(samples)), where=shares > 0))


def _over_cycles(plant: Plant, samples: Samples) -> Array:
    """A model's cycles are not in step with the plant's, so readings are averaged as its signals are."""
    if not (plant.cycle_days and samples.probes):
        return samples.value
    readings = samples.end == samples.time
    times, sums = samples.time[readings], np.append(0, np.cumsum(samples.value[readings]))
    first, last = (np.searchsorted(times, times + side * plant.cycle_days * DAY / 2) for side in (-1, 1))
    values = samples.value.copy()
    values[readings] = (sums[last] - sums[first]) / (last - first)
    return values


def noise_of(plant: Plant, signal: str, samples: Samples) -> float:
    """The error to expect of a good model: from the scatter between days, the usual value and the permit limit."""
    level, scatter = float(np.median(np.abs(samples.value))), 0.0
    if len(samples) > 5:
        later = np.searchsorted(samples.time, samples.time + 0.95 * DAY)
        paired = later < len(samples)
        if paired.any():
            scatter = 0.7 * float(np.median(np.abs(samples.value[later[paired]] - samples.value[paired])))
    least = _LEAST_OXYGEN if plant.signals[signal].quantity == "oxygen" else _DETECTION
    limit = plant.plain_limit(signal)
    allowance = _LIMIT_SHARE * (limit.level("max") or limit.level("min") or 0.0) if limit else 0.0
    return float(np.hypot(max(scatter, _LEAST_NOISE * level, least), allowance))
