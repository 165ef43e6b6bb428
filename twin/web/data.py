"""Routes for measurements: in, out, and marked as bad."""

import math
import time
from datetime import date, datetime
from datetime import time as clock
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi import Path as InPath
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from connectors.files.conventions import Conventions
from connectors.payloads import points_in
from connectors.points import SAMPLES, SourceError
from connectors.sources import Delivery
from twin.errors import InputError
from twin.history.gate import Gate
from twin.plant.instruments import Kind, kind_of
from twin.plant.links import Text
from twin.plant.plant import Plant
from twin.replies import data_shapes, shapes, views
from twin.replies import imports as listed
from twin.sections import Section
from twin.service import trends, uploading
from twin.service.lab import lab_day, lab_signals
from twin.service.service import Service
from twin.service.taking_back import instrument_to_mark, withdrawn_import, withdrawn_result
from twin.web.access import Running, Who

api = APIRouter()
Sample = Literal["probe", "grab", "composite"]
_ByHeading = Annotated[list[str] | None, Query(max_length=500, description="Each as HEADING=VALUE")]
_Days = Annotated[int, Query(ge=1, le=366)]


class Mark(Section):
    signal: str
    first: datetime
    last: datetime
    reason: Text = "marked as bad"
    sample: Sample | None = Field(default=None, description="By default its probe, if it has one")
    instrument: str = Field(default="", max_length=1000)


class Withdrawn(Section):
    signal: str
    time: str = Field(max_length=40, description="A date, or a time")
    sample: Sample | None = None
    value: float | None = Field(default=None, description="In Twin's unit, where the sample has several results")
    reason: Text = "withdrawn"


class Lab(Section):
    day: date
    time: clock | None = Field(default=None, description="Of day, for grab samples")
    results: dict[str, float] = Field(min_length=1, max_length=200, description="In Twin's units")
    below: list[str] = Field(default=[], max_length=200, description="Those of them that are detection limits")


@api.get("/measurements/{signal}")
def stored(
    service: Running,
    signal: str,
    first: datetime | None = None,
    last: datetime | None = None,
    count: Annotated[int, Query(ge=1, le=10_000)] = 500,
    lab: bool = False,
) -> list[data_shapes.Measurement]:
    """The last stored values in Twin's unit, with their sources and what they replaced. `lab` leaves out probes."""
    plant = service.store.plant
    plant.check_signal(signal)
    start, end = (_seconds(x, plant) if x else default for x, default in ((first, 0), (last, math.inf)))
    kinds = [x for x in Kind if x != Kind.PROBE or not lab]
    return views.measurements(plant, service.store.measurements.stored(signal, start, end + 1e-3, count, kinds))


def _seconds(moment: datetime, plant: Plant) -> float:
    if not 1980 < moment.year < 2100:
        raise InputError("first and last should lie between 1980 and 2100.")
    return moment.replace(tzinfo=moment.tzinfo or plant.zone).timestamp()


_POINT = {
    "type": "object",
    "properties": {
        "signal": {"type": "string"},
        "time": {"type": "string"},
        "value": {"type": "number"},
        "sample": {"enum": list(SAMPLES)},
    },
}


@api.post(
    "/measurements",
    openapi_extra={"requestBody": {"content": {"application/json": {"schema": {"type": "array", "items": _POINT}}}}},
)
async def measurements(service: Running, _: Who, request: Request) -> data_shapes.Received:
    """Store a list of `{signal, time, value}`: all of them, or none."""
    return await run_in_threadpool(_store_points, service, Gate(service.store.plant), await request.body())


def _store_points(service: Service, gate: Gate, body: bytes) -> data_shapes.Received:
    def refuse(index: int, reason: str) -> None:
        raise InputError(f"Point {index + 1}: {reason}")

    now, timeless = time.time(), set()
    try:
        points = gate.admit(Delivery(points_in(body, service.store.plant.zone, now), now), now, refuse)
    except SourceError as error:
        raise InputError(f"The request {error}") from None
    for index, point in points.items():
        if math.isnan(point.time):
            if point.key in timeless:
                refuse(index, f"is the second of {point.key} without a time. Give each its time.")
            timeless.add(point.key)
            points[index] = point._replace(time=now)
    return {"received": len(points), "stored": service.store.measurements.add(points.values(), now)}


@api.post(
    "/uploads", openapi_extra={"requestBody": {"content": {"application/octet-stream": {"schema": {"type": "string"}}}}}
)
async def upload(
    service: Running,
    who: Who,
    request: Request,
    preview: bool = False,
    name: Annotated[str, Query(max_length=255)] = "",
    order: Literal["day", "month"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    time: Annotated[Text | None, Query(description="The heading of the column of times")] = None,
    signal: _ByHeading = None,
    unit: _ByHeading = None,
) -> data_shapes.Imported:
    """Store a data file, sent as the body, under its `name`. With `preview`, only say what that would do."""
    signals, units = (dict(x.rpartition("=")[::2] for x in pairs or ()) for pairs in (signal, unit))
    stated = Conventions(order, decimal, time=time, signals=signals, units={key: x for key, x in units.items() if x})
    body = await request.body()
    return await run_in_threadpool(uploading.upload, service.store, body, name, stated, who, preview=preview)


@api.post("/marks", status_code=201)
def mark(service: Running, who: Who, body: Mark) -> shapes.Identified:
    """Keep a period of one instrument out of fits and forecasts. Its values stay in the store."""
    store, now = service.store, time.time()
    store.plant.check_signal(body.signal)
    first, last = (_seconds(x, store.plant) for x in (body.first, body.last))
    if first > last:
        raise InputError("first should not lie after last.")
    instrument = instrument_to_mark(store, body.signal, kind_of(body.sample), body.instrument)
    key = store.measurements.mark(instrument, first, last, body.reason, who, now)
    store.jobs.request("forecast", "mark", who, now)
    return {"id": key}


@api.delete("/marks/{id}")
def unmark(service: Running, who: Who, id: int) -> shapes.Identified:
    """Take a mark back."""
    store, now = service.store, time.time()
    if not (found := [x for x in store.measurements.marks() if x.id == id]):
        raise HTTPException(404, "There is no such mark. GET /api/v1/flags lists them.")
    store.measurements.unmark(found[0], now)
    store.jobs.request("forecast", "mark", who, now)
    return {"id": id}


@api.get("/imports")
def imports(service: Running) -> data_shapes.Imports:
    """The last imports of files, and what has been withdrawn."""
    return listed.imports(service.store)


@api.delete("/imports/{id}")
def withdraw_import(
    service: Running, who: Who, id: Annotated[int, InPath(ge=0, le=2**62)], reason: Text = "withdrawn"
) -> data_shapes.Withdrawal:
    """Take back all that an import stored. What it had corrected stands again."""
    if not service.store.measurements.imports.get(id):
        raise HTTPException(404, "There is no such import. GET /api/v1/imports lists them.")
    return withdrawn_import(service.store, id, who, reason)


@api.post("/withdrawals", status_code=201)
def withdraw(service: Running, who: Who, body: Withdrawn) -> data_shapes.Withdrawal:
    """Take back one result. The store keeps it, with who withdrew it and why."""
    return withdrawn_result(service.store, body.signal, body.time, body.sample, body.value, who, body.reason)


@api.get("/signals")
def signals(service: Running) -> list[shapes.Described]:
    """Every signal that the plant can have, with its label and unit."""
    return [views.described(service.store.plant, name) for name in service.store.plant.signals]


@api.get("/trend/{signal}.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
def trend_csv(service: Running, signal: str, days: _Days = 30) -> Response:
    """A trend for a spreadsheet, in the unit that people read."""
    text = trends.as_csv(service.store.plant, trend(service, signal, days))
    return Response(text.encode("utf-8-sig"), media_type="text/csv")


@api.get("/trend/{signal}")
def trend(service: Running, signal: str, days: _Days = 30) -> shapes.Trend:
    """Any signal, or a figure of the wasting, by day: measured beside modelled."""
    return trends.trend(service.store, signal, days, time.time())


@api.get("/lab")
def lab_form(service: Running) -> list[shapes.Described]:
    """The signals that the plant's lab reports."""
    return lab_signals(service.store)


@api.post("/lab")
def lab(service: Running, by: Who, body: Lab, preview: bool = False) -> data_shapes.LabDay:
    """Store a day's results. With `preview`, only say what each replaces and whether it looks like a slip."""
    found = lab_day(service.store, body.day, body.time, body.results, body.below, time.time(), preview=preview)
    if found["stored"]:
        service.store.jobs.request("forecast", "lab", by, time.time())
    return found
