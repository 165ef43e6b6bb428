"""How a flow sheet is described to the kernel. Unless noted, a field is the index of a slot in the work vector."""

from typing import Any, NamedTuple

import numpy as np

TANK, SETTLER, SEPARATOR, OTTERPOHL, CASCADE, MIXER = range(6)

# The first slots after the states are the same for every plant, counted from `Sheet.states`.
ZERO, ONE, TEMPERATURE, SOLIDS_HELD, WASTING_RATE, SHARED_SLOTS = range(6)


def _record(fields: str) -> np.dtype[Any]:
    return np.dtype([(name, np.int64) for name in fields.split()])


UNIT = _record(
    "kind layers feed_layer vesilind first_link last_link "  # plain numbers
    "state feed overflow underflow "  # each the start of a run of slots
    "drawn leaving spilled volume "  # m³/d pumped out, in all, and over the weir; m³ in service
    "coefficients aerated held oxygen kla airflow air_transfer air_saturation transfer agility "
    "feed_solids area v0 v_max r_h r_p f_ns X_t f_corr f_X t_m k_sed X_ns"
)
# A link carries `stream` at the rate share * basis + extra. `water` is 0 for a dose; `drawn` adds up the pumps.
LINK = _record("stream flow share basis extra water drawn")
LOOP = _record(
    "first_term last_term first_target last_target "  # plain numbers
    "state setpoint gain integral_time tracking_time sensor_time low high error push"
)
TARGET = _record("given manual ratio applied")
TERM = _record("value weight")  # a linear readout is a run of terms


class Sheet(NamedTuple):
    units: Any  # each after those that overflow into it, and then the mixers for effluent and waste
    separating: Any  # rows of `units` whose outlets are computed, each after its feeders
    links: Any
    loops: Any
    targets: Any
    terms: Any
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
    warmth: int  # slots of the temperature factors: the model's, then transfer and the two saturations
    solids_terms: int  # the first terms add up the solids held
