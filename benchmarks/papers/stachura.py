"""Stachura et al.: 24 parameters in four cells, fitted to two simulated weeks of daily samples."""

import tempfile
from pathlib import Path

import numpy as np
import plotly.graph_objects as go

from benchmarks.targets import report
from tests.support.plants import NEW_YEAR, ROOT, example, history_of, write_world
from twin import studies

METHODS = "gauss-newton", "hooke-jeeves", "rosenbrock", "nelder-mead", "powell", "conjugate-gradient", "dfp"
NAMES = [f"aeration_{cell}.{name}" for cell in range(1, 5) for name in ("mu_H", "mu_A", "b_H", "b_A", "k_h", "k_a")]

if __name__ == "__main__":
    plant, random = example("stachura"), np.random.default_rng(0)
    true = plant.with_values({name: plant.value(name) * random.uniform(0.7, 1.4) for name in NAMES})
    with tempfile.TemporaryDirectory() as folder:
        data = history_of(plant, write_world(true, Path(folder), 14, NEW_YEAR, {"K_S": np.full(14, 10.0)})[1])
    bounds = {name: plant.parameters[name].bounds for name in NAMES}
    fits = {method: studies.calibration(data, bounds, method) for method in METHODS}
    lowest, figure = min(x.objective for x in fits.values()), go.Figure()
    for method, found in fits.items():
        report(f"{method}: objective over the lowest of all", found.objective / lowest, at_most=1.05)
        figure.add_scatter(x=[runs for runs, _ in found.curve], y=[value for _, value in found.curve], name=method)
    (ROOT / "build").mkdir(exist_ok=True)
    figure.update_layout(xaxis={"type": "log", "title": "runs"}, yaxis_title="objective").write_html(
        ROOT / "build/stachura.html"
    )
    print("The convergence curves are in build/stachura.html.")
