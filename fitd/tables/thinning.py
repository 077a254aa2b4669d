"""Reads a long text in pieces, and keeps as text only what the guessing reader needs to see.

Of each stretch of like rows, that is its two ends. Headers, comments, damaged rows and footers are all kept, so they
are judged as in a short file.
"""

from __future__ import annotations

import codecs
import re
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables import dates
from fitd.tables.cells import proven_mark
from fitd.tables.decoding import encoding_of, is_plain
from fitd.tables.plain import plain_numbers
from fitd.tables.source import Content
from fitd.tables.splitting import choose_delimiter, count_values, kinds_of, shapes_of, split
from fitd.values.batch_arguments import usable_cores

PIECE_BYTES = 1 << 19
_MARGIN = 20  # rows kept at each end of a stretch; as many as a quoted cell may span
_SAMPLE = 1000  # lines
_MOST_THREADS = 4
_Quick = tuple[bytes, int, list[np.ndarray]]


class Rows(NamedTuple):
    """What most lines of the file are like."""

    delimiter: str
    kinds: str  # with N for a blank or missing cell too
    mark: str | None  # the decimal mark, if the rows hold nothing but plain numbers


class Piece(NamedTuple):
    first_line: int  # from 1
    gaps: list[tuple[int, int]]  # the lines that were left out, as slices
    numbers: list[np.ndarray] | None  # of the one gap's rows, by cell, where those were quick to read


class Thinned(NamedTuple):
    text: bytes
    lines: np.ndarray  # the number of each line that was kept
    counts: np.ndarray  # how many lines it stands for: itself, and the gap after it
    pieces: list[Piece]


def pieces_of(content: Content) -> Iterator[bytes]:
    """Whole lines that each end in LF: as UTF-8 if the encoding is given or marked, and otherwise as they are."""
    name, file, held = encoding_of(content.head, content.encoding)[0], content.file, b""
    decoder = name and codecs.getincrementaldecoder(name)()
    while data := file.read(PIECE_BYTES):
        if decoder:
            data = decoder.decode(data).encode()
        held += data
        end = held.rfind(b"\n") + 1 or held.rstrip(b"\r").rfind(b"\r") + 1  # an LF may yet follow the last CR
        if end:
            yield _with_lf(held[:end])
            held = held[end:]
    if decoder:
        decoder.decode(b"", True)
    if held:
        yield _with_lf(held).removesuffix(b"\n") + b"\n"


def _with_lf(text: bytes) -> bytes:
    if b"\r" not in text:
        return text
    codes = np.frombuffer(text, np.uint8)
    if text[-1:] == b"\n" and (codes[np.flatnonzero(codes == ord("\r")) + 1] == ord("\n")).all():
        return text.replace(b"\r", b"")  # the usual case, and several times as quick
    return text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _filled(kinds: str) -> str:
    return re.sub("[_?]", "N", kinds) if count_values(kinds) else ""


def usual_rows(piece: bytes, delimiter: str | None, decimal: str | None) -> Rows | None:
    """Judged by the last lines of a piece. None if rows cannot be read apart from the others."""
    lines = piece.decode("latin-1").rsplit("\n", _SAMPLE + 1)[1:-1]
    if not lines:
        return None
    shapes = shapes_of(lines)
    delimiter = delimiter or choose_delimiter(shapes, decimal)
    each = {shape: _filled(kinds_of(shape, delimiter)) for shape in set(shapes)}
    ((kinds, _),) = Counter(map(each.__getitem__, shapes)).most_common(1)
    rows = [split(line, delimiter) for line, shape in zip(lines, shapes, strict=True) if each[shape] == kinds]
    if not kinds or _counts_midnights(rows[0]):
        return None
    mark = decimal or proven_mark([cell for row in rows for cell in row]) or ("." if delimiter != ";" else None)
    return Rows(delimiter, kinds, mark if set(kinds) == {"N"} and mark != delimiter else None)


def _counts_midnights(cells: list[str]) -> bool:
    """A time without its date depends on every row before it."""
    return any(
        dates.are_date_and_time("2000-01-01", cell) and not dates.are_date_and_time(before, cell)
        for before, cell in zip(["", *cells], cells, strict=False)
    )


def thinned(content: Content, rows: Rows, skip: int) -> Thinned:
    texts, numbers, counts, pieces, first_line = [], [], [], [], 1
    known: dict[str, str] = {}
    seen: set[str] = set()
    for text, quick in _read_ahead(content, rows):
        if quick and first_line > max(skip, 1):
            kept, total, values = quick
            gaps = [(_MARGIN, total - _MARGIN)]
            places = np.r_[:_MARGIN, total - _MARGIN : total]
        else:
            lines, values = text.split(b"\n")[:-1], None
            is_like = _are_like(lines, text, rows, known, seen)
            is_like[: max(skip + 1 - first_line, 0)] = False
            total, gaps = len(lines), _gaps(is_like)
            is_kept = np.arange(first_line, first_line + total) > skip
            for start, stop in gaps:
                is_kept[start:stop] = False
            places = np.flatnonzero(is_kept)
            kept = b"".join([lines[place] + b"\n" for place in places.tolist()])
        texts.append(kept)
        numbers.append(places + first_line)
        counts.append(np.diff(places, append=total))
        pieces.append(Piece(first_line, gaps, values))
        first_line += total
    if skip >= first_line - 1:
        raise InvalidRequest(f"--skip {skip} leaves nothing of the {first_line - 1} lines", "--skip")
    return Thinned(b"".join(texts), np.concatenate(numbers), np.concatenate(counts), pieces)


def _read_ahead(content: Content, rows: Rows) -> Iterator[tuple[bytes, _Quick | None]]:
    """Arrow lets go of the GIL, so a few pieces are parsed at once."""
    ahead: deque[tuple[bytes, Future[_Quick | None]]] = deque()
    with ThreadPoolExecutor(threads := min(usable_cores(), _MOST_THREADS), "fitd") as pool:
        for text in pieces_of(content):
            ahead.append((text, pool.submit(_quick, text, rows)))
            if len(ahead) > threads:
                yield ahead[0][0], ahead.popleft()[1].result()
        yield from ((text, parsed.result()) for text, parsed in ahead)


def _quick(text: bytes, rows: Rows) -> _Quick | None:
    """Of a piece that is all plain numbers: its ends, its length in lines, and the numbers between the ends."""
    values = plain_numbers(text, rows.delimiter, len(rows.kinds), rows.mark) if rows.mark else None
    if values is None or len(values[0]) <= 2 * _MARGIN:
        return None
    start, stop = 0, len(text) - 1
    for _ in range(_MARGIN):
        start, stop = text.index(b"\n", start) + 1, text.rindex(b"\n", 0, stop)
    return text[:start] + text[stop + 1 :], len(values[0]), [each[_MARGIN:-_MARGIN] for each in values]


def _are_like(lines: list[bytes], text: bytes, rows: Rows, known: dict[str, str], seen: set[str]) -> np.ndarray:
    """The first line with blanks in new places is not, so that the guessing reader sees what each column can hold."""
    shapes, is_like = shapes_of(text.decode("latin-1").split("\n")[:-1]), np.zeros(len(lines), bool)
    if len(known) > 100_000:  # free text has a shape for each line
        known.clear()
    for shape in set(shapes) - known.keys():
        is_usable = is_plain(shape) and shape.count('"') % 2 == 0
        kinds = kinds_of(shape, rows.delimiter) if is_usable else ""
        known[shape] = kinds if _filled(kinds) == rows.kinds else ""
    found = list(map(known.__getitem__, shapes))
    is_like[:] = list(map(bool, found))
    for kinds in set(found) - seen:
        is_like[found.index(kinds)] = False
        seen.add(kinds)
    return is_like


def _gaps(is_like: np.ndarray) -> list[tuple[int, int]]:
    stretches = np.flatnonzero(np.diff(is_like, prepend=False, append=False)).reshape(-1, 2)
    return [(start + _MARGIN, stop - _MARGIN) for start, stop in stretches.tolist() if stop - start > 2 * _MARGIN]
