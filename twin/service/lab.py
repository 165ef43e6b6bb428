"""A day's lab results, typed in: what each replaces, and whether it looks like a slip."""

from collections.abc import Collection, Mapping
from datetime import date, datetime, time, timedelta

import numpy as np

from connectors.points import Point
from twin.arrays import Array
from twin.errors import InputError
from twin.history.checks import plausible_range
from twin.history.clock import DAY, day_of, start_of
from twin.history.samples import NO_SAMPLES, joined
from twin.plant.instruments import Instrument, Kind
from twin.plant.plant import Plant
from twin.plant.totals import parts_of
from twin.replies import shapes, views
from twin.store import Store

_USUAL = ("influent", ("cod", "bod", "tss", "nh4", "tkn")), ("effluent", ("cod", "bod", "tss", "nh4", "no3", "tn"))
_RECENT, _FEWEST = 60, 5  # results
_FAR, _PART_OVER_TOTAL = 2.0, 1.1  # times


def lab_signals(store: Store) -> list[shapes.Described]:
    """Those with lab results or a limit; until there are results, a lab's usual ones too."""
    plant = store.plant
    daily = [x.signal for x in store.measurements.instruments() if x.kind != Kind.PROBE]
    usual = [f"{place}.{q}" for place, quantities in _USUAL for q in quantities]
    usual += [f"{tank}.tss" for tank in plant.sheet.biology[-1:]]
    names = {*daily, *plant.limits, *(() if daily else usual), *(f"{pump}.flow" for pump in plant.sheet.wasting)}
    return [views.described(plant, name) for name in plant.signals if name in names]


def lab_day(
    store: Store,
    day: date,
    at: time | None,
    results: Mapping[str, float],
    below: Collection[str],
    now: float,
    *,
    preview: bool,
) -> shapes.LabDay:
    """`results` are in Twin's units, and those named in `below` are detection limits. A doubt stops nothing.

    With a time of day they are grabs, and else composites, unless the plant file has the lab take grabs alone.
    """
    plant, found = store.plant, list[shapes.LabResult]()
    if not date(1980, 1, 1) < day <= day_of(now, plant.zone):
        raise InputError(f"{day} lies in the future, or before 1980. Give the day on which the sample was taken.")
    start, end = (start_of(day + timedelta(days), plant.zone) for days in (0, 1))
    taken = datetime.combine(day, at, at.tzinfo or plant.zone).timestamp() if at else start
    points = []
    for name, value in results.items():
        plant.check_signal(name)
        if not 0 <= value < 1e12:
            raise InputError(f"{plant.signals[name].label} should be a number, 0 or more.")
    for name, value in results.items():
        kinds = [x.kind for x in plant.entries_of(name) if x.kind not in (None, Kind.PROBE)]
        usual = Kind.GRAB if at else Kind.COMPOSITE
        instrument = Instrument(name, Kind.GRAB if kinds == [Kind.GRAB] else usual)
        latest = store.measurements.latest(name, end + DAY, _RECENT)
        own = latest.get(instrument, NO_SAMPLES)
        same = (
            (own.time == taken) & (own.end == own.time)
            if at
            else (own.time >= start) & (own.time < end) & (own.end > own.time)
        )
        replaces = float(own.value[same].mean()) if same.any() else None
        past = own[~same] or joined(x for other, x in latest.items() if other != instrument)
        doubt = _doubt(plant, instrument, results, past.value[np.isposinf(past.flagged)], name in below)
        found.append({**views.described(plant, name), "value": value, "replaces": replaces, "doubt": doubt})
        points.append(Point(name, taken, value, not at, -(name in below), sample=instrument.kind.word))
    return {"results": found, "stored": 0 if preview else store.measurements.add(points, now)}


def _doubt(plant: Plant, instrument: Instrument, results: Mapping[str, float], past: Array, below: bool) -> str:
    name = instrument.signal
    value, (low, high), signal = results[name], plausible_range(plant, instrument), plant.signals[name]
    if not low <= value <= high:
        return "It lies outside what is possible here, so the model would leave it out. Check its unit."
    for total in results:
        if not below and name in parts_of(plant, total, results) and value > _PART_OVER_TOTAL * results[total]:
            return f"It is more than {plant.signals[total].label}, of which it is a part."
    past = past[past > 0] if signal.role == "setting" else past  # a pump may pause
    if len(past) >= _FEWEST:
        least, most, usual = past.min(), past.max(), float(np.median(past))
        if value > _FAR * most or (0 < value < least / _FAR and not below):
            shifted = any(least <= value * 10.0**power <= most for power in (-3, -2, -1, 1, 2, 3))
            hint = " Is the decimal point in its place?" * shifted
            return (
                f"It is {value / max(usual, 1e-9):.2g} times the usual, and unlike the last {len(past)} results.{hint}"
            )
    elif value and (typical := plant.values.get(name)) and not 0.2 < value / typical < 5:
        return f"It is {value / typical:.2g} times the plant file's value."
    return ""
