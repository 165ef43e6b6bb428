"""The sludge age and F/M as an operator works them out: from the measurements alone."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from twin.balances.meters import Meters, Sum, signals_in
from twin.balances.network import Network, Stream
from twin.history.clock import midnights
from twin.history.history import History

DAYS = 7  # that each term is a mean of, as wasting may pause
_RESULT_DAYS = 21  # within which a lab result counts


@dataclass(frozen=True)
class Sums:
    """NaN where a measurement is lacking, which `needs` then names. Flows are in m³/d, and contents in g/m³."""

    volume: float  # m³ of tanks in service
    mlss: float
    waste_flow: float
    waste_solids: float
    effluent_flow: float
    effluent_solids: float  # 0 where they are not measured
    food_flow: float
    food: float  # BOD
    needs: list[str]

    @property
    def held(self) -> float:
        """In kg."""
        return self.volume * self.mlss / 1000

    @property
    def lost(self) -> float:
        """The kg/d that the effluent takes."""
        return self.effluent_flow * self.effluent_solids / 1000 if self.effluent_solids else 0.0

    @property
    def sludge_age(self) -> float:
        leaving = self.waste_flow * self.waste_solids / 1000 + self.lost
        return self.held / leaving if leaving > 0 else np.nan

    @property
    def food_to_mass(self) -> float:
        return self.food_flow * self.food / 1000 / self.held if self.held > 0 else np.nan


def sums(history: History, today: date) -> Sums:
    plant, sheet = history.plant, history.plant.sheet
    meters = Meters(history, midnights(today - timedelta(_RESULT_DAYS), today, plant.zone), least=1)
    network = Network(meters)
    by_place = {x.place: x for x in network.streams if x.meter}

    def mean(terms: Sum | None) -> float:
        """Of the last days that it is known on."""
        days = meters.daily(terms) if terms and signals_in(terms) else np.empty(0)
        days = days[np.isfinite(days)][-DAYS:]
        return float(days.mean()) if len(days) else np.nan

    def carried(streams: list[Stream], quantity: str) -> tuple[float, float]:
        """Their flow, and what it holds."""
        flows = np.array([mean(network.metered(x) if x.place in sheet.pumps else network.flow(x)) for x in streams])
        contents = np.array([mean(network.contents(x.place, quantity)) for x in streams])
        weights = np.nan_to_num(flows) + 1e-9
        return (float(flows.sum()), float(weights @ contents / weights.sum())) if streams else (np.nan, np.nan)

    shares = {tank: np.atleast_1d(meters.share_in_service(tank))[-DAYS:].mean() for tank in sheet.biology}
    volume = float(sum(plant.values[f"{tank}.volume"] * share for tank, share in shares.items()))
    mlss = mean(network.held(sheet.biology, "tss")) / max(volume, 1e-9)
    wasting = [by_place[pump] for pump in sheet.wasting]
    feeding = [by_place[x] for x, to in sheet.overflows.items() if x in sheet.raw and to.keys() & set(sheet.biology)]
    effluent_flow, effluent_solids = carried([by_place["effluent"]], "tss")
    food = [carried(feeding, quantity) for quantity in ("bod", "cbod")]
    needs = [f"{sheet.biology[-1]}.tss"] * bool(np.isnan(mlss))
    needs += [x.meter for x in wasting if not meters.has(x.meter)]
    needs += [f"{x.place}.tss" for x in wasting if not network.contents(x.place, "tss")]
    lost = (effluent_flow, effluent_solids) if np.isfinite(effluent_flow + effluent_solids) else (0.0, 0.0)
    return Sums(volume, mlss, *carried(wasting, "tss"), *lost, *food[bool(np.isnan(food[0][1]))], needs)
