"""Read a model file, built in or the user's own."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, NonNegativeFloat, StringConstraints

from twin.errors import InputError, suggestion
from twin.models import balances
from twin.models.expression import Expression, evaluate, parse
from twin.models.model import INFLUENT_FRACTIONS, Model, Parameter, Process, Weights
from twin.sections import Section, located, read_toml, validate

BUILT_IN = ("asm1", "asm1p", "asm2d", "asm3", "asm3-biop")
_FOLDER = Path(__file__).parent / "data"
_REQUIRED_MEASURES = ("oxygen", "nh4", "no3", "bod")
_ALKALIS = {"lime": 2 / 74.09, "soda": 2 / 105.99, "caustic": 1 / 40.0}  # mol in a g of Ca(OH)₂, Na₂CO₃ and NaOH

Formula = float | str
Name = Annotated[str, StringConstraints(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,39}$")]


class _Component(Section):
    about: str = ""
    cod: Formula = 0
    n: Formula = 0
    p: Formula = 0
    charge: Formula = 0
    tss: Formula = 0
    ash: Formula = 0  # the mineral share of its solids
    seed: NonNegativeFloat = 0


class _Process(Section):
    rate: str
    yields: dict[str, Formula]


class _File(Section):
    name: str
    reference_temperature: float = 20
    components: dict[Name, _Component] = Field(max_length=60)
    parameters: dict[Name, Parameter] = Field(max_length=300)
    terms: dict[Name, str] = Field(default={}, max_length=100)
    processes: dict[str, _Process] = Field(min_length=1, max_length=100)
    measures: dict[Name, dict[str, Formula]]
    influent: dict[str, Formula]
    chemicals: dict[Name, dict[str, Formula]] = {}


def load_model(name: str, folder: Path = Path()) -> Model:
    """A built-in model by name, or a file whose path is relative to `folder`."""
    if name.lower() in BUILT_IN:
        return _built_in(name.lower())
    if not name.endswith(".toml"):
        raise InputError(f'there is no model "{name}". {suggestion(name, BUILT_IN)} A model file ends in .toml.')
    return _load(folder / name)


@cache
def _built_in(name: str) -> Model:
    return _load(_FOLDER / f"{name}.toml")


def _load(path: Path) -> Model:
    with located(path):
        document = read_toml(path)
        digest = hashlib.sha256(json.dumps(document, sort_keys=True, default=str).encode()).hexdigest()
        return _build(validate(_File, _with_bases(document)), path.stem if path.parent == _FOLDER else digest)


def _with_bases(document: dict[str, Any]) -> dict[str, Any]:
    """Lay a file over the built-in ones that it `extends`: entries are replaced whole, and `false` removes one."""
    bases, known = document.pop("extends", []), [path.stem for path in sorted(_FOLDER.glob("*.toml"))]
    layers = []
    for base in bases if isinstance(bases, list) else [bases]:
        if base not in known:
            raise InputError(f'extends: there is no built-in model "{base}". {suggestion(str(base), known)}')
        layers.append(_with_bases(read_toml(_FOLDER / f"{base}.toml")))
    merged: dict[str, Any] = {}
    for layer in *layers, document:
        for key, value in layer.items():
            if isinstance(value, dict) and isinstance(merged.get(key), dict):
                value = {name: entry for name, entry in (merged[key] | value).items() if entry is not False}
            merged[key] = value
    return merged


def _build(file: _File, origin: str) -> Model:
    for name in file.components:
        if not name.startswith(("S_", "X_")) or name in file.parameters:
            raise InputError(f"components.{name}: needs a name of its own that starts with S_, or X_ if it settles.")
    parameters = list(file.parameters)
    contents = {
        quantity: _weights(
            f"components ({quantity})", {name: getattr(c, quantity) for name, c in file.components.items()}, file
        )
        for quantity in (*balances.CONSERVED, "tss")
    }
    names = {*parameters, *file.components}
    terms: dict[str, Expression] = {}
    for name, text in file.terms.items():
        with located(f"terms.{name}"):
            terms[name] = parse(text, names, terms)
    # A balance must hold wherever a fit may go, not only at the defaults.
    trials = np.random.default_rng(0).uniform(0.9, 1.1, (len(parameters), 3))
    nearby = {
        name: np.append(p.value, (p.value or 0.1) * row) for (name, p), row in zip(file.parameters.items(), trials)
    }
    processes = {}
    for name, process in file.processes.items():
        with located(f"processes.{name}.rate"):
            rate = parse(process.rate, names, terms)
        with located(f"processes.{name}"):
            processes[name] = Process(rate, _yields(process, file, contents))
            balances.check(processes[name].yields, contents, nearby)
    return Model(
        name=file.name,
        origin=origin,
        reference_temperature=file.reference_temperature,
        components=tuple(sorted(file.components, key=lambda name: name[0])),
        seeds={name: component.seed for name, component in file.components.items() if component.seed},
        parameters=file.parameters,
        contents=contents,
        processes=processes,
        measures=_measures(file, contents),
        influent=_weights("influent", file.influent, file, INFLUENT_FRACTIONS),
        chemicals=_chemicals(file),
    )


def _weights(key: str, table: dict[str, Formula], file: _File, also: tuple[str, ...] = ()) -> Weights:
    weights = {}
    for name, formula in table.items():
        with located(f"{key}.{name}"):
            if name not in file.components:
                raise InputError(f"there is no such component. {suggestion(name, file.components)}")
            weights[name] = parse(formula, {*file.parameters, *also})
    return {name: weight for name, weight in weights.items() if weight != 0.0}


def _yields(process: _Process, file: _File, contents: dict[str, Weights]) -> Weights:
    unknown = {name: {name: 1.0} for name, formula in process.yields.items() if formula == "?"}
    given = _weights("yields", dict.fromkeys(process.yields, 0), file)  # checks the names
    for name, formula in process.yields.items():
        mirrored = str(formula).replace(" ", "").removeprefix("-")
        if mirrored in unknown and str(formula).strip().startswith("-"):
            unknown[mirrored][name] = -1.0
        elif name not in unknown:
            given |= _weights("yields", {name: formula}, file)
    return {name: amount for name, amount in balances.close(given, unknown, contents).items() if amount != 0.0}


def _volatile(component: _Component) -> Formula:
    return f"({component.tss}) * (1 - ({component.ash}))" if component.ash else component.tss


def _chemicals(file: _File) -> dict[str, Weights]:
    """Any model with alkalinity takes the alkalis."""
    buffers = list(file.measures.get("alkalinity", ()))[:1]
    alkalis: dict[str, dict[str, Formula]] = {name: {c: x} for name, x in _ALKALIS.items() for c in buffers}
    return {name: _weights(f"chemicals.{name}", table, file) for name, table in (alkalis | file.chemicals).items()}


def _measures(file: _File, contents: dict[str, Weights]) -> dict[str, Weights]:
    """What the file lists, and the sums that follow from the components' contents."""
    listed = {name: _weights(f"measures.{name}", table, file) for name, table in file.measures.items()}
    for name in _REQUIRED_MEASURES:
        if not listed.get(name):
            raise InputError(f"measures.{name}: is missing. List the components that it is made of.")
    defaults = {name: parameter.value for name, parameter in file.parameters.items()}
    demand = {name: evaluate(weight, defaults) for name, weight in contents["cod"].items()}
    cod = {name: weight for name, weight in contents["cod"].items() if demand[name] > 0}
    # Oxidised nitrogen and dinitrogen have a negative oxygen demand, and Kjeldahl digestion misses them.
    tkn = {name: weight for name, weight in contents["n"].items() if demand.get(name, 0) >= 0}
    derived = {
        "cod": cod,
        "scod": {name: weight for name, weight in cod.items() if name.startswith("S_")},
        "sbod": {name: weight for name, weight in listed["bod"].items() if name.startswith("S_")},
        "tss": contents["tss"],
        "vss": _weights("components (ash)", {name: _volatile(file.components[name]) for name in cod}, file),
        "tkn": tkn,
        "tn": tkn | listed["no3"],
        "tin": listed["nh4"] | listed["no3"],
        "cbod": listed["bod"],  # the models' BOD has no nitrification in it
        "norg": {name: weight for name, weight in tkn.items() if name not in listed["nh4"]},
    }
    return derived | ({"tp": contents["p"]} if contents["p"] else {}) | listed
