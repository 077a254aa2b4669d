"""Calls to the service, repeated while it is away or busy."""

from __future__ import annotations

import math
import random
import re
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from pathlib import Path
from typing import Any

import grpc

from fitd.client.runtimes import Blocking, Runtime
from fitd.errors import InvalidRequest
from fitd.v1 import service_pb2_grpc
from fitd.wire.errors import SIZE_KEY, WAITING_KEY, ServiceBusy, ServiceUnavailable, exception_of

File = str | Path | None
_CHANNEL_OPTIONS = (
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
    ("grpc.keepalive_time_ms", 2000),  # notices a server that vanished; a server allows a ping each second
    ("grpc.http2.max_pings_without_data", 0),
)
# A connection is dropped if a ping has no answer in so long. On a slow link the ping waits behind the data, so a call
# that has lost two connections in that way goes on with the longer time.
_PING_SECONDS, _SLOW_PING_SECONDS = 6, 60
_FIRST_CONTACT_SECONDS = 5.0  # an address that has never answered is more likely wrong than restarting


def credentials(tls: bool, authority: File, certificate: File, key: File) -> grpc.ChannelCredentials | None:
    if not (tls or authority or certificate or key):
        return None
    if bool(certificate) != bool(key):
        raise InvalidRequest("tls_cert and tls_key go together; give both", "tls_key" if certificate else "tls_cert")
    return grpc.ssl_channel_credentials(_pem(authority, "tls_ca"), _pem(key, "tls_key"), _pem(certificate, "tls_cert"))


def _pem(path: File, field: str) -> bytes | None:
    try:
        data = Path(path).read_bytes() if path else None
    except OSError as error:
        raise InvalidRequest(f"{field}: cannot read the file: {error.strerror}", field) from None
    if data is not None and b"-----BEGIN " not in data:
        raise InvalidRequest(f"{field}: {path} is not a PEM file", field)
    return data


class Connection:
    def __init__(
        self,
        address: str,
        token: str | None,
        tls: grpc.ChannelCredentials | None,
        retry_seconds: float,
        runtime: Runtime,
    ) -> None:
        if (token := token and token.strip()) and not re.fullmatch("[!-~]+", token):  # gRPC's own error would quote it
            raise InvalidRequest("token has a space or a character that no token has", "token")
        self.address, self.retry_seconds, self.has_answered, self.runtime = address, retry_seconds, False, runtime
        self._metadata, self._tls = (("authorization", f"Bearer {token}"),) if token else (), tls
        self._channels: list[Any] = []
        if isinstance(runtime, Blocking):
            self._open()

    def _open(self) -> None:
        """A channel connects only when it is used."""
        self._channels = [self._channel(seconds) for seconds in (_PING_SECONDS, _SLOW_PING_SECONDS)]
        self._stub, self._slow_stub = map(service_pb2_grpc.FitServiceStub, self._channels)

    def _channel(self, ping_seconds: int) -> Any:
        options = (*_CHANNEL_OPTIONS, ("grpc.http2.ping_timeout_ms", 1000 * ping_seconds))
        if self._tls:
            return self.runtime.channels.secure_channel(self.address, self._tls, options)
        return self.runtime.channels.insecure_channel(self.address, options)

    def _routed(self, method: Any, retries: _Retries) -> Any:
        if retries.lost_pings < 2:
            return method
        return next(getattr(self._slow_stub, name) for name, each in vars(self._stub).items() if each is method)

    @property
    def stub(self) -> Any:
        if not self._channels:  # an asynchronous channel belongs to the event loop that it is made in
            self._open()
        return self._stub

    def _headers(self, message: Any) -> tuple[tuple[str, str], ...]:
        """Told the size, a server that has no room says so before anything is sent."""
        return *self._metadata, (SIZE_KEY, str(message.ByteSize()))

    async def close(self) -> None:
        for channel in self._channels:
            await self.runtime.outcome(channel.close())

    async def call(self, method: Any, message: Any, timeout: float | None = None, *, gathered: bool = False) -> Any:
        """For a stream of messages, `message` is an `Upload`. `gathered` lists the replies."""
        retries, metadata = _Retries(self, timeout), self._headers(message)
        while True:
            try:
                sent = message() if callable(message) else message
                call = self._routed(method, retries)(sent, timeout=retries.begin(), metadata=metadata)
                reply = (
                    [each async for each in self.runtime.replies(call)]
                    if gathered
                    else await self.runtime.outcome(call)
                )
            except grpc.RpcError as error:
                pause = retries.pause_or_raise(error)
            else:
                self.has_answered = True
                return reply
            await self.runtime.sleep(pause)

    async def pages(self, method: Any, message: Any) -> AsyncIterator[Any]:
        while True:
            page = await self.call(method, message)
            yield page
            if not page.next_page_token:
                return
            message.page_token = page.next_page_token

    async def stream(self, method: Any, message: Any, timeout: float | None) -> AsyncGenerator[Any, None]:
        """After a break, `message` is sent again as it then stands."""
        retries = _Retries(self, timeout)
        while True:
            call = self._routed(method, retries)(message, timeout=retries.begin(), metadata=self._headers(message))
            try:
                async for reply in self.runtime.replies(call):
                    self.has_answered = True
                    retries.recover()
                    yield reply
                return
            except grpc.RpcError as error:
                pause = retries.pause_or_raise(error)
            finally:
                call.cancel()
            await self.runtime.sleep(pause)


def countdown(timeout: float | None) -> Callable[[], float | None]:
    """Gives what is left of a timeout that several calls share."""
    began = time.monotonic()
    return lambda: None if timeout is None else max(timeout - (time.monotonic() - began), 0.0)


def _was_accepted(failure: Any) -> bool:
    """A `Fit` that has to wait says so. Its failure is then a new outage, however long the last one was."""
    return any(key == WAITING_KEY for key, _ in failure.initial_metadata() or ())


class _Retries:
    """The clock of one call: its timeout, and how long it has been failing."""

    _HELD_SECONDS = 2.0  # a try that lasted this long had reached something

    def __init__(self, connection: Connection, timeout: float | None) -> None:
        self._connection = connection
        self._end = math.inf if timeout is None else time.monotonic() + timeout
        self.recover()

    def recover(self) -> None:
        """The service has answered, so the next failure is a new outage."""
        self._failing_since: float | None = None
        self._pause, self.lost_pings = 0.05, 0

    def begin(self) -> float | None:
        """Note the start of a try, and return the time that it may take."""
        self._began = time.monotonic()
        return None if self._end == math.inf else max(self._end - self._began, 0.0)

    def pause_or_raise(self, failure: grpc.RpcError) -> float:
        connection, now = self._connection, time.monotonic()
        error = exception_of(failure, connection.address)
        if not isinstance(error, ServiceUnavailable | ServiceBusy):
            raise error from None
        self.lost_pings += "ping timeout" in str(error)
        connection.has_answered |= error.retry_delay is not None or (
            now - self._began > self._HELD_SECONDS and "failed to connect" not in str(error)
        )
        if self._failing_since is None or _was_accepted(failure):
            self._failing_since = now
        patience = (
            connection.retry_seconds
            if connection.has_answered
            else min(connection.retry_seconds, _FIRST_CONTACT_SECONDS)
        )
        pause = (error.retry_delay or self._pause) * random.uniform(0.8, 1.2)
        if now + pause > min(self._failing_since + patience, self._end):
            raise error from None
        self._pause = min(2 * self._pause, 1.0)
        return pause
