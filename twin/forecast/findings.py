"""Gather all that the twin has found about the plant, the most urgent first."""

from datetime import timedelta

from twin.assimilation.findings import (
    MOST_FINDINGS,
    Finding,
    findings,
    long_missed,
    of_gap,
    of_upset,
    off_setpoint,
    on_bounds,
)
from twin.forecast.future import Nowcast
from twin.forecast.sludge_line import digester_findings
from twin.history.clock import days_from
from twin.history.settings import kept_setpoints

_MISSED_DAYS = 42


def findings_of(nowcast: Nowcast) -> list[Finding]:
    signals, upset, pinned = nowcast.plant.signals, nowcast.ensemble.upset, nowcast.checkpoint.pinned
    days = days_from(nowcast.today - timedelta(_MISSED_DAYS), nowcast.today)
    kept = kept_setpoints(nowcast.known).items()
    found = [
        upset and of_upset(signals[upset.signal], upset),
        *{
            x.subject: x for x in (of_gap(nowcast.plant, gap, nowcast.today) for gap in nowcast.ensemble_filter.gaps)
        }.values(),
        *digester_findings(nowcast),
        *(off_setpoint(signals[name], level, nowcast.plant.values[name], nowcast.today) for name, level in kept),
        *(long_missed(signals[x], days, nowcast.misses(x, _MISSED_DAYS)) for x in nowcast.ensemble_filter.signals),
        *findings(
            nowcast.ensemble_filter.factors, nowcast.checkpoint.learnt, nowcast.checkpoint.ensembles[nowcast.today]
        ),
        on_bounds(pinned, nowcast.today) if pinned else None,
    ]
    return [x for x in found if x][:MOST_FINDINGS]
