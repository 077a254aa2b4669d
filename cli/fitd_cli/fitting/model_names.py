"""The names in a model, which the command needs before it can choose columns or share parameters."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

from fitd.errors import UnknownModel
from fitd.fitting.plan.binding import bind
from fitd.formulas.parser import parse
from fitd.formulas.splines import splines_of
from fitd.models.registry import DEFAULT_REGISTRY, Model, Registry, formula_model
from fitd.values.arguments import as_tables, data_set
from fitd.values.limits import DEFAULT_LIMITS

if TYPE_CHECKING:
    from fitd.client import Client
    from fitd_cli.fitting.data import Data


class ModelNames:
    def __init__(self, text: str, keywords: dict[str, Any], client: Client | None) -> None:
        self.text = text
        start = keywords.get("start", {})
        self._start = start if isinstance(start, dict) else tuple(start)
        self._constants = keywords.get("constants", {})
        given = {*self._start, *self._constants, *keywords.get("tied", ())}
        self._tables = keywords.get("tables")
        names = parse(text, tables=splines_of(as_tables(self._tables), DEFAULT_LIMITS)).names
        self.open = [name for name in names if name not in given]  # each could be a variable
        self._registry = Registry(functools.cache(functools.partial(_outline, client))) if client else DEFAULT_REGISTRY

    @functools.cached_property
    def variables(self) -> tuple[str, ...]:
        """Those of a model that is made of registered ones; none for a formula."""
        found = []
        for name in self.open:
            if name in ("x", "t") or (model := self._registry.find(name)) is None:
                return ()
            found.append(model.variables)
        return max(found, key=len, default=())

    def parameters(self, data: Data) -> tuple[str, ...]:
        response = data.keywords.get("response")
        part = data_set(self.text, data.x, data.y, constants=self._constants, response=response, tables=self._tables)
        return bind(part, self._start, self._registry, DEFAULT_LIMITS).parameters


def _outline(client: Client, name: str) -> Model | None:
    """A model with the names of the service's, though not its values."""
    try:
        known = client.model(name)
    except UnknownModel:
        return None
    variables = known.variables or ("x",)
    return formula_model(name, " + ".join([*variables, *known.parameters]), variables)
