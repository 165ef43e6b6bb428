"""The rain that each member meets in the coming days."""

import numpy as np

from twin.arrays import Array

# The default errors of a forecast, at no lead and for each day of it.
_AMOUNT, _AMOUNT_A_DAY = 0.4, 0.08  # standard deviations of the depth's logarithm
_TIMING, _TIMING_A_DAY = 1.0, 1.0  # h
_SKILL_DAYS = 10.0  # over which the chance fades that it says anything of a day
_DEFAULT_WORTH = 10.0  # analogues
_NEAR_ROOT, _NEAR_LEAD = 0.7, 1.5  # how alike an analogue is: in the root of its mm, and in days
_TRACE = 0.1  # mm


def coming_rain(
    past: Array, forecast: Array, age: float, cases: Array, members: int, random: np.random.Generator
) -> Array:
    """The rain that each member meets, in mm by hour.

    `past` and `forecast` are by day and hour, with NaN where unknown.

    The forecast was issued `age` days before its first hour. `cases` has, by column, the lead, depth and outcome of
    past daily forecasts, which serve as analogues (Hamill and Whitaker 2006). Hours without a forecast get a stretch of
    the plant's own record.
    """
    past = past[np.isfinite(past).all(axis=1)]
    own = _stretches(past, len(forecast), members, random)
    wet = past[past.sum(axis=1) > _TRACE]
    rain = own.copy()
    for day, hours in enumerate(forecast):
        if not (given := np.isfinite(hours)).any():
            continue
        lead, hours = max(age + day + 0.5, 0.0), np.nan_to_num(hours)
        depths, astray = _depths(hours.sum(), lead, cases[:, : None if given.all() else 0], members, random)
        shifts = np.rint(random.normal(0, _TIMING + _TIMING_A_DAY * lead, (members, 1))).astype(int)
        shapes = np.pad(hours, 24, mode="symmetric")[24 + np.arange(24) - shifts.clip(-24, 24)]
        others = wet[random.integers(len(wet), size=members)] if len(wet) else np.ones((members, 24))
        shapes = np.where(shapes.sum(axis=1, keepdims=True) > 0, shapes, hours if hours.any() else others)
        drawn = shapes * (depths / shapes.sum(axis=1))[:, None]
        rain[:, day] = np.where(given & ~(astray[:, None] & bool(len(past))), drawn, own[:, day])
    return rain.reshape(members, -1)


def _stretches(past: Array, days: int, members: int, random: np.random.Generator) -> Array:
    """By member, day and hour. They start at even steps through the record, so that they are as wet as it is."""
    if not len(past):
        return np.zeros((members, days, 24))
    starts = random.permutation(((np.arange(members) + random.random()) * len(past) / members).astype(int))
    return past[(starts[:, None] + np.arange(days)) % len(past)]


def _depths(depth: float, lead: float, cases: Array, members: int, random: np.random.Generator) -> tuple[Array, Array]:
    """Each member's total for a day, and whether the forecast says nothing of that member's day."""
    depths = depth * np.exp(random.normal(0, _AMOUNT + _AMOUNT_A_DAY * lead, members))
    astray = random.random(members) > np.exp(-lead / _SKILL_DAYS)
    leads, (expected, fallen) = cases[0], np.sqrt(cases[1:])
    weights = np.exp(-(((expected - np.sqrt(depth)) / _NEAR_ROOT) ** 2) - ((leads - lead) / _NEAR_LEAD) ** 2)
    learnt = random.random(members) < weights.sum() / (weights.sum() + _DEFAULT_WORTH)
    if learnt.any():
        rows = random.choice(len(weights), learnt.sum(), p=weights / weights.sum())
        depths[learnt] = np.maximum(fallen[rows] + np.sqrt(depth) - expected[rows], 0) ** 2
    return depths, astray & ~learnt
