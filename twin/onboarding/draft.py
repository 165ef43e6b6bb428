"""Write a short, commented plant file."""

import math
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomlkit
import tzlocal

from connectors.files.conventions import Conventions
from twin.errors import InputError, suggestion
from twin.onboarding.discharge_permit import Permit
from twin.onboarding.mapping import Proposal, is_american, typical
from twin.plant.catalogue import parts
from twin.plant.file import build_plant
from twin.units.film import MOST_FILL

_AERATED = {"oxygen": 2}
_LANE = {"cells": 2} | _AERATED
_SWITCHED = _AERATED | {"cycle": {"measure": "aerobic.nh4", "on_at": 3, "off_at": 1}}
_BATCHES = {"basins": 2, "low": 0.65, "minutes": {"mix": 60, "aerate": 180, "settle": 60, "decant": 60}} | _AERATED
# Each tank's share of the volume and its keys; where the influent goes; the internal recycle's ratio.
LAYOUTS: dict[str, tuple[dict[str, tuple[float, dict[str, Any]]], Any, float]] = {
    "mle": ({"anoxic": (0.3, {}), "aerobic": (0.7, _LANE)}, "anoxic", 3),
    "a2o": ({"anaerobic": (0.12, {}), "anoxic": (0.28, {}), "aerobic": (0.6, _LANE)}, "anaerobic", 2.5),
    "step-feed": (
        {"anoxic1": (0.15, {}), "aerobic1": (0.35, _AERATED), "anoxic2": (0.15, {}), "aerobic2": (0.35, _AERATED)},
        {"anoxic1": 0.6, "anoxic2": 0.4},
        0,
    ),
    "ditch": ({"anoxic": (0.4, {}), "aerobic": (0.6, {"oxygen": 1})}, "anoxic", 20),
    "one-tank": ({"aerobic": (1, _AERATED)}, "aerobic", 0),
    "switched": ({"aerobic": (1, _SWITCHED)}, "aerobic", 0),
    "sbr": ({"sbr": (1, _BATCHES)}, "sbr", 0),
}
_SLUDGE_AGE = 15  # d
_PUMPED = {"ras": (0.1, 4), "internal": (0.2, 30)}  # times the inflow; beyond that, the flow is likely in another unit


@dataclass(frozen=True)
class Answers:
    name: str
    timezone: str | None
    layout: str
    flow: float
    volume: float
    area: float | None
    assumed: list[str]  # the answers that nobody gave
    bypass: float | None = None
    storm_tank: float | None = None
    empty: str = ""  # what days without an entry of wasting mean, if there are any
    primary: float | None = None  # m³
    digester: float | None = None
    carriers: float | None = None  # their fill, in the last aerated tank


def tanks_of(layout: str) -> list[str]:
    if layout not in LAYOUTS:
        raise InputError(f'there is no layout "{layout}". {suggestion(layout, LAYOUTS)}')
    return list(LAYOUTS[layout][0])


def plant_file(
    answers: Answers,
    mapping: dict[str, Proposal],
    left_out: dict[str, str],
    files: list[dict[str, Any]],
    permit: Permit,
    given: Conventions,
    path: Path,
) -> str:
    """The text of a drafted plant file. `files` has what was settled of each data file, and `given` the flags."""
    for key in "flow", "volume", "area", "bypass", "storm_tank", "primary", "digester", "carriers":
        if (value := getattr(answers, key)) is not None and not 0 < value < math.inf:
            raise InputError(f"--{key.replace('_', '-')} should be above 0, not {value:g}.")
    if answers.storm_tank and not answers.bypass:
        raise InputError("--storm-tank needs --bypass, the flow above which it fills.")
    if answers.carriers and (answers.layout == "sbr" or answers.carriers > MOST_FILL):
        raise InputError(f"--carriers is the share of a tank that they fill, up to {MOST_FILL}. An SBR takes none.")
    if answers.empty not in ("", "zero", "usual", "unsure"):
        raise InputError(f'--empty should be zero or usual, not "{answers.empty[:40]}".')
    _, influent_to, internal = LAYOUTS[answers.layout]
    absent = ["internal"] * (not internal) + ["ras", "clarifier"] * (answers.layout == "sbr")
    unplaced = [x for signal, x in mapping.items() if parts(signal)[0] in absent]
    mapping = {signal: x for signal, x in mapping.items() if parts(signal)[0] not in absent}
    mapping = {x: y for x, y in mapping.items() if parts(x)[0] != "hauled" or "hauled.flow" in mapping}
    values = typical(mapping) | {"flow": answers.flow}
    unsure = {parts(signal)[1] for signal, x in mapping.items() if x.doubt and parts(signal)[0] == "influent"}
    usual = [_entry(key, x, "unsure, as its column is" * (key in unsure)) for key, x in values.items()]
    if not {"cod", "bod", "tss"} & set(values):
        usual.append(_entry("cod", 450, "assumed, as the data have no influent COD, BOD or TSS"))
    phosphorus = any(parts(signal)[1] in ("tp", "po4") for signal in mapping)
    measured = _measured(answers, mapping)
    assumed = _assumed(answers, values, measured)
    unmapped = left_out | {x.column.key: "this layout has no such place" for x in unplaced}
    ignored = [f"    {_toml(key)},  # {_printable(why)}" for key, why in unmapped.items()]
    bypass = {"above": answers.bypass, "to": "storm" if answers.storm_tank else "effluent"}
    lines = [
        '# Numbers are in m³, m², m³/d and g/m³, unless they are text with a unit, such as "1.2 MG".',
        _entry("name", _printable(answers.name)),
        _entry("model", "asm2d" if answers.layout == "a2o" and phosphorus else "asm1"),
        _entry("timezone", answers.timezone or tzlocal.get_localzone_name() or "UTC", "of the times in the data"),
        *([_entry("display", "us", "people read MGD, °F and lb")] if is_american(mapping) else []),
        _entry("assumed", assumed, "usual values, not yours: correct each, and take it out of this list"),
        *(["ignore = [", *ignored, "]"] if ignored else []),
        "\n[influent]",
        _entry("to", "primary" if answers.primary else influent_to),
        *([_entry("bypass", bypass)] if answers.bypass else []),
        "\n[influent.typical]  # medians of the data" + ", after any primary settling" * (not answers.primary),
        *usual,
        "\n[units]  # the split of the volume is a usual one: put in your own",
        *_units(answers, measured),
        "\n[pumps]  # a measured flow overrides these",
        *_pumps(answers, measured),
        *_hauled(mapping),
        *_signals(mapping, answers.empty),
        *_files(files, given),
        *_limits(permit),
        '\n# [mqtt]\n# url = "mqtt://localhost:1883"',
    ]
    text = "\n".join(lines) + "\n"
    build_plant(tomllib.loads(text), path)
    return text


def _measured(answers: Answers, mapping: dict[str, Proposal]) -> dict[str, float]:
    """The plant file's values that the data settle."""
    tanks, found = LAYOUTS[answers.layout][0], {}
    medians = {signal: x.median(parts(signal)[1]) for signal, x in mapping.items()}
    for pump, (low, high) in _PUMPED.items():
        if f"{pump}.flow" in mapping and low < medians[f"{pump}.flow"] / answers.flow < high:
            found[f"{pump}.ratio"] = medians[f"{pump}.flow"] / answers.flow
    aerated = (f"{tank}.oxygen" for tank, (_, keys) in tanks.items() if "oxygen" in keys and "cycle" not in keys)
    found |= {name: medians[name] for name in (*aerated, "clarifier.svi") if name in medians}
    solids = [medians[f"{tank}.tss"] for tank in tanks if f"{tank}.tss" in medians]
    if x := mapping.get("was.flow"):  # with the days on which it pauses
        found["was.flow"] = x.mean_flow * (1 - x.column.empty_weekdays / 7 * (answers.empty == "zero"))
    elif solids:
        found["was.solids"] = solids[-1]
    found = {name: x for name, x in found.items() if x > 0 and (answers.layout != "sbr" or parts(name)[0] == "was")}
    return {name: float(f"{x:.{4 if name == 'was.flow' else 3}g}") for name, x in found.items()}


def _assumed(answers: Answers, values: dict[str, float], measured: dict[str, float]) -> list[str]:
    tanks, _, internal = LAYOUTS[answers.layout]
    by_flag = {"flow": ["influent.flow"], "volume": [f"{x}.volume" for x in tanks], "area": ["clarifier.area"]}
    by_flag["digester"] = ["digester.volume"] * bool(answers.digester)
    found = [name for flag in answers.assumed for name in by_flag.get(flag, [])]
    found += ["was.sludge_age"] * ("sludge_age" in _wasting(measured)) + ["internal.ratio"] * bool(internal)
    found += ["ras.ratio", "clarifier.depth"] * (answers.layout != "sbr") + ["emptying.flow"] * bool(answers.storm_tank)
    found += [f"{tank}.oxygen" for tank, (_, keys) in tanks.items() if "oxygen" in keys]
    found += ["thickened.tss", "cake.tss"] * bool(answers.digester) + ["primary_sludge.ratio"] * bool(answers.primary)
    found += [f"{list(tanks)[-1]}.carrier_area"] * bool(answers.carriers)
    found = [name for name in found if name not in measured]
    return found + ["influent.cod"] * (not {"cod", "bod", "tss"} & set(values))


def _files(files: list[dict[str, Any]], given: Conventions) -> Iterator[str]:
    for entry in {_toml(x): x for x in files}.values():
        yield "\n[[files]]  # as this file was read. The next of its kind is read the same way, or refused"
        yield from (_entry(*x) for x in entry.items())
    keys = [_entry("day_first", given.order == "day")] if given.order else []
    keys += [_entry("decimal", given.decimal)] if given.decimal else []
    if keys:
        yield f"\n{'[[files]]' if files else '[files]'}  # for all other data files, so that no command needs flags"
        yield from keys


def _limits(permit: Permit) -> Iterator[str]:
    if not permit.limits:
        yield '\n[limits]  # your permit, as maxima of the daily mean\n# "effluent.nh4" = 4\n# "effluent.tn" = 15'
        return
    yield "\n[limits]  # from the last twelve months of reports: hold them against your permit"
    for signal, rules in sorted(permit.limits.items()):
        yield f"{_toml(signal)} = ["
        yield from (f"    {x}," for x in dict.fromkeys(map(_toml, rules)))
        yield "]"
    yield from (f"# Not judged: {_printable(x)}" for x in permit.left_out)


def _own(place: str, measured: dict[str, float]) -> dict[str, float]:
    return {parts(name)[1]: x for name, x in measured.items() if parts(name)[0] == place}


def _wasting(measured: dict[str, float]) -> dict[str, float]:
    return _own("was", measured) or {"sludge_age": _SLUDGE_AGE}


def _units(answers: Answers, measured: dict[str, float]) -> Iterator[str]:
    tanks, batch = LAYOUTS[answers.layout][0], answers.layout == "sbr"
    following = [*list(tanks)[1:], "effluent" if batch else "clarifier"]
    head = "primary" if answers.primary else next(iter(tanks))
    if answers.primary:
        yield _entry("primary", {"kind": "primary", "volume": answers.primary, "to": LAYOUTS[answers.layout][1]})
    for (tank, (share, keys)), to in zip(tanks.items(), following):
        if answers.carriers and to == following[-1]:  # a film needs more oxygen than flocs do
            keys = keys | {"oxygen": 4, "carriers": {"fill": answers.carriers, "area": 500}}
        basin = {"kind": "sbr" if batch else "tank", "volume": share * answers.volume}
        yield _entry(tank, basin | keys | _own(tank, measured) | {"to": to})
    if not batch:
        size: dict[str, Any] = {"kind": "settler", "area": answers.area, "depth": 4}
        yield _entry("clarifier", size | _own("clarifier", measured) | {"to": "effluent"})
    if answers.storm_tank:
        yield _entry("storm", {"kind": "storage", "volume": answers.storm_tank, "to": "effluent"})
    if answers.digester:
        yield _entry("thickener", {"kind": "filter", "to": head})
        yield _entry("digester", {"kind": "digester", "volume": answers.digester, "to": "press"})
        yield _entry("press", {"kind": "filter", "to": head})


def _pumps(answers: Answers, measured: dict[str, float]) -> Iterator[str]:
    (first, *others), _, internal = LAYOUTS[answers.layout]
    settler = "sbr" if answers.layout == "sbr" else "clarifier"
    if internal:
        yield _entry(
            "internal", {"from": others[-1], "to": "anoxic", "ratio": measured.get("internal.ratio", internal)}
        )
    if settler == "clarifier":
        yield _entry("ras", {"from": settler, "to": first, "ratio": measured.get("ras.ratio", 0.8)})
    wasting = _wasting(measured)
    to = "thickener" if answers.digester else "waste"
    yield _entry("was", {"from": settler, "to": to, **wasting}, "assumed" * ("sludge_age" in wasting))
    if answers.primary:
        to = "digester" if answers.digester else "waste"
        yield _entry("primary_sludge", {"from": "primary", "to": to, "ratio": 0.005})
    if answers.digester:
        yield _entry("thickened", {"from": "thickener", "to": "digester", "tss": 50_000})
        yield _entry("cake", {"from": "press", "to": "waste", "tss": 250_000})
    if answers.storm_tank:
        yield _entry("emptying", {"from": "storm", "to": first, "flow": answers.storm_tank})


def _hauled(mapping: dict[str, Proposal]) -> Iterator[str]:
    if flow := mapping.get("hauled.flow"):
        solids = mapping["hauled.vs"].median("vs") if "hauled.vs" in mapping else None
        usual = {"flow": float(f"{flow.mean_flow:.3g}"), "vs": float(f"{solids or 30_000:.3g}")}
        yield "\n[streams]"
        yield _entry("hauled", {"to": "digester", "typical": usual}, "" if solids else "its vs is assumed")


def _signals(mapping: dict[str, Proposal], empty: str) -> Iterator[str]:
    yield "\n[signals]  # proposed from the headers: check each line"
    for signal, x in mapping.items():
        tagged = x.column.key != signal
        daily = x.column.at_midnight and not x.column.daily and x.column.count > 1 and tagged
        keys = {
            "tag": tagged and _printable(" ".join(x.column.tag.split())),
            "unit": x.unit,
            "delay_days": parts(signal)[1] in ("bod", "cbod", "sbod") and 5,
            "sample": daily and "composite",
            "empty": signal == "was.flow" and empty != "unsure" and empty,
        }
        if signal == "was.flow" and empty == "unsure":
            yield '# Some weekdays have no wasting entered. Give "was.flow" empty = "zero", or else empty = "usual".'
        if given := {key: value for key, value in keys.items() if value}:
            yield _entry(signal, given, f"unsure: {x.doubt}" if x.doubt else "")


def _entry(key: str, value: Any, comment: str = "") -> str:
    return f"{tomlkit.key(key).as_string()} = {_toml(value)}" + (f"  # {_printable(comment)}" if comment else "")


def _toml(value: Any) -> str:
    """On one line, and with six digits."""
    if isinstance(value, dict):
        return f"{{ {', '.join(_entry(*x) for x in value.items())} }}"
    return f"{value:.6g}" if isinstance(value, float) else str(tomlkit.item(value).as_string())


def _printable(text: str) -> str:
    return "".join(filter(str.isprintable, text))
