"""Where the water goes."""

from collections.abc import Iterable
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from twin.errors import InputError, suggestion
from twin.plant.schema import PUMPING, PlantFile, Pump
from twin.sections import located
from twin.units import Unit
from twin.units.unit import Connections

RESERVED = ("influent", "effluent", "waste", "plant")
MOST_CELLS = 200  # of tanks, primaries and settler layers together


class Weir(NamedTuple):
    """A bypass, with the place whose overflow it limits."""

    source: str
    above: float
    to: str


@dataclass(frozen=True)
class FlowSheet:
    sources: list[str]  # the influent and the side streams
    units: dict[str, Unit]  # each after those that overflow into it
    overflows: dict[str, dict[str, float]]  # shares by destination, of the influent and each unit
    bypasses: dict[str, Weir]
    pumps: dict[str, Pump]
    wasting: list[str]  # the pumps by which activated sludge leaves the biology
    sludge_line: frozenset[str]  # units that treat wasted sludge alone
    cells: dict[str, list[str]]  # of each tank, in flow order; a tank of one cell is its own cell
    biology: list[str]  # the tanks of the water line, whose sludge counts in the sludge age
    separators: list[str]  # settlers and filters, whose outlets follow their feed at once: each after its feeders
    raw: frozenset[str]  # places ahead of the first tank
    treated: frozenset[str]  # the last tanks and the places behind them; none where some water takes another way
    hauled: list[str]  # the streams that are known by their volatile solids

    @property
    def digesters(self) -> list[str]:
        return [name for name, unit in self.units.items() if unit.treats_sludge]

    @property
    def places(self) -> list[str]:
        """Where water can be sampled. At a unit, that is its overflow."""
        cells = [cell for names in self.cells.values() for cell in names]
        return list(dict.fromkeys([*self.sources, *self.units, *cells, *self.bypasses, *self.pumps, "effluent"]))


def flow_sheet(file: PlantFile) -> FlowSheet:
    cells = {name: unit.cells_of(name) for name, unit in file.units.items() if unit.reacts}
    _check_references(file)
    pumps, bypasses = file.pumps | _implied_pumps(file), _bypasses(file)
    _check_names(file, pumps, bypasses, cells)
    _check_size(file)
    blowers = _blowers(file)
    units = {name: _connected(name, unit, pumps, bypasses, blowers.get(name, "")) for name, unit in file.units.items()}
    overflows = {"influent": _shares(file.influent.to)} | {name: _shares(unit.to) for name, unit in units.items()}
    falling = [(source, target) for source, shares in overflows.items() for target in shares]
    falling += [(x.source, x.to) for x in bypasses.values()]
    # Such a pump's flow follows its unit's feed, as an overflow does.
    thickened = [(pump.source, pump.to) for pump in pumps.values() if pump.tss]
    order = _ordered(list(units), falling + thickened, "overflow in a circle. Use a pump with a flow for a recycle.")
    pumped = [(pump.source, pump.to) for pump in pumps.values()]
    _check_all_are_fed(file, falling + pumped)
    carrying = falling + [(a, b) for a, b in pumped if units[a].stores and not units[a].reacts]
    digesters = {name for name, unit in units.items() if unit.treats_sludge}
    hauled = [name for name, stream in file.streams.items() if "vs" in stream.typical]
    joining = (x.to for name, x in file.streams.items() if name not in hauled and x.to not in digesters)
    water = _reached({"influent", *joining}, carrying)
    _check_sludge_line(water, digesters, overflows)
    to_waste = _reached({"waste", *digesters}, [(b, a) for a, b in pumped + falling if a not in water])
    reaerating = {name for name in cells if overflows[name].keys() & water and _returns_sludge(file, name)}
    sludge_line = frozenset(to_waste & units.keys() - water - reaerating)
    raw = {"influent", *file.streams} | (water & units.keys()) - _reached(set(cells), carrying)
    feeding = [(a, b) for a, b in pumped + falling if b in sludge_line]
    raw |= sludge_line - _reached((units.keys() - raw - sludge_line) | digesters, feeding)
    raw |= {name for name, x in (pumps | bypasses).items() if x.source in raw}
    wasting = [
        name
        for name, x in pumps.items()
        if not (x.source in raw | sludge_line or units[x.source].primary_sludge)
        and (x.to == "waste" or x.to in sludge_line or (x.to in units and units[x.to].primary_sludge))
    ]
    _check_rules(pumps, units, wasting)
    # What a unit's pumps draw from its store does not follow its feed.
    following = falling + [(a, b) for a, b in pumped if not units[a].stores]
    separators = [name for name in order if units[name].follows_feed]
    return FlowSheet(
        sources=["influent", *file.streams],
        units={name: units[name] for name in order},
        overflows=overflows,
        bypasses=bypasses,
        pumps=pumps,
        wasting=wasting,
        sludge_line=sludge_line,
        cells=cells,
        biology=[name for name in cells if units[name].in_sludge_age and name not in sludge_line],
        separators=_ordered(separators, following, "feed each other with no tank between. Send the return to a tank."),
        raw=frozenset(raw),
        treated=_treated(overflows, pumps, cells) - raw,
        hauled=hauled,
    )


def _check_sludge_line(water: set[str], digesters: set[str], overflows: dict[str, dict[str, float]]) -> None:
    for name in sorted(water & digesters):
        raise InputError(f"units.{name}: the sewage itself would flow through it. Feed it by pumps or streams.")
    for name in sorted(x for x in water & overflows.keys() if "waste" in overflows[x]):
        raise InputError(f'units.{name}.to: only the sludge line can overflow to "waste". Use a pump, or "effluent".')


def _bypasses(file: PlantFile) -> dict[str, Weir]:
    given = {"influent": file.influent.bypass} | {name: unit.bypass for name, unit in file.units.items()}
    return {f"{place}_bypass".removeprefix("influent_"): Weir(place, x.above, x.to) for place, x in given.items() if x}


def _blowers(file: PlantFile) -> dict[str, str]:
    """By the tank that each serves."""
    found: dict[str, str] = {}
    aerated = [name for name, unit in file.units.items() if unit.takes_air]
    for name, blower in file.blowers.items():
        for tank in blower.serves:
            if tank not in aerated:
                remedy = "Take it out, or give it oxygen, kla or airflow, and no surface aerator."
                remedy = remedy if tank in file.units else suggestion(tank, aerated)
                raise InputError(f'blowers.{name}.serves: "{tank}" is no tank with diffusers. {remedy}')
            if tank in found:
                raise InputError(f'blowers.{name}.serves: "{found[tank]}" serves {tank} already. Make them one blower.')
            found[tank] = name
    return found


def _returns_sludge(file: PlantFile, tank: str) -> bool:
    """Whether most of what is pumped into it overflows, as in a tank for the return sludge."""
    inflow = file.influent.typical.get("flow", 0.0)
    flows = [(pump, pump.flow or (pump.ratio or 0.0) * inflow) for pump in file.pumps.values()]
    fed = sum(flow for pump, flow in flows if pump.to == tank)
    return fed > 2 * sum(flow for pump, flow in flows if pump.source == tank)


def _connected(name: str, unit: Unit, pumps: dict[str, Pump], bypasses: dict[str, Weir], blower: str) -> Unit:
    rules = {
        label: {key: getattr(x, key) for key in x.given(*PUMPING)} for label, x in pumps.items() if x.source == name
    }
    with located(f"units.{name}"):
        weirs = {label: x.source for label, x in bypasses.items() if x.to == name}
        return unit.connected(Connections(rules, weirs, blower))


def _reached(start: set[str], links: list[tuple[str, str]]) -> set[str]:
    found = set(start)
    while more := {target for source, target in links if source in found} - found:
        found |= more
    return found


def _check_rules(pumps: dict[str, Pump], units: dict[str, Unit], wasting: list[str]) -> None:
    for name, pump in pumps.items():
        if (pump.sludge_age or pump.solids) and name not in wasting and pump.to != "waste":
            remedy = 'It must take activated sludge to "waste", or to a filter from which sludge is wasted.'
            raise InputError(f"pumps.{name}: holds a sludge age or solids. {remedy}")
        if pump.tss and not units[pump.source].thickens:
            raise InputError(f"pumps.{name}: holds a tss, so it must draw from a filter. Or give it a flow.")


def _treated(
    overflows: dict[str, dict[str, float]], pumps: dict[str, Pump], cells: dict[str, list[str]]
) -> frozenset[str]:
    found, behind = {"effluent"}, {"effluent"}
    while more := {name for name, shares in overflows.items() if shares.keys() & behind} - found:
        found, behind = found | more, behind | (more - cells.keys())
    if "influent" in found or any(not overflows[name].keys() <= behind for name in found - {"effluent"}):
        return frozenset()
    drawn = (name for name, pump in pumps.items() if pump.source in found)
    return frozenset([*found, *drawn, *(cells[name][-1] for name in found - behind)])


def _shares(to: str | dict[str, float]) -> dict[str, float]:
    return {to: 1.0} if isinstance(to, str) else {name: share / sum(to.values()) for name, share in to.items()}


def _implied_pumps(file: PlantFile) -> dict[str, Pump]:
    implied = {}
    for name, unit in file.units.items():
        if unit.sludge_ratio == 0 or any(pump.source == name for pump in file.pumps.values()):
            continue
        if unit.sludge_ratio is None:
            raise InputError(f'units.{name}: no pump draws its sludge. Add one under [pumps] with from = "{name}".')
        implied[f"{name}_sludge"] = Pump.model_validate({"from": name, "to": "waste", "ratio": unit.sludge_ratio})
    return implied


def _check_names(
    file: PlantFile, pumps: dict[str, Pump], bypasses: dict[str, Weir], cells: dict[str, list[str]]
) -> None:
    taken = {*RESERVED, *bypasses} | {cell for name, names in cells.items() for cell in names if cell != name}
    tables: dict[str, Iterable[str]] = {
        "units": file.units,
        "streams": file.streams,
        "doses": file.doses,
        "blowers": file.blowers,
        "controllers": file.controllers,
    }
    for table, names in (*tables.items(), ("pumps", pumps)):
        for name in names:
            if name in taken:
                raise InputError(f'{table}.{name}: the name "{name}" is taken. Choose another.')
            taken.add(name)


def _check_references(file: PlantFile) -> None:
    references: list[tuple[str, str, list[str]]] = [("influent.to", name, []) for name in _shares(file.influent.to)]
    for label, unit in file.units.items():
        references += [(f"units.{label}.to", name, ["effluent", "waste"]) for name in _shares(unit.to)]
    for weir in _bypasses(file).values():
        references += [
            (f"{weir.source if weir.source == 'influent' else f'units.{weir.source}'}.bypass.to", weir.to, ["effluent"])
        ]
    for label, pump in file.pumps.items():
        ends = ["waste", *["effluent"] * (pump.source in file.units and file.units[pump.source].stores)]
        references += [(f"pumps.{label}.from", pump.source, []), (f"pumps.{label}.to", pump.to, ends)]
        if pump.source == pump.to and not (pump.to in file.units and file.units[pump.to].reacts):
            raise InputError(f"pumps.{label}.to: the pump would feed the unit it draws from. Choose another unit.")
    references += [(f"streams.{label}.to", stream.to, []) for label, stream in file.streams.items()]
    references += [(f"doses.{label}.to", dose.to, []) for label, dose in file.doses.items()]
    for key, name, also in references:
        if name not in file.units and name not in also:
            raise InputError(f'{key}: there is no unit "{name}". {suggestion(name, [*file.units, *also])}')


def _check_size(file: PlantFile) -> None:
    count = sum(unit.volumes for unit in file.units.values())
    if count > MOST_CELLS:
        raise InputError(f"units: {count} cells and layers are more than the limit of {MOST_CELLS}. Merge some.")


def _ordered(names: list[str], links: list[tuple[str, str]], problem: str) -> list[str]:
    feeders = {name: [source for source, target in links if target == name and source in names] for name in names}
    try:
        return list(TopologicalSorter(feeders).static_order())
    except CycleError as error:
        circle = error.args[1]
        raise InputError(f"units.{circle[-2]}.to: {' → '.join(circle)} {problem}") from None


def _check_all_are_fed(file: PlantFile, links: list[tuple[str, str]]) -> None:
    fed = _reached({"influent", *(stream.to for stream in file.streams.values())}, links)
    for name in file.units:
        if name not in fed:
            raise InputError(f'units.{name}: no water reaches it. Name it in a "to", or remove it.')
