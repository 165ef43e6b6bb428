"""What-ifs, the capacity and advice, from the twin as it stands now or at the end of some files."""

import time
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from twin.cli import options as given
from twin.cli import study_tables as tables
from twin.cli.output import print_json, print_table, progress
from twin.errors import InputError
from twin.executors import part_of

app = typer.Typer()
_Case = Annotated[str | None, typer.Option(metavar="FILE|NAME", help="A case file, or a saved case, to start from.")]
_Growth = Annotated[float | None, typer.Option(help="A factor on the flow, at today's strength.")]
_Load = Annotated[float | None, typer.Option(help="A factor on the influent's organics and nutrients.")]
_Other = Annotated[Path | None, typer.Option("--plant", metavar="OTHER", help="Another plant file to try.")]
_Days = Annotated[int | None, typer.Option(help="Up to 1,100. Default: the forecast's, or two weeks past --end.")]
_Risk = Annotated[float, typer.Option(help="The highest probability of breaking a limit on a day.")]


@app.command()
def whatif(
    plant: given.PlantFile,
    data: given.SomeData = None,
    sets: given.Sets = None,
    load: _Load = None,
    growth: _Growth = None,
    add: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="A new load's flow, cod, tkn and so on. Repeatable.")
    ] = None,
    storm: Annotated[
        float | None, typer.Option(help="A factor on the flow, for a day that starts in 12 hours.")
    ] = None,
    rain: Annotated[float | None, typer.Option(metavar="MM", help="More rain than is forecast, in 12 hours.")] = None,
    rain_hours: Annotated[float | None, typer.Option(help="How long that rain lasts. Default: 6.")] = None,
    start: Annotated[datetime | None, typer.Option(help="The day on which all of it starts.", **given.DAY)] = None,
    end: Annotated[datetime | None, typer.Option(help="The last day of all but a storm.", **given.DAY)] = None,
    days: _Days = None,
    other: _Other = None,
    case: _Case = None,
    save: Annotated[str | None, typer.Option(metavar="NAME", help="Keep the case in the store.")] = None,
    state: given.State = None,
    as_json: given.Json = False,
    day_first: given.DayFirst = False,
    month_first: given.MonthFirst = False,
    decimal: given.Decimal = None,
) -> None:
    """Compare up to three years with and without a change. It starts from the store, or from the end of DATA."""
    from twin.service import studying
    from twin.service.cases import save_case

    described, conventions = given.plant_from(plant), given.conventions_from(day_first, month_first, decimal)
    change = {"set": _amounts("--set", sets), "add": _amounts("--add", add), "load": load, "growth": growth}
    change |= {"storm": storm, "rain": rain, "rain_hours": rain_hours}
    dates = {"start": start and start.date(), "end": end and end.date()}
    asked = _case(described, state, case, change | dates, other, days)
    store = given.store_from(plant, state, create=False) if save is not None else None
    outlook = given.outlook_from(described, data, state, conventions)
    with progress("Simulating") as report:
        found = studying.whatif(outlook, asked, report)
    if store and save is not None:
        save_case(store, save, asked, given.user(), time.time())
    return print_json(found) if as_json else tables.print_whatif(outlook.plant, found)


@app.command()
def compare(
    plant: given.PlantFile,
    cases: Annotated[list[str], typer.Option("--case", metavar="FILE|NAME", help="A case. Repeatable.")],
    data: given.SomeData = None,
    days: Annotated[int, typer.Option(help="Over which all cases run, up to 1,100.")] = 365,
    state: given.State = None,
    as_json: given.Json = False,
    day_first: given.DayFirst = False,
    month_first: given.MonthFirst = False,
    decimal: given.Decimal = None,
) -> None:
    """Several cases side by side. It starts from the store, or from the end of DATA."""
    from twin.sections import located
    from twin.service import studying

    described, conventions = given.plant_from(plant), given.conventions_from(day_first, month_first, decimal)
    asked = {name: _case(described, state, name, {}, None, days) for name in cases}
    outlook, found = given.outlook_from(described, data, state, conventions), {}
    with progress("Simulating") as report:
        for i, (name, case) in enumerate(asked.items()):
            with located(name):
                found[name] = studying.whatif(outlook, case, part_of(report, i / len(asked), (i + 1) / len(asked)))
    return print_json(found) if as_json else tables.print_comparison(outlook.plant, found)


@app.command()
def cases(
    plant: given.PlantFile,
    delete: Annotated[str | None, typer.Option(metavar="NAME", help="Delete that case first.")] = None,
    state: given.State = None,
    as_json: given.Json = False,
) -> None:
    """List the cases that are saved in the store."""
    from twin.service.cases import delete_case, saved_cases

    store = given.store_from(plant, state, create=False)
    if delete is not None:
        delete_case(store, delete)
    found = saved_cases(store)
    if as_json:
        return print_json(found)
    if not found:
        return print("No case is saved. Save one with `twin whatif --save NAME`.")
    return print_table(("case", "saved", "by"), [(x["name"], x["time"][:10], x["who"]) for x in found])


@app.command()
def capacity(
    plant: given.PlantFile,
    data: given.SomeData = None,
    sets: given.Sets = None,
    risk: _Risk = 0.1,
    other: _Other = None,
    case: _Case = None,
    state: given.State = None,
    as_json: given.Json = False,
    day_first: given.DayFirst = False,
    month_first: given.MonthFirst = False,
    decimal: given.Decimal = None,
) -> None:
    """How much more the plant can take, and what binds first. It starts from the store, or from the end of DATA."""
    from twin.service import studying

    described, conventions = given.plant_from(plant), given.conventions_from(day_first, month_first, decimal)
    asked = _case(described, state, case, {"set": _amounts("--set", sets)}, other)
    outlook = given.outlook_from(described, data, state, conventions)
    with progress("Searching") as report:
        found = studying.capacity_of(outlook, asked, risk, report)
    return print_json(found) if as_json else tables.print_capacity(outlook.plant, found)


@app.command()
def advise(
    plant: given.PlantFile,
    ranges: Annotated[list[str], typer.Option("--range", metavar="NAME=LOW:HIGH", help="A setting that may change.")],
    data: given.SomeData = None,
    risk: _Risk = 0.1,
    sets: given.Sets = None,
    load: _Load = None,
    growth: _Growth = None,
    other: _Other = None,
    case: _Case = None,
    seed: given.Seed = 0,
    state: given.State = None,
    as_json: given.Json = False,
    day_first: given.DayFirst = False,
    month_first: given.MonthFirst = False,
    decimal: given.Decimal = None,
) -> None:
    """The next step to less cost that keeps the permit. It starts from the store, or from the end of DATA."""
    from twin.service import studying

    allowed = given.ranges_from("--range", "was.flow=200:500", ranges)
    described, conventions = given.plant_from(plant), given.conventions_from(day_first, month_first, decimal)
    asked = _case(described, state, case, {"set": _amounts("--set", sets), "load": load, "growth": growth}, other)
    outlook = given.outlook_from(described, data, state, conventions, seed)
    with progress("Searching") as report:
        found = studying.advise(outlook, asked, allowed, risk, report)
    return print_json(found) if as_json else tables.print_advice(outlook.plant, found)


def _amounts(flag: str, texts: list[str] | None) -> Any:
    """By name: a number, or text with its unit."""
    found: dict[str, float | str] = {}
    for text in texts or ():
        name, _, written = text.partition("=")
        try:
            found[name.strip()] = written if len(written.split()) > 1 else float(written)
        except ValueError:
            example = "flow=300" if flag == "--add" else "was.flow=200"
            raise InputError(f'{flag}: "{text}" should be NAME=VALUE, such as {example}.') from None
    return found or None


def _case(
    plant: Any,
    state: Path | None,
    name: str | None,
    change: dict[str, Any],
    other: Path | None,
    days: int | None = None,
) -> Any:
    """The file or saved case of that name, with the options laid over it as one more change."""
    from twin.decisions.cases import Case, case_in, scenario_of
    from twin.sections import located, read_toml, validate
    from twin.service.cases import saved_case

    tables: dict[str, Any] = {}
    if name and (name.endswith(".toml") or Path(name[:200]).is_file()):
        with located(name):
            tables = case_in(Path(name))
    elif name:
        tables = saved_case(given.store_from(plant.path, state, create=False), name)["case"]
    change = {key: x for key, x in change.items() if x is not None}
    tables = tables | {"changes": [*tables.get("changes", []), change]} if name and change else tables | change
    if other:
        with located(other):
            tables["plant"] = {"model": "asm1"} | read_toml(other)
    found = validate(Case, tables | ({} if days is None else {"days": days}))
    scenario_of(plant, found)  # so that a slip is named before the long wait
    return found
