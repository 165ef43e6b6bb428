"""PI loops with tracking anti-windup. A loop's states are its integral and its sensor's reading."""

from twin.simulation.kernel.clarifiers import solids
from twin.simulation.kernel.lanes import Block, Lanes, spread
from twin.simulation.kernel.maths import TINY, clip, compiled, inlined
from twin.simulation.kernel.tables import SOLIDS_HELD, WASTING_RATE, Sheet


@inlined
def read_out(sheet: Sheet, x: Block, first: int, last: int) -> Lanes:
    total = spread(0.0)
    for index in range(first, last):
        total += x[sheet.terms[index].weight] * x[sheet.terms[index].value]
    return total


@compiled
def adjust_settings(sheet: Sheet, x: Block) -> None:
    """Loops act on the lagged reading, so no setting depends on the flows that it causes."""
    slopes = x + sheet.slots
    for index in range(len(sheet.loops)):
        loop = sheet.loops[index]
        x[loop.error] = x[loop.setpoint] - x[loop.state + 1]
        wanted = x[loop.state] + x[loop.gain] * x[loop.error]
        output = clip(wanted, x[loop.low], x[loop.high])
        applied = spread(0.0)
        for row in range(loop.first_target, loop.last_target):
            target = sheet.targets[row]
            manual = x[target.manual]
            x[target.applied] = manual * x[target.given] + (1.0 - manual) * x[target.ratio] * output
            slopes[target.applied] = manual * slopes[target.given]
            applied += x[target.applied] / x[target.ratio]
        # While a measured setting overrides the loop, it tracks that, and so takes over without a bump.
        x[loop.push] = applied / (loop.last_target - loop.first_target) - wanted


@compiled
def weigh_sludge(sheet: Sheet, x: Block) -> None:
    """The last two units are the mixers of the effluent and of the wasted activated sludge."""
    held, leaving = read_out(sheet, x, 0, sheet.solids_terms), spread(0.0)
    for index in range(len(sheet.units) - 2, len(sheet.units)):
        mixer = sheet.units[index]
        leaving += x[mixer.leaving] * solids(sheet, x, x + mixer.feed)
    x[sheet.states + SOLIDS_HELD] = held
    x[sheet.states + WASTING_RATE] = leaving / (held + TINY)


@compiled
def loops_change(sheet: Sheet, x: Block, change: Block) -> None:
    for index in range(len(sheet.loops)):
        loop = sheet.loops[index]
        integrating = x[loop.gain] * x[loop.error] / x[loop.integral_time]
        change[loop.state] = integrating + x[loop.push] / x[loop.tracking_time]
        reading = read_out(sheet, x, loop.first_term, loop.last_term)
        change[loop.state + 1] = (reading - x[loop.state + 1]) / x[loop.sensor_time]
