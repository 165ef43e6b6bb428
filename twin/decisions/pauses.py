"""Wasting that pauses on some days of the week. A single day then says little, so its week stands in."""

from collections.abc import Iterator, Mapping

import numpy as np

from twin.arrays import Array
from twin.forecast.outlook import Outlook
from twin.history.clock import DAY, day_index, window_means
from twin.history.series import weekly_plan

_PAUSED = 0.1  # of the week's mean, below which a day has no wasting


def paused_week(outlook: Outlook, start: float | None = None) -> dict[str, Array]:
    """By measured flow, its means on the next seven days, or the forecast's last seven. Empty without a pause."""
    edges = outlook.ensemble_filter.drive.edges
    first = day_index(np.array((start * DAY if start else outlook.reached) + 1), edges)
    end = max(min(int(first) + 7, len(edges) - 1), 7)
    flows = _daily_flows(outlook, edges[end - 7 : end + 1]) if len(edges) > 7 else {}
    total = sum(flows.values(), np.zeros(7))
    return flows if total.min() < _PAUSED * total.mean() else {}


def wasting_days(outlook: Outlook) -> int:
    """In a week, by the plan that the plant has kept. A stop that has just begun, or is yet to come, is no plan."""
    edges = outlook.ensemble_filter.drive.edges
    if not (paused_week(outlook) and len(past := edges[edges <= outlook.now]) > 7):
        return 7
    total = np.sum(list(_daily_flows(outlook, past).values()), axis=0)
    # The hours that a logged value reaches into the next day make that no wasting day.
    running = total > 0.5 * np.median(total[total >= _PAUSED * total.mean()])
    return int(weekly_plan(np.arange(len(total)), running).sum())


def on_wasting_days(outlook: Outlook, settings: Mapping[str, float]) -> Iterator[str]:
    """A setting holds on all days, so say what it comes to on those on which the plant wastes."""
    days = wasting_days(outlook)
    for name in settings.keys() & paused_week(outlook).keys() if days < 7 else ():
        label = outlook.plant.signals[name].label
        yield (
            f"The {label} here is a mean over all seven days. "
            f"On {days} of them, as you waste now, that is {settings[name] * 7 / days:,.4g} m³ on each."
        )


def _daily_flows(outlook: Outlook, edges: Array) -> dict[str, Array]:
    inputs, names = outlook.ensemble_filter.inputs, {f"{pump}.flow" for pump in outlook.plant.sheet.wasting}
    return {
        name: window_means(inputs.times * DAY, x, np.ones(1), edges[:-1], edges[1:])
        for name, x in inputs.series.items()
        if name in names and len(x) > 1 and np.isfinite(x).all()
    }
