"""Faults that last for a `with` block. Each acts only on a site's own processes, files and links."""

import sqlite3
import subprocess
from contextlib import ExitStack, closing, contextmanager, suppress

import psutil
import psycopg

from tests.harness.outside import as_user
from tests.harness.proxy import FAULTS


@contextmanager
def link_fault(kind, ends):
    """`ends` are some of an entry of `Site.links`."""
    with ExitStack() as stack:
        for proxies in ends:
            for proxy in proxies:
                stack.enter_context(FAULTS[kind](proxy))
        yield


@contextmanager
def frozen(processes):
    """`processes()` lists parents first. It is asked twice, since one may fork until it is stopped."""
    stopped = set()
    try:
        for _ in range(2):
            for process in processes():
                with suppress(psutil.NoSuchProcess):
                    process.suspend()
                    stopped.add(process)
        yield
    finally:
        for process in stopped:
            with suppress(psutil.NoSuchProcess):
                process.resume()


@contextmanager
def stalled(url):
    """Someone else's transaction holds what every change of a job needs."""
    if url.startswith("sqlite"):
        with closing(sqlite3.connect(url.removeprefix("sqlite:///"), timeout=60)) as connection:
            connection.execute("BEGIN IMMEDIATE")
            yield
    else:
        with psycopg.connect(url, target_session_attrs="primary") as connection:
            connection.execute("LOCK TABLE tasks")
            yield


@contextmanager
def read_only(postgresql):
    """As a primary that is fenced off: its sessions stay, and refuse to write."""
    postgresql.configure(default_transaction_read_only="on")
    try:
        yield
    finally:
        postgresql.configure(default_transaction_read_only="off")


@contextmanager
def files_capped(part, size):
    """To the part, a write past `size` in any file fails, as on a full disk."""
    _cap(part, size)
    try:
        yield
    finally:
        _cap(part, "unlimited")


def _cap(part, size):
    """Until no process is new, since a child inherits the limit. As its user, which needs no capability."""
    done = set()
    with suppress(psutil.NoSuchProcess):  # the part has died of it
        while new := [process for process in part.processes() if process not in done]:
            script = f"for pid; do prlimit --pid $pid --fsize={size}:; done"
            words = ["sh", "-c", script, "sh", *(str(process.pid) for process in new)]
            subprocess.run(
                [*as_user(new[0].uids().real, new[0].gids().real), *words], cwd="/", stderr=subprocess.DEVNULL
            )
            done.update(new)
