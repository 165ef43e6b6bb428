"""How sludge of a given SVI settles (Daigger 1995), and what a clarifier can take of it by flux theory."""

from collections.abc import Sequence

import numpy as np
from scipy.special import lambertw

from twin.arrays import Number

USUAL_SVI = 120.0  # mL/g
_SPEED = 6.495  # m/h, of thin sludge
_FINE_FLOCS = 0.008  # m³/g; at that speed, this r_p leaves as clear an effluent as the benchmarks have
_REACHED = 0.8  # of the theory, by real tanks (Ekama and Marais 2004)


def _hindering(svi: Number) -> Number:
    """In m³/kg."""
    return 0.1646 + 0.001586 * svi


def takacs_parameters(svi: Number) -> dict[str, Number]:
    return {"v0": 24 * _SPEED, "r_h": _hindering(svi) / 1000, "r_p": _FINE_FLOCS}


def capacity(solids: Number, underflow: Number, svi: Number) -> Number:
    """The most overflow in m/h, at so many kg/m³ in the feed and an underflow in m/h. An SVI of 0 is unknown.

    The state point must lie under the flux curve, and the solids must pass its narrowest point.
    """
    k, solids = _hindering(np.where(svi > 0, svi, USUAL_SVI)), np.maximum(solids, 1e-3)
    share = np.clip(underflow / _SPEED, 1e-5, np.exp(-2.001))
    narrowest = (1 - lambertw(-np.e * share, -1, tol=1e-4).real) / k
    flux = share * _SPEED * k * narrowest**2 / (k * narrowest - 1)
    thickening = np.where((narrowest > solids) & (underflow < _SPEED * np.exp(-2)), flux / solids - underflow, np.inf)
    return _REACHED * np.maximum(np.minimum(_SPEED * np.exp(-k * solids), thickening), 1e-3)


def blanket(layers: Sequence[Number], thick: Number) -> Number:
    """As a share of the depth. `layers` have their solids from the floor up, and the blanket is at least so `thick`."""
    height, inside = 0.5 * np.minimum(layers[0] / (thick + 1e-9), 1.0), layers[0] >= thick
    for below, above in zip(layers, layers[1:]):
        height = height + inside * np.where(above >= thick, 1.0, (below - thick) / (np.abs(below - above) + 1e-9))
        inside = inside & (above >= thick)
    return (height + 0.5 * inside) / len(layers)
