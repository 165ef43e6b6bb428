"""Questions to the twin as it stands now, or at the end of some files. They store nothing."""

import time
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import Annotated, Any

import typer

from twin.cli import options as given
from twin.cli.output import amount, cell, print_json, print_table, progress, warn
from twin.errors import InputError

app = typer.Typer()
_DAY: dict[str, Any] = {"formats": ["%Y-%m-%d"], "metavar": "DATE"}


@app.command()
def permit(
    plant: given.PlantFile,
    data: given.SomeData = None,
    first: Annotated[datetime | None, typer.Option(help="Show the periods from this day on.", **_DAY)] = None,
    last: Annotated[datetime | None, typer.Option(help="Show the periods up to this day.", **_DAY)] = None,
    out: Annotated[Path | None, typer.Option(help="Also save the table as CSV.")] = None,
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
        given.check_out(out, [plant, *(data or [])])
    if not (first or last):
        found = replies.permit(_present(described, data, state, conventions))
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


@app.command()
def whatif(
    plant: given.PlantFile,
    data: given.SomeData = None,
    sets: given.Sets = None,
    load: Annotated[float, typer.Option(help="A factor on the influent's organics and nutrients.")] = 1.0,
    storm: Annotated[float, typer.Option(help="A factor on the flow, for a day that starts in 12 hours.")] = 1.0,
    rain: Annotated[float, typer.Option(metavar="MM", help="More rain than is forecast, starting in 12 hours.")] = 0.0,
    rain_hours: Annotated[float, typer.Option(help="How long that rain lasts.")] = 6.0,
    start: Annotated[datetime | None, typer.Option(help="The day on which all of it starts.", **_DAY)] = None,
    end: Annotated[datetime | None, typer.Option(help="The last day of the settings and load.", **_DAY)] = None,
    state: given.State = None,
    as_json: given.Json = False,
    day_first: given.DayFirst = False,
    month_first: given.MonthFirst = False,
    decimal: given.Decimal = None,
) -> None:
    """Compare the coming days with and without a change. It starts from the store, or from the end of DATA."""
    from twin.decisions import scenarios
    from twin.replies import decisions

    scenario = scenarios.Scenario(
        given.values_from(sets), load, storm, rain, rain_hours, start and start.date(), end and end.date()
    )
    conventions = given.conventions_from(day_first, month_first, decimal)
    present = _present(given.plant_from(plant), data, state, conventions)
    found: Any = decisions.futures(present, scenarios.whatif(present, scenario))
    if as_json:
        return print_json(found)
    rows, display = [], present.plant.display
    for name in found["baseline"]["signals"]:
        shown = display.of(present.plant.signals[name].unit, name)
        row = [f"{name}, {shown.unit}" if shown.unit else name]
        for x in (found[future]["signals"][name] for future in ("baseline", "scenario")):
            median, low, high = (
                cell(float(f"{shown.value(x[key][x['p50'].index(max(x['p50']))]):.3g}"))
                for key in ("p50", "p05", "p95")
            )
            row += [f"{median} ({low} to {high})", f"{max(x['risk']):.0%}" if "risk" in x else ""]
        effect = found["effect"].get(name)
        rows.append([*row, "{p50:.2f} ({p05:.2f} to {p95:.2f})".format(**effect) if effect else ""])
    before, after = (cell(found[future]["energy"]["total"]) for future in ("baseline", "scenario"))
    print_table(
        ("highest day", "as now", "worst risk", "changed", "worst risk", "factor on the mean"),
        [*rows, ("kWh/d", before, "", after, "", "")],
    )
    sludge = [
        found[future]["sludge"].get(when, {}) for when in ("week", "settled") for future in ("baseline", "scenario")
    ]
    print()
    print_table(
        ("", f"on day {len(present.days)}, as now", "changed", "settled, as now", "changed"),
        _sludge_rows(display, sludge),
    )
    for text in found["warnings"]:
        warn(display.sentence(text))
    return None


def _sludge_rows(display: Any, columns: list[Any]) -> list[Any]:
    figures = ("sludge_age", "sludge age", "d"), ("mlss", "MLSS", "g/m³"), ("wasted", "sludge wasted", "kg/d")
    return [
        (f"{label}, {display.of(unit).unit}", *(display.value(x.get(key), unit) for x in columns))
        for key, label, unit in figures
    ]


@app.command()
def advise(
    plant: given.PlantFile,
    ranges: Annotated[list[str], typer.Option("--range", metavar="NAME=LOW:HIGH", help="A setting that may change.")],
    data: given.SomeData = None,
    risk: Annotated[float, typer.Option(help="The highest probability of breaking a limit on a day.")] = 0.1,
    seed: given.Seed = 0,
    state: given.State = None,
    as_json: given.Json = False,
    day_first: given.DayFirst = False,
    month_first: given.MonthFirst = False,
    decimal: given.Decimal = None,
) -> None:
    """The next step to less energy that keeps the permit. It starts from the store, or from the end of DATA."""
    from twin.decisions.advice import advise
    from twin.replies import decisions

    allowed = given.ranges_from("--range", "was.flow=200:500", ranges)
    conventions = given.conventions_from(day_first, month_first, decimal)
    present = _present(given.plant_from(plant), data, state, conventions, seed)
    with progress("Searching") as report:
        found = advise(present, allowed, risk, report)
    if as_json:
        return print_json(decisions.advice(found))
    now, best = found.current, found.advised
    display, rows = present.plant.display, list[Any]()
    for name in allowed:
        unit = present.plant.signals[name].unit
        label = ", ".join(filter(None, [name, display.of(unit, name).unit])) + " (at an end)" * (name in found.at_end)
        rows.append((label, *(display.value(x.settings[name], unit, name) for x in (now, best))))
    rows += _sludge_rows(display, [vars(now.sludge), vars(best.sludge)])
    rows += [("energy, kWh/d", now.energy, best.energy)]
    rows += [(f"risk for {name}", f"{now.risks[name]:.0%}", f"{best.risks[name]:.0%}") for name in now.risks]
    for x, y in zip(now.guards, best.guards):
        label = f"{x.name} (limit {amount(display, x.limit, x.unit)})"
        rows.append((label, display.value(x.value, x.unit), display.value(y.value, x.unit)))
    print_table((f"over {found.days} days", "now", "advised" if found.safe else "not shown to be safe"), rows)
    if found.safe:
        print("", *map(display.sentence, found.watch), f"Ask again on {found.ask_again}.", sep="\n")
    for text in found.warnings:
        warn(display.sentence(text))
    return None


def _present(plant: Any, data: list[Path] | None, state: Path | None, conventions: Any, seed: int = 0) -> Any:
    from twin.service.preview import present_after, present_in
    from twin.store import Store
    from twin.store.database import FILE_NAME

    folder = given.state_folder(plant, state)
    with progress("Catching up"):
        if not data and (state or (folder / FILE_NAME).is_file()):
            return present_in(Store(plant, folder, create=False), seed)
        if not data:
            warn(f"{folder} holds no store, so this starts from the plant file's typical values.")
        return present_after(plant, data or [], conventions, warn, seed)
