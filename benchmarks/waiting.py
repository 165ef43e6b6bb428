"""What users wait for: a backtest, advice, the capacity, a what-if and the hourly forecast. All is CPU time."""

import cProfile
import os
import pstats
import statistics
import tempfile
import time
from datetime import timedelta
from functools import partial
from pathlib import Path

from benchmarks.measuring import cost_of, cpu_seconds, need_shared
from benchmarks.targets import report
from tests.support.clockwork import Clockwork
from tests.support.plants import SHARED, shared_history
from tests.support.servers import TWIN
from twin.decisions.advice import advise
from twin.decisions.capacity import capacity
from twin.decisions.scenarios import whatif
from twin.forecast.plans import Scenario
from twin.history.clock import HOUR, day_of, start_of

PLANT = SHARED / "plants/virtual.toml"
RANGES = {f"aerobic{i}.oxygen": (0.5, 2.5) for i in (1, 2, 3)} | {"internal.ratio": (1, 4), "was.flow": (300, 700)}


def year(folder):
    data = [SHARED / "data/virtual" / x for x in ("lab.csv", "online.csv")]
    cost_of(TWIN, "steady", PLANT)  # compiles
    seconds, megabytes = cost_of(TWIN, "backtest", PLANT, *data, "--out", folder, cpu=True)
    report("a year's backtest: peak MB", megabytes, at_most=400)
    return seconds


def service_after(days, folder):
    history = shared_history("virtual")
    first = day_of(history.span[0], history.plant.zone)
    works = Clockwork(history.plant, folder, start_of(first + timedelta(days), history.plant.zone) + 8 * HOUR, history)
    works.tick()
    return works


def an_hour_later(works):
    works.now += HOUR
    works.feed()
    return cpu_seconds(partial(works.tick, works.now))


def over_kernel(outlook):
    profile = cProfile.Profile(time.process_time)
    task = partial(whatif, outlook, Scenario({"aerobic1.oxygen": 1}), 365)
    whole = cpu_seconds(task)
    profile.runcall(task)
    calls = pstats.Stats(profile).stats
    # Compiled code is not profiled, so its time is its caller's own.
    return whole / sum(x[2] for (file, _, _), x in calls.items() if "simulation" in file and x[2] > whole / 20)


if __name__ == "__main__":
    need_shared()
    os.environ["TWIN_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as folder:
        backtest = year(Path(folder, "backtest"))
        month, whole = (service_after(days, Path(folder, str(days))) for days in (30, 360))
        turns = [(an_hour_later(whole), an_hour_later(month)) for _ in range(7)]
        report("an hourly job: a year over a month", statistics.median(a / b for a, b in turns), at_most=1.3)
        outlook = whole.engine.outlook
    seconds = cpu_seconds(partial(advise, outlook, RANGES, 0.1))
    report("advice over five settings, over a year's backtest", seconds / backtest, at_most=0.2)
    seconds = cpu_seconds(partial(capacity, outlook, Scenario(), 0.1))
    report("the capacity, over a year's backtest", seconds / backtest, at_most=0.5)
    report("a year's what-if, over its time in the kernel", over_kernel(outlook), at_most=2)
