"""A case as people write and save it: its dated changes, how long it runs, and perhaps another plant file."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_validator

from twin.errors import InputError
from twin.forecast.plans import Scenario
from twin.plant.file import build_plant, document_of, measured_value
from twin.plant.plant import Plant
from twin.sections import LARGEST_BYTES, Section, located, parsed_toml, read_toml, validate

MOST_DAYS, MOST_CHANGES = 1100, 100
# Of another plant file, these count. Its sources and their addresses are never kept.
_LAYOUT = "influent", "units", "pumps", "streams", "doses", "blowers", "controllers", "parameters", "limits", "prices"
Amounts = Annotated[dict[str, float | Annotated[str, Field(max_length=60)]], Field(max_length=50)]


class Change(Section):
    settings: Amounts = Field(default={}, alias="set", description="Settings and sizes, in Twin's units or with one")
    load: float = 1.0
    growth: float = Field(default=1.0, description="A factor on the flow, at the same strength")
    add: Amounts = Field(default={}, description="A new load: its flow, and concentrations such as cod and tkn")
    storm: float = 1.0
    rain: float = Field(default=0.0, description="mm more than forecast, starting in 12 hours")
    rain_hours: float = 6.0
    start: date | None = Field(default=None, description="The day on which it starts, in place of now")
    end: date | None = Field(default=None, description="The last day of all but a storm or rain")

    @field_validator("settings", mode="before")
    @classmethod
    def _with_dotted_names(cls, given: Any) -> Any:
        """TOML reads an unquoted `was.flow = 200` as a table in a table."""
        if not isinstance(given, dict):
            return given
        nested = {f"{place}.{key}": x for place, y in given.items() if isinstance(y, dict) for key, x in y.items()}
        return {name: x for name, x in given.items() if not isinstance(x, dict)} | nested


class Case(Change):
    days: int | None = Field(default=None, description="By default the forecast's, or two weeks past the last date")
    changes: list[Change] = Field(default=[], max_length=MOST_CHANGES, description="Laid over it in turn")
    plant: dict[str, Any] | None = Field(default=None, description="Another plant file, as its text or its tables")

    @field_validator("plant", mode="before")
    @classmethod
    def _layout_alone(cls, given: Any) -> Any:
        if isinstance(given, str):
            if len(given) > LARGEST_BYTES:
                raise ValueError("is larger than the limit of 1 MB. Is this a data file?")
            with located("plant"):
                given = {"model": "asm1"} | parsed_toml(given)
        return {key: x for key, x in given.items() if key in (*_LAYOUT, "model")} if isinstance(given, dict) else given


def case_in(path: Path) -> dict[str, Any]:
    """The tables of a case file. Its `plant` is a path, from the case file's folder."""
    tables = read_toml(path)
    if isinstance(other := tables.get("plant"), str):
        with located(other):
            tables["plant"] = {"model": "asm1"} | read_toml(path.parent / other)
    return validate(Case, tables).model_dump(by_alias=True, exclude_defaults=True)


def scenario_of(plant: Plant, case: Case) -> Scenario:
    later = []
    for number, change in enumerate(case.changes, 1):
        with located(f"change {number}"):
            later.append(_change(change))
    with located("plant"):
        other = None if case.plant is None else _other_plant(plant, case.plant)
    return _change(case, more=tuple(later), plant=other)


def _change(x: Change, **rest: Any) -> Scenario:
    settings, added = _in_own_units(x.settings), _in_own_units(x.add, typical=True)
    return Scenario(settings, x.load, x.storm, x.rain, x.rain_hours, x.start, x.end, x.growth, added, **rest)


def _in_own_units(amounts: Mapping[str, float | str], *, typical: bool = False) -> dict[str, float]:
    return {name: measured_value(name, x, typical=typical) if isinstance(x, str) else x for name, x in amounts.items()}


def _other_plant(plant: Plant, tables: dict[str, Any]) -> Plant:
    """It gets this plant's sewage, and its permit and prices unless it has its own."""
    own = document_of(plant)
    if tables.get("model", plant.file.model) != plant.file.model:
        raise InputError(f'has another model, so nothing that was learnt carries over. Use "{plant.file.model}".')
    kept = {key: own[key] for key in ("name", "model", "timezone", "altitude", "definitions", "display") if key in own}
    document = kept | tables
    if isinstance(influent := tables.get("influent"), dict):
        sewage = {key: x for key, x in own["influent"].items() if key not in ("to", "bypass")}
        document["influent"] = {key: x for key, x in influent.items() if key != "parameters"} | sewage
    if "limits" not in tables and "limits" in own:
        document["limits"] = own["limits"]
    if "prices" not in tables and "prices" in own:
        doses = {name: x for name, x in plant.file.prices.doses.items() if name in tables.get("doses", ())}
        document["prices"] = own["prices"] | {"doses": doses}
    other = build_plant(document, plant.path)
    for name in other.limits.keys() - plant.signals.keys():
        raise InputError(f"has a limit on {name}, which the plant does not have today. Take that limit out.")
    return other
