"""Carry the members over to a plant that is built differently, with all that they have learnt."""

from dataclasses import replace

import numpy as np

from twin.arrays import Array
from twin.assimilation.members import Members
from twin.simulation.layout import wasting_loops
from twin.simulation.outages import holding, sludge_in
from twin.simulation.settings import Settings
from twin.simulation.simulator import Simulator
from twin.simulation.steady import seed_state


def carried(members: Members, old: Simulator, new: Simulator) -> Members:
    """A parameter that the new plant's file states anew takes the place of the learnt one."""
    before, after = old.plant.values, new.plant.values
    parameters = {name: x for name, x in members.parameters.items() if after.get(name) == before.get(name)}
    inputs, state = members.inputs, _state(members.state, old, new)
    for pump, rule in wasting_loops(new.plant).items() - wasting_loops(old.plant).items():
        flows = np.nan_to_num(inputs.series.get(f"{pump}.flow", before.get(f"{pump}.flow", 0.0)))
        state[:, new.layout.states.where(places=[pump], quantity="integral")] = np.max(flows)
        if rule == "sludge_age" and f"{pump}.flow" in inputs.factors:
            # An operator works the sludge age out from the pump's meter, so the members' doubt of that stays.
            meter = inputs.factors[f"{pump}.flow"]
            inputs = inputs.scaled({f"{pump}.sludge_age": np.median(meter, axis=0) / meter})
    return replace(members, state=state, parameters=parameters, inputs=inputs)


def _state(state: Array, old: Simulator, new: Simulator) -> Array:
    """A new tank is filled from the old ones, so that the plant has as much sludge as before."""
    before, after, sheet = old.layout.states, new.layout.states, new.plant.sheet
    columns = {name: i for i, name in enumerate(before.lasting_names)}
    last_cell = old.plant.sheet.cells[old.plant.sheet.biology[-1]][-1] if old.plant.sheet.biology else ""
    for cell in (cell for tank in sheet.biology for cell in sheet.cells[tank]):
        for component in new.plant.model.components if last_cell else ():
            if (source := columns.get(f"{last_cell}.{component}")) is not None:
                columns.setdefault(f"{cell}.{component}", source)
    found = seed_state(new, len(state))
    found[:, after.shares] = 1.0
    for i, name in enumerate(after.lasting_names):
        if name in columns:
            found[:, i] = state[:, columns[name]]
    grams = sludge_in(Settings(old.plant), before, state)
    return holding(Settings(new.plant), after, found, grams) if last_cell else found
