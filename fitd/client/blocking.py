"""`Client` and `Job`: the methods of their asynchronous twins, each run to its end."""

from __future__ import annotations

import functools
import inspect
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from fitd.client.client import AsyncClient
from fitd.client.connection import Connection, File, credentials
from fitd.client.job import AsyncEndedJob, AsyncJob, Ended
from fitd.client.runtimes import Blocking, run_now
from fitd.errors import InvalidRequest
from fitd.values.request import FitRequest

_P = ParamSpec("_P")
_T = TypeVar("_T")


def _twin(method: Callable[..., Any], finish: Callable[[Any], Any]) -> Any:
    @functools.wraps(method)
    def blocking(self: Any, *arguments: Any, **keywords: Any) -> Any:
        return finish(method(self._twin, *arguments, **keywords))

    signature = inspect.signature(method)
    vars(blocking)["__signature__"] = signature.replace(
        return_annotation=signature.return_annotation.replace("Async", "")
    )
    return blocking


def _each(items: AsyncIterator[_T]) -> Iterator[_T]:
    try:
        while True:
            yield run_now(items.__anext__)
    except StopAsyncIteration:
        return
    finally:
        run_now(items.aclose)  # type: ignore[attr-defined]


def _waited(method: Callable[Concatenate[Any, _P], Awaitable[_T]]) -> Callable[Concatenate[Any, _P], _T]:
    return _twin(method, lambda work: run_now(lambda: work))


def _iterated(
    method: Callable[Concatenate[Any, _P], AsyncIterator[_T]],
) -> Callable[Concatenate[Any, _P], Iterator[_T]]:
    return _twin(method, _each)


def _handled(method: Callable[Concatenate[Any, _P], Awaitable[AsyncJob]]) -> Callable[Concatenate[Any, _P], Job]:
    return _twin(method, lambda job: Job._of(run_now(lambda: job)))


class Job:
    """A handle on a job that the service has stored. Its `id` finds it again, through `Client.job`."""

    def __init__(self, connection: Connection, id: str, request: FitRequest | None = None) -> None:
        self.id, self._twin = id, AsyncJob(connection, id, request)

    @classmethod
    def _of(cls, twin: AsyncJob) -> Self:
        job = cls.__new__(cls)
        job.id, job._twin = twin.id, twin
        return job

    def __repr__(self) -> str:
        return repr(self._twin)

    status = _waited(AsyncJob.status)
    watch = _iterated(AsyncJob.watch)
    result = _waited(AsyncJob.result)
    request = _waited(AsyncJob.request)
    plot = _waited(AsyncJob.plot)
    cancel = _waited(AsyncJob.cancel)
    delete = _waited(AsyncJob.delete)
    append = _waited(AsyncJob.append)
    wait = _waited(AsyncJob.wait)
    refits = _iterated(AsyncJob.refits)
    finish = _waited(AsyncJob.finish)

    @property
    def latest(self) -> Any:
        """What there is so far: a live job's newest fit, a batch's partial results, a fit's result; or None."""
        return run_now(lambda: self._twin.latest)


class EndedJob(Ended, Job):
    """A `Job` that a watch gave. It also has its `cursor`, and the fields of its last `JobStatus`."""

    def __init__(self, twin: AsyncEndedJob) -> None:
        self.id, self._twin, self.cursor, self._status = twin.id, twin, twin.cursor, twin._status


class Client:
    """A connection to a fitd service; threads may share it. Use it in a `with` block, or call `close`.

    Args:
        address: The service's `HOST:PORT`.
        token: A token from `fitd token create`, if the service has tokens.
        tls: True uses TLS, and trusts the public authorities.
        tls_ca: A PEM file of authorities to trust instead.
        tls_cert: The client's own certificate, for mutual TLS.
        tls_key: That certificate's key.
        retry_seconds: How long a call is repeated while the service is away or busy. That never makes a second job,
            since every submission carries a request id.
    """

    def __init__(
        self,
        address: str = "localhost:50051",
        token: str | None = None,
        *,
        tls: bool = False,
        tls_ca: File = None,
        tls_cert: File = None,
        tls_key: File = None,
        retry_seconds: float = 60,
    ) -> None:
        self._use(Connection(address, token, credentials(tls, tls_ca, tls_cert, tls_key), retry_seconds, Blocking()))

    def _use(self, connection: Connection) -> None:
        self.address, self._twin = connection.address, AsyncClient.__new__(AsyncClient)
        self._twin._use(connection)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    close = _waited(AsyncClient.close)
    fit = _waited(AsyncClient.fit)
    submit = _handled(AsyncClient.submit)
    fit_batch = _waited(AsyncClient.fit_batch)
    submit_batch = _handled(AsyncClient.submit_batch)
    live = _handled(AsyncClient.live)
    stream_batch = _iterated(AsyncClient.stream_batch)
    jobs = _iterated(AsyncClient.jobs)
    cursor = _waited(AsyncClient.cursor)
    models = _waited(AsyncClient.models)
    model = _waited(AsyncClient.model)
    register_model = _waited(AsyncClient.register_model)
    status = _waited(AsyncClient.status)

    def job(self, id: str) -> Job:
        """A handle on a job that was submitted earlier, by any client."""
        return Job._of(self._twin.job(id))

    def watch(
        self, labels: Mapping[str, str] | None = None, *, cursor: str | None = None, timeout: float | None = None
    ) -> Iterator[EndedJob]:
        """The jobs that have all of `labels`, as they end: from this call on, or from after `cursor`.

        Save a job's `cursor` once it is dealt with, and a consumer that restarts misses none. The cursor "start" is
        before every stored job. After `timeout`, it raises TimeoutError.
        """
        since = self.cursor() if cursor in (None, "") else cursor
        return (EndedJob(job) for job in _each(self._twin.watch(labels, cursor=since, timeout=timeout)))


def check_client(client: object) -> None:
    """For what takes `client=`."""
    if not isinstance(client, Client):
        raise InvalidRequest(
            f"client must be a fitd.Client(address), not of the type {type(client).__name__}", "client"
        )
