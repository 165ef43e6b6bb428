"""How the forecasts of a running twin have done."""

from datetime import date, timedelta

import numpy as np

from twin.arrays import Array
from twin.forecast.issued import Record
from twin.forecast.scores import Score, score
from twin.history.clock import midnights
from twin.history.history import History
from twin.permit.standing import Compliance
from twin.permit.warned import Warned, warned
from twin.plant.rules import Rule

_SCORED_DAYS, _GUESS_DAYS = 90, 70
JUMP_DAYS = 2
_SETTLING_DAYS = 14  # of a new twin, in which its bands have no past errors to go by
_FAR = 2.0  # half-widths of the band


def recorded_bands(record: Record, signal: str, first: date, end: date, horizon: int) -> Array:
    """p05, p50, p95 and the model's own value, by issue day and lead."""
    bands = np.full(((end - first).days, 4, horizon), np.nan)
    for day, forecasts in record.items():
        if (x := forecasts.get(signal)) and first <= day < end and len(x.median) == horizon:
            bands[(day - first).days] = x.low, x.median, x.high, x.model
    return bands.transpose(0, 2, 1)


def scorecard(history: History, record: Record, today: date) -> dict[str, dict[str, Score]]:
    """How the last 90 days' forecasts did, by signal: for all leads together, and for each one."""
    plant, first = history.plant, today - timedelta(_SCORED_DAYS + _GUESS_DAYS)
    horizon, edges = plant.file.schedule.horizon_days, midnights(first, today, plant.zone)
    leads = {"all": slice(None)} | {str(lead): slice(lead, lead + 1) for lead in range(horizon)}
    card = {}
    for signal in history.scored:
        bands, measured = recorded_bands(record, signal, first, today, horizon), history.daily_means(signal, edges)
        delay = int(plant.options(signal).delay_days)
        card[signal] = {name: score(measured, delay, bands[..., :3], _GUESS_DAYS, rows) for name, rows in leads.items()}
    return card


def jumped_signals(history: History, record: Record, today: date) -> list[str]:
    """Signals whose last two days both lay outside the bands forecast before them, on one side, and one of them far."""
    first, plant = today - timedelta(JUMP_DAYS), history.plant
    if (today - min(record, default=today)).days < _SETTLING_DAYS:
        return []
    edges, found = midnights(first, today, plant.zone), []
    for signal, x in record.get(first, {}).items():
        if len(x.median) > 1 and plant.is_modelled(signal) and not plant.signals[signal].is_supply:
            misses = history.daily_means(signal, edges) - x.median[:2]
            widths = np.where(misses > 0, x.high[:2] - x.median[:2], x.median[:2] - x.low[:2]) + 1e-9
            if misses.prod() > 0 and np.min(np.abs(misses) / widths) > 1 and np.max(np.abs(misses) / widths) > _FAR:
                found.append(signal)
    return found


def warnings_given(history: History, record: Record, now: float) -> dict[Rule, Warned]:
    risks = {
        day.toordinal(): {k: v for x in issued.values() for k, v in x.risks.items()} for day, issued in record.items()
    }
    compliance, plant = Compliance(history, now, min(risks, default=None)), history.plant
    return {
        rule: warned(
            compliance, rule, {day: x[rule.key] for day, x in risks.items() if rule.key in x}, plant.file.alerts.risk
        )
        for rule in plant.rules
    }
