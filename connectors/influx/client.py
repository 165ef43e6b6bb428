"""InfluxDB 1, 2 and 3, through the InfluxQL and write endpoints that all of them have."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from influxdb_client import InfluxDBClient
from influxdb_client import Point as Line
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError

from connectors import http
from connectors.backoff import Unavailable
from connectors.payloads import ROW_KEYS, row_points
from connectors.points import Point
from connectors.quality import Good, judged_by

_FILE_LIMIT = "file limit"  # in InfluxDB 3's refusal of a query that spans too many files
_SHORTEST = 600.0  # s in one of its files


class Refused(Unavailable):
    """The server works, but will not answer this query."""


class Rejected(Exception):
    """The server will never take these lines. It may have stored some of them."""


@dataclass(frozen=True)
class Access:
    url: str
    database: str
    org: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    token: str | None = field(default=None, repr=False)
    ca_file: str | None = None
    retention_policy: str | None = None  # from which it reads
    own_policy: str = ""  # the part of a bucket's name after its slash


class Influx:
    def __init__(self, access: Access, good: Good = ()) -> None:
        self._access, self._good = access, good
        basic = bool(access.username) and not access.token
        self._client = InfluxDBClient(
            access.url.rstrip("/"),
            token=f"{access.username}:{access.password or ''}" if basic else access.token,
            auth_basic=basic,
            org=access.org or "-",
            timeout=20_000,  # ms
            ssl_ca_cert=access.ca_file,
        )

    def fields(self, measurement: str) -> list[str]:
        return [
            row[0]
            for series in self._query(f"SHOW FIELD KEYS FROM {self._from(measurement)}")
            for row in series["values"]
        ]

    def read(
        self,
        measurement: str,
        fields: Sequence[str],
        where: Mapping[str, str],
        start: float,
        end: float,
        *,
        latest: bool = False,
    ) -> list[Point]:
        """Every value from `start` up to `end`, with its series' tags; or the `latest` of each series."""
        try:
            return self._read(measurement, fields, where, start, end, latest)
        except Unavailable as error:
            if _FILE_LIMIT not in str(error) or end - start <= _SHORTEST:
                raise
        middle = (start + end) // 2
        later = self.read(measurement, fields, where, middle, end, latest=latest)
        if later and latest:
            return later
        return self.read(measurement, fields, where, start, middle, latest=latest) + later

    def _read(
        self, measurement: str, fields: Sequence[str], where: Mapping[str, str], start: float, end: float, latest: bool
    ) -> list[Point]:
        filters = "".join(f" AND {_quoted(key)} = {_quoted(value, chr(39))}" for key, value in where.items())
        query = (
            f"SELECT {', '.join(map(_quoted, fields))} FROM {self._from(measurement)} "
            f"WHERE time >= {int(start)}s AND time < {int(end)}s{filters} GROUP BY *"
        ) + " ORDER BY time DESC LIMIT 1" * latest
        points: list[Point] = []
        for series in self._query(query):
            tags = {key: x for key, x in (series.get("tags") or {}).items() if x} | {"measurement": measurement}
            for stamp, *values in series["values"]:
                row = {key: value for key, value in zip(series["columns"][1:], values) if value is not None}
                points += row_points(row, tags, stamp / 1000, self._good)
        return points

    def write(self, lines: bytes) -> None:
        """Times are in seconds."""
        try:
            self._call("/write", "POST", {"precision": "s"}, lines)
        except ApiException as error:
            middle = lines.rfind(b"\n", 0, len(lines) // 2) + 1
            if error.status != 413 or not middle:
                raise Rejected(_said(error)) from None
            self.write(lines[:middle])
            self.write(lines[middle:])

    def close(self) -> None:
        self._client.close()

    def _from(self, measurement: str) -> str:
        return ".".join(map(_quoted, filter(None, [self._access.retention_policy, measurement])))

    def _query(self, query: str) -> Iterator[dict[str, Any]]:
        """Chunked replies escape the server's row limit, and a last chunk that promises more shows a broken one."""
        try:
            reply = self._call("/query", "GET", {"q": query, "epoch": "ms", "chunked": "true"})
            results = [result for chunk in _chunks(reply.decode()) for result in chunk["results"]]
        except ApiException as error:
            raise Refused(f"{self._access.url} refuses a query ({_said(error)}). Check [influx].") from None
        except (ValueError, KeyError, TypeError):
            raise Unavailable(f"{self._access.url} sent a broken reply. Check that it is InfluxDB.") from None
        if error_text := next((result["error"] for result in results if "error" in result), None):
            raise Refused(
                f"{self._access.url} answers: {error_text}. Check [influx], and the server's databases and limits."
            )
        last = results[-1] if results else {}  # InfluxDB 3 answers an empty range with an empty body
        if last.get("partial") or any(x.get("partial") for x in last.get("series", [])[-1:]):
            raise Unavailable(f"{self._access.url} cut a reply short. Look for a proxy or limit that truncates it.")
        return (series for result in results for series in result.get("series", []) if series.get("values"))

    def _call(self, path: str, method: str, parameters: dict[str, str], body: bytes | None = None) -> bytes:
        """Raises `ApiException` only where the request itself is at fault."""
        policy = {"rp": self._access.own_policy} if self._access.own_policy else {}
        try:
            reply = self._client.api_client.call_api(
                path,
                method,
                query_params=[("db", self._access.database), *policy.items(), *parameters.items()],
                header_params={"Content-Type": "text/plain; charset=utf-8", "Accept": "application/json"},
                body=body,
                _preload_content=False,
                _return_http_data_only=True,
            )
            return bytes(reply.data)
        except (HTTPError, OSError) as error:
            cause = re.sub(r"<.*?>:? ?", "", str(getattr(error, "reason", None) or error))
            raise Unavailable(f"{self._access.url} cannot be reached ({cause}). Check that InfluxDB runs.") from None
        except ApiException as error:
            if error.status in (400, 413, 422):
                raise
            denied = "Grant the right, or set write = false under [influx]." if path == "/write" else "Grant the right."
            remedies = {401: "Check the credentials.", 403: denied, 404: "Create the database."}
            message = f"{self._access.url} answers {_said(error)}. {remedies.get(error.status, 'Twin tries again.')}"
            raise Unavailable(message, http.asked_wait(getattr(error, "retry_after", None))) from None


def line(measurement: str, tags: Mapping[str, str], fields: Mapping[str, Any], seconds: int) -> str:
    """A field without a finite value is left out, and the line is blank if none remains."""
    record = {"measurement": measurement, "tags": tags, "fields": fields, "time": seconds}
    return f"{Line.from_dict(record, write_precision='s').to_line_protocol()}\n"


def with_verdicts(wanted: list[str], fields: list[str]) -> list[str]:
    """The wanted fields, and those that give their quality, unit or time of issue."""
    judged = {"", *map(str.lower, wanted)}
    return (
        [x for x in fields if x in wanted or judged_by(x) in judged or x.lower() in ("q", *ROW_KEYS)] if wanted else []
    )


def _chunks(text: str) -> Iterator[Any]:
    """JSON values one after another. InfluxDB 3 puts nothing between them."""
    decoder, start, at = json.JSONDecoder(), re.compile(r"\S"), 0
    while found := start.search(text, at):
        chunk, at = decoder.raw_decode(text, found.start())
        yield chunk


def _said(error: ApiException) -> str:
    return f"{error.status} {http.excerpt(error.body or str(error.reason))}"


def _quoted(text: str, mark: str = '"') -> str:
    return mark + text.replace("\\", "\\\\").replace(mark, f"\\{mark}").replace("\n", "\\n") + mark
