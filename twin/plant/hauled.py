"""Hauled waste, or any sludge that is known by its volatile solids alone."""

import numpy as np

from twin.arrays import Number
from twin.plant.plant import Plant

COD_PER_VS = 1.5
_PER_VS = {"tkn": 0.045, "tp": 0.008, "minerals": 0.25}  # as in primary sludge, where the plant file says nothing


def hauled_water(plant: Plant, stream: str, volatile: Number, degradable: Number) -> dict[str, Number]:
    """Its totals and shares. All that it holds keeps its typical ratio to the volatile solids."""
    typical = plant.typical[stream]
    given = {key: plant.values.get(f"{stream}.{key}") for key in ("vs", "cod", "tss")}
    usual = max(given["vs"] or 0.0, 1e-9)
    ratios = {key: typical.totals[key] / usual or x for key, x in _PER_VS.items() if key != "minerals"}
    ratios["cod"] = given["cod"] / usual if given["cod"] else COD_PER_VS
    ratios["minerals"] = max(given["tss"] / usual - 1, 0.0) if given["tss"] else _PER_VS["minerals"]
    shares = {"share_SS": 0.0, "share_SI": 0.0, "share_XI": np.maximum(1 - degradable, 0.0)}
    return typical.totals | typical.parameters | shares | {key: ratio * volatile for key, ratio in ratios.items()}
