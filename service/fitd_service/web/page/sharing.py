"""Keeps open pages from slowing the fits: those that ask the same share an answer, and all share one budget."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

from starlette.responses import Response

_SHARE = 0.03  # of one core, for all that pages ask again and again
_CREDIT_SECONDS = 10.0  # so that one dear answer, such as the first of a model, holds up nobody
_LEAST_SECONDS, _MOST_SECONDS = 0.5, 30.0


def timed(client: Any, work: Callable[..., bytes], *arguments: Any) -> tuple[bytes, float]:
    began = time.thread_time()
    return work(client, *arguments), time.thread_time() - began


@dataclass
class _Answer:
    body: bytes = b""
    until: float = 0.0
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)


class Sharing:
    def __init__(self) -> None:
        self._answers: dict[Hashable, _Answer] = {}
        self._paid_until = 0.0

    async def answer(
        self, key: Hashable, make: Callable[[], Awaitable[tuple[bytes, float]]], is_polled: bool
    ) -> Response:
        """`key` must hold the owner. The header `refresh-after` says in how many seconds to ask again."""
        now = time.monotonic()
        self._answers = {its: each for its, each in self._answers.items() if each.until > now or each.lock.locked()}
        answer = self._answers.setdefault(key, _Answer())
        async with answer.lock:
            if answer.until <= time.monotonic():
                answer.body, cost = await make()
                answer.until = time.monotonic() + (self._charge(cost) if is_polled else _LEAST_SECONDS)
        headers = {"refresh-after": f"{max(answer.until - time.monotonic(), 0):.2f}"}
        return Response(answer.body, 200, headers, "application/json")

    def _charge(self, cost: float) -> float:
        """The seconds until the budget has paid for this and all before it."""
        now = time.monotonic()
        self._paid_until = min(max(self._paid_until, now - _CREDIT_SECONDS) + cost / _SHARE, now + _MOST_SECONDS)
        return max(self._paid_until - now, _LEAST_SECONDS)
