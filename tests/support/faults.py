import numpy as np
import pandas as pd

from tests.support.plants import SHARED, shared_history
from twin.history.checks import checked


def virtual_faults():
    """Whether each injected fault is found, and the share of good probe readings that are flagged."""
    history = checked(shared_history("virtual"))[0]
    injected = pd.read_csv(SHARED / "data/virtual/faults.csv", parse_dates=["first", "last"]).query("fault != 'gap'")
    found, false = [], []
    for name, faults in injected.groupby("signal"):
        times, flagged = history[name].time, np.isfinite(history[name].flagged)
        spans = [(times >= x.first.timestamp()) & (times <= x.last.timestamp()) for x in faults.itertuples()]
        found += [flagged[span].any() for span in spans]
        false += list(flagged[~np.any(spans, axis=0)])
    return found, np.mean(false)
