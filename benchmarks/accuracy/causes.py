"""Whether `twin explain` names the true cause of a change on twenty simulated plants, and of a real outage."""

import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from datetime import date, timedelta
from pathlib import Path

from benchmarks.measuring import need_shared
from benchmarks.targets import report
from connectors.files.conventions import Conventions
from tests.support.causes import CAUSES, Changed
from tests.support.misdescribed import faults_of
from tests.support.plants import SHARED
from twin.plant.file import load_plant
from twin.service.preview import store_of
from twin.service.reviewing import explain


def simulated(seed):
    os.environ["TWIN_THREADS"] = "1"
    cause = list(CAUSES)[seed % len(CAUSES)]
    world = Changed(seed, faults_of(seed), probes=seed % 2 == 0, days=84, cause=cause)
    with (
        tempfile.TemporaryDirectory() as folder,
        store_of(world.plant, world.write(Path(folder)), Conventions(), print) as (store, now),
    ):
        found = explain(store, CAUSES[cause], world.first + timedelta(world.days - 10), None, now)
    print(f"{seed} {cause}: {found['text']}", flush=True)
    return found["causes"][0]["cause"] == cause


def outage():
    folder = SHARED / "data/superior"
    with store_of(load_plant(folder / "plant.toml"), [folder / "daily.csv"], Conventions(), print) as (store, now):
        found = explain(store, "effluent.nh4", date(2019, 12, 11), date(2020, 1, 20), now)
    print(found["text"])
    return found["causes"][0]["cause"].endswith(".in_service")


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        report(
            "simulated changes whose true cause is the largest, of 20", sum(pool.map(simulated, range(20))), at_least=18
        )
    need_shared()
    report("Superior's first outage: a basin out of service is the largest cause", outage(), at_least=1)
