"""The engineer's questions, answered alike for the command line, HTTP and Python."""

from collections.abc import Mapping

from twin.decisions import advice, capacity, scenarios
from twin.decisions.cases import Case, scenario_of
from twin.executors import Progress
from twin.forecast.outlook import Outlook
from twin.replies import decisions, study_shapes


def whatif(outlook: Outlook, case: Case, progress: Progress | None = None) -> study_shapes.WhatIf:
    return decisions.futures(scenarios.whatif(outlook, scenario_of(outlook.plant, case), case.days, progress))


def capacity_of(outlook: Outlook, case: Case, risk: float, progress: Progress | None = None) -> study_shapes.Capacity:
    return decisions.capacity(capacity.capacity(outlook, scenario_of(outlook.plant, case), risk, progress))


def advise(
    outlook: Outlook,
    case: Case,
    ranges: Mapping[str, tuple[float, float]],
    risk: float,
    progress: Progress | None = None,
) -> study_shapes.Advice:
    return decisions.advice(advice.advise(outlook, ranges, risk, progress, scenario_of(outlook.plant, case)))
