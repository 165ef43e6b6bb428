"""The JSON that the store keeps. Its keys are spelt out here, so that no class's field decides them."""

from datetime import date
from typing import Any

import numpy as np

from twin.assimilation.ensemble import Ensemble, Upset
from twin.calibration.estimation import Attempt
from twin.calibration.identifiability import Estimate
from twin.forecast.issued import Issued
from twin.influent.fractionation import Fractions
from twin.plant.plant import Plant
from twin.simulation.states import States

Record = dict[str, Any]
_DESCRIBING = {"timezone", "influent", "units", "pumps", "streams", "doses", "controllers", "parameters"}
_DESCRIBING |= {"altitude", "definitions", "blowers"}


def description(plant: Plant) -> Record:
    """What the user's files say of the plant, but for the values of its settings.

    Defaults are left out, so a new key changes nothing.
    """
    given = plant.file.model_dump(mode="json", include=_DESCRIBING, exclude_defaults=True, by_alias=True)
    tables = [given.get(kind, {}) for kind in ("units", "pumps", "doses", "controllers")]
    for signal in (plant.signals[name] for name in plant.file_settings):
        for section in [given["influent"]] if signal.place == "influent" else (x.get(signal.place, {}) for x in tables):
            section.pop(signal.quantity, None)
            section |= {"to": sorted(section["to"])} if isinstance(section.get("to"), dict) else {}
    return given | {"model": plant.model.origin, "settings": sorted(plant.file_settings)}


def from_fractions(x: Fractions) -> Record:
    return {"evidence": x.evidence, "totals": x.totals, "shares": x.shares, "misfit": x.misfit}


def to_fractions(x: Record) -> Fractions:
    return Fractions(x["evidence"], x["totals"], x["shares"], x["misfit"])


def from_ensemble(x: Ensemble, states: States) -> Record:
    return {
        "states": dict(zip(states.lasting_names, x.states.T.tolist())),
        "factors": {name: values.tolist() for name, values in x.factors.items()},
        "scatters": x.scatters,
        "paces": {name: {"pace": pace, "trace": trace} for name, (pace, trace) in x.paces.items()},
        "awaited": {name: values.tolist() for name, values in x.awaited.items()},
        "misses": x.misses,
        "leaps": x.leaps,
        "shocks": {name: values.tolist() for name, values in x.shocks.items()},
        "doubted": x.doubted,
        "upset": x.upset and _from_upset(x.upset),
    }


def to_ensemble(x: Record, states: States) -> Ensemble:
    """What is not stored of a state is not known, which a zero stands for."""
    unknown = [0.0] * max(map(len, x["states"].values()), default=1)
    return Ensemble(
        np.transpose([x["states"].get(name, unknown) for name in states.lasting_names]),
        {name: np.array(values) for name, values in x["factors"].items()},
        x["scatters"],
        {name: (p["pace"], p["trace"]) for name, p in x["paces"].items()},
        {name: np.array(values) for name, values in x["awaited"].items()},
        x["misses"],
        x["leaps"],
        {name: np.array(values) for name, values in x.get("shocks", {}).items()},
        x.get("doubted", {}),
        _to_upset(x["upset"]) if x.get("upset") else None,
    )


def _from_upset(x: Upset) -> Record:
    return {"signal": x.signal, "value": x.value, "expected": x.expected, "since": str(x.since)}


def _to_upset(x: Record) -> Upset:
    return Upset(x["signal"], x["value"], x["expected"], date.fromisoformat(x["since"]))


def from_issued(x: Issued) -> Record:
    arrays = {"median": x.median, "low": x.low, "high": x.high, "model": x.model, "hourly": x.hourly}
    found = {key: values.tolist() for key, values in (arrays | {"parts": x.parts}).items()}
    return found | {"risks": {rule: risks.tolist() for rule, risks in x.risks.items()}}


def to_issued(x: Record) -> Issued:
    median, low, high, model, hourly = (np.array(x[key], float) for key in ("median", "low", "high", "model", "hourly"))
    risks = {rule: np.array(values) for rule, values in x["risks"].items()}
    return Issued(median, low, high, model, hourly, risks, np.array(x.get("parts", [[], [], []]), float))


def from_attempt(x: Attempt) -> Record:
    estimates = {
        name: {"value": e.value, "low": e.low, "high": e.high, "flag": e.flag, "advice": e.advice}
        for name, e in x.estimates.items()
    }
    verdict = {"time": x.time, "trigger": x.trigger, "verdict": x.verdict, "reason": x.reason, "restores": x.restores}
    fit = {"parameters": x.parameters, "window": x.window, "counts": x.counts, "scores": x.scores}
    return verdict | fit | {"estimates": estimates, "evaluations": x.evaluations}


def to_attempt(x: Record) -> Attempt:
    estimates = {
        name: Estimate(e["value"], e["low"], e["high"], e["flag"], e["advice"]) for name, e in x["estimates"].items()
    }
    verdict = x["time"], x["trigger"], x["verdict"], x["reason"], x["parameters"], x["window"] and tuple(x["window"])
    return Attempt(*verdict, x["counts"], x["scores"], estimates, x["evaluations"], x["restores"])
