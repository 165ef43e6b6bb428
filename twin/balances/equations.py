"""Each balance that the flow sheet has: what comes in and what goes out, or which measurements that needs."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

from twin.balances.meters import Sum, Term, signal, signals_in, times
from twin.balances.network import OUTSIDE, Network, Stream

Conserved = Literal["water", "solids", "phosphorus", "nitrogen", "cod"]
_QUANTITIES: dict[Conserved, str] = {"solids": "tss", "phosphorus": "tp", "nitrogen": "tn", "cod": "cod"}
_OXYGEN = "plant.oxygen_demand"
_COD_IN_METHANE = 1000 / 0.35  # g in a Nm³
_NITRIFIED, _DENITRIFIED = 4.57, 2.86  # g of oxygen that a g of nitrogen takes, and gives back


@dataclass(frozen=True)
class Equation:
    """One mass balance's terms, in m³/d or g/d. What is stored up counts as going out."""

    of: Conserved
    around: str
    entering: Sum = field(default_factory=list)
    leaving: Sum = field(default_factory=list)
    needs: list[str] = field(default_factory=list)
    to_air: bool = False  # an unknown part leaves as gas, so only a gap below zero is a fault

    @property
    def gap(self) -> Sum:
        return self.entering + times(self.leaving, -1)


def equations(network: Network) -> Iterator[Equation]:
    yield from _water(network)
    yield from _solids(network)
    for of in "phosphorus", "nitrogen", "cod":
        yield from _substance(network, of)


def same_sludge(network: Network) -> Iterator[Equation]:
    """Two samples of one sludge should agree. That is no balance, but it tells which of two suspects is off."""
    pairs = set()
    for place in *network.sheet.pumps, *network.sheet.biology:
        sampled = [name for x in dict.fromkeys(network.alike(place, "tss")) if network.meters.has(name := f"{x}.tss")]
        pairs |= {tuple(sorted(pair)) for pair in itertools.pairwise(sampled)}
    return (Equation("solids", "", signal(first), signal(second)) for first, second in sorted(pairs))


def _water(network: Network) -> Iterator[Equation]:
    found = []
    for nodes in _envelopes(network, lambda x: network.metered(x) is not None):
        entering, leaving = _crossing(network, nodes, network.metered)
        levels = [name for name in network.sheet.units if name in nodes and network.meters.has(f"{name}.level")]
        stored = [Term(network.plant.values[f"{name}.volume"], {f"{name}.level": 1}, stored=True) for name in levels]
        if signals_in(entering) and signals_in(leaving):
            found.append(Equation("water", _name(network, nodes), entering, leaving + stored))
    needs = [x.meter for x, _ in network.boundary(network.nodes) if network.metered(x) is None]
    yield from found or [Equation("water", "plant", needs=needs)]


def _solids(network: Network) -> Iterator[Equation]:
    """Only where nothing grows."""
    sheet = network.sheet
    closed = [nodes for nodes in _enclosing(network, "tss") if nodes.isdisjoint([*sheet.cells, *sheet.digesters])]
    for nodes in closed:
        if not nodes.isdisjoint(sheet.units):
            yield _equation(network, "solids", nodes)
    for name, unit in sheet.units.items():
        if not (unit.reacts or unit.stores or unit.treats_sludge or any(name in nodes for nodes in closed)):
            yield _equation(network, "solids", frozenset([name]))


def _substance(network: Network, of: Conserved) -> Iterator[Equation]:
    tanks = set(network.sheet.cells)
    closed = [nodes for nodes in _enclosing(network, _QUANTITIES[of]) if not nodes.isdisjoint(network.sheet.units)]
    whole = [nodes for nodes in closed if tanks <= nodes]
    yield from (_equation(network, of, nodes) for nodes in closed if nodes.isdisjoint(tanks))
    for name in network.sheet.digesters if of == "cod" else ():
        if not any(name in nodes and nodes.isdisjoint(tanks) for nodes in closed):
            yield _equation(network, of, frozenset([name]))
    for nodes in whole[:1] or [frozenset(network.nodes)]:
        found = _equation(network, of, nodes)
        yield found if of == "phosphorus" else _with_gases(network, found, nodes)


def _with_gases(network: Network, found: Equation, nodes: frozenset[str]) -> Equation:
    """COD leaves by taking up oxygen and nitrate (Barker and Dold 1995), so it closes only with the oxygen used.

    The nitrogen that leaves as gas is then found by difference, and checked as part of that one balance.
    """
    cod, total, reduced = (_crossing_loads(network, nodes, quantity) for quantity in ("cod", "tn", "tkn"))
    needs = [name for x in (cod, total, reduced) for name in x[2]] + [_OXYGEN] * (not network.meters.has(_OXYGEN))
    needs = list(dict.fromkeys([*found.needs, *needs]))
    if needs or found.of == "nitrogen":
        return replace(found, needs=needs, to_air=True)
    nitrified, denitrified = (x[0] + times(x[1], -1) for x in (reduced, total))
    oxidised = times(signal(_OXYGEN), 1000) + times(nitrified, -_NITRIFIED) + times(denitrified, _DENITRIFIED)
    return replace(found, leaving=found.leaving + oxidised)


def _equation(network: Network, of: Conserved, nodes: frozenset[str]) -> Equation:
    entering, leaving, needs = _crossing_loads(network, nodes, _QUANTITIES[of])
    around = _name(network, nodes)
    return Equation(of, around, needs=needs) if needs else Equation(of, around, entering, leaving)


def _crossing_loads(network: Network, nodes: frozenset[str], quantity: str) -> tuple[Sum, Sum, list[str]]:
    entering, leaving = _crossing(network, nodes, lambda x: network.load(x, quantity))
    leaving += [replace(term, stored=True) for term in network.held(nodes, quantity)]
    for name, dose in network.plant.file.doses.items():
        if quantity == "cod" and dose.chemical == "carbon" and dose.to in nodes:
            measured = network.meters.has(f"{name}.dose")
            entering += times(signal(f"{name}.dose") if measured else [Term(dose.dose, assumed=True)], 1000)
    needs = [name for stream, _ in network.boundary(nodes) for name in network.lacking(stream, quantity)]
    for name in (name for name in network.sheet.digesters if name in nodes and quantity == "cod"):
        methane = network.methane(name)
        leaving += times(methane or [], _COD_IN_METHANE)
        needs += [f"{name}.gas"] * (not methane)
    return entering, leaving, list(dict.fromkeys(needs))


def _crossing(network: Network, nodes: frozenset[str], carried: Callable[[Stream], Sum | None]) -> tuple[Sum, Sum]:
    sides: dict[int, Sum] = {1: [], -1: []}
    for stream, sign in network.boundary(nodes):
        sides[sign] += carried(stream) or []
    return sides[1], sides[-1]


def _enclosing(network: Network, quantity: str) -> list[frozenset[str]]:
    known = {x: network.load(x, quantity) is not None for x in network.streams}
    return _envelopes(network, known.__getitem__)


def _envelopes(network: Network, is_known: Callable[[Stream], bool]) -> list[frozenset[str]]:
    """The smallest parts of the plant that known streams enclose."""
    found = [network.enclosed(OUTSIDE, is_known)]
    for node in network.nodes:
        if not any(node in nodes for nodes in found):
            found.append(network.enclosed(node, is_known))
    return found[1:]


def _name(network: Network, nodes: frozenset[str]) -> str:
    units = [name for name in network.sheet.units if name in nodes]
    return "plant" if len(units) == len(network.sheet.units) else ", ".join(units or sorted(nodes))
