"""Past and coming rain from Open-Meteo's forecast API, or any server that answers like it."""

import json
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

from connectors import http
from connectors.backoff import Backoff, Unavailable
from connectors.points import EARLIEST, LATEST, Point
from connectors.sources import Batch, Delivery, Source

_DAY = 86400.0
_MOST_PAST_DAYS, _MOST_DAYS_AHEAD = 92, 16  # the API's limits
_TIMEOUT, _LONGEST_PAUSE = 20.0, 900.0  # s
_LARGEST_BYTES = 1_000_000
_OUTDATED = 6 * 3600.0  # s after which the next reply is urgent
_HOURLY = "precipitation", "snowfall", "snow_depth", "temperature_2m"  # in mm, cm, m and °C
_WATER_IN_FRESH_SNOW, _WATER_IN_LYING_SNOW = 10 / 7, 250.0  # mm for each cm, as the API has it, and for each m
_MOST_IN_AN_HOUR = 500.0  # mm, which is above the world's record
_IMPOSSIBLE = "has an impossible depth or time in the weather service's reply. That hour is left out."
_MELT = 3 / 24  # mm in an hour, for each °C: the degree-day method


@dataclass(frozen=True)
class Request:
    url: str
    latitude: float
    longitude: float
    days_ahead: int
    signal: str  # the key that its points get
    key: str | None = field(default=None, repr=False)


class WeatherSource(Source):
    """The cursor is the time of the last reply. A past hour counts as issued at its end, and a coming one now."""

    def __init__(self, request: Request, interval: float) -> None:
        self._request, self._interval, self.pause = request, interval, min(interval, 1.0)
        self._backoff, self._due, address = Backoff("", _LONGEST_PAUSE), 0.0, urlsplit(request.url)
        self._address = address._replace(path=address.path.rstrip("/") or "/v1/forecast")
        self._server = f"The weather service at {address.netloc}"

    @property
    def problem(self) -> str:
        return self._backoff.problem

    def read(self, cursor: Any) -> Iterator[Batch]:
        if self._backoff.waiting or time.monotonic() < self._due:
            return
        place, now = [self._request.latitude, self._request.longitude], time.time()
        since = now - cursor["time"] if cursor and cursor["place"] == place else now
        with self._backoff.attempt():
            points = self._points(self._reply(min(int(abs(since) / _DAY) + 2, _MOST_PAST_DAYS)), now)
            yield Batch([Delivery(points, now, queried=True)], {"time": now, "place": place}, urgent=since > _OUTDATED)

    def stored(self, batch: Batch) -> None:
        self._due = time.monotonic() + self._interval

    def _reply(self, past_days: int) -> bytes:
        request = self._request
        query = dict(parse_qsl(self._address.query)) | {
            **{"latitude": request.latitude, "longitude": request.longitude, "hourly": ",".join(_HOURLY)},
            **{"precipitation_unit": "mm", "timeformat": "unixtime", "past_days": past_days},
            "forecast_days": min(request.days_ahead, _MOST_DAYS_AHEAD),
            **({"apikey": request.key} if request.key else {}),
        }
        url = self._address._replace(query=urlencode(query)).geturl()
        try:
            with http.request("GET", url, _TIMEOUT) as reply:
                body = next(reply.iter_bytes(_LARGEST_BYTES), b"")
        except http.FAILURES as error:
            raise Unavailable(f"{self._server} cannot be reached ({error}). Check the url and the firewall.") from None
        if not reply.is_success:
            said = http.excerpt(body.decode(errors="replace").replace(request.key or "\0", "…"))
            wait = http.asked_wait(reply.headers.get("retry-after"))
            raise Unavailable(f"{self._server} answers {reply.status_code} {said}. Check [weather].", wait)
        return body

    def _points(self, body: bytes, now: float) -> list[Point]:
        try:
            reply = json.loads(body)
            hours, unit = reply["hourly"], str(reply.get("hourly_units", {}).get("precipitation", "mm"))
            offset, pairs = reply.get("utc_offset_seconds", 0), zip(hours["time"], _liquid(hours), strict=True)
            depths = {_seconds(stamp, offset): float(depth) for stamp, depth in pairs if depth is not None}
            possible = {t for t, x in depths.items() if EARLIEST < t < LATEST and 0 <= x < _MOST_IN_AN_HOUR}
            if not possible:
                raise ValueError
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError):
            raise Unavailable(f"{self._server} sent no hourly precipitation. Check the url under [weather].") from None
        return [
            Point(
                self._request.signal, t, x, unit=unit, issued=min(t, now), problem="" if t in possible else _IMPOSSIBLE
            )
            for t, x in depths.items()
        ]


def _liquid(hours: dict[str, list[float | None]]) -> Iterator[float | None]:
    """The water that reaches the ground: snow counts when it melts, and not when it falls."""
    columns = (hours.get(name) or [None] * len(hours["precipitation"]) for name in _HOURLY)
    for fallen, snow, lying, temperature in zip(*columns, strict=True):
        if fallen is None or snow is None or lying is None or temperature is None or fallen < 0:
            yield fallen
        else:
            melted = min(_MELT * max(temperature, 0), _WATER_IN_LYING_SNOW * lying)
            yield round(max(fallen - _WATER_IN_FRESH_SNOW * snow, 0) + melted, 2)


def _seconds(stamp: float | str, offset: float) -> float:
    if not isinstance(stamp, str):
        return float(stamp)
    moment = datetime.fromisoformat(stamp)
    return moment.timestamp() if moment.tzinfo else moment.replace(tzinfo=UTC).timestamp() - offset
