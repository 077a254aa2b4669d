"""The parts of google.rpc.Status that fitd uses.

They are declared here, so that a client needs no googleapis-common-protos, and in a pool of their own, so that they
cannot clash with it.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

_PACKAGE = "google.rpc"
# Each message's fields, numbered from 1. Only the names of the details travel.
_MESSAGES = {
    "Status": ("int32 code", "string message", "repeated Any details"),
    "Any": ("string type_url", "bytes value"),
    "ErrorInfo": ("string reason", "string domain", "repeated Entry metadata"),
    "Entry": ("string key", "string value"),
    "BadRequest": ("repeated FieldViolation field_violations",),
    "FieldViolation": ("string field", "string description"),
    "RetryInfo": ("Duration retry_delay",),
    "Duration": ("int64 seconds", "int32 nanos"),
}


@functools.cache
def _classes() -> dict[str, Any]:
    from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

    file = descriptor_pb2.FileDescriptorProto(name="status.proto", package=_PACKAGE, syntax="proto3")
    for name, declarations in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for number, declaration in enumerate(declarations, 1):
            *repeated, kind, title = declaration.split()
            field = message.field.add(name=title, number=number)
            field.label = field.LABEL_REPEATED if repeated else field.LABEL_OPTIONAL
            if kind in _MESSAGES:
                field.type, field.type_name = field.TYPE_MESSAGE, f".{_PACKAGE}.{kind}"
            else:
                field.type = getattr(field, f"TYPE_{kind.upper()}")
    classes = message_factory.GetMessages([file], descriptor_pool.DescriptorPool())
    return {name: classes[f"{_PACKAGE}.{name}"] for name in _MESSAGES}


def packed(code: int, message: str, details: Mapping[str, Mapping[str, Any]]) -> bytes:
    """A Status. `details` has the fields of each detail, under its type's name."""
    classes = _classes()
    status = classes["Status"](code=code, message=message)
    for name, fields in details.items():
        value = classes[name](**fields).SerializeToString()
        status.details.add(type_url=f"type.googleapis.com/{_PACKAGE}.{name}", value=value)
    return status.SerializeToString()


def unpacked(data: bytes, *names: str) -> list[Any]:
    """The details of these types in a Status. One that is absent comes empty."""
    classes = _classes()
    values = {each.type_url.rpartition("/")[2]: each.value for each in classes["Status"].FromString(data).details}
    return [classes[name].FromString(values.get(f"{_PACKAGE}.{name}", b"")) for name in names]
