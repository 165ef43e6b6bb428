"""The flow sheet as streams between nodes, and what the measurements tell of each stream's flow and contents."""

import math
from collections.abc import Callable, Collection, Iterator
from functools import cached_property
from typing import NamedTuple

from twin.balances.meters import Meters, Sum, Term, signal, times
from twin.plant.hauled import COD_PER_VS

OUTSIDE = "outside"
_SMALL = 0.04  # of the inflow: a flow that may be taken from the plant file, though its load may not
_WASTED, _THICKENED = 0.01, 0.001  # of the inflow: such a flow, where only a rule sets it
# Where nitrogen is not measured as asked for: each way has its parts, with their signs.
_NITROGEN = {"tn": [{"tkn": 1, "no3": 1}], "tkn": [{"tn": 1, "no3": -1}]}


class Stream(NamedTuple):
    source: str
    target: str
    place: str  # whose samples describe it
    meter: str  # the signal of its flow, or nothing for a branch


class Network:
    def __init__(self, meters: Meters) -> None:
        self.meters, self.plant, self.sheet = meters, meters.plant, meters.plant.sheet
        # Each balance asks for the same streams again.
        self._flows: dict[Stream, Sum | None] = {}
        self._contents: dict[tuple[str, str], Sum | None] = {}
        self._alike: dict[tuple[str, str], list[str]] = {}

    @cached_property
    def streams(self) -> list[Stream]:
        """An overflow that is shared out passes a node of its own, as its meter stands before that."""
        sheet, found = self.sheet, [Stream("effluent", OUTSIDE, "effluent", "effluent.flow")]
        for place, shares in sheet.overflows.items():
            weirs = {name: x.to for name, x in sheet.bypasses.items() if x.source == place}
            outlet = f"{place} outlet" if weirs or len(shares) > 1 else next(iter(shares))
            found.append(Stream(OUTSIDE if place == "influent" else place, outlet, place, f"{place}.flow"))
            found += [Stream(outlet, target, place, "") for target in shares if outlet not in shares]
            found += [Stream(outlet, target, name, f"{name}.flow") for name, target in weirs.items()]
        found += [Stream(OUTSIDE, x.to, name, f"{name}.flow") for name, x in self.plant.file.streams.items()]
        found += [Stream(x.source, x.to, name, f"{name}.flow") for name, x in sheet.pumps.items()]
        return [x._replace(target=OUTSIDE) if x.target == "waste" else x for x in found]

    @cached_property
    def nodes(self) -> list[str]:
        return list(dict.fromkeys(node for x in self.streams for node in (x.source, x.target) if node != OUTSIDE))

    def boundary(self, nodes: Collection[str]) -> Iterator[tuple[Stream, int]]:
        """Each stream that crosses it: with 1 if it enters, and -1 if it leaves."""
        for stream in self.streams:
            if sign := (stream.target in nodes) - (stream.source in nodes):
                yield stream, sign

    def enclosed(self, node: str, is_known: Callable[[Stream], bool]) -> frozenset[str]:
        """The node with all that unknown streams join it to (Mah et al. 1976). With `OUTSIDE`, no balance closes it."""
        unknown, found = [x for x in self.streams if not is_known(x)], {node}
        while more := {end for x in unknown if x.source in found or x.target in found for end in x[:2]} - found:
            found |= more
        return frozenset(found)

    def metered(self, stream: Stream) -> Sum | None:
        """By its own meter, or from the plant file if it is small."""
        if stream.meter and self.meters.has(stream.meter):
            return signal(stream.meter)
        values, inflow = self.plant.values, self.plant.values["influent.flow"]
        if stream.place not in (*self.sheet.pumps, *self.plant.file.streams):
            return None
        given = values.get(stream.meter, values.get(f"{stream.place}.ratio", 0.0) * inflow)
        is_thickened = f"{stream.place}.tss" in values
        usual = (_THICKENED if is_thickened else _WASTED) * inflow
        return [Term(given or usual, assumed=True)] if given <= _SMALL * inflow else None

    def flow(self, stream: Stream) -> Sum | None:
        """By its own meter, or else by the water balance of the smaller part of the plant that it alone leaves open."""
        if stream not in self._flows:
            self._flows[stream] = self.metered(stream) or self._by_difference(stream)
        return self._flows[stream]

    def contents(self, place: str, quantity: str) -> Sum | None:
        if (place, quantity) not in self._contents:
            self._contents[place, quantity] = self._find_contents(place, quantity)
        return self._contents[place, quantity]

    def alike(self, place: str, quantity: str) -> list[str]:
        if (place, quantity) not in self._alike:
            self._alike[place, quantity] = self._find_alike(place, quantity)
        return self._alike[place, quantity]

    def load(self, stream: Stream, quantity: str) -> Sum | None:
        """In g/d."""
        contents, flow = self.contents(stream.place, quantity), self.flow(stream)
        if quantity == "tss" and not (contents and flow) and self._is_clarified(stream):
            return []  # under a hundredth of what the unit is fed
        # What a clarifier wastes is a small part of what it returns, so there the plant file's flow will do.
        slight = quantity == "tss" and stream.place in self.sheet.wasting and self._clarifies(stream.source)
        return times(flow, contents) if flow and contents and (slight or any(x.powers for x in flow)) else None

    def lacking(self, stream: Stream, quantity: str) -> list[str]:
        """The measurements that would give its load."""
        if self.load(stream, quantity) is not None:
            return []
        flow, place = self.flow(stream), self.alike(stream.place, quantity)[0]
        missing = [] if flow and any(term.powers for term in flow) else self._meters_for(stream)
        asked = "tn" if quantity == "tkn" and self._lacks_nitrate(place) else quantity
        return missing + [f"{place}.{asked}"] * (not self.contents(stream.place, quantity))

    def _find_contents(self, place: str, quantity: str) -> Sum | None:
        """In g/m³, from a sample of the same water. Activated sludge has one composition, however thick it is."""
        if own := self._sampled(place, quantity):
            return own
        if quantity == "cod" and self._is_sludge(place):
            volatile = self._sampled(place, "vs") or self._sampled(place, "vss")
            stated = self.plant.values.get(f"{place}.cod", 0) / (self.plant.values.get(f"{place}.vs") or math.inf)
            if volatile:
                return times(volatile, stated or COD_PER_VS)
        for way in _NITROGEN.get(quantity, ()):
            parts = {part: self._sampled(place, part) for part in way}
            if self._lacks_nitrate(place):
                parts["no3"] = parts["no3"] or []
            if None not in parts.values():
                return [term for part, sign in way.items() for term in times(parts[part] or [], sign)]
        solids = self._sampled(place, "tss")
        for other in self._activated if solids and place in self._activated else ():
            names = f"{other}.{quantity}", f"{other}.tss"
            if solids and all(map(self.meters.has, names)):
                return times(solids, times(signal(names[0]), signal(names[1], -1)))
        return None

    def held(self, nodes: Collection[str], quantity: str) -> Sum:
        """The grams in these tanks, as far as they are known. A tank without samples is as thick as the others."""
        tanks = [tank for tank in self.sheet.biology if tank in nodes]
        contents = {tank: self.contents(tank, quantity) for tank in tanks}
        usual = next(filter(None, reversed(contents.values())), [])
        volumes = {x: self.plant.values[f"{x}.volume"] * self.meters.share_in_service(x) for x in tanks}
        found = [term for tank in tanks for term in times(contents[tank] or usual, volumes[tank])]
        for name in (name for name in self.sheet.digesters if name in nodes):
            found += times(self.contents(name, quantity) or [], self.plant.values[f"{name}.volume"])
        return found

    def methane(self, digester: str) -> Sum | None:
        """In Nm³/d."""
        if self.meters.has(f"{digester}.methane"):
            return signal(f"{digester}.methane")
        share = self.plant.value(f"{digester}.methane_share")
        return times(signal(f"{digester}.gas"), share) if self.meters.has(f"{digester}.gas") else None

    def _sampled(self, place: str, quantity: str) -> Sum | None:
        names = (f"{x}.{quantity}" for x in (place, *self.alike(place, quantity)))
        return next((signal(name) for name in names if self.meters.has(name)), None)

    def _find_alike(self, place: str, quantity: str) -> list[str]:
        """The places that have the same water, the usual one to sample first."""
        sheet = self.sheet
        source = sheet.pumps[place].source if place in sheet.pumps else place
        source = sheet.bypasses[place].source if place in sheet.bypasses else source
        pumps = [name for name, pump in sheet.pumps.items() if pump.source == source]
        mixed = source in sheet.digesters or (
            source in sheet.units and (source in sheet.cells) != sheet.units[source].stores
        )
        if place in sheet.pumps and not mixed:
            return [place, *pumps]
        last = [x.place for x in self.streams if x.target == "effluent"]
        found = ["effluent"] * (last == [source]) + [source, *sheet.cells.get(source, [])[-1:], *pumps * mixed]
        found += last * (place == "effluent" and len(last) == 1)
        if quantity == "tss" and mixed and source in sheet.biology:
            feeders = [x for x in self.streams if x.target == source]
            upstream = [x.place for x in feeders if x.place in sheet.biology]
            same = len(upstream) == 1 and all(x.source in sheet.biology for x in feeders)
            found += sheet.cells[source] + (self.alike(upstream[0], quantity) if same else [])
        return found

    @cached_property
    def _activated(self) -> list[str]:
        sheet = self.sheet
        pumps = [name for name, x in sheet.pumps.items() if x.source in sheet.biology or self._clarifies(x.source)]
        return [*pumps, *(place for tank in sheet.biology for place in {tank: 0, **dict.fromkeys(sheet.cells[tank])})]

    def _is_sludge(self, place: str) -> bool:
        return place in (*self.sheet.pumps, *self.sheet.hauled, *self.sheet.digesters)

    def _lacks_nitrate(self, place: str) -> bool:
        """Sewage and sludge hold next to none, beside their other nitrogen."""
        return place in self.sheet.raw or place in self._activated

    def _clarifies(self, unit: str) -> bool:
        fed = any(unit in self.sheet.overflows[tank] for tank in self.sheet.biology)
        return fed and unit in self.sheet.separators

    def _is_clarified(self, stream: Stream) -> bool:
        return stream.source == stream.place and self._clarifies(stream.source)

    def _sides(self, stream: Stream) -> list[tuple[frozenset[str], int]]:
        """What the other unmetered streams join to each of its ends, and whether it enters or leaves that."""

        def is_known(x: Stream) -> bool:
            return x == stream or self.metered(x) is not None

        return [(self.enclosed(stream.target, is_known), 1), (self.enclosed(stream.source, is_known), -1)]

    def _by_difference(self, stream: Stream) -> Sum | None:
        sides = self._sides(stream)
        if sides[0][0] == sides[1][0]:
            return None
        nodes, own = min(sides, key=lambda x: (OUTSIDE in x[0], len(x[0])))
        others = ((self.metered(x) or [], sign) for x, sign in self.boundary(nodes) if x != stream)
        return [term for flow, sign in others for term in times(flow, -own * sign)]

    def _meters_for(self, stream: Stream) -> list[str]:
        """A tank's overflow is never metered, but found from the inflow and the pumps that return to it."""
        if stream.place in self.sheet.digesters:  # it overflows what it is fed
            return [x.meter for x in self.streams if x.target == stream.place and not self.meters.has(x.meter)]
        if stream.place not in self.sheet.units:
            return [stream.meter or f"{stream.place}.flow"]
        inflow = [] if self.meters.has("influent.flow") or self.meters.has("effluent.flow") else ["influent.flow"]
        drawing = (x.meter for x in self.streams if x.source == stream.target and x.place in self.sheet.pumps)
        return inflow + [name for name in drawing if not self.meters.has(name)] or [f"{stream.place}.flow"]
