"""Put results where they are read: in the store's documents, and in the outbox for MQTT and InfluxDB."""

import json
from datetime import datetime
from typing import Any, Final

from connectors.influx.client import line
from twin.calibration.estimation import Attempt
from twin.forecast.checkpoint import Checkpoint
from twin.forecast.outlook import Outlook
from twin.forecast.scorecard import jumped_signals, scorecard, warnings_given
from twin.history.checks import Fault
from twin.history.clock import DAY, iso
from twin.plant.catalogue import parts
from twin.plant.plant import Plant
from twin.replies import permit, views
from twin.replies.plant import day_from, modelled_days, plant_now
from twin.replies.shapes import Forecast
from twin.replies.wasting import wasting_now
from twin.service.freshness import Freshness
from twin.store import Store
from twin.store.checkpoints import Recorded

MQTT, INFLUX = "mqtt", "influx"
MODELLED = "modelled:"  # and a day; these documents stay, for the trends
_SERIES: Final = ("p05", "p50", "p95", "model")
_FLAGS_DAYS, _MOST_FLAGS = 90, 500


def documents_of(outlook: Outlook, checkpoint: Checkpoint, faults: list[Fault], fresh: Freshness) -> dict[str, Any]:
    """All that is published of one forecast, by name."""
    plant, now, known = outlook.plant, outlook.now, outlook.known
    signals, today = outlook.signals, day_from(outlook, outlook.ensemble, outlook.reached)
    forecasts = {name: views.forecast(outlook, name, fresh.warnings(name)) for name in signals}
    flags = [
        {"signal": x.signal, "fault": x.fault, "first": iso(x.first, plant.zone), "last": iso(x.last, plant.zone)}
        for x in faults
        if x.last > now - _FLAGS_DAYS * DAY
    ]
    summary = {
        "issued": iso(int(now), plant.zone),
        "signals": [{**views.described(plant, name), "measured": len(known[name]) > 0} for name in signals],
        "alerts": views.alerts(outlook, lambda name: bool(fresh.warnings(name))),
        "breaches": (rules := permit.permit(outlook))["breaches"],
        "findings": views.findings(outlook),
        "risks": {
            x: float(outlook.permit_risks.daily_risks(x).max())
            for x in filter(outlook.permit_risks.watches, plant.limits)
        },
        "upset": views.upset(outlook),
        "jumped": jumped_signals(known, checkpoint.record, checkpoint.day),
        "parameters": checkpoint.parameters,
        "warnings": fresh.warnings(),
    }
    return {
        **{f"forecast/{name}": x for name, x in forecasts.items()},
        **{f"track/{name}": views.track(outlook, name) for name in signals},
        "summary": summary,
        "plant": plant_now(outlook, today, checkpoint.fractions),
        "wasting": wasting_now(outlook, today),
        "permit": rules,
        "flags": {"flags": flags[-_MOST_FLAGS:]},
    }


def past_documents(store: Store, outlook: Outlook, earlier: Outlook | None) -> dict[str, Any]:
    """Today's trends. After a new day, signal or replay, also the scores and the trends of the days that are kept."""
    known, checkpoint = outlook.known, outlook.checkpoint
    same = earlier and earlier.checkpoint.ensembles is checkpoint.ensembles
    done = store.database.document_names(MODELLED) - set(map(str, [checkpoint.day] if same else checkpoint.ensembles))
    found: dict[str, Any] = {MODELLED + day: values for day, values in modelled_days(outlook, done).items()}
    if not (earlier and same and earlier.known.scored == known.scored):
        found["scorecard"] = scorecard(known, checkpoint.record, checkpoint.day)
        found["warned"] = permit.warnings(outlook.plant, warnings_given(known, checkpoint.record, outlook.now))
    return found


def publish_forecast(store: Store, documents: dict[str, Any]) -> None:
    plant, summary = store.plant, documents["summary"]
    for gone in store.database.document_names("forecast/") - {x["signal"] for x in summary["signals"]}:
        if plant.file.mqtt:  # an empty message clears what the broker has retained
            store.outbox.put(MQTT, f"forecast/{'/'.join(parts(gone))}", b"")
    store.database.drop_documents("%/%")
    for name, document in documents.items():
        store.database.put_document(name, document)
    forecasts = [x for name, x in documents.items() if name.startswith("forecast/")]
    for x in forecasts:
        _retain(store, f"forecast/{'/'.join(parts(x['signal']))}", x)
    _retain(store, "alerts", {key: summary[key] for key in ("issued", "alerts", "breaches", "warnings")})
    _retain(store, "permit", documents["permit"])
    if plant.file.influx and plant.file.influx.write:
        store.outbox.put(
            INFLUX, "latest", "".join(_forecast_lines(plant, x, by_lead=False) for x in forecasts).encode()
        )
        lines = (_forecast_lines(plant, x, by_lead=True) + _risk_line(plant, x) for x in forecasts)
        store.outbox.put(INFLUX, None, "".join(lines).encode())


def publish_attempt(store: Store, attempt: Attempt, who: str) -> int:
    plant, key = store.plant, store.checkpoints.add_attempt(attempt, who)
    _retain(store, "calibration", views.calibration(plant, Recorded(key, who, attempt)))
    if plant.file.influx and plant.file.influx.write:
        texts = {"verdict": attempt.verdict, "trigger": attempt.trigger, "reason": attempt.reason, "id": key}
        fields: dict[str, Any] = {
            **texts,
            **attempt.scores,
            **{name: float(x) for name, x in attempt.parameters.items()},
        }
        tags = {"plant": plant.file.name, "attempt": str(key)}  # or else two of the same time would be one point
        store.outbox.put(INFLUX, None, line("calibration", tags, fields, int(attempt.time)).encode())
    return key


def _retain(store: Store, topic: str, document: object) -> None:
    if store.plant.file.mqtt:
        store.outbox.put(MQTT, topic, json.dumps(document).encode())


def _seconds(text: str) -> int:
    return int(datetime.fromisoformat(text).timestamp())


def _forecast_lines(plant: Plant, forecast: Forecast, *, by_lead: bool) -> str:
    issued, tags, lines = _seconds(forecast["issued"]), {"plant": plant.file.name, "signal": forecast["signal"]}, []
    for i, moment in enumerate(map(_seconds, forecast["time"])):
        fields: dict[str, Any] = {name: forecast[name][i] for name in _SERIES}
        fields |= {"issued": issued, "stale": int(forecast["stale"]), "unit": forecast["unit"] or "1"}
        lead = {"lead_h": str(i + 1)} if by_lead else {}
        lines.append(line("forecast_history" if by_lead else "forecast", tags | lead, fields, moment))
    return "".join(lines)


def _risk_line(plant: Plant, forecast: Forecast) -> str:
    """At the time of issue, as Grafana's alerts cannot look ahead."""
    risks, tags = forecast["daily"].get("risk"), {"plant": plant.file.name, "signal": forecast["signal"]}
    return line("risk", tags, {"today": risks[0], "worst": max(risks)}, _seconds(forecast["issued"])) if risks else ""
