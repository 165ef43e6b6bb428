"""The demo: simulated data go through the real store and the service's own jobs."""

import shutil
import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from connectors.files.conventions import Conventions
from twin.arrays import P50, Array
from twin.backtest import Backtest
from twin.decisions.cases import Case
from twin.decisions.choices import DEFAULT_RISK
from twin.demo.world import World, simulated_world
from twin.errors import InputError
from twin.executors import Progress
from twin.forecast.outlook import Outlook
from twin.history.checks import checked
from twin.history.clock import DAY, HOUR, day_of, grid, iso, start_of
from twin.plant.catalogue import INFLOW, RAIN
from twin.plant.file import load_plant
from twin.plant.plant import Plant
from twin.replies import permit
from twin.service import reviewing
from twin.service.engine import ROUTINE, Engine
from twin.service.importing import import_files
from twin.service.studying import advise
from twin.store import Store
from twin.web.report import write_report

DAYS = 77
_PLANT = Path(__file__).with_name("plant.toml")
_FILES = "plant.toml", "plant.state", "online.csv", "lab.csv", "weather.csv", "report.html"
_TRUE_WASTING = 0.47  # of what the plant file says
_RECYCLE_CUT_DAYS = 15  # since which one of the recycle's pumps is off
_SHOWERS = {4.3: 9, 11.8: 14, 17.1: 6, 26.6: 11, 38.2: 16, 44.9: 7, 52.4: 12, 61.7: 8}  # mm, by day
_STORM_DAY, _STORM = 2.25, 15  # from this morning, and mm
_RANGES = {"aerobic1.oxygen": (0.8, 2.5), "aerobic2.oxygen": (0.8, 2.5), "internal.ratio": (0.7, 4.0)}


def run_demo(folder: Path, seed: int, progress: Progress) -> tuple[Store, Backtest, pd.DataFrame, Outlook]:
    """The store, its record as a backtest, the true parameters by day, and the forecast."""
    plant, now = _fresh_plant(folder), time.time()
    today = day_of(now, plant.zone)
    days = np.arange(DAYS + 1)
    drifts = {
        "mu_A": np.interp(days, [0, 24, 34, 45, DAYS], [0.78, 0.76, 0.46, 0.45, 0.56]),  # an inhibition that eases
        "clarifier.f_ns": np.interp(days, [0, 35, DAYS], [0.0018, 0.0022, 0.004]),
    }
    first, true = today - timedelta(DAYS), plant.with_values({"was.flow": _TRUE_WASTING * plant.values["was.flow"]})
    times = grid(start_of(first, plant.zone), start_of(today + timedelta(1), plant.zone))
    rain = sum(_shower(times, times[0] + day * DAY, depth) for day, depth in _SHOWERS.items()) + 0 * times
    # The staff try less air now and then, which shows the twin how the plant answers.
    oxygen = np.where((days % 14 >= 4) & (days % 14 < 9) & (days < DAYS - 14), 0.7, 2.0)
    trial = dict.fromkeys(("aerobic1.oxygen", "aerobic2.oxygen"), oxygen)
    trial["internal.ratio"] = np.where(days < DAYS - _RECYCLE_CUT_DAYS, 3.0, 0.7)
    world = simulated_world(true, first, drifts | trial, seed, rain=rain)
    world = replace(world, lab=world.lab.assign(**trial), truth=world.truth[list(drifts)])
    world.online[RAIN] = rain.round(2)
    store = Store(plant, folder / "plant.state")
    import_files(store, [*_written(world, plant, now), _weather_forecast(plant, now)], Conventions())
    with store.sole_use():
        engine = Engine(store, time.time)
        engine.watcher = progress
        engine.schedule()
        engine.work(ROUTINE)
    if not engine.outlook:
        raise InputError(f"the demo's forecast failed. `twin status {plant.path}` says why.")
    history = store.measurements.history(0, now)
    attempts = [x.attempt for x in store.checkpoints.attempts()]
    found = Backtest(history, world.truth.index[0], today, engine.outlook.record, attempts, checked(history)[1])
    write_report(found, folder / "report.html", world.truth)
    return store, found, world.truth, engine.outlook


def drift_table(found: Backtest, truth: pd.DataFrame) -> tuple[list[str], list[Any]]:
    """Each estimate beside the true mean over its window."""
    plant, rows = found.history.plant, []
    for attempt in found.attempts:
        assert attempt.window
        first, last = (day_of(moment, plant.zone) for moment in attempt.window)
        pairs = [(truth[name][first:last].mean(), plant.value(name, attempt.parameters)) for name in truth]
        rows.append([str(last), *(float(f"{x:.3g}") for pair in pairs for x in pair), attempt.verdict])
    return ["calibrated on", *(text for name in truth for text in (f"true {name}", "twin")), "verdict"], rows


def story(store: Store, outlook: Outlook) -> Iterator[tuple[str, list[str]]]:
    """Each step's title and sentences. All but the first sentence are the twin's own answers."""
    hidden = f"Unknown to the twin, the simulated plant wastes {1 - _TRUE_WASTING:.0%} less than its file says."
    yield "It follows the plant", [hidden, *(x.text for x in outlook.findings)]
    worst = permit.permit(outlook)["risks"][0]
    flows = outlook.daily(INFLOW)[:, P50]
    wettest = outlook.days[int(flows.argmax())]
    rain = f"With the rain that is forecast, it expects {flows.max():,.0f} m³/d on {wettest:%A}."
    yield "It sees what is coming", [worst["text"][0].upper() + worst["text"][1:], rain]
    yield "It says why", [reviewing.explain(store, worst["signal"], None, None, outlook.now, outlook)["text"]]
    found = advise(outlook, Case(), _RANGES, DEFAULT_RISK)
    before, after = (found[key]["settings"] for key in ("current", "advised"))
    steps = (f"{outlook.plant.signals[name].label} from {before[name]:.2g} to {x:.2g}" for name, x in after.items())
    yield "It finds a step", [f"Move {'; '.join(steps)}.", found["summary"]]


def _shower(times: Array, start: float, depth: float) -> Array:
    """In mm before each time, over four hours."""
    return np.diff(np.interp(times, [start, start + 4 * HOUR], [0, depth]), prepend=0)


def _weather_forecast(plant: Plant, now: float) -> Path:
    morning = start_of(day_of(now, plant.zone), plant.zone)
    hours = HOUR * (now // HOUR + 1 + np.arange(7 * 24))
    rain = _shower(hours, morning + _STORM_DAY * DAY, _STORM).round(2)
    path = plant.path.with_name("weather.csv")
    pd.DataFrame({"time": [iso(x, plant.zone) for x in hours], RAIN: rain}).to_csv(path, index=False)
    return path


def _fresh_plant(folder: Path) -> Plant:
    """An earlier demo is replaced, and nothing else is."""
    path = folder / "plant.toml"
    ours = path.is_file() and path.read_bytes() == _PLANT.read_bytes()
    if not ours and (taken := [name for name in _FILES if (folder / name).exists()]):
        raise InputError(f"{folder}: holds a {taken[0]} that is not the demo's own. Name another folder.")
    if (folder / "plant.state").exists():
        with Store(load_plant(path), folder / "plant.state").sole_use():
            pass
        shutil.rmtree(folder / "plant.state")
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(_PLANT, path)
    return load_plant(path)


def _written(world: World, plant: Plant, now: float) -> list[Path]:
    """What has been reported by now, with a probe that sticks and one that is out for repair."""
    online, lab = world.online[world.online["time"] < iso(now, plant.zone)].copy(), world.lab[:-1].copy()
    lab.loc[DAYS - 5 :, ["influent.bod"]] = np.nan
    online.loc[96 * 19 : 96 * 20, "aerobic2.nh4"] = online["aerobic2.nh4"][96 * 19 - 40]
    online.loc[96 * 51 : 96 * 53, "aerobic2.no3"] = np.nan
    paths = [plant.path.with_name("online.csv"), plant.path.with_name("lab.csv")]
    for table, path in zip((online, lab), paths):
        table.to_csv(path, index=False)
    return paths
