"""Questions to a plant and a whole record, answered in tables. The command line and the Python API both ask them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from twin.calibration.estimation import Fit, fit
from twin.calibration.experiment import Bounds, experiment_on
from twin.calibration.identifiability import Sensitivity, candidates, sensitivities
from twin.errors import InputError, SimulationError
from twin.executors import Progress
from twin.history.checks import checked, plausible_range
from twin.history.clock import day_of, grid, iso, window_means
from twin.history.empty_days import with_empty_days
from twin.history.history import History
from twin.history.samples import joined
from twin.influent.drive import whole_drive
from twin.plant import wastewater
from twin.plant.catalogue import parts
from twin.plant.checks import check_bounds
from twin.plant.file import build_plant, document_of
from twin.plant.plant import Plant
from twin.simulation.simulator import FINE, Simulator
from twin.simulation.steady import settled

_AS_WELL = 1.05  # a reduced model fits as well if its objective is within this factor


@dataclass(frozen=True)
class Reduction:
    cells: dict[str, int]
    fit: Fit


def sound(history: History) -> History:
    """Without what the checks flag."""
    found = checked(history)[0].whole()
    if not found.signals:
        raise InputError("every value is out of range. Check the units with `twin check`.")
    return found


def simulation(history: History) -> pd.DataFrame:
    """Every signal at the times of the readings or, where all data are daily, as each day's composite."""
    plant, history = history.plant, _as_given(history)
    readings = np.unique(np.concatenate([samples.readings.time for samples in history.at_the_plant.values()]))
    days = np.unique(np.concatenate([samples.whole_days.time for samples in history.at_the_plant.values()]))
    times = np.union1d(readings, grid(*history.span)) if len(days) else readings
    drive = whole_drive(history, times)[0]
    simulator, usual = Simulator(plant), drive.parameters
    signals = simulator.all_signals
    run = simulator.run(
        settled(simulator).state, drive.inputs(usual), signals, usual, FINE, 0.0 if len(readings) else None
    )
    if run.failed.any():
        raise SimulationError("the plant cannot be simulated with these data. Look for wrong units with `twin check`.")
    if len(readings):
        rows = np.searchsorted(times, readings)
        table = {"time": [iso(t, plant.zone) for t in readings]} | {name: x[0, rows] for name, x in run.signals.items()}
        return pd.DataFrame(table)
    starts = np.unique(np.searchsorted(drive.edges, days, side="right") - 1)
    windows = np.maximum(drive.edges[starts], times[0]), drive.edges[starts + 1]
    columns = {"time": [str(day_of(start, plant.zone)) for start in windows[0]]}
    for name, values in run.signals.items():
        signal = plant.signals[name]
        weights = run.signals[signal.flow][0] if signal.modelled and signal.place != "plant" else np.ones(1)
        columns[name] = window_means(times, values[0], weights, *windows).tolist()
    return pd.DataFrame(columns)


def _as_given(history: History) -> History:
    """A designed test may well have steps and spikes, so only what is physically impossible is left out."""
    kept = {}
    for name in history.signals:
        ranges = ((x, *plausible_range(history.plant, own)) for own, x in history.instruments(name).items())
        if possible := joined(x[(x.value >= low) & (x.value <= high)] for x, low, high in ranges):
            kept[name] = with_empty_days(history.plant, name, possible)
    return History(history.plant, kept) if kept else sound(history)


def fractions(history: History, seed: int = 0) -> pd.DataFrame:
    """A row for each day. A day without organic results of its own is bridged, and has no misfit."""
    plant = history.plant
    if not any(f"influent.{quantity}" in history.signals for quantity in wastewater.LAB_MEASURES):
        raise InputError(
            "the data hold no influent result. Add a column such as influent.cod, or map one under [signals]."
        )
    drive, days = whole_drive(sound(history), seed=seed)
    water = plant.typical["influent"].totals | drive.usual | drive.daily
    found = wastewater.components(
        plant.model, water | {"nh4": np.minimum(water["nh4"], water["tkn"])}, plant.model_values()
    )
    columns = {f"influent.{name}": found.get(name, 0.0) for name in plant.model.components}
    return pd.DataFrame({"time": list(map(str, days)), **columns, "misfit": [day.misfit for day in days.values()]})


def sensitivity(history: History, bounds: Bounds | None = None, *, steady: bool = False) -> list[Sensitivity]:
    plant = history.plant
    check_bounds(plant, bounds or {})
    experiment = experiment_on(sound(history), steady_state=steady or _is_one_sample(history))
    return sensitivities(experiment, bounds or plant.file.calibration.fit or candidates(plant))


def _is_one_sample(history: History) -> bool:
    return len({time for samples in history.at_the_plant.values() for time in samples.time[:2]}) == 1


def calibration(
    history: History,
    bounds: Bounds | None = None,
    method: str | None = None,
    *,
    steady: bool = False,
    seed: int = 0,
    progress: Progress | None = None,
) -> Fit:
    check_bounds(history.plant, bounds or {})
    experiment = experiment_on(sound(history), steady_state=steady, seed=seed)
    return fit(experiment, bounds, method, seed=seed, progress=progress)


def reductions(history: History, method: str | None = None, *, steady: bool = False, seed: int = 0) -> list[Reduction]:
    """Stachura's model reduction: drop one cell after another, and keep each step that fits as well as the first."""
    plant = history.plant
    cells = {
        tank: len(names)
        for tank, names in plant.sheet.cells.items()
        if len(names) > 1 and not plant.sheet.units[tank].parallel
    }
    if not cells:
        raise InputError(f"{plant.path}: no tank has cells to drop. Give one `cells = 6`, say.")

    def fitted(counts: dict[str, int]) -> Reduction:
        smaller = History(_with_cells(plant, counts), history.signals)
        return Reduction(counts, calibration(smaller, None, method, steady=steady, seed=seed))

    steps = [fitted(cells)]
    for tank in cells:
        while (last := steps[-1].cells)[tank] > 1 and _can_drop(history, tank):
            trial = fitted(last | {tank: last[tank] - 1})
            if trial.fit.objective > _AS_WELL * steps[0].fit.objective:
                break
            steps.append(trial)
    return steps


def _can_drop(history: History, tank: str) -> bool:
    """Not from a tank with a probe in one of its cells."""
    used = [*history.signals, *(loop.measure for loop in history.plant.file.controllers.values())]
    return not any(history.plant.signals[name].place in history.plant.sheet.cells[tank] for name in used)


def _with_cells(plant: Plant, counts: Mapping[str, int]) -> Plant:
    document = document_of(plant)
    dropped = set()
    for tank, count in counts.items():
        document["units"][tank]["cells"] = count
        dropped |= set(plant.sheet.cells[tank][count if count > 1 else 0 :]) - {tank}
    for table in document.get("parameters", {}), document.get("calibration", {}).get("fit", {}):
        for name in [name for name in table if parts(name)[0] in dropped]:
            tank, _, cell = parts(name)[0].rpartition("_")
            value = table.pop(name)
            if cell == "1":  # the one cell that is left takes its tank's name
                table[f"{tank}.{parts(name)[1]}"] = value
    return build_plant(document, plant.path)
