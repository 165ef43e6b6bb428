"""Take the stiffness out of oxygen in tanks that have next to none, under error control.

There, oxygen settles within seconds, and would set the number of stages for the whole plant. Its rate of change is
multiplied by a damping below 1, which leaves every equilibrium where it is and adds a lag of about a minute. That
lag books some oxygen too late. The amount is known exactly after each step, and counts as that step's error.
"""

from twin.kernel.lanes import Block, Lanes, call_reaction, maximum, spread
from twin.kernel.maths import clip, compiled, inlined
from twin.kernel.tables import Network

_FASTEST = 1400.0  # 1/d, about as fast as substrate uptake and settling are anyway
_TRACE = 1e-4  # g/m³ of oxygen at which uptake is probed in a tank without any


@compiled
def choose_lag(net: Network, x: Block, change: Block, scratch: Block, allowance: float) -> None:
    """Choose each tank's oxygen lag for the states in `x`, whose `change` is rescaled.

    The lag may hold `allowance` g/m³ in each tank.
    """
    for index in range(len(net.units)):
        unit = net.units[index]
        if unit.reacts:
            slot = unit.state + net.oxygen
            oxygen = x[slot]
            x[slot] = present = maximum(_TRACE, oxygen)
            call_reaction(net.reaction, x + unit.state, x + unit.coefficients, x + unit.thermal, scratch)
            x[slot] = oxygen
            wanted = _FASTEST * present / maximum(1e-9, -scratch[net.oxygen])
            damping = clip(maximum(x[unit.held], wanted), present / (present + allowance), 1.0)
            change[slot] = change[slot] * damping / x[unit.damping]
            x[unit.damping] = damping


@inlined
def remove_lag(net: Network, x: Block) -> None:
    for index in range(len(net.units)):
        if net.units[index].reacts:
            x[net.units[index].damping] = 1.0


@inlined
def misbooked(net: Network, start: Block, x: Block) -> Lanes:
    """The most oxygen, in g/m³, that a tank's lag has taken up or given off between `start` and `x`."""
    worst = spread(0.0)
    for index in range(len(net.units)):
        unit = net.units[index]
        if unit.reacts:
            slot = unit.state + net.oxygen
            worst = maximum(abs(x[slot] - start[slot]) * (1.0 / x[unit.damping] - 1.0), worst)
    return worst
