"""The sewer's answer to rain, learnt from the plant's own record.

Linear reservoirs (Nash 1957) give fast runoff and slow infiltration. Some take rain in proportion to the wetness of the
ground, as in IHACRES (Jakeman and Hornberger 1993). Their sum levels off at the most that the sewer delivers.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import nnls
from scipy.signal import lfilter

from twin.arrays import Array, remembered

# Time constants in hours: of single reservoirs, of pairs in series, and of those that wet ground feeds.
_SINGLE, _PAIRED, _INFILTRATING = (1, 3, 9, 27, 81, 240, 720), (2, 6, 18), (9, 81, 240)
_DRYING, _HALF_WET = 240, 3.0  # h, and the mm/d at which the ground is half wet
_LEVEL_HOURS = 60 * 24  # what changes more slowly is dry-weather flow
_LEAST_DAYS, _LEAST_WET_DAYS, _WET_DAY = 14, 3, 1.0  # the last in mm
_SETTLING = 24  # h after unknown rain, in which the flow teaches nothing
_ROUNDS = 6
_COOLING, _COOLING_WORTH = 4.0, 0.1  # °C before any is measured, and its weight in squared shares of runoff


@dataclass(frozen=True)
class Catchment:
    gains: Array  # m³/d for each mm/h that leaves a reservoir
    most: float  # m³/d of runoff
    explained: float  # the share of the flow's mean absolute departure that rain accounts for

    def runoff(self, before: Array, rain: Array) -> Array:
        """In m³/d by hour, for `rain` in mm by member and hour, which follows the hours `before`."""
        return self.most * _delivered(np.tensordot(self.gains, _outflows(before, rain), 1) / self.most)[0]


@remembered
def learnt_catchment(rain: Array, flow: Array, block: Array) -> Catchment | None:
    """Fit the reservoirs' gains, if the record allows. `rain` and `flow` are by hour, or NaN.

    They are compared in means of `block` hours, by least absolute error.
    """
    hours = int(block)
    count = len(rain) // hours * hours
    unknown = uniform_filter1d(np.isnan(rain) * 1.0, _SETTLING, origin=(_SETTLING - 1) // 2) > 1e-6
    by_hour, flow = flow, np.where(unknown, np.nan, flow)[-count:].reshape(-1, hours).mean(axis=1)
    known = np.isfinite(flow)
    by_day = np.where(np.repeat(known, hours), rain[-count:], 0)[count % 24 :].reshape(-1, 24).sum(axis=1)
    if known.sum() * hours < 24 * _LEAST_DAYS or np.sum(by_day >= _WET_DAY) < _LEAST_WET_DAYS:
        return None
    outflows = _outflows(rain[:0], np.nan_to_num(rain, nan=float(np.nanmean(rain))))[:, -count:]
    outflows = outflows.reshape(len(outflows), -1, hours).mean(axis=2)
    usual, highest = np.nanquantile(by_hour, [0.3, 0.999])
    # A short record may not have met the sewer's limit yet.
    most = max(highest - usual, usual * np.exp(-known.sum() * hours / (24 * 180)), 1e-6)
    seen, gains, weights = _departures(flow / most, known, hours), np.zeros(len(outflows)), np.ones(known.sum())
    for _ in range(_ROUNDS):  # Gauss-Newton, with gains of 0 or more
        runoff, slope = _delivered(gains @ outflows)
        slopes = _departures(outflows * slope, known, hours)
        wanted = seen - _departures(runoff, known, hours) + gains @ slopes
        gram = (slopes * weights) @ slopes.T
        root = np.linalg.cholesky(gram + np.diag(1e-4 * gram.diagonal() + 1e-12))
        gains = nnls(root.T, np.linalg.solve(root, slopes @ (weights * wanted)))[0]
        misses = np.abs(wanted - gains @ slopes)
        weights = 1 / np.maximum(misses, 0.3 * misses.mean() + 1e-9)
    scatter = np.abs(seen - np.median(seen)).mean()
    return Catchment(gains * most, most, max(1 - misses.mean() / scatter, 0.0) if scatter > 1e-9 else 0.0)


def learnt_cooling(shares: Array, temperatures: Array) -> float:
    """By how many °C runoff is colder than sewage, from their changes between days."""
    share, change = np.diff(shares), np.diff(temperatures)
    known = np.isfinite(share + change)
    share, change = share[known], np.clip(change[known], -5, 5)
    return float((_COOLING * _COOLING_WORTH - share @ change) / (_COOLING_WORTH + share @ share))


def _delivered(offered: Array) -> tuple[Array, Array]:
    """A smooth minimum of what is offered and 1, and its slope."""
    share = (1 + offered**4) ** -0.25
    return offered * share, share**5


def _outflows(before: Array, rain: Array) -> Array:
    """By reservoir, in mm/h."""

    def through(hours: float, inflows: tuple[Array, Array]) -> tuple[Array, Array]:
        kept = np.exp(-1 / hours)
        past = lfilter([1 - kept], [1, -kept], inflows[0])
        held = np.full((*rain.shape[:-1], 1), kept * past[-1] if len(past) else 0.0)
        return past, lfilter([1 - kept], [1, -kept], inflows[1], zi=held)[0]

    fallen = before, rain
    past, coming = (x * 24 * wet / (24 * wet + _HALF_WET) for x, wet in zip(fallen, through(_DRYING, fallen)))
    found = [through(hours, fallen) for hours in _SINGLE] + [
        through(hours, through(hours, fallen)) for hours in _PAIRED
    ]
    return np.array([x[1] for x in found + [through(hours, (past, coming)) for hours in _INFILTRATING]])


def _departures(values: Array, known: Array, block: int) -> Array:
    """Of the known periods, from the slow level and the usual day."""

    def smoothed(x: Array) -> Array:
        for _ in range(2):
            x = uniform_filter1d(x, _LEVEL_HOURS // block, mode="constant")
        return x[..., known]

    values = np.where(known, values, 0.0)
    values = values[..., known] - smoothed(values) / smoothed(known * 1.0)
    slots = (np.flatnonzero(known) * block % 24)[:, None] == np.arange(0, 24, block)
    return values - (values @ slots / np.maximum(slots.sum(axis=0), 1)) @ slots.T
