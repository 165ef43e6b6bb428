"""InfluxDB's line protocol, written and read."""

import math
import re
from collections.abc import Iterator, Mapping

_SPACED = re.compile(r'(?:\\.|"(?:\\.|[^"\\])*+"|[^ \\])++')
_LISTED = re.compile(r'(?:\\.|"(?:\\.|[^"\\])*+"|[^,\\])++')
_PAIR = re.compile(r"((?:\\.|[^=\\])++)=(.+)")

Fields = Mapping[str, float | int | str | None]


def line(measurement: str, tags: Mapping[str, str], fields: Fields, seconds: float) -> str:
    """A field without a finite value is left out, and the line is empty if none remains."""
    written = [f"{_name(key)}={text}" for key, value in fields.items() if (text := _field(value))]
    labels = "".join(f",{_name(key)}={_name(value)}" for key, value in tags.items())
    return f"{measurement}{labels} {','.join(written)} {round(seconds)}\n" if written else ""


def parse_lines(text: str) -> Iterator[tuple[dict[str, str], dict[str, str], str | None]]:
    """Each line's tags, with its name as `measurement`, its fields, and its time."""
    for row in filter(None, map(str.strip, text.splitlines())):
        parts = _SPACED.findall(row)
        if len(parts) not in (2, 3):
            raise ValueError
        name, *tags = _LISTED.findall(parts[0]) or [""]
        fields = _pairs(_LISTED.findall(parts[1]))
        numbers = {key: re.sub(r"(?<=\d)[iu]$", "", value) for key, value in fields.items()}
        yield {"measurement": _unescaped(name)} | _pairs(tags), numbers, parts[2] if parts[2:] else None


def _name(text: str) -> str:
    # A backslash cannot be escaped here, and one before a separator would undo that separator's own escape.
    return re.sub(r"[,= ]", r"\\\g<0>", re.sub(r"\\(?=[,= ]|$)|\n", "/", text))


def _field(value: float | int | str | None) -> str:
    if isinstance(value, str):
        return '"' + re.sub(r'["\\]', r"\\\g<0>", " ".join(value.splitlines())) + '"'
    if isinstance(value, int):
        return f"{value:d}i"
    return repr(float(value)) if value is not None and math.isfinite(value) else ""


def _pairs(parts: list[str]) -> dict[str, str]:
    matches = [match for part in parts if (match := _PAIR.fullmatch(part))]
    if len(matches) < len(parts):
        raise ValueError
    return {_unescaped(match[1]): _unescaped(match[2]) for match in matches}


def _unescaped(text: str) -> str:
    return re.sub(r'\\([,= "\\])', r"\1", text)
