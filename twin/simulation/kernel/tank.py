"""Mixed tanks, and how temperature acts on them."""

from typing import Any

from twin.simulation.kernel.lanes import Block, call_reaction, maximum
from twin.simulation.kernel.maths import compiled, exp, inlined
from twin.simulation.kernel.tables import TEMPERATURE, Sheet

_HOLDING_RATE = 500.0  # 1/d at which held oxygen returns to its set point after a jump


@compiled
def update_warmth(sheet: Sheet, x: Block) -> None:
    temperature = x[sheet.states + TEMPERATURE]
    count = len(sheet.theta_logs)
    warmth = x + sheet.warmth
    for i in range(count):
        warmth[i] = exp(sheet.theta_logs[i] * (temperature - sheet.reference_temperature))
    warmth[count] = exp(0.023716526617316065 * (temperature - 15.0))  # 1.024 for each °C
    # The benchmarks' saturation, scaled to 8 g/m³ at 15 °C. The series is the logarithm of z / 2.8815.
    z = (temperature + 273.15) * 0.01
    r = (z - 2.8815) / (z + 2.8815)
    logarithm = 2.0 * r * (1.0 + r * r * (1 / 3 + r * r * 0.2))
    warmth[count + 1] = 8.0 * exp(87.4755 * (1.0 / z - 1 / 2.8815) + 24.4526 * logarithm)
    above = temperature - 20.0
    warmth[count + 2] = 1.0 + above * (-0.0198 + above * (0.0004 - 0.000007 * above))  # saturation under diffusers


@inlined
def mix(sheet: Sheet, unit: Any, x: Block, change: Block, volume: Any) -> None:
    """Add what the flows do to one mixed volume, whose contents start at `unit.state`."""
    own = x + unit.state
    per_volume = 1.0 / volume
    # Each pass over the components takes two flows, as loads and stores are what limits the kernel.
    other, other_rate = own, -x[unit.leaving] * per_volume
    for index in range(unit.first_link, unit.last_link, 2):
        rate, stream = x[sheet.links[index].flow] * per_volume, x + sheet.links[index].stream
        for c in range(sheet.components):
            change[c] = change[c] + rate * stream[c] + other_rate * other[c]
        if index + 1 < unit.last_link:
            other, other_rate = x + sheet.links[index + 1].stream, x[sheet.links[index + 1].flow] * per_volume
    if (unit.last_link - unit.first_link) % 2 == 0:
        for c in range(sheet.components):
            change[c] = change[c] + other_rate * other[c]


@inlined
def tank_change(sheet: Sheet, unit: Any, x: Block, change: Block) -> None:
    warmth = x + sheet.warmth
    call_reaction(sheet.reaction, x + unit.state, x + unit.coefficients, warmth, change)
    mix(sheet, unit, x, change, x[unit.volume])

    warmth = warmth + len(sheet.theta_logs)
    oxygen, unaerated = x[unit.state + sheet.oxygen], change[sheet.oxygen]
    by_kla = maximum(0.0, x[unit.kla]) * (warmth[1] - oxygen)
    by_air = maximum(0.0, x[unit.airflow]) * x[unit.air_transfer] * (x[unit.air_saturation] * warmth[2] - oxygen)
    # With the set point's own slope, held oxygen follows a ramp exactly.
    holding = x[sheet.slots + unit.oxygen] + _HOLDING_RATE * (x[unit.oxygen] - oxygen)
    held = x[unit.held]
    transfer = x[unit.aerated] * (held * (holding - unaerated) + (1.0 - held) * warmth[0] * (by_kla + by_air))
    x[unit.transfer] = transfer
    change[sheet.oxygen] = x[unit.agility] * (unaerated + transfer)
