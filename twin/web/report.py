"""A backtest as one offline page."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from jinja2 import Environment, FileSystemLoader

from twin.backtest import Backtest
from twin.history.clock import days_from
from twin.replies import permit, views
from twin.store.checkpoints import Recorded
from twin.web.assets import PLOTLY, STATIC


def write_report(found: Backtest, path: Path, truth: pd.DataFrame | None = None) -> None:
    """Write a backtest's page. `truth` has a simulated plant's true parameters by day."""
    plant, days, scores = found.history.plant, days_from(found.first, found.end), found.scores()
    true = (
        {}
        if truth is None
        else {name: {"day": list(map(str, truth.index)), "value": list(truth[name])} for name in truth}
    )
    data = {
        "tracks": [
            {**views.described(plant, s), **views.past(days, found.measured(s), found.bands(s))} for s in scores
        ],
        "display": views.display(plant),
        "scores": scores,
        "warned": permit.warnings(plant, found.warned),
        "calibrations": [views.calibration(plant, Recorded(i, "", x)) for i, x in enumerate(found.attempts, 1)],
        "truth": true,
        "flags": found.flags().to_dict("records"),
    }
    scripts = [PLOTLY, *(STATIC / name for name in ("elements.js", "units.js", "charts.js", "report.js"))]
    template = Environment(loader=FileSystemLoader(STATIC.parent), autoescape=True).get_template("report.html")
    page = template.stream(
        name=plant.file.name,
        found=found,
        last=days[-1],
        data=data,
        style=(STATIC / "style.css").read_text(encoding="utf-8"),
        scripts=map(_pieces, scripts),
    )
    page.dump(str(path), encoding="utf-8")


def _pieces(path: Path) -> Iterator[str]:
    """In one piece, the plotting library would take some 40 MB on its way through the template."""
    with path.open(encoding="utf-8") as file:
        while piece := file.read(2**16):
            yield piece
