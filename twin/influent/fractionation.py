"""Split each day's wastewater into fractions, by harmony search (You et al. 2018) or by mass balance."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from twin.arrays import Array
from twin.history.clock import days_from, midnights
from twin.history.history import History
from twin.optimize.methods import minimise
from twin.optimize.search import Problem, Search
from twin.plant import wastewater
from twin.plant.plant import Plant
from twin.plant.wastewater import INFLUENT, LAB_MEASURES, SHARES

# Standard deviations of logarithms: of a lab result, of a day's shares around the usual ones, and what they keep.
_NOISE = {"cod": 0.05, "bod": 0.1, "solids": 0.07, "scod": 0.06, "sbod": 0.1, "soluble_inert": 0.08}
_SHARE_SPREAD = np.array([0.18, 0.12, 0.18])
_PERSISTENCE = 0.9
_COD_SPREAD = 0.5
_BUDGET = 1000
_MOVED = 0.04  # a share that changes by less of itself, which is within a lab's noise, leaves the next day as it is
_LEARNING_DAYS = 120
_COD_PER_SOLIDS = 1 / 0.75
_TREATED_SUBSTRATE = 1.0  # g/m³ of an effluent's soluble COD that is not inert

Evidence = dict[str, float]


@dataclass(frozen=True)
class Fractions:
    """One day's wastewater, as far as its own results settle it."""

    evidence: Evidence
    totals: dict[str, float]
    shares: dict[str, float]
    misfit: float  # mean relative error of the organic results; NaN without any


def lab_results(history: History, first: date, end: date) -> dict[date, Evidence]:
    """Each day's influent results. `soluble_inert` is what the effluent's soluble COD says of it."""
    edges = midnights(first, end, history.plant.zone)
    columns = {q: history.daily_means(f"influent.{q}", edges) for q in LAB_MEASURES}
    columns["bod"] = np.where(np.isnan(columns["bod"]), history.daily_means("influent.cbod", edges), columns["bod"])
    scod, cod, tss = (history.daily_means(f"effluent.{q}", edges) for q in ("scod", "cod", "tss"))
    mass_balance = history.plant.file.influent.fractionation == "mass-balance"
    soluble = np.where(np.isnan(scod), cod - _COD_PER_SOLIDS * tss, scod) - (0 if mass_balance else _TREATED_SUBSTRATE)
    columns["soluble_inert"] = np.where(soluble > 0, soluble, np.nan)
    columns = {name: values for name, values in columns.items() if np.isfinite(values).any()}
    return {
        day: {name: max(float(values[i]), 0.0) for name, values in columns.items() if np.isfinite(values[i])}
        for i, day in enumerate(days_from(first, end))
    }


def usual_parameters(plant: Plant, results: Mapping[date, Evidence]) -> dict[str, float]:
    """The influent parameters that the plant file does not give, learnt from the median ratios of recent results."""
    start = {name: float(value) for name, value in plant.influent_values().items()}
    recent = list(results.values())[-_LEARNING_DAYS:]
    minerals = [wastewater.usual_shares(day)["share_minerals"] for day in recent if day.get("tss") and "vss" in day]
    if minerals:
        start["share_minerals"] = float(np.median(minerals))
    days = [wastewater.organic_evidence(evidence, start["share_minerals"]) for evidence in recent]
    anchor = next((name for name in ("cod", "bod") if sum(name in day for day in days) >= 3), None)
    if anchor is None:
        return start
    typical = wastewater.organic_measures(plant.typical["influent"].totals["cod"], start)
    evidence = {}
    for name, expected in typical.items():
        ratios = [day[name] / day[anchor] for day in days if name in day and anchor in day]
        if ratios and expected > 0:
            trust = len(ratios) / (len(ratios) + 2)
            evidence[name] = expected * (float(np.median(ratios)) * typical[anchor] / expected) ** trust
    return wastewater.learn(evidence, start, set(plant.given_influent_parameters))[1]


def fractionate(
    plant: Plant,
    results: Mapping[date, Evidence],
    usual: dict[str, float],
    earlier: Mapping[date, Fractions],
    *,
    constant: bool = False,
    seed: int = 0,
) -> dict[date, Fractions]:
    """Every day of `results`, in order. One in `earlier` stays, unless its results or the day before have changed."""
    days: dict[date, Fractions] = {}
    shares, ammonium, moved = {name: usual[name] for name in SHARES}, _ammonium_share(plant, results), False
    for day, evidence in results.items():
        if day in earlier and earlier[day].evidence == evidence and not moved:
            days[day] = earlier[day]
        else:
            totals = wastewater.nutrient_totals(evidence, ammonium)
            cod, shares, misfit = _organics(plant, evidence, usual, shares, constant, seed + day.toordinal())
            days[day] = Fractions(evidence, totals | ({"cod": cod} if cod is not None else {}), shares, misfit)
            was = earlier[day].shares if day in earlier else {}
            moved = any(abs(was.get(name, 0.0) - x) > _MOVED * x for name, x in shares.items())
        shares = days[day].shares
    return days


def _ammonium_share(plant: Plant, results: Mapping[date, Evidence]) -> float:
    both = [
        wastewater.nutrient_totals(day, 1.0) for day in results.values() if "nh4" in day and {"tn", "tkn"} & set(day)
    ]
    shares = [day["nh4"] / day["tkn"] for day in both or [plant.typical["influent"].totals] if day["tkn"] > 0]
    return max(float(np.median(shares)), 0.05) if shares else wastewater.AMMONIUM_SHARE


def _organics(
    plant: Plant, results: Evidence, usual: dict[str, float], yesterday: dict[str, float], constant: bool, seed: int
) -> tuple[float | None, dict[str, float], float]:
    """The day's COD, its shares and the misfit."""
    evidence = wastewater.organic_evidence(results, usual["share_minerals"])
    centre, last = (np.log([max(shares[name], 1e-4) for name in SHARES]) for shares in (usual, yesterday))
    expected = centre + _PERSISTENCE * (last - centre)
    searching = not constant and plant.file.influent.fractionation == "harmony"
    shares = dict(zip(SHARES, map(float, np.exp(expected if searching else centre))))
    own = [name for name in evidence if name != "soluble_inert"]
    if not own:
        return results.get("cod"), shares, np.nan
    per_cod = wastewater.organic_measures(1.0, usual | shares)
    cod = evidence.get("cod") or float(np.exp(np.mean([np.log(evidence[n] / max(per_cod[n], 1e-3)) for n in own])))
    if searching:
        cod, shares = _search(evidence, usual, cod, expected, seed)
    elif not constant and "soluble_inert" in evidence:  # Várhelyi et al. (2019), equations 1 to 3
        soluble = min(evidence.get("scod", np.inf) / cod, 0.9) if "scod" in evidence else usual["share_soluble"]
        inert = min(evidence["soluble_inert"] / cod, soluble)
        shares |= {"share_SS": soluble - inert, "share_SI": inert}
    found = wastewater.organic_measures(cod, usual | shares)
    return cod, shares, float(np.mean([abs(found[name] / evidence[name] - 1) for name in own]))


def _search(
    evidence: Evidence, usual: dict[str, float], cod: float, expected: Array, seed: int
) -> tuple[float, dict[str, float]]:
    """The results alone leave many answers. The pull towards the expected shares picks one, whatever the seed."""
    step = _SHARE_SPREAD * np.sqrt(1 - _PERSISTENCE**2) * 1.5

    def residuals(points: Array) -> Array:
        found = wastewater.organic_measures(points[:, 0], usual | dict(zip(SHARES, points.T[1:])))
        misses = [np.log(np.maximum(found[name], 1e-9) / value) / _NOISE[name] for name, value in evidence.items()]
        crowded = 100 * np.maximum(points[:, 1:].sum(axis=1) - (1 - wastewater.LEAST_SLOW_SHARE), 0)
        return np.column_stack([*misses, crowded, (np.log(points[:, 1:]) - expected) / step])

    bounds = np.array([INFLUENT[name].bounds for name in SHARES]).T
    low = np.append(
        cod * np.exp(-_COD_SPREAD),
        np.minimum(np.maximum(bounds[0], np.exp(expected - 4 * step)), np.exp(expected - 0.01)),
    )
    high = np.append(
        cod * np.exp(_COD_SPREAD),
        np.maximum(np.minimum(bounds[1], np.exp(expected + 4 * step)), np.exp(expected + 0.01)),
    )
    problem = Problem(residuals, low, high, np.append(cod, np.exp(expected)), loss=lambda r: np.sqrt(9 + r * r) - 3)
    search = minimise(Search(problem, _BUDGET, seed), "harmony")
    best = search.from_cube(search.best)
    return float(best[0]), dict(zip(SHARES, map(float, best[1:])))
