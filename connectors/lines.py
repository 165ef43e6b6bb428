"""Read InfluxDB's line protocol, as Telegraf sends it."""

import re
from collections.abc import Iterator

_SPACED = re.compile(r'(?:\\.|"(?:\\.|[^"\\])*+"|[^ \\])++')
_LISTED = re.compile(r'(?:\\.|"(?:\\.|[^"\\])*+"|[^,\\])++')
_PAIR = re.compile(r"((?:\\.|[^=\\])++)=(.+)")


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


def _pairs(parts: list[str]) -> dict[str, str]:
    matches = [match for part in parts if (match := _PAIR.fullmatch(part))]
    if len(matches) < len(parts):
        raise ValueError
    return {_unescaped(match[1]): _unescaped(match[2]) for match in matches}


def _unescaped(text: str) -> str:
    return re.sub(r'\\([,= "\\])', r"\1", text)
