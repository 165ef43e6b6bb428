"""A nitrifying film on carriers, by the surface rate of Hem, Rusten and Ødegaard (1994). It adds no state."""

from typing import Any

import numpy as np
from pydantic import Field

from twin.arrays import Number, Values
from twin.errors import InputError
from twin.kernel.lanes import Block, maximum, minimum, spread
from twin.kernel.maths import TINY, compiled, exp, power
from twin.kernel.tables import Network
from twin.models.expression import evaluate, names_in
from twin.models.model import Model, Parameter, Process
from twin.sections import Section
from twin.units.unit import Given, Slots

MOST_FILL = 0.7  # beyond which carriers no longer move
PARAMETERS = {
    "fill": Parameter(value=0, range=(0, MOST_FILL), about="share of the tank that carriers fill"),
    "carrier_area": Parameter(value=500, unit="m²/m³", about="protected area in a m³ of carriers"),
    "k_film": Parameter(value=0.6, range=(0.2, 1.2), about="nitrification on carriers", drifts="fast", spread=0.35),
    "seeding": Parameter(value=0.5, range=(0, 1), about="film's growth that arrives alive in the mixed liquor"),
}
FIELDS = "film film_rate film_strength film_buffer film_ammonium film_alkalinity temperature"
_LOG_THETA = 0.0861777  # of 1.09
_USED_UP, _OXYGEN_PER_NITROGEN = 0.5, 3.2  # g/m³ that heterotrophs take; and the ratio below which oxygen limits


class Carriers(Section):
    fill: float = Field(ge=0, le=MOST_FILL)
    area: float = Field(default=PARAMETERS["carrier_area"].value, ge=50, le=5000)


@compiled
def nitrify(net: Network, unit: Any, x: Block, change: Block) -> None:
    """The rate goes with the power 0.7, whose slope is made finite at zero."""
    own = x + unit.state
    limiting = maximum(0.0, minimum(own[unit.film_ammonium], (own[net.oxygen] - _USED_UP) / _OXYGEN_PER_NITROGEN))
    alkalinity = maximum(0.0, x[unit.film_alkalinity]) + TINY
    switch = alkalinity / (x[unit.film_buffer] + alkalinity)
    warmth = exp(_LOG_THETA * (x[unit.temperature] - 15.0))
    rate = x[unit.film_strength] * warmth * switch * limiting * power(limiting + 0.003, spread(-0.3))
    for c in range(net.components):
        change[c] = change[c] + rate * x[unit.film + c]
    x[unit.film_rate] = rate


def row(name: str, state: int, slots: Slots) -> dict[str, int]:
    """The film's slots in its tank's row. `film` is the first slot of its yields, or 0 for a tank without carriers."""
    model, own = slots.model, {"film_rate": slots.take()}
    if not slots.is_stated(f"{name}.fill"):
        return own
    _growth(model)
    yields = slots.named(name, *(f"film_{component}" for component in model.components))
    buffer = model.components.index(model.carrier("alkalinity")) if "alkalinity" in model.measures else 0
    own |= {"film": min(yields.values()), "film_alkalinity": state + buffer}
    own["film_ammonium"] = model.components.index(model.carrier("nh4"))
    return own | slots.named(name, "film_strength", "film_buffer")


def values(name: str, given: Given) -> dict[str, Number]:
    fill, area, rate, seeding = (given.fixed(f"{name}.{key}") for key in PARAMETERS)
    if not (given.in_file(f"{name}.fill") or np.any(fill)):
        return {}
    model, parameters = given.model, given.model_values
    process, product = _growth(model)
    # The film feels the same lack of alkalinity as the nitrifiers in the flocs.
    buffer = next((parameters[x] for x in sorted(names_in(process.rate)) if "ALK" in x and x in parameters), 0.0)
    per_product = evaluate(process.yields[product], parameters)
    found = {c: (1 - seeding) * x for c, x in _oxidation(model, product, parameters).items()}
    for component, formula in process.yields.items():
        found[component] = found.get(component, 0.0) + seeding * evaluate(formula, parameters) / per_product
    own = {"strength": fill * area * rate, "buffer": buffer}
    return {f"{name}.film_{key}": x for key, x in (found | own).items()}


def _growth(model: Model) -> tuple[Process, str]:
    """The process by which organisms oxidise ammonium, and the nitrate or nitrite that it makes."""
    for process in model.processes.values():
        yields = {name: evaluate(x, model.defaults) for name, x in process.yields.items()}
        products = [name for name in model.measures["no3"] if yields.get(name, 0) > 0]
        if products and -yields.get(model.carrier("nh4"), 0) >= yields[products[0]]:
            return process, products[0]
    raise InputError(f"carriers nitrify, but {model.name} has no such process. Choose another model.")


def _oxidation(model: Model, product: str, parameters: Values) -> dict[str, Number]:
    """Of a g of ammonium's nitrogen, without any growth."""
    ammonium, charge = model.carrier("nh4"), model.contents["charge"]
    found = {
        product: 1.0,
        ammonium: -1.0,
        model.carrier("oxygen"): evaluate(model.contents["cod"][product], parameters),
    }
    if "alkalinity" in model.measures:
        acid = evaluate(charge.get(product, 0.0), parameters) - evaluate(charge.get(ammonium, 0.0), parameters)
        found[model.carrier("alkalinity")] = acid
    return found
