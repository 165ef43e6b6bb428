"""Where the permit stands now, or at the end of some files."""

import time
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import Annotated, Any

import typer

from twin.cli import options as given
from twin.cli import outputs
from twin.cli.output import print_json, print_table, warn
from twin.errors import InputError

app = typer.Typer()


@app.command()
def permit(
    plant: given.PlantFile,
    data: given.SomeData = None,
    first: Annotated[datetime | None, typer.Option(help="Show the periods from this day on.", **given.DAY)] = None,
    last: Annotated[datetime | None, typer.Option(help="Show the periods up to this day.", **given.DAY)] = None,
    out: Annotated[Path | None, typer.Option(help="Also save the table as CSV.")] = None,
    force: given.Force = False,
    state: given.State = None,
    as_json: given.Json = False,
    day_first: given.DayFirst = False,
    month_first: given.MonthFirst = False,
    decimal: given.Decimal = None,
) -> None:
    """Where each limit stands, its room and its risk. It starts from the store, or from the end of DATA."""
    from twin.replies import permit as replies
    from twin.service.periods import periods_in
    from twin.service.preview import store_of

    conventions, days = given.conventions_from(day_first, month_first, decimal), [x and x.date() for x in (first, last)]
    if not (described := given.plant_from(plant)).rules:
        raise InputError(f"{plant}: has no permit. Add it under [limits].")
    if out:
        outputs.check_out(out, [plant, *(data or [])], outputs.PERMIT, force=force)
    if not (first or last):
        found = replies.permit(given.outlook_from(described, data, state, conventions))
    elif data:
        with store_of(described, data, conventions, warn) as (store, now):
            found = periods_in(store, days[0], days[1], now)
    else:
        found = periods_in(given.store_from(plant, state, create=False), days[0], days[1], time.time())
    if out:
        out.write_text(replies.as_csv(found), encoding="utf-8-sig")
    return print_json(found) if as_json else _print_permit(described.display, found)


def _print_permit(display: Any, found: Any) -> None:
    for breach in found.get("breaches", [])[:5]:
        print(f"Breach: {display.sentence(breach['text'])}")
    for (signal, rule), entries in groupby(found["rules"], lambda x: (x["signal"], x["rule"])):
        print(f"\n{signal}: {display.sentence(rule)}")
        rows = [
            (
                *(x[key] for key in ("bound", "first", "last", "results")),
                *(display.value(x[key], x["unit"]) for key in ("value", "room")),
                display.of(x["unit"]).unit,
                {True: "yes", False: "NO", None: "unknown"}[x["kept"]],
                "-" if x["risk"] is None else f"{x['risk']:.0%}",
                display.sentence(x["note"]),
            )
            for x in entries
        ]
        print_table(("bound", "first", "last", "results", "value", "room", "unit", "kept", "risk", ""), rows)
    print(
        "\n" + f"{found.get('assumes', '')} {found['notice']}".strip()
        if found["rules"]
        else "No period of those days has a result."
    )
