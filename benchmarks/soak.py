"""Many jobs through one `fitd serve`, and then many watchers, sampling what could grow: `make soak`."""

from __future__ import annotations

import argparse
import contextlib
import itertools
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import grpc
import numpy as np

from fitd.v1.service_pb2 import WatchJobRequest
from fitd.v1.service_pb2_grpc import FitServiceStub
from tests.harness.fits import decay
from tests.harness.service import Service, wait_for
from tests.harness.sites import one_host

_CALLERS = 4
_UNSEEN = time.time() * 1e-16  # in every formula, so that none is in the disk cache from another run


class Sample(NamedTuple):
    jobs: int
    formulas: int
    server_mib: int
    worker_mib: int  # of the largest
    other_mib: int  # the supervisor and the broker
    open_files: int
    series: int
    median_ms: float
    p99_ms: float


def _fit_seconds(service: Service, formula: int) -> float:
    request, began = decay(f"a*exp(-k*x) + {formula * 1e-6 + _UNSEEN}*x"), time.perf_counter()
    if not service.client.fit(**request, timeout=120).converged:
        raise AssertionError(f"{request['model']} did not converge")
    return time.perf_counter() - began


def _milliseconds(seconds: list[float]) -> list[float]:
    """The median and the 99th percentile."""
    return (1000 * np.percentile(seconds, [50, 99])).round(1).tolist()


def _sample(service: Service, formulas: int, seconds: list[float]) -> Sample:
    memory = {process: process.memory_info().rss >> 20 for process in service.processes()}
    server, workers = ([memory.pop(part) for part in service.parts(name)] for name in ("server", "worker"))
    files = sum(process.num_fds() for process in service.processes())
    sizes = server[0], max(workers), sum(memory.values()), files, len(service.samples())
    return Sample(int(service.metric("fitd_fits_total")), formulas, *sizes, *_milliseconds(seconds))


def soak(service: Service, jobs: int, formulas: int, samples: int) -> list[Sample]:
    """New formulas arrive evenly through the run, so that whatever each leaves behind shows as growth."""
    taken = []
    print(*Sample._fields, sep="\t")
    with ThreadPoolExecutor(_CALLERS) as callers:
        for first, end in itertools.pairwise(jobs * step // samples for step in range(samples + 1)):
            which = [number * formulas // jobs for number in range(first, end)]
            seconds = list(callers.map(_fit_seconds, itertools.repeat(service), which))
            taken.append(_sample(service, which[-1] + 1, seconds))
            print(*taken[-1], sep="\t", flush=True)
    return taken


def _submissions(service: Service, count: int) -> list[float]:
    seconds, request = [], decay()
    for _ in range(count):
        began = time.perf_counter()
        job = service.client.submit(**request)
        seconds.append(time.perf_counter() - began)
        job.result(120)
    return seconds


def watch(service: Service, watchers: int, submissions: int) -> int:
    """Time submissions without and with watchers, each on its own connection. Returns how many saw the job end."""
    with contextlib.ExitStack() as stack:
        with service.occupied() as job:
            print("submission without watchers, median and p99 ms:", *_milliseconds(_submissions(service, submissions)))
            apart = [("grpc.use_local_subchannel_pool", 1)]
            channels = [stack.enter_context(grpc.insecure_channel(service.address, apart)) for _ in range(watchers)]
            streams = [FitServiceStub(each).WatchJob(WatchJobRequest(id=job.id), timeout=600) for each in channels]
            wait_for(lambda: service.metric("fitd_watches") == watchers)
            seconds = _submissions(service, submissions)
            print(f"submission with {watchers} watchers, median and p99 ms:", *_milliseconds(seconds))
        told = sum(list(stream)[-1].HasField("result") for stream in streams)
    print(f"watchers that got the result: {told} of {watchers}", flush=True)
    return told


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in ("jobs", 100_000), ("formulas", 500), ("samples", 10), ("watchers", 500):
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="fitd-soak-") as folder, one_host(Path(folder)) as site:
        [service] = site.servers
        processes = service.processes()
        counted = soak(service, given.jobs, given.formulas, given.samples)[-1].jobs
        told = watch(service, given.watchers, 1000)
        if (counted, told) != (given.jobs, given.watchers) or set(service.processes()) != set(processes):
            sys.exit("a job was miscounted, a watcher was not told, or a part was started again")


if __name__ == "__main__":
    main()
