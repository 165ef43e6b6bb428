"""Today's wasting as a reply. It holds the sludge's response, so any target is answered without a simulation."""

import math
from typing import Literal

import numpy as np

from twin.assimilation.members import Course
from twin.decisions import wasting
from twin.decisions.sludge import mlss_signal
from twin.errors import InputError
from twin.forecast.outlook import Outlook
from twin.history.clock import iso
from twin.history.empty_days import open_question
from twin.history.series import is_regular
from twin.plant.catalogue import parts
from twin.plant.plant import Plant
from twin.replies import shapes
from twin.replies.sums import operators_sums, volume_by_hand
from twin.replies.views import numbers, rounded

_RANGES = {"sludge_age": (0.5, 200, "d"), "mlss": (100, 30_000, "mg/L")}
_BIG_STEP, _MLSS_APART, _RECENT_DAYS = 1.25, 1.15, 14


def wasting_now(outlook: Outlook, today: Course) -> shapes.Wasting | None:
    """None for a plant without activated sludge."""
    if not (today.sound.all() and (figures := wasting.figures(outlook, today))):
        return None
    plant, flows = outlook.plant, (f"{pump}.flow" for pump in outlook.plant.sheet.wasting)
    questions = list(filter(None, (open_question(plant, name, outlook.known[name]) for name in flows)))
    tried = None if questions else wasting.response(outlook, today)
    columns = (tried.volume, tried.sludge_age, tried.mlss) if tried else ((), (), ())
    volume, age, mlss = (list(map(rounded, x)) for x in columns)
    return {
        "issued": iso(int(outlook.now), plant.zone),
        "pumps": plant.sheet.wasting,
        "mlss_signal": mlss_signal(outlook) or "",
        "volume": rounded(tried.now) if tried else None if questions else 0.0,
        "days_a_week": tried.days if tried else 7,
        "days": min(wasting.MLSS_DAYS, len(outlook.days)),
        "figures": {
            key: {
                "label": x.label,
                "value": numbers([x.value])[0],
                "unit": x.unit,
                "least": x.least and rounded(x.least),
                "most": x.most,
            }
            for key, x in figures.items()
        },
        "sums": operators_sums(outlook, today, figures),
        "response": {"volume": volume, "sludge_age": age, "mlss": mlss},
        "basis": _basis(outlook, figures["mlss"].value),
        "target": None,
        "warnings": questions + _failing(outlook),
    }


def with_target(
    plant: Plant, found: shapes.Wasting, sludge_age: float | None = None, mlss: float | None = None
) -> shapes.Wasting:
    """Add the wasting that reaches a target sludge age or MLSS.

    Without either, the target is the sludge age that the plant file has a pump hold, unless that is assumed.
    """
    if sludge_age is not None and mlss is not None:
        raise InputError("give a target sludge age or a target MLSS, not both.")
    kind: Literal["sludge_age", "mlss"] = "sludge_age" if mlss is None else "mlss"
    if (wanted := sludge_age if mlss is None else mlss) is None:
        ages = (f"{pump}.sludge_age" for pump in plant.sheet.wasting)
        held = (plant.values.get(name) for name in ages if name not in plant.file.assumed)
        if not (wanted := next(filter(None, held), None)) or not found["response"]["volume"]:
            return found
    elif not _RANGES[kind][0] <= wanted <= _RANGES[kind][1]:
        raise InputError("the target should lie between {:g} and {:,g} {}.".format(*_RANGES[kind]))
    if found["volume"] is None:  # its warnings say what must be settled first
        return found
    if not (response := found["response"])["volume"]:
        raise InputError("no pump wastes activated sludge. Add one under [pumps].")
    if kind == "mlss" and found["days"] < wasting.MLSS_DAYS:
        raise InputError(f"a target MLSS takes a forecast of {wasting.MLSS_DAYS} days. Raise schedule.horizon_days.")
    # The reciprocals of both are nearly straight in the volume.
    inverse = {key: np.maximum.accumulate(1 / np.maximum(response[key], 1e-9)) for key in ("sludge_age", "mlss")}
    volume = float(np.interp(1 / wanted, inverse[kind], response["volume"], left=math.nan, right=math.nan))
    age, level = (1 / np.interp(volume, response["volume"], x) for x in inverse.values())
    aerated = (found["figures"]["aerobic_age"]["value"] or 0.0) / (found["figures"]["sludge_age"]["value"] or 1.0)
    x = numbers([volume, age, level, aerated * age])
    target = shapes.Target(kind=kind, value=wanted, volume=x[0], sludge_age=x[1], mlss=x[2], aerobic_age=x[3])
    by_hand = volume_by_hand(found["sums"], kind, wanted, found["days"]) if "sums" in found else None
    target["by_hand"] = None if by_hand is None else rounded(by_hand * 7 / found["days_a_week"])
    return {**found, "target": target, "warnings": found["warnings"] + _warnings(found, target)}


def _warnings(found: shapes.Wasting, target: shapes.Target) -> list[str]:
    kind, volume, least = target["kind"], target["volume"], found["figures"]["aerobic_age"]["least"]
    if volume is None:
        most, fewest = (float(f"{found['response'][kind][i]:.3g}") for i in (0, -1))
        what = "Today's sludge age" if kind == "sludge_age" else f"The MLSS in {found['days']} days"
        return [f"{what} can only be brought to {fewest:,g} to {most:,g} {_RANGES[kind][2]}. Choose a target there."]
    texts = []
    if least and (age := target["aerobic_age"] or 0.0) < least:
        texts.append(f"The aerobic sludge age would be {age:.1f} d, below the {least:.1f} d that nitrification needs.")
    if not volume / _BIG_STEP <= (found["volume"] or 0.0) <= volume * _BIG_STEP:
        texts.append("That is over a fifth away from the present wasting. Go there in steps, and try it under What if.")
    return texts


def _failing(outlook: Outlook) -> list[str]:
    broken = (x.standing.rule for x in outlook.compliance.breaches if x.lasting)
    labels = dict.fromkeys(outlook.plant.signals[x.signal].label for x in broken if x.quantity in ("nh4", "tkn"))
    return [
        f"The limit on {x} is broken, whatever the margin says. More wasting would cost nitrifiers." for x in labels
    ]


def _basis(outlook: Outlook, modelled: float) -> list[str]:
    """What the figures rest on, where that is not a measurement."""
    plant, texts = outlook.plant, []

    def recent(signal: str) -> list[float]:
        return [x for x in outlook.measured(signal)[-_RECENT_DAYS:] if np.isfinite(x)]

    def metered(signal: str) -> bool:
        readings = outlook.known[signal].readings  # those of a logger that reports changes stand until the next
        return bool(recent(signal) or (readings and outlook.known.holds(signal) and not is_regular(readings)))

    flows = [f"{pump}.flow" for pump in plant.sheet.wasting]
    if not all(any(map(metered, plant.signals[name].rivals)) for name in flows):
        texts.append("No wasting was measured lately, so the present volume and the sludge age are assumed.")
    if any(recent(x)[-1:] == [0] and not np.any(outlook.inputs.series.get(x, 1)) for x in flows):
        texts.append("Wasting has been 0 for days, and is taken to stay off. If it has not, enter the volumes.")
    if sizes := [name for name in plant.assumptions(outlook.known.signals) if parts(name)[1] in ("volume", "area")]:
        texts.append(f"These sizes are assumed, and the figures rest on them: {', '.join(sizes)}.")
    results = recent(mlss_signal(outlook) or "")
    last = float(np.median(results[-3:] if results[2:] else results[-1:] or [0]))  # one that was measured
    if not results:
        texts.append("No MLSS was measured lately, so it is the model's own.")
    elif not 1 / _MLSS_APART < last / max(modelled, 1e-9) < _MLSS_APART:
        texts.append(f"The MLSS was measured at {last:,.0f} mg/L, unlike the model's. Treat the volumes as rough.")
    return texts
