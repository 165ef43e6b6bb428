"""The twin's results as plain documents. MQTT, the API and the command line all show these."""

from collections.abc import Iterable
from dataclasses import asdict
from datetime import timedelta
from typing import Any

import numpy as np

from twin.arrays import Array
from twin.calibration.fractionation import Fractions
from twin.forecast.advice import Advice, setting_now
from twin.forecast.correction import P05, P50, P95
from twin.forecast.present import Present
from twin.forecast.risk import ALERT_RISK, risk_of
from twin.forecast.scenarios import Future, changeable
from twin.forecast.scorecard import recorded_bands
from twin.forecast.today import with_today
from twin.history.clock import DAY, HOUR, day_of, days_from, iso
from twin.plant.plant import FIGURES, Plant
from twin.plant.quantities import label_of, unit_of
from twin.plant.wastewater import SHARES
from twin.service.store.checkpoints import Recorded
from twin.service.store.jobs import Job

Document = dict[str, Any]

_BAND = {"p05": P05, "p50": P50, "p95": P95}
_ESTIMATED = ("flow", "oxygen", "nh4", "no3", "po4", "tss")
_RECENT_DAYS, _TRACK_DAYS = 14, 90


def numbers(values: Iterable[float]) -> list[float | None]:
    """Five significant digits, and null for what JSON cannot hold."""
    return [float(f"{round(x, 9):.5g}") if np.isfinite(x) else None for x in values]


def described(plant: Plant, signal: str) -> Document:
    limit = plant.limits.get(signal)
    limits = limit.model_dump(exclude_none=True) if limit else None
    return {"signal": signal, "label": label_of(signal), "unit": unit_of(signal), "limit": limits}


def forecast(present: Present, signal: str, warnings: list[str]) -> Document:
    plant, hourly = present.plant, present.hourly(signal)
    quantiles = with_today(
        present.outlook.quantiles[signal], present.known[signal], present.edges, present.hours, hourly
    )
    daily = _daily(present, quantiles) | {"model": numbers(present.outlook.issued[signal].model)}
    if signal in plant.limits:
        daily["risk"] = numbers(risk_of(present.limit_use(signal, quantiles)))
    return described(plant, signal) | {
        "issued": iso(int(present.now), plant.zone),
        "time": [iso(hour, plant.zone) for hour in present.hours],
        **{name: numbers(column) for name, column in zip(_BAND, hourly.T)},
        "model": numbers(present.course(signal)),
        "daily": daily,
        "stale": bool(warnings),
        "warnings": warnings + _dissent(present, signal),
    }


def _dissent(present: Present, signal: str) -> list[str]:
    limit, issued = present.plant.limits.get(signal), present.outlook.issued[signal]
    if not (limit and limit.max and issued.model.max() > limit.max > issued.high.max()):
        return []
    text = f"The model alone puts {signal} at {issued.model.max():.3g}, above its limit, but the measurements do not."
    return [f"{text} Look for a wrong value among the newest inputs, or recalibrate."]


def alerts(forecasts: Iterable[Document]) -> list[Document]:
    """Each limit whose risk reaches the alert level on some day, the worst first."""
    found = []
    for x in forecasts:
        risks = x["daily"].get("risk", [0])
        if max(risks) >= ALERT_RISK:
            day = x["daily"]["day"][risks.index(max(risks))]
            found.append(
                {key: x[key] for key in ("signal", "label", "limit", "stale")} | {"risk": max(risks), "day": day}
            )
    return sorted(found, key=lambda alert: -alert["risk"])


def track(present: Present, signal: str) -> Document:
    """What was measured lately, and what had been forecast for those days."""
    plant, today = present.plant, present.outlook.day
    first, samples = today - timedelta(_TRACK_DAYS), present.known[signal]
    bands = recorded_bands(present.record, signal, first, today, plant.file.schedule.horizon_days)
    readings = samples.readings.between(present.now - _RECENT_DAYS * DAY, present.now + 1)
    readings = readings[np.unique(readings.time // (HOUR / 4), return_index=True)[1]]
    days = days_from(first, today)
    return (
        described(plant, signal)
        | past(days, present.measured(signal)[-_TRACK_DAYS:], bands)
        | {
            "readings": {"time": [iso(t, plant.zone) for t in readings.time], "value": numbers(readings.value)},
            "distrust": present.distrust(signal),
        }
    )


def past(days: list[Any], measured: Array, bands: Array) -> Document:
    """Each day's measurement, with the forecast issued that morning and the last value known then."""
    known = np.flatnonzero(np.isfinite(measured))
    before = np.searchsorted(known, np.arange(len(measured))) - 1
    guess = np.where(before >= 0, measured[known[before]], np.nan) if len(known) else measured
    columns = {name: numbers(bands[:, 0, i]) for i, name in enumerate((*_BAND, "model"))}
    return {"day": list(map(str, days)), "measured": numbers(measured), "guess": numbers(guess), **columns}


def plant_now(present: Present, fractions: dict[Any, Fractions]) -> Document:
    """The flow sheet, with the model's present estimates."""
    plant, member = present.plant, present.members.best()
    quantities = [q for q in _ESTIMATED if q == "flow" or q in plant.model.measures]
    signals = [*(f"{place}.{q}" for place in plant.places for q in quantities), *FIGURES, "influent.temperature"]
    today = member.inputs.between(-np.inf, member.inputs.times[0] + 1)
    run = present.simulator.run(member.state, today, signals, member.parameters).signals
    values = {name: x[0].mean() if name in FIGURES else x[0, 0] for name, x in run.items()}
    values["plant.sludge_age"] = 1 / np.mean(1 / run["plant.sludge_age"])  # the sludge held over the day's mean loss
    values |= {name: setting_now(present, name) for name in changeable(plant) if name not in values}
    days = [day for day, x in fractions.items() if "cod" in x.totals][-_TRACK_DAYS:]
    shares = {name: [fractions[day].shares[name] for day in days] for name in SHARES}
    shares["share_XS"] = list(1 - np.sum(list(shares.values()), axis=0))
    units = plant.sheet.units.items()
    return {
        "time": iso(int(present.now), plant.zone),
        "influent": plant.sheet.overflows["influent"],
        "units": [{"name": name, "kind": x.kind, "to": plant.sheet.overflows[name]} for name, x in units],
        "pumps": [{"name": name, "from": pump.source, "to": pump.to} for name, pump in plant.sheet.pumps.items()],
        "estimates": dict(zip(values, numbers(values.values()))),
        "measured": sorted(present.known.signals),
        "settings": [
            described(plant, name) | {"value": numbers([setting_now(present, name)])[0]} for name in changeable(plant)
        ],
        "fractions": {"day": list(map(str, days)), "cod": numbers(fractions[day].totals["cod"] for day in days)}
        | {name: numbers(x) for name, x in shares.items()},
    }


def calibration(plant: Plant, recorded: Recorded) -> Document:
    attempt = recorded.attempt
    estimates = {
        name: asdict(estimate) | {"label": parameter_label(plant, name)} for name, estimate in attempt.estimates.items()
    }
    window = attempt.window and [str(day_of(moment, plant.zone)) for moment in attempt.window]
    texts = {"time": iso(int(attempt.time), plant.zone), "window": window, "estimates": estimates}
    return {"id": recorded.id, "who": recorded.who} | asdict(attempt) | texts


def parameter_label(plant: Plant, name: str) -> str:
    parameter = plant.parameters.get(name)
    if not parameter or not parameter.about:
        return name
    return parameter.about + (f" ({parameter.unit})" if parameter.unit else "")


def job(plant: Plant, found: Job) -> Document:
    times = {
        key: moment and iso(int(moment), plant.zone)
        for key in ("period", "created", "finished")
        for moment in [getattr(found, key)]
    }
    return asdict(found) | times


def futures(present: Present, baseline: Future, scenario: Future) -> Document:
    def shown(future: Future) -> Document:
        signals = {name: _daily(present, quantiles) for name, quantiles in future.quantiles.items()}
        for name, risks in future.risks.items():
            signals[name]["risk"] = numbers(risks)
        energy = future.energy | {"total": sum(future.energy.values())}
        return {"signals": signals, "energy": dict(zip(energy, numbers(energy.values())))}

    warnings = [reason for name in present.plant.limits if (reason := present.distrust(name))]
    return {"baseline": shown(baseline), "scenario": shown(scenario), "warnings": warnings}


def advice(found: Advice) -> Document:
    return asdict(found) | {"saving": round(1 - found.advised.energy / max(found.current.energy, 1e-9), 4)}


def _daily(present: Present, quantiles: Array) -> Document:
    return {"day": list(map(str, present.days))} | {name: numbers(quantiles[:, i]) for name, i in _BAND.items()}
