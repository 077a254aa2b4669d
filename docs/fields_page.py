"""Writes the comments of the .proto files into api-fields.md. Run by `make docs`."""

import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from google.protobuf import descriptor_pb2 as pb

from benchmarks.tables import DOCS, markdown, write

PAGE = DOCS / "api-fields.md"
_PROTOS = DOCS.parent / "protos"
_PACKAGE = ".fitd.v1."
# The page's sections, in the order of reading. A file that is not named here comes last.
_ORDER = ("service", "spec", "options", "result", "batch", "pipeline", "job", "model")


class _Comments:
    """The comments of one file, by the path that protoc gives each declaration."""

    def __init__(self, file: pb.FileDescriptorProto) -> None:
        self._texts = {tuple(place.path): place.leading_comments for place in file.source_code_info.location}

    def of(self, name: str, *path: int) -> str:
        paragraphs = [" ".join(text.split()) for text in self._texts[path].split("\n\n")]
        if not any(paragraphs):
            raise ValueError(f"{name} has no comment in its .proto file")
        return re.sub(r"[*|<]", r"\\\g<0>", "\n\n".join(paragraphs))


def _files(folder: Path) -> list[pb.FileDescriptorProto]:
    def place(path: Path) -> int:
        return (*_ORDER, path.stem).index(path.stem)

    names = [str(path.relative_to(folder)) for path in sorted(sorted(folder.rglob("*.proto")), key=place)]
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "descriptors")
        protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{folder}", "--include_source_info", f"-o{out}"]
        subprocess.run([*protoc, *names], check=True)
        files = {file.name: file for file in pb.FileDescriptorSet.FromString(out.read_bytes()).file}
    return [files[name] for name in names]


def _link(type_name: str) -> str:
    name = type_name.removeprefix(_PACKAGE)
    return f"[{name}](#{name.lower()})" if name != type_name else name.lstrip(".")


def _type(field: pb.FieldDescriptorProto, message: pb.DescriptorProto) -> str:
    for entry in message.nested_type:
        if entry.options.map_entry and field.type_name.endswith(f".{entry.name}"):
            return "map of " + " to ".join(_type(part, entry) for part in entry.field)
    name = _link(field.type_name) or field.Type.Name(field.type).removeprefix("TYPE_").lower()
    if field.proto3_optional:
        return f"optional {name}"
    if field.HasField("oneof_index"):
        return f"{name}, in `{message.oneof_decl[field.oneof_index].name}`"
    return f"repeated {name}" if field.label == field.LABEL_REPEATED else name


def _service(service: pb.ServiceDescriptorProto, comments: _Comments, *path: int) -> Iterator[str]:
    rows = [
        (
            f"`{call.name}`",
            "stream of " * call.client_streaming + _link(call.input_type),
            "stream of " * call.server_streaming + _link(call.output_type),
            comments.of(f"{service.name}.{call.name}", *path, service.METHOD_FIELD_NUMBER, i),
        )
        for i, call in enumerate(service.method)
    ]
    yield markdown(("call", "takes", "returns", "meaning"), rows)


def _message(message: pb.DescriptorProto, comments: _Comments, *path: int) -> Iterator[str]:
    rows = [
        (
            f"`{field.name}`",
            _type(field, message),
            comments.of(f"{message.name}.{field.name}", *path, message.FIELD_FIELD_NUMBER, i),
        )
        for i, field in enumerate(message.field)
    ]
    for i in sorted({f.oneof_index for f in message.field if f.HasField("oneof_index") and not f.proto3_optional}):
        name = message.oneof_decl[i].name
        rows.insert(0, (f"`{name}`", "oneof", comments.of(name, *path, message.ONEOF_DECL_FIELD_NUMBER, i)))
    if rows:
        yield markdown(("field", "type", "meaning"), rows)


def _enum(enum: pb.EnumDescriptorProto, comments: _Comments, *path: int) -> Iterator[str]:
    rows = [
        (f"`{value.name}`", str(value.number), comments.of(value.name, *path, enum.VALUE_FIELD_NUMBER, i))
        for i, value in enumerate(enum.value)
    ]
    yield markdown(("value", "number", "meaning"), rows)


def _blocks(file: pb.FileDescriptorProto) -> Iterator[str]:
    comments = _Comments(file)
    yield f"## {Path(file.name).name}"
    for kind, table in ("service", _service), ("message_type", _message), ("enum_type", _enum):
        number = file.DESCRIPTOR.fields_by_name[kind].number
        for i, item in enumerate(getattr(file, kind)):
            yield f"### {item.name}"
            yield comments.of(item.name, number, i)
            yield from table(item, comments, number, i)


def reference(folder: Path = _PROTOS) -> str:
    """Raises ValueError for a declaration without a comment."""
    return "\n\n".join(block for file in _files(folder) for block in _blocks(file))


if __name__ == "__main__":
    write(PAGE, "fields", reference())
