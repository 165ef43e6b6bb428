"""Sparkplug B: the few protobuf fields that carry measurements, and each node's aliases."""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field

from connectors.payloads import DEEPEST, LARGEST_BYTES
from connectors.points import EARLIEST, LATEST, Point, SourceError

NAMESPACE = "spBv1.0/"
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}  # by datatype
_GOOD = 192
_MOST_NODES = 1000

Fields = dict[int, list[int | bytes]]


@dataclass
class _Node:
    aliases: dict[int, str] = field(default_factory=dict)
    datatypes: dict[tuple[str, str], int] = field(default_factory=dict)  # by device and name
    sequence: int | None = None


class Sparkplug:
    def __init__(self) -> None:
        self._nodes: dict[tuple[str, str], _Node] = {}
        self.confused: set[tuple[str, str]] = set()  # groups and nodes that a new birth would put right

    def points(self, topic: str, payload: bytes) -> list[Point]:
        _, group, kind, name, device = [*topic.split("/", 4), "", "", "", ""][:5]
        if kind not in ("NBIRTH", "DBIRTH", "NDATA", "DDATA"):
            return []
        if len(payload) > LARGEST_BYTES or ((group, name) not in self._nodes and len(self._nodes) >= _MOST_NODES):
            raise SourceError(f"is past the limit of 1 MB or of {_MOST_NODES} nodes. Subscribe to fewer.")
        if kind == "NBIRTH":
            self._nodes[group, name] = _Node()
            self.confused.discard((group, name))
        node, tags = self._nodes.setdefault((group, name), _Node()), {"group": group, "node": name, "device": device}
        try:
            message = _fields(payload)
            found = list(_metrics(message, node, device, "", _number(message, 1), 0))
            expected, node.sequence = node.sequence, _number(message, 3)
        except (ValueError, IndexError, struct.error):
            raise SourceError("is no Sparkplug B payload. Check the sender's encoding.") from None
        skipped = expected is not None and node.sequence not in (None, (expected + 1) % 256)
        if skipped or any(not key for key, _, _ in found):
            self.confused.add((group, name))
        return [Point(key or "an alias without a birth", time, value, tags=tags) for key, time, value in found]


def rebirth_request(group: str, node: str, now: float) -> tuple[str, bytes]:
    name = b"Node Control/Rebirth"
    metric = b"\x0a" + _varint(len(name)) + name + b"\x20\x0b\x70\x01"  # a Boolean that is true
    return f"{NAMESPACE}{group}/NCMD/{node}", b"\x08" + _varint(int(now * 1000)) + b"\x12" + _varint(
        len(metric)
    ) + metric


def _metrics(
    parent: Fields, node: _Node, device: str, folder: str, sent: int | None, depth: int
) -> Iterator[tuple[str, float, float]]:
    if depth > DEEPEST:
        raise ValueError
    for metric in map(_fields, _blobs(parent, 2)):
        alias, named = _number(metric, 2), _blobs(metric, 1)
        name = folder + named[0].decode() if named else node.aliases.get(-1 if alias is None else alias, "")
        if named and alias is not None:
            node.aliases[alias] = name
        datatype = node.datatypes[device, name] = _number(metric, 4) or node.datatypes.get((device, name), 0)
        stamp = _number(metric, 3) or sent
        for template in _blobs(metric, 18) if name else ():
            yield from _metrics(_fields(template), node, device, f"{name}/", stamp, depth + 1)
        if 18 not in metric:
            time = stamp / 1000 if stamp else math.nan
            sound = not _number(metric, 7) and _quality(metric) == _GOOD and not (time < EARLIEST or time > LATEST)
            yield name, time, _value(metric, datatype) if sound else math.nan


def _value(metric: Fields, datatype: int) -> float:
    for number, form in (12, "<f"), (13, "<d"):
        for blob in _blobs(metric, number):
            value = struct.unpack(form, blob)[0]
            return (float(f"{value:.7g}") if form == "<f" else value) if math.isfinite(value) else math.nan
    whole = next((x for number in (10, 11, 14) if (x := _number(metric, number)) is not None), None)
    if whole is None:
        return math.nan
    if bits := _SIGNED_BITS.get(datatype):  # signed integers travel in unsigned fields of any width
        whole = (whole + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
    return float(whole)


def _quality(metric: Fields) -> int | None:
    for properties in map(_fields, _blobs(metric, 9)):
        for key, value in zip(_blobs(properties, 1), _blobs(properties, 2)):
            if key == b"Quality":
                return _number(_fields(value), 3)
    return _GOOD


def _number(fields: Fields, number: int) -> int | None:
    return next((x for x in fields.get(number, ()) if isinstance(x, int)), None)


def _blobs(fields: Fields, number: int) -> list[bytes]:
    return [x for x in fields.get(number, ()) if isinstance(x, bytes)]


def _fields(data: bytes) -> Fields:
    found: Fields = {}
    at = 0
    while at < len(data):
        key, at = _read_varint(data, at)
        value: int | bytes
        if key & 7 == 0:
            value, at = _read_varint(data, at)
        else:
            size, at = _read_varint(data, at) if key & 7 == 2 else ({1: 8, 5: 4}.get(key & 7, len(data)), at)
            value, at = data[at : at + size], at + size
        if at > len(data):
            raise ValueError
        found.setdefault(key >> 3, []).append(value)
    return found


def _read_varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for i in range(10):
        value |= (data[at + i] & 127) << 7 * i
        if data[at + i] < 128:
            return value, at + i + 1
    raise ValueError


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)
