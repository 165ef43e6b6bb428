"""Whether each balance closes, and which meter best explains those that do not.

A gap is held against the scatter of its weeks, and against the few per cent by which sound meters are always off. The
meter is found by the generalised likelihood ratio (Narasimhan and Mah 1987), over all balances at once.
"""

import math
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

import numpy as np
from scipy.special import ndtr, stdtrit

from twin.arrays import Z90, Array, running_means
from twin.balances.equations import Conserved, Equation, equations, same_sludge
from twin.balances.meters import Meters, Sum, signals_in
from twin.balances.network import Network
from twin.history.clock import midnights
from twin.history.history import History
from twin.plant.catalogue import Signal

DAYS = 90  # by default
LEAST_RESULTS = 3
LASTING_DAYS = 28  # after which a gap is a finding
# Standard deviations of a sound meter's lasting error. Sewage is hard to sample, and seldom is at weekends.
_FLOW_DOUBT, _SAMPLE_DOUBT, _SEWAGE_DOUBT = 0.015, 0.025, 0.035
_CONVERTED_DOUBT = 0.07  # of gas and volatile solids, whose COD is taken as usual
_ASSUMED_DOUBT, _FAULT = 0.5, 0.4  # those of a value from the plant file, and of the logarithm of a fault
_SURE = 2.6  # standard deviations
_STEP_DAYS, _STEP_SURE = 14, 4.0  # that a gap must have lasted, and by which it must differ from the time before
_NEAR, _PLAUSIBLE = 4.0, 12.0  # in twice the log likelihood: from the best, within which a meter ties, and is named


@dataclass(frozen=True)
class Suspect:
    signal: str
    factor: float  # what it reads, over the truth
    low: float  # of the 90 % interval
    high: float
    behind: float  # the likeliest, in twice the log likelihood

    @property
    def ties(self) -> bool:
        return self.behind < _NEAR


@dataclass(frozen=True)
class Balance:
    """One mass balance over a period, and whether it closes.

    Amounts are daily means in m³ or kg. `gap` is (in − out)/in, where what is stored up counts as out.
    """

    of: Conserved
    around: str
    needs: list[str]
    to_air: bool
    days: int = 0
    entering: float = math.nan
    stored: float = math.nan
    gap: float = math.nan
    margin: float = math.nan  # to each end of its 90 % interval, by the data's scatter
    closes: bool | None = None
    since: date | None = None  # when it opened, if that was within the period
    gap_since: float = math.nan
    lasted: int = 0  # days with data, since then
    suspects: list[Suspect] = field(default_factory=list)
    weeks: list[tuple[date, float]] = field(default_factory=list)  # each one's first day, and its gap

    @property
    def culprit(self) -> Suspect | None:
        """The likeliest meter, if no other comes near."""
        return self.suspects[0] if self.suspects and not any(x.ties for x in self.suspects[1:]) else None


def balances(history: History, first: date, end: date) -> list[Balance]:
    meters = Meters(history, midnights(first, end, history.plant.zone), LEAST_RESULTS)
    network = Network(meters)
    every = list(equations(network))
    gaps = [_Gap(meters, x) if x.entering else None for x in every]
    usable = [gap for gap in (*gaps, *(_Gap(meters, x) for x in same_sludge(network))) if gap and gap.is_usable(0)]
    found = [_judged(gap, usable, first) if gap and gap in usable else _unjudged(x) for x, gap in zip(every, gaps)]
    # Where the oxygen is known, the nitrogen that leaves as gas is part of the COD's balance.
    cod = [x for x in found if x.of == "cod"][-1]
    return [
        replace(x, closes=cod.closes, needs=cod.needs, suspects=cod.suspects) if x.closes is None and not x.needs else x
        for x in found
    ]


def lasting_gaps(history: History, today: date) -> list[Balance]:
    return [x for x in balances(history, today - timedelta(DAYS), today) if x.lasted >= LASTING_DAYS]


class _Gap:
    """One balance's gap by day, and how it would change with each meter."""

    def __init__(self, meters: Meters, equation: Equation) -> None:
        self.meters, self.equation, terms = meters, equation, equation.gap
        self.entering, self.daily = meters.daily(equation.entering), meters.daily(terms)
        self.days = np.flatnonzero(np.isfinite(self.daily))
        self.slopes = {name: meters.daily(_by(terms, name)) for name in signals_in(terms)}
        self.assumed = meters.daily(x for x in terms if x.assumed)
        self._flowing = signals_in(x for x in terms if not x.stored)

    def is_usable(self, start: int) -> bool:
        return self._results(start) >= LEAST_RESULTS and self.mean(self.entering, start) > 0

    def mean(self, values: Array, start: int) -> float:
        return float(values[self.days[self.days >= start]].mean())

    def blocks(self) -> list[Array]:
        """Weeks, or as near to them as the days and the rarest signal's results allow."""
        count = min(max(len(self.days) // 7, min(len(self.days), 4)), self._results(0))
        return np.array_split(self.days, count)

    def error(self, start: int, sure: float = _SURE) -> float:
        """The standard error of the mean gap from that day on.

        It goes by the steps between weeks, so that one lasting step hardly counts.
        """
        blocks = self.blocks()
        steps = np.diff([self.daily[x].mean() for x in blocks]) ** 2
        steps = np.sort(steps)[: len(steps) - (len(steps) > 5)]
        count = max(len(blocks) * np.mean(self.days >= start), 1)
        return float(np.sqrt(steps.mean() / 2 / count) * stdtrit(len(steps), ndtr(sure)) / sure)

    def doubts(self, start: int) -> dict[str, float]:
        """By meter, how far the error of a sound one moves the gap."""
        return {name: self.mean(x, start) * _doubt(self.meters.plant.signals[name]) for name, x in self.slopes.items()}

    def own_variance(self, start: int) -> float:
        floor = 1e-3 * self.mean(self.entering, start)
        return self.error(start) ** 2 + (_ASSUMED_DOUBT * self.mean(self.assumed, start)) ** 2 + floor**2

    def is_open(self, start: int) -> bool:
        variance = self.own_variance(start) + sum(x**2 for x in self.doubts(start).values())
        deviations = self.mean(self.daily, start) / math.sqrt(variance)
        return (-deviations if self.equation.to_air else abs(deviations)) > _SURE

    def onset(self) -> int:
        """The day from which a step best describes the gap, or 0 if it was no smaller before."""
        shares = self.daily[self.days] / self.mean(self.entering, 0)
        counts = np.arange(_STEP_DAYS, len(shares) - _STEP_DAYS // 2)
        if not len(counts):
            return 0
        after = np.cumsum(shares[::-1])[counts - 1] / counts
        before = (shares.sum() - after * counts) / (len(shares) - counts)
        weights = np.sqrt(counts * (len(shares) - counts)) / len(shares)
        sizes = np.abs(after - before) * weights * (np.abs(after) > 2 * np.abs(before))
        start = int(self.days[-counts[sizes.argmax()]])
        sure = sizes.max() * self.mean(self.entering, 0) > _STEP_SURE * self.error(0)
        return start if sure and self.is_usable(start) else 0

    def _results(self, start: int) -> int:
        days = self.days[self.days >= start]
        return min(int(np.isfinite(self.meters.measured(name)[days]).sum()) for name in self._flowing)


def _doubt(signal: Signal) -> float:
    if signal.quantity == "flow":
        return _FLOW_DOUBT
    if signal.quantity in ("gas", "methane", "vs", "vss"):
        return _CONVERTED_DOUBT
    return _SEWAGE_DOUBT if signal.place == "influent" else _SAMPLE_DOUBT


def _by(terms: Sum, name: str) -> Sum:
    """Their derivative by the logarithm of that signal."""
    return [replace(x, number=x.number * x.powers[name]) for x in terms if name in x.powers]


def _unjudged(equation: Equation) -> Balance:
    """Where each signal has results, but not in the same weeks, it needs them together."""
    return Balance(equation.of, equation.around, equation.needs or signals_in(equation.gap), equation.to_air)


def _judged(gap: _Gap, every: list[_Gap], first: date) -> Balance:
    equation, per_unit = gap.equation, 1 if gap.equation.of == "water" else 1000
    start = gap.onset()
    start = start if gap.is_open(start) else 0
    is_open, entering = gap.is_open(start), gap.mean(gap.entering, 0)
    weeks = [
        (first + timedelta(int(x[0])), gap.daily[x].sum() / max(gap.entering[x].sum(), 1e-9)) for x in gap.blocks()
    ]
    return Balance(
        of=equation.of,
        around=equation.around,
        needs=[] if is_open else equation.needs,
        to_air=equation.to_air,
        days=len(gap.days),
        entering=entering / per_unit,
        stored=gap.mean(gap.meters.daily(x for x in equation.leaving if x.stored), 0) / per_unit,
        gap=gap.mean(gap.daily, 0) / entering,
        margin=Z90 * gap.error(0, Z90) / entering,
        closes=False if is_open else None if equation.to_air else True,
        since=first + timedelta(start) if start else None,
        gap_since=gap.mean(gap.daily, start) / gap.mean(gap.entering, start),
        lasted=int(np.sum(gap.days >= start)) if is_open else 0,
        suspects=_suspects(gap, every, start) if is_open else [],
        weeks=weeks,
    )


def _suspects(own: _Gap, every: list[_Gap], start: int) -> list[Suspect]:
    """Those of its meters that could close it, the likeliest first. Each must agree with the other balances too."""
    gaps = [x for x in every if x.is_usable(start) and (x is own or not x.equation.to_air)]
    names = list(dict.fromkeys(name for x in gaps for name in x.slopes))
    scales = np.array([x.mean(x.entering, start) for x in gaps])
    residuals = np.array([x.mean(x.daily, start) for x in gaps]) / scales
    doubts = np.array([[by_meter.get(name, 0.0) for name in names] for by_meter in (x.doubts(start) for x in gaps)])
    covariance = (doubts @ doubts.T + np.diag([x.own_variance(start) for x in gaps])) / np.outer(scales, scales)
    weights, found = np.linalg.inv(covariance), {}
    for name in own.slopes:
        slopes = np.array([x.mean(x.slopes[name], start) if name in x.slopes else 0.0 for x in gaps]) / scales
        information = slopes @ weights @ slopes + 1e-9
        truth, doubt = 1 - slopes @ weights @ residuals / information, Z90 / math.sqrt(information)
        if truth - doubt > 0.02:
            fit = (1 - truth) ** 2 * information - math.log(information) - _unlikeliness(truth)
            score = fit + _own_step(own.meters, name, start, -math.log(truth))
            found[name] = score, 1 / truth, 1 / (truth + doubt), 1 / (truth - doubt)
    best = max((x[0] for x in found.values()), default=0.0)
    ranked = sorted((Suspect(name, *x[1:], best - x[0]) for name, x in found.items()), key=lambda x: x.behind)
    return [x for x in ranked if x.behind < _PLAUSIBLE]


def _unlikeliness(factor: float) -> float:
    """Twice the negative log density of a fault's size. It has Cauchy's tails, as a wrong unit can give any."""
    return 2 * math.log(factor * (1 + (math.log(factor) / _FAULT) ** 2))


def _own_step(meters: Meters, name: str, start: int, expected: float) -> float:
    """Twice the log of the odds that the meter itself jumped by so much on that day, against its usual changes."""
    values = meters.filled(name)
    if start < _STEP_DAYS // 2 or not np.isfinite(values).all():
        return 0.0
    weeks = np.log(running_means(values, 7) + 1e-9)
    steps = weeks[7:] - weeks[:-7]
    step, usual = steps[min(start - 7, len(steps) - 1)], max(1.5 * np.median(np.abs(steps)), 0.04)
    return float(5 * (np.log1p((step / usual) ** 2 / 4) - np.log1p(((step - expected) / usual) ** 2 / 4)))
