"""The inputs that the members meet as things stand: the forecast first, and then the plant's own past."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from twin.arrays import Array
from twin.assimilation.ensemble_filter import EnsembleFilter
from twin.forecast.draws import MEMBERS
from twin.history.clock import DAY, STEP, day_index, day_of, midnights
from twin.history.history import History
from twin.influent.loads import carriers
from twin.influent.weather import coming_temperatures, with_clean_water, with_runoff
from twin.plant.catalogue import INFLOW
from twin.simulation.simulator import Inputs

_TEMPERATURE = "influent.temperature"
_ROWS_A_DAY = round(DAY / STEP)
_NEAR, _FAR = 4, 12  # rows to each time of the run: an hour within the forecast, and three beyond it
_YEAR, _ABOUT = 364, 24  # days; a member meets the weather of about this date a year ago
_WETNESS = 0.5, 5.0
_LOADS = {"organic": ("cod", "bod", "cbod"), "nitrogen": ("tkn", "tn", "nh4"), "phosphorus": ("tp",)}
_LEAST_RESULTS = 8


@dataclass(frozen=True)
class Season:
    inputs: Inputs  # each member's weather is in their factors
    departures: dict[str, Array]  # of the flow, the loads and the oxygen from the usual, by member and day


def season(ensemble_filter: EnsembleFilter, start: float, end: float) -> Season:
    """The settings of the forecast's last week go on."""
    drive, plant = ensemble_filter.drive, ensemble_filter.known.plant
    rows, last = _rows(ensemble_filter, start, end), len(drive.times) - 1
    times, beyond = drive.times[0] + STEP * rows, rows > last
    week = _ROWS_A_DAY * min(7, last // _ROWS_A_DAY)
    own = np.where(beyond, last - (last - rows) % week, rows)
    borrowed = np.where(beyond, _borrowed(rows, last), rows) if beyond.any() else rows
    series = dict(ensemble_filter.inputs.series)
    for name, values in series.items():
        signal = plant.signals.get(name)
        if len(values) > 1:
            taken = borrowed if signal and signal.place in plant.sheet.sources else own
            stepwise = signal and signal.quantity == "in_service"
            series[name] = values[taken] if stepwise else _means_around(values, taken, beyond)
    today = day_of(start, plant.zone)
    edges = midnights(today, day_of(times[-1] - 1, plant.zone) + timedelta(1), plant.zone)
    days = day_index(times, edges)
    noons = np.minimum(np.searchsorted(times, edges[:-1] + DAY / 2), len(times) - 1)
    inputs = Inputs(times / DAY, series)
    if beyond.any() and ensemble_filter.known.signals:  # without any record, the plant file's typical values go on
        inputs = _in_season(ensemble_filter, inputs, edges, days, beyond)
    if drive.runoff:
        more = drive.runoff.members_at(times)[drive.runoff.rows_for(MEMBERS)] - drive.runoff.at(times)
        inputs = with_runoff(plant, inputs, more * ~beyond, drive.runoff.cooling)
    departures = {
        name: values[day_index(drive.times[(own if name == "oxygen" else borrowed)[..., noons]] - 1, drive.edges)]
        for name, values in ensemble_filter.departures.items()
    }
    wet, usual = (_daily_sums(x, days) for x in (inflow(inputs), series[INFLOW]))
    departures["flow"] = departures["flow"] + np.log(wet / usual)[..., : len(noons)]
    return Season(inputs, departures)


def inflow(inputs: Inputs) -> Array:
    """As its meter would read it."""
    return inputs.series[INFLOW] * inputs.factors.get(INFLOW, 1.0)


def _rows(ensemble_filter: EnsembleFilter, start: float, end: float) -> Array:
    """Of the drive's grid, and on beyond its end. All but the first lie on whole hours."""
    origin, last = ensemble_filter.drive.times[0], len(ensemble_filter.drive.times) - 1
    first, final = round((start - origin) / STEP), int(np.ceil((end - origin) / STEP))
    near = np.arange(last, first, -_NEAR)[::-1]
    rows = np.concatenate([[first], near, np.arange(last + _FAR, final + _FAR, _FAR)])
    return rows[: np.searchsorted(rows, final) + 1]


def _borrowed(rows: Array, last: int) -> Array:
    """By member: rows of the past, on the same weekday if it holds a week. Each member starts in another week."""
    past = rows[0] // _ROWS_A_DAY
    days = 7 * (past // 7) or last // _ROWS_A_DAY
    period, end = _ROWS_A_DAY * days, rows[0] if past >= 7 else last
    weeks = np.linspace(0, days // 7, MEMBERS, endpoint=False).astype(int)[:, None]
    return end - (end - rows - 7 * _ROWS_A_DAY * weeks) % period


def _means_around(values: Array, rows: Array, beyond: Array) -> Array:
    def means(width: int) -> Array:
        weights = np.convolve(np.ones(width), [0.5, 0.5]) / width
        return np.convolve(np.pad(values, width // 2, mode="edge"), weights, "valid")[rows]

    return np.where(beyond, means(_FAR), means(_NEAR)) if beyond.any() else means(_NEAR)


def _in_season(ensemble_filter: EnsembleFilter, inputs: Inputs, edges: Array, days: Array, beyond: Array) -> Inputs:
    """With the coming season's temperatures, and its wet days and loads where the record holds that time of year."""
    known, count = ensemble_filter.known, len(edges) - 1
    today = day_of(edges[0], known.plant.zone)
    behind = midnights(today - timedelta(_YEAR), today, known.plant.zone)
    past = known.daily_means(_TEMPERATURE, behind)
    if np.isnan(past).all():
        past[-1] = known.plant.values[_TEMPERATURE]
    forecast = inputs.series.get(_TEMPERATURE, known.plant.values[_TEMPERATURE])
    drawn = coming_temperatures(past, today, count, MEMBERS, np.random.default_rng(ensemble_filter.seed))[:, days]
    inputs = Inputs(inputs.times, {**inputs.series, _TEMPERATURE: np.where(beyond, drawn, forecast)})
    shifts = np.linspace(0, _ABOUT, MEMBERS).astype(int)[:, None]
    then = known.daily_means(INFLOW, behind)[(np.arange(count) + shifts) % _YEAR]
    borrowed = _daily_sums(inputs.series[INFLOW], days) / np.bincount(days)
    wetness = np.nan_to_num(np.clip(then / borrowed, *_WETNESS), nan=1.0)
    inputs = inputs.scaled(with_clean_water(known.plant, np.where(beyond, wetness[:, days], 1.0)))
    carried, remembered = carriers(known.plant.model), len(ensemble_filter.drive.edges) - 1
    for load, quantities in _LOADS.items():
        if (course := _seasonal_load(known, quantities, behind, remembered)) is not None:
            inputs = inputs.scaled(dict.fromkeys(carried[load], np.where(beyond, course[days % _YEAR], 1.0)))
    return inputs


def _seasonal_load(known: History, quantities: tuple[str, ...], year: Array, remembered: int) -> Array | None:
    """By day of the last year, the load of the weeks around it over that of the last days, which the members borrow.

    The more a plant's results scatter, the less of a season they show (James and Stein 1961).
    """
    flows = known.daily_means(INFLOW, year)
    loads = (flows * known.daily_means(f"influent.{quantity}", year) for quantity in quantities)
    load = max(loads, key=lambda x: np.sum(x > 0))
    days = np.flatnonzero(load > 0)
    recent = days >= _YEAR - remembered
    if min(recent.sum(), (~recent).sum()) < _LEAST_RESULTS:
        return None
    logs = np.log(load[days]) - np.log(load[days[recent]]).mean()
    apart = np.abs((np.arange(_YEAR)[:, None] - days + _YEAR / 2) % _YEAR - _YEAR / 2)
    weights = np.exp(-((apart / _ABOUT) ** 2))
    noise = np.diff(logs).var() / 2
    return np.exp(weights @ logs / (weights.sum(axis=1) + noise / max(logs.var() - noise, 1e-6)))


def _daily_sums(values: Array, days: Array) -> Array:
    return np.add.reduceat(values + 1e-6, np.flatnonzero(np.diff(days, prepend=-1)), axis=-1)
