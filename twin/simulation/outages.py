"""Units that go out of service and come back. Their sludge is pumped to the rest of the plant, and shared again."""

import numpy as np

from twin.arrays import Array
from twin.simulation.settings import Settings
from twin.simulation.states import States
from twin.units.unit import LEAST_IN_SERVICE


def shares_in_service(settings: Settings, members: int, times: int) -> Array:
    """By member, time and unit. It has a single time if none of them varies."""
    shares = [np.atleast_2d(settings.named[f"{unit}.in_service"]) for unit in settings.plant.sheet.units]
    length = times if any(x.shape[1] > 1 for x in shares) else 1
    return np.maximum(np.stack([np.broadcast_to(x, (members, length)) for x in shares], axis=-1), LEAST_IN_SERVICE)


def resized(settings: Settings, states: States, state: Array, shares: Array) -> Array:
    """The state with these shares in service, by member and unit, and as much activated sludge as before."""
    state = state.copy()
    before = np.where(state[:, states.shares] > 0, state[:, states.shares], shares)
    state[:, states.shares] = before
    if np.all(before == shares):
        return state
    grams = sludge_in(settings, states, state)
    state[:, states.shares] = shares
    return holding(settings, states, state, grams)


def sludge_in(settings: Settings, states: States, state: Array) -> Array:
    """By member, the grams of activated sludge in the water line."""
    held = np.column_stack([_sludge_held(settings, states, state, unit) for unit in states.units]) + 1e-9
    return np.sum(held * state[:, states.shares], axis=1)


def holding(settings: Settings, states: States, state: Array, grams: Array) -> Array:
    """The state with its activated sludge thickened or thinned to so many grams."""
    state = state.copy()
    sludge = states.where(places=_water_line(settings), solid=True)
    state[:, sludge] *= (grams / sludge_in(settings, states, state))[:, None]
    return state


def _water_line(settings: Settings) -> set[str]:
    sheet = settings.plant.sheet
    units = sheet.units.keys() - sheet.raw - sheet.sludge_line
    return {cell for name in units for cell in sheet.units[name].cells_of(name)}


def _sludge_held(settings: Settings, states: States, state: Array, name: str) -> Array:
    """Grams, if all of the unit were in service."""
    plant = settings.plant
    unit, model = plant.sheet.units[name], plant.model
    slots = states.where(places=set(unit.cells_of(name)) & _water_line(settings), solid=True)
    if not len(slots):
        return np.zeros(len(state))
    volume = np.mean(unit.values(name, 1.0, settings)[f"{name}.volume"]) * len(unit.cells_of(name)) / unit.volumes
    quantities = [states.entries[slot][1].quantity for slot in slots]
    weights = [1.0 if q == "tss" else model.measure("tss", {q: 1.0}, plant.model_values()) for q in quantities]
    return volume * state[:, slots] @ weights
