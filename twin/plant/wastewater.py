"""From what a lab measures to a model's components."""

from collections.abc import Mapping

import numpy as np

from twin.arrays import Array, Number, Values
from twin.models.expression import evaluate
from twin.models.model import Model, Parameter

INFLUENT = {
    "share_SS": Parameter(value=0.25, range=(0.05, 0.55), about="readily biodegradable share of COD"),
    "share_SI": Parameter(value=0.07, range=(0.005, 0.2), about="inert soluble share of COD"),
    "share_XI": Parameter(value=0.17, range=(0.03, 0.35), about="inert particulate share of COD", drifts="slow"),
    "share_soluble": Parameter(value=0.32, range=(0.08, 0.6), about="soluble share of COD (mass-balance only)"),
    "share_SA": Parameter(value=0.4, range=(0, 1), about="acetate's share of the readily biodegradable COD"),
    "share_minerals": Parameter(
        value=0.21, range=(0, 0.6), about="mineral share of the solids, unless VSS is measured"
    ),
    "f_BOD": Parameter(value=0.55, range=(0.2, 1), about="BOD per biodegradable COD of the sewage"),
    "f_TSS": Parameter(value=0.75, range=(0.15, 1.6), about="VSS per particulate COD ahead of the first tank"),
    "load_swing": Parameter(value=1.5, range=(0, 3), about="daily swing of organics, per swing of flow", drifts="slow"),
    "nitrogen_swing": Parameter(
        value=1.5, range=(0, 3), about="daily swing of nitrogen, per swing of flow", drifts="slow"
    ),
    "nitrogen_lead": Parameter(
        value=1, unit="h", range=(0, 5), about="lead of the morning's nitrogen over the flow", drifts="slow"
    ),
}
DEGRADABLE = Parameter(
    value=0.68, range=(0.2, 1), about="digestible share of a hauled waste", drifts="slow", spread=0.25
)
SHARES = ("share_SS", "share_SI", "share_XI")
ORGANIC = ("cod", "bod", "tss", "vss", "scod", "sbod")
LAB_MEASURES = (*ORGANIC, "tn", "tkn", "norg", "nh4", "no3", "tp", "po4", "alkalinity", "oxygen")
TOTALS = ("cod", "tkn", "nh4", "no3", "tp", "alkalinity", "oxygen", "minerals")  # with the shares, a whole wastewater

# BOD per biodegradable COD. Sludge breathes on in the bottle, and the benchmarks take a quarter for all treated water.
BOD_SOLUBLE, BOD_SLUDGE, BOD_BENCHMARK = 0.66, 0.7, 0.25
LEAST_SLOW_SHARE = 0.05
# Municipal ratios, for what nobody measures.
NITROGEN_PER_COD, PHOSPHORUS_PER_COD, AMMONIUM_SHARE, PHOSPHATE_SHARE = 0.11, 0.018, 0.7, 0.65
_ALKALINITY, _SPARE_ALKALINITY = 7.0, 2.0  # mol/m³
# Of settled and of raw sewage. The minerals lie between Metcalf & Eddy's and A 131's.
_SOLIDS_PER_COD = 0.3, 0.5
_USUAL_SHARES = {
    "share_minerals": (0.14, INFLUENT["share_minerals"].value),
    "share_XI": (0.1, INFLUENT["share_XI"].value),
}
_COD_PER_BOD = 2.1
# How far plants differ, as standard deviations of logarithms. Colloids count in X_S but not in TSS, so f_TSS varies.
PLANT_SPREAD = {"share_SS": 0.3, "share_SI": 0.35, "share_XI": 0.3, "f_BOD": 0.12, "f_TSS": 0.2}
_RATIO_NOISE = 0.02


def organic_measures(cod: Number, parameters: Values) -> dict[str, Number]:
    """What a lab would find in this wastewater (You et al. 2018). `solids` are the organic ones."""
    readily, soluble_inert, particulate_inert = (parameters[share] for share in SHARES)
    return {
        "cod": cod,
        "bod": parameters["f_BOD"] * cod * (1 - soluble_inert - particulate_inert),
        "solids": parameters["f_TSS"] * cod * (1 - readily - soluble_inert),
        "scod": cod * (readily + soluble_inert),
        "sbod": BOD_SOLUBLE * cod * readily,
        "soluble_inert": cod * soluble_inert,
    }


def usual_shares(measured: Mapping[str, float]) -> dict[str, float]:
    """Sewage with few solids for its COD has been settled, and so has lost most of its grit and inert solids."""
    tss, cod = measured.get("tss"), measured.get("cod") or _COD_PER_BOD * measured.get("bod", 0.0)
    solids = tss / cod if tss and cod else np.inf
    found = {name: float(np.interp(solids, _SOLIDS_PER_COD, shares)) for name, shares in _USUAL_SHARES.items()}
    if tss and "vss" in measured:
        found["share_minerals"] = float(np.clip(1 - measured["vss"] / tss, *INFLUENT["share_minerals"].bounds))
    return found


def assumed_alkalinity(water: Values) -> Number:
    """Enough to nitrify all of its nitrogen, so that a value which nobody has measured stops nothing."""
    return np.maximum(_ALKALINITY, _SPARE_ALKALINITY + (water["tkn"] + water["nh4"]) / 14)


def organic_evidence(measured: Mapping[str, float], minerals: float) -> dict[str, float]:
    """The results that `organic_measures` predicts, under its names. `minerals` is their share of the solids."""
    found = {**measured, "solids": measured.get("vss", (1 - minerals) * measured.get("tss", 0.0))}
    return {name: found[name] for name in ("cod", "bod", "solids", "scod", "sbod", "soluble_inert") if found.get(name)}


def learn(evidence: Mapping[str, float], start: Values, fixed: set[str]) -> tuple[float, dict[str, float]]:
    """The COD and the influent parameters nearest to `start` that explain a plant's usual lab results."""
    free = [name for name in PLANT_SPREAD if name not in fixed]
    spread = np.array([PLANT_SPREAD[name] for name in free])
    bounds = np.log([(1e-3, 1e6), *(INFLUENT[name].bounds for name in free)]).T
    origin = np.log([evidence.get("cod", 400.0), *(max(start[name], 1e-4) for name in free)])

    def residuals(point: Array) -> Array:
        found = organic_measures(np.exp(point[0]), {**start, **dict(zip(free, np.exp(point[1:])))})
        misses = [np.log(max(found[name], 1e-9) / value) / _RATIO_NOISE for name, value in evidence.items()]
        return np.concatenate([misses, (point - origin)[1:] / spread])

    point = origin.copy()
    for _ in range(12):
        here = residuals(point)
        slopes = np.array([(residuals(point + 1e-6 * axis) - here) / 1e-6 for axis in np.eye(len(point))]).T
        point = np.clip(point - np.clip(np.linalg.lstsq(slopes, here)[0], -0.5, 0.5), *bounds)
    learnt = {name: float(value) for name, value in zip(free, np.exp(point[1:]))}
    return evidence.get("cod", float(np.exp(point[0]))), {**start, **learnt}


def nutrient_totals(measured: Mapping[str, float], ammonium_share: float) -> dict[str, float]:
    """The totals other than COD that these results settle."""
    totals = {name: measured[name] for name in ("nh4", "no3", "alkalinity", "oxygen") if name in measured}
    kjeldahl = [measured["tkn"]] if "tkn" in measured else []
    if "tn" in measured:
        kjeldahl.append(max(measured["tn"] - measured.get("no3", 0.0), 0.0))
    if "nh4" in measured and "norg" in measured:
        kjeldahl.append(measured["nh4"] + measured["norg"])
    if kjeldahl:
        totals["tkn"] = max(sum(kjeldahl) / len(kjeldahl), measured.get("nh4", 0.0))
        totals.setdefault("nh4", ammonium_share * totals["tkn"])
    elif "nh4" in measured:
        totals["tkn"] = measured["nh4"] / ammonium_share
    if "tp" in measured or "po4" in measured:
        totals["tp"] = measured["tp"] if "tp" in measured else measured["po4"] / PHOSPHATE_SHARE
    if "tss" in measured and "vss" in measured:
        totals["minerals"] = max(measured["tss"] - measured["vss"], 0.0)
    return totals


def municipal_totals(cod: float, measured: Mapping[str, float]) -> dict[str, float]:
    tkn = NITROGEN_PER_COD * cod
    usual = {"cod": cod, "tkn": tkn, "nh4": AMMONIUM_SHARE * tkn, "tp": PHOSPHORUS_PER_COD * cod}
    unknown = {"alkalinity": np.nan, "minerals": np.nan}
    return dict.fromkeys(TOTALS, 0.0) | usual | unknown | nutrient_totals(measured, AMMONIUM_SHARE)


def components(model: Model, water: Values, parameters: Values) -> dict[str, Number]:
    """Split `water`, which has the totals and the influent's parameters, into the model's components.

    Alkalinity and minerals that are NaN follow from the rest.
    """
    cod = water["cod"]
    squeeze = np.minimum(1.0, (1 - LEAST_SLOW_SHARE) / np.maximum(sum(water[share] for share in SHARES), 1e-9))
    readily, soluble_inert, particulate_inert = (cod * squeeze * water[share] for share in SHARES)
    fractions = {
        "readily": readily,
        "acetate": water["share_SA"] * readily,
        "soluble_inert": soluble_inert,
        "particulate_inert": particulate_inert,
        "slowly": cod - readily - soluble_inert - particulate_inert,
        "norg": np.maximum(water["tkn"] - water["nh4"], 0.0),
    }
    minerals = np.minimum(water["share_minerals"], 0.9)
    assumed = {
        "alkalinity": assumed_alkalinity(water),
        "minerals": water["f_TSS"] * (cod - readily - soluble_inert) * minerals / (1 - minerals),
    }
    fractions |= {name: x for name, x in assumed.items() if np.isnan(water[name]).any()}
    names = {**parameters, **water, **fractions}
    found = {name: evaluate(formula, names) for name, formula in model.influent.items()}
    # Ammonium and phosphate take what the organics do not hold, so that no nutrient is made or lost.
    for total, free in ("tkn", "nh4"), ("tp", "po4"):
        if free in model.measures and total in model.measures:
            found[model.carrier(free)] = np.maximum(water[total] - model.measure(total, found, parameters), 0.0)
    return found
