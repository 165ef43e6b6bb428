"""Any signal or figure by day, measured beside modelled."""

import math
from datetime import timedelta

import numpy as np

from twin.history.checks import checked
from twin.history.clock import DAY, day_of, days_from, midnights
from twin.history.history import History
from twin.history.rain import measured_rain
from twin.plant.catalogue import RAIN
from twin.plant.plant import Plant
from twin.plant.totals import summands
from twin.replies import shapes, views
from twin.replies.spreadsheet import csv_of
from twin.service.publishing import MODELLED
from twin.store import Store
from twin.store.measurements import Measurements

_FIGURES_SIGNALS = {"sludge_age": "plant.sludge_age", "wasted": "plant.sludge_production"}


def trend(store: Store, name: str, count: int, now: float) -> shapes.Trend:
    """Over `count` days up to today, or up to the last measurement where the record has ended."""
    plant, wasting = store.plant, store.database.document("wasting") or {}
    figures = wasting.get("figures", {})
    end = day_of(min(now, store.measurements.newest(now) or now), plant.zone) + timedelta(1)
    days, edges = days_from(end - timedelta(count), end), midnights(end - timedelta(count), end, plant.zone)
    if name in figures:
        about = shapes.Described(signal=name, label=figures[name]["label"], unit=figures[name]["unit"], limit=None)
        measured = np.full(count, np.nan)
    else:
        plant.check_signal(name)
        # Its own reader, so as to leave alone what the hourly job keeps in memory.
        history = Measurements(store.database, plant).history(edges[0] - DAY, edges[-1], only=_with_parts(plant, name))
        sound = checked(History(plant, history.signals))[0].as_of(now)
        about = views.described(plant, name)
        measured = measured_rain(sound, edges) if name == RAIN and sound[RAIN] else sound.daily_means(name, edges)
    modelled = store.database.documents(MODELLED, str(days[0]))
    model = views.numbers(modelled.get(str(day), {}).get(name, math.nan) for day in days)
    signal = _FIGURES_SIGNALS.get(name, wasting.get("mlss_signal") if name == "mlss" else name)
    explained = signal if signal in plant.signals and plant.is_modelled(signal) and not plant.is_input(signal) else None
    shown = views.numbers(measured)
    return {**about, "explained": explained, "day": list(map(str, days)), "measured": shown, "model": model}


def as_csv(plant: Plant, found: shapes.Trend) -> str:
    """In the unit that people read, which the headings name."""
    display, about = plant.display, (found["unit"], found["signal"])
    unit = display.of(*about).unit
    columns = (
        [x if x is None else f"{display.value(x, *about):.5g}" for x in found[key]] for key in ("measured", "model")
    )
    header = "day", *(f"{key} {found['signal']}{f' [{unit}]' * bool(unit)}" for key in ("measured", "modelled"))
    return csv_of([header, *zip(found["day"], *columns)])


def _with_parts(plant: Plant, name: str) -> set[str]:
    return {name}.union(*(_with_parts(plant, part) for part in summands(plant, name)))
