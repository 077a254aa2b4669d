"""Bounds the bytes of large requests in memory. Taking one in needs two to three times its size.

gRPC tells a message's size only once it has all arrived. A caller that declares it in a header is answered before
anything is read. For the others, the process's growth shows that one of the slow reads is large; one goes on, and the
rest are told to retry.
"""

from __future__ import annotations

import ctypes
import gc
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import psutil

from fitd.wire.errors import LARGE_BYTES, SIZE_KEY, ServiceBusy, ServiceUnavailable

_LOOK_SECONDS, _SLOW_SECONDS = 0.01, 0.1
_GROWTH_BYTES = 48 << 20  # that shows a large message
_SLOWEST_BYTES_A_SECOND, _GRACE_SECONDS = 100_000, 30.0  # a sender that is slower loses its room
_TRIM_BYTES = 32 << 20


def release_freed_memory() -> None:
    """glibc keeps the small blocks that a message arrived in."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def _discard(refused: list[bytes | None]) -> None:
    """The refusal's traceback would keep the message until the next full collection."""
    refused.clear()
    release_freed_memory()


@dataclass(eq=False)
class Room:
    """What one call holds."""

    intake: Intake
    size: int = 0
    bytes_before: int = 0  # the process's size when its read was first found to be slow

    def hold(self, size: int) -> None:
        """In place of what it held. Raises ServiceBusy if others have too much; one alone may have any size."""
        self.intake.resize(self, size if size > LARGE_BYTES else 0)

    def close(self) -> None:
        size = self.size
        self.hold(0)
        if size > _TRIM_BYTES:
            gc.collect()  # garbage in a cycle can hold a view of the whole message
            release_freed_memory()


class Unparsed:
    """A large request, for a handler that can do without a copy of it. Its room is free once it is closed."""

    def __init__(self, data: bytes, room: Room) -> None:
        self.data, self._room = data, room

    def close(self) -> None:
        self.data = b""
        self._room.close()


class Intake:
    def __init__(self, most: int, largest: int, threads: int) -> None:
        self._most, self._largest, self._lock = most, largest, threading.Lock()
        self._readers, self._process = ThreadPoolExecutor(threads, "intake"), psutil.Process()
        self._slow: list[Room] = []  # reads of unknown size that have lasted, in the order of their starts
        self._calm_bytes = 0  # the process's size when there was none
        self.held = 0

    def resize(self, room: Room, size: int) -> None:
        if size or room.size:
            with self._lock:
                if size > room.size and (others := self.held - room.size) and others + size > self._most:
                    raise self._busy()
                self.held, room.size = self.held + size - room.size, size

    def messages(self, raw: Iterator[bytes], context: Any, room: Room) -> Iterator[bytes]:
        """The last one's room is held until the next is asked for."""
        declared = next((value for key, value in context.invocation_metadata() if key == SIZE_KEY), "")
        size = min(int(declared), self._largest) if declared.isdecimal() and len(declared) < 19 else None
        while (holder := [self._read(raw, size, room)]) != [None]:
            try:
                room.hold(len(holder[0] or b""))
            except ServiceBusy:
                _discard(holder)
                raise
            if room.size > _TRIM_BYTES:
                release_freed_memory()
            yield holder.pop() or b""  # with no reference left here

    def _read(self, raw: Iterator[bytes], size: int | None, room: Room) -> bytes | None:
        room.hold(size or 0)
        if size is not None and size <= LARGE_BYTES:
            return next(raw, None)
        began, into = time.monotonic(), list[bytes | None]()  # a future would keep the message alive
        reading = self._readers.submit(lambda: into.append(next(raw, None)))
        try:
            while not wait([reading], _LOOK_SECONDS if time.monotonic() < began + 1 else _SLOW_SECONDS).done:
                if not room.size:
                    self._watch(room, time.monotonic() - began)
                elif time.monotonic() - began > _GRACE_SECONDS + room.size / _SLOWEST_BYTES_A_SECOND:
                    raise ServiceUnavailable("the request arrives too slowly to hold room for", retry_delay=1.0)
                elif size is None and time.monotonic() - began > 1 and self._growth() < _GROWTH_BYTES:
                    room.hold(0)  # it was another that was large
        except (ServiceBusy, ServiceUnavailable):
            reading.add_done_callback(lambda _: _discard(into))
            raise
        finally:
            if room in self._slow:
                with self._lock:
                    self._slow.remove(room)
        reading.result()
        return into.pop()

    def _growth(self) -> int:
        return self._process.memory_info().rss - self._calm_bytes

    def _watch(self, room: Room, seconds: float) -> None:
        resident = self._process.memory_info().rss
        with self._lock:
            if room not in self._slow:
                room.bytes_before = resident
                if not self._slow:
                    self._calm_bytes = resident
                self._slow.append(room)
            is_latest = next(each for each in self._slow[::-1] if not each.size) is room
            has_no_room = self.held > _GROWTH_BYTES and self.held + self._largest > self._most
        if has_no_room and (seconds > _SLOW_SECONDS or resident - room.bytes_before > _GROWTH_BYTES / 2):
            raise self._busy()
        if is_latest and not has_no_room and resident - self._calm_bytes > _GROWTH_BYTES:
            with suppress(ServiceBusy):
                room.hold(min(self._largest, self._most - self.held))

    def _busy(self) -> ServiceBusy:
        message = f"other large requests fill the limit max_inflight_bytes = {self._most:,}; try again"
        return ServiceBusy(message, "TOO_MANY_BYTES", retry_delay=1.0)
