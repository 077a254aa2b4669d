"""Who is calling: by a bearer token, by a client certificate, or anyone where neither is in use."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

import grpc

from fitd.jobs.settings import Settings
from fitd.jobs.tokens import REGISTER_MODELS, Tokens, digest_of
from fitd.wire.errors import AccessDenied
from fitd_service.interceptors import Interceptor

_TRUST_SECONDS = 1.0  # for which an answer of the database is reused; a revocation takes this long
owner: ContextVar[str] = ContextVar("owner")  # gRPC runs each call, with its streamed answer, in a new context


class _Caller(NamedTuple):
    owner: str
    may_register: bool


class Access(Interceptor):
    """Sets `owner` for the call. Once any token has been made, every caller must prove who they are."""

    def __init__(self, tokens: Tokens, settings: Settings) -> None:
        super().__init__()
        self._tokens, self._checks_certificates = tokens, bool(settings.tls_client_ca)
        self._known: dict[bytes, tuple[float, _Caller]] = {}
        self._open_until = 0.0  # -inf: closed for good

    @contextmanager
    def around(self, method: str, context: Any) -> Iterator[None]:
        caller = self._caller(context)
        if method == "RegisterModel" and not caller.may_register:
            message = "registering a model needs a token that was made with --register-models"
            raise AccessDenied(message, "PERMISSION_DENIED")
        owner.set(caller.owner)
        yield

    def _caller(self, context: Any) -> _Caller:
        for key, value in context.invocation_metadata():
            if key == "authorization":
                return self._bearer(value)
        if self._checks_certificates:
            names = context.auth_context()
            if found := names.get("x509_common_name") or names.get("x509_subject_alternative_name"):
                return _Caller("certificate:" + found[0].decode(errors="replace").replace("\0", ""), False)
            raise AccessDenied("the client's certificate has no name; send a token")
        if not self._is_open():
            raise AccessDenied("this service needs a token, sent as the header `authorization: Bearer TOKEN`")
        return _Caller("", True)

    def _bearer(self, header: str) -> _Caller:
        scheme, _, secret = header.partition(" ")
        digest, now = digest_of(secret.strip()), time.monotonic()
        until, caller = self._known.get(digest, (0.0, None))
        if scheme.lower() != "bearer" or caller is None or now > until:
            token = self._tokens.find(digest) if scheme.lower() == "bearer" else None
            if token is None and not self._tokens.exist():  # letting it in would show its jobs to all
                raise AccessDenied("this service has no tokens; call without one, or run `fitd token create` there")
            if token is None:
                raise AccessDenied("the token is unknown, expired or revoked")
            caller = _Caller(token.owner, REGISTER_MODELS in token.rights)
            self._known[digest], self._open_until = (now + _TRUST_SECONDS, caller), -math.inf
        return caller

    def _is_open(self) -> bool:
        if -math.inf < self._open_until < time.monotonic():
            is_closed = self._tokens.exist() or self._open_until == -math.inf
            self._open_until = -math.inf if is_closed else time.monotonic() + _TRUST_SECONDS
        return self._open_until > -math.inf


def credentials(settings: Settings) -> grpc.ServerCredentials | None:
    if not settings.tls_cert:
        return None
    authority = Path(settings.tls_client_ca).read_bytes() if settings.tls_client_ca else None
    identity = Path(settings.tls_key).read_bytes(), Path(settings.tls_cert).read_bytes()
    return grpc.ssl_server_credentials([identity], authority, require_client_auth=authority is not None)
