"""The fields of Sparkplug B's protobuf messages that carry measurements, by their numbers in its specification."""

from typing import Any

from google.protobuf import descriptor_pb2, message_factory

_MESSAGES = {
    "Payload": {1: "uint64 timestamp", 2: "Metric[] metrics", 3: "uint64 seq", 4: "bytes uuid", 5: "bytes body"},
    "Metric": {
        1: "bytes name",
        2: "uint64 alias",
        3: "uint64 timestamp",
        4: "uint32 datatype",
        6: "bool is_transient",
        7: "bool is_null",
        9: "PropertySet properties",
        10: "uint32 int_value",
        11: "uint64 long_value",
        12: "float float_value",
        13: "double double_value",
        14: "bool boolean_value",
        18: "Template template_value",
    },
    "Template": {2: "Metric[] metrics"},
    "PropertySet": {1: "bytes[] keys", 2: "PropertyValue[] values"},
    "PropertyValue": {3: "uint32 int_value", 4: "uint64 long_value", 8: "bytes string_value"},
}


def _payload_class() -> Any:
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto")
    for message, fields in _MESSAGES.items():
        described = file.message_type.add(name=message)
        for number, text in fields.items():
            kind, name = text.replace("[]", "").split()
            typed = {"type_name": kind} if kind in _MESSAGES else {"type": f"TYPE_{kind.upper()}"}
            label = "LABEL_REPEATED" if "[]" in text else "LABEL_OPTIONAL"
            described.field.add(name=name, number=number, label=label, **typed)
    return message_factory.GetMessages([file])["Payload"]


Payload = _payload_class()
