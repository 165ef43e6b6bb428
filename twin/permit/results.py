"""The results that a rule judges, as the lab and the probes have given them."""

from dataclasses import dataclass, fields, replace
from datetime import date

import numpy as np

from twin.arrays import Array
from twin.history.clock import HOUR, midnights, start_of
from twin.history.history import History
from twin.history.means import restated
from twin.history.samples import NO_SAMPLES, Samples
from twin.permit.windows import in_season, window_of
from twin.plant.catalogue import INFLOW
from twin.plant.plant import Plant
from twin.plant.rules import Rule
from twin.plant.totals import summands

_NON_DETECTS = {"limit": 1.0, "half": 0.5, "zero": 0.0}


@dataclass(frozen=True)
class Results:
    """The results that count for one rule, in order of days.

    `day` and `lab` are by result, and the others by path and result. The past is one path.
    """

    day: Array
    lab: Array  # or else it is a probe's
    value: Array  # NaN on a day that has only the influent's result
    flow: Array
    inlet: Array  # the same quantity in that day's influent, or NaN
    counts: Array  # its season and condition hold
    taken: Array  # a day to come may go unsampled

    def __getitem__(self, columns: Array | slice) -> "Results":
        return Results(*(getattr(self, x.name)[..., columns] for x in fields(self)))

    def between(self, first: int, last: int) -> "Results":
        return self[slice(*np.searchsorted(self.day, [first, last + 1]))]

    def followed_by(self, later: "Results") -> "Results":
        def joined(past: Array, paths: Array) -> Array:
            shape = later.value.shape[: paths.ndim - 1]
            return np.concatenate([np.broadcast_to(x, (*shape, x.shape[-1])) for x in (past, paths)], axis=-1)

        both = Results(*(joined(getattr(self, x.name), getattr(later, x.name)) for x in fields(self)))
        return both[np.argsort(both.day, kind="stable")] if np.any(np.diff(both.day) < 0) else both


def inlet_of(rule: Rule) -> str:
    return f"influent.{rule.quantity}"


def flows_for(plant: Plant, rule: Rule) -> list[str]:
    """The flow that carries its load, and those that stand in for it."""
    return [plant.signals[rule.signal].flow, "effluent.flow", INFLOW]


def reach_of(plant: Plant, day: int) -> dict[str, float]:
    """By signal, from when on it is read to judge the windows of that day and later."""
    found: dict[str, float] = {}
    for rule in plant.rules:
        start = start_of(date.fromordinal(window_of(rule, day).first), plant.zone)
        named = {rule.signal, *[inlet_of(rule)] * bool(rule.keys.removal), *conditions_of(plant, rule)}
        named |= set(flows_for(plant, rule)) if rule.keys.load or rule.quantity == "flow" else set()
        for name in named.union(*(summands(plant, x) for x in named)):
            found[name] = min(found.get(name, start), start)
    return found


def results_of(history: History, rule: Rule, first: int, last: int, now: float) -> Results:
    """Those of the days from `first` to `last`. A plan is no result."""
    plant, days = history.plant, np.arange(first, last + 1)
    edges = midnights(date.fromordinal(first), date.fromordinal(last + 1), plant.zone)

    def measured(name: str) -> Samples:
        found = history[name].between(edges[0], min(edges[-1], now + HOUR))
        plans = history.plans.get(name, NO_SAMPLES)
        found = found[~np.isin(found.time + 1j * found.known, plans.time + 1j * plans.known)] if plans else found
        found = found[found.end <= now + HOUR] if plant.signals[name].quantity == "flow" else found
        return replace(found, value=found.value * np.where(found.censored < 0, _NON_DETECTS[rule.keys.non_detects], 1))

    def means(name: str) -> Array:
        return history.daily_means(name, edges, measured(name))

    def daily(names: list[str], typical: float) -> Array:
        """Each day has the first of them that was measured on it, or else lies between its neighbours."""
        values = np.full(len(days), np.nan)
        for name in names:
            values = np.where(np.isnan(values), means(name), values)
        known = np.isfinite(values)
        return np.interp(days, days[known], values[known]) if known.any() else np.full(len(days), typical)

    flow, counts = daily(flows_for(plant, rule), plant.values[INFLOW]), in_season(rule, days)
    standing_in = [INFLOW, "effluent.flow"] if rule.signal in (INFLOW, "effluent.flow") else []
    own = next((name for name in (rule.signal, *standing_in) if measured(name)), rule.signal)
    if rule.condition:
        counts &= holds(rule, daily(conditions_of(plant, rule), typical_condition(plant, rule)))
    inlet = means(inlet_of(rule)) if rule.keys.removal else np.full(len(days), np.nan)
    rows, values, lab = _taken(history, own, measured(own), edges, rule)
    unpaired = np.setdiff1d(np.flatnonzero(np.isfinite(inlet)), rows)
    rows, values = np.append(rows, unpaired), np.append(values, np.full(len(unpaired), np.nan))
    by_path = (x[None] for x in (values, flow[rows], inlet[rows], counts[rows], np.ones(len(rows), bool)))
    return Results(days[rows], np.pad(lab, (0, len(unpaired))), *by_path)[np.argsort(rows, kind="stable")]


def typical_condition(plant: Plant, rule: Rule) -> float:
    return next((plant.values[name] for name in conditions_of(plant, rule) if name in plant.values), np.nan)


def worst_hours(readings: Samples, edges: Array, *, lowest: bool) -> Array:
    """By day, the highest or lowest of its hourly means."""
    hours, rows = np.unique((readings.time - edges[0]) // HOUR, return_inverse=True)
    means, found = np.bincount(rows, readings.value) / np.bincount(rows), np.full(len(edges) - 1, np.nan)
    (np.fmin if lowest else np.fmax).at(found, np.searchsorted(edges, edges[0] + HOUR * hours, "right") - 1, means)
    return found


def holds(rule: Rule, values: Array) -> Array:
    """Where nothing is known of the condition, the rule is in force."""
    return rule.condition.holds(values) | np.isnan(values) if rule.condition else np.ones(values.shape, bool)


def conditions_of(plant: Plant, rule: Rule) -> list[str]:
    """Its signal, and then the influent's temperature for any other."""
    if not rule.condition:
        return []
    name = rule.condition.signal
    return [name, *["influent.temperature"] * (plant.signals[name].quantity == "temperature")]


def _taken(history: History, name: str, samples: Samples, edges: Array, rule: Rule) -> tuple[Array, Array, Array]:
    """Each result's day, its value, and whether it is the lab's. A probe gives one for each day that has no other."""
    if history.holds(name) and samples.readings:
        samples = restated(samples, edges)
    lab, probes = (history.daily_means(name, edges, x) for x in (samples.lab, samples.probes))
    if rule.keys.spot:
        rows, values = np.searchsorted(edges, samples.lab.time, "right") - 1, samples.lab.value
        probes = worst_hours(samples.probes, edges, lowest=rule.is_floor)
    else:
        rows = np.flatnonzero(np.isfinite(lab))
        values = lab[rows]
    others = np.flatnonzero(np.isfinite(probes) & np.isnan(lab))
    return np.append(rows, others), np.append(values, probes[others]), np.arange(len(rows) + len(others)) < len(rows)
