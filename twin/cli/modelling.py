"""Commands that study a plant and its data files."""

from dataclasses import asdict
from functools import partial
from typing import Annotated, Literal

import typer

from twin.cli import options as given
from twin.cli import outputs
from twin.cli.output import print_json, print_scores, print_table, progress, warn
from twin.executors import in_place

app = typer.Typer()
Fits = Annotated[list[str] | None, typer.Option("--fit", metavar="NAME=LOW:HIGH", help="A parameter. Repeatable.")]
_DIGITS = "%.8g"


@app.command()
def steady(plant: given.PlantFile, sets: given.Sets = None, as_json: given.Json = False) -> None:
    """The steady state under the typical influent."""
    from twin.simulation.simulator import Simulator
    from twin.simulation.steady import settled

    simulator = Simulator(given.plant_from(plant, sets))
    values = {name: x.item() for name, x in settled(simulator, simulator.all_signals).signals.items()}
    if as_json:
        return print_json(values)
    shown = [
        q for q in ("flow", "cod", "bod", "tss", "oxygen", "nh4", "no3", "tn", "po4", "tp") if f"effluent.{q}" in values
    ]
    display, signals = simulator.plant.display, simulator.plant.signals
    flow = display.of("m³/d")
    rows = [
        (place, values[f"{place}.flow"] * flow.factor, *(round(values[f"{place}.{q}"], 2) + 0.0 for q in shown[1:]))
        for place in simulator.plant.sheet.places
    ]
    print_table((f"{flow.unit}, mg/L", *shown), rows)
    print()
    names = [
        *simulator.plant.figures,
        *(x for x in values if signals[x].quantity in ("airflow", "blanket", "loading") and values[x]),
    ]
    names += [x for x in ("effluent.alkalinity", "effluent.ph") if x in values]
    figures = [(x, display.value(values[x], signals[x].unit, x), display.of(signals[x].unit, x).unit) for x in names]
    return print_table(("figure", "value", "unit"), figures)


@app.command()
def simulate(
    plant: given.PlantFile,
    data: given.DataFiles,
    out: given.Out,
    force: given.Force = False,
    sets: given.Sets = None,
    day_first: given.DayFirst = False,
    month_first: given.MonthFirst = False,
    decimal: given.Decimal = None,
) -> None:
    """Every signal at the data's times, starting from the steady state."""
    from twin import studies

    history = given.history_from(
        given.plant_from(plant, sets), data, given.conventions_from(day_first, month_first, decimal)
    )
    outputs.check_out(out, [plant, *data], outputs.SIMULATION, force=force)
    with progress("Simulating"):
        studies.simulation(history).to_csv(out, index=False, float_format=_DIGITS)


@app.command()
def fractionate(
    plant: given.PlantFile,
    data: given.DataFiles,
    out: given.Out,
    force: given.Force = False,
    seed: given.Seed = 0,
    day_first: given.DayFirst = False,
    month_first: given.MonthFirst = False,
    decimal: given.Decimal = None,
) -> None:
    """Split each day's influent into the model's components."""
    from twin import studies

    history = given.history_from(given.plant_from(plant), data, given.conventions_from(day_first, month_first, decimal))
    outputs.check_out(out, [plant, *data], outputs.FRACTIONS, force=force)
    with progress("Fractionating"):
        studies.fractions(history, seed).to_csv(out, index=False, float_format=_DIGITS)


@app.command()
def sensitivity(
    plant: given.PlantFile,
    data: given.DataFiles,
    fits: Fits = None,
    steady: given.Steady = False,
    as_json: given.Json = False,
    day_first: given.DayFirst = False,
    month_first: given.MonthFirst = False,
    decimal: given.Decimal = None,
) -> None:
    """Rank the parameters, and say which these data can tell apart."""
    from twin import studies

    history = given.history_from(given.plant_from(plant), data, given.conventions_from(day_first, month_first, decimal))
    with progress("Probing"):
        ranked = studies.sensitivity(history, given.ranges_from("--fit", "mu_A=0.2:1", fits), steady=steady)
    if as_json:
        return print_json(
            {"parameters": list(map(asdict, ranked)), "identifiable": [x.name for x in ranked if x.chosen]}
        )
    rows = [(x.name, x.index, x.local, x.collinearity, "yes" if x.chosen else "no", x.alike) for x in ranked]
    return print_table(
        ("parameter", "Kim's index", "local effect", "collinearity", "identifiable", "acts most like"), rows
    )


@app.command()
def calibrate(
    plant: given.PlantFile,
    data: given.DataFiles,
    fits: Fits = None,
    steady: given.Steady = False,
    method: given.Method = None,
    seed: given.Seed = 0,
    as_json: given.Json = False,
    day_first: given.DayFirst = False,
    month_first: given.MonthFirst = False,
    decimal: given.Decimal = None,
) -> None:
    """Fit parameters to the data, with intervals."""
    from twin import studies

    history = given.history_from(given.plant_from(plant), data, given.conventions_from(day_first, month_first, decimal))
    bounds = given.ranges_from("--fit", "mu_A=0.2:1", fits)
    with progress("Calibrating") as report:
        found = studies.calibration(history, bounds, method, steady=steady, seed=seed, progress=report)
    for text in found.warnings:
        warn(text)
    if as_json:
        return print_json({"parameters": found.parameters} | asdict(found))
    rows = [(name, x.value, x.low, x.high, x.flag) for name, x in found.estimates.items()]
    print_table(("parameter", "value", "5 %", "95 %", "flag"), rows)
    front = f" --json lists the front's {len(found.front)} points." if found.front else ""
    return print(f"Objective {found.objective:.4g} after {found.evaluations} runs.{front}")


@app.command()
def reduce(
    plant: given.PlantFile,
    data: given.DataFiles,
    steady: given.Steady = False,
    method: given.Method = None,
    seed: given.Seed = 0,
    as_json: given.Json = False,
    day_first: given.DayFirst = False,
    month_first: given.MonthFirst = False,
    decimal: given.Decimal = None,
) -> None:
    """Find the fewest cells that fit the data as well as the plant file's."""
    from twin import studies

    history = given.history_from(given.plant_from(plant), data, given.conventions_from(day_first, month_first, decimal))
    with progress("Reducing"):
        steps = studies.reductions(history, method, steady=steady, seed=seed)
    if as_json:
        taken = [{"cells": x.cells, "objective": x.fit.objective} for x in steps]
        return print_json(taken[-1] | {"parameters": steps[-1].fit.parameters, "steps": taken})
    print_table((*steps[0].cells, "objective"), [(*x.cells.values(), x.fit.objective) for x in steps])
    return print("The last row has the fewest cells that fit within 5 % of the first.")


@app.command()
def backtest(
    plant: given.PlantFile,
    data: given.DataFiles,
    out: given.Out,
    force: given.Force = False,
    known_inputs: Annotated[bool, typer.Option("--known-inputs", help="Reveal the future inputs.")] = False,
    known: Annotated[list[str] | None, typer.Option(metavar="SIGNAL", help="Reveal this input's future.")] = None,
    calibration: Annotated[
        Literal["none", "static", "rolling"], typer.Option(help="Never, once or weekly.")
    ] = "rolling",
    fractionation: Annotated[Literal["daily", "constant"], typer.Option(help="The influent's shares.")] = "daily",
    seed: given.Seed = 0,
    cluster: given.Cluster = None,
    as_json: given.Json = False,
    day_first: given.DayFirst = False,
    month_first: given.MonthFirst = False,
    decimal: given.Decimal = None,
) -> None:
    """Replay the data day by day, and score the forecasts."""
    from twin.backtest import Options, backtest
    from twin.web.report import write_report

    history = given.history_from(given.plant_from(plant), data, given.conventions_from(day_first, month_first, decimal))
    for name, earlier in outputs.BACKTEST.items():
        outputs.check_out(out / name, [plant, *data], earlier, force=force)
    options = Options(known_inputs, calibration, fractionation, seed, tuple(known or ()))
    executor = given.executor_from(cluster) if cluster else in_place
    with progress("Replaying") as report:
        found = executor(partial(backtest, history, options), report)
    found.write(out)
    write_report(found, out / "report.html")
    if as_json:
        return print_json(found.scores())
    print_scores(found.history.plant, found.scores())
    return print(f"Report: {out / 'report.html'}")
