"""One rule held against the results of one window, on any number of paths at once."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.special import bdtr

from twin.arrays import Array
from twin.permit.results import Results
from twin.permit.windows import Window, year_days
from twin.plant.limits import Kind
from twin.plant.rules import Bound, Rule

_FULL = 1 + 2**-22  # a result at its limit keeps it, also after a controller has rounded it to 32 bits
# The most samples of which 1, 2, … may fail (91/271/EEC, Annex I, table 3).
_TABLE = (
    7, 16, 28, 40, 53, 67, 81, 95, 110, 125, 140, 155, 171, 187, 203, 219, 235, 251, 268, 284, 300, 317, 334, 350, 365,
)  # fmt: skip


@dataclass(frozen=True)
class Verdict:
    """How much of each limit a window uses: by path, and NaN without a result.

    A use is the share of a limit that is used, so that above 1 it is broken.
    """

    counted: Array  # by path and result
    inlet: Array  # the influent's mean
    values: dict[Kind, Array]  # by bound, in Twin's unit: of the mean, or of the worst result that may not fail
    uses: dict[Kind, Array]
    use: Array  # of the whole rule
    failing: Array  # by path and result, where each is judged

    @property
    def results(self) -> Array:
        return self.counted.sum(axis=1)


def is_broken(use: Array) -> Array:
    return use > _FULL


def allowance(rule: Rule, results: Array) -> Array:
    """Past its end, the table goes on as it was made: a plant that fails 5 % of days passes with 95 % certainty."""
    if rule.keys.allowed != "table":
        return np.full(results.shape, rule.keys.allowed or 0)
    found = np.searchsorted(_TABLE, results) + 1
    for count in np.unique(results[results > _TABLE[-1]]):
        found[results == count] = np.searchsorted(bdtr(np.arange(count), count, 0.05), 0.95)
    return found


def verdict(rule: Rule, window: Window, x: Results) -> Verdict:
    """Judge one window of a rule.

    `x` has that window's results. A window that ends every day is judged as if its last day were sampled.
    """
    sampled = x.counts & (x.taken | (rule.rolls & (x.day == window.last)))
    counted = sampled & np.isfinite(x.value)
    counted &= x.lab | ~(counted & x.lab).any(axis=1, keepdims=True)
    if rule.keys.of_last:
        counted &= np.cumsum(counted[:, ::-1], axis=1)[:, ::-1] <= rule.keys.of_last
        sampled = sampled & (np.cumsum(counted, axis=1) > 0)
    inlet, year = _mean(x.inlet, sampled & np.isfinite(x.inlet)), year_days(rule, window)
    combine = np.fmin if rule.keys.either else np.fmax
    if not rule.judges_each:
        mean, load = _mean(x.value, counted), _mean(x.value * x.flow, counted) if rule.keys.load else np.nan
        values = {b.kind: _measure(b, mean, load, inlet) for b in rule.bounds}
        uses = {b.kind: _use(b, values[b.kind], year) for b in rule.bounds}
        return Verdict(counted, inlet, values, uses, reduce(combine, uses.values()), counted & False)
    each = {b.kind: np.where(counted, _measure(b, x.value, x.value * x.flow, x.inlet), np.nan) for b in rule.bounds}
    shares = {b.kind: _use(b, each[b.kind], year) for b in rule.bounds}
    whole, spared = reduce(combine, shares.values()), allowance(rule, counted.sum(axis=1))
    uses = {kind: _deciding(share, spared) for kind, share in shares.items()}
    values = {b.kind: _value(b, uses[b.kind], year) for b in rule.bounds}
    return Verdict(counted, inlet, values, uses, _deciding(whole, spared), is_broken(whole))


def _mean(values: Array, counted: Array) -> Array:
    count = counted.sum(axis=1)
    return np.where(counted, values, 0).sum(axis=1) / np.where(count, count, np.nan)


def _measure(bound: Bound, value: Array, load: Array | float, inlet: Array) -> Array:
    if bound.kind == "removal":
        return 100 * (1 - value / np.where(inlet > 0, inlet, np.nan))
    return np.asarray(load) / 1000 if bound.kind == "load" else value


def _use(bound: Bound, value: Array, year: int) -> Array:
    if bound.kind == "removal":
        return (100 - value) / (100 - bound.limit)
    return 2 - value / bound.own(year) if bound.kind == "min" else value / bound.own(year)


def _value(bound: Bound, use: Array, year: int) -> Array:
    if bound.kind == "removal":
        return 100 - use * (100 - bound.limit)
    return bound.own(year) * (2 - use if bound.kind == "min" else use)


def _deciding(uses: Array, spared: Array) -> Array:
    """The highest but so many. Where all may fail, the lowest, and no more than the limit."""
    ordered, count = np.sort(np.pad(-uses, ((0, 0), (0, 1)), constant_values=np.nan)), np.isfinite(uses).sum(axis=1)
    found = -ordered[np.arange(len(uses)), np.clip(spared, 0, np.maximum(count - 1, 0))]
    return np.where(spared < count, found, np.minimum(found, 1.0))
