"""A period's measurements by day, and sums of their products, which is all that a balance is made of."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import uniform_filter1d

from twin.arrays import Array, Number
from twin.history.empty_days import open_question
from twin.history.history import History
from twin.plant.catalogue import INFLOW

_LONGEST_GAP, _REACH = 35, 4  # days between results that are bridged, and beyond the first and last
_END_DAYS, _STORED_DAYS = 7, 21  # over which the tanks' contents are smoothed: one MLSS scatters by a day's wasting


@dataclass(frozen=True)
class Term:
    """A number times a product of signals. One that is `stored` is an amount, of which the day's change counts."""

    number: Number
    powers: Mapping[str, int] = field(default_factory=dict)
    stored: bool = False
    assumed: bool = False  # it rests on the plant file in place of a meter


Sum = list[Term]


def signal(name: str, power: int = 1) -> Sum:
    return [Term(1.0, {name: power})]


def times(first: Sum, second: Sum | Number) -> Sum:
    others = second if isinstance(second, list) else [Term(second)]
    return [
        Term(
            a.number * b.number,
            {name: x for name in {**a.powers, **b.powers} if (x := a.powers.get(name, 0) + b.powers.get(name, 0))},
            a.stored or b.stored,
            a.assumed or b.assumed,
        )
        for a in first
        for b in others
    ]


def signals_in(terms: Iterable[Term]) -> list[str]:
    return list(dict.fromkeys(name for term in terms for name in term.powers))


class Meters:
    """A signal counts if it has `least` results. Days between them are filled."""

    def __init__(self, history: History, edges: Array, least: int) -> None:
        self.history, self.plant, self.edges, self._least = history, history.plant, edges, least
        self._measured: dict[str, Array] = {}
        self._filled: dict[str, Array] = {}

    def has(self, name: str) -> bool:
        if name not in self.history.signals:
            return False
        wasting = name in (f"{pump}.flow" for pump in self.plant.sheet.wasting)
        if wasting and open_question(self.plant, name, self.history[name]):
            return False
        return int(np.isfinite(self.measured(name)).sum()) >= self._least

    def measured(self, name: str) -> Array:
        if name not in self._measured:
            self._measured[name] = self.history.daily_means(name, self.edges)
        return self._measured[name]

    def filled(self, name: str) -> Array:
        """The sewer delivers loads, so rain dilutes a day that has no sample."""
        if name not in self._filled:
            values, about = self.measured(name), self.plant.signals[name]
            meter = next((x for x in (INFLOW, "effluent.flow") if self.has(x)), None)
            flows = self.filled(meter) + 1e-9 if about.place == "influent" and about.is_carried and meter else 1.0
            self._filled[name] = _bridged(values * flows) / flows
        return self._filled[name]

    def share_in_service(self, unit: str) -> Number:
        name = f"{unit}.in_service"
        given = self.plant.values[name]
        return np.nan_to_num(self.filled(name), nan=given) if self.has(name) else given

    def daily(self, terms: Iterable[Term]) -> Array:
        total = np.zeros(len(self.edges) - 1)
        for term in terms:
            values = term.number * np.ones(len(total))
            for name, power in term.powers.items():
                values = values * np.maximum(self.filled(name), 1e-9 * (power < 0)) ** power
            total = total + (_change(values) if term.stored else values)
        return total


def _bridged(values: Array) -> Array:
    known, days = np.flatnonzero(np.isfinite(values)), np.arange(len(values))
    if not len(known):
        return values
    after = np.searchsorted(known, days)
    earlier, later = known[np.maximum(after - 1, 0)], known[np.minimum(after, len(known) - 1)]
    near = np.minimum(np.abs(days - earlier), np.abs(later - days)) <= _REACH
    between = (earlier < days) & (days < later) & (later - earlier <= _LONGEST_GAP)
    return np.where(near | between, np.interp(days, known, values[known]), np.nan)


def _change(amounts: Array) -> Array:
    """By day. Where the amount is not known, it is taken to stay."""
    known = np.flatnonzero(np.isfinite(amounts))
    if len(known) < 2:
        return np.zeros(len(amounts))
    amounts = uniform_filter1d(np.interp(np.arange(len(amounts)), known, amounts[known]), _END_DAYS, mode="nearest")
    mirrored = np.pad(amounts, _STORED_DAYS // 2, "reflect", reflect_type="odd")  # which keeps both ends as they are
    return np.gradient(np.convolve(mirrored, np.full(_STORED_DAYS, 1 / _STORED_DAYS), "valid"))
