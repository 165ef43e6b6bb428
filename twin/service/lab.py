"""A day's lab results, typed in: what each replaces, and whether it looks like a slip."""

import math
from collections.abc import Collection, Mapping
from datetime import date, datetime, time, timedelta

import numpy as np

from connectors.points import Point
from twin.arrays import Array
from twin.errors import InputError
from twin.history.checks import plausible_range
from twin.history.clock import DAY, day_of, iso, start_of
from twin.history.samples import NO_SAMPLES, Samples, joined
from twin.plant.instruments import Instrument, Kind
from twin.plant.plant import Plant
from twin.plant.totals import parts_of
from twin.replies import data_shapes, shapes, views
from twin.store import Store

_USUAL = ("influent", ("cod", "bod", "tss", "nh4", "tkn")), ("effluent", ("cod", "bod", "tss", "nh4", "no3", "tn"))
_RECENT, _FEWEST = 60, 5  # results
_SETTLED_DAYS = 30  # of results, which show what the lab measures
_FAR, _FAR_FROM_FEW, _PART_OVER_TOTAL = 2.0, 4.0, 1.1  # times


def lab_signals(store: Store) -> list[shapes.Described]:
    """Those with lab results or a limit; until there is a month of results, a lab's usual ones too."""
    plant = store.plant
    daily = [x.signal for x in store.measurements.instruments() if x.kind != Kind.PROBE]
    usual = [f"{place}.{q}" for place, quantities in _USUAL for q in quantities]
    usual += [f"{tank}.tss" for tank in plant.sheet.biology[-1:]]
    settled = any(len(store.measurements.recent(name, math.inf, _SETTLED_DAYS)) >= _SETTLED_DAYS for name in daily)
    names = {*daily, *plant.limits, *(() if settled else usual), *(f"{pump}.flow" for pump in plant.sheet.wasting)}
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
) -> data_shapes.LabDay:
    """Check a day's lab results, and say what each would replace.

    `results` are in Twin's units, and those named in `below` are detection limits. A doubt stops nothing.

    With a time of day they are grabs, and else composites, unless the plant file has the lab take grabs alone.
    """
    plant, found = store.plant, list[data_shapes.LabResult]()
    if not date(1980, 1, 1) < day <= day_of(now, plant.zone):
        raise InputError(f"{day} lies in the future, or before 1980. Give the day on which the sample was taken.")
    for name, value in results.items():
        plant.check_signal(name)
        if not 0 <= value < 1e12:
            raise InputError(f"{plant.signals[name].label} should be a number, 0 or more.")
    start = start_of(day, plant.zone)
    taken = datetime.combine(day, at, at.tzinfo or plant.zone).timestamp() if at else start
    with store.database.transaction(commit=not preview):
        for name, value in results.items():
            kinds = [x.kind for x in plant.entries_of(name) if x.kind not in (None, Kind.PROBE)]
            instrument = Instrument(name, Kind.GRAB if at or kinds == [Kind.GRAB] else Kind.COMPOSITE)
            latest = store.measurements.latest(name, start + 2 * DAY, _RECENT)
            doubt = _doubt(plant, instrument, results, _earlier(latest, instrument, taken), name in below)
            point = Point(name, taken, value, not at, -(name in below), sample=instrument.kind.word)
            with store.measurements.writer.noting_replaced() as replaced:
                is_new = bool(store.measurements.add([point], now))
            found.append(
                {
                    **views.described(plant, name),
                    "value": value,
                    "is_new": is_new,
                    "replaces": float(np.mean([x.value for x in replaced])) if replaced else None,
                    "replaces_censored": replaced[0].censored if len(replaced) == 1 else 0,
                    "doubt": doubt,
                    "remark": _remark(store, instrument, day, point, has_replaced=bool(replaced) or not is_new),
                }
            )
    return {"results": found, "stored": 0 if preview else sum(x["is_new"] for x in found)}


def _earlier(latest: dict[Instrument, Samples], instrument: Instrument, taken: float) -> Array:
    """That instrument's other results, or else those of the signal's other instruments."""
    own = latest.get(instrument, NO_SAMPLES)
    past = own[own.time != taken] or joined(x for other, x in latest.items() if other != instrument)
    return past.value[np.isposinf(past.flagged)]


def _remark(store: Store, instrument: Instrument, day: date, point: Point, *, has_replaced: bool) -> str:
    """Once it is stored: whether it will count, and whether one that it may be meant to correct still does."""
    plant, last = store.plant, point.time + DAY * point.daily
    for mark in store.measurements.marks():
        if mark.covers(instrument) and point.time <= mark.last and (last > mark.first or point.time == mark.first):
            return f'It will not count, as its time is marked as bad ("{mark.reason}"). Undo that under Data.'
    start, end = (start_of(day + timedelta(days), plant.zone) for days in (0, 1))
    lab = [x for kind, x in store.measurements.latest(instrument.signal, end + DAY, _RECENT).items() if kind.is_lab]
    same_day = joined(x.between(start, end) for x in lab)
    timed = same_day.time[(same_day.end == same_day.time) & (same_day.time != point.time)]
    if has_replaced or len(same_day) < 2:
        return ""
    if not len(timed):
        return "It is stored beside that day's composite. To correct that instead, leave the time empty."
    clock = iso(timed[0], plant.zone)[11:16]
    return f"It is stored beside the sample of {clock}. To correct that instead, give that time."


def _doubt(plant: Plant, instrument: Instrument, results: Mapping[str, float], past: Array, below: bool) -> str:
    name = instrument.signal
    value, (low, high), signal = results[name], plausible_range(plant, instrument), plant.signals[name]
    if not low <= value <= high:
        return "It lies outside what is possible here, so the model would leave it out. Check its unit."
    for total in results:
        if not below and name in parts_of(plant, total, results) and value > _PART_OVER_TOTAL * results[total]:
            return f"It is more than {plant.signals[total].label}, of which it is a part."
    past = past[past > 0] if signal.role == "setting" else past  # a pump may pause
    if len(past):
        least, most, usual = past.min(), past.max(), float(np.median(past))
        far = _FAR if len(past) >= _FEWEST else _FAR_FROM_FEW
        if value > far * most or (0 < value < least / far and not below):
            shifted = any(least <= value * 10.0**power <= most for power in (-3, -2, -1, 1, 2, 3))
            hint = " Is the decimal point in its place?" * shifted
            return (
                f"It is {value / max(usual, 1e-9):.2g} times the usual, and unlike the last {len(past)} results.{hint}"
            )
    elif value and (typical := plant.values.get(name)) and not 0.2 < value / typical < 5:
        return f"It is {value / typical:.2g} times the plant file's value."
    return ""
