"""Bytes to lines of text: encodings, line ends, and the characters that editors and loggers leave behind."""

from __future__ import annotations

import codecs
import re
from contextlib import suppress

from fitd.errors import InvalidRequest

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = bytes([9, 10, 13, *range(32, 127)])
_SAMPLE = 65536
_BINARY = re.compile(r"[\x01-\x08\x0e-\x19]")
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\ufeff\u200b\u200e\u200f]")
# A no-break or thin space stays where it can part thousands.
_SPACE = re.compile(
    r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u2028\u2029\u3000]|[\xa0\u2009\u202f](?!(?<=\d.)\d{3}(?!\d))"
)
# Not NFKC, which would turn 10² into 102. Full-width separators and quotes are left, as parts of a text.
_TYPOGRAPHIC = {0x2212: "-", 0x2013: "-"} | {
    code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F) if chr(code - 0xFEE0) not in ',;|"'
}
_HAS_TYPOGRAPHIC = re.compile(r"[\u2212\u2013\uff01-\uff5e]")


def decode(data: bytes, encoding: str | None) -> tuple[list[str], list[str]]:
    """The lines of a text file, and notes on what was assumed."""
    text, notes = _to_text(data, encoding)
    if len(_BINARY.findall(text, 0, _SAMPLE)) > 4 + min(len(text), _SAMPLE) // 50:
        raise InvalidRequest(
            "this is not a text file, nor of any format that fitd knows; export the data as text", "file"
        )
    if "\r" in text:
        # Windows writes CR CR LF when a program sends CR LF to a file opened as text.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return tidy(text).removesuffix("\n").split("\n"), notes


def start_of(head: bytes, encoding: str | None) -> list[str]:
    """The lines of a file's first bytes, or none if they are not text."""
    for cut in range(4):  # the last character may be cut short
        with suppress(InvalidRequest):
            lines, notes = decode(head[: len(head) - cut], encoding)
            if not notes:
                return lines
    with suppress(InvalidRequest):
        return decode(head, encoding)[0]
    return []


def tidy(text: str) -> str:
    """`text` without control characters, and with signs, digits and spaces in their ASCII form."""
    if is_plain(text):
        return text
    text = _SPACE.sub(" ", _INVISIBLE.sub("", text))
    return _HAS_TYPOGRAPHIC.sub(lambda found: found[0].translate(_TYPOGRAPHIC), text)


def is_plain(text: str) -> bool:
    return text.isascii() and not text.encode().translate(None, _PLAIN)


def encoding_of(head: bytes, given: str | None) -> tuple[str | None, list[str]]:
    """The one that is given, or that the first bytes show; None for UTF-8 or a code page."""
    if given is not None:
        return given, []
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name, []
    even, odd = head[0:_SAMPLE:2].count(0), head[1:_SAMPLE:2].count(0)
    if abs(even - odd) > min(len(head), _SAMPLE) / 4:
        name = "utf-16-be" if even > odd else "utf-16-le"
        return name, [f"Read as {name.upper()}, though the file has no byte-order mark."]
    return None, []


def _to_text(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    name, notes = encoding_of(data, encoding)
    if name is not None:
        return _decode_as(data, name), notes
    try:
        return data.decode(), []
    except UnicodeDecodeError:
        # Digits and separators are the same in all common code pages, so only names can come out wrong.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
        return text, ["The file is not UTF-8 and was read as Windows-1252; if names look wrong, give --encoding."]


def _decode_as(data: bytes, encoding: str) -> str:
    try:
        text = data.decode(encoding)
        text.encode()  # some codecs let lone surrogates through
    except UnicodeError as error:
        where = f" at byte {error.start}" if isinstance(error, UnicodeDecodeError) else ""
        raise InvalidRequest(f"the file is not valid {encoding}{where}; check --encoding", "--encoding") from None
    except (LookupError, ValueError):
        message = f"--encoding {encoding!r} is not known; try utf-8, utf-16, cp1252, cp1251 or shift_jis"
        raise InvalidRequest(message, "--encoding") from None
    return text
