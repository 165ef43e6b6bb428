"""What users wait for: a year's backtest, advice, and the hourly forecast. All is CPU time."""

import os
import statistics
import tempfile
from datetime import timedelta
from functools import partial
from pathlib import Path

from benchmarks.measuring import cost_of, cpu_seconds, need_shared
from benchmarks.targets import report
from tests.support.clockwork import Clockwork
from tests.support.plants import SHARED, shared_history
from tests.support.servers import TWIN
from twin.decisions.advice import advise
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


if __name__ == "__main__":
    need_shared()
    os.environ["TWIN_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as folder:
        backtest = year(Path(folder, "backtest"))
        month, whole = (service_after(days, Path(folder, str(days))) for days in (30, 360))
        turns = [(an_hour_later(whole), an_hour_later(month)) for _ in range(7)]
        report("an hourly job: a year over a month", statistics.median(a / b for a, b in turns), at_most=1.3)
        seconds = cpu_seconds(partial(advise, whole.engine.present, RANGES, 0.1))
    report("advice over five settings, over a year's backtest", seconds / backtest, at_most=0.2)
