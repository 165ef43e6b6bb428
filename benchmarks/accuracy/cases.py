"""The backtests that several benchmarks read. Each is run once for a state of the code, and kept under build/."""

import hashlib
import os
import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.measuring import SEEDS
from tests.support.plants import ROOT, probe, shared_history
from twin.backtest import Options, backtest
from twin.forecast.scores import score
from twin.history.clock import DAY, HOUR, day_of, start_of
from twin.history.rain import measured_rain
from twin.history.samples import Samples, joined
from twin.plant.catalogue import RAIN
from twin.plant.limits import Limit

SOURCES = [path for path in sorted((ROOT / "twin").rglob("*.*")) if path.suffix in (".py", ".toml")]


def history_for(name):
    """A name is a data set and then any of: known, static, constant and permit.

    With rain, foreseen or spoiled, the data hold the rain: up to the issue, ahead, or with forecasts that err.
    """
    data, *words = name.split()
    rain = bool({"rain", "foreseen", "spoiled"} & set(words))
    history = shared_history(data, rain=rain)
    history = with_a_tight_permit(history) if "permit" in words else history
    return replace(history, plans={RAIN: spoiled_forecasts(history)}) if "spoiled" in words else history


def with_a_tight_permit(history):
    """The plants' own limits are hardly ever broken. Each output with 40 results gets one that a fifth of them break,
    and one at their mean for each month.
    """
    edges, limits = np.arange(*history.span, DAY), {}
    for name in history.outputs:
        means = history.daily_means(name, edges)
        limited = name.startswith("effluent.") or history.plant.signals[name].quantity in ("nh4", "no3")
        if limited and np.isfinite(means).sum() >= 40:
            daily, monthly = (float(f"{x:.3g}") for x in (np.nanquantile(means, 0.8), np.nanmean(means)))
            limits[name] = [daily, Limit(max=monthly, period="month")]
    return replace(history, plant=replace(history.plant, file=history.plant.file.model_copy(update={"limits": limits})))


def spoiled_forecasts(history, seed=0):
    """Simulated ones, issued each evening.

    A storm's depth errs by a factor of 1.6 and more, its time by 2 hours and 2 more for each day of lead, and with
    a chance that grows by about a tenth a day, the forecast is that of some other day.
    """
    random, zone = np.random.default_rng(seed), history.plant.zone
    start = start_of(day_of(history[RAIN].time[0], zone), zone)
    days = int((history[RAIN].time[-1] - start) / DAY)
    rain, parts = np.nan_to_num(measured_rain(history, start + HOUR * np.arange(24 * days + 1))), []
    for day, lead in ((i, j) for i in range(days) for j in range(min(9, days - i))):
        shown = day + lead if random.random() < np.exp(-(lead + 1) / 9) else random.integers(days)
        rows = np.clip(24 * shown + np.arange(24) + round(random.normal(0, 2 + 2 * lead)), 0, len(rain) - 1)
        depths = rain[rows] * np.exp(random.normal(0, 0.45 + 0.05 * lead))
        times, issued = start + (day + lead) * DAY + HOUR * np.arange(1, 25), np.full(24, start + day * DAY - HOUR - 1)
        parts.append(Samples.planned(history.plant, probe(RAIN), times, depths, np.zeros(24, bool), issued))
    return joined(parts)


def backtests(*names):
    return {name: runs[0] for name, runs in seeded_backtests(names).items()}


def seeded_backtests(names, close=()):
    """By name, one for each seed. Only cases with a figure `close` to its target have several."""
    cases = [(name, seed) for name in names for seed in (SEEDS if name in close else SEEDS[:1])]
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(_backtest, *zip(*cases)))
    return {name: [x for (own, _), x in zip(cases, found) if own == name] for name in names}


def model_scores(found, first):
    scores = {}
    for name in found.history.outputs:
        delay = int(found.history.plant.options(name).delay_days)
        scores[name] = score(found.measured(name), delay, found.bands(name)[..., [3, 3, 3]], first)
    return pd.DataFrame(scores, dtype=float).T


def model_errors(found, first):
    return model_scores(found, first)["mae"]


def _backtest(name, seed):
    os.environ["TWIN_THREADS"] = "1"
    code = hashlib.sha256(b"".join(path.read_bytes() for path in [*SOURCES, *sorted((ROOT / "config").glob("*.toml"))]))
    path = ROOT / "build/backtests" / f"{name} {seed} {code.hexdigest()[:12]}.pickle"
    if not path.exists():
        modes = "static" if "static" in name else "rolling", "constant" if "constant" in name else "daily"
        options = Options("known" in name, *modes, seed, known=(RAIN,) * ("foreseen" in name))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(backtest(history_for(name), options)))
    return pickle.loads(path.read_bytes())
