"""How values, instruments and times are stored. A daily value stands under its date, to outlive a change of zone."""

from datetime import date, timedelta
from itertools import chain
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from twin.arrays import Array
from twin.history.clock import DAY, day_of, iso, start_of
from twin.plant.instruments import Instrument, Kind
from twin.store.database import Database

_EPOCH = date(1970, 1, 1)


class Row(NamedTuple):
    """A row of the tables `measurements` and `replaced`."""

    instrument: int
    time: float
    daily: int
    repeat: int  # counts a sample's results from 0
    value: float
    censored: int
    arrived: float
    source: str
    zone: str  # in which its time was read, if that named none
    batch: int  # the import that brought it, or 0
    withdrawal: int = 0


def instrument_keys(database: Database, signal: str | None = None) -> dict[Instrument, int]:
    """Of all that have had a value, or of one signal's."""
    query = "SELECT signal, sample, name, id FROM instruments WHERE signal = coalesce(?, signal) ORDER BY 1, 2, 3"
    return {Instrument(x, Kind[kind.upper()], name): key for x, kind, name, key in database.rows(query, signal)}


def instrument_key(database: Database, x: Instrument) -> int:
    names = x.signal, x.kind.word, x.name
    key = database.one("SELECT id FROM instruments WHERE signal = ? AND sample = ? AND name = ?", *names)
    return int(key or database.write("INSERT INTO instruments VALUES (NULL, ?, ?, ?)", *names))


def signal_keys(database: Database) -> dict[str, int]:
    """Of those that have had a plan."""
    return dict(database.rows("SELECT name, id FROM signals ORDER BY name"))


def key_for(database: Database, signal: str) -> int:
    key = database.one("SELECT id FROM signals WHERE name = ?", signal)
    return int(key or database.write("INSERT INTO signals (name) VALUES (?)", signal))


def stored_times(time: Array, daily: Array, zone: ZoneInfo) -> Array:
    times = time.round(3)
    times[daily] = [(day_of(moment, zone) - _EPOCH).days * DAY for moment in time[daily]]
    return times


def true_times(stored: Array, daily: Array, zone: ZoneInfo) -> Array:
    times = stored.copy()
    times[daily] = [start_of(_date(x), zone) for x in stored[daily]]
    return times


def time_text(stored: float, daily: int, zone: ZoneInfo) -> str:
    return _date(stored).isoformat() if daily else iso(stored, zone)


def value_text(value: float, censored: int) -> str:
    return f"{('', '>', '<')[censored]}{value!r}"


def table_of(database: Database, width: int, query: str, *values: Any) -> Array:
    return np.fromiter(chain.from_iterable(chain.from_iterable(database.batches(query, *values))), float).reshape(
        -1, width
    )


def _date(stored: float) -> date:
    return _EPOCH + timedelta(round(stored / DAY))
