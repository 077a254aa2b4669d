"""Keeps a site at work while faults happen to it, and then holds what it did against an undisturbed run."""

from __future__ import annotations

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

import grpc
import numpy as np

import fitd
from fitd.client import Job
from fitd.errors import FitdError
from fitd.jobs.database import Database
from fitd.jobs.tokens import Tokens
from fitd.v1.pipeline_pb2 import WatchEndedJobsRequest
from fitd.v1.service_pb2_grpc import FitServiceStub
from fitd.values.batch_record import joined_records
from tests.harness.fits import bits, decay, traced
from tests.harness.sites import Site, one_host

MOVING_SECONDS = 10  # the promise: a new fit is done this soon after a fault's end
WATCHES = 100  # the servers' --max-watches, so that a flood can ask for more at little cost
_PATIENCE_SECONDS = 120
_FLOOD_JOBS = 40
_Request = dict[str, Any]


class Outcome(NamedTuple):
    faults: int
    faults_amid_work: int
    jobs: int
    fits: int
    lost_attempts: int
    resumes: int
    slowest_recovery: float
    late: list[str]
    lost: int
    different: int
    jobs_stored: int
    jobs_counted: int
    fits_counted: int

    def broken_promises(self) -> list[str]:
        promises = {
            "no job is lost": self.lost == 0,
            "every result has the undisturbed bits": self.different == 0,
            "each request makes one job": self.jobs_stored == self.jobs,
            "each job ends once": self.jobs_counted == self.jobs,
            "each fit is finished once": self.fits_counted == self.fits,
            f"work moves again within {MOVING_SECONDS} s": not self.late,
        }
        return [promise for promise, kept in promises.items() if not kept]


def _workload(turn: int, with_slow_fit: bool, noise: np.random.Generator) -> Iterator[_Request]:
    """What is sent as one fault begins. The slow, live and streamed jobs last into the following ones."""

    def noisy(fit: _Request, *rows: int, **more: Any) -> _Request:
        return fit | {"y": fit["y"] + noise.normal(0, 0.01, (*rows, len(fit["y"])))} | more

    if with_slow_fit:
        yield noisy(traced(model="paced"))
    if turn % 50 == 1:
        yield noisy(decay(), 10_000)
    if turn % 8 == 0:
        yield noisy(decay(points=20), feed="live")
    if turn % 8 == 2:
        yield noisy(decay(), 200, feed="stream", chain=turn % 16 == 2)
    yield noisy(decay())
    yield noisy(decay("py_decay" if turn % 4 == 3 else "a*exp(-k*x)"))


def _submit(client: fitd.Client, request: _Request) -> Job:
    """As a job that is sent whole."""
    request = {name: value for name, value in request.items() if name != "feed"}
    return (client.submit_batch if request["y"].ndim == 2 else client.submit)(**request)


def _paced(items: Iterable[Any]) -> Iterator[Any]:
    for item in items:
        time.sleep(0.1)
        yield item


def _fed(client: fitd.Client, feed: str, x: Any, y: Any, **keywords: Any) -> Any:
    """The result of a live or a streamed job, whose data take two seconds to arrive."""
    if feed == "stream":
        blocks = _paced(np.split(y, 20))
        return joined_records(list(client.stream_batch(x=x, blocks=blocks, timeout=_PATIENCE_SECONDS, **keywords)))
    scan = client.live(**keywords)
    for point in _paced(zip(x, y, strict=True)):
        scan.append(*point, timeout=_PATIENCE_SECONDS)
    return scan.finish(_PATIENCE_SECONDS)


def _bits(outcome: Callable[[], Any]) -> bytes | None:
    try:
        result = outcome()
        result = result.result(_PATIENCE_SECONDS) if isinstance(result, Job) else result
    except (FitdError, TimeoutError) as error:
        print(f"{error!r}", file=sys.stderr)
        return None
    if isinstance(result, fitd.FitResult):
        return bits(result)
    return b"".join(column.tobytes() for column in vars(result).values() if isinstance(column, np.ndarray))


def _undisturbed(folder: Path, requests: list[_Request]) -> dict[str, bytes | None]:
    with one_host(folder) as site:
        distinct = {request["request_id"]: request for request in requests}
        jobs = {id: _submit(site.servers[0].client, request) for id, request in distinct.items()}
        return {id: _bits(job.result) for id, job in jobs.items()}


class Trial:
    """Of a new site with links. Its callers go through those, and have tokens."""

    def __init__(self, site: Site, seed: int = 1) -> None:
        self.site, self._noise = site, np.random.default_rng(seed)
        self.counts, self.seconds = Counter[str](), Counter[str]()  # by the fault's name
        self.slowest: dict[str, float] = {}
        self.late: list[str] = []
        self._amid_work = 0
        self._sent: list[tuple[_Request, Future[Any]]] = []

    def __enter__(self) -> Self:
        with closing(Database(self.site.database_url)) as database:
            self._tokens = {owner: Tokens(database).create(owner)[1] for owner in ("lab", "flood")}
        first, links = self.site.servers[0], self.site.links["client to server"]
        with ExitStack() as stack:
            self._senders, self._feeders = (stack.enter_context(ThreadPoolExecutor(4)) for _ in range(2))

            def client(address: str, owner: str) -> fitd.Client:
                return stack.enter_context(fitd.Client(address, self._tokens[owner], retry_seconds=_PATIENCE_SECONDS))

            self.clients = [client(f"127.0.0.1:{proxy.port}", "lab") for [proxy] in links]
            self._flooder = client(first.address, "flood")
            for each in *self.clients, self._flooder:
                each.status()  # a client gives up early on an address that has never answered
            stack.enter_context(first.signal("slow"))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def suffer(self, name: str, fault: AbstractContextManager[Any], seconds: float, slow_fit: bool = True) -> float:
        """Returns the time from the fault's end until each server has answered a small urgent fit."""
        began, turn = time.monotonic(), self.counts.total()
        for request in _workload(turn, slow_fit, self._noise):
            self._send(request | {"request_id": f"chaos-{len(self._sent)}"})
        time.sleep(self._noise.uniform(0, 1.3 if slow_fit else 0.02))  # a checkpoint is due after a second
        status = self.clients[0].status()
        self._amid_work += status.running > 0 or any(not sending.done() for _, sending in self._sent[-20:])
        with fault:
            self._send(decay(request_id=f"chaos-{len(self._sent)}"))
            time.sleep(seconds)
        self.site.start()
        ended = time.monotonic()
        with ThreadPoolExecutor(len(self.clients)) as probes:
            list(probes.map(lambda each: each.fit(**decay(), priority=1, timeout=_PATIENCE_SECONDS), self.clients))
        recovery = time.monotonic() - ended
        self.counts[name] += 1
        self.seconds[name] += time.monotonic() - began
        self.slowest[name] = max(self.slowest.get(name, 0.0), recovery)
        if recovery > MOVING_SECONDS:
            self.late.append(f"fault {turn + 1}, {name} for {seconds:.1f} s: {recovery:.1f} s")
        return recovery

    @contextmanager
    def flood(self) -> Iterator[None]:
        """Another owner asks for every place for watching, and sends jobs of a high priority."""
        metadata, request = [("authorization", f"Bearer {self._tokens['flood']}")], decay(priority=100)
        with grpc.insecure_channel(self._flooder.address) as channel:
            watch = FitServiceStub(channel).WatchEndedJobs
            nothing = WatchEndedJobsRequest(labels={"never": "set"})
            watches = [watch(nothing, metadata=metadata) for _ in range(WATCHES + 10)]
            for _ in range(_FLOOD_JOBS):
                self._sent.append(
                    (request | {"request_id": "flood"}, self._senders.submit(_submit, self._flooder, request))
                )
            yield
            for call in watches:
                call.cancel()

    def outcome(self, folder: Path) -> Outcome:
        """Waits for every job. The undisturbed run is made in `folder`."""
        requests, first = [request for request, _ in self._sent], self.site.servers[0]
        found = [_bits(sending.result) for _, sending in self._sent]
        expected = _undisturbed(folder, requests)
        probes = self.counts.total() * len(self.clients)
        return Outcome(
            faults=self.counts.total(),
            faults_amid_work=self._amid_work,
            jobs=len(requests) + probes,
            fits=sum(len(np.atleast_2d(request["y"])) for request in requests) + probes,
            lost_attempts=int(first.metric("fitd_lost_attempts_total")),
            resumes=int(first.metric("fitd_resumes_total")),
            slowest_recovery=round(max(self.slowest.values(), default=0.0), 1),
            late=self.late,
            lost=found.count(None),
            different=sum(
                mine not in (None, expected[request["request_id"]])
                for mine, request in zip(found, requests, strict=True)
            ),
            jobs_stored=sum(1 for client in (self.clients[0], self._flooder) for _ in client.jobs()),
            jobs_counted=int(first.metric("fitd_jobs_total")),
            fits_counted=int(first.metric("fitd_fits_total")),
        )

    def _send(self, request: _Request) -> None:
        client = self.clients[self._noise.integers(len(self.clients))]
        if "feed" in request:
            self._sent.append((request, self._feeders.submit(_fed, client, **request)))
        else:
            self._sent.append((request, self._senders.submit(_submit, client, request)))
