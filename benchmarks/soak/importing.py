"""Importing a long file, as Twin exports it, against a wide one, and ten times the values against a tenth."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import cost_of
from benchmarks.soak.decade import SIGNALS
from benchmarks.targets import report
from tests.support.plants import SMALL
from tests.support.servers import TWIN


def write_wide(path, values):
    random, rows = np.random.default_rng(0), 1000
    with path.open("w") as file:
        for part in range(values // rows // len(SIGNALS)):
            times = pd.Timestamp("2020-01-01") + pd.to_timedelta(part * rows + np.arange(rows), "min")
            table = pd.DataFrame(random.uniform(1, 20, (rows, len(SIGNALS))).round(3), times.rename("time"), SIGNALS)
            table.to_csv(file, header=not part)


def costs(folder, values):
    """Seconds for the wide file, and for its export."""
    plant, wide, long = (folder / name for name in ("plant.toml", "wide.csv", f"long-{values}.csv"))
    write_wide(wide, values)
    found = []
    for path in wide, long:
        state = folder / f"{path.stem}-{values}"
        seconds, megabytes = cost_of(TWIN, "import", plant, path, "--state", state, cpu=True)
        report(f"{path.stem[:4]}, {values:,} values in {seconds:.1f} s: peak MB", megabytes, at_most=400)
        found.append(seconds)
        if path == wide:
            cost_of(TWIN, "export", plant, "--state", state, "--out", long)
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "plant.toml").write_text(SMALL)
        (small_wide, small_long), (wide, long) = (costs(Path(folder), values) for values in (300_000, 3_000_000))
    report("a long file's rate, over a wide one's", wide / long, at_least=0.5)
    report("wide: time for ten times the values", wide / small_wide, at_most=12)
    report("long: time for ten times the values", long / small_long, at_most=12)
