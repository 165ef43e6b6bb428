"""Tables, JSON, warnings and progress on the terminal."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from twin.plant.display import Display
    from twin.plant.plant import Plant


def warn(text: str) -> None:
    print(f"Warning: {text}", file=sys.stderr)


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Numbers line up on the right, and text on the left."""
    from rich.console import Console
    from rich.table import Table

    rows = list(rows)
    table = Table(*header, box=None, pad_edge=False)
    for column, values in zip(table.columns, zip(*rows)):
        column.justify = "right" if any(isinstance(x, int | float) for x in values) else "left"
    for row in rows:
        table.add_row(*map(cell, row))
    # Names come from users' files, so they are no markup. No width cuts one short.
    Console(width=10_000, markup=False, emoji=False, highlight=False).print(table)


def cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return "".join(character if character.isprintable() else " " for character in str(value))


def counted(taken: int, left: Mapping[str, int]) -> str:
    """What became of a file's cells."""
    reasons = "; ".join(f"{count:,} {reason}" for reason, count in left.items())
    return f"{taken:,} values were taken, and " + (
        f"{sum(left.values()):,} left out: {reasons}." if left else "none left out."
    )


def amount(display: "Display", value: float | None, unit: str, signal: str = "") -> str:
    """With the unit that people read."""
    return f"{cell(display.value(value, unit, signal))} {display.of(unit, signal).unit}".strip()


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task(label, total=1)
        yield lambda done: bar.update(task, completed=done)


def print_scores(plant: "Plant", scores: dict[str, dict[str, Any]]) -> None:
    if not any(x["cases"] for x in scores.values()):
        print("The forecasts are written, but scoring starts on day 29 of the data. Add more for scores.")
        return
    rows = []
    for name, x in scores.items():
        shown = plant.display.of(plant.signals[name].unit, name)
        errors = (x[key] and round(x[key] * shown.factor, 3) for key in ("mae", "guess"))
        rows.append(
            (name, *errors, shown.unit, *(x[key] and round(x[key], 3) for key in ("ratio", "band")), x["cases"])
        )
    print_table(("signal", "error", "naive guess", "unit", "ratio", "in band", "cases"), rows)
    print("A ratio below 1 beats the best naive guess. The band should hold 0.9 of the measurements.")
