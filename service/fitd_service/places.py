"""Bounds the calls that can last as long as a job or a client likes, so that they never take every thread."""

from __future__ import annotations

import threading
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from fitd.wire.errors import ServiceBusy
from fitd_service.interceptors import Interceptor

_SPARE_THREADS = 32  # for short calls, when every place for a long one is taken


class Places:
    """Each `with` block holds one."""

    def __init__(self, what: str, most: int) -> None:
        self._what, self._most = what, most
        self._lock = threading.Lock()
        self.taken = 0

    def __enter__(self) -> None:
        with self._lock:
            if self.taken >= self._most:
                message = f"too many {self._what} are open: the limit is max_{self._what} = {self._most}"
                raise ServiceBusy(message, f"TOO_MANY_{self._what.upper()}", retry_delay=0.5)
            self.taken += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self.taken -= 1


class LongCalls(Interceptor):
    """Watches and transfers have places of their own, so that neither keeps the other out."""

    def __init__(self, max_watches: int, max_transfers: int) -> None:
        super().__init__()
        self.threads = max_watches + max_transfers + _SPARE_THREADS
        self.watches, self.transfers = Places("watches", max_watches), Places("transfers", max_transfers)
        self._places = dict.fromkeys(("Fit", "WatchJob", "WatchEndedJobs", "AppendRows"), self.watches)
        self._places |= dict.fromkeys(
            ("SubmitBatch", "OpenBatch", "ReadResult", "ReadBatchResults", "ReadSpec"), self.transfers
        )

    def around(self, method: str, context: Any) -> AbstractContextManager[None]:
        return self._places.get(method) or nullcontext()
