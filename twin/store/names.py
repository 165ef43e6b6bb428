"""The names under which things are stored, when the plant file's change: the plant's own, its places' and signals'."""

import re

from twin.errors import InputError, StoreError, suggestion
from twin.plant.catalogue import parts
from twin.plant.instruments import Instrument
from twin.plant.plant import Plant
from twin.store.changes import note_change
from twin.store.database import Database
from twin.store.rows import instrument_key, instrument_keys, key_for, signal_keys


def claim(database: Database, plant: Plant, formerly: str) -> None:
    stored, name = database.document("name"), plant.file.name
    if stored not in (name, formerly):
        raise StoreError(
            f'{database.path.parent}: is the store of "{stored}", not of "{name}". Pass another --state. '
            f'If the plant was renamed, run: twin rename {plant.path} "{stored}" "{name}"'
        )
    if stored != name:
        database.put_document("name", name)


def unused(database: Database, plant: Plant) -> dict[str, int]:
    """How many values each signal has that the plant file no longer takes, and does not `ignore` either."""
    found: dict[str, int] = {}
    for x, key in instrument_keys(database).items():
        name = f"{x.signal} {x.name}" if x.signal in plant.signals else x.signal
        if not plant.has(x) and {name, x.signal, parts(x.signal)[0]}.isdisjoint(plant.file.ignore):
            found[name] = found.get(name, 0) + database.one(
                "SELECT count(*) FROM measurements WHERE instrument = ?", key
            )
    return {name: count for name, count in found.items() if count}


def unused_warning(database: Database, plant: Plant) -> list[str]:
    if not (counts := unused(database, plant)):
        return []
    named = ", ".join(f"{count:,} of {name}" for name, count in counts.items())
    return [
        f"Stored values are not used, as the plant file no longer has their names: {named}. "
        "Carry them over with `twin rename PLANT OLD NEW`, or list those names under `ignore`."
    ]


def carry_over(database: Database, plant: Plant, old: str, new: str, now: float) -> int:
    """Give the values of a place, signal or instrument that is gone to another. Returns how many there were."""
    with database.transaction():
        keys, count = instrument_keys(database), 0
        moves = {x: _renamed(x, old, new) for x in keys if not plant.has(x)}
        if not (moves := {x: target for x, target in moves.items() if target != x}):
            raise InputError(
                f'"{old}" has no stored values that are unused. {suggestion(old, unused(database, plant))}'
            )
        for x, target in moves.items():
            plant.check_signal(target.signal)
            if not plant.has(target):
                raise InputError(f'{target.signal} has no instrument "{target.name}". Add its entry under [signals].')
            if parts(x.signal)[1] != parts(target.signal)[1]:
                raise InputError(
                    f"{x.signal} and {target.signal} are different quantities. Import the file again instead."
                )
            own, other = keys[x], instrument_key(database, target)
            first, values = database.rows("SELECT min(time), count(*) FROM measurements WHERE instrument = ?", own)[0]
            # Where both have a value for one time, the one under today's name stands.
            database.write("UPDATE OR IGNORE measurements SET instrument = ? WHERE instrument = ?", other, own)
            database.write("INSERT INTO replaced SELECT *, 0 FROM measurements WHERE instrument = ?", own)
            database.write("DELETE FROM measurements WHERE instrument = ?", own)
            database.write("UPDATE replaced SET instrument = ? WHERE instrument = ?", other, own)
            database.write("DELETE FROM instruments WHERE id = ?", own)
            query = "UPDATE marks SET signal = ?, instrument = ? WHERE signal = ? AND instrument = ?"
            database.write(query, target.signal, target.name, x.signal, x.name)
            if planned := signal_keys(database).get(x.signal):
                database.write(
                    "UPDATE OR IGNORE plans SET signal = ? WHERE signal = ?", key_for(database, target.signal), planned
                )
            note_change(database, first or now, now)
            count += values
    return count


def _renamed(x: Instrument, old: str, new: str) -> Instrument:
    place, quantity = parts(x.signal)
    if x.name and old == f"{x.signal} {x.name}":
        signal, _, name = new.partition(" ")
        return Instrument(signal, x.kind, name)
    if cell := re.fullmatch(rf"{re.escape(old)}(_\d+)?", place):
        return x._replace(signal=f"{new}{cell[1] or ''}.{quantity}")
    return x._replace(signal=new) if x.signal == old else x
