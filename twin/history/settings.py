"""The course of an input between its readings: lines, or steps for a setting that stays where it was put."""

from dataclasses import replace

import numpy as np

from twin.arrays import Array
from twin.history.clock import DAY, STEP
from twin.history.history import History
from twin.history.samples import NO_SAMPLES, Samples, joined
from twin.history.series import held, is_regular, on_grid, pauses_recur

_BATCH_DAYS, _FEW_CHANGES = 21, 4  # a weekly plan changes six times in those days
_HABIT_DAYS = 5
_SETPOINT_DAYS, _OFF_SETPOINT = 7, 1.2


def drives(history: History, name: str) -> bool:
    """Whether its measurements are a setting's. Oxygen that is read by hand is none until that has become a habit."""
    plant, samples = history.plant, history[name]
    if plant.signals[name].role != "setting" or not plant.is_input(name):
        return False
    by_hand = plant.signals[name].quantity == "oxygen" and not (samples.probes or plant.between(name))
    return not by_hand or name in history.plans or len(np.unique(samples.time // DAY)) >= _HABIT_DAYS


def course_of(history: History, name: str, samples: Samples, times: Array, *, replay: bool = False) -> Array:
    """NaN where it is unknown. A `replay` has lines across all gaps, unless the plant file says to hold."""
    plant, readings, edits = history.plant, samples.readings, history.edits.get(name, NO_SAMPLES)
    asked, regular = plant.between(name) == "hold", is_regular(samples)
    stepwise = asked or name in plant.switched or (not replay and name not in plant.controlled and history.holds(name))
    if not len(samples) and len(edits):
        return held(edits, times)
    if not stepwise or len(readings) < len(samples) or not len(samples):
        values = on_grid(samples, times, np.inf if replay else None)
        later = edits[edits.time > samples.end.max(initial=0)]
        return np.where(times >= later.time[0], held(later, times), values) if len(later) and not regular else values
    if (regular and not replay) or name in plant.switched:
        # Past its last reading, one that often changes goes on as it usually has. Any other stays where it was put.
        changes = np.count_nonzero(np.diff(readings.between(readings.time[-1] - _BATCH_DAYS * DAY, np.inf).value))
        stays = name not in plant.switched and (changes <= _FEW_CHANGES or plant.signals[name].quantity == "in_service")
        return np.where((times > readings.time[-1] + STEP / 2) & (not stays), np.nan, held(readings, times))
    before = replace(readings[:1], time=np.zeros(1), end=np.zeros(1))
    before = replace(before, value=np.array([plant.file_settings.get(name, before.value[0])]))
    values = held(joined([before, edits, readings]), times)
    # A pump that runs in batches goes on doing so, whether it is on or off just now.
    newest = max(float(x.known[-1]) for x in history.signals.values())
    running = readings.between(newest - _BATCH_DAYS * DAY, np.inf).value > 0
    batches = plant.signals[name].quantity == "flow" and pauses_recur(running) and not replay
    return np.where(times > max(newest, readings.time[-1]), np.nan, values) if batches else values


def kept_setpoints(history: History) -> dict[str, float]:
    """Where a loop's probe has read far from the file's set point for a week, the level that it really keeps."""
    plant, found = history.plant, {}
    for loop, x in plant.file.controllers.items():
        name, samples = f"{loop}.setpoint", history[x.measure].probes
        for_a_week = samples and np.ptp(samples.time) > (_SETPOINT_DAYS - 1) * DAY
        if (
            for_a_week
            and x.measure in plant.settings
            and name not in {*history.signals, *history.edits, *plant.controlled}
        ):
            level = float(np.median(samples.between(samples.time[-1] - _SETPOINT_DAYS * DAY, np.inf).value))
            if level > 0 and not 1 / _OFF_SETPOINT < plant.values[name] / level < _OFF_SETPOINT:
                found[name] = level
    return found
