"""A batch whose rows are sent while its results come back.

Three things go on at once: blocks are drawn, those that have piled up are sent together, and results are handed out.
"""

from __future__ import annotations

from collections import deque
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from contextlib import aclosing, suppress
from typing import Any

from fitd.client.connection import Connection
from fitd.client.submission import MESSAGE_BYTES
from fitd.errors import FitdError, InvalidRequest
from fitd.result import BatchResult, batch_result
from fitd.v1 import pipeline_pb2, service_pb2
from fitd.values.batch_record import BatchRecord, joined_records
from fitd.values.blocks import block_rows
from fitd.values.request import BatchRows
from fitd.wire.batch import arrays_of, bytes_per_row, get_results, joined_rows, put_rows
from fitd.wire.errors import ServiceError

# No further block is drawn while so many bytes or blocks have results that the caller has not taken.
_AHEAD_BYTES, _AHEAD_BLOCKS = 32 << 20, 1024
_RESULT_BYTES = 200  # about, for each fit
_CANCEL_SECONDS = 2.0


class Stream:
    def __init__(
        self, connection: Connection, opening: pipeline_pb2.OpenBatchRequest, left: Callable[[], float | None]
    ) -> None:
        self._connection, self._opening, self._left = connection, opening, left
        self._changed = connection.runtime.Signal()
        self._id, self._stored, self._row_bytes = "", 0, 0
        self._found = 0  # rows that the job had once it was opened
        self._unsent: deque[BatchRows] = deque()
        self._sizes: deque[int] = deque()  # of the blocks that await their results
        self._drawn = self._given = 0  # rows
        self._is_drawn = self._is_sent = self._is_over = False
        self._error: BaseException | None = None

    async def results(self, blocks: Any, keeps_job: bool) -> AsyncIterator[BatchResult]:
        """One for each block. If it ends early, the job is cancelled, unless it is kept to be resumed."""
        runtime = self._connection.runtime
        stops, is_whole = [runtime.spawn(self._draw(blocks)), runtime.spawn(self._send())], False
        try:
            async with aclosing(self._by_block()) as parts:
                async for part in parts:
                    yield batch_result(part)
            if self._error:
                raise self._error
            is_whole = True
        finally:
            self._is_over = True
            self._changed.notify()
            for stop in stops:
                stop()
            if self._id and not (is_whole or keeps_job):
                with suppress(Exception):  # then it ends as abandoned
                    message = service_pb2.CancelJobRequest(id=self._id)
                    await self._connection.call(self._connection.stub.CancelJob, message, _CANCEL_SECONDS)

    async def _by_block(self) -> AsyncGenerator[BatchRecord, None]:
        """It waits on the service only for rows that are stored, so a fault in sending never leaves it waiting."""

        def is_due() -> bool:
            return bool(self._sizes) and self._stored >= max(self._given + self._sizes[0], 1)

        held: BatchRecord | None = None
        async with aclosing(self._received()) as received:
            while True:
                await self._changed.until(lambda: is_due() or self._is_sent, self._left())
                is_sent = self._is_sent  # read first, as the last rows may be stored meanwhile
                if not is_due():
                    if is_sent:
                        return
                    raise TimeoutError("the timeout has passed, with blocks still to be drawn or sent")
                parts, missing = list[BatchRecord](), self._sizes[0]
                while missing or not parts:
                    if held is None or (missing and not len(held)):
                        held = await anext(received)
                    parts.append(held[:missing])
                    held, missing = held[missing:], missing - len(parts[-1])
                self._given += self._sizes.popleft()
                self._changed.notify()
                yield joined_records(parts)

    async def _received(self) -> AsyncGenerator[BatchRecord, None]:
        message = service_pb2.ReadBatchResultsRequest(id=self._id, follow=True)
        async with aclosing(
            self._connection.stream(self._connection.stub.ReadBatchResults, message, self._left())
        ) as got:
            async for reply in got:
                message.first_fit += reply.results.fits  # where a broken download goes on
                yield get_results(reply.results)
        raise ServiceError(f"the service sent only {message.first_fit} of the batch's results", job_id=self._id)

    def _has_room(self) -> bool:
        ahead = (self._drawn - self._given) * (self._row_bytes + _RESULT_BYTES)
        return len(self._sizes) < 2 or (ahead < _AHEAD_BYTES and len(self._sizes) < _AHEAD_BLOCKS)

    async def _draw(self, blocks: Any) -> None:
        first = None
        try:
            async for block in self._connection.runtime.items(blocks):
                if len(rows := block_rows(block)):
                    kinds = {name: (array.shape[1:], array.dtype.kind == "c") for name, array in arrays_of(rows)}
                    if kinds != (first := first or kinds):
                        message = f"the block at row {self._drawn} has {_described(kinds)}, but the first had"
                        raise InvalidRequest(f"blocks: {message} {_described(first)}", "blocks")
                    self._row_bytes, self._drawn = bytes_per_row(rows), self._drawn + len(rows)
                self._sizes.append(len(rows))
                self._unsent.extend([rows] if len(rows) else [])
                self._changed.notify()
                await self._changed.until(lambda: self._has_room() or not self._drawn or self._is_over)
                if self._is_over:
                    return
        except BaseException as error:
            self._error = self._error or error
        finally:
            self._is_drawn = True
            self._changed.notify()

    async def _send(self) -> None:
        connection = self._connection
        try:
            while True:
                await self._changed.until(lambda: self._unsent or self._is_drawn or self._is_over)
                if self._is_over or not self._unsent:
                    break
                await self._store(rows := self._gathered())
                self._stored += len(rows)
                self._changed.notify()
            if self._id and not (self._is_over or self._error):
                if (total := self._found) <= self._stored:  # too few blocks leave a resumed job open for the right ones
                    message = pipeline_pb2.FinishJobRequest(id=self._id)
                    total = (await connection.call(connection.stub.FinishJob, message, self._left())).job.fits_total
                if total != self._stored:
                    raise FitdError(f"job {self._id} has {total} rows, but the blocks had only {self._stored}")
        except BaseException as error:
            self._error = error
        finally:
            self._is_sent = True
            self._changed.notify()

    def _gathered(self) -> BatchRows:
        parts, room = [], max(MESSAGE_BYTES // self._row_bytes, 1)
        while room and self._unsent:
            rows = self._unsent.popleft()
            if len(rows) > room:
                self._unsent.appendleft(rows[room:])
            parts.append(rows[:room])
            room -= len(parts[-1])
        return joined_rows(parts)

    async def _store(self, rows: BatchRows) -> None:
        connection = self._connection
        if self._id:
            put_rows((message := pipeline_pb2.AppendRowsRequest(id=self._id, first_fit=self._stored)).rows, rows)
            await connection.call(connection.stub.AppendRows, message, self._left())
        else:
            put_rows(self._opening.rows, rows)
            job = (await connection.call(connection.stub.OpenBatch, self._opening, self._left())).job
            self._id, self._found = job.id, job.fits_total


def _described(kinds: dict[str, tuple[tuple[int, ...], bool]]) -> str:
    return ", ".join(
        "complex " * is_complex + name.rstrip(".") + (f" of {shape[0]}" if shape else "")
        for name, (shape, is_complex) in kinds.items()
    )
