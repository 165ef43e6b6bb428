"""What a day of running the plant costs, at the plant file's prices."""

from collections.abc import Callable

import numpy as np

from twin.arrays import Array, Number
from twin.plant.catalogue import COST, ENERGY, GENERATED
from twin.plant.plant import Plant

_HOURS = 24


def cost_of(plant: Plant, name: str, signal: Callable[[str], Number], days: Array | None = None) -> Number:
    """The cost or one of its parts, from the other signals. `days` are their times, for a price by the hour."""
    prices = plant.file.prices
    match plant.signals[name].quantity:
        case "energy_cost":
            return _energy_price(plant, days) * power_bought(plant, signal)
        case "sludge_cost":
            return (prices.sludge or 0.0) * signal("plant.sludge_production") / 1000
        case "chemical_cost":
            return sum(price * signal(f"{dose}.dose") for dose, price in prices.doses.items())
        case "discharge_cost":
            fees = prices.discharge.items()
            return sum(price * signal(x) * signal(plant.signals[x].flow) / 1000 for x, price in fees)
    return sum(cost_of(plant, f"plant.{part}", signal, days) for part in prices.parts)


def power_bought(plant: Plant, signal: Callable[[str], Number]) -> Number:
    """In kWh/d. Below zero, power from gas is left over, which the rest of the works uses at the same price."""
    return sum(map(signal, ENERGY)) - (signal(GENERATED) if GENERATED in plant.signals else 0.0)


def priced_signals(plant: Plant) -> list[str]:
    """Those that the cost is made of."""
    found: list[str] = []

    def noted(name: str) -> float:
        found.append(name)
        return 0.0

    cost_of(plant, COST, noted)
    return found


def unpriced(plant: Plant) -> list[str]:
    """What the cost leaves out for want of a price."""
    prices = plant.file.prices
    missing = [key for key in ("energy", "sludge") if getattr(prices, key) is None]
    return missing + [name for name in plant.file.doses if name not in prices.doses]


def _energy_price(plant: Plant, days: Array | None) -> Number:
    """At each time, the mean price from halfway to the time before until halfway to the next."""
    tariff = np.array(plant.file.prices.energy)
    if not tariff.ndim or days is None or days[-1] == days[0]:
        return tariff.mean()
    import pandas as pd  # here, as `twin steady` starts faster without it

    # Every zone's hours start on a quarter of an hour.
    quarters = np.arange(np.floor(days[0] * 4 * _HOURS), np.ceil(days[-1] * 4 * _HOURS) + 1)
    hours = pd.to_datetime(900 * quarters[:-1], unit="s", utc=True).tz_convert(plant.zone).hour
    edges = 4 * _HOURS * np.concatenate([days[:1], (days[1:] + days[:-1]) / 2, days[-1:]])
    spent = np.interp(edges, quarters, np.append(0, np.cumsum(tariff[hours])))
    return np.diff(spent) / np.diff(edges)
