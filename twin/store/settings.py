"""The settings of the plant file, each with the time from which it has held."""

import numpy as np

from twin.history.samples import Samples
from twin.plant.plant import Plant
from twin.store.database import Database


def record_settings(database: Database, plant: Plant, now: float) -> None:
    """A setting's first value has always held."""
    last = {
        name: value for name, value, _ in database.rows("SELECT name, value, max(since) FROM settings GROUP BY name")
    }
    for name, value in plant.file_settings.items():
        if last.get(name) != value:
            database.write("DELETE FROM settings WHERE name = ? AND since >= ?", name, now)  # the clock was ahead
            database.write("INSERT INTO settings VALUES (?, ?, ?)", name, now if name in last else 0, value)


def edited_settings(database: Database, plant: Plant, now: float) -> dict[str, Samples]:
    """The course of each that has ever been edited. An edit that is not recorded yet counts from `now`."""
    courses: dict[str, dict[float, float]] = {}
    for name, since, value in database.rows("SELECT name, since, value FROM settings ORDER BY since"):
        if name in plant.file_settings:
            courses.setdefault(name, {})[since] = value
    found = {}
    for name, course in courses.items():
        if [*course.values()][-1] != plant.values[name]:
            course = {since: x for since, x in course.items() if since < now} | {now: plant.values[name]}
        if len(course) > 1:
            times, values = np.transpose(list(course.items()))
            found[name] = Samples.plain(times, times, values, times)
    return found
