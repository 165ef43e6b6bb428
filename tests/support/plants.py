"""Plants, histories and simulated records for tests and benchmarks."""

import tomllib
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from connectors.files.conventions import Conventions
from connectors.points import Point
from twin.demo.world import simulated_world
from twin.history.files import read_history
from twin.history.history import History
from twin.history.samples import Samples
from twin.plant.file import build_plant, load_plant
from twin.plant.instruments import Instrument, Kind
from twin.simulation.simulator import Simulator
from twin.simulation.steady import settled
from twin.store.export import exported

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
START = datetime(2024, 1, 1, tzinfo=UTC).timestamp()

SMALL = """
name = "Small"
[influent]
to = "anoxic"
typical = { flow = 10000, temperature = 15, cod = 400, bod = 170, tss = 205, nh4 = 30, tn = 44 }
[units]
anoxic = { kind = "tank", volume = 1500, to = "aerobic" }
aerobic = { kind = "tank", volume = 3000, oxygen = 2, to = "clarifier" }
clarifier = { kind = "settler", area = 900, depth = 4, to = "effluent" }
[pumps]
internal = { from = "aerobic", to = "anoxic", ratio = 3 }
ras = { from = "clarifier", to = "anoxic", ratio = 1 }
was = { from = "clarifier", to = "waste", flow = 170 }
[limits]
"effluent.nh4" = 4
"effluent.tn" = 18
"""


def example(name):
    return load_plant(ROOT / "config" / f"{name}.toml")


def plant_of(text=SMALL, **tables):
    """Tables are laid over the text's own, key by key, and None removes a key."""
    return build_plant(_merged(tomllib.loads(text), tables), ROOT / "config/test.toml")


def _merged(base, changes):
    merged = dict(base)
    for key, value in changes.items():
        both = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merged(base[key], value) if both else value
    return {key: value for key, value in merged.items() if value is not None}


def steady_of(plant, **parameters):
    simulator = Simulator(plant)
    return {name: x.item() for name, x in settled(simulator, simulator.all_signals, parameters).signals.items()}


def history_of(plant, *paths):
    return read_history(plant, paths, Conventions(), lambda _: None)


def shared_history(name, plant_file=None, rain=False):
    folder = SHARED / "data" / name
    own = folder / "plant.toml" if (folder / "plant.toml").exists() else SHARED / "plants" / f"{name}.toml"
    files = {"fuxing": ["daily"], "superior": ["daily"], "boulder": ["online"], "damhusaaen": ["online"]}
    files["seneca"] = ["daily"]
    files = [*files.get(name, ["lab", "online"]), *[f"../rain/{name}"] * (rain and name != "damhusaaen")]
    return history_of(load_plant(plant_file or own), *(folder / f"{file}.csv" for file in files))


def exported_rows(store):
    """Without their instruments."""
    header, *rows = exported(store.database, store.plant, print)
    return [tuple(row[: header.index("sample")]) for row in rows]


def series(plant, values, step, start=START):
    """A history from evenly spaced values by signal. A step of a day gives composites. NaN is a gap."""
    signals = {}
    for name, given in values.items():
        x = np.asarray(given, float)
        times, kept = start + step * np.arange(len(x)), np.isfinite(x)
        instrument = Instrument(name, Kind.COMPOSITE if step == 86400 else Kind.PROBE)
        daily = np.full(kept.sum(), step == 86400)
        signals[name] = Samples.of(plant, instrument, times[kept], x[kept], daily, np.zeros(kept.sum(), np.int8))
    return History(plant, signals)


def write_world(plant, folder, days, first=None, drifts=None, seed=1):
    """Simulated online.csv and lab.csv. Without `first`, they end at the last midnight."""
    first = first or datetime.now(plant.zone).date() - timedelta(days)
    world = simulated_world(plant, first, drifts or {"mu_A": np.full(days, 0.62)}, seed)
    world.online[:-1].to_csv(folder / "online.csv", index=False)
    world.lab.to_csv(folder / "lab.csv", index=False)
    return folder / "online.csv", folder / "lab.csv"


def benchmark_influent(weather):
    """Days, and the series by signal."""
    table = pd.read_csv(SHARED / "data/bsm" / f"{weather}.csv").drop(columns="time")
    return np.arange(len(table)) / 96, {name: table[name].to_numpy(float) for name in table}


NEW_YEAR = date(2024, 1, 1)


def taken(signal, time, value, daily=False, censored=0, **more):
    """A point as it leaves the gate: a composite if it is daily, and else a probe's."""
    return Point(signal, time, value, daily, censored, **{"sample": "composite" if daily else "probe"} | more)


def probe(signal):
    return Instrument(signal, Kind.PROBE)
