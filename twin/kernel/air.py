"""The air that each cell takes, and what its blower can deliver.

A cell's `transfer` is in g/m³ of oxygen a day, and its `air` in m³/d. `air_transfer` is for its whole tank's air.
"""

from typing import Any

from twin.kernel.lanes import Block, Lanes, maximum, minimum, spread
from twin.kernel.maths import TINY, compiled, inlined
from twin.kernel.tables import Network

_LEAST_DEFICIT = 1e-3  # g/m³


@inlined
def _transfer_per_air(net: Network, unit: Any, x: Block) -> Lanes:
    thermal = x + (unit.thermal + len(net.theta_logs))
    deficit = maximum(_LEAST_DEFICIT, x[unit.air_saturation] * thermal[2] - x[unit.state + net.oxygen])
    return thermal[0] * x[unit.air_transfer] * deficit * float(unit.cells)


@compiled
def measure_air(net: Network, x: Block) -> None:
    for index in range(len(net.units)):
        unit = net.units[index]
        if unit.aerates:
            x[unit.air] = maximum(0.0, x[unit.transfer]) / _transfer_per_air(net, unit, x)


@compiled
def limit_air(net: Network, x: Block, change: Block) -> None:
    """A blower at its most cuts every cell's air alike. At its least, it shares what nobody wants by volume."""
    measure_air(net, x)
    for row in range(len(net.blowers)):
        blower = net.blowers[row]
        wanted, running, volume = spread(0.0), spread(0.0), spread(0.0)
        for index in range(blower.first, blower.last):
            unit = net.units[net.served[index]]
            wanted += x[unit.air]
            running = maximum(running, x[unit.aerated])
            volume += x[unit.aerated] * x[unit.volume]
        cut = minimum(1.0, running * x[blower.most] / (wanted + TINY))
        surplus = maximum(0.0, running * x[blower.least] - wanted) / (volume + TINY)
        for index in range(blower.first, blower.last):
            unit = net.units[net.served[index]]
            air = cut * x[unit.air] + surplus * x[unit.aerated] * x[unit.volume]
            transfer, slot = air * _transfer_per_air(net, unit, x), unit.state + net.oxygen
            change[slot] = change[slot] + x[unit.damping] * (transfer - x[unit.transfer])
            x[unit.transfer] = transfer
