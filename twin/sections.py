"""Read a TOML file into a validated structure, with errors that name the key and the remedy."""

import json
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, NonNegativeFloat, ValidationError, model_validator
from pydantic_core import ErrorDetails

from twin.errors import InputError, suggestion

LARGEST_BYTES = 1_000_000


class Section(BaseModel):
    """A TOML table that takes no key it does not know."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        known = {field.alias or name: field for name, field in cls.model_fields.items()}
        for key, value in given.items() if isinstance(given, dict) else ():
            if key not in known:
                raise ValueError(f'there is no key "{key}". {suggestion(key, known)}')
            if isinstance(value, bool) and known[key].annotation not in (bool, bool | None):
                raise ValueError(f"{key} cannot be {str(value).lower()}. Give it a value, or leave it out.")
        return given

    def given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]


def _shares(to: str | dict[str, float]) -> str | dict[str, float]:
    if isinstance(to, dict) and abs(sum(to.values()) - 1) > 0.011:
        raise ValueError(f"the shares add up to {sum(to.values()):g}. Make them add up to 1.")
    return to


Destination = Annotated[str | dict[str, NonNegativeFloat], AfterValidator(_shares)]
Count = Annotated[int, Field(ge=1, le=50)]
Numbers = dict[str, NonNegativeFloat]
SomeSection = TypeVar("SomeSection", bound=Section)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file or key in front of the input errors raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path.") from None
    if len(raw) > LARGEST_BYTES:
        raise InputError("is larger than the limit of 1 MB. Is this a data file?")
    return parsed_toml(_decode(raw))


def parsed_toml(text: str) -> dict[str, Any]:
    text = re.sub(r"\r\n?", "\n", text)
    if re.search(r"(?m)^\[*(?:[\w\"-]++\.){20}", text):
        raise InputError("is nested too deeply. No key has more than four parts.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("is nested too deeply. No value has more than three levels.") from None
    except ValueError as error:
        hint = 'Text needs "straight quotes", and numbers a decimal point and no unit.'
        raise InputError(f"is not valid TOML: {error}. {hint}") from None


def validate(kind: type[SomeSection], document: dict[str, Any]) -> SomeSection:
    try:
        return kind.model_validate(document)
    except ValidationError as error:
        # Of a union's branches, the one that got furthest is the one that was meant.
        errors = error.errors()
        branches = [e for e in errors if _key(e, document).startswith(_key(errors[0], document))]
        chosen = max(branches, key=lambda e: (e["type"] == "value_error", len(e["loc"])))
        key = _key(chosen, document)
        raise InputError(f"{key}: {_reason(chosen)}" if key else _reason(chosen)) from None


def _decode(raw: bytes) -> str:
    try:
        return raw.decode(json.detect_encoding(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is in a legacy code page. Save the file as UTF-8.") from None


def _key(error: ErrorDetails, document: Any) -> str:
    """The error's path without the names of union branches, which the file does not contain."""
    parts = []
    for part in error["loc"]:
        if isinstance(document, dict) and part in document:
            parts.append(str(part))
            document = document[part]
    if error["type"] == "missing" and isinstance(error["loc"][-1], str):
        parts.append(error["loc"][-1])
    return ".".join(parts)


def _reason(error: ErrorDetails) -> str:
    context = error.get("ctx", {})
    match error["type"]:
        case "value_error":
            return str(context["error"])
        case "missing":
            return "is missing. Add it."
        case "union_tag_invalid":
            kinds = re.findall(r"'(\w+)'", context["expected_tags"])
            return f'there is no kind "{context["tag"]}". {suggestion(context["tag"], kinds)}'
        case "union_tag_not_found":
            return 'has no kind. Add one, such as kind = "tank".'
        case "model_type" | "dict_type" | "model_attributes_type":
            return f"should be a table, not {error['input']!r:.60}."
        case "string_pattern_mismatch":
            return f"{error['input']!r:.60} is not a usable name. Use letters, digits, _ and -."
    return f"{error['msg'].removeprefix('Input ')}, not {error['input']!r:.60}."
