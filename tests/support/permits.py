"""Five permits with invented values, and results to hold against them."""

import tomllib
from datetime import date, timedelta

import numpy as np

from tests.support.plants import SMALL, plant_of
from twin.history.clock import start_of
from twin.history.history import History
from twin.history.samples import Samples, joined
from twin.history.sorting import kind_by_spacing
from twin.permit.standing import Compliance
from twin.plant.instruments import Instrument, Kind

MGD = 3785.411784
WARM = 'when = "influent.temperature >= 12"'
PERMITS = {
    "US": """
        "effluent.bod" = [
            { max = 30, load = 500, unit = "lb/d", removal = 85, period = "month" }, { max = 45, period = "week" }]
        "effluent.nh4" = [{ max = 2, period = "month", months = [5, 6, 7, 8, 9, 10] }, { max = 4, period = "month" }, 9]
        "effluent.tn" = { load = 40000, unit = "lb/yr", average_days = 365 }
        "effluent.flow" = { max = 2.5, unit = "MGD", period = "month" }""",
    "EU": """
        "effluent.tn" = { max = 10, removal = 80, either = true, period = "year" }
        "effluent.cod" = [{ max = 125, removal = 75, either = true, allowed = "table", period = "year" }, 250]""",
    "Germany": f"""
        "effluent.nh4" = [{{ max = 10, spot = true, allowed = 1, of_last = 5, {WARM} }},
                          {{ max = 20, spot = true, {WARM} }}]""",
    "England": """
        "effluent.nh4" = [{ max = 5, spot = true, allowed = "table", average_days = 365 },
                          { max = 20, spot = true }]""",
    "China": '"effluent.nh4" = [8, { max = 5, when = "influent.temperature > 12" }]',
}
UNLIMITED = SMALL.partition("[limits]")[0]


def permitted(limits, **tables):
    limits = tomllib.loads(PERMITS.get(limits, limits)) if isinstance(limits, str) else limits
    return plant_of(UNLIMITED, limits=limits, **tables)


def days(first, values, step=1):
    return {date.fromisoformat(first) + timedelta(step * i): x for i, x in enumerate(values)}


def history_with(plant, signals):
    """Each signal's results by their date, or by their date and hour, as in a file."""
    found = {}
    for name, results in signals.items():
        keys = [key if isinstance(key, tuple) else (key, None) for key in results]
        times = np.array([start_of(day, plant.zone) + 3600 * (hour or 0) for day, hour in keys])
        daily, values = np.array([hour is None for _, hour in keys]), np.array([*results.values()], float)
        kinds = (Kind.COMPOSITE, daily), (kind_by_spacing(times[~daily]), ~daily)
        found[name] = joined(
            Samples.of(plant, Instrument(name, kind), times[x], values[x], daily[x], 0 * daily[x]) for kind, x in kinds
        )
    return History(plant, found)


def compliance_of(plant, today, signals, hour=0):
    now = start_of(date.fromisoformat(today), plant.zone) + 3600 * hour
    return Compliance(history_with(plant, signals).as_of(now), now)
