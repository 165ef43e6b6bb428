"""Questions about days that have passed, in the store or in some files. They store nothing."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from twin.cli import options as given
from twin.cli import outputs
from twin.cli.output import amount, print_json, print_table, progress, warn
from twin.errors import InputError

app = typer.Typer()
_Last = Annotated[datetime | None, typer.Option(help="The last day. Default: the record's.", **given.DAY)]
_BAR = 30  # characters, for the largest part of a change


@app.command()
def balance(
    plant: given.PlantFile,
    data: given.SomeData = None,
    first: Annotated[datetime | None, typer.Option(help="The first day. Default: 90 days back.", **given.DAY)] = None,
    last: _Last = None,
    state: given.State = None,
    as_json: given.Json = False,
    day_first: given.DayFirst = False,
    month_first: given.MonthFirst = False,
    decimal: given.Decimal = None,
) -> None:
    """Whether the measurements in the store, or in DATA, agree with each other."""
    from twin.service.reviewing import balances

    with _record(plant, data, state, given.conventions_from(day_first, month_first, decimal)) as (store, now):
        found = balances(store, first and first.date(), last and last.date(), now)
    if as_json:
        return print_json(found)
    display = store.plant.display
    print(f"{found['first']} to {found['last']}. {found['summary']}\n")
    rows = [
        (
            x["of"],
            x["around"],
            amount(display, x["entering"], x["unit"]) if x["days"] else "",
            f"{x['gap']:+z.0%} ({x['low']:+z.0%} to {x['high']:+z.0%})" if x["days"] else "",
            {True: "yes", False: "NO", None: "unknown"}[x["closes"]],
        )
        for x in found["balances"]
    ]
    print_table(("balance", "around", "in", "(in − out)/in", "closes"), rows)
    for x in (x for x in found["balances"] if not x["closes"]):
        print(f"\nThe {x['title']}: {x['text']}")
    return None


@app.command()
def explain(
    plant: given.PlantFile,
    signal: Annotated[str, typer.Option(help="Such as effluent.nh4.")],
    data: given.SomeData = None,
    first: Annotated[datetime | None, typer.Option(help="The first day. Default: a week back.", **given.DAY)] = None,
    last: _Last = None,
    state: given.State = None,
    as_json: given.Json = False,
    day_first: given.DayFirst = False,
    month_first: given.MonthFirst = False,
    decimal: given.Decimal = None,
) -> None:
    """Why a signal differs from the four weeks before, in the store or in DATA."""
    from twin.service import reviewing

    conventions = given.conventions_from(day_first, month_first, decimal)
    with _record(plant, data, state, conventions) as (store, now), progress("Replaying") as report:
        found = reviewing.explain(store, signal, first and first.date(), last and last.date(), now, None, report)
    if as_json:
        return print_json(found)
    display = store.plant.display
    print(f"{found['first']} to {found['last']}. {display.sentence(found['text'])}\n")
    parts = [(x["label"], x["change"], x["how"]) for x in found["causes"]] + [
        ("not explained", found["unexplained"], "")
    ]
    shown, largest = display.of(found["unit"], signal), max(abs(x[1]) for x in parts) + 1e-12
    rows = [
        (label, float(f"{x * shown.factor:.3g}"), "+-"[x < 0] * round(_BAR * abs(x) / largest), display.sentence(how))
        for label, x, how in parts
        if abs(x) > largest / 50
    ]
    print_table(("cause", shown.unit, "", ""), rows)
    for text in found["warnings"]:
        warn(text)
    return None


@app.command()
def report(
    plant: given.PlantFile,
    data: given.SomeData = None,
    month: Annotated[str | None, typer.Option(metavar="YYYY-MM", help="Default: the record's last whole one.")] = None,
    year: Annotated[int | None, typer.Option(help="A whole year, in place of a month.")] = None,
    out: Annotated[list[Path] | None, typer.Option(help="A page (.html) or a workbook (.xlsx). Repeatable.")] = None,
    force: given.Force = False,
    capacity: Annotated[bool, typer.Option(help="The capacity takes about half of the time.")] = True,
    state: given.State = None,
    as_json: given.Json = False,
    day_first: given.DayFirst = False,
    month_first: given.MonthFirst = False,
    decimal: given.Decimal = None,
) -> None:
    """A month or a year on a few pages, from the store or from DATA."""
    from twin.replies import paper
    from twin.service.reporting import report_of

    if not (out or as_json):
        raise InputError("--out: is missing. Name a file such as report.html, or pass --json.")
    for path in out or ():
        if path.suffix.lower() not in (".html", ".htm", ".xlsx"):
            raise InputError(f"--out: {path} should end in .html for the page, or in .xlsx for its tables.")
        outputs.check_out(path, [plant, *(data or [])], outputs.REPORT, force=force)
    conventions = given.conventions_from(day_first, month_first, decimal)
    with _record(plant, data, state, conventions) as (store, now), progress("Following the plant") as done:
        found = report_of(store, month, year, now, with_capacity=capacity, progress=done)
    for path in out or ():
        paper.write(store.plant, found, path)
    return print_json(found) if as_json else print(f"{found['periods'][0]}: {found['summary']}")


@contextmanager
def _record(plant: Path, data: list[Path] | None, state: Path | None, conventions: Any) -> Iterator[tuple[Any, float]]:
    """A store, and the time up to which it is known."""
    from twin.service.preview import store_of

    if data:
        with store_of(given.plant_from(plant), data, conventions, warn) as (store, _):
            yield store, time.time()
    else:
        yield given.store_from(plant, state, create=False), time.time()
