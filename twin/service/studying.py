"""The engineer's questions, answered alike for the command line, HTTP and Python."""

from collections.abc import Mapping

from twin.decisions import advice, capacity, scenarios
from twin.decisions.cases import Case, scenario_of
from twin.executors import Progress
from twin.forecast.present import Present
from twin.replies import decisions, study_shapes


def whatif(present: Present, case: Case, progress: Progress | None = None) -> study_shapes.WhatIf:
    return decisions.futures(scenarios.whatif(present, scenario_of(present.plant, case), case.days, progress))


def capacity_of(present: Present, case: Case, risk: float, progress: Progress | None = None) -> study_shapes.Capacity:
    return decisions.capacity(capacity.capacity(present, scenario_of(present.plant, case), risk, progress))


def advise(
    present: Present,
    case: Case,
    ranges: Mapping[str, tuple[float, float]],
    risk: float,
    progress: Progress | None = None,
) -> study_shapes.Advice:
    return decisions.advice(advice.advise(present, ranges, risk, progress, scenario_of(present.plant, case)))
