"""Which signal each column is likely to be: by its heading, and then held against its values."""

import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType

from connectors.files.header import UNIT
from connectors.words import Words, plain, word_lists
from twin.onboarding.columns import Summary
from twin.onboarding.heading_units import converts, is_molar, per_day, stated_unit
from twin.plant.catalogue import RAIN, parts
from twin.plant.quantities import conversion
from twin.plant.wastewater import LAB_MEASURES

_WORDS = word_lists(Path(__file__).with_name("words.toml"))
_PUMPS, _TANKS = ("was", "ras", "internal"), ("anoxic", "aerobic")
_HARMLESS = "soluble", "final", "counter", "neutral", "within_the_tanks"
_SOLUBLE = {"cod": "scod", "bod": "sbod", "cbod": "sbod", "tp": "po4"}
# Medians that municipal plants have, in Twin's units: in the influent, and in the effluent.
_USUAL: dict[str, tuple[tuple[float, float], ...]] = {
    "cod": ((100, 3000), (3, 160)),
    **dict.fromkeys(("bod", "cbod"), ((35, 1500), (0.2, 45))),
    **dict.fromkeys(("tss", "vss"), ((40, 1500), (0.2, 50))),
    "nh4": ((7, 200), (0, 60)),
    **dict.fromkeys(("tn", "tkn"), ((12, 250), (0.3, 70))),
    **dict.fromkeys(("tp", "po4"), ((1, 40), (0, 12))),
    "no3": ((0, 15), (0, 60)),
}
_ANYWHERE = {"temperature": (2, 36), "oxygen": (0, 14), "svi": (20, 500)}
_SETTLED = 0.7  # of the influent's concentration
_SLUDGE = 500, 25_000
_SLUDGE_LINE = {
    "digester": ("gas", "methane", "vss", "tss", "vfa", "alkalinity", "temperature", "nh4"),
    "hauled": ("flow", "vss"),
    **dict.fromkeys(("primary_sludge", "thickened"), ("flow", "vss", "tss")),
}
_AMERICAN = re.compile(r"(?i:gal|gp[mdh]|cf[sm]|lb|ft)|MGD|mgd|^(MG|(°|deg\.? ?)?F)$")
_HEATED = 30  # °C, from which sewage is rare and a digester usual
_LARGEST_IN_MGD = 150
_NO_PH = "Twin's pH is rough, so it drafts none. If your permit limits it, add it as effluent.ph"
_THICKEST = 20  # % of solids that can be pumped


@dataclass(frozen=True)
class Proposal:
    column: Summary
    unit: str | None
    doubt: str = ""  # why it is unsure

    def median(self, quantity: str) -> float:
        factor, offset = conversion(quantity, self.unit)
        return self.column.median * factor + offset

    @property
    def mean_flow(self) -> float:
        return self.column.mean * conversion("flow", self.unit)[0]


class _Unmapped(Exception):
    """With the reason."""


@dataclass(frozen=True)
class _Sheet:
    """What a file's headings say of each other."""

    has_weather: bool
    is_american: bool

    @classmethod
    def of(cls, columns: list[Summary]) -> "_Sheet":
        weather = any(_WORDS["weather"].within(f"{x.key} {x.description}") for x in columns)
        return cls(weather, any(_AMERICAN.search(stated_unit(x)) for x in columns))


def propose(
    columns: Sequence[Summary],
    tanks: Sequence[str],
    sludge_line: Collection[str] = (),
    reported: Mapping[str, str | None] = MappingProxyType({}),
) -> tuple[dict[str, Proposal], dict[str, str]]:
    """The proposals by signal, and for each other column why it has none.

    `sludge_line` has its places, and `reported` the signals of the series in a regulator's reports.
    """
    candidates, found, left = [], dict[str, Proposal](), {}
    sheets = {file: _Sheet.of([x for x in columns if x.file == file]) for file in {x.file for x in columns}}
    for column in columns:
        try:
            if column.key in reported:
                candidates.append(_reported(column, reported[column.key]))
            else:
                candidates.append(_among(*_described(column, tanks, sludge_line), sheets[column.file]))
        except _Unmapped as reason:
            left[column.key] = str(reason)
    for signal, x in sorted(candidates, key=lambda pair: _rank(pair[1])):
        if found.setdefault(signal, x).column.key != x.column.key:
            left[x.column.key] = f'"{found[signal].column.key}" is {signal} already'
            if _rank(x)[:-1] == _rank(found[signal])[:-1]:
                found[signal] = replace(found[signal], doubt=f'"{x.column.key}" may be it too{_adding(signal)}')
    for quantity in "cod", "bod", "cbod", "tss", "nh4", "tn", "tkn", "tp":
        pair = [name for place in ("influent", "effluent") if (name := f"{place}.{quantity}") in found]
        if pair[1:] and found[pair[1]].median(quantity) > 1.2 * found[pair[0]].median(quantity):
            left |= {found.pop(name).column.key: "the effluent would be dirtier than the influent" for name in pair}
        elif pair[1:] and found[pair[1]].median(quantity) > _SETTLED * found[pair[0]].median(quantity):
            found[pair[1]] = replace(found[pair[1]], doubt="it is little cleaner than the influent, as a primary's is")
    inflow = found.get("influent.flow") or found.get("effluent.flow")
    if inflow and (wasted := found.get("was.flow")) and wasted.median("flow") > 0.25 * inflow.median("flow"):
        left[found.pop("was.flow").column.key] = "it is too much to waste, so its unit or the inflow's is another"
    for key, pump in itertools.product(left, _PUMPS):
        if (flow := f"{pump}.flow") in found and _WORDS["running"].within(key) and _WORDS["places"][pump].within(key):
            doubt = f'beside "{key}", it may be the flow while the pump runs. Twin needs the day\'s volume'
            found[flow] = replace(found[flow], doubt=doubt)
    taken = {x.column.key for x in found.values()}
    return dict(sorted(found.items())), {key: reason for key, reason in left.items() if key not in taken}


def is_american(mapping: dict[str, Proposal]) -> bool:
    """Whether the plant's flow is kept in US units."""
    inflow = mapping.get("influent.flow") or mapping.get("effluent.flow")
    return bool(inflow and _AMERICAN.search(inflow.unit or ""))


def typical(mapping: dict[str, Proposal]) -> dict[str, float]:
    """The influent's medians, in Twin's units."""
    stand_ins, values = {"influent.flow": "effluent.flow", "influent.bod": "influent.cbod"}, {}
    for quantity in "flow", "temperature", *LAB_MEASURES:
        if x := mapping.get(signal := f"influent.{quantity}") or mapping.get(stand_ins.get(signal, "")):
            values[quantity] = float(f"{x.median(quantity):.4g}")
    return {quantity: value for quantity, value in values.items() if value > 0}


def _adding(signal: str) -> str:
    return ". If the two add up, give each its own pump under [pumps]" * (
        parts(signal)[0] in _PUMPS and parts(signal)[1] == "flow"
    )


def _rank(x: Proposal) -> tuple[bool, bool, bool, int]:
    """Of two columns for one signal: the sure one, the final or total one, that with a unit, and that with more."""
    return bool(x.doubt), not _WORDS["final"].within(x.column.key), not stated_unit(x.column), -x.column.count


def _reported(column: Summary, signal: str | None) -> tuple[str, Proposal]:
    if not signal:
        raise _Unmapped("it is no mean of a quantity that Twin knows, at the main outfall")
    found = _with_unit(column, parts(signal)[1], parts(signal)[0], column.unit)
    return signal, replace(found, doubt="each is a whole period's mean, and is stored as its last day's result")


def _described(column: Summary, tanks: Sequence[str], sludge_line: Collection[str]) -> tuple[str, Proposal]:
    """Where the heading is only an instrument's tag, another row of the header may say what it measures."""
    if _longest(_WORDS["quantities"], column.key) or not _longest(_WORDS["quantities"], column.description):
        return _proposal(column, tanks, sludge_line)
    signal, found = _proposal(replace(column, key=column.description.strip()), tanks, sludge_line)
    return signal, replace(found, column=column)


def _among(signal: str, x: Proposal, sheet: _Sheet) -> tuple[str, Proposal]:
    """Correct or reject a proposal by what the file's other columns show: weather, or US units."""
    quantity, column = parts(signal)[1], x.column
    heading = f"{column.key} {column.description}"
    unitless = not (x.unit or stated_unit(column) or column.key == signal)
    if signal == "influent.temperature" and not (_place(heading) or _WORDS["water"].within(heading)):
        factor, offset = conversion(quantity, x.unit)
        if sheet.has_weather or column.lowest * factor + offset < 0 < column.lowest + 100:
            raise _Unmapped("it is the air's, by the weather beside it or by its frost")
        if x.median(quantity) >= _HEATED:
            raise _Unmapped("it is as warm as a digester, and its heading names no place")
        return signal, replace(x, doubt=x.doubt or "its heading does not say that it is the wastewater's")
    if signal == RAIN and unitless and sheet.is_american:
        return signal, replace(
            x, unit="in", doubt="it names no unit, and is read in inches, as the others are US units"
        )
    if signal == RAIN and unitless:
        return signal, replace(x, doubt='it names no unit, so it is read as mm. If it is not, add unit = "in"')
    if quantity == "flow" and unitless and sheet.is_american and parts(signal)[0] != "was":
        unit = "MGD" if column.median < _LARGEST_IN_MGD else "gpm" if column.median < 50_000 else "gpd"
        return signal, replace(x, unit=unit, doubt=f"it names no unit. Its size and the other US units suggest {unit}")
    return signal, x


def _proposal(column: Summary, tanks: Sequence[str], sludge_line: Collection[str]) -> tuple[str, Proposal]:
    place, quantity = parts(column.key)
    if place in ("influent", "effluent", *tanks) and re.fullmatch(r"[SX]_\w+|in_service|aerated|kla", quantity):
        return column.key, Proposal(column, None)
    stated = stated_unit(column)
    bare = re.sub(re.escape(stated).replace("/", "(/|_(per_)?)"), " ", column.key) if len(stated) > 2 else column.key
    heading = re.sub(r"(?<=[A-Za-z])(?=\d)", " ", bare)
    heading = (
        re.sub(r"(?i)\bas [\w -]*$", "", heading)
        if _longest(_WORDS["quantities"], heading.lower().partition(" as ")[0])
        else heading
    )
    for kind, reason in (
        ("other", "it is no measured value of its quantity"),
        ("averaged", "it is a mean over several days"),
    ):
        if word := _WORDS[kind].within(heading):
            raise _Unmapped(f'"{word}": {reason}')
    sludge = next((name for name, words in _WORDS["sludge_places"].items() if words.within(heading)), "")
    if sludge in sludge_line:
        return _in_the_sludge_line(column, heading, stated, sludge)
    if "primary_sludge" in sludge_line and _WORDS["settled"].within(heading):
        return _after_the_primary(column, heading, stated)
    if word := _WORDS["elsewhere"].within(heading) or (sludge and _WORDS["sludge_places"][sludge].within(heading)):
        raise _Unmapped(f'"{word}": the model has no such place')
    named = _place(heading)
    quantity = _longest(_WORDS["quantities"], heading) or (
        "flow" if (named or _WORDS["volume"].names(heading)) and converts("flow", per_day(column, stated)) else ""
    )
    if not quantity:
        raise _Unmapped(_NO_PH if re.search(r"\bpH\b", heading) else "its heading names no quantity that Twin knows")
    quantity = _as_filtered(quantity, heading)
    if quantity == "flow" and column.rising and column.count > 2:
        counting = _WORDS["counter"].within(heading) or not converts("flow", stated)
        if counting and (column.count > 9 or _WORDS["counter"].within(heading) or column.highest < 1.1 * column.lowest):
            raise _Unmapped("it only rises, as a counter does")
    named = named or _place_in_title(column.context) or _place(heading, hints=True)
    x = _with_unit(column, quantity, named, per_day(column, stated) if quantity == "flow" else stated)
    signal, doubt = _signal(quantity, named, x, tanks)
    signal = f"{place}.{quantity}" if place in tanks and quantity != "flow" else signal
    if named == "internal" and not _WORDS["within_the_tanks"].within(heading):
        doubt = "it may be the return sludge, which is ras.flow"
    return signal, replace(x, doubt=x.doubt or doubt or _unknown_word(heading))


def _as_filtered(quantity: str, heading: str) -> str:
    """Its soluble form, if the heading says so."""
    return _SOLUBLE.get(quantity, quantity) if _WORDS["soluble"].within(heading) else quantity


def _after_the_primary(column: Summary, heading: str, stated: str) -> tuple[str, Proposal]:
    quantity = _longest(_WORDS["quantities"], heading)
    if quantity not in _USUAL:
        raise _Unmapped("the draft has no such signal there. Add it if it should")
    quantity = _as_filtered(quantity, heading)
    return f"primary.{quantity}", _with_unit(column, quantity, "primary", stated)


def _in_the_sludge_line(column: Summary, heading: str, stated: str, place: str) -> tuple[str, Proposal]:
    quantity = _longest(_WORDS["sludge_quantities"], heading) or _longest(_WORDS["quantities"], heading)
    quantity = quantity or "flow" * converts("flow", per_day(column, stated))
    if quantity not in _SLUDGE_LINE[place]:
        raise _Unmapped("the draft has no such signal there. Add it if it should")
    if "%" in stated + column.key and (quantity not in ("vss", "tss") or column.median > _THICKEST):
        remedy = ". Multiply it by the dry solids in your sheet" if quantity == "vss" else ""
        raise _Unmapped(f"it is a share of the gas or of the dry solids, and no amount{remedy}")
    stated = stated or ("%" if "%" in column.key else "")
    unit = per_day(column, stated) if quantity in ("flow", "gas", "methane") else stated
    if quantity in ("gas", "methane") and unit and not converts(quantity, unit) and column.at_midnight:
        unit = f"{unit}/d"
    found = _with_unit(column, quantity, place, unit)
    if quantity in ("gas", "methane") and not unit:
        found = replace(found, doubt='it names no unit, so it is read as Nm³/d. If it is not, add one such as "scfm"')
    return f"{place}.{'vs' if (place, quantity) == ('hauled', 'vss') else quantity}", found


def _unknown_word(heading: str) -> str:
    """It may name another place, or another quantity. An instrument's number does not."""
    text = re.sub(r"(?<![^\W_])[A-Z]{1,4}[-_ ]?\d\d+|[(\[][^()\[\]]*/[^()\[\]]*[)\]]", " ", heading)
    lists = *_WORDS["quantities"].values(), *_WORDS["places"].values(), *_WORDS["hints"].values()
    known = {x for words in (*lists, *(_WORDS[kind] for kind in _HARMLESS)) for x in words.found_in(text)}
    left = (
        re.sub("|".join(map(re.escape, sorted(known, key=len, reverse=True))), " ", plain(text))
        if known
        else plain(text)
    )
    return next((f'"{x}" is not understood' for x in re.findall(r"[^\W\d]{2,}", left) if not UNIT.fullmatch(x)), "")


def _longest(lists: dict[str, Words], text: str) -> str:
    found = {name: len(words.within(text)) for name, words in lists.items()}
    return max(found, key=found.__getitem__) if any(found.values()) else ""


def _place(text: str, *, hints: bool = False) -> str:
    named = [name for name, words in _WORDS["hints" if hints else "places"].items() if words.within(text)]
    if len({"influent", "effluent"} & set(named)) > 1:
        raise _Unmapped("its heading names both influent and effluent")
    if named[1:] and named[0] == "effluent" and named[1] in _TANKS:
        return named[1]  # the outlet of that tank
    return named[0] if named else ""


def _place_in_title(title: str) -> str:
    """A title that names both ends of the plant says nothing of one column."""
    try:
        return _place(title)
    except _Unmapped:
        return ""


def _with_unit(column: Summary, quantity: str, place: str, unit: str) -> Proposal:
    basis = re.search(r"\bas (NH4|NH3|NO3|PO4)\b|(CaCO3)", f"{column.key} {column.unit}", re.IGNORECASE)
    if basis and " as " not in f" {unit}" and not re.search(basis[1] or basis[2], unit, re.IGNORECASE):
        unit = f"{unit} as {basis[1] or basis[2]}".strip()
    doubt, thick = "", quantity in ("tss", "vss") and place in (*_TANKS, *_PUMPS, *_SLUDGE_LINE)
    if quantity == "alkalinity" and column.median > 40 and not basis and not is_molar(unit):
        unit, doubt = "mg/L as CaCO3", "its size suggests mg/L as CaCO3"
    elif not unit and quantity == "temperature" and column.median > (70 if place in _SLUDGE_LINE else 40):
        unit, doubt = "°F", "its size suggests °F"
    elif not unit and thick and column.median < 30:
        unit, doubt = "g/L", "its size suggests g/L"
    elif not unit and quantity == "flow" and parts(column.key)[1] != "flow":
        doubt = 'it names no unit, so it is read as m³/d. If it is not, add one such as unit = "m3/h"'
    if unit and (not converts(quantity, unit) or (unit == "%" and not thick)):
        raise _Unmapped(f'"{unit}" is no unit of {quantity} that Twin knows')
    return Proposal(column, unit if unit and conversion(quantity, unit) != (1, 0) else None, doubt)


def _signal(quantity: str, place: str, x: Proposal, tanks: Sequence[str]) -> tuple[str, str]:
    """The signal for this quantity and place, and any doubt about it.

    A heading without a place is placed by its size, and a probe then hangs in the aerated tank.
    """
    median, doubt = x.median(quantity), ""
    if (
        quantity == "airflow"
        or (place in _PUMPS and quantity not in ("flow", "tss"))
        or (place in _TANKS and quantity == "flow")
    ):
        raise _Unmapped("the draft has no such signal there. Add it if it should")
    ranges = dict(zip(("influent", "effluent"), _USUAL.get(quantity, ())))
    ranges |= dict.fromkeys((*_TANKS, *_PUMPS), _SLUDGE) if quantity in ("tss", "vss") else {}
    fitting = [name for name, (low, high) in ranges.items() if low <= median <= high]
    if quantity == "flow" and not place:
        place, doubt = "influent", "its heading names no place"
    elif not place and quantity not in ("rain", "temperature", "svi"):
        probe = quantity == "oxygen" or (not x.column.at_midnight and quantity in ("nh4", "no3", "po4"))
        place = "aerobic" if probe or "aerobic" in fitting else fitting[0] if fitting else ""
        place = (
            "effluent" if fitting[1:] and place == "influent" and quantity in ("no3", "tn") and median < 20 else place
        )
        if not place or (fitting[1:2] == ["effluent"] and place == "influent"):
            raise _Unmapped("its heading names no place, and its size does not tell")
        doubt = "" if quantity == "oxygen" else "its heading names no place, which is guessed from its size"
    low, high = _ANYWHERE.get(quantity) or ranges.get(place, (0, float("inf")))
    if not low / 3 <= median <= 3 * high or (quantity in _ANYWHERE and not low <= median <= high):
        raise _Unmapped(f"{median:.3g} is too far from the usual {low:g} to {high:g}")
    doubt = doubt or ("" if low <= median <= high else f"{median:.3g} is outside the usual {low:g} to {high:g}")
    if place in _TANKS:
        place = next((tank for tank in reversed(tanks) if tank.startswith(place)), tanks[-1])
    own = {"rain": RAIN, "temperature": "influent.temperature", "svi": "clarifier.svi"}
    return own.get(quantity, f"{place}.{quantity}"), doubt
