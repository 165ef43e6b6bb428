"""The inputs that drive the simulator through a stretch of history, and on into the days to come."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from twin.arrays import Array, Number, Values
from twin.history.clock import DAY, HOUR, day_index, day_of, days_from, grid, midnights
from twin.history.history import History
from twin.history.samples import NO_SAMPLES, Samples
from twin.history.series import Filled, filled, on_grid
from twin.history.settings import course_of, drives, kept_setpoints
from twin.influent.bridging import bridged
from twin.influent.fractionation import Fractions, fractionate, lab_results, usual_parameters
from twin.influent.runoff import Runoff
from twin.plant import wastewater
from twin.plant.catalogue import warming
from twin.plant.plant import Plant
from twin.plant.wastewater import SHARES
from twin.simulation.simulator import Inputs

LOADS = ("cod", "tkn", "nh4", "tp", "minerals")  # the totals that the sewer delivers by mass, so that rain dilutes them
_SHAPED_BY = {
    "cod": ("cod", "scod", "tss"),
    "tkn": ("tkn", "tn", "nh4"),
    "nh4": ("nh4", "tkn", "tn"),
    "tp": ("tp", "po4"),
}
_SHAPED_BY |= {name: (name,) for name in ("no3", "alkalinity", "oxygen")}
_MOST_CONCENTRATION = 2.5  # times the day's, in a lull of the flow


@dataclass(frozen=True)
class Drive:
    """The simulator's inputs over a run of days, with every gap filled.

    Series are by time, or by member and time. `daily` has a value for each day between `edges`.
    """

    plant: Plant
    times: Array
    edges: Array
    series: dict[str, Array]  # settings, and components that are measured as such
    flow: Filled
    daily: dict[str, Array]  # the measured totals and the shares; empty where the influent is never sampled
    shapes: dict[str, Array]  # an analyser's readings over the day's total; NaN without one
    usual: dict[str, float]  # the influent parameters around which the daily shares were found
    runoff: Runoff | None = None

    @property
    def parameters(self) -> dict[str, float]:
        """`usual`, under the names that the plant knows."""
        return {f"influent.{name}": x for name, x in self.usual.items() if f"influent.{name}" in self.plant.parameters}

    def between(self, start: float, end: float) -> "Drive":
        """Both ends should be midnights, as a composite is spread over whole days."""
        rows = slice(np.searchsorted(self.times, start - 1e-3), np.searchsorted(self.times, end + 1e-3))
        flow = Filled(*(x[rows] for x in (self.flow.values, self.flow.measured, self.flow.usual, self.flow.pattern)))
        series, shapes = ({name: x[..., rows] for name, x in table.items()} for table in (self.series, self.shapes))
        return replace(self, times=self.times[rows], series=series, shapes=shapes, flow=flow)

    def under(self, history: History, fractions: Mapping[date, Fractions], runoff: Runoff) -> "Drive":
        """The same days and shares in other weather."""
        first, end = (day_of(x, self.plant.zone) for x in self.edges[[0, -1]])
        found = drive(history, fractions, self.usual, first, end, runoff=runoff)
        return replace(found, daily=found.daily | {name: x for name, x in self.daily.items() if name in SHARES})

    def inputs(self, parameters: Values) -> Inputs:
        overrides = {name: np.asarray(x)[:, None] if np.ndim(x) else x for name, x in parameters.items()}
        series = {}
        if self.daily:
            found = wastewater.components(self.plant.model, self.water(overrides), self.plant.model_values(overrides))
            for name in self.plant.model.components:
                value = np.asarray(found.get(name, 0.0))
                series[f"influent.{name}"] = value if value.ndim else np.full(1, value)
        for name, measured in self.series.items():
            series[name] = np.where(np.isnan(measured), series[name], measured) if name in series else measured
        return Inputs(self.times / DAY, series)

    def water(self, overrides: Values) -> dict[str, Number]:
        """The totals and shares at each time. A fitted share moves every day's share in proportion."""
        days, plant = day_index(np.minimum(self.times, self.times[-1] - 1e-3), self.edges), self.plant
        wanted = plant.influent_values({f"influent.{name}": x for name, x in self.usual.items()} | dict(overrides))
        water = plant.typical["influent"].totals | {
            name: wanted[name] for name in ("share_SA", "share_minerals", "f_TSS")
        }
        organic = self._spread(wanted["load_swing"], 0.0, days)
        nitrogen = self._spread(wanted["nitrogen_swing"], wanted["nitrogen_lead"], days)
        for name, values in self.daily.items():
            if name in SHARES:
                water[name] = values[..., days] * wanted[name] / max(self.usual[name], 1e-9)
                continue
            shape = nitrogen if name in ("tkn", "nh4") else organic if name in LOADS else 1.0
            if name in self.shapes:
                shape = np.where(np.isnan(self.shapes[name]), shape, self.shapes[name])
            water[name] = values[..., days] * shape
        return water | {"nh4": np.minimum(water["nh4"], water["tkn"])}

    def _spread(self, swing: Number, lead_hours: Number, days: Array) -> Array:
        """Concentration over the day's composite. The load follows the usual pattern, whatever the flow does."""
        flow = self.series["influent.flow"] + 1e-6
        starts = np.flatnonzero(np.diff(days, prepend=-1))

        def daily_mean(x: Array) -> Array:
            counts = np.diff(starts, append=len(days))
            return np.repeat(np.add.reduceat(x, starts, axis=-1) / counts, counts, axis=-1)

        later = self.times + lead_hours * HOUR
        later = np.where(later > self.times[-1], later - DAY, later)
        load = np.maximum(np.interp(later, self.times, self.flow.pattern), 1e-3) ** swing
        shape = np.minimum(load * daily_mean(flow) / flow, _MOST_CONCENTRATION)
        return shape * daily_mean(flow) / daily_mean(shape * flow)


def drive(
    history: History,
    fractions: Mapping[date, Fractions],
    usual: dict[str, float],
    first: date,
    end: date,
    times: Array | None = None,
    runoff: Runoff | None = None,
) -> Drive:
    """The days from `first` up to `end`. Given `times`, it is a plain replay, with straight lines across gaps."""
    plant, replay = history.plant, times is not None
    edges = midnights(first, end, plant.zone)
    regular = grid(edges[0], edges[-1])
    times = regular if times is None else times
    series = {}
    for name, samples in _driving(history).items():
        values = course_of(history, name, samples, times, replay=replay)
        if name in _under_control(plant) or not np.isfinite(values).any():
            series[name] = values
        elif plant.signals[name].quantity == "in_service" and len(samples.whole_days) and not replay:
            series[name] = samples.value[np.maximum(np.searchsorted(samples.time, times, side="right") - 1, 0)]
        else:
            chosen = plant.is_chosen(name)
            series[name] = _joined(values, times) if replay else filled(values, times, edges, chosen=chosen).values
    series |= {name: np.full(len(times), x) for name, x in kept_setpoints(history).items() if not replay}
    measured_flow = course_of(history, "influent.flow", inflow_of(history), regular)
    if not np.isfinite(measured_flow).any():
        measured_flow[:] = plant.values["influent.flow"]
    flow = filled(measured_flow, regular, edges)
    for name in series.keys() & plant.own_temperatures:
        series[warming(name)] = series.pop(name) - series["influent.temperature"]
    if runoff:
        flow = _with_runoff(flow, measured_flow, runoff.at(times), times, edges)
        series |= {"influent.flow": flow.values, "influent.temperature": _cooled(history, flow, runoff, times, edges)}
    if not np.isfinite(series.get("influent.flow", np.nan)).any():
        series["influent.flow"] = np.interp(times, regular, flow.values)
    flows = np.bincount(day_index(regular[:-1], edges), flow.values[:-1]) / np.bincount(day_index(regular[:-1], edges))
    if replay:
        flow = Filled(*(np.interp(times, regular, x) for x in (flow.values, flow.measured, flow.usual, flow.pattern)))
    daily = _daily(plant, [fractions.get(day) for day in days_from(first, end)], flows, usual)
    shapes = _shapes(history, times, edges, daily, replay)
    series |= _side_streams(history, times) | _on_weekdays(plant, series, times, edges)
    return Drive(plant, times, edges, series, flow, daily, shapes, usual, runoff)


def whole_drive(history: History, times: Array | None = None, seed: int = 0) -> tuple[Drive, dict[date, Fractions]]:
    """For a whole record at once, with every result in hand."""
    start, end = history.span
    first, last = day_of(start, history.plant.zone), day_of(max(end - 1e-3, start), history.plant.zone) + timedelta(1)
    results = lab_results(history, first, last)
    usual = usual_parameters(history.plant, results)
    fractions = fractionate(history.plant, results, usual, {}, seed=seed)
    return drive(history, fractions, usual, first, last, times), fractions


def inflow_of(history: History) -> Samples:
    """As metered, or else from the effluent's."""
    return _driving(history).get("influent.flow", NO_SAMPLES)


def _with_runoff(flow: Filled, measured: Array, runoff: Array, times: Array, edges: Array) -> Filled:
    """What is carried across a gap is the flow without its runoff."""
    dry = filled(np.maximum(measured - runoff, 0.0), times, edges)
    return replace(flow, values=np.where(flow.measured, measured, dry.values + runoff))


def _cooled(history: History, flow: Filled, runoff: Runoff, times: Array, edges: Array) -> Array:
    """The influent's temperature, where likewise that of dry weather is carried across gaps."""
    name = "influent.temperature"
    water, measured = runoff.at(times), course_of(history, name, _driving(history).get(name, NO_SAMPLES), times)
    drop = runoff.cooling * water / np.maximum(flow.values, water + 1e-9)
    if np.isnan(measured).all():
        return np.maximum(history.plant.values[name] + np.median(drop) - drop, 0.0)
    return np.maximum(filled(measured + drop, times, edges).values - drop, 0.0)


def _driving(history: History) -> dict[str, Samples]:
    plant = history.plant
    components = {f"{source}.{name}" for source in plant.sheet.sources for name in plant.model.components}
    found = {name: x for name, x in history.signals.items() if name in components or drives(history, name)}
    tanks = [found[name] for name in plant.own_temperatures if name in found]
    if tanks and "influent.temperature" not in found:  # for the other units, it is a better guess than the typical one
        found["influent.temperature"] = tanks[0]
    for name in [name for name in found if name in plant.values and plant.signals[name].place in plant.sheet.units]:
        for rival in set(plant.signals[name].rivals) - {name}:  # the plant file's own kind of aeration counts
            found.pop(rival, None)
    for name in history.edits.keys() - found.keys():
        if not found.keys() & set(plant.signals[name].rivals):
            found[name] = NO_SAMPLES
    if "influent.flow" not in found and len(leaving := history["effluent.flow"]):
        wasted = sum(plant.values.get(f"{p}.flow", 0.0) for p, pump in plant.sheet.pumps.items() if pump.to == "waste")
        found["influent.flow"] = replace(leaving, value=leaving.value + wasted)
    return found


def _under_control(plant: Plant) -> set[str]:
    """Where these have no measurement, their controller or cycle acts."""
    return {rival for name in (*plant.controlled, *plant.switched) for rival in plant.signals[name].rivals or [name]}


def _joined(values: Array, times: Array) -> Array:
    known = np.isfinite(values)
    return np.where(known, values, np.interp(times, times[known], values[known]))


def _daily(plant: Plant, days: list[Fractions | None], flows: Array, usual: dict[str, float]) -> dict[str, Array]:
    daily = {}
    for name, typical in plant.typical["influent"].totals.items():
        values = np.array([day.totals.get(name, np.nan) if day else np.nan for day in days])
        if np.isfinite(values).any():
            daily[name] = bridged(values, flows, typical)
    for name in SHARES if daily else ():
        known = [i for i, day in enumerate(days) if day]
        shares = np.interp(np.arange(len(days)), known, [day.shares[name] for day in days if day])
        ahead = np.maximum(np.arange(len(days)) - known[-1], 0)
        daily[name] = usual[name] + (shares - usual[name]) * 0.9**ahead
    return daily


def _shapes(history: History, times: Array, edges: Array, daily: dict[str, Array], replay: bool) -> dict[str, Array]:
    shapes, days = {}, day_index(times, edges)
    for total, quantities in _SHAPED_BY.items():
        for quantity in quantities if total in daily else ():
            name = f"influent.{quantity}"
            own = quantity == total or (quantity == "tn" and total == "tkn" and "no3" not in daily)
            readings = history[name].probes.readings or (history[name].readings if replay and own else NO_SAMPLES)
            if len(readings) > 1 or (readings and replay and own):
                values = np.maximum(on_grid(readings, times, np.inf if replay else None), 0.0)
                level = daily[total] if own else history.daily_means(name, edges, readings)
                shapes[total] = values / np.where(level > 0, level, np.nan)[days]
                break
    return shapes


def _on_weekdays(plant: Plant, driven: Collection[str], times: Array, edges: Array) -> dict[str, Array]:
    """The flows of pumps that move their week's volume on some weekdays, unless they are measured."""
    weekdays = (day_of(edges[0], plant.zone).weekday() + day_index(times, edges)) % 7 + 1
    return {
        f"{name}.flow": np.isin(weekdays, pump.weekdays) * plant.values[f"{name}.flow"] * 7 / len(set(pump.weekdays))
        for name, pump in plant.sheet.pumps.items()
        if pump.weekdays
        and f"{name}.flow" in plant.values
        and not any(x in driven for x in plant.signals[f"{name}.flow"].rivals)
    }


def _side_streams(history: History, times: Array) -> dict[str, Array]:
    """Lab results of a side stream scale its typical water."""
    plant = history.plant
    series: dict[str, Array] = {}
    for stream in (name for name in plant.file.streams if name not in plant.sheet.hauled):
        typical = plant.typical[stream]
        values = {q: on_grid(history[f"{stream}.{q}"], times, np.inf) for q in wastewater.LAB_MEASURES}
        values = {q: _joined(x, times) for q, x in values.items() if np.isfinite(x).any()}
        water: dict[str, Number] = typical.totals | typical.parameters
        water |= {name: values[name] for name in wastewater.TOTALS if name in values}
        if "tkn" not in values:
            organic = typical.totals["tkn"] - typical.totals["nh4"]
            water["tkn"] = values["tn"] - water["no3"] if "tn" in values else water["nh4"] + organic
        if values:
            found = wastewater.components(plant.model, water, plant.model_values())
            series |= {f"{stream}.{c}": x for c, x in found.items() if np.ndim(x) and not len(history[f"{stream}.{c}"])}
    return series
