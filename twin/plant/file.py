"""Load a plant file."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from twin.errors import InputError, suggestion
from twin.models.file import load_model
from twin.plant.catalogue import catalogue, parts
from twin.plant.checks import check_plant, check_value
from twin.plant.flowsheet import FlowSheet, flow_sheet
from twin.plant.limits import Limit
from twin.plant.plant import Plant
from twin.plant.quantities import amount
from twin.plant.schema import PUMPING, PlantFile, SignalOptions
from twin.sections import located, read_toml, validate

_TEMPERATURE = 15.0  # °C, where none is given
_DESCRIBING = "influent", "units", "pumps", "streams", "doses", "blowers"
_AS = {"solids": "tss", "least": "airflow"}  # the quantity whose units a key takes
_SIZES, _RATES = ("volume", "area", "depth", "submergence", "altitude"), ("flow", "above", "airflow", "least", "dose")
_MEASURED = *_SIZES, *_RATES, "oxygen", "solids", "tss", "sludge_age"  # the keys that may be text with a unit


def load_plant(path: Path) -> Plant:
    with located(path):
        return build_plant(read_toml(path), path)


def build_plant(document: dict[str, Any], path: Path) -> Plant:
    file = validate(PlantFile, _in_own_units(_with_dotted_names(document)))
    with located("model"):
        model = load_model(file.model, path.parent)
    sheet = flow_sheet(file)
    plant = Plant(path, file, model, sheet, catalogue(file, model, sheet), _settings(file, sheet))
    plant = replace(plant, values=plant.values | _parameters(plant))
    check_plant(plant)
    return plant


def document_of(plant: Plant) -> dict[str, Any]:
    """A copy of its file's tables, from which another plant can be built."""
    return plant.file.model_dump(by_alias=True, exclude_unset=True)


def measured_value(name: str, text: str, *, typical: bool = False) -> float:
    """Of a size, flow or temperature that is written with its unit. A `typical` value may be any concentration."""
    key = parts(name)[1]
    with located(name):
        if key not in (*_MEASURED, "temperature") and not typical:
            raise InputError("takes no unit, as a size, flow or temperature does. Check its name, or give a number.")
        return amount(_AS.get(key, key), text)


def _in_own_units(document: dict[str, Any]) -> dict[str, Any]:
    """A size, flow or concentration may be text with its unit."""

    def converted(value: Any, *keys: str) -> Any:
        if isinstance(value, dict) and keys[-1] != "to":
            return {key: converted(x, *keys, key) for key, x in value.items()}
        if not (isinstance(value, str) and (keys[-1] in _MEASURED or "typical" in keys[-2:-1])):
            return value
        with located(".".join(keys)):
            return float(f"{amount(_AS.get(keys[-1], keys[-1]), value):.12g}")

    return {key: converted(x, key) if key in (*_DESCRIBING, "altitude") else x for key, x in document.items()}


def _with_dotted_names(document: dict[str, Any]) -> dict[str, Any]:
    """TOML reads an unquoted `effluent.nh4 = 4` as a table in a table. Its writer meant one name."""

    def joined(table: Any, own_keys: Collection[str] = ()) -> Any:
        if not isinstance(table, dict):
            return table
        flat: dict[str, Any] = {}
        for key, value in table.items():
            nested = isinstance(value, dict) and value and "." not in key and not set(value) & set(own_keys)
            flat |= {f"{key}.{inner}": x for inner, x in value.items()} if nested else {key: value}
        return flat

    own: dict[str, Collection[str]] = {
        "parameters": (),
        "signals": SignalOptions.model_fields,
        "limits": Limit.model_fields,
    }
    document = document | {key: joined(document[key], keys) for key, keys in own.items() if key in document}
    if isinstance(calibration := document.get("calibration"), dict):
        document["calibration"] = {k: joined(v) if k in ("weights", "fit") else v for k, v in calibration.items()}
    if isinstance(prices := document.get("prices"), dict):
        document["prices"] = {key: joined(x) for key, x in prices.items()}
    return document


def _settings(file: PlantFile, sheet: FlowSheet) -> dict[str, float]:
    tables: dict[str, dict[str, Any]] = {"influent": {"temperature": _TEMPERATURE} | file.influent.typical}
    tables |= {name: {**stream.typical, "degradable": stream.degradable} for name, stream in file.streams.items()}
    for name, unit in sheet.units.items():
        tables[name] = {key: unit.setting(key) for key in (*unit.sizes, "in_service", *unit.settings)}
    tables |= {name: {key: getattr(pump, key) for key in PUMPING} for name, pump in sheet.pumps.items()}
    tables |= {name: {"above": weir.above} for name, weir in sheet.bypasses.items()}
    tables |= {name: {"dose": dose.dose} for name, dose in file.doses.items()}
    tables |= {name: x.model_dump(exclude={"serves"}) for name, x in file.blowers.items()}
    tables |= {name: {"setpoint": loop.setpoint} for name, loop in file.controllers.items()}
    for name, shares in sheet.overflows.items():
        if len(shares) > 1:
            tables[name] |= {f"to_{target}": share for target, share in shares.items()}
    return {f"{place}.{key}": x for place, table in tables.items() for key, x in table.items() if x is not None}


def _parameters(plant: Plant) -> dict[str, float]:
    tables = [("parameters", "", plant.file.parameters)]
    tables.append(("influent.parameters", "influent.", plant.file.influent.parameters))
    tables += [
        (f"units.{name}.parameters", f"{name}.", unit.given_parameters) for name, unit in plant.file.units.items()
    ]
    found = {name: x.bsm for name, x in plant.model.parameters.items() if plant.benchmark and x.bsm is not None}
    for key, prefix, table in tables:
        for name, value in table.items():
            with located(f"{key}.{name}"):
                if prefix + name not in plant.parameters:
                    known = [full.removeprefix(prefix) for full in plant.parameters if full.startswith(prefix)]
                    raise InputError(f"there is no such parameter here. {suggestion(name, known)}")
                check_value(plant, prefix + name, value)
            found[prefix + name] = value
    return found
