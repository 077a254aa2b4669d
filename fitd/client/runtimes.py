"""The two ways to wait. The client's logic is written once, as coroutines, and waits only through one of these.

`Blocking` never suspends, so a coroutine that uses it runs to its end in one step, with no event loop.
"""

from __future__ import annotations

import asyncio
import math
import sys
import threading
import time
from collections.abc import AsyncIterable, AsyncIterator, Awaitable, Callable, Coroutine, Iterable, Sized
from contextlib import suppress
from typing import Any, TypeVar

import grpc

from fitd.errors import InvalidRequest

_T = TypeVar("_T")
_END = object()


def run_now(begin: Callable[[], Awaitable[_T]]) -> _T:
    # A loop that runs in this thread would adopt the generators, and cut them short without a word when it ends.
    hooks = sys.get_asyncgen_hooks()
    sys.set_asyncgen_hooks(None, None)
    try:
        begin().__await__().send(None)
    except StopIteration as ended:
        return ended.value
    finally:
        sys.set_asyncgen_hooks(*hooks)
    raise RuntimeError("a blocking call was suspended")


class Blocking:
    channels: Any = grpc

    class Signal:
        def __init__(self) -> None:
            self._condition = threading.Condition()

        def notify(self) -> None:
            with self._condition:
                self._condition.notify_all()

        async def until(self, holds: Callable[[], Any], timeout: float | None = None) -> None:
            end = math.inf if timeout is None else time.monotonic() + timeout
            with self._condition:
                while not holds() and (left := end - time.monotonic()) > 0:
                    self._condition.wait(min(left, 1.0))  # on Windows, Ctrl-C cannot end an endless wait

    async def outcome(self, returned: Any) -> Any:
        return returned

    async def replies(self, call: Any) -> AsyncIterator[Any]:
        for reply in call:
            yield reply

    def items(self, given: Any) -> AsyncIterator[Any]:
        if not isinstance(given, Iterable):
            raise InvalidRequest("blocks: they are asynchronous; give them to a fitd.AsyncClient", "blocks")
        return self.replies(given)

    async def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def spawn(self, work: Coroutine[Any, Any, None]) -> Callable[[], object]:
        """Run beside the caller. Returns what stops it, where that can be done from outside."""
        threading.Thread(target=run_now, args=(lambda: work,), name="fitd", daemon=True).start()
        return lambda: None


class Asyncio:
    channels: Any = grpc.aio

    class Signal:
        def __init__(self) -> None:
            self._event = asyncio.Event()

        def notify(self) -> None:
            self._event.set()

        async def until(self, holds: Callable[[], Any], timeout: float | None = None) -> None:
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout):
                    while not holds():
                        self._event.clear()
                        await self._event.wait()

    async def outcome(self, returned: Any) -> Any:
        return await returned

    def replies(self, call: Any) -> AsyncIterator[Any]:
        return aiter(call)

    async def items(self, given: Iterable[Any] | AsyncIterable[Any]) -> AsyncIterator[Any]:
        if isinstance(given, AsyncIterable):
            async for item in given:
                yield item
            return
        items, is_at_hand = iter(given), isinstance(given, Sized)  # a generator may wait for a detector
        while (item := next(items, _END) if is_at_hand else await asyncio.to_thread(next, items, _END)) is not _END:
            yield item

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    def spawn(self, work: Coroutine[Any, Any, None]) -> Callable[[], object]:
        return asyncio.create_task(work).cancel


Runtime = Blocking | Asyncio
