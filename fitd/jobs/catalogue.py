"""The models that a service knows: built-in ones, the operator's files, and formulas stored with their versions."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping

from sqlalchemy import bindparam, func, select

from fitd.errors import InvalidRequest, UnknownModel, suggest
from fitd.jobs.database import NOW, Database
from fitd.jobs.schema import models
from fitd.jobs.settings import Settings
from fitd.models.registry import Model, Registry, formula_model, is_reserved
from fitd.v1 import model_pb2
from fitd.wire.model import get_model, model_message

_MAX_DEFINITION_BYTES = 2 << 20  # so that any model fits in a response
_MAX_NAME_LENGTH = 100
_NAMED = models.c.name == bindparam("name")
_LATEST = select(func.max(models.c.version)).where(_NAMED)


class _Latest(Registry):
    """For an unknown name, it offers stored models too."""

    def __init__(self, lookup: Callable[[str], Model | None], names: Callable[[], list[str]]) -> None:
        super().__init__(lookup)
        self._names = names

    def get(self, name: str, field: str = "model") -> Model:
        if (found := self.find(name)) is None:
            raise UnknownModel(f"{field}: there is no model {name[:80]!r}; {suggest(name, self._names())}", field)
        return found


class Catalogue:
    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self._limits = settings.limits
        self._loaded = Registry()
        self._loaded.load_entry_points()
        for path in settings.models:
            self._loaded.load_file(path)
        self._stored = functools.lru_cache(1024)(self._read)  # a version never changes
        self.latest = _Latest(self._loaded.with_lookup(self._latest).find, self.names)

    def pinned(self, versions: Mapping[str, int]) -> Registry:
        """The models as they were when a job was accepted."""

        def lookup(name: str) -> Model | None:
            try:
                return self._stored(name, versions[name]) if name in versions else None
            except UnknownModel:
                return None

        return self._loaded.with_lookup(lookup)

    def names(self) -> list[str]:
        with self._database.read() as connection:
            stored = connection.scalars(select(models.c.name).distinct()).all()
        return sorted({*stored, *(model.name for model in self._loaded.models())})

    def get(self, name: str, version: int = 0) -> Model:
        model = self.latest.get(name, "name")
        return model if version in (0, model.version) else self._stored(name, version)

    def register(self, owner: str, message: model_pb2.Model) -> Model:
        """Store a formula as the next version of its name, unless the latest is the same."""
        if len(message.name) > _MAX_NAME_LENGTH:
            raise InvalidRequest(f"name has more than {_MAX_NAME_LENGTH} characters", "name")
        if is_reserved(message.name) or self._loaded.find(message.name):
            raise InvalidRequest(
                f"name: {message.name!r} is kept for a built-in or Python model; choose another", "name"
            )
        definition = model_message(self._parsed(message, 1)).SerializeToString(deterministic=True)
        if len(definition) > _MAX_DEFINITION_BYTES:
            raise InvalidRequest(f"model has more than {_MAX_DEFINITION_BYTES:,} bytes", "model")
        newest = select(models.c.version, models.c.definition).where(models.c.name == message.name)
        add = self._database.upsert(models).values(
            name=message.name, definition=definition, owner=owner, create_time=NOW
        )
        while True:  # until no other server has taken the version first
            with self._database.write() as connection:
                latest = connection.execute(newest.order_by(models.c.version.desc()).limit(1)).first()
                version, stored = latest or (0, b"")
                if stored == definition:
                    return self._parsed(message, version)
                connection.execute(add.values(version=version + 1).on_conflict_do_nothing())

    def _latest(self, name: str) -> Model | None:
        if not name.isidentifier():
            return None
        with self._database.read() as connection:
            version = connection.scalar(_LATEST, {"name": name})
        return None if version is None else self._stored(name, version)

    def _read(self, name: str, version: int) -> Model:
        query = select(models.c.definition).where(_NAMED, models.c.version == version)
        with self._database.read() as connection:
            definition = connection.scalar(query, {"name": name})
        if definition is None:
            raise UnknownModel(f"version: the model {name!r} has no version {version}", "version")
        return self._parsed(model_pb2.Model.FromString(definition), version)

    def _parsed(self, message: model_pb2.Model, version: int) -> Model:
        m = get_model(message)
        return formula_model(
            m.name, m.formula, m.variables, m.defaults, m.bounds, m.description, version, self._limits, m.tables
        )
