"""The twin's results as replies. MQTT, the API and the command line all show these."""

import math
from collections.abc import Callable, Iterable
from dataclasses import asdict
from datetime import timedelta
from typing import Any, cast

import numpy as np

from twin.arrays import LEVELS, P05, P50, P95, Array
from twin.assimilation.findings import of_upset
from twin.forecast.outlook import Outlook
from twin.forecast.scorecard import recorded_bands
from twin.forecast.trust import distrust_of
from twin.history.clock import DAY, HOUR, day_of, days_from, iso
from twin.history.samples import Samples
from twin.influent.runoff import Runoff
from twin.plant.catalogue import INFLOW, RAIN
from twin.plant.display import AMOUNT
from twin.plant.instruments import Instrument
from twin.plant.plant import Plant
from twin.replies import data_shapes, shapes
from twin.store.checkpoints import Recorded
from twin.store.jobs import Job
from twin.store.measurements import Stored
from twin.store.rows import Row, time_text

_RECENT_DAYS, TRACK_DAYS = 14, 90


def rounded(value: float) -> float:
    return float(f"{round(value, 9):.5g}")


def numbers(values: Iterable[float]) -> shapes.Series:
    """Five significant digits, and null for what JSON cannot hold."""
    return [rounded(x) if math.isfinite(x) else None for x in map(float, values)]


def described(plant: Plant, name: str) -> shapes.Described:
    signal, rule = plant.signals[name], plant.plain_limit(name)
    found: shapes.Described = {"signal": name, "label": signal.label, "unit": signal.unit, "limit": None}
    if not rule:
        return found
    limit = {x.kind: x.own() for x in rule.bounds if x.kind != "removal"} | {"average_days": rule.days}
    return {**found, "limit": cast(shapes.Limit, limit), "rules": [x.text for x in plant.limits[name]]}


def forecast(outlook: Outlook, signal: str, warnings: list[str]) -> shapes.Forecast:
    plant, hourly, quantiles = outlook.plant, outlook.hourly(signal), outlook.daily(signal)
    risks = outlook.permit_risks.daily_risks(signal) if signal in plant.limits else None
    found: shapes.Forecast = {
        **described(plant, signal),
        "issued": iso(int(outlook.now), plant.zone),
        "time": [iso(hour, plant.zone) for hour in outlook.hours],
        **_band(hourly),
        "model": numbers(outlook.model[signal]),
        "daily": {**daily(outlook, quantiles, risks), "model": numbers(outlook.issued[signal].model)},
        "stale": bool(warnings),
        "warnings": warnings,
    }
    return {**found, "rain": _rain(outlook, outlook.runoff)} if signal == INFLOW and outlook.runoff else found


def _rain(outlook: Outlook, runoff: Runoff) -> shapes.Rain:
    zone, forecasts = outlook.plant.zone, outlook.known.plans.get(RAIN)
    shown = (runoff.hours[1:] > outlook.now - _RECENT_DAYS * DAY) & (runoff.hours[1:] <= outlook.hours[-1])
    return {
        "time": [iso(hour, zone) for hour in runoff.hours[1:][shown]],
        "value": numbers(runoff.known[shown].round(2)),
        "issued": iso(int(forecasts.known.max()), zone) if forecasts else None,
        "daily": daily(outlook, np.quantile(runoff.depths(outlook.edges), LEVELS, axis=0).T.round(1), None),
    }


def alerts(outlook: Outlook, stale: Callable[[str], bool]) -> list[shapes.Alert]:
    """Each limited signal whose risk reaches the alert level on some day, the worst first."""
    found: list[shapes.Alert] = []
    for signal in filter(outlook.permit_risks.watches, outlook.plant.limits):
        risks, x = outlook.permit_risks.daily_risks(signal), described(outlook.plant, signal)
        if (risk := float(risks.max())) >= outlook.plant.file.alerts.risk:
            day, label, limit = str(outlook.days[lead := int(risks.argmax())]), x["label"], x["limit"]
            found.append(shapes.Alert(signal=signal, label=label, limit=limit, stale=stale(signal), risk=risk, day=day))
            found[-1]["cause"] = "rain" if outlook.rain_causes(signal, lead) else None
    return sorted(found, key=lambda alert: -alert["risk"])


def track(outlook: Outlook, signal: str) -> shapes.Track:
    """What was measured lately, and what had been forecast for those days."""
    plant, today = outlook.plant, outlook.today
    first, samples = today - timedelta(TRACK_DAYS), outlook.known[signal]
    bands = recorded_bands(outlook.record, signal, first, today, plant.file.schedule.horizon_days)
    readings = samples.readings.between(outlook.now - _RECENT_DAYS * DAY, outlook.now + 1)
    readings = readings[np.unique(readings.time // (HOUR / 4), return_index=True)[1]]
    return {
        **described(plant, signal),
        **past(days_from(first, today), outlook.measured(signal)[-TRACK_DAYS:], bands),
        "readings": {"time": [iso(t, plant.zone) for t in readings.time], "value": numbers(readings.value)},
        "distrust": distrust_of(outlook, signal).reason,
        "reading_factor": rounded(np.median(outlook.ahead.run.members.readings.get(signal, 1.0))),
    }


def findings(outlook: Outlook) -> list[shapes.Finding]:
    return [
        cast(
            shapes.Finding,
            {**asdict(x), **{k: round(getattr(x, k), 2) for k in ("factor", "low", "high")}, "since": str(x.since)},
        )
        for x in outlook.findings
    ]


def upset(outlook: Outlook) -> str | None:
    """Its finding, if what has risen is a quantity with a limit. Someone must then be told."""
    found, limited = outlook.ensemble.upset, {rule.quantity for rule in outlook.plant.rules}
    if found and found.rose and outlook.plant.signals[found.signal].quantity in limited:
        return of_upset(outlook.plant.signals[found.signal], found).text
    return None


def past(days: list[Any], measured: Array, bands: Array) -> shapes.Past:
    known = np.flatnonzero(np.isfinite(measured))
    before = np.searchsorted(known, np.arange(len(measured))) - 1
    guess = np.where(before >= 0, measured[known[before]], np.nan) if len(known) else measured
    seen, guessed, model = numbers(measured), numbers(guess), numbers(bands[:, 0, 3])
    return {"day": list(map(str, days)), "measured": seen, "guess": guessed, **_band(bands[:, 0]), "model": model}


def display(plant: Plant) -> shapes.Display:
    return {"units": {**plant.display.units}, "signals": {**plant.display.signals}, "amount": AMOUNT}


def calibration(plant: Plant, recorded: Recorded) -> shapes.Calibration:
    attempt = recorded.attempt
    estimates = {
        name: asdict(estimate) | {"label": parameter_label(plant, name)} for name, estimate in attempt.estimates.items()
    }
    window = attempt.window and [str(day_of(moment, plant.zone)) for moment in attempt.window]
    texts = {"time": iso(int(attempt.time), plant.zone), "window": window, "estimates": estimates}
    return cast(shapes.Calibration, {"id": recorded.id, "who": recorded.who} | asdict(attempt) | texts)


def parameter_label(plant: Plant, name: str) -> str:
    parameter = plant.parameters.get(name)
    if not parameter or not parameter.about:
        return name
    return parameter.about + (f" ({parameter.unit})" if parameter.unit else "")


def measurements(plant: Plant, stored: list[Stored]) -> list[data_shapes.Measurement]:
    def said(x: Row) -> data_shapes.Said:
        return {
            "value": x.value,
            "censored": x.censored,
            "arrived": iso(int(x.arrived), plant.zone),
            "source": x.source,
        }

    return [
        {
            "time": time_text(x.row.time, x.row.daily, plant.zone),
            **said(x.row),
            "sample": x.instrument.kind.word,
            "instrument": x.instrument.name,
            "replaced": list(map(said, x.replaced)),
        }
        for x in stored
    ]


def instrument(plant: Plant, x: Instrument, samples: Samples) -> shapes.Instrument:
    time = iso(samples.time[-1], plant.zone)[: 10 if samples.end[-1] > samples.time[-1] else None]
    tag = plant.entry_of(x).options.tag
    value, censored = float(samples.value[-1]), int(samples.censored[-1])
    return {"sample": x.kind.word, "name": x.name, "tag": tag, "time": time, "value": value, "censored": censored}


def job(plant: Plant, found: Job) -> shapes.Job:
    times = {"period": found.period, "created": found.created, "finished": found.finished}
    return cast(
        shapes.Job, asdict(found) | {k: None if x is None else iso(int(x), plant.zone) for k, x in times.items()}
    )


def _band(columns: Array) -> shapes.Band:
    return {"p05": numbers(columns[:, 0]), "p50": numbers(columns[:, 1]), "p95": numbers(columns[:, 2])}


def daily(outlook: Outlook, quantiles: Array, risks: Array | None) -> shapes.Daily:
    days = days_from(outlook.today, outlook.today + timedelta(len(quantiles)))
    daily: shapes.Daily = {"day": list(map(str, days)), **_band(quantiles[:, [P05, P50, P95]])}
    return daily if risks is None else {**daily, "risk": list(map(rounded, risks))}
