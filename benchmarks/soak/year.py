"""A simulated year through the service's engine, with both clock changes and a ten-day outage."""

import resource
import tempfile
from datetime import timedelta
from pathlib import Path

from benchmarks.targets import report
from tests.support.clockwork import Clockwork
from tests.support.plants import NEW_YEAR, history_of, plant_of, write_world
from twin.history.clock import days_from, start_of

OUTAGE = range(150, 160)  # holds one Monday

if __name__ == "__main__":
    plant, days = plant_of(timezone="Europe/Berlin"), days_from(NEW_YEAR, NEW_YEAR + timedelta(366))
    with tempfile.TemporaryDirectory() as folder:
        works = Clockwork(plant, Path(folder), 0, history_of(plant, *write_world(plant, Path(folder), 366, NEW_YEAR)))
        peaks = []
        for number, day in enumerate(days):
            if number not in OUTAGE:
                assert works.tick(start_of(day, plant.zone) + 60)["health"] != "failing"
            if number in (1, 365):  # the first forecast has loaded all the code
                peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
        report("peak memory after the year, over that after the first forecast", peaks[1] / peaks[0], at_most=1.25)
        report("peak MB after the year", peaks[1], at_most=600)
        report(
            "days without fractions",
            len(set(days[:-1]) - set(works.store.checkpoints.fractions(NEW_YEAR))),
            at_most=0,
        )
        mondays = [start_of(day, plant.zone) for day in days[::7]]
        report(
            "weekly calibrations skipped or doubled", len(set(mondays) ^ set(works.periods("calibration"))), at_most=0
        )
