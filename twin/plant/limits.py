"""The permit as it is written: the keys under [limits]."""

import re
from typing import Annotated, Literal

from pydantic import Field, PositiveFloat, model_validator

from twin.sections import Section

Kind = Literal["max", "min", "load", "removal"]
KINDS: tuple[Kind, ...] = "max", "min", "load", "removal"
WHEN = re.compile(r"\s*([\w.-]+)\s*(<=|>=|<|>)\s*(-?\d{1,12}(?:\.\d+)?)\s*([^\d\s.,].{0,20}?)?\s*")


class Limit(Section):
    max: PositiveFloat | None = None
    min: PositiveFloat | None = None
    load: PositiveFloat | None = None  # a maximum
    removal: float | None = Field(default=None, gt=0, lt=100)  # the least, in per cent
    either: bool = False  # one of the bounds is enough
    period: Literal["day", "week", "month", "year"] = "day"
    average_days: int = Field(default=1, ge=1, le=366)
    of_last: int | None = Field(default=None, ge=1, le=366)  # results
    unit: str | None = None  # of the load if there is one, or else of max and min
    months: list[Annotated[int, Field(ge=1, le=12, strict=True)]] | None = Field(default=None, min_length=1)
    when: str | None = None
    allowed: Annotated[int, Field(ge=0, le=366)] | Literal["table"] | None = None  # results that may fail
    spot: bool = False
    non_detects: Literal["limit", "half", "zero"] = "limit"  # what a result such as <0.5 counts as

    @model_validator(mode="after")
    def _is_one_rule(self) -> "Limit":
        bounds, windows = self.given(*KINDS), sorted(self.model_fields_set & {"period", "average_days", "of_last"})
        if not bounds:
            raise ValueError("needs a max, a min, a load or a removal.")
        if self.max and self.min and self.min >= self.max:
            raise ValueError("needs a min below its max.")
        if len(windows) > 1:
            raise ValueError(f"has both {windows[0]} and {windows[1]}. Keep one, or write a list of two tables.")
        if self.either and len(bounds) < 2:
            raise ValueError("has either with one bound. Add another, such as a removal, or leave it out.")
        if self.allowed is not None and self.period == "day" and self.average_days == 1 and not self.of_last:
            raise ValueError("has allowed without a window. Add a longer period, average_days or of_last.")
        if self.of_last and isinstance(self.allowed, int) and self.allowed >= self.of_last:
            raise ValueError("allows all results to fail. Set allowed below of_last.")
        if self.unit is not None and bounds == ["removal"]:
            raise ValueError("has a unit, but a removal is in per cent. Leave it out.")
        if self.removal and self.removal < 1:
            raise ValueError(f"has a removal below 1 %. Give it in per cent, such as {100 * self.removal:g}.")
        if self.when is not None and not WHEN.fullmatch(self.when):
            raise ValueError('has a `when` that should look like "influent.temperature >= 12", with <, <=, > or >=.')
        return self
