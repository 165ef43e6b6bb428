"""Daily forecasts against what an operator could guess without a model."""

import numpy as np
import pandas as pd

from twin.arrays import Array, remembered

Score = dict[str, float | None]


@remembered
def naive_guesses(measured: Array, delay_days: Array) -> Array:
    """By issue day: the last known value, the mean of the last 7 days, and the median of the last 60."""
    known = pd.Series(measured).shift(1 + int(delay_days))
    last = known.ffill()
    return np.column_stack([last, known.rolling(7, 1).mean().fillna(last), known.rolling(60, 1).median().fillna(last)])


def score(measured: Array, delay_days: int, bands: Array, first: int = 0, leads: slice = slice(None)) -> Score:
    """Score forecasts against the measurements and the naive guesses.

    `bands` has p05, p50 and p95 by issue day and lead. Issue days count from `first`.

    `ratio` is the median's mean absolute error over that of the naive guess that turned out best.
    """
    issue, lead = np.meshgrid(np.arange(first, len(measured)), np.arange(bands.shape[1])[leads], indexing="ij")
    guesses = naive_guesses(measured, delay_days)[issue]
    outcomes = np.append(measured, np.full(bands.shape[1], np.nan))[issue + lead]
    due = np.isfinite(outcomes + guesses[..., 0])
    answered = due & np.isfinite(bands[issue, lead]).all(axis=-1)
    counts: Score = {"answered": answered.sum() / max(due.sum(), 1), "cases": int(due.sum())}
    if not answered.any():
        return dict.fromkeys(("mae", "guess", "ratio", "band")) | counts
    (low, median, high), seen = bands[issue, lead][answered].T, outcomes[answered]
    error, guess = float(np.abs(median - seen).mean()), float(np.abs(guesses[answered].T - seen).mean(axis=1).min())
    inside = float(np.mean((seen >= low) & (seen <= high)))
    return {"mae": error, "guess": guess, "ratio": error / guess if guess else None, "band": inside} | counts
