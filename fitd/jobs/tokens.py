"""Bearer tokens. Only their SHA-256 is stored: they are random, so a slow hash would add nothing."""

from __future__ import annotations

import hashlib
import re
import secrets
from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import insert, or_, select, update

from fitd.errors import InvalidRequest
from fitd.jobs.database import NOW, Database
from fitd.jobs.schema import tokens

REGISTER_MODELS = "register_models"
_OWNER = re.compile(r"[\w.@-]{0,63}")  # without a colon, which marks the owner of a certificate
_IS_VALID = or_(tokens.c.expire_time.is_(None), tokens.c.expire_time > NOW)
_FIELDS = tokens.c.id, tokens.c.owner, tokens.c.rights, tokens.c.create_time, tokens.c.expire_time, _IS_VALID


class Token(NamedTuple):
    id: str
    owner: str
    rights: list[str]
    create_time: float
    expire_time: float | None
    is_valid: bool


def digest_of(secret: str) -> bytes:
    return hashlib.sha256(secret.encode(errors="replace")).digest()


class Tokens:
    """A revoked token keeps its row: revoking the last one must not open the service to all."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def create(self, owner: str, rights: Collection[str] = (), seconds: float | None = None) -> tuple[str, str]:
        """The new token's id, and its secret, which cannot be read again."""
        if not _OWNER.fullmatch(owner):
            raise InvalidRequest("an owner's name has up to 63 letters, digits and any of _ . @ -", "owner")
        id, secret = secrets.token_hex(4), f"fitd_{secrets.token_urlsafe(32)}"
        row = {"id": id, "digest": digest_of(secret), "owner": owner, "rights": sorted(rights)}
        times = {"create_time": NOW, "expire_time": None if seconds is None else NOW + seconds}
        with self._database.write() as connection:
            connection.execute(insert(tokens).values(row | times))
        return id, secret

    def revoke(self, id: str) -> None:
        with self._database.write() as connection:
            if not connection.execute(update(tokens).where(tokens.c.id == id).values(expire_time=NOW - 1)).rowcount:
                raise InvalidRequest("no token has that id; `fitd token list` shows them", "id")

    def all(self) -> list[Token]:
        with self._database.read() as connection:
            return [Token._make(row) for row in connection.execute(select(*_FIELDS).order_by(tokens.c.create_time))]

    def exist(self) -> bool:
        with self._database.read() as connection:
            return connection.scalar(select(tokens.c.id).limit(1)) is not None

    def find(self, digest: bytes) -> Token | None:
        with self._database.read() as connection:
            row = connection.execute(select(*_FIELDS).where(tokens.c.digest == digest, _IS_VALID)).first()
        return Token._make(row) if row else None
