"""Points from the messages that gateways send: bare numbers, JSON in its usual shapes, and line protocol.

A point that names no tag has an empty key, one without a time has NaN there, and so has a null value.
"""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from connectors.autumn import DoubledHour
from connectors.files.times import is_date, parse_time
from connectors.lines import parse_lines
from connectors.numbers import Ambiguous, parse_number
from connectors.points import EARLIEST, LATEST, NO_TAGS, SAMPLES, SWITCH, Point, SourceError, epoch_seconds
from connectors.quality import BAD, Good, is_good, is_verdict, judged_by

LARGEST_BYTES, DEEPEST = 1_000_000, 10

_VALUE = ("value", "v", "val", "body", "payload")
_TIME = ("time", "t", "sourcetimestamp", "timestamp", "ts", "datetime", "date", "servertimestamp")
_NAME = ("signal", "tag", "id", "name", "topic")
UNIT_KEYS = (
    *("unit", "units", "uom", "unitofmeasure", "unit_of_measurement", "einheit"),
    *("eu", "engunit", "engunits", "engineeringunit", "engineeringunits"),
)
ROW_KEYS = (*UNIT_KEYS, "issued", "sample")  # fields that describe the others
_TYPE = ("uatype", "type", "datatype")
_ABOUT = (*_TIME, *UNIT_KEYS, *_TYPE, "q", "issued", "sample", "sourcepicoseconds", "serverpicoseconds")
_DETAILS = ("meta", "metadata", "attributes", "properties")  # objects beside a value that describe it
_CONTAINERS = ("values", "metrics", "messages", "measurements", "fields", "data")
_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?(?![.\d])|\d\d?[-/.]\d\d?[-/.]\d{4}")
_EPOCH_WITHIN = 400 * 86400.0  # s of the arrival, for a number beside a value to be a time
_SWITCHES = {"true": 1.0, "on": 1.0, "t": 1.0, "false": 0.0, "off": 0.0, "f": 0.0}


class When(NamedTuple):
    time: float = math.nan
    daily: bool = False
    local: bool = False


class _BadTime(SourceError):
    pass


class _Context(NamedTuple):
    """What the objects around a value say of it."""

    key: str = ""
    labelled: bool = False
    when: When = When()
    dated: str = ""  # a key that holds a date, but is not known as the time
    tags: Mapping[str, str] = NO_TAGS
    unit: str = ""
    issued: float = math.nan
    problem: str = ""
    sample: str = ""


class _Reader(NamedTuple):
    """How this source's times and verdicts are read."""

    zone: ZoneInfo
    arrived: float
    keys: tuple[str, ...]
    near: float  # of autumn's two equal local times, the one nearer to this is taken
    doubled: list[float]  # those that it has met
    good: Good

    def seconds(self, wall: float) -> float:
        local = datetime.fromtimestamp(wall, UTC)
        both = [local.replace(tzinfo=self.zone, fold=fold).timestamp() for fold in (0, 1)]
        self.doubled.extend([wall] * (both[0] < both[1]))
        return min(both, key=lambda seconds: abs(seconds - self.near))


def points_in(
    payload: bytes, zone: ZoneInfo, arrived: float, time_key: str | None = None, good: Good = ()
) -> list[Point]:
    """None for OPC UA's metadata. Any other message without a point is refused."""
    if len(payload) > LARGEST_BYTES:
        raise SourceError("is larger than the limit of 1 MB. Send smaller batches.")
    reader = _Reader(zone, arrived, (time_key.lower(), *_TIME) if time_key else _TIME, arrived, [], good)
    try:
        text = payload.decode("utf-8-sig").strip(" \t\r\n\0")
        if text.startswith(("{", "[", '"')):
            document = json.loads(text)
        elif "=" in text[2:]:
            document = [{"name": x["measurement"], "tags": x, "fields": f, "time": t} for x, f, t in parse_lines(text)]
        else:
            document = text or []
        points = list(_walk(document, reader, _Context(), 0))
        if len(reader.doubled) > 1:
            passes = (list(_walk(document, reader._replace(near=x), _Context(), 0)) for x in (EARLIEST, LATEST))
            points = _in_both_passes(points, *passes)
    except (ValueError, RecursionError, OverflowError):
        raise SourceError('is no number, JSON or line protocol. Send 2.5, or {"time": …, "value": 2.5}.') from None
    if not points and not re.search(r'"ua-(metadata|keepalive|status)"', text):
        raise SourceError('holds no value. Send 2.5, or {"time": …, "value": 2.5}.')
    return points


def row_points(fields: Mapping[str, Any], tags: Mapping[str, str], seconds: float, good: Good) -> Iterator[Point]:
    """Those of a row in InfluxDB, whose other fields and tags may give their quality and unit."""
    reader = _Reader(ZoneInfo("UTC"), seconds, _TIME, seconds, [], good)
    for context, value in _row(fields, _Context(when=When(seconds), tags=tags), reader):
        yield _point(context, value)


def record_point(key: str, record: dict[str, Any], zone: ZoneInfo, near: float, good: Good) -> Point:
    """From `time` and `value`, and any quality, unit and time of issue. A doubled local time is the one `near`."""
    (point,) = _walk([record], _Reader(zone, near, _TIME, near, [], good), _Context(key), 0)
    return point


def number_in(value: Any) -> tuple[float, int]:
    """A value and its censoring. NaN for whatever is no finite number."""
    if isinstance(value, int | float):
        return float(value) if abs(value) < 1e300 else math.nan, 0
    if not isinstance(value, str):
        return math.nan, 0
    if is_switch(value := value.strip(' "')):  # line protocol quotes its text
        return _SWITCHES[value.strip().lower()], 0
    try:
        return parse_number(value, "point" if "." in value else None)
    except (Ambiguous, ValueError):
        return math.nan, 0


def is_switch(value: Any) -> bool:
    return isinstance(value, bool) or (isinstance(value, str) and value.strip(' "').strip().lower() in _SWITCHES)


def _in_both_passes(points: list[Point], early: list[Point], late: list[Point]) -> list[Point]:
    """Where a key's times turn back within autumn's doubled hour, their order tells the two passes, as in a file."""
    newest_first = sum((a.time < b.time) - (a.time > b.time) for a, b in pairwise(early)) < 0
    doubled, passes = DoubledHour(), defaultdict[Any, dict[int, bool]](dict)
    for i, (first, second) in enumerate(zip(early, late)):
        if first.time < second.time:
            series = first.key, *sorted(first.tags.items())
            passes[series][i] = doubled.is_second(series, first.time, newest_first=newest_first)
    told = {i: second for own in passes.values() if len(set(own.values())) > 1 for i, second in own.items()}
    return [(late if told[i] else early)[i] if i in told else x for i, x in enumerate(points)]


def _walk(node: Any, reader: _Reader, context: _Context, depth: int) -> Iterator[Point]:
    if depth > DEEPEST:
        raise SourceError(f"is nested deeper than the limit of {DEEPEST} levels. Flatten it.")
    if isinstance(node, list):
        for item in node:
            try:
                yield from _walk(item, reader, context, depth + 1)
            except _BadTime as error:  # costs this item, and not its whole batch
                yield _point(context._replace(problem=str(error)), None)
    elif isinstance(node, dict):
        for inner, part in _parts(node, reader, context):
            yield from _walk(part, reader, inner, depth + 1)
    else:
        yield _point(context, node)


def _parts(node: dict[str, Any], reader: _Reader, outer: _Context) -> list[tuple[_Context, Any]]:
    fields = {name.lower(): value for name, value in node.items()}
    if fields.get("messagetype") in ("ua-metadata", "ua-keepalive", "ua-status"):
        return []
    inner = next((name for name in _CONTAINERS if isinstance(fields.get(name), list | dict)), None)
    own = next((name for name in _VALUE if name in fields), None)
    for details in (x for name in _DETAILS if own and isinstance(x := fields.get(name), dict)):
        wanted = (
            *UNIT_KEYS,
            "quality",
            *["timestamp"] * (_first(fields, reader.keys) is None and math.isnan(outer.when.time)),
        )
        fields = {name.lower(): x for name, x in details.items() if name.lower() in wanted} | fields
    context = _inside(node, fields, reader, outer, inner or own)
    if inner == "fields" and isinstance(fields[inner], dict):  # Telegraf's, whatever their names
        return _row(fields[inner], context, reader)
    if inner:
        return [(context, fields[inner])]
    if own:
        named = None if context.key else _first(fields, _NAME)
        return [(context if named is None else context._replace(key=str(named), labelled=True), fields[own])]
    if isinstance(kind := fields.get("uatype"), int):  # compact OPC UA JSON leaves a zero out
        return [(context, 0 if 1 <= kind <= 11 else None)]
    values = {name: x for name, x in node.items() if name.lower() not in (*_ABOUT, *reader.keys)}
    return _named(values, context, reader) or ([(context, None)] if context.key or context.problem else [])


def _inside(
    node: dict[str, Any], fields: dict[str, Any], reader: _Reader, outer: _Context, own: str | None
) -> _Context:
    when, dated, tags = _when(_first(fields, reader.keys), reader, outer.when), outer.dated, outer.tags
    if math.isnan(when.time):
        others = ((name, x) for name, x in node.items() if name.lower() not in (own, "issued"))
        dated = next((name for name, x in others if _is_date(x, reader.arrived if own else math.nan)), dated)
    if isinstance(fields.get("tags"), dict):  # Telegraf
        tags = {"measurement": str(fields.get("name"))} | {name: str(x) for name, x in fields["tags"].items()}
    good = all(is_good(name, x, reader.good) for name, x in (*fields.items(), *tags.items()) if is_verdict(name))
    good = good and is_good("q", fields.get("q"), reader.good)
    issued = _when(fields.get("issued"), reader, When(outer.issued)).time
    unit, problem = _unit(fields) or outer.unit, outer.problem if good else BAD
    return _Context(
        outer.key, outer.labelled, when, dated, tags, unit, issued, problem, _sample(fields) or outer.sample
    )


def _row(fields: Mapping[str, Any], context: _Context, reader: _Reader) -> list[tuple[_Context, Any]]:
    """A tag named `unit` may as well name a part of the plant, so it is left to the gate."""
    unit = _unit({name.lower(): x for name, x in fields.items()}) or context.unit
    values, tags = {name: x for name, x in fields.items() if name.lower() not in ROW_KEYS}, dict(context.tags)
    issued, problem = fields.get("issued", tags.pop("issued", None)), context.problem
    # A field `q` may as well be a flow, so only a word there is a verdict.
    if (is_switch(verdict := values.get("q")) or str(verdict).strip('"').isalpha()) and not is_good("q", verdict):
        problem = BAD
    try:
        issued = _when(issued.strip('"') if isinstance(issued, str) else issued, reader, When(context.issued)).time
    except _BadTime as error:
        issued, problem = math.nan, str(error)
    sample = _sample(fields) or _sample(tags) or context.sample
    return _named(values, context._replace(unit=unit, tags=tags, issued=issued, problem=problem, sample=sample), reader)


def _named(values: Mapping[str, Any], context: _Context, reader: _Reader) -> list[tuple[_Context, Any]]:
    """Each value under its own name. Verdicts among them and among the tags judge the others."""
    names = {"", *map(str.lower, values)}
    verdicts = {name: x for name, x in (*context.tags.items(), *values.items()) if judged_by(name) in names}
    bad = {judged_by(name) for name, x in verdicts.items() if not is_good(name, x, reader.good)}
    return [
        (context._replace(key=name, labelled=False, problem=BAD if bad & {"", name.lower()} else context.problem), x)
        for name, x in values.items()
        if name not in verdicts
    ]


def _first(fields: dict[str, Any], names: tuple[str, ...]) -> Any:
    for name in names:
        if (value := fields.get(name)) is not None:
            return value
    return None


def _unit(fields: dict[str, Any]) -> str:
    given = _first(fields, UNIT_KEYS)
    for key in "displayname", "text":  # OPC UA's EUInformation
        given = {name.lower(): x for name, x in given.items()}.get(key) if isinstance(given, dict) else given
    return given.strip('" ')[:40] if isinstance(given, str) else ""


def _sample(fields: Mapping[str, Any]) -> str:
    """Anything else under that key is a sample's number or name."""
    word = str(fields.get("sample")).strip('" ').lower()
    return word if word in SAMPLES else ""


def _is_date(value: Any, near: float) -> bool:
    if isinstance(value, int | float):
        return abs(value) < 1e20 and abs(epoch_seconds(value) - near) < _EPOCH_WITHIN
    return isinstance(value, str) and bool(_DATE.match(value) or (" " in value and is_date(value)))


def _point(context: _Context, value: Any) -> Point:
    (number, censored), (time, daily, local), problem = number_in(value), context.when, context.problem
    if context.dated and math.isnan(time):
        problem = (
            f'has no time, but a date under "{context.dated[:40]}". Send it as "time", or set time_key under [mqtt].'
        )
    labelled = context.labelled or context.key.lower() in _VALUE
    number = math.nan if problem else number
    unit = SWITCH if is_switch(value) else context.unit
    said = context.tags, unit, context.issued, problem, labelled, local, context.sample
    return Point(context.key, time, number, daily, censored, *said)


def _when(given: Any, reader: _Reader, otherwise: When) -> When:
    if given is None:
        return otherwise
    try:
        if isinstance(given, int | float):
            when = When(epoch_seconds(given))
        else:
            wall, daily, offset = parse_time(str(given), None)
            local = math.isnan(offset)
            when = When(reader.seconds(wall) if local else wall - offset, daily, local and not daily)
    except (ValueError, OverflowError, OSError):
        raise _BadTime(f"has the unclear time {given!r:.40}. Write it like 2024-03-31T14:00:00Z.") from None
    if not EARLIEST <= when.time <= LATEST:
        raise _BadTime(f"has the time {given!r:.40}, outside 1980 to 2100. Set the sender's clock.")
    return when
