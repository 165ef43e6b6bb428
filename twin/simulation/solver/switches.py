"""Aeration that a probe switches. As a PLC does, it decides at every tick, so all lanes share their steps.

A switch's states are 1 while the air is off, and the minutes since it last switched.
"""

from twin.kernel.lanes import WIDTH, Block, spread, where_less
from twin.kernel.maths import compiled
from twin.kernel.tables import Network
from twin.simulation.solver.control import read_out

TICK = 1 / 1440  # d


@compiled
def apply(net: Network, x: Block, change: Block) -> None:
    """A recorded state overrides the rule."""
    for index in range(len(net.switches)):
        switch = net.switches[index]
        own = where_less(x[switch.state], spread(0.5), spread(1.0), spread(0.0))
        x[switch.applied] = x[switch.manual] * x[switch.given] + (1.0 - x[switch.manual]) * own
        change[switch.state] = change[switch.state + 1] = spread(0.0)


@compiled
def decide(net: Network, x: Block, states: Block) -> bool:
    """Set each switch in `states` by the readings in `x`. Whether any lane has switched."""
    no, yes, half, switched = spread(0.0), spread(1.0), spread(0.5), False
    for index in range(len(net.switches)):
        switch = net.switches[index]
        off = where_less(states[switch.state], half, no, yes)
        age, reading = states[switch.state + 1] + 1.0, read_out(net, x, switch.first_term, switch.last_term)
        # The air stops on the side of `off_at` that lies away from `on_at`, and starts likewise.
        away = x[switch.on_at] - x[switch.off_at]
        beyond = off * (reading - x[switch.on_at]) * away + (1.0 - off) * (x[switch.off_at] - reading) * away
        least = off * x[switch.least_off] + (1.0 - off) * x[switch.least_on]
        most = off * x[switch.most_off] + (1.0 - off) * x[switch.most_on]
        by_rule = where_less(age + 1e-3, where_less(beyond, no, most, least), no, yes)
        recorded = abs(off - where_less(x[switch.given], half, yes, no))
        ends = where_less(x[switch.manual], half, by_rule, recorded)
        states[switch.state], states[switch.state + 1] = abs(off - ends), age * (1.0 - ends)
        for lane in range(WIDTH):
            switched = switched or ends[lane] > 0
    return switched
