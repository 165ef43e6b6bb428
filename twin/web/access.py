"""Who may ask what: the token, and the places for scenarios."""

import hmac
from contextlib import ExitStack
from ipaddress import ip_address
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from twin.forecast.present import Present
from twin.service.service import Service

_Credentials = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


def _service(request: Request) -> Service:
    return request.app.state.service


def _is_loopback(address: str) -> bool:
    try:
        return ip_address(address.removeprefix("::ffff:")).is_loopback
    except ValueError:
        return False


def _has_token(request: Request, credentials: _Credentials) -> bool:
    given = credentials.credentials if credentials else ""
    return hmac.compare_digest(given.encode(errors="replace"), request.app.state.token.encode())


def identity(request: Request, credentials: _Credentials) -> str:
    """A browser never adds this header by itself, so no other site can trigger anything."""
    if not _has_token(request, credentials):
        remedy = "Send `Authorization: Bearer TOKEN`, with TWIN_TOKEN or the file `token` in the state folder."
        raise HTTPException(401, f"The token is missing or wrong. {remedy}", {"WWW-Authenticate": "Bearer"})
    name = "".join(filter(str.isprintable, request.headers.get("x-operator", "")))[:60]
    return f"{name or 'token holder'} at {request.client.host if request.client else 'unknown'}"


def _place(request: Request, credentials: _Credentials) -> Any:
    """Takes one of the two places for long work. Other machines without the token share one of them."""
    address, state = request.client.host if request.client else "", request.app.state
    trusted = _is_loopback(address) or _has_token(request, credentials)
    with ExitStack() as stack:
        for places in [state.computing] if trusted else [state.public, state.computing]:
            if not places.acquire(timeout=2):
                raise HTTPException(429, "Other scenarios are being computed. Try again shortly.", {"Retry-After": "2"})
            stack.callback(places.release)
        yield None


Place = Annotated[None, Depends(_place)]


def _present(request: Request, _: Place) -> Present:
    if not (present := _service(request).engine.present):
        raise HTTPException(409, "There is no forecast yet. Try again in a minute.")
    return present


Running = Annotated[Service, Depends(_service)]
Who = Annotated[str, Depends(identity)]
Now = Annotated[Present, Depends(_present)]
