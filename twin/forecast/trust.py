"""Whether the model has shown, on this plant, that it follows a signal's changes and not just its level."""

from typing import NamedTuple

import numpy as np

from twin.arrays import Array
from twin.assimilation.update import logarithm
from twin.forecast.future import Nowcast
from twin.plant.catalogue import INFLOW, RAIN
from twin.plant.totals import summands

_LEAST_RESULTS = 12
_LEAST_CORRELATION, _LEAST_T = 0.4, 2.0
MOST_UNDERSTATED = 2.5  # times that the measured changes may be as large as the model's
_MOST_MISS, _SLIGHT_MISS = np.log(1.5), np.log(1.15)


class Distrust(NamedTuple):
    reason: str = ""  # with its remedy; empty where the model has earned trust
    untested: bool = False  # it has the level right, and the signal has changed too little to show more


def distrust_of(nowcast: Nowcast, signal: str) -> Distrust:
    """Why the model's response should not be relied on for this signal. The reason is empty if it has earned trust."""
    if signal == INFLOW and not nowcast.runoff:
        return Distrust(f"Storms are not foreseen. That takes two weeks of {RAIN}, with three wet days.")
    if nowcast.plant.is_input(signal):
        return Distrust()
    if signal not in nowcast.known.signals and len(nowcast.known[signal]):
        of_parts = (distrust_of(nowcast, part) for part in summands(nowcast.plant, signal))
        return max(of_parts, key=lambda x: (bool(x.reason), not x.untested))
    label = nowcast.plant.signals[signal].label
    if not nowcast.plant.is_modelled(signal):
        return Distrust(f"The model has no {label}, so no change shows in it. Choose a model that has it.")
    if nowcast.plant.file.calibration.weights.get(signal) == 0:
        remedy = "Remove that from [calibration]."
        return Distrust(f"The model is not held against {signal}, as its weight is 0. {remedy}")
    days = len(nowcast.checkpoint.ensembles) - 1
    free = nowcast.run_freely(signal) if days and signal in nowcast.ensemble_filter.signals else np.full(days, np.nan)
    both = np.array([nowcast.known.daily_means(signal, nowcast.midnights(-days, 0)), free])
    measured, free = logarithm(nowcast.plant.signals[signal], both)
    return distrust(label, measured, free, nowcast.misses(signal, days))


def distrust(label: str, measured: Array, free: Array, misses: Array) -> Distrust:
    """Test whether the model follows a signal's level and changes. The arrays are logarithms by day.

    `free` is a run that no result has updated, so only the inputs can have moved it. `misses` are the ensemble's own.
    """
    days = np.flatnonzero(np.isfinite(measured))
    if len(days) < _LEAST_RESULTS:
        return Distrust(
            f"There are results for {label} on {len(days)} recent days: "
            "too few to check the model. Measure it every day for two weeks."
        )
    misses = misses[np.isfinite(misses)]
    if not (np.isfinite(free[days]).all() and len(misses) and abs(np.median(misses)) < _MOST_MISS):
        remedy = "Run `twin check`, and compare the instrument with the lab."
        return Distrust(f"The model misses the level of {label}. {remedy}")
    both = np.column_stack([measured[days], free[days]])
    trend = np.vander(days - days.mean(), 2)
    seen, modelled = (both - trend @ np.linalg.lstsq(trend, both)[0]).T
    correlation = _correlation(seen, modelled)
    # Results that follow on from each other count as fewer (Bartlett 1935).
    alike = max(_correlation(seen[1:], seen[:-1]) * _correlation(modelled[1:], modelled[:-1]), 0.0)
    count = len(days) * (1 - alike) / (1 + alike)
    certain = correlation * np.sqrt(max(count - 2, 0)) > _LEAST_T * np.sqrt(1 - correlation**2)
    if correlation > _LEAST_CORRELATION and certain and seen @ modelled < MOST_UNDERSTATED * modelled @ modelled:
        return Distrust()
    flaw = (
        "" if correlation <= _LEAST_CORRELATION else ", but it understates them" if certain else ", which may be chance"
    )
    reason = (
        f"The model has not shown that it follows the changes of {label} (correlation {correlation:.2f} on "
        f"{len(days)} days{flaw}). Move one setting by a fifth for a week and back, and measure {label} every day."
    )
    # Changes that last a week are the kind that a setting makes. Where the model has missed large ones, it is wrong.
    weeks = np.abs(days[:, None] - days) <= 3
    missed = (weeks @ (seen - modelled) / weeks.sum(axis=1)).std()
    understated = correlation > _LEAST_CORRELATION and certain
    return Distrust(reason, untested=bool(missed < _SLIGHT_MISS and not understated))


def _correlation(a: Array, b: Array) -> float:
    return float(a @ b / np.sqrt((a @ a + 1e-9) * (b @ b + 1e-9)))
