"""Commands for the first afternoon."""

import csv
import sys
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from twin.cli import options as given
from twin.cli import outputs
from twin.cli.operating import Port
from twin.cli.output import amount, cell, counted, print_json, print_scores, print_table, progress, warn
from twin.errors import InputError, StoreError

app = typer.Typer()
Layout = Literal["mle", "a2o", "step-feed", "ditch", "one-tank", "switched", "sbr"]


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where its files go.")] = Path("twin-demo"),
    no_serve: Annotated[bool, typer.Option("--no-serve", help="Stop after the report.")] = False,
    port: Port = 8000,
    seed: given.Seed = 0,
) -> None:
    """Simulate a plant, replay it through the service, and show the twin following it."""
    from twin.demo.run import drift_table, run_demo, story
    from twin.web.server import serve

    print("Simulating eleven weeks of a plant that differs from its file, and drifts. The first run also compiles.")
    with progress("Replaying") as report:
        store, found, truth, outlook = run_demo(folder, seed, report)
    print("\nEach week it re-estimates the nitrifiers' growth (mu_A) and the solids that do not settle (f_ns):")
    print_table(*drift_table(found, truth))
    print()
    print_scores(store.plant, found.scores())
    for number, (title, lines) in enumerate(story(store, outlook), 1):
        print(f"\n{number}. {title}", *map(store.plant.display.sentence, lines), sep="\n   ", flush=True)
    print(f"\nReport: {folder / 'report.html'}")
    if no_serve or not sys.stdout.isatty():
        print(f"Dashboard: twin serve {store.plant.path}")
    else:
        serve(store, "127.0.0.1", port)


@app.command()
def init(
    data: given.SomeData = None,
    out: given.Out = Path("plant.toml"),
    layout: Annotated[Layout | None, typer.Option(case_sensitive=False, help="The tanks' arrangement.")] = None,
    volume: Annotated[
        str | None, typer.Option(help="Of all tanks together, in m³ or with a unit, such as '1.2 MG'.")
    ] = None,
    area: Annotated[str | None, typer.Option(help="Of all secondary clarifiers together, in m².")] = None,
    flow: Annotated[str | None, typer.Option(help="The usual flow in m³/d, where the data have none.")] = None,
    bypass: Annotated[str | None, typer.Option(help="The flow in m³/d above which water goes round.")] = None,
    storm_tank: Annotated[str | None, typer.Option(help="The m³ of a tank that the bypass fills first.")] = None,
    primary: Annotated[str | None, typer.Option(help="The m³ of primary clarifiers, if the influent is raw.")] = None,
    digester: Annotated[str | None, typer.Option(help="The m³ of anaerobic digesters, or 0 to leave them out.")] = None,
    carriers: Annotated[float | None, typer.Option(help="The share of the last tank that carriers fill.")] = None,
    empty: Annotated[
        str | None, typer.Option(help="What days without an entry of wasting mean: zero or usual.")
    ] = None,
    name: Annotated[str, typer.Option(help="The plant's name.")] = "My plant",
    timezone: Annotated[str | None, typer.Option(help="Such as Europe/Berlin. Default: this machine's.")] = None,
    day_first: given.DayFirst = False,
    month_first: given.MonthFirst = False,
    decimal: given.Decimal = None,
) -> None:
    """Write a plant file from the data's headers and values."""
    from twin.history.file_settings import settled
    from twin.onboarding import columns, discharge_permit, draft, mapping
    from twin.plant import quantities
    from twin.sections import located

    if out.exists():
        raise InputError(f"{out}: exists already. Pass another --out, or remove it.")
    found = columns.columns_in(data or [], conventions := given.conventions_from(day_first, month_first, decimal))
    assumed: list[str] = []

    def answer(flag: str, value: Any, question: str, suggested: Any) -> Any:
        if value is not None:
            return value
        try:
            return typer.prompt(question, default=suggested, err=True)
        except typer.Abort:
            if sys.stdin.isatty():
                raise
            assumed.append(flag)
            print(file=sys.stderr)
            warn(f"{flag} is assumed to be {suggested}. Pass --{flag}, or correct it in {out}.")
            return suggested

    def size(flag: str, value: Any, quantity: str) -> Any:
        with located(f"--{flag}"):
            return None if value is None else quantities.amount(quantity, str(value))

    chosen = answer("layout", layout, f"Layout ({', '.join(draft.LAYOUTS)})", "mle").lower()
    sludge_line = ["digester", "thickened", "hauled", *["primary_sludge"] * bool(primary)]
    permit = discharge_permit.read(data or [])
    mapped, left = mapping.propose(found, draft.tanks_of(chosen), sludge_line, permit.signals)
    if gas := mapped.get("digester.gas") or mapped.get("digester.methane"):
        usual_volume = _rounded(1.5 * gas.median("gas"))
        digester = answer("digester", digester, "Volume of all digesters, m³, or 0 to leave them out", usual_volume)
    if not (digesters := size("digester", digester, "volume") or None):
        mapped, left = mapping.propose(
            found, draft.tanks_of(chosen), ["primary_sludge"] * bool(primary), permit.signals
        )
    usual = size(
        "flow", answer("flow", flow or mapping.typical(mapped).get("flow"), "Usual flow, m³/d", "10000"), "flow"
    )
    volume = answer("volume", volume, "Volume of all tanks, m³", _rounded((1.2 if chosen == "sbr" else 0.6) * usual))
    if chosen != "sbr":
        area = answer("area", area, "Area of all secondary clarifiers, m²", _rounded(usual / 8))
    sizes = usual, size("volume", volume, "volume"), size("area", area, "area")
    storms = size("bypass", bypass, "flow"), size("storm-tank", storm_tank, "volume")
    meaning = ""
    if (wasting := mapped.get("was.flow")) and (days := wasting.column.empty_weekdays):
        question = f'"{wasting.column.key}" is empty on {days} days a week. Is the wasting then zero, or usual'
        meaning = str(answer("empty", empty, question, "unsure")).lower()
    works = size("primary", primary, "volume"), digesters, carriers
    answers = draft.Answers(name, timezone, chosen, *sizes, assumed, *storms, meaning, *works)
    files_settled = [x for path in data or [] if (x := settled(path, conventions))]
    text = draft.plant_file(answers, mapped, left, files_settled, permit, conventions, out)
    outputs.check_out(out, data or [])
    out.write_text(text, encoding="utf-8")
    if mapped:
        rows = [(x.column.key, signal, x.unit or "", x.doubt) for signal, x in mapped.items()]
        print_table(("column", "signal", "unit", "unsure, because"), rows)
    if left:
        print()
        print_table(("left out", "because"), list(left.items())[:60])
    files = "".join(f" {path}" for path in data or [])
    print(f"Wrote {out}. Read its comments, and then run: twin check {out}{files}")


@app.command()
def check(
    plant: given.PlantFile,
    data: given.SomeData = None,
    state: given.State = None,
    as_json: given.Json = False,
    live: Annotated[bool, typer.Option("--live", help="Also try every source. Nothing is stored.")] = False,
    seconds: Annotated[float, typer.Option(min=0.1, max=3600, help="For which --live listens.")] = 6,
    day_first: given.DayFirst = False,
    month_first: given.MonthFirst = False,
    decimal: given.Decimal = None,
) -> None:
    """Review a plant file, its data and its store."""
    from twin.history.files import read_history
    from twin.onboarding.design import Finding
    from twin.onboarding.instruments import instruments_in
    from twin.onboarding.live import doubts, trials, unready
    from twin.onboarding.review import review
    from twin.store import Store
    from twin.store.database import FILE_NAME
    from twin.store.names import unused_warning

    described, tried, said = given.plant_from(plant), {}, list[str]()
    with progress("Reviewing"):
        conventions = given.conventions_from(day_first, month_first, decimal)
        history, store = read_history(described, data or [], conventions, said.append), None
        if state or (given.state_folder(described, state) / FILE_NAME).is_file():
            try:
                store = Store(described, given.state_folder(described, state), create=False)
                said += unused_warning(store.database, described)
            except StoreError as error:
                said.append(str(error))
        found, instruments = review(history, said + unready(described)), instruments_in(history, store)
        if live:
            tried = trials(described, seconds)
            found += [Finding("warning", text) for text in doubts(described, tried)]
    if as_json:
        sources = {"sources": {name: asdict(x) for name, x in tried.items()}} if live else {}
        return print_json(
            {"findings": [vars(finding) for finding in found], "instruments": list(map(vars, instruments)), **sources}
        )
    display = described.display
    if instruments:
        rows = [
            (x.signal, x.sample, x.tag or "", x.unit or "", x.delay_days or None, x.values or None) for x in instruments
        ]
        print_table(("signal", "taken by", "tag", "unit", "days late", "values"), rows)
        print()
    for source, trial in tried.items():
        print(
            f"[{source}] {'has a problem' if trial.problem else 'answers'}, with {len(trial.signals)} of the signals."
        )
        if latest := [
            (name, amount(display, x.value, x.unit, name), x.time, _age(x.age)) for name, x in trial.signals.items()
        ]:
            print_table(("signal", "latest", "at", "age"), latest)
        if tags := trial.unmapped:
            print(f"Unmapped: {', '.join(map(cell, tags[:100]))}{', … (--json lists all)' if tags[100:] else ''}")
        print()
    for finding in found:
        print(f"{finding.level:8}{display.sentence(finding.text)}")
    count = sum(finding.level == "warning" for finding in found)
    return print(f"\n{count or 'No'} warning{'' if count == 1 else 's'}.")


def _age(seconds: float) -> str:
    size, unit = next((x for x in ((86400, "days"), (3600, "h"), (60, "min")) if seconds >= 2 * x[0]), (1, "s"))
    return f"{seconds / size:.0f} {unit}"


@app.command()
def peek(
    file: Annotated[Path, typer.Argument(help="A CSV or Excel file.")],
    as_csv: Annotated[bool, typer.Option("--csv", help="Print every value as time,column,value,censored.")] = False,
    plant: Annotated[Path | None, typer.Option(help="A plant file whose [files] say how to read it.")] = None,
    day_first: given.DayFirst = False,
    month_first: given.MonthFirst = False,
    decimal: given.Decimal = None,
) -> None:
    """Show how a data file is read."""
    from twin.onboarding import columns
    from twin.replies.spreadsheet import as_text

    conventions = given.conventions_from(day_first, month_first, decimal)
    if plant:
        from twin.history.file_settings import conventions_for

        conventions = conventions_for(given.plant_from(plant), file, conventions)
    notes: list[str] = []
    left: Counter[str] = Counter()
    found = columns.columns_in([file], conventions, notes, left)  # an error comes before any output
    tally = counted(sum(x.count for x in found), +left)
    if as_csv:
        problems, writer = list[str](), csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(["time", "column", "value", "censored"])
        writer.writerows((t, as_text(key), *rest) for t, key, *rest in columns.values_in(file, conventions, problems))
        for text in problems:
            warn(text)
        print(tally, file=sys.stderr)
    else:
        print(*map(cell, dict.fromkeys(notes)), sep="\n")
        rows = [(x.key, x.unit, x.count, x.censored, x.first, x.last, x.lowest, x.median, x.highest) for x in found]
        print_table(("column", "unit", "values", "limits", "first", "last", "lowest", "median", "highest"), rows)
        print(tally)


@app.command()
def schema() -> None:
    """Print the plant file's JSON Schema, for completion in editors."""
    from twin.plant.schema import PlantFile

    print_json(PlantFile.model_json_schema())


def _rounded(size: float) -> str:
    return f"{float(f'{size:.2g}'):.10g}"
