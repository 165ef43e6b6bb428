"""The plant as the model has it: now, and on each past day."""

from collections.abc import Collection
from datetime import date, timedelta

import numpy as np

from twin.assimilation.ensemble import Ensemble
from twin.assimilation.members import Course
from twin.decisions import wasting
from twin.decisions.guards import AGE, mean_age
from twin.decisions.habit import main_pump
from twin.decisions.scenarios import evened
from twin.decisions.settings import changeable, setting_now, settings_now
from twin.forecast.outlook import Outlook
from twin.forecast.plans import as_planned
from twin.history.clock import DAY, iso, start_of
from twin.influent.fractionation import Fractions
from twin.plant.catalogue import parts, place_label
from twin.plant.quantities import unit_of, words_for
from twin.plant.wastewater import SHARES
from twin.replies import shapes
from twin.replies.views import TRACK_DAYS, described, numbers, rounded

_ESTIMATED = ("flow", "oxygen", "nh4", "no3", "po4", "tss", "cod", "bod", "tn", "tp")
_SIZE_UNITS = {"least": "m³/d"} | dict.fromkeys(
    ("efficiency", "alpha", "sote", "sae", "fill", "carrier_area", "k_film", "seeding"), ""
)
_COMPARED_DAYS = 14
_APART, _LEAST_APART = 1.3, 0.5  # times, and g/m³


def day_from(outlook: Outlook, ensemble: Ensemble, start: float) -> Course:
    """The best guess over the 24 hours from that time."""
    inputs = outlook.ensemble_filter.inputs.between(start / DAY, start / DAY + 1)
    signals = [*_estimated(outlook), *wasting.signals_for(outlook.plant)]
    member = outlook.ensemble_filter.best_guess(ensemble, evened(outlook, as_planned(outlook.known, inputs)))
    return member.run(outlook.simulator, list(dict.fromkeys(signals)))


def plant_now(outlook: Outlook, today: Course, fractions: dict[date, Fractions]) -> shapes.PlantNow:
    """The flow sheet, with the model's present estimates."""
    plant = outlook.plant
    values = {name: today.signals[name][0, 0] for name in _estimated(outlook)}
    values |= {name: x for name, x in _means(outlook, today).items() if name in plant.figures}
    values |= {
        name: setting_now(outlook, name) for name in (*changeable(plant), *settings_now(outlook)) if name not in values
    }
    days = [day for day, x in fractions.items() if "cod" in x.totals][-TRACK_DAYS:]
    shares = {name: [fractions[day].shares[name] for day in days] for name in SHARES}
    shares["share_XS"] = list(1 - np.sum(list(shares.values()), axis=0))
    units, cod = plant.sheet.units.items(), {"cod": [fractions[day].totals["cod"] for day in days]}
    bypassed = {weir.source: {weir.to: 0.0} for weir in plant.sheet.bypasses.values()}
    ways = {name: bypassed.get(name, {}) | shares for name, shares in plant.sheet.overflows.items()}
    return {
        "time": iso(int(outlook.now), plant.zone),
        "influent": ways["influent"],
        "units": [
            {"name": name, "kind": x.kind, "to": ways[name], "sludge": name in plant.sheet.sludge_line}
            for name, x in units
        ],
        "pumps": [{"name": name, "from": pump.source, "to": pump.to} for name, pump in plant.sheet.pumps.items()],
        "streams": {name: x.to for name, x in plant.file.streams.items()},
        "estimates": dict(zip(values, numbers(values.values()))),
        "measured": sorted(outlook.known.signals),
        "settings": [
            {**described(plant, name), "value": numbers([setting_now(outlook, name)])[0]}
            for name in settings_now(outlook)
        ],
        "sizes": [_changeable(name, plant.value(name)) for name in plant.sizes],
        "targets": _targets(outlook, today),
        "compared": [x for name in outlook.known.outputs if (x := _compared(outlook, name))],
        "fractions": {"day": list(map(str, days)), **{name: numbers(x) for name, x in (cod | shares).items()}},
    }


def modelled_days(outlook: Outlook, done: Collection[str]) -> dict[str, shapes.Numbers]:
    """By day, but for those that are `done`: each signal's and figure's mean, from that morning's state."""
    found, ensembles = {}, outlook.checkpoint.ensembles
    for day in {*outlook.record, *ensembles}:
        if str(day) not in done:
            values = modelled_day(outlook, day) if day in ensembles else {}
            issued = outlook.record.get(day, outlook.issued if day == outlook.today else {})
            values |= {name: x.model[0] for name, x in issued.items()}
            found[str(day)] = {name: rounded(x) for name, x in values.items() if np.isfinite(x)}
    return found


def modelled_day(outlook: Outlook, day: date) -> shapes.Numbers:
    """Each signal's and figure's mean, from that morning's state."""
    course = day_from(outlook, outlook.checkpoint.ensembles[day], start_of(day, outlook.plant.zone))
    return _means(outlook, course) | {key: x.value for key, x in wasting.figures(outlook, course).items()}


def _changeable(name: str, value: float, label: str = "") -> shapes.Setting:
    place, key = parts(name)
    unit = _SIZE_UNITS.get(key, unit_of(key))
    label = label or f"{place_label(place)} {words_for(key)}"
    return {"signal": name, "label": label, "unit": unit, "limit": None, "value": numbers([value])[0]}


def _targets(outlook: Outlook, today: Course) -> list[shapes.Setting]:
    if not (outlook.plant.sheet.wasting and (figures := wasting.figures(outlook, today))):
        return []
    pump = main_pump(outlook.plant)
    return [
        _changeable(f"{pump}.sludge_age", figures["sludge_age"].value, "sludge age to hold"),
        _changeable(f"{pump}.solids", figures["mlss"].value, "MLSS to hold"),
    ]


def _estimated(outlook: Outlook) -> list[str]:
    plant = outlook.plant
    quantities = [q for q in _ESTIMATED if q == "flow" or q in plant.model.measures]
    signals = [
        *(f"{place}.{q}" for place in plant.sheet.places for q in quantities),
        *plant.figures,
        "influent.temperature",
    ]
    signals += [f"{name}.{key}" for name in plant.sheet.digesters for key in ("gas", "methane", "vs_destroyed")]
    signals += [
        f"{name}.film"
        for name in plant.sheet.cells
        if plant.values.get(f"{name}.fill") and f"{name}.film" in plant.signals
    ]
    return signals + [f"{name}.{key}" for name, unit in plant.sheet.units.items() for key in unit.readings]


def _means(outlook: Outlook, day: Course) -> dict[str, float]:
    means = {name: float(day.signals[name].mean()) for name in _estimated(outlook)}
    return means | {AGE: mean_age(day.signals[AGE]).item()}


def _compared(outlook: Outlook, signal: str) -> shapes.Compared | None:
    for back, measured in enumerate(outlook.measured(signal)[: -_COMPARED_DAYS - 1 : -1], 1):
        issued = outlook.record.get(day := outlook.today - timedelta(back), {}).get(signal)
        if issued and np.isfinite(measured + issued.model[0]):
            low, high = sorted([float(measured), float(issued.model[0])])
            return {
                **described(outlook.plant, signal),
                "day": str(day),
                "measured": rounded(measured),
                "model": rounded(issued.model[0]),
                "apart": high > max(_APART * low, low + _LEAST_APART),
            }
    return None
