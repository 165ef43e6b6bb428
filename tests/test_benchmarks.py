from contextlib import nullcontext

import pytest

from benchmarks.targets import GAPS, benchmark, gaps_of, report
from tests.support.plants import ROOT


@pytest.mark.parametrize(
    ("figures", "passes"),
    [
        ({"gap": 1.2, "new": 1}, True),
        ({"gap": [9, 1.24, 0]}, True),
        ({"gap": 1.2, "new": 1.1}, False),
        ({"gap": 1.3}, False),
        ({"gap": 1.1}, False),
        ({"gap": 1}, False),
        ({"new": 1}, False),
    ],
    ids=["as listed", "by its median", "a new miss", "worse", "out of date", "no longer missed", "never measured"],
)
def test_a_benchmark_passes_only_if_its_misses_are_the_listed_gaps(tmp_path, figures, passes):
    (gaps := tmp_path / "gaps.md").write_text("| `trial` | gap | at most 1 | 1.2 ± 0.05 |\n")
    with nullcontext() if passes else pytest.raises(SystemExit), benchmark("trial", gaps):
        for name, value in figures.items():
            report(name, value, at_most=1)


def test_each_gap_belongs_to_a_benchmark():
    text, folder = GAPS.read_text(encoding="utf-8"), ROOT / "benchmarks"
    names = [".".join(path.relative_to(folder).with_suffix("").parts) for path in folder.rglob("*.py")]
    assert sum(len(gaps_of(name, text)) for name in names) == text.count("\n| `") > 0
