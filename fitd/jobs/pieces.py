"""Large values in pieces, so that none comes near a database's limit and no statement takes long.

A value's own row has its first piece. If that is full, the others are in `pieces`, and the last of them is not full.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from sqlalchemy import Connection, bindparam, insert, select

from fitd.jobs.database import Database
from fitd.jobs.prepared import Prepared
from fitd.jobs.schema import payloads, pieces
from fitd.wire.errors import JobNotFound

PIECE_BYTES = 8 << 20  # stored values depend on it
RESULT, CHECKPOINT = "result", "checkpoint"
Bytes = bytes | memoryview
_ADD, _ADD_PAYLOAD = Prepared(insert(pieces)), Prepared(insert(payloads))
_GET = Prepared(select(pieces.c.data).where(*(column == bindparam(column.name) for column in pieces.primary_key)))


def payload_name(part: int) -> str:
    return f"payload {part}"


def first_piece(connection: Connection, seq: int, name: str, data: Bytes, task_id: int | None = None) -> Bytes:
    """For the value's own row; the others are stored here. With `task_id`, they end with that task."""
    if len(data) < PIECE_BYTES:
        return data
    view = memoryview(data)
    for number, start in enumerate(range(PIECE_BYTES, len(data) + 1, PIECE_BYTES), 1):
        piece = view[start : start + PIECE_BYTES]
        _ADD.run(connection, job_seq=seq, name=name, number=number, task_id=task_id, data=piece)
    return view[:PIECE_BYTES]


def add_payload(connection: Connection, seq: int, part: int, first_fit: int, fits: int, data: Bytes) -> None:
    first = first_piece(connection, seq, payload_name(part), data)
    _ADD_PAYLOAD.run(connection, job_seq=seq, part=part, first_fit=first_fit, fits=fits, data=first)


def all_pieces(database: Database, seq: int, name: str, piece: bytes) -> Iterator[bytes]:
    """From the first on. No connection is held between them."""
    for number in itertools.count(1):
        yield piece
        if len(piece) < PIECE_BYTES:
            return
        with database.read() as connection:
            if (row := _GET.first(connection, job_seq=seq, name=name, number=number)) is None:
                raise JobNotFound("the job was deleted while it was being read")
        (piece,) = row


def whole(database: Database, seq: int, name: str, first: bytes) -> bytes:
    return first if len(first) < PIECE_BYTES else b"".join(all_pieces(database, seq, name, first))
