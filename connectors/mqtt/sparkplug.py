"""Sparkplug B: measurements from its messages, by each node's aliases."""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from google.protobuf.message import DecodeError

from connectors.mqtt.sparkplug_schema import Payload
from connectors.payloads import DEEPEST, LARGEST_BYTES
from connectors.points import EARLIEST, LATEST, Point, SourceError
from connectors.quality import BAD, is_good, is_verdict

NAMESPACE = "spBv1.0/"
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}  # by datatype
_BOOLEAN = 11
_MOST_NODES, _MOST_METRICS = 1000, 100_000
_UNBORN = "comes without a birth, so its name or type is unknown. Set rebirth = true under [mqtt]."
_TRANSIENT = "is transient: its sender asks that no history be kept. Clear that flag to have it stored."


@dataclass
class _Node:
    units: dict[str, str]  # by device and name
    aliases: dict[int, tuple[str, str]] = field(default_factory=dict)  # the device and name of each
    datatypes: dict[tuple[str, str], int] = field(default_factory=dict)  # by device and name
    sequence: int | None = None
    birth: float | None = None  # its bdSeq, which its death repeats
    unheard: bool = False  # Twin was away since its last message
    unborn: bool = False  # it sends values that cannot be named

    def forget(self, device: str | None = None) -> None:
        """Of one device, or of all. The next birth may give these aliases to other metrics."""
        self.aliases = {alias: x for alias, x in self.aliases.items() if device not in (None, x[0])}
        self.datatypes = {key: x for key, x in self.datatypes.items() if device not in (None, key[0])}


class Sparkplug:
    def __init__(self) -> None:
        self._nodes: dict[tuple[str, str], _Node] = {}
        self.confused: set[tuple[str, str]] = set()  # groups and nodes that a new birth would put right
        self.units: dict[str, dict[str, str]] = {}  # by node. Often only a birth has them, so they outlast a restart

    @property
    def problem(self) -> str:
        lost = next(("/".join(key) for key, node in self._nodes.copy().items() if node.unborn), None)
        remedy = "Set rebirth = true under [mqtt], or restart the node."
        return (
            f'Values of the Sparkplug node "{lost[:200]}" are skipped, as its birth was missed. {remedy}'
            if lost
            else ""
        )

    def note_break(self) -> None:
        for node in self._nodes.values():
            node.unheard = True

    def points(self, topic: str, payload: bytes) -> list[Point]:
        _, group, kind, name, device = [*topic.split("/", 4), "", "", "", ""][:5]
        if kind not in ("NBIRTH", "DBIRTH", "NDATA", "DDATA", "NDEATH", "DDEATH"):
            return []
        if len(payload) > LARGEST_BYTES or ((group, name) not in self._nodes and len(self._nodes) >= _MOST_NODES):
            raise SourceError(f"is past the limit of 1 MB or of {_MOST_NODES} nodes. Subscribe to fewer.")
        if kind == "NBIRTH":
            self._nodes[group, name] = _Node({})
            self.confused.discard((group, name))
        elif (group, name) not in self._nodes:
            self._nodes[group, name] = _Node(self.units.get(f"{group}/{name}", {}))
            self.confused.add((group, name))
        node = self._nodes[group, name]
        self.units[f"{group}/{name}"] = node.units
        try:
            message = _parsed(payload)
            if kind == "NDEATH":
                if None in (node.birth, _birth(message)) or node.birth == _birth(message):  # else of an earlier life
                    node.forget()
                return []
            in_sequence = _follows(node, message)
            if kind == "NBIRTH":
                node.birth = _birth(message)
            elif kind in ("DBIRTH", "DDEATH"):
                node.forget(device)
            found = [] if kind == "DDEATH" else list(_metrics(message, node, device, "", message.timestamp, 0))
        except (ValueError, DecodeError, zlib.error):
            raise SourceError("is no Sparkplug B payload. Check the sender's encoding.") from None
        node.unborn = any(x.problem == _UNBORN for x in found) or (node.unborn and kind != "DBIRTH")
        if node.unborn or not in_sequence:
            self.confused.add((group, name))
        if not found and kind != "DDEATH":
            raise SourceError("holds no metric. Check the sender.")
        return [x._replace(tags={"group": group, "node": name, "device": device}) for x in found]


def _parsed(payload: bytes) -> Any:
    message = Payload.FromString(payload)
    if message.uuid == b"SPBV1.0_COMPRESSED":
        message.ClearField("metrics")
        message.MergeFromString(_unpacked(message.body))
    return message


def _birth(message: Any) -> float | None:
    return next((float(x.long_value or x.int_value) for x in message.metrics if x.name == b"bdSeq"), None)


def _follows(node: _Node, message: Any) -> bool:
    """Whether no message was missed. What was missed while Twin was away may have been a death and a birth."""
    last = node.sequence
    node.sequence = message.seq if message.HasField("seq") else None
    follows = last is None or node.sequence in (None, (last + 1) % 256)
    if node.unheard and not follows:
        node.forget()
    node.unheard = False
    return follows


def _unpacked(packed: bytes) -> bytes:
    """zlib tells a deflated body from a gzipped one by its header."""
    unpacker = zlib.decompressobj(zlib.MAX_WBITS | 32)
    body = unpacker.decompress(packed, LARGEST_BYTES + 1)
    if len(body) > LARGEST_BYTES:
        raise SourceError("unpacks to more than the limit of 1 MB. Send smaller batches.")
    if not unpacker.eof:
        raise ValueError
    return body


def rebirth_request(group: str, node: str, now: float) -> tuple[str, bytes]:
    metric = {"name": b"Node Control/Rebirth", "datatype": _BOOLEAN, "boolean_value": True}
    return f"{NAMESPACE}{group}/NCMD/{node}", Payload(timestamp=int(now * 1000), metrics=[metric]).SerializeToString()


def _metrics(parent: Any, node: _Node, device: str, folder: str, sent: int, depth: int) -> Iterator[Point]:
    if depth > DEEPEST:
        raise ValueError
    for metric in parent.metrics:
        alias = metric.alias if metric.HasField("alias") else -1
        name = folder + metric.name.decode() if metric.name else node.aliases.get(alias, ("", ""))[1]
        if max(len(node.aliases), len(node.datatypes)) > _MOST_METRICS or len(name) > 1000:
            raise SourceError(
                f"is past the limit of {_MOST_METRICS:,} metrics, or of 1,000 letters in a name. Send fewer."
            )
        if metric.name and alias >= 0:
            node.aliases[alias] = device, name
        datatype = node.datatypes[device, name] = metric.datatype or node.datatypes.get((device, name), 0)
        stamp = metric.timestamp or sent
        if metric.HasField("template_value"):
            yield from _metrics(metric.template_value, node, device, f"{name}/", stamp, depth + 1) if name else ()
            continue
        time = stamp / 1000 if stamp else math.nan
        properties = dict(_properties(metric))
        if isinstance(unit := properties.get("engUnit"), str):
            node.units[f"{device}/{name}"] = unit
        problems = {
            _UNBORN: not name or (not datatype and (metric.HasField("int_value") or metric.HasField("long_value"))),
            _TRANSIENT: metric.is_transient,
            BAD: not all(is_good(key, x) for key, x in properties.items() if is_verdict(key)),
            "has a time outside 1980 to 2100. Set the sender's clock.": time < EARLIEST or time > LATEST,
        }
        problem = next((text for text, found in problems.items() if found), "")
        value = math.nan if problem or metric.is_null else _value(metric, datatype)
        unit = node.units.get(f"{device}/{name}", "")
        yield Point(name or f"alias {alias}", time, value, unit=unit, problem=problem)


def _value(metric: Any, datatype: int) -> float:
    given = {field.name: x for field, x in metric.ListFields()}
    kind = next((name for name in given if name.endswith("_value")), None)
    if kind is None or not math.isfinite(value := given[kind]):
        return math.nan
    if kind == "float_value":
        return float(f"{value:.7g}")
    if kind != "double_value" and (bits := _SIGNED_BITS.get(datatype)):  # signed integers travel in unsigned fields
        value = (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
    return float(value)


def _properties(metric: Any) -> Iterator[tuple[str, int | str]]:
    for key, x in zip(metric.properties.keys, metric.properties.values):
        yield key.decode(), x.string_value.decode()[:40] if x.HasField("string_value") else x.int_value or x.long_value
