"""Bounds the calls that can last as long as a job or a client likes, so that they never take every thread."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from fitd.wire.errors import ServiceBusy
from fitd_service.access import owner
from fitd_service.interceptors import Interceptor

_SPARE_THREADS = 32  # for short calls, when every place for a long one is taken


class Places:
    """One owner may take them all. Others then get extra ones, up to an equal share, and never the last of those."""

    def __init__(self, what: str, most: int) -> None:
        self._what, self._most = what, most
        self._lock = threading.Lock()
        self._held = Counter[str]()
        self.taken = 0

    @contextmanager
    def held(self, name: str) -> Iterator[None]:
        with self._lock:
            share = max(self._most // (len(self._held) + (name not in self._held)), 1)
            if self.taken >= self._most and self._held[name] >= min(share, 2 * self._most - self.taken):
                message = f"too many {self._what} are open: the limit is max_{self._what} = {self._most}"
                raise ServiceBusy(message, f"TOO_MANY_{self._what.upper()}", retry_delay=0.5)
            self.taken, self._held[name] = self.taken + 1, self._held[name] + 1
        try:
            yield
        finally:
            with self._lock:
                self.taken, self._held[name] = self.taken - 1, self._held[name] - 1
                if not self._held[name]:
                    del self._held[name]


class LongCalls(Interceptor):
    """Watches and transfers have places of their own, so that neither keeps the other out."""

    def __init__(self, max_watches: int, max_transfers: int) -> None:
        super().__init__()
        self.threads = 2 * (max_watches + max_transfers) + _SPARE_THREADS
        self.watches, self.transfers = Places("watches", max_watches), Places("transfers", max_transfers)
        self._places = dict.fromkeys(("Fit", "WatchJob", "WatchEndedJobs", "AppendRows"), self.watches)
        self._places |= dict.fromkeys(
            ("SubmitBatch", "OpenBatch", "ReadResult", "ReadBatchResults", "ReadSpec"), self.transfers
        )

    def around(self, method: str, context: Any) -> AbstractContextManager[None]:
        return self._places[method].held(owner.get()) if method in self._places else nullcontext()
