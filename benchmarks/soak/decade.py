"""A store of ten years against one of a year, with 20 signals every 15 minutes."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.measuring import fastest
from benchmarks.targets import report
from connectors.points import Series
from tests.support.plants import SMALL, plant_of, steady_of
from tests.support.servers import InstalledTwin, eventually
from twin.store import Store
from twin.store.writing import Origin

SIGNALS = [f"influent.{q}" for q in ("flow", "temperature", "cod", "tss", "nh4", "tn")] + [
    "was.flow",
    "ras.flow",
    "internal.flow",
    "aerobic.oxygen",
]
SIGNALS += [f"{place}.{q}" for place in ("anoxic", "aerobic", "effluent") for q in ("nh4", "no3", "tss")] + [
    "effluent.cod"
]


def costs(folder, years):
    service, now, usual = InstalledTwin(folder, SMALL), time.time() // 900 * 900, steady_of(plant_of())
    store, times = Store(plant_of(), folder / "plant.state"), now - 900.0 * np.arange(96 * 365 * years)
    for seed, name in enumerate(SIGNALS):
        values = usual[name] * (
            1 + 0.1 * np.sin(times * 2 * np.pi / 86400) + np.random.default_rng(seed).normal(0, 0.02, len(times))
        )
        kinds = np.zeros(len(times), bool), np.zeros(len(times), np.int8), np.full(len(times), np.nan)
        series = Series(name, times[::-1], values[::-1], *kinds, kinds[0], "probe")
        store.measurements.writer.add_series(series, now, Origin("file"))
    with service:
        service.idle()

    def forecast():
        job = store.jobs.request("forecast", "benchmark", "", time.time())
        eventually(lambda: store.jobs.get(job).status == "running")
        began = time.perf_counter()
        eventually(lambda: store.jobs.get(job).ended)
        return time.perf_counter() - began

    began = time.perf_counter()
    with service:
        found = {"start-up": time.perf_counter() - began}
        time.sleep(1)
        service.idle()
        found["a forecast"] = min(forecast() for _ in range(4))
        found["the API"] = fastest(
            lambda: [service.get(path) for path in ("status", "forecast/effluent.nh4", "calibrations")],
            30,
            time.perf_counter,
        )
        peak = next(
            line for line in Path(f"/proc/{service.process.pid}/status").read_text().splitlines() if "VmHWM" in line
        )
    report(f"{years} years: peak MB", int(peak.split()[1]) / 1024, at_most=600)
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        one, ten = (costs(Path(folder, str(years)), years) for years in (1, 10))
    for name in one:
        print(f"With one year, {name} takes {one[name]:.3g} s.")
        report(f"{name}: ten years over one", ten[name] / one[name], at_most=1.5)
