"""A plant of ten times the usual size: how long its first start takes, and how its pages answer, during a job too."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import tomlkit

from benchmarks.targets import report
from tests.support.servers import InstalledTwin, eventually, twin

PAGES = "status", "permit", "plant", "wasting", "signals", "flags", "forecast/effluent.nh4", "trend/effluent.nh4"
LEVELS = {"nh4": 2, "no3": 7, "tss": 3200, "oxygen": 2, "temperature": 15, "cod": 4300, "alkalinity": 4}


def plant_of(lines):
    """Each line has six tanks and a clarifier."""
    units, pumps = {}, {}
    for line in range(lines):
        names = [*(f"tank{line}{letter}" for letter in "abcdef"), f"clarifier{line}"]
        for i, name in enumerate(names[:-1]):
            units[name] = {"kind": "tank", "volume": 1000, "to": names[i + 1]} | ({"oxygen": 2} if i > 1 else {})
        units[names[-1]] = {"kind": "settler", "area": 1200, "depth": 4, "to": "effluent"}
        pumps[f"internal{line}"] = {"from": names[-2], "to": names[0], "flow": 30_000}
        pumps[f"ras{line}"] = {"from": names[-1], "to": names[0], "flow": 9000}
        pumps[f"was{line}"] = {"from": names[-1], "to": "waste", "flow": 200}
    influent = {"to": {f"tank{line}a": 1 / lines for line in range(lines)} if lines > 1 else "tank0a"}
    influent["typical"] = {"flow": 10_000 * lines, "cod": 450, "tn": 45}
    return {"name": "Large", "influent": influent, "units": units, "pumps": pumps, "limits": {"effluent.nh4": 4}}


def write_data(path, plant, count):
    """Two days of `count` signals, at one value a minute."""
    times = pd.date_range(end=pd.Timestamp.now("UTC").floor("min"), periods=2 * 1440, freq="min", name="time")
    tanks = [name for name, x in plant["units"].items() if x["kind"] == "tank"]
    levels = {"influent.flow": plant["influent"]["typical"]["flow"], "effluent.nh4": 1.5}
    levels |= {f"{tank}.{quantity}": x for quantity, x in LEVELS.items() for tank in tanks}
    noise = 1 + 0.03 * np.random.default_rng(0).standard_normal((len(times), count))
    pd.DataFrame(noise * list(levels.values())[:count], times, list(levels)[:count]).round(2).to_csv(path)


def slowest(service):
    """The slowest page's median wait, over five rounds."""
    waits = {}
    for path in [*PAGES, f"{service.url}/healthz"] * 5:
        began = time.perf_counter()
        service.api.get(path).raise_for_status()
        waits.setdefault(path, []).append(time.perf_counter() - began)
        time.sleep(0.05)
    return max(np.median(x) for x in waits.values()), max(map(max, waits.values()))


def measured(folder, lines):
    plant = plant_of(lines)
    service = InstalledTwin(folder, tomlkit.dumps(plant))
    write_data(folder / "data.csv", plant, 40 * lines)
    twin("import", service.plant, folder / "data.csv")
    twin("steady", service.plant)  # compiles
    began = time.perf_counter()
    with service:
        eventually(lambda: service.get("status")["issued"], 900)
        start = time.perf_counter() - began
        service.idle()
        idle = slowest(service)
        service.api.post("uploads", content=f"time,effluent.tn\n{time.strftime('%F')},9").raise_for_status()
        busy = slowest(service)
        peak = int(Path(f"/proc/{service.process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    print(f"{6 * lines} tanks: start {start:.0f} s, {peak:.0f} MB; pages {idle[0]:.3f} s, in a job {busy[0]:.3f} s")
    return start, peak, max(idle[0], busy[0]), max(idle[1], busy[1])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        usual, large = (measured(Path(folder, str(lines)), lines) for lines in (1, 10))
    report("the first start, over the usual size's", large[0] / usual[0], at_most=10)
    report("peak memory, over the usual size's", large[1] / usual[1], at_most=3)
    report("the slowest page, over the usual size's", large[2] / usual[2], at_most=10)
    report("the longest wait at ten times the size, s", large[3], at_most=1)
