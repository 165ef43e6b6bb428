"""Every signal of a plant, and what it is. Nothing else takes a name apart."""

from dataclasses import dataclass, replace
from typing import Literal

from twin.models.model import Model
from twin.plant.flowsheet import FlowSheet
from twin.plant.instruments import entries_of
from twin.plant.quantities import unit_of, words_for
from twin.plant.schema import PUMPING, PlantFile
from twin.plant.wastewater import LAB_MEASURES

_FIGURES = (
    *("sludge_age", "sludge_mass", "sludge_production"),
    *("oxygen_demand", "aeration_energy", "pumping_energy", "mixing_energy", "quality_index", "ghg"),
)
ENERGY = "plant.aeration_energy", "plant.pumping_energy", "plant.mixing_energy"
GENERATED = "plant.generated_energy"
RAIN, INFLOW, COST = "weather.rain", "influent.flow", "plant.cost"


@dataclass(frozen=True)
class Signal:
    place: str
    quantity: str
    role: Literal["setting", "input", "output"]  # a setting is an input by which the plant is run
    modelled: bool = False
    rivals: tuple[str, ...] = ()  # the settings that drive the same pump or aeration, of which one counts at a time
    controller: str | None = None
    watched: bool = False  # a setting that something else decides here, so that its measurements are outputs
    label: str = ""  # in an operator's words
    in_water: bool = True  # its place has a flow
    money: str = ""  # the unit of a cost

    @property
    def name(self) -> str:
        return f"{self.place}.{self.quantity}"

    @property
    def unit(self) -> str:
        return self.money or unit_of(self.quantity)

    @property
    def flow(self) -> str:
        """The signal by which its composites are weighted."""
        return f"{self.place}.flow" if self.in_water else INFLOW

    @property
    def is_supply(self) -> bool:
        """Air, power or money. The meter tells of diffusers and blowers, and is too rough a guide to the biology."""
        return self.quantity in ("airflow", "aeration_energy", "ghg") or bool(self.money)

    @property
    def is_carried(self) -> bool:
        """Whether the water carries it. A day's figure of anything else is a mean over time."""
        return self.unit in ("g/m³", "mol/m³")


def parts(name: str) -> tuple[str, str]:
    """The place and key of a name that need not be a signal. A plant-wide parameter has no place."""
    place, _, key = name.rpartition(".")
    return place, key


def warming(temperature: str) -> str:
    """The input by which that tank is warmer than the influent, so that a storm or a season reaches it too."""
    return f"{parts(temperature)[0]}.warming"


def catalogue(file: PlantFile, model: Model, sheet: FlowSheet) -> dict[str, Signal]:
    """All of a plant's signals by name: the settings, what can be sampled, and the plant's figures."""
    controllers = {name: label for label, loop in file.controllers.items() for name in loop.targets}
    found: dict[str, Signal] = {}

    def add_settings(place: str, *keys: str, rivals: tuple[str, ...] = ()) -> None:
        for key in keys:
            name, modelled = f"{place}.{key}", key in model.measures
            names = tuple(f"{place}.{rival}" for rival in rivals)
            found[name] = Signal(place, key, "setting", modelled, names, controllers.get(name))

    for source in sheet.sources:
        add_settings(source, "flow")
    add_settings("influent", "temperature")
    for stream in sheet.hauled:
        add_settings(stream, "vs")
    for name, unit in sheet.units.items():
        add_settings(name, *unit.drivers, rivals=unit.drivers)
    for tank in sheet.cells:
        add_settings(tank, "temperature")
    for name, unit in sheet.units.items():
        add_settings(name, "in_service", *(key for key in unit.settings if key not in unit.drivers))
    for name, shares in sheet.overflows.items():
        add_settings(name, *(f"to_{target}" for target in shares if len(shares) > 1))
    for name, pump in sheet.pumps.items():
        add_settings(name, "flow", "ratio", *pump.given(*PUMPING), rivals=("flow", "ratio"))
    for key, table in ("above", sheet.bypasses), ("dose", file.doses), ("setpoint", file.controllers):
        for name in table:
            add_settings(name, key)
    for place in sheet.places:
        for quantity in "flow", "temperature", *LAB_MEASURES, "svi", *model.measures, *model.components:
            given = place in sheet.sources or quantity in ("flow", "temperature", "svi")
            modelled = quantity in model.measures or quantity in model.components
            found.setdefault(f"{place}.{quantity}", Signal(place, quantity, "input" if given else "output", modelled))
        buffered = place not in sheet.raw | _digested(sheet) and "alkalinity" in model.measures
        found[f"{place}.ph"] = Signal(place, "ph", "input" if place in sheet.sources else "output", buffered)
    for name, blower in file.blowers.items():
        for quantity in ("airflow", "loading") if blower.airflow else ("airflow",):
            found[f"{name}.{quantity}"] = Signal(name, quantity, "output", True, in_water=False)
    for name, unit in sheet.units.items():
        found |= {
            f"{name}.{key}": Signal(name, key, "output", True) for key in unit.quantities if key in unit.outputs(name)
        }
        found |= {f"{name}.{key}": Signal(name, key, "output") for key in unit.observed}
        places = dict.fromkeys([name, *unit.cells_of(name)])
        found |= {f"{place}.{key}": Signal(place, key, "output", True) for place in places for key in unit.readings}
    for tank in (name for name, unit in sheet.units.items() if unit.aerates):
        oxygen = found[f"{tank}.oxygen"]
        if not sheet.units[tank].given("oxygen") or oxygen.controller:
            found[oxygen.name] = replace(oxygen, watched=True)
        if sheet.units[tank].given("oxygen", "kla"):
            found[f"{tank}.airflow"] = replace(found[f"{tank}.airflow"], modelled=True, watched=True)
    figures = *_FIGURES, *("generated_energy", "spare_heat") * bool(sheet.digesters)
    found[RAIN] = Signal("weather", "rain", "input")
    found |= {f"plant.{quantity}": Signal("plant", quantity, "output", True, in_water=False) for quantity in figures}
    money = f"{file.prices.currency}/d" if file.prices.currency else "a day"
    for quantity in ("cost", *file.prices.parts) if file.prices.parts else ():
        found[f"plant.{quantity}"] = Signal("plant", quantity, "output", True, in_water=False, money=money)
    own = {
        name: x.options.label
        for name, given in file.signals.items()
        for x in entries_of(name, given)
        if x.options.label
    }
    return {name: replace(x, label=own.get(name) or _label(x, sheet)) for name, x in found.items()}


def _digested(sheet: FlowSheet) -> set[str]:
    """The places whose water may have stood under a digester's gas, so that the rule for the pH fails there."""
    units = sheet.sludge_line - sheet.cells.keys() if sheet.digesters else frozenset()
    return {*units, *(name for name, pump in sheet.pumps.items() if pump.source in units)}


def _label(signal: Signal, sheet: FlowSheet) -> str:
    place, words = signal.place, words_for(signal.quantity)
    if place == "plant" or signal.name == RAIN:
        return words
    if signal.quantity in ("tss", "vss") and any(place in (tank, *cells) for tank, cells in sheet.cells.items()):
        words = {"tss": "MLSS", "vss": "MLVSS"}[signal.quantity]
    if place in sheet.pumps and signal.quantity == "sludge_age":
        return f"sludge age held by {place_label(place)}"
    return f"{place_label(place)} {words}"


def place_label(place: str) -> str:
    return {"was": "WAS", "ras": "RAS", "internal": "internal recycle"}.get(place, place)
