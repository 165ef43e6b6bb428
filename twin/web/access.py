"""Who may ask what: the token, and the places for scenarios."""

import hmac
from contextlib import ExitStack
from typing import Annotated, Any
from urllib.parse import unquote

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from connectors.http import is_loopback
from twin.forecast.outlook import Outlook
from twin.service.service import Service

Credentials = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]
_FORWARDING = "forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip", "via"


def _service(request: Request) -> Service:
    return request.app.state.service


def _has_token(request: Request, credentials: Credentials) -> bool:
    given = credentials.credentials if credentials else ""
    return hmac.compare_digest(given.encode(errors="replace"), request.app.state.token.encode())


def _is_local(request: Request) -> bool:
    """Whether it comes from this machine, to a service that listens nowhere else, and through no proxy."""
    address = request.client.host if request.client else ""
    forwarded = any(name in request.headers for name in _FORWARDING)
    direct = is_loopback(address) and is_loopback(request.url.hostname or "") and not forwarded
    return direct and request.app.state.on_loopback


def may_read(request: Request, credentials: Credentials) -> bool:
    private = _service(request).store.plant.file.service.private
    is_open = _is_local(request) if private is None else not private
    return is_open or _has_token(request, credentials)


def reader(request: Request, credentials: Credentials) -> None:
    if not may_read(request, credentials):
        identity(request, credentials)


def identity(request: Request, credentials: Credentials) -> str:
    """A browser never adds this header by itself, so no other site can trigger anything."""
    if not _has_token(request, credentials):
        remedy = "Send `Authorization: Bearer TOKEN`, with TWIN_TOKEN or the file `token` in the state folder."
        raise HTTPException(401, f"The token is missing or wrong. {remedy}", {"WWW-Authenticate": "Bearer"})
    name = "".join(filter(str.isprintable, unquote(request.headers.get("x-operator", ""))))[:60]
    return f"{name or 'token holder'} at {request.client.host if request.client else 'unknown'}"


def _place(request: Request, credentials: Credentials) -> Any:
    """Takes one of the two places for long work. Other machines without the token share one of them."""
    state = request.app.state
    trusted = _is_local(request) or _has_token(request, credentials)
    with ExitStack() as stack:
        for places in [state.computing] if trusted else [state.public, state.computing]:
            if not places.acquire(timeout=2):
                raise HTTPException(429, "Other scenarios are being computed. Try again shortly.", {"Retry-After": "2"})
            stack.callback(places.release)
        yield None


Place = Annotated[None, Depends(_place)]


def _outlook(request: Request, _: Place) -> Outlook:
    if not (outlook := _service(request).engine.outlook):
        raise HTTPException(409, "There is no forecast yet. Try again in a minute.")
    return outlook


Running = Annotated[Service, Depends(_service)]
Who = Annotated[str, Depends(identity)]
Now = Annotated[Outlook, Depends(_outlook)]
