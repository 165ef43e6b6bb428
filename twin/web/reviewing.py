"""Routes that look back: balances, explanations and the report."""

import time
from datetime import date
from functools import partial
from typing import Literal

from fastapi import APIRouter, Request, Response

from twin.replies import paper
from twin.replies import review_shapes as shapes
from twin.service import reviewing
from twin.service.reporting import report_of
from twin.web.access import Place, Running
from twin.web.asking import watched

api = APIRouter()
_WORKBOOK = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


@api.get("/balance")
def balance(service: Running, first: date | None = None, last: date | None = None) -> shapes.Balances:
    """Whether the measurements agree with each other. By default, over the last 90 days."""
    return reviewing.balances(service.store, first, last, time.time())


@api.get("/explain")
async def explain(
    request: Request, service: Running, _: Place, signal: str, first: date | None = None, last: date | None = None
) -> shapes.Explanation:
    """Why a signal differs from the four weeks before. By default, in the last week."""
    task = partial(reviewing.explain, service.store, signal, first, last, time.time(), service.engine.outlook)
    return await watched(request, "explain", task)


@api.get("/report")
async def report(
    request: Request,
    service: Running,
    _: Place,
    month: str | None = None,
    year: int | None = None,
    capacity: bool = True,
) -> shapes.Report:
    """Of a `month` such as 2026-03, or a `year`. By default, of the last whole month."""
    task = partial(report_of, service.store, month, year, time.time(), with_capacity=capacity)
    found = await watched(request, "report", lambda progress: task(progress=progress))
    request.app.state.last_report = {(month, year, capacity): found}
    return found


@api.get("/report.{form}", response_class=Response, responses={200: {"content": {"text/html": {}, _WORKBOOK: {}}}})
async def report_file(
    request: Request,
    service: Running,
    place: Place,
    form: Literal["html", "xlsx"],
    month: str | None = None,
    year: int | None = None,
    capacity: bool = True,
    again: bool = False,
) -> Response:
    """The same as a page that prints, or as a workbook. With `again`, the last one made is not worked out anew."""
    last = request.app.state.last_report.get((month, year, capacity)) if again else None
    found = last or await report(request, service, place, month, year, capacity)
    if form == "html":
        return Response(paper.as_page(service.store.plant, found), media_type="text/html")
    return Response(paper.as_workbook(service.store.plant, found), media_type=_WORKBOOK)
