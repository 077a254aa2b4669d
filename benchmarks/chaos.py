"""Jobs of every kind under random faults, against an undisturbed run: `make chaos`.

The databases are tried at the same time. At SIGINT or after --minutes, it checks and reports what it has done.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import itertools
import math
import multiprocessing
import os
import random
import shutil
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from multiprocessing.synchronize import Event
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.chaos_trial import WATCHES, Trial
from tests.harness.faults import files_capped, frozen, link_fault, read_only, stalled
from tests.harness.outside import Replicated
from tests.harness.service import Service, wait_for
from tests.harness.sites import many_hosts, one_host

SITES = {"sqlite": one_host, "postgresql": partial(many_hosts, database=Replicated)}
_SHORT_SECONDS, _LONG_SECONDS = (0.05, 0.4), (5.5, 13.0)  # the long ones pass the timeouts, and some the leases
_LONG_EVERY = 50  # of the faults that last


class Fault(NamedTuple):
    name: str
    weight: int  # about how often it comes in a thousand: those that need a restart or a timeout are dear
    begin: Callable[[], AbstractContextManager[Any]]
    lasts: bool = True


@contextmanager
def trial_on(database: str, folder: Path, seed: int) -> Iterator[Trial]:
    flags = [f"--max-watches={WATCHES}"]
    with SITES[database](folder, server_flags=flags, proxied=True) as site, Trial(site, seed) as trial:
        yield trial


@contextmanager
def at_once(*actions: Callable[[], None]) -> Iterator[None]:
    for action in actions:
        action()
    yield


def _faults(trial: Trial, dice: random.Random) -> list[Fault]:
    site = trial.site

    def kill(name: str, weight: int, action: Callable[[], None]) -> Fault:
        return Fault(f"killed {name}", weight, partial(at_once, action), lasts=False)

    def kill_a_child(commands: list[Service], name: str) -> None:
        command = dice.choice(commands)
        dice.choice(wait_for(lambda: command.parts(name))).kill()

    def on_a_link(kind: str) -> AbstractContextManager[None]:
        ends = dice.choice(list(site.links.values()))
        return link_fault(kind, dice.sample(ends, dice.randint(1, len(ends))))

    links = {"cut": 200, "delayed": 130, "black-holed": 200, "dead": 20}
    faults = [Fault(f"{kind} link", weight, partial(on_a_link, kind)) for kind, weight in links.items()]
    faults += [
        Fault("stalled database", 120, partial(stalled, site.database_url)),
        Fault("flood", 20, trial.flood),
        kill("worker process", 15, partial(kill_a_child, site.workers, "worker")),
        kill("server process", 10, partial(kill_a_child, site.servers, "server")),
        kill("everything", 4, site.kill),
    ]
    if not site.outside:
        [service] = site.servers
        return [
            *faults,
            kill("broker", 15, partial(kill_a_child, site.servers, "broker")),
            Fault("frozen broker", 100, partial(frozen, partial(service.parts, "broker"))),
            Fault("full disk", 50, partial(files_capped, service, 4096)),
        ]
    pair, broker = site.outside["postgresql"], site.outside["broker"]
    return [
        *faults,
        kill("broker", 15, broker.kill),
        kill("PostgreSQL", 8, lambda: pair.primary.kill()),
        kill("whole worker", 5, lambda: dice.choice(site.workers).kill()),
        kill("whole server", 5, lambda: dice.choice(site.servers).kill()),
        Fault("frozen broker", 60, partial(frozen, broker.processes)),
        Fault("frozen PostgreSQL", 130, lambda: frozen(pair.primary.processes)),
        Fault("read-only PostgreSQL", 40, lambda: read_only(pair.primary)),
        Fault("full disk", 8, lambda: files_capped(pair.primary, 4096)),
        Fault("failover", 10, partial(at_once, pair.fail_over), lasts=False),
    ]


def disturb(trial: Trial, seed: int) -> Iterator[int]:
    """Causes one fault for each step, and yields how many kinds are still to come. Each comes before any does again."""
    dice = random.Random(seed)
    faults = _faults(trial, dice)
    untried, lasting, long_ones = dice.sample(faults, len(faults)), 0, list[Fault]()
    while True:
        fault = untried.pop() if untried else dice.choices(faults, [each.weight for each in faults])[0]
        lasting += fault.lasts
        if is_long := fault.lasts and lasting % _LONG_EVERY == 0:
            long_ones = long_ones or [each for each in dice.sample(faults, len(faults)) if each.lasts]
            fault = long_ones.pop()
        seconds = dice.uniform(*(_LONG_SECONDS if is_long else _SHORT_SECONDS)) * fault.lasts
        slow_fit = is_long or not fault.lasts or dice.random() < 0.03
        trial.suffer(fault.name + ", long" * is_long, fault.begin(), seconds, slow_fit)
        yield len(untried)


def _run(database: str, folder: Path, given: argparse.Namespace, stop: Event) -> None:
    os.setsid()  # or Ctrl-C would also stop the site, which must still be checked
    say, began, parent = partial(print, file=sys.stdout, flush=True), time.monotonic(), os.getppid()
    # A service prints its log as it ends.
    with contextlib.redirect_stdout(io.StringIO()), trial_on(database, folder / database, given.seed) as trial:
        told = 0
        for done, _ in enumerate(itertools.islice(disturb(trial, given.seed), given.faults), 1):
            seconds = time.monotonic() - began
            for late in trial.late[told:]:
                say(f"{database}: late after {late}")
            told = len(trial.late)
            if done % 25 == 0:
                slowest = max(trial.slowest.values())
                say(f"{database}: {done} faults in {seconds:.0f} s; slowest recovery {slowest:.1f} s")
            if stop.is_set() or seconds > given.minutes * 60 or os.getppid() != parent:
                break
        say(f"{database}: checking the results")
        outcome = trial.outcome(folder / f"{database}-undisturbed")
    lines = [f"{database}, {time.monotonic() - began:.0f} s", f"  {'fault':28}count  s each  slowest recovery"]
    for name, count in sorted(trial.counts.items()):
        lines.append(f"  {name:28}{count:5}{trial.seconds[name] / count:8.1f}{trial.slowest[name]:8.1f}")
    lines += [f"  {name}: {value}" for name, value in outcome._asdict().items()]
    say("\n".join([*lines, *(f"  BROKEN: {promise}" for promise in outcome.broken_promises())]))
    sys.exit(bool(outcome.broken_promises()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000, help="on each database")
    parser.add_argument("--minutes", type=float, default=math.inf, help="begin no fault after so long")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--database", choices=SITES, action="append")
    given, context = parser.parse_args(), multiprocessing.get_context("spawn")
    folder, stop = Path(tempfile.mkdtemp(prefix="fitd-chaos-")), context.Event()
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda *_: stop.set())
    runs = [context.Process(target=_run, args=(name, folder, given, stop)) for name in given.database or SITES]
    for run in runs:
        run.start()
    for run in runs:
        run.join()
    if any(run.exitcode for run in runs):
        sys.exit(f"the logs are kept in {folder}")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
