"""What one day hands to the next."""

from dataclasses import dataclass, field
from datetime import date

from twin.assimilation.ensemble import Ensemble, Learnt
from twin.forecast.issued import Issued
from twin.influent.fractionation import Fractions


@dataclass(frozen=True)
class Checkpoint:
    """All that the twin has learnt before `day`."""

    origin: date  # the first day simulated
    day: date
    parameters: dict[str, float] = field(default_factory=dict)  # fitted
    usual: dict[str, float] = field(default_factory=dict)  # influent parameters, learnt from the lab's ratios
    fractions: dict[date, Fractions] = field(default_factory=dict)
    ensembles: dict[date, Ensemble] = field(default_factory=dict)  # at each day's start
    hindcast: dict[date, dict[str, float]] = field(default_factory=dict)  # the model's daily means, before the update
    record: dict[date, dict[str, Issued]] = field(default_factory=dict)  # the forecast at each day's start
    learnt: dict[date, Learnt] = field(default_factory=dict)  # the factors after each day's update
    pinned: list[str] = field(default_factory=list)  # the parameters that the last fit pushed against their bounds
    upsets: frozenset[date] = frozenset()  # the days on which the plant was upset
