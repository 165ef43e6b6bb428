"""Take the stiffness out of oxygen in tanks that have next to none, under error control.

There, oxygen settles within seconds, and would set the number of stages for the whole plant. Its rate of change is
multiplied by an agility below 1, which leaves every equilibrium where it is and adds a lag of about a minute. That
lag books some oxygen too late. The amount is known exactly after each step, and counts as that step's error.
"""

from twin.simulation.kernel.lanes import Block, Lanes, call_reaction, maximum, spread
from twin.simulation.kernel.maths import clip, compiled, inlined
from twin.simulation.kernel.tables import TANK, Sheet

_FASTEST = 1400.0  # 1/d, about as fast as substrate uptake and settling are anyway
_TRACE = 1e-4  # g/m³ of oxygen at which uptake is probed in a tank without any


@compiled
def choose_agility(sheet: Sheet, x: Block, change: Block, scratch: Block, allowance: float) -> None:
    """For the states in `x`, whose `change` is rescaled. The lag may hold `allowance` g/m³ in each tank."""
    for index in range(len(sheet.units)):
        unit = sheet.units[index]
        if unit.kind == TANK:
            slot = unit.state + sheet.oxygen
            oxygen = x[slot]
            x[slot] = present = maximum(_TRACE, oxygen)
            call_reaction(sheet.reaction, x + unit.state, x + unit.coefficients, x + sheet.warmth, scratch)
            x[slot] = oxygen
            wanted = _FASTEST * present / maximum(1e-9, -scratch[sheet.oxygen])
            agility = clip(maximum(x[unit.held], wanted), present / (present + allowance), 1.0)
            change[slot] = change[slot] * agility / x[unit.agility]
            x[unit.agility] = agility


@inlined
def reset_agility(sheet: Sheet, x: Block) -> None:
    for index in range(len(sheet.units)):
        if sheet.units[index].kind == TANK:
            x[sheet.units[index].agility] = 1.0


@inlined
def misbooked(sheet: Sheet, start: Block, x: Block) -> Lanes:
    """The most oxygen, in g/m³, that a tank's lag has taken up or given off between `start` and `x`."""
    worst = spread(0.0)
    for index in range(len(sheet.units)):
        unit = sheet.units[index]
        if unit.kind == TANK:
            slot = unit.state + sheet.oxygen
            worst = maximum(abs(x[slot] - start[slot]) * (1.0 / x[unit.agility] - 1.0), worst)
    return worst
