"""From air to oxygen and power, after Metcalf & Eddy (2014). Air is in m³ at 20 °C and 1 atm."""

from typing import NamedTuple

import numpy as np

from twin.arrays import Number, Values
from twin.models.model import Parameter

_OXYGEN_IN_AIR, _CLEAN_SATURATION = 278.6, 9.09  # g/m³ at 20 °C
_BETA = 0.95  # process water holds this share of clean water's oxygen
_SATURATION_A_METRE = 0.4 / 10.33  # the bubbles meet the pressure of 0.4 of the depth
_ATMOSPHERE, _INLET_LOSS = 101.325, 1.0  # kPa
_SCALE_HEIGHT = 8576.0  # m, of air at 20 °C
_ADIABATIC_KWH = 1.204 * 0.28705 * 293.15 * 3.5 / 3600
_SUBMERGENCE = 4.5  # m


class _Aerator(NamedTuple):
    alpha: float  # with the usual fouling
    sote_a_metre: float
    loss: float  # kPa, in pipes and diffusers


_AERATORS = {"fine": _Aerator(0.6, 0.06, 7), "coarse": _Aerator(0.7, 0.025, 4), "surface": _Aerator(0.85, 0, 0)}


class Air(NamedTuple):
    """What a m³ of air does. A surface aerator counts as air that gives clean water all of its oxygen."""

    transfer: Number  # g of oxygen for each g/m³ below saturation, at 15 °C
    saturation: Number  # g/m³ at 20 °C
    energy: Number  # kWh


def parameters_of(aerator: str, submergence: float | None) -> dict[str, Parameter]:
    usual = _AERATORS[aerator]
    about = "oxygen transfer relative to clean water, fouling included"
    alpha = {"alpha": Parameter(value=usual.alpha, range=(0.2, 1.2), about=about, drifts="fast")}
    if aerator == "surface":
        return alpha | {"sae": Parameter(value=1.8, unit="kg/kWh", about="a surface aerator's rating in clean water")}
    sote = min(usual.sote_a_metre * (submergence or _SUBMERGENCE), 0.6)
    return alpha | {
        "sote": Parameter(value=sote, about="share of the air's oxygen that clean water takes up"),
        "submergence": Parameter(value=_SUBMERGENCE, unit="m", range=(1, 10), about="depth of the diffusers"),
    }


def air_of(aerator: str, parameters: Values, altitude: float, efficiency: Number) -> Air:
    thinning, depth = np.exp(-altitude / _SCALE_HEIGHT), parameters.get("submergence", 0.0)
    saturation = _CLEAN_SATURATION * (1 + _SATURATION_A_METRE * depth)
    transfer = parameters["alpha"] * parameters.get("sote", 1.0) * _OXYGEN_IN_AIR / saturation / 1.024**5
    if aerator == "surface":
        energy = _OXYGEN_IN_AIR / 1000 / parameters["sae"]
    else:
        intake = _ATMOSPHERE * thinning - _INLET_LOSS
        discharge = _ATMOSPHERE * thinning + 9.81 * depth + _AERATORS[aerator].loss
        energy = _ADIABATIC_KWH * ((discharge / intake) ** (1 / 3.5) - 1) / efficiency
    return Air(transfer, _BETA * thinning * saturation, energy)
