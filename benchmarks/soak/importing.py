"""An export of ten million values, against a tenth of it."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import cost_of
from benchmarks.soak.decade import SIGNALS
from benchmarks.targets import report
from tests.support.plants import SMALL
from tests.support.servers import TWIN


def cost(folder, values):
    random, rows = np.random.default_rng(0), 10_000
    with (folder / "export.csv").open("w") as file:
        for part in range(values // rows // len(SIGNALS)):
            times = pd.Timestamp("2020-01-01") + pd.to_timedelta(part * rows + np.arange(rows), "min")
            pd.DataFrame(random.uniform(1, 20, (rows, len(SIGNALS))).round(3), times.rename("time"), SIGNALS).to_csv(
                file, header=not part
            )
    seconds, megabytes = cost_of(
        TWIN, "import", folder / "plant.toml", folder / "export.csv", "--state", folder / str(values)
    )
    report(f"{values:,} values in {seconds:.1f} s: peak MB", megabytes, at_most=400)
    return seconds


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "plant.toml").write_text(SMALL)
        report("time for ten times the values", cost(Path(folder), 10**7) / cost(Path(folder), 10**6), at_most=12)
