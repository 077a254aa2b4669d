"""Runs a request's work in a thread, as its sender, for as long as the sender waits."""

from __future__ import annotations

import asyncio
import contextvars
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from starlette.requests import ClientDisconnect, Request

from fitd.errors import LimitExceeded
from fitd.jobs.settings import Settings
from fitd_service.access import Access, owner
from fitd_service.handlers import FitService
from fitd_service.intake import Intake
from fitd_service.interceptors import Metrics
from fitd_service.places import LongCalls
from fitd_service.web.answers import HttpError
from fitd_service.web.aside import Aside
from fitd_service.web.local import Caller, LocalClient, Stub

_T = TypeVar("_T")
_SMALL_BYTES = 1 << 16
_SWELLING = 8  # numbers as Python objects take up to so many times the room that a gRPC request of that size does


class Door:
    def __init__(
        self,
        settings: Settings,
        service: FitService,
        metrics: Metrics,
        access: Access,
        long_calls: LongCalls,
        intake: Intake,
    ) -> None:
        self.settings, self._service, self._access = settings, service, access
        self._around, self._long_calls = (metrics, access, long_calls), long_calls
        self._threads = ThreadPoolExecutor(long_calls.threads, "http")
        self._aside, self.intake = Aside(settings), intake

    def close(self) -> None:
        self._aside.close()
        self._threads.shutdown(wait=False, cancel_futures=True)

    async def run(self, request: Request, work: Callable[[LocalClient], _T], timeout: float | None = None) -> _T:
        """Read the body first, if there is one to read. Raises TimeoutError after `timeout`."""
        caller = _caller(request)
        working = self._started(caller, work)
        leaving = asyncio.ensure_future(_disconnection(request))
        try:
            await asyncio.wait((working, leaving), timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
            if not working.done():
                raise ClientDisconnect if leaving.done() else TimeoutError
            return working.result()
        finally:
            leaving.cancel()
            working.cancel()
            caller.leave()

    async def owner(self, request: Request) -> str:
        """It leaves the body unread."""
        return await self._started(_caller(request), lambda _: owner.get())

    async def aside(self, request: Request, work: Callable[..., _T], *arguments: Any) -> _T:
        """`work(client, *arguments)` in another process: for what calls a model, reads a file, or takes long.

        `work` is a module's function, and its arguments and its value are pickled.
        """

        def hand_over(_: LocalClient) -> _T:
            with self._long_calls.transfers.held(owner.get()):
                return self._aside.run(owner.get(), work, arguments)

        return await self.run(request, hand_over)

    async def body(self, request: Request) -> bytes:
        most, seconds = self.settings.max_body_bytes, self.settings.max_body_seconds
        most = min(most, self.settings.max_message_bytes)
        name = "max_body_bytes" if most == self.settings.max_body_bytes else "max_message_bytes"
        too_large = HttpError(413, LimitExceeded(f"data: the request is past the limit {name} = {most:,}", "data"))
        if request.headers.get("content-encoding", "identity") != "identity":
            raise HttpError(415, "the body must not be compressed")
        size = int(request.headers.get("content-length", -1))
        if not 0 <= size <= _SMALL_BYTES:
            await self.owner(request)
        if size > most:
            raise too_large
        body, room = bytearray(), request.scope["room"]
        room.hold(_SWELLING * max(size, 0))
        try:
            async with asyncio.timeout(seconds):
                async for piece in request.stream():
                    body += piece
                    if len(body) > most:
                        raise too_large
                    room.hold(_SWELLING * max(size, len(body)))
        except TimeoutError:
            raise HttpError(408, f"the body took longer than the limit max_body_seconds = {seconds:g}") from None
        return bytes(body)

    def _started(self, caller: Caller, work: Callable[[LocalClient], _T]) -> asyncio.Future[_T]:
        def as_sender() -> _T:
            with self._access.around("", caller):  # so that a stranger's body is not even parsed
                return work(LocalClient(Stub(self._service, self._around, caller)))

        return asyncio.get_running_loop().run_in_executor(self._threads, contextvars.Context().run, as_sender)


def _caller(request: Request) -> Caller:
    return Caller(request.headers.get("authorization"), request.scope.get("state", {}).get("certificate"))


async def _disconnection(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
