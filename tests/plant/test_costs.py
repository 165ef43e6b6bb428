import numpy as np
import pytest

from tests.support.plants import START, plant_of, steady_of
from twin.errors import InputError
from twin.plant.catalogue import ENERGY
from twin.plant.costs import cost_of

CARBON = {"carbon": {"to": "anoxic", "chemical": "carbon", "dose": 100}}


def test_the_cost_is_power_sludge_chemicals_and_fees():
    prices = {"currency": "EUR", "energy": 0.2, "sludge": 300, "carbon": 0.5, "discharge": {"effluent": {"tn": 2}}}
    plant = plant_of(doses=CARBON, prices=prices)
    x = steady_of(plant)
    sludge, nitrogen = x["was.flow"] * x["was.tss"] / 1e6, x["effluent.flow"] * x["effluent.tn"] / 1000
    assert x["plant.cost"] == pytest.approx(0.2 * sum(x[name] for name in ENERGY) + 300 * sludge + 50 + 2 * nitrogen)
    assert plant.signals["plant.cost"].unit == "EUR/d"


def test_a_tariff_goes_by_the_local_hour():
    plant = plant_of(timezone="Asia/Kolkata", prices={"energy": [1] * 6 + [3] * 18})
    days = START / 86400 + np.arange(97) / 96  # from 05:30 there
    prices = cost_of(plant, "plant.cost", lambda _: 1 / 3, days)
    assert prices[:4] == pytest.approx([1, 1, 2, 3]) and np.trapezoid(prices, days) == pytest.approx(2.5)


def test_without_prices_there_is_no_cost():
    plant = plant_of(prices={"grid_co2": 0.4})
    assert "plant.cost" not in steady_of(plant)
    with pytest.raises(InputError, match="without prices"):
        plant.check_signal("plant.cost")


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        ({"energi": 1}, 'prices.energi: .*"energy"'),
        ({"energy": [1, 2]}, "2 prices"),
        ({"discharge": {"effluent.tp": 1}}, "no concentration that asm1 has"),
    ],
)
def test_a_wrong_price_is_named(prices, message):
    with pytest.raises(InputError, match=f"(?i){message}"):
        plant_of(prices=prices)
