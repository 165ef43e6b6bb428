"""The two functions that Python calls: a run through time, and a Jacobian. Neither holds the GIL."""

import math
from typing import Any, NamedTuple

from numba import njit

from twin.kernel.lanes import WIDTH, Block, block_at, maximum, spread
from twin.kernel.maths import OPTIONS, compiled, inlined
from twin.kernel.reference import reference_to
from twin.kernel.tables import Network
from twin.simulation.solver import stepper, switches
from twin.simulation.solver.balance import prepare_readouts
from twin.simulation.solver.control import read_out
from twin.simulation.solver.oxygen_lag import choose_lag, remove_lag
from twin.simulation.solver.stepper import Work, evaluate, largest
from twin.simulation.solver.thermal import update_thermal

# A group's memory holds the slots, their slopes, the origins of the varying ones, these vectors and these lanes.
START, START_CHANGE, EARLIER, CHANGE, STIFFEST, VECTORS = range(6)
RADIUS, STEP, ALIVE, EVALUATIONS, SCALARS = range(5)

# A member past one of these limits has failed. A tank that water passes in one second has a radius of 1e5/d.
STIFFEST_RADIUS = 2e7  # 1/d
SHORTEST_STEP = 1e-9  # d
EVALUATIONS_PER_DAY, EVALUATIONS_PER_INTERVAL = 200_000, 20_000
_LAG_ALLOWANCE = 20.0  # g/m³ of oxygen for each unit of tolerance
_MARGIN = 1.15  # on the radius, which may grow during a step

_entry: Any = njit(nogil=True, **OPTIONS)
_SAME_TIME = 1e-7  # d


class Tally(NamedTuple):
    """The readouts, and their integrals over an interval if each has a slot in `weights` to be weighted by."""

    readouts: Any  # the bounds of runs of terms
    weights: Any
    last: Block  # the weighted readouts at the end of the last step


@compiled
def _tally(net: Network, x: Block, tally: Tally, sums: Block, step: float) -> None:
    prepare_readouts(net, x)
    for i in range(len(tally.weights)):
        value = x[tally.weights[i]] * read_out(net, x, tally.readouts[i], tally.readouts[i + 1])
        sums[i], tally.last[i] = sums[i] + 0.5 * step * (tally.last[i] + value), value


@inlined
def _work(net: Network, memory: Any, varying: Any) -> tuple[Work, Block]:
    x, n = block_at(memory.ctypes.data), net.states
    v = x + (2 * net.slots + len(varying))
    heats = False
    for i in range(len(varying)):
        for j in range(len(net.climates)):
            heats = heats or varying[i] == net.climates[j].temperature
    update_thermal(net, x)
    remove_lag(net, x)
    origins = x + 2 * net.slots
    work = Work(x, origins, v, v + n * START_CHANGE, v + n * EARLIER, v + n * CHANGE, v + n * STIFFEST, varying, heats)
    return work, v + n * VECTORS


@njit(inline="always")
def _enter_interval(net: Network, work: Work, inputs: Block, following: Block, length: float) -> None:
    per_length = 1.0 / length if length > 0 else 0.0
    for i in range(len(work.varying)):
        work.origins[i] = inputs[i]
        work.x[net.slots + work.varying[i]] = (following[i] - inputs[i]) * per_length


@compiled
def _restart(net: Network, work: Work, tally: Tally, sums: Block, elapsed: float) -> None:
    """After a jump in the inputs or a switch."""
    stepper.rewind(net, work)
    remove_lag(net, work.x)
    evaluate(net, work, elapsed, work.start_change)
    if len(tally.weights):
        _tally(net, work.x, tally, sums, 0.0)


@compiled
def _holds_oxygen(net: Network, x: Block) -> bool:
    """Its rate then jumps wherever the set point bends."""
    held = spread(0.0)
    for index in range(len(net.units)):
        if net.units[index].reacts:
            held += x[net.units[index].held]
    return largest(held, held)[0] > 0


@njit(inline="always")
def _cross(
    net: Network,
    work: Work,
    scalars: Block,
    flat: Any,
    tally: Tally,
    sums: Block,
    elapsed: float,
    length: float,
    tolerance: float,
) -> None:
    """From `elapsed` to `length` into an interval. `flat` is the lanes' `ALIVE` as an array, where failure sets a 0."""
    spent, accepted, allowance = 0, 0, _LAG_ALLOWANCE * tolerance
    budget = EVALUATIONS_PER_INTERVAL + EVALUATIONS_PER_DAY * (length - elapsed)
    wish = largest(scalars[STEP], scalars[ALIVE])[0]
    rounds = 1 if wish > 0 else 12
    wish = wish if wish > 0 else length
    while elapsed < length and largest(scalars[ALIVE], scalars[ALIVE])[0] > 0:
        if rounds:
            if rounds > 1:
                stepper.rewind(net, work)
            choose_lag(net, work.x, work.start_change, work.change, allowance)
            radii = spread(0.0)
            for _ in range(rounds):
                radii = stepper.power_iteration(net, work, elapsed)
            # A state that dips below zero hides its stiffness for a step, so the radius only fades.
            scalars[RADIUS] = maximum(0.8 * scalars[RADIUS], radii)
        radius, culprit = largest(scalars[RADIUS], scalars[ALIVE])
        if radius > STIFFEST_RADIUS:
            if rounds > 1:
                flat[culprit] = 0.0
            scalars[RADIUS], rounds = spread(0.0), 12  # a second, closer look comes before the verdict
            continue
        radius = _MARGIN * radius + 1.0
        pieces = math.ceil((length - elapsed) / min(wish, stepper.longest_stable_step(radius)) - 0.05)
        step = (length - elapsed) / max(pieces, 1)
        stages = stepper.stages_for(step, radius)
        error, worst = largest(stepper.advance(net, work, elapsed, step, stages), scalars[ALIVE])
        spent += stages + rounds
        scalars[EVALUATIONS] = scalars[EVALUATIONS] + (stages + rounds)
        factor = min(4.0, max(0.1, 0.85 * (tolerance / (error + 1e-300)) ** (1 / 3)))
        if error <= tolerance:
            stepper.accept(net, work)
            elapsed = length if pieces <= 1 else elapsed + step
            accepted += 1
            if len(tally.weights):
                _tally(net, work.x, tally, sums, step)
            wish, rounds = max(factor * step, wish if factor >= 4.0 else 0.0), int(accepted % 3 == 0)
        else:
            wish, rounds = factor * step, 2
        if spent > budget or wish < SHORTEST_STEP < length:
            flat[culprit if stages > 20 else worst] = 0.0
            wish, spent, rounds = length, 0, 2
    scalars[STEP] = wish


@_entry
def run(
    tables: Network,
    memory: Any,
    alive: Any,
    times: Any,
    varying: Any,
    inputs: Any,
    readouts: Any,
    weights: Any,
    reported: Any,
    results: Any,
    tolerance: float,
) -> None:
    """Inputs are joined by straight lines, and jump where a time repeats.

    `results` gets the readouts at each reported time or, with `weights`, their integrals up to the next time.
    Its first row is for working in.
    """
    net = reference_to(tables)
    parts, scalars = _work(net, memory, varying)
    work = reference_to(parts)
    given, tally = block_at(inputs.ctypes.data), Tally(readouts, weights, block_at(results.ctypes.data))
    out = tally.last
    for k in range(len(times)):
        following = min(k + 1, len(times) - 1)
        elapsed, length = 0.0, times[following] - times[k]
        out = out + (len(readouts) - 1) * reported[k]
        _enter_interval(net, work, given + k * len(varying), given + following * len(varying), length)
        if not k or times[k] == times[k - 1] or _holds_oxygen(net, work.x):  # or else the last step's end will do
            _restart(net, work, tally, out, 0.0)
        if reported[k] and not len(weights):
            prepare_readouts(net, work.x)
            for i in range(len(readouts) - 1):
                out[i] = read_out(net, work.x, readouts[i], readouts[i + 1])
        while elapsed < length:
            end, tick = length, math.inf
            if len(net.switches):
                tick = switches.TICK * (math.floor((times[k] + elapsed + _SAME_TIME) / switches.TICK) + 1) - times[k]
                end = tick if tick < length - _SAME_TIME else length
            _cross(net, work, scalars, alive, tally, out, elapsed, end, tolerance)
            elapsed = end
            if tick < length + _SAME_TIME:
                prepare_readouts(net, work.x)
                if switches.decide(net, work.x, work.start):
                    _restart(net, work, tally, out, elapsed)


@_entry
def linearise(tables: Network, memory: Any, varying: Any, jacobian: Any) -> None:
    """Fill `START_CHANGE`, and the Jacobian by lane, column and row, for constant inputs.

    The differences are central, so that on a kink of the settler's flux they lie between its two slopes.
    """
    net = reference_to(tables)
    work = reference_to(_work(net, memory, varying)[0])
    x = work.x
    stepper.rewind(net, work)
    evaluate(net, work, 0.0, work.start_change)
    for column in range(net.states):
        nudge = 1e-7 * (1e-3 * net.floors[column] + abs(work.start[column]))
        x[column] = work.start[column] + nudge
        evaluate(net, work, 0.0, work.change)
        x[column] = work.start[column] - nudge
        evaluate(net, work, 0.0, work.earlier)
        x[column] = work.start[column]
        per_nudge = 0.5 / nudge
        for row in range(net.states):
            slope = (work.change[row] - work.earlier[row]) * per_nudge
            for lane in range(min(WIDTH, len(jacobian))):
                jacobian[lane, column, row] = slope[lane]
