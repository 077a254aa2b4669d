"""The broker's two uses: a Celery message wakes a worker, and a Redis message tells watchers that a job changed.

Neither carries anything that the database lacks, so a lost message only costs time.
"""

from __future__ import annotations

import base64
import json
import logging
import os
import threading
import time
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from fitd.jobs.broker import broker_options

WAKE = "fitd.wake"
WAKE_QUEUE = "fitd"
_CHANNEL = "fitd.jobs"
_TIMEOUT_SECONDS = 2
_RETRY_SECONDS = 0.25
_MOST_WAKES = 8  # at once; a worker that finds a chunk wakes another
_MOST_UNANSWERED = 16  # commands; far fewer than fill a socket's buffer, so sending never blocks
_MOST_UNWANTED = 100  # announcements in a row, which cost more than subscribing again
# If a wake-up is waiting, no worker is idle, and each drains the database's queue before it is.
_PUSH_IF_EMPTY = "if redis.call('llen', KEYS[1]) == 0 then redis.call('lpush', KEYS[1], unpack(ARGV)) end"
# A task without arguments, in Celery's message protocol 2 and Kombu's envelope. `send_task` takes a millisecond.
_WAKE_MESSAGE = json.dumps(
    {
        "body": base64.b64encode(b"[[], {}, {}]").decode(),
        "content-encoding": "utf-8",
        "content-type": "application/json",
        "headers": {"lang": "py", "task": WAKE, "id": "<id>", "ignore_result": True},
        "properties": {
            "body_encoding": "base64",
            "delivery_info": {"exchange": "", "routing_key": WAKE_QUEUE},
            "delivery_tag": "<id>",
        },
    }
)
_log = logging.getLogger(__name__)


class Queue:
    """A caller sends without waiting for the answer, and leaves anything unusual to a thread.

    So a broker that is down or slow holds no caller up.
    """

    def __init__(self, url: str) -> None:
        pool = redis.ConnectionPool(
            socket_timeout=_TIMEOUT_SECONDS,
            socket_connect_timeout=_TIMEOUT_SECONDS,
            retry=Retry(NoBackoff(), 1),
            **broker_options(url),
        )
        self._redis = redis.Redis(connection_pool=pool)
        self.is_listening = False
        self._outbox: SimpleQueue[tuple[Any, ...] | threading.Event] = SimpleQueue()
        self._line: Any = None  # a connection that the thread has opened, and callers use
        self._line_lock, self._unanswered = threading.Lock(), 0
        threading.Thread(target=self._send_forever, name="queue", daemon=True).start()

    def wake(self, workers: int = 1) -> None:
        """Have up to so many idle workers look for a task."""
        messages = (_WAKE_MESSAGE.replace("<id>", os.urandom(16).hex()) for _ in range(min(workers, _MOST_WAKES)))
        self._send("EVAL", _PUSH_IF_EMPTY, 1, WAKE_QUEUE, *messages)

    def announce(self, *job_ids: str) -> None:
        """Tell those who watch these jobs that they have changed."""
        self._send("PUBLISH", _CHANNEL, " ".join(job_ids))

    def flush(self) -> None:
        """Wait briefly for what is still to be sent."""
        sent = threading.Event()
        self._outbox.put(sent)
        sent.wait(_TIMEOUT_SECONDS)

    def listen(self, on_change: Callable[[str | None], None], wanted: threading.Event) -> None:
        """Call `on_change` with the id of each job that is announced, or with None if some may have been missed.

        While `wanted` is clear, announcements may be left unread.
        """
        threading.Thread(target=self._listen_forever, args=(on_change, wanted), name="listener", daemon=True).start()

    def _send(self, *command: Any) -> None:
        with self._line_lock:
            if self._line is not None:
                try:
                    while self._unanswered and self._line.can_read():
                        self._line.read_response()
                        self._unanswered -= 1
                    if self._unanswered < _MOST_UNANSWERED:
                        self._line.send_command(*command)
                        self._unanswered += 1
                        return
                except (redis.RedisError, OSError) as error:
                    _log.debug("the connection to the broker broke: %s", error)
                self._line.disconnect()
                self._line, self._unanswered = None, 0
        self._outbox.put(command)

    def _send_forever(self) -> None:
        while True:
            items = [self._outbox.get()]
            while not self._outbox.empty():
                items.append(self._outbox.get())
            try:
                self._send_and_connect([item for item in items if isinstance(item, tuple)])
            except Exception as error:  # redis raises many kinds, and none may end this thread
                _log.debug("messages to the broker were dropped: %s", error)
            for item in items:
                if isinstance(item, threading.Event):
                    item.set()

    def _send_and_connect(self, commands: list[tuple[Any, ...]]) -> None:
        pipeline = self._redis.pipeline(transaction=False)
        for command in commands:
            pipeline.execute_command(*command)
        pipeline.execute()
        if commands and self._line is None:
            pool = self._redis.connection_pool
            line = pool.connection_class(**pool.connection_kwargs)
            line.connect()
            self._line = line

    def _listen_forever(self, on_change: Callable[[str | None], None], wanted: threading.Event) -> None:
        has_warned = False
        while True:
            try:
                with self._redis.pubsub() as subscription:
                    subscription.subscribe(_CHANNEL)
                    self._relay(subscription, on_change, wanted)
                while not wanted.wait(_TIMEOUT_SECONDS):
                    self._redis.ping()
            except (redis.RedisError, OSError) as error:
                if self.is_listening or not has_warned:
                    _log.warning("the broker is unreachable; jobs go on, by polling: %s", error)
                self.is_listening, has_warned = False, True
                time.sleep(_RETRY_SECONDS)

    def _relay(
        self, subscription: redis.client.PubSub, on_change: Callable[[str | None], None], wanted: threading.Event
    ) -> None:
        unwanted = 0
        while unwanted < _MOST_UNWANTED:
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
                unwanted = 0 if wanted.is_set() else unwanted + 1
                for job_id in message["data"].decode(errors="replace").split():
                    on_change(job_id)
