"""What an operator or an engineer can change, and where it stands now."""

from collections.abc import Collection

import numpy as np

from twin.decisions.pauses import paused_week
from twin.errors import InputError, suggestion
from twin.forecast.outlook import Outlook
from twin.plant.catalogue import INFLOW, parts
from twin.plant.checks import check_value
from twin.plant.plant import Plant

TARGETS = "sludge_age", "solids"  # that wasting can hold


def changeable(plant: Plant, driving: Collection[str] = ()) -> list[str]:
    """The settings that the plant file gives a value and no controller adjusts, or rivals `driving` for them."""
    given = (name for name in plant.settings if name in plant.values and name not in plant.controlled)
    return [next((x for x in (name, *plant.signals[name].rivals) if x in driving), name) for name in given]


def settings_now(outlook: Outlook) -> list[str]:
    """A measured flow overrides a pump's ratio or rule, so it is the flow that an operator would change."""
    return changeable(outlook.plant, [name for name, x in outlook.inputs.series.items() if np.isfinite(x).any()])


def setting_now(outlook: Outlook, name: str) -> float:
    """Its mean over the coming days, as forecast, or else the plant file's value."""
    series, (place, key) = np.atleast_1d(outlook.inputs.series.get(name, np.nan)), parts(name)
    series = paused_week(outlook).get(name, series)
    if np.isfinite(series).any():
        return float(np.nanmean(series))
    if key == "ratio" and f"{place}.flow" in settings_now(outlook):
        return setting_now(outlook, f"{place}.flow") / max(setting_now(outlook, INFLOW), 1e-9)
    return outlook.plant.values.get(name, 0.0)


def is_target(plant: Plant, name: str) -> bool:
    """A sludge age or an MLSS for a wasting pump to hold, whatever its rule in the plant file."""
    pump, key = parts(name)
    return pump in plant.sheet.wasting and key in TARGETS


def check_setting(plant: Plant, name: str, value: float) -> None:
    """Or a size, or a target for the wasting."""
    place, key = parts(name)
    if is_target(plant, name):
        low, high = (0.5, 200) if key == "sludge_age" else (100, 30_000)
        if not low <= value <= high:
            raise InputError(f"{name} should lie between {low:g} and {high:,}, not at {value:g}.")
        return
    if place in plant.file.blowers and key == "airflow" and name not in plant.values:
        raise InputError(f"{place} has no limit to change. Give it an airflow in the plant file, or in another one.")
    check_value(plant, name, value)
    if name not in plant.settings and place == "influent":
        raise InputError(f"{name} is no setting. Change the influent's strength with the load factor.")
    if name not in plant.settings and name not in plant.sizes:
        raise InputError(f"{name} is no setting or size. {suggestion(name, [*changeable(plant), *plant.sizes])}")
    warmest = 60 if place in plant.sheet.digesters else 45
    if key == "temperature" and value > warmest:
        raise InputError(f"{name} is above {warmest}. Give it in °C.")
    if key == "airflow" and place in plant.file.blowers and not value:
        raise InputError(f"{name} should be above 0. To stop the air, set the tanks' oxygen to 0.")
