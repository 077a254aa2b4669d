"""Reads the broker's URL, once for both of its clients: redis-py and Kombu differ on much of the syntax."""

from __future__ import annotations

import re
from typing import Any
from urllib.parse import urlsplit

from redis.connection import parse_url

from fitd.errors import FitdError

_TLS_OPTIONS = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile", "ssl_cert_reqs", "ssl_check_hostname")
_PLAIN_OPTIONS = ("connection_class", "host", "port", "path", "db", "username", "password")


def broker_options(url: str) -> dict[str, Any]:
    """The keywords of a redis-py connection pool. No message quotes the URL, which may hold a password."""
    try:
        parts, options = urlsplit(url), parse_url(url)
    except ValueError:
        raise _malformed() from None
    if parts.scheme == "unix":
        is_whole = "path" in options and not parts.hostname
    else:  # a bare / ? or # in a password makes a host or a port of what comes before it
        is_whole = "host" in options and bool(re.fullmatch(r"/?\d*", parts.path)) and "@" not in parts.query
    if parts.fragment or not is_whole:
        raise _malformed()
    if parts.scheme == "rediss":
        options = {"ssl_cert_reqs": "required"} | options
    if options.keys() - {*_PLAIN_OPTIONS, *(_TLS_OPTIONS if parts.scheme == "rediss" else ())}:
        raise FitdError(f"the broker's URL takes only the option db, and with rediss:// {', '.join(_TLS_OPTIONS)}")
    return options


def _malformed() -> FitdError:
    forms = "redis://:PASSWORD@HOST:PORT/NUMBER, rediss://... or unix:///SOCKET"
    return FitdError(f"the broker must be given as {forms}; in a password, write / as %2F, ? as %3F and # as %23")
