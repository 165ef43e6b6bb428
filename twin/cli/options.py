"""Arguments that commands share, and what they turn into."""

from __future__ import annotations

import getpass
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from twin.cli.output import progress, warn
from twin.errors import InputError
from twin.executors import Executor, executor_at

if TYPE_CHECKING:
    from connectors.files.conventions import Conventions
    from twin.forecast.outlook import Outlook
    from twin.history.history import History
    from twin.plant.plant import Plant
    from twin.store import Store

_UNIT_PLANTS, _UNIT_STORES = Path("/etc/twin"), Path("/var/lib/twin")

PlantFile = Annotated[Path, typer.Argument(metavar="PLANT", help="The plant file.")]
DataFiles = Annotated[list[Path], typer.Argument(metavar="DATA...", help="CSV or Excel files.")]
SomeData = Annotated[list[Path] | None, typer.Argument(metavar="[DATA...]", help="CSV or Excel files.")]
Out = Annotated[Path, typer.Option("--out", help="Where to write the result.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Seed = Annotated[int, typer.Option(min=0, max=2**32, help="The same seed gives the same result.")]
Sets = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a value, which may have a unit. Repeatable."),
]
State = Annotated[
    Path | None,
    typer.Option(metavar="DIR", envvar="TWIN_STATE", help="The store's folder. Default: PLANT with .state."),
]
Force = Annotated[bool, typer.Option("--force", help="Replace a file that is no earlier result of this command.")]
DayFirst = Annotated[bool, typer.Option("--day-first", help="03/04/2024 is 3 April.")]
MonthFirst = Annotated[bool, typer.Option("--month-first", help="03/04/2024 is 4 March.")]
Decimal = Annotated[Literal["point", "comma"] | None, typer.Option(help="The decimal mark, where 1,234 is unclear.")]
Steady = Annotated[bool, typer.Option("--steady", help="Compare the data with the steady state of their mean inputs.")]
Method = Annotated[str | None, typer.Option(help="The minimiser. Default: gauss-newton.")]
DAY: dict[str, Any] = {"formats": ["%Y-%m-%d"], "metavar": "DATE"}
Cluster = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")]


def plant_from(path: Path, sets: Sequence[str] | None = None) -> Plant:
    from twin.optimize.methods import check_method
    from twin.plant.checks import changed
    from twin.plant.file import load_plant
    from twin.sections import located

    if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".xls"):
        raise InputError(f"{path}: is a data file. Name the plant file first, and the data after it.")
    plant = load_plant(path)
    if method := plant.file.calibration.method:
        with located(f"{path}: calibration.method"):
            check_method(method)
    values = values_from(sets)
    with located("--set"):
        return changed(plant, values) if values else plant


def values_from(sets: Sequence[str] | None) -> dict[str, float]:
    return {name: values[0] for name, values in _numbers("--set", "NAME=VALUE", "mu_A=0.6", sets).items()}


def ranges_from(flag: str, example: str, texts: Sequence[str] | None) -> dict[str, tuple[float, float]]:
    return {name: (x[0], x[1]) for name, x in _numbers(flag, "NAME=LOW:HIGH", example, texts).items()}


def _numbers(flag: str, form: str, example: str, texts: Sequence[str] | None) -> dict[str, list[float]]:
    found = {}
    for text in texts or ():
        name, _, written = text.partition("=")
        try:
            found[name.strip()] = _in_own_unit(name.strip(), written)
            if written.count(":") != form.count(":"):
                raise ValueError
        except ValueError:
            raise InputError(f'{flag}: "{text}" should be {form}, such as {example}.') from None
    return found


def _in_own_unit(name: str, text: str) -> list[float]:
    """Numbers between colons. A unit after the last holds for all."""
    from twin.plant.file import measured_value

    if not (match := re.fullmatch(r"\s*([\d.,:]+)\s+([^:\s][^:]*)", text)):
        return list(map(float, text.split(":")))
    return [measured_value(name, f"{number} {match[2]}") for number in match[1].split(":")]


def conventions_from(day_first: bool, month_first: bool, decimal: Literal["point", "comma"] | None) -> Conventions:
    from connectors.files.conventions import Conventions

    if day_first and month_first:
        raise InputError("--day-first and --month-first contradict each other. Pass one.")
    return Conventions("day" if day_first else "month" if month_first else None, decimal)


def history_from(plant: Plant, paths: Sequence[Path], conventions: Conventions) -> History:
    from twin.history.files import read_history

    return read_history(plant, paths, conventions, warn)


def state_folder(plant: Plant, state: Path | None) -> Path:
    """The store of a plant file in /etc/twin is where the systemd unit keeps it."""
    beside = plant.path.with_suffix(".state")
    of_unit = _UNIT_STORES / plant.path.stem
    if plant.path.absolute().parent == _UNIT_PLANTS and (
        of_unit.is_symlink() or of_unit.exists() or not beside.exists()
    ):
        return state or of_unit
    return state or beside


def store_from(path: Path, state: Path | None, *, create: bool) -> Store:
    from twin.store import Store

    plant = plant_from(path)
    return Store(plant, state_folder(plant, state), create=create)


def outlook_from(
    plant: Plant, data: Sequence[Path] | None, state: Path | None, conventions: Conventions, seed: int = 0
) -> Outlook:
    """The forecast at the end of the data, or else as the store has it now, or else from the plant file alone."""
    from twin.service.preview import outlook_after, outlook_in
    from twin.store import Store
    from twin.store.database import FILE_NAME

    folder = state_folder(plant, state)
    with progress("Catching up"):
        if not data and (state or (folder / FILE_NAME).is_file()):
            return outlook_in(Store(plant, folder, create=False), seed)
        if not data:
            warn(f"{folder} holds no store, so this starts from the plant file's typical values.")
        return outlook_after(plant, data or [], conventions, warn, seed)


def executor_from(cluster: str | None) -> Executor:
    try:
        return executor_at(cluster)
    except ImportError:
        raise InputError("--cluster: needs Dask. In Twin's folder, run: pip install '.[dask]'") from None
    except (OSError, ValueError):
        raise InputError(f"--cluster: no Dask scheduler answers at {cluster}. Start `dask scheduler` there.") from None


def user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "a local user"
