"""A `fitd.Client` whose calls go straight to this process's handlers, so that HTTP has no logic of its own."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import grpc

from fitd.client import Client
from fitd.client.connection import Connection
from fitd.client.runtimes import Blocking
from fitd.errors import InvalidRequest
from fitd.wire.errors import REASONS, ServiceError, reason_of
from fitd_service.handlers import FitService
from fitd_service.interceptors import Interceptor


class Caller:
    """What handlers and interceptors ask of a gRPC context."""

    def __init__(self, authorization: str | None = None, certificate: dict[str, list[bytes]] | None = None) -> None:
        self._metadata = [] if authorization is None else [("authorization", authorization)]
        self._certificate, self._is_active = certificate or {}, True
        self._callbacks: list[Callable[[], object]] = []
        self.status: grpc.StatusCode | None = None

    def invocation_metadata(self) -> list[tuple[str, str]]:
        return self._metadata

    def auth_context(self) -> dict[str, list[bytes]]:
        return self._certificate

    def code(self) -> grpc.StatusCode | None:
        return self.status

    def is_active(self) -> bool:
        return self._is_active

    def add_callback(self, callback: Callable[[], object]) -> None:
        self._callbacks.append(callback)

    def send_initial_metadata(self, _: Any) -> None:
        """HTTP's headers go with the answer."""

    def leave(self) -> None:
        """Ends the caller's waits."""
        self._is_active = False
        for callback in self._callbacks:
            callback()


class _Replies:
    def __init__(self, replies: Any) -> None:
        self._replies, self.cancel = replies, replies.close

    def __iter__(self) -> Iterator[Any]:
        return self._replies


class Stub:
    """As a generated one, but it raises the handlers' own errors. A wait ends only when the caller leaves."""

    def __init__(self, service: FitService, around: Sequence[Interceptor], caller: Caller) -> None:
        self._service, self._around, self._caller = service, around, caller

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return functools.partial(self._call, method)

    def _call(self, method: str, message: Any, **_: Any) -> Any:
        handler = getattr(self._service, method)
        if inspect.isgeneratorfunction(handler):
            return _Replies(self._streamed(method, handler, message))
        with self._intercepted(method):
            return handler(message, self._caller)

    def _streamed(self, method: str, handler: Any, message: Any) -> Iterator[Any]:
        with self._intercepted(method), closing(handler(message, self._caller)) as replies:
            yield from replies

    @contextmanager
    def _intercepted(self, method: str) -> Iterator[None]:
        with ExitStack() as stack:
            try:
                for interceptor in self._around:
                    stack.enter_context(interceptor.around(method, self._caller))
                yield
            except Exception as error:
                reason = reason_of(error) if isinstance(error, InvalidRequest | ServiceError) else "INTERNAL"
                self._caller.status = REASONS[reason][1]
                raise


class _Connection(Connection):
    def __init__(self, stub: Stub) -> None:
        self._local = stub
        super().__init__("this server", None, None, 0, Blocking())

    def _open(self) -> None:
        self._channels, self._stub = [self._local], self._local  # type: ignore[assignment]


class LocalClient(Client):
    """`stub` makes the calls that `Client` has no method for."""

    def __init__(self, stub: Stub) -> None:
        self.stub = stub
        self._use(_Connection(stub))
