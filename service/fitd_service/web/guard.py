"""What every request passes first: is it meant for this server, and did this server's own page send it?

A browser on a machine that reaches the port would otherwise let any site use it, directly or by DNS rebinding.
"""

from __future__ import annotations

import ipaddress
import re
import socket
from contextlib import suppress

from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from fitd.jobs.settings import Settings
from fitd.wire.errors import AccessDenied
from fitd_service.web.answers import error_answer

_EMPTY = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"  # Plotly adds an empty <style>, and then its rules
POLICY = (
    f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY}; img-src 'self' data:; connect-src 'self'; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)
_HEADERS = {
    b"content-security-policy": POLICY.encode(),
    b"x-content-type-options": b"nosniff",
    b"referrer-policy": b"same-origin",  # with none at all, a browser would send the origin as "null"
    b"cross-origin-resource-policy": b"same-origin",
    b"cross-origin-opener-policy": b"same-origin",
    b"cache-control": b"no-store",
}
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d{1,5})?")


def _is_loopback(name: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(name).is_loopback
    return name == "localhost"


class Guard:
    """It also sets the headers of every response, and turns exceptions into statuses."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        own = () if _is_loopback(settings.host) else (settings.host, socket.gethostname())
        self._app, self._names = app, {name.lower() for name in (*own, *settings.web_name)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        has_begun = False

        async def send_safely(message: Message) -> None:
            nonlocal has_begun
            if message["type"] == "http.response.start":
                has_begun, message["headers"] = True, list((_HEADERS | dict(message["headers"])).items())
            await send(message)

        try:
            self._check(scope)
            await self._app(scope, receive, send_safely)
        except ClientDisconnect:
            pass
        except Exception as error:
            if has_begun:
                raise
            await error_answer(error)(scope, receive, send_safely)

    def _check(self, scope: Scope) -> None:
        headers = Headers(scope=scope)
        found = _HOST.fullmatch(host := headers.get("host", "").lower())
        name = (found[1] or found[2]) if found else ""
        if not (_is_loopback(name) or name in self._names or name == scope["server"][0]):
            raise _refusal(f"this server does not answer to the host {host[:100]!r}; to allow it, give --web-name")
        if headers.get("origin", f"http://{host}").lower() not in (f"http://{host}", f"https://{host}"):
            raise _refusal("a page of another origin may not call this server")
        is_link = scope["method"] == "GET" and headers.get("sec-fetch-mode") == "navigate"
        if headers.get("sec-fetch-site", "none") not in ("none", "same-origin") and not is_link:
            raise _refusal("a page of another origin may not call this server")


def _refusal(message: str) -> AccessDenied:
    return AccessDenied(message, "PERMISSION_DENIED")
