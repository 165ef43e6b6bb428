"""Today's wasting: the sludge's figures, and what other volumes would make of its age and MLSS."""

from dataclasses import dataclass, replace

import numpy as np

from twin.arrays import Array, Number
from twin.assimilation.members import Course
from twin.decisions.guards import (
    AGE,
    aerobic_age,
    guarded_signals,
    mean_age,
    must_nitrify,
    nitrifying_age,
    peaks,
)
from twin.decisions.pauses import wasting_days
from twin.decisions.sludge import mlss_signal
from twin.decisions.study import hidden_peak
from twin.forecast.outlook import Outlook
from twin.forecast.plans import with_settings
from twin.history.clock import DAY
from twin.plant.catalogue import place_label
from twin.plant.loads import load_on_biology, loadings
from twin.plant.plant import Plant

MLSS_DAYS = 7  # in which a target is reached: a faster change upsets the sludge
_MASS = "plant.sludge_mass"
_SHARES = np.array([0, 0.02, 0.045, 0.075, 0.11, 0.17, 0.28, 0.5])  # of the sludge, that the volumes tried hold


@dataclass(frozen=True)
class Figure:
    label: str
    value: float
    unit: str
    least: float | None = None
    most: float | None = None


@dataclass(frozen=True)
class Response:
    """How the plant answers each of some daily wasting volumes, as the pumps' meters would read them together."""

    days: int  # of the week, on which they are wasted
    now: float  # m³, as things stand
    volume: Array
    sludge_age: Array  # over the next 24 hours
    mlss: Array  # after `MLSS_DAYS`


def signals_for(plant: Plant) -> list[str]:
    places = *plant.sheet.sources, *plant.sheet.units, *plant.sheet.pumps, *plant.sheet.bypasses
    water = (f"{place}.{quantity}" for place in places for quantity in ("flow", "tss", "bod"))
    in_service = (f"{name}.in_service" for name in plant.sheet.units)
    return [*guarded_signals(plant), _MASS, *water, *in_service, *_blankets(plant)]


def _blankets(plant: Plant) -> list[str]:
    return [name for name, signal in plant.signals.items() if signal.quantity == "blanket" and signal.modelled]


def figures(outlook: Outlook, day: Course) -> dict[str, Figure]:
    """The Wasting page's figures for one member's day, by key."""
    plant, x, mlss = outlook.plant, day.signals, mlss_signal(outlook)
    if not mlss:
        return {}
    aerobic = float(aerobic_age(day, _mean))
    needed = float(nitrifying_age(day, _mean))
    food = _mean(load_on_biology(plant, x, "bod")) / max(_mean(x[_MASS]), 1e-9)
    wasted = sum(_mean(x[f"{pump}.flow"] * x[f"{pump}.tss"]) for pump in plant.sheet.wasting) / 1000
    found = {
        "sludge_age": Figure("sludge age", mean_age(x[AGE]).item(), "d"),
        "mlss": Figure("MLSS", _mean(x[mlss]), "g/m³"),
        "wasted": Figure("activated sludge wasted", wasted, "kg/d"),
        "aerobic_age": Figure("aerobic sludge age", aerobic, "d", least=needed if must_nitrify(plant) else None),
        "margin": Figure("margin for nitrification", aerobic / needed, "×", least=1.0 if must_nitrify(plant) else None),
        "food_to_mass": Figure("F/M, BOD per MLSS", food, "1/d"),
    }
    for name, pump in plant.sheet.pumps.items():
        if pump.to in plant.sheet.cells and pump.source in plant.sheet.separators:
            found[f"{name}_solids"] = Figure(f"{place_label(name)} solids", _mean(x[f"{name}.tss"]), "g/m³")
    for name, loading in loadings(plant, {name: _mean(values) for name, values in x.items()}):
        label = f"{loading.what} of {name}"
        if name not in plant.sheet.raw:
            found[label.replace(" ", "_")] = Figure(label, loading.value, loading.unit, most=loading.high)
    for name in _blankets(plant):
        found[f"{plant.signals[name].place}_blanket"] = Figure(plant.signals[name].label, _mean(x[name]), "m")
    for guard in peaks(day, hidden_peak(outlook)):
        found[guard.name.replace(" ", "_")] = Figure(guard.name, guard.value, guard.unit, most=guard.limit)
    return found


def response(outlook: Outlook, day: Course) -> Response | None:
    """Several pumps keep their shares. None for a plant that wastes no activated sludge."""
    plant, mlss = outlook.plant, mlss_signal(outlook)
    if not (plant.sheet.wasting and mlss):
        return None
    flows, solids = (np.array([_mean(day.signals[f"{x}.{q}"]) for x in plant.sheet.wasting]) for q in ("flow", "tss"))
    shares = (flows + 1e-9) / (flows + 1e-9).sum()
    volumes = _SHARES * 1000 * _mean(day.signals[_MASS]) / max(shares @ solids, _mean(day.signals[mlss]), 1.0)
    settings = {f"{pump}.flow": share * volumes[:, None] for pump, share in zip(plant.sheet.wasting, shares)}
    one = outlook.ensemble_filter.best_guess(outlook.ensemble, with_settings(plant, outlook.inputs, settings))
    members = replace(one, state=np.repeat(one.state, len(volumes), axis=0))
    course = members.run(outlook.simulator, [AGE, mlss, *settings])
    since = (course.times - course.times[0]) / DAY
    last = np.abs(since - min(MLSS_DAYS, since[-1]) + 0.5) <= 0.5
    ages, levels = mean_age(course.signals[AGE][:, since <= 1]), course.signals[mlss][:, last].mean(axis=1)
    if (sound := course.sound).sum() < 2:
        return None
    # A pump may move more or less than its meter reads.
    moved = np.sum([course.signals[name].mean(axis=1) for name in settings], axis=0)
    now = flows.sum() * volumes[sound][1] / max(moved[sound][1], 1e-9)
    if mlss in outlook.signals:  # the best guess tells what a volume changes, and the paths where the MLSS is going
        foretold = np.median(outlook.ahead.centres[mlss][:, min(MLSS_DAYS, outlook.horizon) - 1])
        levels = levels * foretold / max(np.interp(now, volumes[sound], levels[sound]), 1e-9)
    days = wasting_days(outlook)
    return Response(days, float(now) * 7 / days, volumes[sound] * 7 / days, ages[sound], levels[sound])


def _mean(values: Number) -> float:
    return float(np.mean(values))
