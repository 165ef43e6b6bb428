"""Hold each figure against its target, or against the gap that the manual admits."""

import re
import statistics
import sys
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

GAPS = Path(__file__).parents[1] / "docs/gaps.md"
_ROW = re.compile(r"^\| `([\w.]+)` \| (.+?) \| .+? \| (-?[\d.]+) ± ([\d.]+) \|$", re.MULTILINE)


class Gap(NamedTuple):
    today: float
    margin: float


def gaps_of(benchmark, text):
    rows = _ROW.findall(text)
    return {figure: Gap(float(today), float(margin)) for own, figure, today, margin in rows if own == benchmark}


def objection(value, met, gap):
    """Why this figure fails its benchmark, or nothing."""
    if gap is None:
        return "" if met else "MISSED"
    if met:
        return "MET: take it out of docs/gaps.md"
    return "" if abs(value - gap.today) <= gap.margin else f"MOVED from the {gap.today:g} of docs/gaps.md"


class Targets:
    def __init__(self, gaps):
        self.unseen, self.gaps, self.failed = set(gaps), gaps, False

    def report(self, figure, value, *, at_most=None, at_least=None):
        """A list has one value for each seed, and its median counts."""
        bounds = {"at least": at_least, "at most": at_most}
        target = ", ".join(f"{words} {bound:g}" for words, bound in bounds.items() if bound is not None)
        assert target, f"{figure} has no target"
        value = statistics.median(value) if isinstance(value, list) else value
        met = (at_most is None or value <= at_most) and (at_least is None or value >= at_least)
        verdict = objection(value, met, self.gaps.get(figure))
        print(f"{figure:72}{value:10.4g}  {target}  {verdict or ('' if met else 'a known gap')}".rstrip(), flush=True)
        self.unseen.discard(figure)
        self.failed |= bool(verdict)


_running = []


def report(figure, value, **target):
    _running[-1].report(figure, value, **target)


@contextmanager
def benchmark(name, gaps=GAPS):
    """It fails only at its end, as the other figures are still wanted."""
    _running.append(targets := Targets(gaps_of(name, gaps.read_text(encoding="utf-8"))))
    yield
    for figure in sorted(targets.unseen):
        print(f'docs/gaps.md lists "{figure}", which {name} does not measure.')
    if targets.failed or targets.unseen:
        sys.exit(1)
