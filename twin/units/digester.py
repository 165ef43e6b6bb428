"""An anaerobic digester: one mixed tank in which all that is degradable decays at first order, for any model.

The structure is that of Sötemann et al. (2005). It knows no souring, as routine data cannot identify ADM1.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from twin.arrays import Number, Values
from twin.kernel.lanes import Block, maximum, spread
from twin.kernel.maths import compiled
from twin.kernel.streams import mix
from twin.kernel.tables import Network
from twin.models.expression import evaluate, names_in
from twin.models.model import Model, Parameter
from twin.units.unit import LEAST_RETENTION, Equations, Given, Loading, Quantity, Read, Slots, State, Unit, contents

PARAMETERS = {
    "k_dig": Parameter(value=0.3, unit="1/d", range=(0.1, 1.2), about="digestion at 35 °C", spread=0.4, drifts="slow"),
    "f_bio": Parameter(value=0.68, range=(0.3, 1), about="biomass that can be digested", spread=0.2, drifts="slow"),
    "Y_dig": Parameter(value=0.05, range=(0.03, 0.1), about="digested COD that becomes new solids"),
    "p_dissolved": Parameter(value=0.3, range=(0, 1), about="digested sludge's phosphate that stays dissolved"),
    "methane_share": Parameter(value=0.63, range=(0.5, 0.75), about="methane in the dry gas"),
    "power_share": Parameter(value=0.35, range=(0, 0.45), about="methane's energy that becomes power"),
    "heat_share": Parameter(value=0.45, range=(0, 0.9), about="methane's energy that becomes useful heat"),
}
_THETA, _WARMEST = 1.06, 38.0  # the rate's factor for each °C, up to this one
_DISSOLVED_RATE = 5.0  # 1/d, for what needs no hydrolysis
_METHANE, _HEATING_VALUE = 0.35e-3, 9.94  # Nm³ for a g of COD, and kWh in a Nm³
_WARMING, _WALLS, _MIXING = 1.163, 1.2, 24 * 0.005  # kWh for a m³ and °C; with the losses; kWh/d for a m³
_MOST_ACIDS = 0.3  # over the alkalinity, both in g/m³
# What the decay of a component can give. The first are components, and the last two are tallies.
_PRODUCTS = ("inert", "ammonium", "phosphate", "alkalinity", "minerals", "dinitrogen")
_COLUMNS = ("solid", "dissolved", *_PRODUCTS, "methane", "destroyed")
_WIDTH = len(_COLUMNS)


@compiled
def _outlets(net: Network, unit: Any, x: Block) -> None:
    """Struvite, calcium and iron bind much of the phosphate again."""
    own, leaving = x + unit.state, x + unit.overflow
    for c in range(net.components):
        leaving[c] = own[c]
    if unit.binder:
        bound = (1.0 - x[unit.p_dissolved]) * own[unit.phosphate]
        leaving[unit.phosphate] = own[unit.phosphate] - bound
        leaving[unit.binder] = own[unit.binder] + bound


@compiled
def _change(net: Network, unit: Any, x: Block, change: Block) -> None:
    """The state after the components has the volatile solids that have gone from each m³."""
    own, count = x + unit.state, net.components
    for c in range(count):
        change[c] = 0.0
    mix(net, unit, x, change, x[unit.volume])
    methane, destroyed = spread(0.0), spread(0.0)
    for c in range(count):
        table = x + (unit.yields + c * _WIDTH)
        rate = (table[0] * x[unit.rate] + table[1]) * maximum(0.0, own[c])
        change[c] = change[c] - rate
        change[unit.inert] = change[unit.inert] + rate * table[2]
        change[unit.ammonium] = change[unit.ammonium] + rate * table[3]
        change[unit.phosphate] = change[unit.phosphate] + rate * table[4]
        change[unit.alkalinity] = change[unit.alkalinity] + rate * table[5]
        change[unit.minerals] = change[unit.minerals] + rate * table[6]
        change[unit.dinitrogen] = change[unit.dinitrogen] + rate * table[7]
        methane += rate * table[8]
        destroyed += rate * table[9]
    change[count] = destroyed - x[unit.leaving] / x[unit.volume] * own[count]
    x[unit.gassing] = methane


def _carriers(model: Model) -> dict[str, str]:
    """By role, the model's component that has it. A model may lack any but the first."""
    measures, defaults = model.measures, model.defaults
    cod = {name: evaluate(x, defaults) for name, x in model.contents["cod"].items()}
    solids = [name for name in model.components[model.solubles :] if name not in cod]
    phosphorus = model.contents["p"]
    found = {
        "ammonium": list(measures["nh4"]),
        "inert": [x for x in model.components[model.solubles :] if x in cod and x not in measures["bod"]],
        "phosphate": list(measures.get("po4", ())),
        "alkalinity": list(measures.get("alkalinity", ())),
        "minerals": [x for x, formula in model.influent.items() if "minerals" in names_in(formula)],
        "dinitrogen": [x for x in model.contents["n"] if cod.get(x, 0) < 0 and x not in measures["no3"]],
        "binder": [x for x in solids if x in phosphorus and x in model.seeds and "po4" in measures],
    }
    return {role: names[0] for role, names in found.items() if names}


def _yields(model: Model, carriers: dict[str, str], name: str, parameters: Values, own: Values) -> dict[str, Number]:
    """What a g of that component gives as it decays. COD, nitrogen, phosphorus, charge and minerals are conserved."""
    measures = model.measures

    def content(quantity: str, amounts: Mapping[str, Number]) -> Number:
        weights = model.contents.get(quantity) or measures.get(quantity, {})
        return sum(evaluate(weights[x], parameters) * amount for x, amount in amounts.items() if x in weights)

    organic = name in measures["bod"]
    bound_nitrogen = name in measures["norg"] and name not in measures["cod"]
    oxidant = name == model.carrier("oxygen") or (name in measures["no3"] and "dinitrogen" in carriers)
    if not (organic or bound_nitrogen or oxidant or name == carriers.get("binder")):
        return {}
    found: dict[str, Number] = {"solid": 1.0} if name.startswith("X_") else {"dissolved": _DISSOLVED_RATE}
    made: dict[str, Number] = {name: -1.0}

    def add(role: str, amount: Number) -> None:
        if role in carriers:
            found[role] = made[carriers[role]] = amount

    if organic:
        alive = name in model.seeds and name in model.contents["n"]
        digested = np.minimum(own["f_bio"], 1.0) if alive else 1.0
        add("inert", (1 - digested * (1 - own["Y_dig"])) * content("cod", {name: 1.0}))
        add("minerals", content("vss", made) - content("tss", made))
    if oxidant:
        add("dinitrogen", -content("n", made))
    add("ammonium", -content("n", made))
    add("phosphate", -content("p", made))
    add("alkalinity", content("charge", made))
    return found | {"methane": -content("cod", made), "destroyed": -content("vss", made)}


class Digester(Unit):
    kind: Literal["digester"]
    volume: PositiveFloat
    temperature: float = Field(default=35, ge=5, le=60)

    variants = (Equations(" ".join(["yields rate gassing binder p_dissolved", *_PRODUCTS]), _outlets, _change),)
    sizes, treats_sludge = ("volume",), True
    quantities = {
        "gas": Quantity("Nm³/d", "gas"),
        "methane": Quantity("Nm³/d", "methane"),
        "vs_destroyed": Quantity("", "share of volatile solids destroyed"),
        "vfa": Quantity("g/m³", "volatile acids"),
    }
    observed = ("vfa",)

    @property
    def known_parameters(self) -> dict[str, Parameter]:
        return PARAMETERS

    @property
    def settings(self) -> tuple[str, ...]:
        return ("temperature",)

    def states(self, model: Model) -> list[State]:
        return [*contents(model), State("destroyed", floor=100.0, estimated=False)]

    def row(self, name: str, cell: str, state: int, slots: Slots) -> dict[str, int]:
        model = slots.model
        table = slots.named(name, *(f"{component}_{key}" for component in model.components for key in _COLUMNS))
        columns = {role: model.components.index(x) for role, x in _carriers(model).items()}
        leaving = slots.take(len(model.components))
        own = {"overflow": leaving, "underflow": leaving, "yields": min(table.values()), "gassing": slots.take()}
        own["destroyed"] = state + len(model.components)
        return own | columns | slots.named(name, "volume", "rate", *PARAMETERS)

    def values(self, name: str, share: Number, given: Given) -> dict[str, Number]:
        values, model = super().values(name, share, given), given.model
        own = {key: values[f"{name}.{key}"] for key in PARAMETERS}
        warmth = np.minimum(given.setting(f"{name}.temperature"), _WARMEST)
        values[f"{name}.rate"] = own["k_dig"] * _THETA ** (warmth - 35)
        carriers = _carriers(model)
        for component in model.components:
            yields = _yields(model, carriers, component, given.model_values, own)
            values |= {f"{name}.{component}_{key}": x for key, x in yields.items()}
        return values

    def outputs(self, name: str) -> dict[str, Callable[[Read], Number]]:
        def methane(read: Read) -> Number:
            return _METHANE * read(name, "volume") * np.maximum(read(name, "gassing"), 0.0)

        def spare_heat(read: Read) -> Number:
            warming = np.maximum(read(name, "temperature") - read("influent", "temperature"), 0.0)
            needed = _WALLS * _WARMING * read(name, "leaving") * warming
            return read(name, "heat_share") * _HEATING_VALUE * methane(read) - needed

        return {
            "methane": methane,
            "gas": lambda read: methane(read) / read(name, "methane_share"),
            "vs_destroyed": lambda read: read(name, "destroyed") / (read(name, "destroyed") + read(name, "vss") + 1e-9),
            "generated_energy": lambda read: read(name, "power_share") * _HEATING_VALUE * methane(read),
            "spare_heat": spare_heat,
            "mixing_energy": lambda read: _MIXING * read(name, "volume"),
        }

    def review(self, name: str, at: Mapping[str, float]) -> Iterator[Loading]:
        """The ranges are those of Andreoli et al. (2007), widened for hauled waste."""
        flow, destroyed = at[f"{name}.flow"], at[f"{name}.vs_destroyed"]
        volume, feed = at[f"{name}.volume"], "Check its volume, and the flow and solids of its feeds."
        fed = flow * at[f"{name}.vss"] / (1 - destroyed) / 1000
        yield Loading("retention time", volume / max(flow, 1e-9), "d", LEAST_RETENTION, 60, feed)
        yield Loading("volatile solids load", fed / volume, "kg/(m³·d)", 0.4, 4, feed)
        yield Loading("share of volatile solids destroyed", 100 * destroyed, "%", 18, 70, feed)
        yield Loading("temperature", at[f"{name}.temperature"], "°C", 30, 57, "A cold digester sours more easily.")

    def concerns(self, name: str, lately: Callable[[str], float]) -> Iterator[str]:
        blind = "Twin's digester knows no souring, so its gas would be too high."
        if (days := lately(f"{name}.volume") / max(lately(f"{name}.flow"), 1e-9)) < LEAST_RETENTION:
            yield f"The retention time of {name} is only {days:.2g} d, at which it may sour. {blind} Feed it less."
        if (ratio := lately(f"{name}.vfa") / (50.04 * max(lately(f"{name}.alkalinity"), 1e-9))) > _MOST_ACIDS:
            yield f"The acids in {name} are {ratio:.2f} of its alkalinity, a sign of souring. {blind} Check its feed."


KIND = Digester
