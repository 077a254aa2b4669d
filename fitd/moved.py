"""Module paths that released programs and pickles use, and the modules that now answer to them."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "fitd.arguments": "fitd.values.arguments",
    "fitd.batch": "",  # only a folder for the next
    "fitd.batch.result": "fitd.result",
    "fitd.codes": "fitd.values.codes",
    "fitd.compatibility": "fitd.api.compatibility",
    "fitd.limits": "fitd.values.limits",
    "fitd.options": "fitd.values.options",
    "fitd.request": "fitd.values.request",
}


class Finder:
    """Comes last in `sys.meta_path`, so it costs other imports nothing."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=not MOVED[name]) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if home := MOVED[module.__name__]:
            sys.modules[module.__name__] = importlib.import_module(home)
