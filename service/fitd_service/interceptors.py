"""What is done around every call of FitService."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from typing import Any

import grpc
from google.protobuf.message import DecodeError
from prometheus_client import CollectorRegistry, Counter, Histogram

from fitd.errors import InvalidRequest
from fitd.jobs.counters import BUCKETS
from fitd.wire.errors import ServiceBusy, ServiceError, ServiceUnavailable, abort
from fitd_service.intake import Intake, Room, Unparsed

_PREFIX = "/fitd.v1.FitService/"
_log = logging.getLogger(__name__)


class Interceptor(grpc.ServerInterceptor):
    """Runs each call, a streamed answer included, within `around`."""

    def __init__(self) -> None:
        self._handlers: dict[str, Any] = {}

    def around(self, method: str, context: Any) -> AbstractContextManager[None]:
        raise NotImplementedError

    def intercept_service(self, continuation: Callable, details: Any) -> Any:
        if details.method not in self._handlers:
            handler = continuation(details)
            if handler is None or not details.method.startswith(_PREFIX):
                return handler
            self._handlers[details.method] = self._wrapped(details.method.removeprefix(_PREFIX), handler)
        return self._handlers[details.method]

    def _wrapped(self, method: str, handler: Any) -> Any:
        """`handler` is one that `Reading` made."""

        def unary(requests: Any, context: Any) -> Any:
            with self.around(method, context):
                return handler.stream_unary(requests, context)

        def stream(requests: Any, context: Any) -> Iterator[Any]:
            with self.around(method, context):
                yield from handler.stream_stream(requests, context)

        return _taking_a_stream(handler, unary, stream)


def _taking_a_stream(handler: Any, unary: Callable, stream: Callable) -> Any:
    if handler.response_streaming:
        return grpc.stream_stream_rpc_method_handler(stream, None, handler.response_serializer)
    return grpc.stream_unary_rpc_method_handler(unary, None, handler.response_serializer)


class Reading(Interceptor):
    """The innermost. It takes every request as a stream, the same on the wire, so that a refused call is never read.

    It parses here: gRPC would do it on its one polling thread, and answer damage with INTERNAL.
    """

    def __init__(self, intake: Intake) -> None:
        super().__init__()
        self._intake = intake

    def _wrapped(self, method: str, handler: Any) -> Any:
        kind = "_".join(
            "stream" if many else "unary" for many in (handler.request_streaming, handler.response_streaming)
        )
        behaviour, parse = getattr(handler, kind), handler.request_deserializer

        def read(raw: Any, context: Any, room: Room) -> Any:
            messages = self._intake.messages(raw, context, room)
            if handler.request_streaming:
                return map(parse, messages)
            if (data := next(messages, None)) is None:
                raise InvalidRequest(f"the call ended without its {method}Request message")
            return Unparsed(data, room) if room.size and method in ("Fit", "SubmitFit") else parse(data)

        def unary(raw: Any, context: Any) -> Any:
            with closing(Room(self._intake)) as room:
                return behaviour(read(raw, context, room), context)

        def stream(raw: Any, context: Any) -> Iterator[Any]:
            with closing(Room(self._intake)) as room:
                yield from behaviour(read(raw, context, room), context)

        return _taking_a_stream(handler, unary, stream)


class Errors(Interceptor):
    """Turns exceptions into statuses with details."""

    @contextmanager
    def around(self, method: str, context: Any) -> Iterator[None]:
        try:
            yield
        except (InvalidRequest, ServiceError) as error:
            abort(context, error)
        except DecodeError:
            abort(context, InvalidRequest(f"the request is not a valid {method}Request message"))
        except MemoryError:
            abort(context, ServiceBusy("the server is out of memory; try again", "TOO_MANY_BYTES", retry_delay=2.0))
        except grpc.RpcError:
            abort(context, ServiceUnavailable("the request broke off"))
        except Exception:
            _log.exception("%s failed", method)
            abort(context, ServiceError("the server failed; its log has the cause"))


class Metrics(Interceptor):
    """Counts and times calls. It goes outside `Errors`, to see their statuses."""

    def __init__(self, registry: CollectorRegistry) -> None:
        super().__init__()
        self._calls = Counter("fitd_rpcs_total", "Calls, by method and status.", ["method", "code"], registry=registry)
        self._seconds = Histogram(
            "fitd_rpc_seconds", "Duration of calls.", ["method"], buckets=BUCKETS, registry=registry
        )

    @contextmanager
    def around(self, method: str, context: Any) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            code = (context.code() or grpc.StatusCode.OK) if context.is_active() else grpc.StatusCode.CANCELLED
            self._calls.labels(method, code.name).inc()
            self._seconds.labels(method).observe(time.perf_counter() - began)
