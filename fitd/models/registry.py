"""Models by name: built-in ones, then the operator's Python functions, then stored formulas."""

from __future__ import annotations

import contextlib
import contextvars
import hashlib
import importlib.metadata
import os
import sys
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from fitd.errors import InvalidRequest, UnknownModel, suggest
from fitd.models.builtin import BUILTINS
from fitd.models.definition import Model, formula_model, parameter_order, python_model

__all__ = ["DEFAULT_REGISTRY", "Model", "Registry", "formula_model", "model", "parameter_order", "python_model"]

Lookup = Callable[[str], Model | None]

# While a registry loads a file, the decorator hands its models to that load and to no other registry.
_collected: contextvars.ContextVar[list[Model] | None] = contextvars.ContextVar("collected", default=None)


class Registry:
    """`lookup` supplies stored formula models."""

    def __init__(self, lookup: Lookup | None = None) -> None:
        self._lookup = lookup
        self._python: dict[str, Model] = {}

    def with_lookup(self, lookup: Lookup | None) -> Registry:
        """A view of the same Python models with another source of stored ones."""
        view = Registry(lookup)
        view._python = self._python
        return view

    def find(self, name: str) -> Model | None:
        return BUILTINS.get(name) or self._python.get(name) or (self._lookup(name) if self._lookup else None)

    def get(self, name: str) -> Model:
        found = self.find(name)
        if found is None:
            nearest = suggest(name, (known.name for known in self.models()))
            raise UnknownModel(f"model: none is called {name[:100]!r}; {nearest}", "model")
        return found

    def models(self) -> list[Model]:
        """The built-in and Python models, sorted by name."""
        return sorted([*BUILTINS.values(), *self._python.values()], key=lambda known: known.name)

    def add(self, new: Model) -> None:
        """Register a Python model. It replaces an earlier one, as when a notebook cell runs again."""
        _check_not_built_in(new, "")
        self._python[new.name] = new

    def load_file(self, path: str | os.PathLike[str]) -> list[Model]:
        """Run a Python file and register the models that it decorates."""
        file = Path(path).resolve()
        if not file.is_file():
            raise InvalidRequest(f"models: there is no file {path}", "models")
        module = types.ModuleType(f"fitd_models_{hashlib.sha256(os.fsencode(file)).hexdigest()[:12]}")
        module.__file__ = str(file)
        sys.modules[module.__name__] = module  # dataclasses and numba look a function's module up
        with _loading(str(path)) as found:
            exec(compile(file.read_bytes(), file, "exec", dont_inherit=True), vars(module))
            found += _models_in(module)
        return self._add_all(found, str(path))

    def load_entry_points(self) -> list[Model]:
        """Register what installed packages offer under `fitd.models`: modules of models, or functions."""
        loaded = []
        for entry in sorted(importlib.metadata.entry_points(group="fitd.models"), key=lambda entry: entry.name):
            source = f"the entry point {entry.name} = {entry.value}"
            with _loading(source) as found:
                target = entry.load()
                if isinstance(target, types.ModuleType):
                    found += _models_in(target)
                else:
                    found[:] = [getattr(target, "fitd_model", None) or python_model(target, entry.name)]
            loaded += self._add_all(found, source)
        return loaded

    def _add_all(self, found: list[Model], source: str) -> list[Model]:
        if not found:
            raise InvalidRequest(f"models: {source} has no models; decorate a function with @fitd.model", "models")
        new: dict[str, Model] = {}
        for each in found:
            _check_not_built_in(each, f" in {source}")
            earlier = new.get(each.name) or self._python.get(each.name) or each
            if _origin(earlier) != _origin(each):
                raise InvalidRequest(f"models: {each.name!r} in {source} is defined twice; rename one", "models")
            new[each.name] = each
        self._python.update(new)
        return list(new.values())


DEFAULT_REGISTRY = Registry()


def model(name: str | Callable[..., Any] | None = None, **keywords: Any) -> Any:
    """Register a function `f(x, a, b, ...)` as a model. Use it as a decorator: `@model` or `@model("my_decay", ...)`.

    Args:
        name: What fits call the model; by default the function's name.

    Keyword Args:
        variables: The arguments that are variables; by default the first. With none, the function returns residuals.
        jacobian: A function of the same arguments that returns a column of derivatives for each parameter, or a
            mapping by name.
        guess: A function `guess(x, y)` that returns starts by name.
        bounds: `{name: (low, high)}`, with None for no bound.
        version: Raise it when the function changes: a job runs only with the version that it was submitted under.
        description: What `fitd models` shows; by default from the function's docstring.
    """

    def register(function: Any) -> Any:
        made = python_model(function, name if isinstance(name, str) else None, **keywords)
        collected = _collected.get()
        if collected is None:
            DEFAULT_REGISTRY.add(made)
        else:
            collected.append(made)
        function.fitd_name, function.fitd_model = made.name, made
        return function

    return register(name) if callable(name) else register


@contextlib.contextmanager
def _loading(source: str) -> Iterator[list[Model]]:
    found: list[Model] = []
    token = _collected.set(found)
    try:
        yield found
    except (Exception, SystemExit) as error:
        raise InvalidRequest(f"models: {source} raised {type(error).__name__}: {error}", "models") from error
    finally:
        _collected.reset(token)


def _models_in(module: types.ModuleType) -> list[Model]:
    """Also those that were decorated in an earlier import."""
    held = (getattr(value, "fitd_model", None) for value in list(vars(module).values()) if callable(value))
    return [each for each in held if isinstance(each, Model)]


def _origin(known: Model) -> tuple[object, ...]:
    """Equal for the same function loaded twice, also once as a file and once as a module."""
    module = sys.modules.get(getattr(known.function, "__module__", ""))
    file = getattr(module, "__file__", None)
    return Path(file).resolve() if file else module, getattr(known.function, "__qualname__", None)


def is_reserved(name: str) -> bool:
    """Later built-in models take the prefix, so that none can hide a user's."""
    return name in BUILTINS or name.startswith("fitd_")


def _check_not_built_in(new: Model, place: str) -> None:
    if is_reserved(new.name):
        raise InvalidRequest(f"models: {new.name!r}{place} is kept for a built-in model; choose another name", "models")
