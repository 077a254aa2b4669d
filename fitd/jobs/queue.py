"""The broker's two uses: a Celery message wakes a worker, and a Redis message tells watchers that a job changed.

Neither carries anything that the database lacks, so a lost message only costs time.
"""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from queue import SimpleQueue

import redis
from celery import Celery
from redis.backoff import NoBackoff
from redis.retry import Retry

from fitd.errors import FitdError

WAKE = "fitd.wake"
_QUEUE = "fitd"
_CHANNEL = "fitd.jobs"
_TIMEOUT_SECONDS = 2
_RETRY_SECONDS = 0.25
_log = logging.getLogger(__name__)


def celery_app(url: str) -> Celery:
    app = Celery("fitd", set_as_current=False)
    app.conf.update(
        broker_url=url.replace("unix://", "redis+socket://", 1),
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        # A wake-up is not worth redelivering, and without a timeout a silent broker blocks for ever.
        broker_transport_options={"ack_emulation": False, "socket_timeout": 5, "socket_connect_timeout": 5},
        accept_content=["json"],
        task_default_queue=_QUEUE,
        task_ignore_result=True,
        task_publish_retry=False,
        worker_disable_prefetch=True,  # a busy worker must leave wake-ups to idle ones
        worker_disable_rate_limits=True,
        worker_enable_remote_control=False,
    )
    return app


class Queue:
    """Sends from a thread of its own, so that a broker that is down or slow holds no caller up."""

    def __init__(self, url: str) -> None:
        try:
            self._redis = redis.Redis.from_url(
                url,
                socket_timeout=_TIMEOUT_SECONDS,
                socket_connect_timeout=_TIMEOUT_SECONDS,
                retry=Retry(NoBackoff(), 1),
            )
        except ValueError:
            raise FitdError(
                "the broker must be given as redis://HOST:PORT/NUMBER, rediss://... or unix:///SOCKET"
            ) from None
        self.app = celery_app(url)
        self.is_listening = False
        self._outbox: SimpleQueue[str | threading.Event] = SimpleQueue()
        threading.Thread(target=self._send_forever, name="queue", daemon=True).start()

    def wake(self, workers: int = 1) -> None:
        """Have up to so many idle workers look for a task."""
        for _ in range(min(workers, 1024)):
            self._outbox.put(WAKE)

    def announce(self, job_id: str) -> None:
        """Tell those who watch a job that it has changed."""
        self._outbox.put(job_id)

    def flush(self) -> None:
        """Wait briefly for what is still to be sent."""
        sent = threading.Event()
        self._outbox.put(sent)
        sent.wait(_TIMEOUT_SECONDS)

    def listen(self, on_change: Callable[[str | None], None]) -> None:
        """Call `on_change` with the id of each job that is announced, or with None if some may have been missed."""
        threading.Thread(target=self._listen_forever, args=(on_change,), name="listener", daemon=True).start()

    def _send_forever(self) -> None:
        while True:
            items = [self._outbox.get()]
            while not self._outbox.empty():
                items.append(self._outbox.get())
            try:
                self._send(items.count(WAKE), [item for item in items if isinstance(item, str) and item != WAKE])
            except Exception as error:  # kombu and redis raise many kinds, and none may end this thread
                _log.debug("messages to the broker were dropped: %s", error)
            for item in items:
                if isinstance(item, threading.Event):
                    item.set()

    def _send(self, wakes: int, job_ids: list[str]) -> None:
        if job_ids:
            self._redis.publish(_CHANNEL, " ".join(job_ids))
        for _ in range(wakes):
            if self._redis.llen(_QUEUE):  # no worker is idle, and each drains the queue before it is
                break
            self.app.send_task(WAKE, ignore_result=True)

    def _listen_forever(self, on_change: Callable[[str | None], None]) -> None:
        while True:
            try:
                with self._redis.pubsub() as subscription:
                    subscription.subscribe(_CHANNEL)
                    self._relay(subscription, on_change)
            except (redis.RedisError, OSError) as error:
                if self.is_listening:
                    _log.warning("the broker is unreachable; jobs go on, by polling: %s", error)
                self.is_listening = False
                time.sleep(_RETRY_SECONDS)

    def _relay(self, subscription: redis.client.PubSub, on_change: Callable[[str | None], None]) -> None:
        while True:
            message = subscription.get_message(timeout=_TIMEOUT_SECONDS)
            if message is None:
                subscription.ping()
                message = subscription.get_message(timeout=_TIMEOUT_SECONDS)
            if message is None:
                raise redis.TimeoutError("no answer to a ping")
            self.is_listening = True
            if message["type"] == "subscribe":
                on_change(None)
            elif message["type"] == "message":
                for job_id in message["data"].decode(errors="replace").split():
                    on_change(job_id)
