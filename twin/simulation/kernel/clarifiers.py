"""Units that part solids from water: settlers, primary clarifiers and filters."""

from typing import Any

from twin.simulation.kernel.lanes import Block, Lanes, log, maximum, minimum, spread
from twin.simulation.kernel.maths import TINY, clip, compiled, exp, inlined
from twin.simulation.kernel.tables import Sheet
from twin.simulation.kernel.tank import mix

TRICKLE = 1e-9  # m³/d added to each link, so that a feed without flow still has a composition
_BLANKET_EDGE = 0.01  # share of X_t over which the blanket's rule fades in; a sharp switch would chatter


@inlined
def solids(sheet: Sheet, x: Block, stream: Block) -> Lanes:
    total = spread(0.0)
    for c in range(sheet.solubles, sheet.components):
        total += x[sheet.solids + c] * stream[c]
    return total


@inlined
def blend_feed(sheet: Sheet, unit: Any, x: Block) -> None:
    feed = x + unit.feed
    per_flow = 1.0 / (x[unit.leaving] + TRICKLE * (unit.last_link - unit.first_link) + TINY)
    for index in range(unit.first_link, unit.last_link):
        link = sheet.links[index]
        share, stream = (x[link.flow] + TRICKLE * link.water) * per_flow, x + link.stream
        for c in range(sheet.components):
            feed[c] = share * stream[c] if index == unit.first_link else feed[c] + share * stream[c]


@inlined
def settler_outlets(sheet: Sheet, unit: Any, x: Block) -> None:
    """Each layer holds its TSS and then its solubles. Solids leave with the feed's present composition."""
    feed, top = x + unit.feed, x + unit.state
    bottom = top + (unit.layers - 1) * (sheet.solubles + 1)
    overflow, underflow = x + unit.overflow, x + unit.underflow
    for c in range(sheet.solubles):
        overflow[c] = top[c + 1]
        underflow[c] = bottom[c + 1]
    x[unit.feed_solids] = solids(sheet, x, feed)
    per_solids = 1.0 / (x[unit.feed_solids] + TINY)
    thin, thick = top[0] * per_solids, bottom[0] * per_solids
    for c in range(sheet.solubles, sheet.components):
        overflow[c] = thin * feed[c]
        underflow[c] = thick * feed[c]


@inlined
def _gravity_flux(unit: Any, x: Block, concentration: Lanes, unsettleable: Lanes) -> Lanes:
    excess = maximum(0.0, concentration - unsettleable)
    if unit.vesilind:
        return x[unit.v0] * exp(-x[unit.r_h] * concentration) * excess
    speed = x[unit.v0] * (exp(-x[unit.r_h] * excess) - exp(-x[unit.r_p] * excess))
    return clip(speed, 0.0, x[unit.v_max]) * concentration


@inlined
def settler_change(sheet: Sheet, unit: Any, x: Block, change: Block) -> None:
    """Takács et al. (1991), as in the benchmarks."""
    width, fed = sheet.solubles + 1, unit.feed_layer
    own, feed = x + unit.state, x + unit.feed
    feed_solids = x[unit.feed_solids]
    per_volume = unit.layers / x[unit.volume]
    up, down = x[unit.spilled] * per_volume, x[unit.drawn] * per_volume
    for i in range(fed * width):
        change[i] = up * (own[i + width] - own[i])
    change[fed * width] = (up + down) * (feed_solids - own[fed * width])
    for c in range(sheet.solubles):
        change[fed * width + 1 + c] = (up + down) * (feed[c] - own[fed * width + 1 + c])
    for i in range((fed + 1) * width, unit.layers * width):
        change[i] = down * (own[i - width] - own[i])

    per_height, unsettleable = x[unit.area] * per_volume, x[unit.f_ns] * feed_solids
    per_edge = 1.0 / (_BLANKET_EDGE * x[unit.X_t] + TINY)
    free, arriving = _gravity_flux(unit, x, own[0], unsettleable), spread(0.0)
    for layer in range(unit.layers - 1):
        below = own[(layer + 1) * width]
        free_below = _gravity_flux(unit, x, below, unsettleable)
        flux = minimum(free, free_below)
        if layer < fed:
            flux = free + clip(0.5 + (below - x[unit.X_t]) * per_edge, 0.0, 1.0) * (flux - free)
        change[layer * width] = change[layer * width] + (arriving - flux) * per_height
        free, arriving = free_below, flux
    last = (unit.layers - 1) * width
    change[last] = change[last] + arriving * per_height


@inlined
def _pumping(unit: Any, x: Block) -> Lanes:
    """1 while sludge is drawn. At 0 nothing settles, as it would have nowhere to go."""
    return x[unit.drawn] / (x[unit.drawn] + TRICKLE)


@compiled
def split(sheet: Sheet, unit: Any, x: Block, feed: Block, passing: Lanes) -> None:
    """The share `passing` of each solid stays in the overflow, and the rest goes to the pumps."""
    removed = (1.0 - passing) * _pumping(unit, x)
    thickening = 1.0 + removed * x[unit.spilled] / (x[unit.drawn] + TINY)
    for c in range(sheet.components):
        settles = c >= sheet.solubles
        x[unit.overflow + c] = feed[c] * (1.0 - removed) if settles else feed[c]
        x[unit.underflow + c] = feed[c] * thickening if settles else feed[c]


@compiled
def otterpohl_outlets(sheet: Sheet, unit: Any, x: Block) -> None:
    """Otterpohl and Freund (1992), as in BSM2. The smoothed flow is the state after the components."""
    minutes = 1440.0 * x[unit.volume] / (maximum(0.0, x[unit.state + sheet.components]) + 0.001)
    removed_cod = x[unit.f_corr] * (2.88 * x[unit.f_X] - 0.118) * (1.45 + 6.15 * log(minutes))  # %
    split(sheet, unit, x, x + unit.state, 1.0 - clip(removed_cod / (100.0 * x[unit.f_X]), 0.0, 1.0))


@compiled
def otterpohl_change(sheet: Sheet, unit: Any, x: Block, change: Block) -> None:
    for c in range(sheet.components):
        change[c] = 0.0
    mix(sheet, unit, x, change, x[unit.volume])
    change[sheet.components] = (x[unit.leaving] - x[unit.state + sheet.components]) / x[unit.t_m]


@inlined
def _sedimentation(sheet: Sheet, unit: Any, x: Block, cell: Block) -> Lanes:
    """The share of a cell's solids that settles in a day (Stachura et al., equation 1)."""
    total = solids(sheet, x, cell)
    return _pumping(unit, x) * x[unit.k_sed] * maximum(0.0, total - x[unit.X_ns]) / (abs(total) + TINY)


@compiled
def cascade_outlets(sheet: Sheet, unit: Any, x: Block) -> None:
    """The overflow is the last cell itself. The pumps draw that water too, with all that has settled."""
    underflow = x + unit.underflow
    for c in range(sheet.components):
        underflow[c] = x[unit.overflow + c]
    for index in range(unit.layers):
        cell = x + (unit.state + index * sheet.components)
        thickening = _sedimentation(sheet, unit, x, cell) * x[unit.volume] / (unit.layers * x[unit.drawn] + TINY)
        for c in range(sheet.solubles, sheet.components):
            underflow[c] = underflow[c] + thickening * cell[c]


@compiled
def cascade_change(sheet: Sheet, unit: Any, x: Block, change: Block) -> None:
    own, count, volume = x + unit.state, sheet.components, x[unit.volume] / unit.layers
    for c in range(count):
        change[c] = 0.0
    mix(sheet, unit, x, change, volume)
    for i in range(count, count * unit.layers):
        change[i] = x[unit.leaving] / volume * (own[i - count] - own[i])
    for start in range(0, count * unit.layers, count):
        rate = _sedimentation(sheet, unit, x, own + start)
        for i in range(start + sheet.solubles, start + count):
            change[i] = change[i] - rate * own[i]
