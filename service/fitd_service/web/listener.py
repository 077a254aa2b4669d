"""Serves HTTP from a thread of the server."""

from __future__ import annotations

import asyncio
import logging
import socket
import ssl
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import uvicorn
from starlette.routing import Router
from uvicorn.protocols.http.h11_impl import H11Protocol

from fitd.errors import FitdError
from fitd.jobs.settings import Settings
from fitd_service.intake import Room
from fitd_service.web.api import Api
from fitd_service.web.door import Door
from fitd_service.web.guard import Guard
from fitd_service.web.page.routes import Page

_HEAD_SECONDS = 10.0  # for a request's line and headers
_KEEP_SECONDS = 5
_GRACE_SECONDS = 2


class _Protocol(H11Protocol):
    """Adds what uvicorn lacks: an end to a head that trickles in, and the names in the client's certificate."""

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        if certificate := transport.get_extra_info("peercert"):
            self.app_state = {"certificate": _names(certificate)}
        self._await_head()

    def on_response_complete(self) -> None:
        self._await_head()
        super().on_response_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(exc)

    def _await_head(self) -> None:
        last = self.cycle
        if hasattr(self, "_timer"):
            self._timer.cancel()
        self._timer: asyncio.TimerHandle = self.loop.call_later(
            _HEAD_SECONDS, lambda: self.transport.close() if self.cycle is last else None
        )


def _names(certificate: dict[str, Any]) -> dict[str, list[bytes]]:
    """As gRPC gives them."""
    subject = [pair for part in certificate.get("subject", ()) for pair in part]
    return {
        "x509_common_name": [value.encode() for key, value in subject if key == "commonName"],
        "x509_subject_alternative_name": [str(value).encode() for _, value in certificate.get("subjectAltName", ())],
    }


def _configuration(door: Door, settings: Settings) -> uvicorn.Config:
    router = Router([*Api(door).routes(), *Page(door).routes()], redirect_slashes=False)

    async def app(scope: Any, receive: Any, send: Any) -> None:
        with closing(Room(door.intake)) as room:  # within an "app", the router raises for 404 and 405
            await router(scope | {"app": router, "room": room}, receive, send)

    return uvicorn.Config(
        Guard(app, settings),
        http=_Protocol,
        ws="none",
        lifespan="off",
        loop="asyncio",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_keep_alive=_KEEP_SECONDS,
        timeout_graceful_shutdown=_GRACE_SECONDS,
        ssl_certfile=settings.tls_cert or None,
        ssl_keyfile=settings.tls_key or None,
        ssl_ca_certs=settings.tls_client_ca or None,
        ssl_cert_reqs=ssl.CERT_REQUIRED if settings.tls_client_ca else ssl.CERT_NONE,
    )


@contextmanager
def listening(door: Door, settings: Settings) -> Iterator[None]:
    family, *_, address = socket.getaddrinfo(settings.host, settings.web_port, type=socket.SOCK_STREAM)[0]
    try:
        port = socket.create_server(address[:2], family=family)
    except OSError:
        raise FitdError(f"cannot listen on {settings.address(settings.web_port or 0)}; is the port in use?") from None
    port.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or a body waits 40 ms for its head's acknowledgement
    logging.getLogger("uvicorn.error").setLevel(logging.ERROR)  # it warns of every malformed request
    server = uvicorn.Server(_configuration(door, settings))
    thread = threading.Thread(target=server.run, args=([port],), name="web", daemon=True)
    with port, closing(door):
        thread.start()
        while not server.started:
            if not thread.is_alive():
                raise FitdError("the web server could not start")
            time.sleep(0.01)
        try:
            yield
        finally:
            server.should_exit = True
            thread.join(2 * _GRACE_SECONDS)
