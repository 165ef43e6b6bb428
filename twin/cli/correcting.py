"""Commands that take back what was stored, or carry it over to a new name."""

import time
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from twin.cli import options as given
from twin.cli.output import print_json, print_table
from twin.errors import InputError

if TYPE_CHECKING:
    from twin.replies.data_shapes import Withdrawal

app = typer.Typer()


class Sample(StrEnum):
    probe = "probe"
    grab = "grab"
    composite = "composite"


@app.command()
def imports(plant: given.PlantFile, state: given.State = None, as_json: given.Json = False) -> None:
    """List the last imports, and what has been withdrawn."""
    from twin.replies.imports import imports as listed

    found = listed(given.store_from(plant, state, create=False))
    if as_json:
        return print_json(found)
    rows = [
        (x["id"], x["time"], x["who"], x["file"], x["count"], "withdrawn" * x["withdrawn"]) for x in found["imports"]
    ]
    print_table(("import", "at", "by", "file", "values", ""), rows) if rows else print("No file has been imported.")
    if found["withdrawals"]:
        print()
        print_table(
            ("withdrawn", "at", "by", "why"),
            [(_what(x), x["time"], x["who"], x["reason"]) for x in found["withdrawals"]],
        )
    return None


@app.command()
def withdraw(
    plant: given.PlantFile,
    signal: Annotated[str | None, typer.Argument(metavar="[SIGNAL]", help="Of the result.")] = None,
    when: Annotated[str | None, typer.Argument(metavar="[TIME]", help="Its date, or its time.")] = None,
    sample: Annotated[Sample | None, typer.Option(help="Its kind, where that time has several.")] = None,
    value: Annotated[
        float | None, typer.Option(help="Its value in Twin's unit, where that sample has several.")
    ] = None,
    batch: Annotated[
        int | None, typer.Option("--import", min=0, max=2**62, help="A whole import, by its number.")
    ] = None,
    reason: Annotated[str, typer.Option(help="Why, for the record.")] = "withdrawn",
    state: given.State = None,
    as_json: given.Json = False,
) -> None:
    """Take back a result, or a whole import."""
    from twin.service.taking_back import withdrawn_import, withdrawn_result

    store = given.store_from(plant, state, create=False)
    if batch is not None and not signal:
        found = withdrawn_import(store, batch, given.user(), reason)
    elif batch is None and signal and when:
        found = withdrawn_result(store, signal, when, sample, value, given.user(), reason)
    else:
        raise InputError("name a signal and a date, or else pass --import with a number from `twin imports`.")
    return print_json(found) if as_json else print(f"Withdrew {_what(found)}. The store keeps what was there.")


@app.command()
def rename(
    plant: given.PlantFile,
    old: Annotated[str, typer.Argument(metavar="OLD", help="The former name of a place, a signal or the plant.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="Its name in the plant file now.")],
    state: given.State = None,
) -> None:
    """Carry stored values over to a name that has changed in the plant file."""
    from twin.store import Store
    from twin.store.names import carry_over

    described = given.plant_from(plant)
    whole = new == described.file.name and new not in described.sheet.places
    store = Store(described, given.state_folder(described, state), create=False, formerly=old if whole else "")
    if whole:
        return print(f'{store.folder} is the store of "{new}".')
    count = carry_over(store.database, described, old, new, time.time())
    return print(f"Carried {count:,} values over from {old} to {new}.")


def _what(x: "Withdrawal") -> str:
    if x["of_import"] or not x["values"]:
        return f"{x['count']:,} values" + f" of import {x['of_import']}" * bool(x["of_import"])
    result = x["values"][0]
    return f"{result['signal']} {('', '>', '<')[result['censored']]}{result['value']:g} of {result['time']}"
