"""Muscatine's real gas a week ahead with the feeds known, and what a digester adds to a backtest's cost."""

import os
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measuring import cpu_seconds, need_shared
from benchmarks.targets import report
from tests.support.muscatine import muscatine
from tests.support.plants import NEW_YEAR, history_of, plant_of, write_world
from twin.backtest import Options, backtest
from twin.simulation.simulator import Simulator
from twin.simulation.steady import steady

DIGESTED = {
    "units": {
        "thickener": {"kind": "filter", "to": "anoxic"},
        "digester": {"kind": "digester", "volume": 700, "to": "press"},
        "press": {"kind": "filter", "to": "anoxic"},
    },
    "pumps": {
        "was": {"to": "thickener"},
        "thickened": {"from": "thickener", "to": "digester", "tss": 50_000},
        "cake": {"from": "press", "to": "waste", "tss": 250_000},
    },
}


def cost():
    """With the thickener and the press that come with it."""
    with tempfile.TemporaryDirectory() as folder:
        files = write_world(plant_of(**DIGESTED), Path(folder), 60, NEW_YEAR)
        digested, plain = (history_of(plant_of(**tables), *files) for tables in (DIGESTED, {}))
    for history in digested, plain:  # compiled before the clock starts
        steady(Simulator(history.plant))
    return cpu_seconds(partial(backtest, digested, Options())) / cpu_seconds(partial(backtest, plain, Options()))


if __name__ == "__main__":
    os.environ["TWIN_THREADS"] = "1"
    report("a backtest with a digester, over one without", cost(), at_most=1.3)
    need_shared()
    scores = backtest(muscatine(), Options(known_inputs=True)).scores()["digester.gas"]
    report("Muscatine's gas, over the naive guess", scores["ratio"], at_most=0.7)
    report("Muscatine's gas inside the band", scores["band"], at_least=0.85, at_most=0.95)
