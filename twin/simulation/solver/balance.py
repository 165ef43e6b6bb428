"""The right-hand side: how fast each state of a whole flow sheet changes."""

from typing import Any

from twin.kernel.air import limit_air, measure_air
from twin.kernel.lanes import Block, maximum, minimum, spread
from twin.kernel.maths import compiled, inlined
from twin.kernel.streams import blend_feed
from twin.kernel.tables import Network
from twin.simulation.solver import control, switches
from twin.units import EQUATIONS


def _by_kind(functions: list[Any], kind: int = 0) -> Any:
    """One compiled function that calls the one of its unit's kind. It inlines into a plain chain of tests."""
    if kind == len(functions):
        return inlined(lambda net, unit, *blocks: None)
    own, others = functions[kind], _by_kind(functions, kind + 1)

    def choose(net: Network, unit: Any, *blocks: Block) -> None:
        if unit.kind == kind:
            own(net, unit, *blocks)
        else:
            others(net, unit, *blocks)

    return inlined(choose) if own else others


_outlets, _change = _by_kind([x.outlets for x in EQUATIONS]), _by_kind([x.change for x in EQUATIONS])
_draw, _spill = _by_kind([x.draw for x in EQUATIONS]), _by_kind([x.spill for x in EQUATIONS])


@inlined
def _route_water(net: Network, x: Block) -> None:
    """Where pumps draw more than arrives, the level would fall. Clean water makes that up, so mass is conserved."""
    for index in range(len(net.units)):
        x[net.units[index].drawn] = 0.0
    for index in range(len(net.links)):
        link = net.links[index]
        if link.drawn:
            x[link.flow] = flow = maximum(0.0, x[link.share] * x[link.basis] + x[link.extra])
            x[link.drawn] = x[link.drawn] + flow
    for index in range(len(net.drawing)):
        _draw(net, net.units[net.drawing[index]], x)
    for index in range(len(net.units)):
        unit, arriving = net.units[index], spread(0.0)
        for row in range(unit.first_link, unit.last_link):
            link = net.links[row]
            flow = x[link.flow] if link.drawn else maximum(0.0, x[link.share] * x[link.basis])
            if link.above:
                most = x[link.share] * x[link.above]
                flow = maximum(0.0, flow - most) if link.excess else minimum(flow, most)
            x[link.flow] = flow
            if link.water:
                arriving += flow
        drawn = x[unit.drawn]
        leaving = maximum(drawn, arriving)
        x[unit.leaving], x[unit.spilled] = leaving, leaving - drawn
        if unit.spills:
            x[unit.leaving] = arriving
            _spill(net, unit, x)


@compiled
def _mix_outlets(net: Network, x: Block) -> None:
    """What only readouts and controllers need."""
    blend_feed(net, net.units[len(net.units) - 1], x)
    control.weigh_sludge(net, x)


@compiled
def prepare_readouts(net: Network, x: Block) -> None:
    """After `derivative`."""
    _mix_outlets(net, x)
    measure_air(net, x)


@compiled
def derivative(net: Network, x: Block, change: Block) -> None:
    if len(net.switches):
        switches.apply(net, x, change)
    if len(net.loops):
        control.adjust_settings(net, x)
    _route_water(net, x)
    for index in range(len(net.separating)):
        _outlets(net, net.units[net.separating[index]], x)
    for index in range(len(net.units)):
        _change(net, net.units[index], x, change + net.units[index].state)
    if len(net.blowers):
        limit_air(net, x, change)
    if len(net.loops):
        _mix_outlets(net, x)
        control.loops_change(net, x, change)
