"""The right-hand side: how fast each state of a whole flow sheet changes."""

from twin.simulation.kernel import clarifiers, control
from twin.simulation.kernel.lanes import Block, maximum, spread
from twin.simulation.kernel.maths import compiled, inlined
from twin.simulation.kernel.tables import CASCADE, OTTERPOHL, SEPARATOR, SETTLER, TANK, Sheet
from twin.simulation.kernel.tank import tank_change


@inlined
def _route_water(sheet: Sheet, x: Block) -> None:
    """Where pumps draw more than arrives, the level would fall. Clean water makes that up, so mass is conserved."""
    for index in range(len(sheet.units)):
        x[sheet.units[index].drawn] = 0.0
    for index in range(len(sheet.links)):
        link = sheet.links[index]
        if link.drawn:
            x[link.flow] = maximum(0.0, x[link.share] * x[link.basis] + x[link.extra])
            x[link.drawn] = x[link.drawn] + x[link.flow]
    for index in range(len(sheet.units)):
        unit, arriving = sheet.units[index], spread(0.0)
        for row in range(unit.first_link, unit.last_link):
            link = sheet.links[row]
            if not link.drawn:
                x[link.flow] = maximum(0.0, x[link.share] * x[link.basis])
            if link.water:
                arriving += x[link.flow]
        x[unit.leaving] = maximum(x[unit.drawn], arriving)
        x[unit.spilled] = x[unit.leaving] - x[unit.drawn]


@compiled
def mix_outlets(sheet: Sheet, x: Block) -> None:
    """What only readouts and controllers need, after `derivative`."""
    for index in range(len(sheet.units) - 2, len(sheet.units)):
        clarifiers.blend_feed(sheet, sheet.units[index], x)
    control.weigh_sludge(sheet, x)


@compiled
def derivative(sheet: Sheet, x: Block, change: Block) -> None:
    if len(sheet.loops):
        control.adjust_settings(sheet, x)
    _route_water(sheet, x)
    for index in range(len(sheet.separating)):
        unit = sheet.units[sheet.separating[index]]
        if unit.kind == OTTERPOHL:
            clarifiers.otterpohl_outlets(sheet, unit, x)
        elif unit.kind == CASCADE:
            clarifiers.cascade_outlets(sheet, unit, x)
        else:
            clarifiers.blend_feed(sheet, unit, x)
            if unit.kind == SEPARATOR:
                clarifiers.split(sheet, unit, x, x + unit.feed, x[unit.f_ns])
            else:
                clarifiers.settler_outlets(sheet, unit, x)
    for index in range(len(sheet.units)):
        unit = sheet.units[index]
        if unit.kind == TANK:
            tank_change(sheet, unit, x, change + unit.state)
        elif unit.kind == SETTLER:
            clarifiers.settler_change(sheet, unit, x, change + unit.state)
        elif unit.kind == OTTERPOHL:
            clarifiers.otterpohl_change(sheet, unit, x, change + unit.state)
        elif unit.kind == CASCADE:
            clarifiers.cascade_change(sheet, unit, x, change + unit.state)
    if len(sheet.loops):
        mix_outlets(sheet, x)
        control.loops_change(sheet, x, change)
