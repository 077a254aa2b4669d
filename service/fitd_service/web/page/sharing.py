"""Keeps open pages from slowing the fits: those that ask the same share an answer, and all share one budget."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

from starlette.responses import Response

_SHARE = 0.02  # of one core, for all that pages ask again and again
_SERVING_SECONDS = 0.008  # what the server spends on an answer's calls, beside the time of making it
_WATCHED_SECONDS = 5.0  # a page that is still open asks again within this
_LEAST_SECONDS, _MOST_SECONDS = 0.5, 60.0


def timed(client: Any, work: Callable[..., bytes], *arguments: Any) -> tuple[bytes, float]:
    began = time.thread_time()
    return work(client, *arguments), time.thread_time() - began


@dataclass
class _Answer:
    is_polled: bool
    body: bytes = b""
    cost: float = 0.0
    until: float = 0.0
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)

    def is_wanted(self, now: float) -> bool:
        return self.lock.locked() or now < self.until + _WATCHED_SECONDS * self.is_polled


class Sharing:
    def __init__(self) -> None:
        self._answers: dict[Hashable, _Answer] = {}

    async def answer(
        self, key: Hashable, make: Callable[[], Awaitable[tuple[bytes, float]]], is_polled: bool
    ) -> Response:
        """`key` must hold the owner. The header `refresh-after` says in how many seconds to ask again."""
        now = time.monotonic()
        self._answers = {its: each for its, each in self._answers.items() if each.is_wanted(now)}
        answer = self._answers.setdefault(key, _Answer(is_polled))
        async with answer.lock:
            if answer.until <= time.monotonic():
                answer.body, cost = await make()
                # The lesser of two, as one dear answer, such as the first of a model, says little about the next.
                answer.until = time.monotonic() + self._lifetime(
                    (min(cost, answer.cost) + _SERVING_SECONDS) * is_polled
                )
                answer.cost = cost
        headers = {"refresh-after": f"{max(answer.until - time.monotonic(), 0):.2f}"}
        return Response(answer.body, 200, headers, "application/json")

    def _lifetime(self, cost: float) -> float:
        """Each view that is watched gets an equal part of the budget, so a dear one does not hold up the others."""
        watched = sum(each.is_polled for each in self._answers.values())
        return min(max(cost * watched / _SHARE, _LEAST_SECONDS), _MOST_SECONDS)
