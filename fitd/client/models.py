"""The models that a job used, brought here so that its result has bands and a picture."""

from __future__ import annotations

import contextlib
import functools
import weakref
from collections.abc import Mapping
from typing import Any

from fitd.client.connection import Connection
from fitd.errors import FitdError, ModelError, UnknownModel
from fitd.v1 import service_pb2
from fitd.values.model import Model
from fitd.wire.model import ModelInfo, get_model

_FETCH_SECONDS = 10
_fetched: weakref.WeakKeyDictionary[Connection, dict[tuple[str, int], ModelInfo]] = weakref.WeakKeyDictionary()


async def job_models(connection: Connection, versions: Mapping[str, int]) -> JobModels:
    """It fetches at once, as a result outlives its client; once for each version."""
    known = _fetched.setdefault(connection, {})
    for name, version in versions.items():
        if (name, version) not in known:
            message = service_pb2.GetModelRequest(name=name, version=version)
            with contextlib.suppress(FitdError, TimeoutError):  # the result is worth having without its model
                reply = await connection.call(connection.stub.GetModel, message, _FETCH_SECONDS)
                known[name, version] = get_model(reply.model)
    return JobModels({name: known.get((name, version)) for name, version in versions.items()})


class JobModels:
    """Stands in for a `Registry`."""

    def __init__(self, models: dict[str, ModelInfo | None]) -> None:
        self._models = models

    def find(self, name: str) -> Model | None:
        return self.get(name) if name in self._models else None

    def get(self, name: str) -> Model:
        from fitd.models.registry import DEFAULT_REGISTRY, formula_model

        m, own = self._models.get(name), DEFAULT_REGISTRY.find(name)
        if own is not None and own.kind == "builtin" and (m is None or m.kind == "builtin"):
            return own
        if m is None:
            raise UnknownModel(f"the service did not give the job's version of the model {name}", "model")
        if m.formula:
            return formula_model(
                name, m.formula, m.variables, m.defaults, m.bounds, m.description, m.version, tables=m.tables
            )
        if own is not None and (own.version, own.variables, own.parameters) == (m.version, m.variables, m.parameters):
            return own
        absent = functools.partial(_refuse, name)
        return Model(name, m.version, "python", "", "", m.variables, m.parameters, m.defaults, m.bounds, {}, absent)


def _refuse(name: str, *_: Any) -> None:
    raise ModelError(f"the Python model {name} exists only on the service; fit with curve=True, or import its file")
