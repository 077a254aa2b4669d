"""A TCP link on loopback that can be cut, delayed or black-holed.

The kernel still acknowledges what is sent into a black hole. So TCP's own timeouts never fire, as they would on a
real network, and only fitd's can end a wait.
"""

import asyncio
import socket
import struct
import threading
from contextlib import contextmanager, suppress

from tests.harness.outside import free_port

_PIECES_IN_FLIGHT, _PIECE_BYTES = 64, 1 << 18


class Proxy:
    """Passes connections to `port` on to the port `target`. One thread serves them all."""

    def __init__(self, target):
        self.port, self._target = free_port(), target
        self._is_cut, self._delay = False, 0.0
        self._passing = asyncio.Event()
        self._passing.set()
        self._connections, self._dead = set(), set()  # of their tasks

    def __enter__(self):
        self._loop = asyncio.new_event_loop()
        self._listener = self._loop.run_until_complete(asyncio.start_server(self._serve, "127.0.0.1", self.port))
        self._thread = threading.Thread(target=self._loop.run_forever, name="proxy", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._listener.close)
        self._run(self._cut())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    @contextmanager
    def cut(self):
        """Connections are reset, and so is each new one."""
        self._run(self._cut())
        try:
            yield
        finally:
            self._is_cut = False

    @contextmanager
    def delayed(self, seconds=0.25):
        """Everything arrives so much later, each way."""
        self._delay = seconds
        try:
            yield
        finally:
            self._delay = 0.0

    @contextmanager
    def black_holed(self):
        """Nothing arrives, not even a hang-up. Afterwards all of it does."""
        self._loop.call_soon_threadsafe(self._passing.clear)
        try:
            yield
        finally:
            self._loop.call_soon_threadsafe(self._passing.set)

    @contextmanager
    def dead(self):
        """A black hole after which the old connections stay silent for good, as when a firewall forgets them."""
        with self.black_holed():
            self._loop.call_soon_threadsafe(lambda: self._dead.update(self._connections))
            yield

    def _run(self, coroutine):
        asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    async def _cut(self):
        self._is_cut = True
        for connection in self._connections:
            connection.cancel()
        await asyncio.gather(*self._connections, return_exceptions=True)

    async def _serve(self, from_near, to_near):
        connection, ends = asyncio.current_task(), [to_near]
        self._connections.add(connection)
        try:
            with suppress(OSError, ExceptionGroup, asyncio.CancelledError):
                if self._is_cut:
                    return
                await self._passing.wait()
                from_far, to_far = await asyncio.open_connection("127.0.0.1", self._target)
                ends.append(to_far)
                async with asyncio.TaskGroup() as group:
                    for reader, writer in (from_near, to_far), (from_far, to_near):
                        pieces = asyncio.Queue(_PIECES_IN_FLIGHT)
                        group.create_task(self._take(reader, pieces))
                        group.create_task(self._deliver(pieces, writer, connection))
        finally:
            self._connections.discard(connection)
            self._dead.discard(connection)
            for end in ends:
                _hang_up(end, self._is_cut)

    async def _take(self, reader, pieces):
        with suppress(OSError):
            while piece := await reader.read(_PIECE_BYTES):
                await pieces.put((self._loop.time() + self._delay, piece))
        await pieces.put((self._loop.time() + self._delay, b""))

    async def _deliver(self, pieces, writer, connection):
        while True:
            due, piece = await pieces.get()
            if due > self._loop.time():
                await asyncio.sleep(due - self._loop.time())
            await self._passing.wait()
            if connection in self._dead:
                await asyncio.Future()
            if not piece:
                raise EOFError  # ends both directions
            writer.write(piece)
            await writer.drain()


def _hang_up(writer, with_reset):
    if with_reset:
        with suppress(OSError):
            writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        writer.transport.abort()
    writer.close()


FAULTS = {"cut": Proxy.cut, "delayed": Proxy.delayed, "black-holed": Proxy.black_holed, "dead": Proxy.dead}
