"""How a flow sheet is described to the kernel. Unless noted, a field is the index of a slot in the work vector."""

from typing import Any, NamedTuple

import numpy as np

# The first slots after the states are the same for every plant, counted from `Network.states`.
ZERO, ONE, SOLIDS_HELD, WASTING_RATE, SHARED_SLOTS = range(5)


def record(fields: str) -> np.dtype[Any]:
    """Unsigned, so that numba need not allow for indices that count from the end."""
    return np.dtype([(name, np.uint32) for name in dict.fromkeys(fields.split())])


# The fields of every unit's row. Each kind adds its own.
UNIT_FIELDS = (
    "kind reacts spills first_link last_link "  # plain numbers
    "state feed overflow underflow "  # each the start of a run of slots
    "drawn leaving spilled volume "  # m³/d pumped out, in all, and over the weir; m³ in service
    "coefficients thermal "  # where it reacts: the model's numbers, and the factors of its `CLIMATE`
    "held damping "  # 1 while oxygen is held; see `oxygen_lag`
    "aerates cells aerated transfer air air_transfer air_saturation"  # two plain numbers, and then see `air`
)
# A link carries `stream` at the rate share * basis + extra. `water` is 0 for a dose; `drawn` adds up the pumps.
# Where `above` is set, it carries its share of the basis up to that, or with `excess` all beyond it.
LINK = record("stream flow share basis extra water drawn above excess")
LOOP = record(
    "first_term last_term first_target last_target "  # plain numbers
    "state setpoint gain integral_time tracking_time sensor_time low high error push running"
)
SWITCH = record(
    "first_term last_term "  # plain numbers
    "state on_at off_at least_on most_on least_off most_off given manual applied"
)
CLIMATE = record("temperature factors")  # the factors are the model's, then those of transfer and two saturations
BLOWER = record("first last most least")  # the first two are plain numbers, and bound its rows of `served`
TARGET = record("given manual ratio applied")
TERM = record("value weight")  # a linear readout is a run of terms


class Network(NamedTuple):
    units: Any  # each after those that overflow into it, and then the effluent's mixer
    separating: Any  # rows of `units` whose outlets are computed, each after its feeders
    drawing: Any  # rows of `units` whose state sets what their pumps draw
    links: Any
    wasting: Any  # rows of `links` by which activated sludge is lost
    blowers: Any
    served: Any  # rows of `units`
    switches: Any
    loops: Any
    targets: Any
    terms: Any
    climates: Any  # the influent's, and one for each tank with a temperature of its own
    floors: Any  # for each state, the size below which its errors are judged as absolute ones
    theta_logs: Any  # 1/°C
    reference_temperature: float
    reaction: int  # the address of the model's compiled code
    states: int
    slots: int
    components: int
    solubles: int
    oxygen: int  # which component
    solids: int  # slots of each component's weight in TSS
    solids_terms: int  # the first terms add up the solids held
