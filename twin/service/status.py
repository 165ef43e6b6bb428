"""How the twin is doing, read from the store, so that it can be asked whether or not the service runs."""

from datetime import datetime
from typing import NamedTuple

from twin.errors import StoreError
from twin.history.clock import HOUR, iso
from twin.plant.catalogue import RAIN
from twin.replies import views
from twin.replies.shapes import Health, Latest, LinkReport, Status
from twin.replies.wasting import with_target
from twin.schedule import periods
from twin.service import freshness
from twin.store import Store
from twin.store.names import unused_warning

_OVERDUE = 2 * HOUR


class Stock(NamedTuple):
    """The part of the status that asks the store about every signal."""

    signals: dict[str, Latest]
    fresh: freshness.Freshness
    unused: list[str]  # warnings


def stock_of(store: Store, now: float) -> Stock:
    plant, signals = store.plant, dict[str, Latest]()
    latest = freshness.latest_values(store, now)
    fresh = freshness.freshness(store, now, store.database.document("verdicts") or {}, latest)
    for name, age in fresh.ages.items():
        instruments = [views.instrument(plant, x, samples) for x, samples in latest[name].items()]
        _, last = max(zip(latest[name].values(), instruments), key=lambda pair: pair[0].time[-1])
        signals[name] = {
            **views.described(plant, name),
            "time": last["time"],
            "value": last["value"],
            "censored": last["censored"],
            "stale": bool(age),
            "instruments": instruments,
        }
    return Stock(signals, fresh, unused_warning(store.database, plant))


def status(store: Store, now: float, links: dict[str, LinkReport] | None, stock: Stock | None = None) -> Status:
    """`links` is what the running service says of its links, and None while it does not run."""
    try:
        return _status(store, now, links, stock or stock_of(store, now))
    except StoreError as error:
        return unreadable(store, error, links)


def unreadable(store: Store, error: StoreError, links: dict[str, LinkReport] | None) -> Status:
    plant = store.plant
    return {
        "plant": plant.file.name,
        "display": views.display(plant),
        "assumed": {},
        "wasting": None,
        "timezone": plant.file.timezone,
        "running": links is not None,
        "health": "failing",
        "problems": [str(error)],
        "stale": True,
        "basis": "measurements",
        "issued": None,
        "forecasts": [],
        "risks": {},
        "alerts": [],
        "breaches": [],
        "findings": [],
        "parameters": {},
        "calibration": None,
        "jobs": {},
        "signals": {},
        "plans": {},
        "links": links or {},
        "dropped": 0,
    }


def _status(store: Store, now: float, links: dict[str, LinkReport] | None, stock: Stock) -> Status:
    plant, summary = store.plant, store.database.document("summary") or {}
    signals, fresh, unused = stock
    jobs = {kind: job for kind in ("forecast", "fractionation", "calibration") if (job := store.jobs.latest(kind))}
    failed = {
        kind: f"The {kind} job failed: {cause}" for kind in jobs if (cause := store.jobs.failure(kind)) is not None
    }
    # Without a calibration, the last good model still forecasts.
    failures = list(filter(None, [store.database.problem, failed.get("forecast"), failed.get("fractionation")]))
    warnings = fresh.warnings()
    issued = datetime.fromisoformat(summary["issued"]).timestamp() if summary else now
    old = issued < next(periods(plant, "forecast", now - _OVERDUE), issued)
    stale = bool(warnings) or old
    remedy = "Start the service." if links is None else "If no job is catching up, look at the log."
    warnings += [f"The forecast is {freshness.duration(now - issued)} old. {remedy}"] if old else []
    unwatched = [name for name in plant.limits if summary and name not in summary["risks"]]
    warnings += [f"The limit on {name} is not watched: it is neither measured nor in the model." for name in unwatched]
    warnings += unused
    warnings += [failed["calibration"]] if "calibration" in failed else []
    warnings += [link["problem"] for link in (links or {}).values() if link["problem"]]
    if jumped := summary.get("jumped"):
        labels = ", ".join(plant.signals[name].label for name in jumped if name in plant.signals)
        warnings.append(f"The forecast errors of {labels} have jumped, so the twin recalibrates early.")
    state: Health = (
        "failing" if failures else "starting" if not (summary or unused) else "degraded" if warnings else "ok"
    )
    return {
        "plant": plant.file.name,
        "display": views.display(plant),
        "assumed": {name: plant.values[name] for name in plant.assumptions(signals)},
        "wasting": with_target(plant, x) if (x := store.database.document("wasting")) else None,
        "timezone": plant.file.timezone,
        "running": links is not None,
        "health": state,
        "problems": failures + warnings,
        "stale": stale,
        "basis": "measurements" if fresh.ages.keys() - {RAIN} else "typical values",
        "issued": summary.get("issued"),
        "forecasts": summary.get("signals", []),
        "risks": summary.get("risks", {}),
        "alerts": summary.get("alerts", []),
        "breaches": summary.get("breaches", []),
        "findings": summary.get("findings", []),
        "parameters": summary.get("parameters", {}),
        "calibration": next((views.calibration(plant, x) for x in store.checkpoints.attempts(1)), None),
        "jobs": {kind: views.job(plant, job) for kind, job in jobs.items()},
        "signals": signals,
        "plans": {
            name: {"issued": iso(int(x.issued), plant.zone), "until": iso(int(x.until), plant.zone)}
            for name, x in store.measurements.plans.latest(now).items()
        },
        "links": links or {},
        "dropped": store.outbox.dropped(),
    }
