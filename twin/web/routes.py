"""The HTTP API, and its routes for results and jobs. Reading comes from the store's documents, and never waits."""

import threading
import time
from datetime import date
from typing import Annotated, Any, cast

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import Field
from starlette.middleware.gzip import GZipMiddleware

from connectors.http import is_loopback
from connectors.points import SourceError
from twin.errors import InputError, StoreError, suggestion
from twin.history.clock import iso
from twin.replies import shapes, views
from twin.replies.permit import as_csv
from twin.replies.wasting import with_target
from twin.sections import Section
from twin.service.alerts import past_alerts
from twin.service.periods import periods_in
from twin.service.rollback import changes_in_force, request_rollback
from twin.service.service import Service
from twin.web import asking, data, reviewing
from twin.web.access import Running, Who, may_read, reader
from twin.web.guards import Guards
from twin.web.metrics import metrics

_ROLLBACK_WAIT = 20.0  # s
_REFUSALS: dict[int | str, Any] = {x: {"model": shapes.Refusal, "description": "Refused"} for x in ("4XX", "5XX")}
api = APIRouter()
ROUTERS = api, data.api, asking.api, reviewing.api


class Rollback(Section):
    to: int | None = Field(default=None, ge=0, lt=2**63, description="A calibration's id, or 0 for the plant file")


def create_app(service: Service, token: str, host: str = "127.0.0.1") -> FastAPI:
    """The HTTP API of a running service. `host` is the address on which it listens."""
    app = FastAPI(title="Twin", version="1", docs_url=None, redoc_url=None)
    app.state.service, app.state.token, app.state.computing = service, token, threading.Semaphore(2)
    app.state.searches, app.state.public = {}, threading.Semaphore(1)
    app.state.last_report = {}
    app.state.on_loopback = is_loopback(host)
    settings = service.store.plant.file.service
    reading = [Depends(reader)]
    for routes in ROUTERS:
        app.include_router(routes, prefix="/api/v1", responses=_REFUSALS, dependencies=reading)
    app.add_api_route("/healthz", _health, responses={503: {"model": shapes.Healthz}})
    app.add_api_route("/metrics", _metrics, dependencies=reading, response_class=Response)
    for kind in InputError, SourceError, RequestValidationError:
        app.add_exception_handler(kind, _refusal)
    app.add_middleware(GZipMiddleware, compresslevel=3)
    # Where every request needs the token, its Host does not matter.
    has_open_reading = is_loopback(host) if settings.private is None else not settings.private
    app.add_middleware(Guards, hosts=settings.host_names if has_open_reading else None)
    return app


def _refusal(request: Request, error: Exception) -> JSONResponse:
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"][1:] or first["loc"]))
        cause = first["msg"].removeprefix("Value error, ").removeprefix("Input ").partition(", unable to")[0]
        text = f"{place}: {cause.rstrip('.')}." + " Correct the link or the field." * (first["loc"][0] != "body")
        if first["loc"] == ("body",) and "json" not in request.headers.get("content-type", ""):
            text = "The body should be a JSON object. Send it with `Content-Type: application/json`."
    else:
        text = str(error)
    return JSONResponse(
        {"detail": text.encode(errors="replace").decode()}, 503 if isinstance(error, StoreError) else 422
    )


def _health(service: Running, response: Response, is_reader: Annotated[bool, Depends(may_read)]) -> shapes.Healthz:
    """503 while the store or a job fails. A broken link or stale data make it `degraded`."""
    found = service.status()
    response.status_code = 503 if found["health"] == "failing" else 200
    if not is_reader:
        return {"status": found["health"]}
    return {"status": found["health"], "problems": found["problems"]}


def _metrics(service: Running) -> Response:
    """Prometheus metrics."""
    return Response(metrics(service.status()), media_type="text/plain; version=0.0.4")


def _document(service: Service, name: str) -> Any:
    database = service.store.database
    if (found := database.document(name)) is not None:
        return found
    if not (summary := database.document("summary")) or "/" not in name:
        raise HTTPException(404, "There is no forecast yet. Try again in a minute.")
    signal = name.partition("/")[2]
    known, plant = [x["signal"] for x in summary["signals"]], service.store.plant
    reason = (
        "Only outputs that are measured or modelled have one." if signal in plant.signals else suggestion(signal, known)
    )
    raise HTTPException(404, f'There is no forecast of "{signal[:80]}". {reason}')


@api.get("/status")
def status(service: Running) -> shapes.Status:
    """Health, freshness of each signal, risks, links and jobs."""
    return service.status()


@api.get("/forecast/{signal}")
def forecast(service: Running, signal: str) -> shapes.Forecast:
    """One signal by hour and by day, with its band and risk."""
    return _document(service, f"forecast/{signal}")


@api.get("/track/{signal}")
def track(service: Running, signal: str) -> shapes.Track:
    """Recent measurements beside what had been forecast."""
    return _document(service, f"track/{signal}")


@api.get("/alerts")
def alerts(service: Running) -> shapes.Alerts:
    """Limits at risk on some day, recent breaches, and the alerts that were sent."""
    summary = _document(service, "summary")
    now = {"issued": summary["issued"], "alerts": summary["alerts"], "warnings": summary["warnings"]}
    return cast(shapes.Alerts, now | {"breaches": summary.get("breaches", []), "past": past_alerts(service.store)})


@api.get("/permit")
def permit(service: Running, first: date | None = None, last: date | None = None) -> shapes.Permit:
    """Each bound's standing, room and risk. With `first` or `last`, the periods of those days instead."""
    return periods_in(service.store, first, last, time.time()) if first or last else _document(service, "permit")


@api.get("/permit.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
def permit_csv(service: Running, first: date | None = None, last: date | None = None) -> Response:
    """The same, for a spreadsheet."""
    return Response(as_csv(permit(service, first, last)).encode("utf-8-sig"), media_type="text/csv")


@api.get("/warned")
def warned(service: Running) -> list[shapes.Warned]:
    """For each rule, the breaches that were foreseen, missed and falsely announced."""
    return _document(service, "warned")


@api.get("/findings")
def findings(service: Running) -> shapes.Findings:
    """The ways in which the plant differs from its file, or has changed."""
    summary = _document(service, "summary")
    return {"issued": summary["issued"], "findings": summary.get("findings", [])}


@api.get("/scorecard")
def scorecard(service: Running) -> dict[str, dict[str, shapes.Score]]:
    """Errors of the last 90 days by signal and lead, against the naive guesses."""
    return _document(service, "scorecard")


@api.get("/plant")
def plant(service: Running) -> shapes.PlantNow:
    """The flow sheet, present estimates, settings and daily fractions."""
    return _document(service, "plant")


@api.get("/wasting")
def wasting(service: Running, sludge_age: float | None = None, mlss: float | None = None) -> shapes.Wasting:
    """The sludge's figures, and today's volume for a target sludge age in days or MLSS in mg/L."""
    return with_target(service.store.plant, _document(service, "wasting"), sludge_age, mlss)


@api.get("/flags")
def flags(service: Running) -> shapes.Flags:
    """Faults found in the last 90 days, and periods marked as bad."""
    zone = service.store.plant.zone
    marks = [
        shapes.Mark(
            sample=x.sample,
            instrument=x.instrument,
            id=x.id,
            signal=x.signal,
            first=iso(x.first, zone),
            last=iso(x.last, zone),
            reason=x.reason,
            who=x.who,
        )
        for x in service.store.measurements.marks()
    ]
    return {"flags": (service.store.database.document("flags") or {"flags": []})["flags"], "marks": marks}


@api.get("/calibrations")
def calibrations(service: Running, count: Annotated[int, Query(ge=1, le=10_000)] = 200) -> list[shapes.Calibration]:
    """The last attempts, in the order in which they were made."""
    store = service.store
    in_force = changes_in_force(store)[-1]
    return [
        {**views.calibration(store.plant, x), "in_force": x.id == in_force} for x in store.checkpoints.attempts(count)
    ]


@api.get("/jobs/{id}")
def job(service: Running, id: int) -> shapes.Job:
    """A job's status (queued, running, done or failed) and progress."""
    if not (found := service.store.jobs.get(id)):
        raise HTTPException(404, "There is no such job. Use the id that the request returned.")
    return views.job(service.store.plant, found)


@api.post("/recalibrate", status_code=202)
def recalibrate(service: Running, who: Who) -> shapes.Job:
    """Start a recalibration, or join the one that runs."""
    return job(service, service.store.jobs.request("calibration", "http", who, time.time()))


@api.post("/rollback")
def rollback(service: Running, who: Who, response: Response, body: Rollback | None = None) -> shapes.Job:
    """Restore the parameters before the last change, or those of calibration `to`. 202 if it has to wait."""
    try:
        key = request_rollback(service.store, "http", who, time.time(), body.to if body else None)
    except StoreError:
        raise
    except InputError as error:
        raise HTTPException(409, str(error)) from None
    deadline = time.monotonic() + _ROLLBACK_WAIT
    while (found := job(service, key))["status"] in ("queued", "running") and time.monotonic() < deadline:
        time.sleep(0.1)
    if found["status"] == "failed":
        raise HTTPException(409, found["message"])
    response.status_code = 200 if found["status"] == "done" else 202
    return found
