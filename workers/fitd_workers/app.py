"""The Celery app, which only receives wake-ups."""

from __future__ import annotations

import os
from typing import Any
from urllib.parse import quote

from celery import Celery

from fitd.jobs.broker import broker_options
from fitd.jobs.queue import WAKE_QUEUE


def celery_app(url: str) -> Celery:
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]  # meant for another program, and they outrank any setting
    options = broker_options(url)
    app = Celery("fitd", set_as_current=False)
    app.conf.update(
        broker_url=_kombu_url(options),
        # Not by rediss://, with which Kombu checks no certificate.
        broker_use_ssl={name: value for name, value in options.items() if name.startswith("ssl_")},
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        broker_transport_options={
            "ack_emulation": False,  # a wake-up is not worth redelivering
            "socket_timeout": 5,  # or a silent broker blocks for ever
            "socket_connect_timeout": 5,
            "health_check_interval": 3,  # a wait on a dead connection ends after about twice this
        },
        accept_content=["json"],
        task_default_queue=WAKE_QUEUE,
        task_ignore_result=True,
        worker_disable_prefetch=True,  # a busy worker must leave wake-ups to idle ones
        worker_disable_rate_limits=True,
        worker_enable_remote_control=False,
    )
    return app


def _kombu_url(options: dict[str, Any]) -> str:
    """With everything escaped: at a bare `;` Kombu begins another URL, and logs it."""
    user, password = (quote(options.get(name, ""), safe="") for name in ("username", "password"))
    login, number = f"{user}:{password}@" if user or password else "", options.get("db", 0)
    if "path" in options:
        return f"redis+socket://{login}{quote(options['path'])}?virtual_host={number}"
    host = f"[{options['host']}]" if ":" in options["host"] else options["host"]
    return f"redis://{login}{host}:{options.get('port', 6379)}/{number}"
