"""100,000 points on each of four routes, through 20 kills of the service and 5 outages of 10 s of each server."""

import tempfile
from pathlib import Path

from benchmarks.targets import report
from tests.support.storm import weathered

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        found = weathered(Path(folder), points=100_000, kills=20, outages=5, seconds=10)
    for route, (lost, extra) in found.items():
        report(f"{route}: points lost", lost, at_most=0)
        report(f"{route}: points doubled or wrong", extra, at_most=0)
