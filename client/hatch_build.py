"""Gathers fitd-client's modules from the full package's sources, into `fitd_client/`."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

FOLDERS = ("client", "wire", "values", "v1", "xarray", "bluesky")
TRACER = ("__init__", "expression", "functions", "printing", "tracer", "tracing")  # makes formulas of Bluesky's models
PATTERNS = ("*.py", "display/*.py", *(f"{folder}/**/*.py*" for folder in FOLDERS))
PATTERNS += tuple(f"formulas/{name}.py" for name in TRACER)


def _sources(here: Path) -> Iterator[tuple[Path, Path]]:
    """Each file, and its place in the package."""
    if (gathered := here / "fitd_client").is_dir():  # in an sdist
        places = [(gathered, "**/*.*")]
    else:
        places = [*((here.parent / "fitd", pattern) for pattern in PATTERNS), (here.parent, "protos/**/*.proto")]
    for folder, pattern in places:
        yield from ((path, path.relative_to(folder)) for path in folder.glob(pattern) if path.suffix != ".pyc")


class Gather(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            raise ValueError("fitd-client is gathered when it is built; for an editable install, take the full package")
        files = {str(path): f"fitd_client/{place.as_posix()}" for path, place in _sources(Path(self.root))}
        if "fitd_client/__init__.py" not in files.values():
            raise FileNotFoundError("fitd-client is built from its sdist, or from its folder in a whole checkout")
        build_data["force_include"].update(files)
