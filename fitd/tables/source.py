"""A file's content, wherever it comes from. It is read in pieces, and never unpacked without a bound."""

from __future__ import annotations

import gzip
import io
import os
import shutil
import stat
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import PurePath
from typing import IO

from fitd.errors import InvalidRequest, LimitExceeded
from fitd.tables.decoding import decode, start_of

MAX_BYTES = 2 << 30  # by default: of an unpacked file, and of the arrays that are read from a container
_HEAD_BYTES, _PIECE_BYTES = 1 << 16, 1 << 20
# No measurement packs this well, so it is refused long before the limit is unpacked.
_MOST_RATIO, _ANY_RATIO_BYTES = 200, 256 << 20


@contextmanager
def refusing_damage(kind: str) -> Iterator[None]:
    """The libraries raise all sorts of exceptions for a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InvalidRequest:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:160] or type(error).__name__
        if "pickle" in reason:
            reason = "it holds Python objects, which are never loaded; save an array of numbers"
        raise InvalidRequest(f"cannot read this {kind} file: {reason}", "file") from None


class Content:
    """`path` is None for standard input and for what was unpacked. `name` is empty, or the file's without `.gz`."""

    def __init__(self, file: IO[bytes], path: str | None, name: str, encoding: str | None, max_bytes: int) -> None:
        self._file, self.path, self.name, self.encoding, self.max_bytes = file, path, name, encoding, max_bytes
        self.size = file.seek(0, os.SEEK_END)
        self.head = self.file.read(_HEAD_BYTES)

    @property
    def file(self) -> IO[bytes]:
        """At its start. It can seek, and must be left open."""
        self._file.seek(0)
        return self._file

    @cached_property
    def first_lines(self) -> list[str]:
        """Of the head, to recognise a format by; none if it is not text. The last may be cut short."""
        return start_of(self.head, self.encoding)

    @cached_property
    def text(self) -> tuple[list[str], list[str]]:
        """All lines, and notes on how they were decoded."""
        return decode(self.file.read(), self.encoding)

    def afford(self, size: float, what: str) -> None:
        """To be called before so many bytes, which the file only claims, are allocated."""
        if size > self.max_bytes:
            raise _too_large(f"{what} takes {size / 2**20:,.0f} MiB", self.max_bytes)


def _too_large(cause: str, most: int) -> LimitExceeded:
    return LimitExceeded(f"{cause}, past the limit of {most >> 20:,} MiB; raise it with --max-file-mb", "--max-file-mb")


@contextmanager
def opened(source: str | os.PathLike[str] | bytes, encoding: str | None, max_bytes: int | None) -> Iterator[Content]:
    """`source` is a path, "-" for standard input, or the content itself."""
    path = None if isinstance(source, bytes) or source == "-" else os.fspath(source)
    label = repr(path) if path is not None else "the file" if isinstance(source, bytes) else "standard input"
    with ExitStack() as stack:
        file: IO[bytes]
        try:
            if isinstance(source, bytes):
                file = io.BytesIO(source)
            else:
                file = sys.stdin.buffer if path is None else stack.enter_context(open(path, "rb"))
                if path is None or not stat.S_ISREG(os.fstat(file.fileno()).st_mode):  # a pipe cannot seek
                    shutil.copyfileobj(file, copy := stack.enter_context(tempfile.SpooledTemporaryFile(_PIECE_BYTES)))
                    file = copy
        except (OSError, ValueError) as error:
            raise InvalidRequest(f"cannot read {label}: {getattr(error, 'strerror', None) or error}", "file") from None
        name = PurePath(path or "").name
        content = Content(
            file, path if isinstance(file, io.BufferedReader) else None, name, encoding, max_bytes or MAX_BYTES
        )
        if content.head.startswith(b"\x1f\x8b"):
            unpacked = stack.enter_context(tempfile.SpooledTemporaryFile(_PIECE_BYTES))
            _unpack(content, unpacked, is_told=max_bytes is not None)
            content = Content(unpacked, None, name.removesuffix(".gz"), encoding, content.max_bytes)
        if content.size == len(content.head) and not content.head.strip():
            raise InvalidRequest(f"{label} is empty", "file")
        yield content


def _unpack(content: Content, target: IO[bytes], is_told: bool) -> None:
    packed = content.file
    with refusing_damage("gzip"), gzip.GzipFile(fileobj=packed, mode="rb") as stream:
        while piece := stream.read(_PIECE_BYTES):
            size = target.tell() + len(piece)
            if size > content.max_bytes:
                raise _too_large("unpacked, the file is larger", content.max_bytes)
            if not is_told and size > max(_ANY_RATIO_BYTES, _MOST_RATIO * packed.tell()):
                raise _too_large(f"unpacked, the file is over {_MOST_RATIO} times as large", _ANY_RATIO_BYTES)
            target.write(piece)
