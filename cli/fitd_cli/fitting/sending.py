"""Keeps a service busy: tasks are sent ahead of the one that is being reported."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from fitd.errors import FitdError
from fitd_cli.fitting.tasks import Task

if TYPE_CHECKING:
    from fitd.client import Job

_SENDERS = 8
_AHEAD_TASKS, _AHEAD_POINTS = 256, 10_000_000  # a task keeps its data until it is reported
_CANCEL_SECONDS = 5.0


def sent_ahead(tasks: Iterator[Task], submit: Callable[[Task], Job]) -> Generator[tuple[Task, Future[Job]], None, None]:
    """In the tasks' order. The future of a task that has an error raises it."""

    def send(task: Task) -> Job:
        if task.error:
            raise task.error
        return submit(task)

    pool, points = ThreadPoolExecutor(_SENDERS, "send"), 0
    ahead: deque[tuple[Task, Future[Job]]] = deque()
    try:
        try:
            for task in tasks:
                ahead.append((task, pool.submit(send, task)))
                points += _points(task)
                while len(ahead) > _AHEAD_TASKS or points > _AHEAD_POINTS:
                    points -= _points(ahead[0][0])
                    yield ahead.popleft()
        except FitdError:  # what came before the mistake is still reported
            while ahead:
                yield ahead.popleft()
            raise
        while ahead:
            yield ahead.popleft()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        if ahead:  # in a thread, so that a service that is away does not hold up the exit
            (canceller := threading.Thread(target=_cancel, args=([job for _, job in ahead],), daemon=True)).start()
            canceller.join(_CANCEL_SECONDS)


def _cancel(jobs: list[Future[Job]]) -> None:
    """Nobody has been told the ids of these, so their results would never be read."""
    for job in jobs:
        with suppress(Exception):  # it was refused or never sent, or the client has been closed
            job.result().cancel()


def _points(task: Task) -> int:
    return sum(np.size(part.y) for part in task.parts)
