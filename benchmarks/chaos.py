"""Jobs and batches under random kills, against an undisturbed run: `make chaos`."""

from __future__ import annotations

import argparse
import contextlib
import io
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import fitd
from fitd.client import Job, JobFailed, JobNotFound
from fitd.values.batch_record import joined_records
from tests.harness.fits import bits, decay, traced
from tests.harness.service import RECOVERY_SECONDS, Service, wait_for
from tests.harness.sites import Site, many_hosts, one_host

SITES = {"sqlite": one_host, "postgresql": many_hosts}
_PATIENCE_SECONDS = 180
_Request = dict[str, Any]


class Outcome(NamedTuple):
    kills: Counter[str]
    kills_amid_work: int
    lost_attempts: int
    resumes: int
    slowest_recovery: float
    lost: int
    different: int
    jobs_stored: int
    jobs_counted: int
    fits_counted: int


def workload(jobs: int, batches: int, rows: int, rounds: int, seed: int) -> list[_Request]:
    """Request i belongs to round i % rounds. Each round has a slow fit, so that its kill meets work.

    There are as many live fits and streamed batches as rounds. Undisturbed, they are sent whole.
    """
    random_numbers, requests = np.random.default_rng(seed), []
    for number in range(jobs):
        fit = traced(model="paced") if number < rounds else decay(("a*exp(-k*x)", "py_decay")[number % 7 == 0])
        requests.append(fit | {"y": fit["y"] + random_numbers.normal(0, 0.01, len(fit["y"]))})
    for number in range(batches):
        fit = decay(points=100)
        batch = fit | {"y": fit["y"] + random_numbers.normal(0, 0.01, (rows, 100))}
        requests.insert(rounds + number * rounds // batches, batch)
    for number in range(rounds):
        fit = decay()
        for feed, shape in ("live", 40), ("stream", (2000, 40)):
            requests.append(fit | {"y": fit["y"] + random_numbers.normal(0, 0.01, shape), "feed": feed})
        requests[-1]["chain"] = number % 2 == 0
    return [request | {"request_id": f"chaos-{number}"} for number, request in enumerate(requests)]


def _submit(client: fitd.Client, request: _Request) -> Job:
    """As a job that is sent whole."""
    request = {name: value for name, value in request.items() if name != "feed"}
    return (client.submit_batch if request["y"].ndim == 2 else client.submit)(**request)


def _paced(items: Iterable[Any]) -> Iterator[Any]:
    for item in items:
        time.sleep(0.05)
        yield item


def _fed(client: fitd.Client, feed: str, x: Any, y: Any, **keywords: Any) -> Any:
    """The result of a live or a streamed job, whose data take two seconds to arrive."""
    if feed == "stream":
        return joined_records(list(client.stream_batch(x=x, blocks=_paced(np.split(y, 40)), **keywords)))
    scan = client.live(**keywords)
    for point in _paced(zip(x, y, strict=True)):
        scan.append(*point)
    return scan.finish(_PATIENCE_SECONDS)


def _bits(outcome: Callable[[], Any]) -> bytes | None:
    try:
        result = outcome()
        result = result.result(_PATIENCE_SECONDS) if isinstance(result, Job) else result
    except (JobFailed, JobNotFound, TimeoutError) as error:
        print(f"{error!r}", file=sys.stderr)
        return None
    if isinstance(result, fitd.FitResult):
        return bits(result)
    return b"".join(column.tobytes() for column in vars(result).values() if isinstance(column, np.ndarray))


def undisturbed(folder: Path, requests: list[_Request]) -> list[bytes | None]:
    with one_host(folder) as site:
        return [_bits(job.result) for job in [_submit(site.servers[0].client, request) for request in requests]]


def _kill_a_child(commands: list[Service], name: str, dice: random.Random) -> None:
    command = dice.choice(commands)
    dice.choice(wait_for(lambda: command.parts(name))).kill()


def _faults(site: Site, dice: random.Random) -> dict[str, Callable[[], None]]:
    faults: dict[str, Callable[[], None]] = {
        "worker process": partial(_kill_a_child, site.workers, "worker", dice),
        "server process": partial(_kill_a_child, site.servers, "server", dice),
        "broker": partial(_kill_a_child, site.servers, "broker", dice),
        "everything": site.kill,
    }
    if site.outside:
        faults |= {name: part.kill for name, part in site.outside.items()}
        faults["whole worker"] = lambda: dice.choice(site.workers).kill()
        faults["whole server"] = lambda: dice.choice(site.servers).kill()
    return faults


def disturbed(site: Site, requests: list[_Request], expected: list[bytes | None], kills: int, seed: int) -> Outcome:
    """Each kill falls while jobs are being sent and fitted. A small urgent fit then shows when work moves again."""
    dice, first = random.Random(seed), site.servers[0]
    faults, done, amid_work, slowest, sent = _faults(site, dice), Counter[str](), 0, 0.0, {}
    names: list[str] = []
    with first.signal("slow"), ThreadPoolExecutor(4) as senders, ThreadPoolExecutor(2 * kills) as feeders:
        for turn in range(kills):
            for number in range(turn, len(requests), kills):
                client, request = dice.choice(site.servers).client, requests[number]
                is_fed = "feed" in request
                sent[number] = (
                    feeders.submit(_fed, client, **request) if is_fed else senders.submit(_submit, client, request)
                )
            time.sleep(dice.uniform(0.05, 1.5))
            amid_work += first.client.status().running > 0
            names = names or dice.sample(list(faults), len(faults))  # every kind, before any comes again
            faults[name := names.pop()]()
            site.start()
            back = time.monotonic()
            first.client.fit(**decay(), priority=1, timeout=_PATIENCE_SECONDS)
            slowest = max(slowest, time.monotonic() - back)
            done[name] += 1
    found = [_bits(sent[number].result) for number in range(len(requests))]
    return Outcome(
        kills=done,
        kills_amid_work=amid_work,
        lost_attempts=int(first.metric("fitd_lost_attempts_total")),
        resumes=int(first.metric("fitd_resumes_total")),
        slowest_recovery=round(slowest, 1),
        lost=found.count(None),
        different=sum(mine is not None and mine != right for mine, right in zip(found, expected, strict=True)),
        jobs_stored=len(list(first.client.jobs())) - kills,
        jobs_counted=int(first.metric("fitd_jobs_total")) - kills,
        fits_counted=int(first.metric("fitd_fits_total")) - kills,
    )


def broken_promises(outcome: Outcome, requests: list[_Request]) -> list[str]:
    fits = sum(len(np.atleast_2d(request["y"])) for request in requests)
    promises = {
        "no job is lost": outcome.lost == 0,
        "every result has the undisturbed bits": outcome.different == 0,
        "each request makes one job": outcome.jobs_stored == len(requests),
        "each job ends once": outcome.jobs_counted == len(requests),
        "each fit is finished once": outcome.fits_counted == fits,
        f"work moves again within {RECOVERY_SECONDS} s": outcome.slowest_recovery <= RECOVERY_SECONDS,
    }
    return [promise for promise, kept in promises.items() if not kept]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in ("jobs", 2000), ("batches", 8), ("rows", 50_000), ("kills", 50), ("seed", 1):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--database", choices=SITES, action="append")
    given, broken = parser.parse_args(), []
    requests = workload(given.jobs, given.batches, given.rows, given.kills, given.seed)
    with tempfile.TemporaryDirectory(prefix="fitd-chaos-") as folder:
        with contextlib.redirect_stdout(io.StringIO()):  # a service prints its log as it ends
            expected = undisturbed(Path(folder, "undisturbed"), requests)
        for kind in given.database or SITES:
            began = time.monotonic()
            with contextlib.redirect_stdout(sys.stderr), SITES[kind](Path(folder, kind)) as site:
                outcome = disturbed(site, requests, expected, given.kills, given.seed)
            print(
                f"{kind}: {given.jobs} jobs, {given.batches} batches of {given.rows}, {time.monotonic() - began:.0f} s"
            )
            print(*(f"  {name}: {value}" for name, value in outcome._asdict().items()), sep="\n", flush=True)
            broken += [f"{kind}: {promise}" for promise in broken_promises(outcome, requests)]
    sys.exit("\n".join(["broken promises:", *broken]) if broken else 0)


if __name__ == "__main__":
    main()
