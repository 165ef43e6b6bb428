"""What every HTTP request passes first: limits on its host, rate and size. Headers keep pages to themselves."""

import re
import time

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

RATE, BURST = 100, 500  # requests from one address: in each second, and at once
LARGEST_BODY, LARGEST_UPLOAD = 1_000_000, 20_000_000
_MOST_CLIENTS = 10_000
_NO_NAME = re.compile(r"localhost|[\d.]*|\[[\da-f:.]+\]")  # which no other site can have
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "frame-ancestors 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


class Guards:
    def __init__(self, app: ASGIApp, hosts: set[str] | None) -> None:
        """It answers under these names, or under any. Another site's name can be made to point at this machine."""
        self._app = app
        self._hosts = hosts
        self._drained: dict[str, float] = {}  # by address: when its requests so far will have been paid for

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        left = limit = LARGEST_UPLOAD if scope["path"].endswith("/uploads") else LARGEST_BODY
        too_large = (
            f"The request is larger than the limit of {limit // 10**6} MB. Send it in parts, or use `twin import`."
        )
        if not self._admits((scope.get("client") or ("",))[0]):
            refusal = {"detail": f"More than {RATE} requests a second. Slow down."}
            return await JSONResponse(refusal, 429, {"Retry-After": "1"})(scope, receive, send)
        host = re.sub(r":\d*$", "", Headers(scope=scope).get("host", "").lower())
        if self._hosts is not None and host not in self._hosts and not _NO_NAME.fullmatch(host):
            refusal = {"detail": f'Twin does not answer as "{host[:80]}". Add that name to hosts under [service].'}
            return await JSONResponse(refusal, 403)(scope, receive, send)
        if (length := Headers(scope=scope).get("content-length", "")).isdecimal() and int(length) > limit:
            return await JSONResponse({"detail": too_large}, 413)(scope, receive, send)

        async def counted() -> Message:
            nonlocal left
            message = await receive()
            if (left := left - len(message.get("body", b""))) < 0:
                raise HTTPException(413, too_large)
            return message

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        return await self._app(scope, counted, with_headers)

    def _admits(self, address: str) -> bool:
        now = time.monotonic()
        if len(self._drained) > _MOST_CLIENTS:
            self._drained = {other: moment for other, moment in self._drained.items() if moment > now}
        drained = max(self._drained.get(address, now), now) + 1 / RATE
        if admitted := drained - now <= BURST / RATE:
            self._drained[address] = drained
        return admitted
