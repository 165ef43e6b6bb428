"""Routes that simulate and change nothing, and the cases that are saved for them."""

import asyncio
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Literal, TypeVar

from fastapi import APIRouter, HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from twin.decisions.cases import Case
from twin.decisions.choices import DEFAULT_RISK
from twin.executors import Progress
from twin.replies import study_shapes as shapes
from twin.sections import Section
from twin.service import cases, studying
from twin.web.access import Now, Running, Who

api = APIRouter()
Reply = TypeVar("Reply")
_Kind = Literal["whatif", "advice", "capacity", "explain", "report"]


class Ranges(Case):
    ranges: dict[str, tuple[float, float]]
    risk: float = DEFAULT_RISK


class Risked(Case):
    risk: float = DEFAULT_RISK


class Named(Section):
    name: str = Field(max_length=200)
    case: Case


@api.post("/whatif")
async def whatif(request: Request, outlook: Now, body: Case) -> shapes.WhatIf:
    """Both futures, with bands, risks by month, energy, sludge and cost. It changes nothing."""
    return await watched(request, "whatif", partial(studying.whatif, outlook, body))


@api.post("/advice")
async def advise(request: Request, outlook: Now, body: Ranges) -> shapes.Advice:
    """The next step within `ranges` towards the least cost at no more than `risk`. It changes nothing."""
    return await watched(request, "advice", partial(studying.advise, outlook, body, body.ranges, body.risk))


@api.post("/capacity")
async def capacity(request: Request, outlook: Now, body: Risked | None = None) -> shapes.Capacity:
    """How much more the plant can take, and what binds first, under any case. It changes nothing."""
    body = body or Risked()
    return await watched(request, "capacity", partial(studying.capacity_of, outlook, body, body.risk))


@api.get("/advice")
def advice_progress(request: Request) -> shapes.Searching:
    """How far the searches for advice have come."""
    return progress(request, "advice")


@api.get("/progress/{kind}")
def progress(request: Request, kind: _Kind) -> shapes.Searching:
    """How far the slowest work of that kind has come. Closing its connection cancels one."""
    running = (done for (own, _), done in request.app.state.searches.copy().items() if own == kind)
    return {"progress": min(running, default=None)}


@api.get("/cases")
def saved_cases(service: Running) -> list[shapes.SavedCase]:
    """The cases that have been saved."""
    return cases.saved_cases(service.store)


@api.post("/cases")
def save_case(service: Running, who: Who, body: Named) -> shapes.SavedCase:
    """Save a case. It replaces one of the same name."""
    return cases.save_case(service.store, body.name, body.case, who, time.time())


@api.delete("/cases")
def delete_case(service: Running, _: Who, name: str) -> shapes.SavedCase:
    """Delete the case of that `name`."""
    return cases.delete_case(service.store, name)


async def watched(request: Request, kind: _Kind, task: Callable[[Progress], Reply]) -> Reply:
    """Its progress can be asked for, and it stops when the client leaves."""
    searches, key, left = request.app.state.searches, (kind, object()), threading.Event()

    def report(done: float) -> None:
        if left.is_set():
            raise HTTPException(499, "The client has left.")
        searches[key] = done

    work = asyncio.ensure_future(run_in_threadpool(task, report))
    try:
        while not (await asyncio.wait([work], timeout=0.1))[0]:
            if await request.is_disconnected():
                left.set()
        return work.result()
    finally:
        left.set()
        searches.pop(key, None)
