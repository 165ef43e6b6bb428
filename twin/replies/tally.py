"""One period's figures for the report: as measured where the data allow, and else as modelled."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from twin.arrays import Array
from twin.balances.meters import Meters, Sum
from twin.balances.network import OUTSIDE, Network
from twin.history.clock import days_from, midnights
from twin.history.history import History
from twin.plant.catalogue import ENERGY, INFLOW
from twin.plant.costs import cost_of
from twin.plant.emissions import Emission, emissions

_SLUDGE = "plant.sludge_production"
_COVERED = 0.5  # of the days with data, that a measured figure must reach once its gaps are bridged


@dataclass(frozen=True)
class Amount:
    """A day's mean. What is worked out from others is measured only if they all are."""

    value: float = math.nan
    measured: bool = False


class Tally:
    def __init__(self, history: History, first: date, end: date, modelled: Mapping[str, Mapping[str, float]]) -> None:
        """`modelled` has the model's values by day and signal."""
        self.plant, self.first, self.end = history.plant, first, end
        self.meters = Meters(history, midnights(first, end, self.plant.zone), least=1)
        self._network = Network(self.meters)
        self._modelled = [modelled.get(str(day), {}) for day in days_from(first, end)]

    @cached_property
    def recorded(self) -> Array:
        """By day, whether anything was measured within the week around it."""
        some = np.zeros(len(self._modelled), bool)
        for name in self.meters.history.at_the_plant:
            some |= np.isfinite(self.meters.measured(name))
        days = np.flatnonzero(some)
        within = (np.arange(len(some)) >= days[0] - 6) & (np.arange(len(some)) <= days[-1] + 6) if len(days) else some
        start, stop = self.meters.history.span if len(days) else (0, 0)
        return within & (self.meters.edges[1:] > start) & (self.meters.edges[:-1] < stop)

    @property
    def days(self) -> int:
        return int(self.recorded.sum())

    def results(self, name: str) -> Amount:
        """The plain mean of the days with a result, as the permit takes it."""
        values = self.meters.measured(name)
        return Amount(float(np.nanmean(values)), True) if np.isfinite(values).any() else self._of_model([name])

    def flow(self, highest: bool = False) -> Amount:
        for name in INFLOW, "effluent.flow":
            if self.meters.has(name):
                values = self.meters.measured(name)
                return Amount(float(np.nanmax(values) if highest else np.nanmean(values)), True)
        return Amount() if highest else self._of_model([INFLOW])

    def load(self, name: str) -> Amount:
        """In kg/d."""
        signal = self.plant.signals[name]
        stream = next(x for x in self._network.streams if x.place == signal.place and x.meter)
        found = self._measured([self._network.load(stream, signal.quantity)], 1e-3)
        return found if found.measured else self._of_model([name, signal.flow], 1e-3)

    def signal(self, name: str) -> Amount:
        if name == _SLUDGE:
            leaving = (x for x in self._network.streams if x.target == OUTSIDE and x.place != "effluent")
            found = self._measured([self._network.load(x, "tss") for x in leaving], 1e-3)
            if found.measured:
                return found
        if self.meters.has(name) and np.isfinite(self.meters.measured(name)).sum() >= _COVERED * self.days:
            return self.results(name)
        given = self.plant.values.get(name) if self.days and self.plant.signals[name].quantity == "dose" else None
        return self._of_model([name]) if given is None else Amount(given)

    def energy(self) -> Amount:
        return together([self.signal(name) for name in ENERGY])

    def cost(self, name: str) -> Amount:
        quantity, prices = self.plant.signals[name].quantity, self.plant.file.prices
        if quantity == "cost":
            return together([self.cost(f"plant.{part}") for part in prices.parts])
        if quantity == "discharge_cost":
            return together([scaled(self.load(x), price) for x, price in prices.discharge.items()])
        used: list[Amount] = []

        def value(other: str) -> float:
            used.append(self.signal(other))
            return used[-1].value

        found = Amount(float(cost_of(self.plant, name, value)), together(used).measured)
        # What a price by the hour adds to the mean price, as the model has used the power.
        paid = self._of_model([name]).value - cost_of(self.plant, name, lambda other: self._of_model([other]).value)
        by_hour = quantity == "energy_cost" and isinstance(prices.energy, list) and math.isfinite(paid)
        return Amount(found.value + paid) if by_hour else found

    @cached_property
    def emissions(self) -> dict[str, Emission]:
        return emissions(self.plant, lambda name: self.signal(name).value, lambda name: self.load(name).value)

    def _measured(self, loads: Sequence[Sum | None], factor: float) -> Amount:
        terms = [term for load in loads for term in load or ()]
        if not terms or not all(load and not all(term.assumed for term in load) for load in loads):
            return Amount()
        days = self.meters.daily(terms)[self.recorded]
        enough = len(days) and np.isfinite(days).mean() >= _COVERED
        return Amount(factor * float(np.nanmean(days)), True) if enough else Amount()

    def _of_model(self, names: Sequence[str], factor: float = 1.0) -> Amount:
        """The mean of their product."""
        days = np.array([math.prod(x.get(name, math.nan) for name in names) for x in self._modelled])[self.recorded]
        enough = len(days) and np.isfinite(days).mean() >= _COVERED
        return Amount(factor * float(np.nanmean(days))) if enough else Amount()


def together(amounts: Sequence[Amount]) -> Amount:
    return Amount(sum(x.value for x in amounts), all(x.measured for x in amounts))


def scaled(amount: Amount, factor: float) -> Amount:
    return Amount(amount.value * factor, amount.measured)


def over(amount: Amount, other: Amount) -> Amount:
    return Amount(amount.value / other.value if other.value else math.nan, amount.measured and other.measured)
