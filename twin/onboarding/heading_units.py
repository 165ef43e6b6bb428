"""Find the unit that a column states."""

import re

from connectors.files.header import UNIT
from twin.errors import InputError
from twin.onboarding.columns import Summary
from twin.plant.quantities import conversion


def stated_unit(column: Summary) -> str:
    """In its row or column of units, in brackets, or at the heading's end."""
    bracketed = re.findall(r"[(\[（]([^()\[\]（）]+)[)\]）]", column.key)
    words = column.key.replace("_", " ").split()
    ends = [" ".join(words[i:]) for i in range(1, len(words))]
    ends[-1:-1] = ["/".join(words[-2:])] if words[2:] and "_" in column.key else []  # m3_h
    units = [
        x
        for x in (*bracketed, *ends)
        if any(converts(q, x) for q in ("flow", "gas", "nh4", "tp", "alkalinity", "temperature"))
    ]
    units = [x for x in units if len(x) > 1 or x in bracketed or x == "%"]
    units += [
        x
        for x in bracketed
        if UNIT.fullmatch(x) or converts("gas", f"{x}/d") or converts("volume", x) or converts("rain", x)
    ]
    units += [x for x in bracketed if re.search(r"\d", x) and any(converts("flow", y) for y in x.split())]  # gpm x 10
    units += [x for x in words[1:][-1:] if "/" in x and UNIT.fullmatch(x)]
    return column.unit.strip("[]() -") or next(iter(units), "")


def per_day(column: Summary, unit: str) -> str:
    """A day's volume is a flow."""
    return f"{unit}/d" if column.at_midnight and converts("volume", unit) else unit


def converts(quantity: str, unit: str) -> bool:
    try:
        return bool(unit and conversion(quantity, unit))
    except InputError:
        return False


def is_molar(unit: str) -> bool:
    return bool(re.search("mol|eq|val", unit, re.IGNORECASE))
