"""Checks where and how a server is to listen, before it starts."""

from __future__ import annotations

import ipaddress
import logging
import socket
import ssl
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from fitd.errors import FitdError
from fitd.jobs.settings import Settings
from fitd_cli.syntax import flag_of

_log = logging.getLogger(__name__)


def checked(settings: Settings, has_tokens: bool) -> Settings:
    """Port 0 is settled here, so that a server that is started again comes back at the same address."""
    try:
        found = socket.getaddrinfo(settings.host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise FitdError(f"--host {settings.host!r} is not an address: {error}") from None
    _check_tls(settings)
    if not all(ipaddress.ip_address(address[0]).is_loopback for *_, address in found):  # gRPC binds them all
        _check_access(settings, has_tokens)
    family, *_, (host, *_) = found[0]
    with ExitStack() as stack:
        ports: dict[str, Any] = {}
        for name in "port", "metrics_port", "web_port":
            if (port := getattr(settings, name)) is None:
                continue
            try:
                ports[name] = stack.enter_context(socket.create_server((host, port), family=family)).getsockname()[1]
            except OSError as error:
                cause = str(error.strerror).partition(" (")[0].lower()
                raise FitdError(
                    f"cannot listen on {settings.address(port)}: {cause}; choose another {flag_of(name)}"
                ) from None
    return replace(settings, **ports)


def _check_access(settings: Settings, has_tokens: bool) -> None:
    if not (has_tokens or settings.tls_client_ca or settings.insecure):
        raise FitdError(
            f"--host {settings.host} would let anyone who reaches it read and delete jobs; "
            "first run `fitd token create NAME`, or give --tls-client-ca, or pass --insecure"
        )
    if settings.web_port is not None and not (settings.tls_cert or settings.insecure):
        raise FitdError(
            f"--web-port on --host {settings.host} would send tokens as plain text; "
            "give --tls-cert and --tls-key, or behind a proxy that has TLS, pass --insecure"
        )
    if not settings.tls_cert:
        _log.warning("without --tls-cert, tokens and data cross the network as plain text")


def _check_tls(settings: Settings) -> None:
    """gRPC would only say that it cannot bind the port."""
    if not (settings.tls_cert or settings.tls_key or settings.tls_client_ca):
        return
    if not (settings.tls_cert and settings.tls_key):
        raise FitdError("TLS needs both --tls-cert and --tls-key")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
    except OSError as error:
        message = "--tls-cert must be a PEM certificate, and --tls-key its PEM key without a password"
        raise FitdError(f"{message} ({error.strerror})") from None
    try:
        if settings.tls_client_ca:
            context.load_verify_locations(settings.tls_client_ca)
    except OSError as error:
        raise FitdError(f"--tls-client-ca must hold PEM certificates ({error.strerror})") from None
