"""Results as a report, JSON or CSV, and their pictures."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self, TextIO

import numpy as np

from fitd.display.report import as_dict, batch_as_dict, plain
from fitd.display.sheets import Block, block_of, write_sheet
from fitd.errors import FitdError
from fitd.result import BatchResult, FitResult
from fitd_cli.exits import Exit, code_of, complain
from fitd_cli.syntax import items, refusal
from fitd_cli.terminal import printable, tell

Result = FitResult | BatchResult
_PICTURES = (".png", ".svg", ".pdf")
_NOT_TEXT = (*_PICTURES, ".xlsx", ".xls", ".ods", ".npy", ".npz", ".h5", ".hdf5", ".mat")


def _checked_target(path: str | None, flag: str, inputs: Iterable[str]) -> Path | None:
    """Found out before the work, not after it."""
    if path is None or (path == "-" and flag == "--output"):
        return None
    target = Path(path)
    if target.is_dir():
        raise refusal(flag, f"{target} is a folder; name a file")
    if not target.parent.is_dir():
        raise refusal(flag, f"there is no folder {target.parent}")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise refusal(flag, f"there is no permission to write {target}")
    if target.is_file() and any(os.path.exists(file) and target.samefile(file) for file in inputs):
        raise refusal(flag, f"{target} is also read as data; name another file")
    return target


class Output:
    """Takes the values of `output_flags`. Reports are written as they come, and JSON and CSV at the end."""

    def __init__(self, values: dict[str, Any], inputs: Iterable[str] = ()) -> None:
        if values["json"] and values["csv"]:
            raise refusal("--csv", "it does not go with --json; choose one")
        self._path = _checked_target(values["output"], "--output", inputs)
        if self._path and self._path.suffix.lower() in _NOT_TEXT:
            ways = "end the name in .csv, .json or .txt, or for a picture give --plot"
            raise refusal("--output", f"it cannot write {self._path.suffix}; {ways}")
        self.plot = _checked_target(values["plot"], "--plot", inputs)
        if self.plot and self.plot.suffix.lower() not in _PICTURES:
            raise refusal("--plot", f"the name must end in one of {', '.join(_PICTURES)}")
        self._surface = tuple(items([values["surface"] or ""]))
        if self._surface and not (self.plot and len(self._surface) == 2):
            raise refusal("--surface", "name two parameters, as in a,b, and give --plot FILE")
        ending = self._path.suffix.lower().lstrip(".") if self._path else ""
        self._form = "json" if values["json"] else "csv" if values["csv"] else ending
        self._file: TextIO | None = None
        self._entries: list[dict[str, Any]] = []
        self._has_written, self._is_list = False, False
        self.code = Exit.OK

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """After an interruption, too, what has been fitted is written."""
        try:
            if self._entries and self._form == "json":
                whole = self._entries if self._is_list else self._entries[0]
                print(json.dumps(whole, allow_nan=False), file=self._stream(), flush=True)
            elif self._entries:
                write_sheet(self._entries, self._stream())
                self._stream().flush()
        finally:
            if self._file:
                self._file.close()

    def add(
        self, result: Result | None, heading: list[str], about: dict[str, Any], cells: Block, is_alone: bool = True
    ) -> None:
        """What goes with the result is `heading` in a report, `about` in JSON and `cells` in CSV."""
        self._is_list |= not is_alone
        if result is not None and not np.all(result.converged):
            self.code = self.code or Exit.NOT_CONVERGED
        if self._form == "json":
            found = (
                {} if result is None else as_dict(result) if isinstance(result, FitResult) else batch_as_dict(result)
            )
            self._entries.append(found | plain(about))
        elif self._form == "csv":
            self._entries.append(cells | ({} if result is None else block_of(result)))
            tell("\n".join(heading))  # a row has no room for it
        else:
            text = "\n".join(heading + ([] if result is None else [str(result)]))
            print("\n" * self._has_written + printable(text), file=self._stream(), flush=True)
            self._has_written = True

    def fail(self, error: BaseException, message: str) -> None:
        complain(message)
        if self.code in (Exit.OK, Exit.NOT_CONVERGED):
            self.code = code_of(error)

    def add_failure(self, message: str, about: dict[str, Any], cells: Block) -> None:
        """One of several fits has no result."""
        self._is_list = True
        if self._form == "json":
            self._entries.append(about | {"converged": False, "ok": False, "error": message})
        elif self._form == "csv":
            self._entries.append(cells | {"converged": False, "ok": False, "error": message})

    def draw(self, subject: Any, path: Path, is_batch: bool, **keywords: Any) -> None:
        """`subject` is a result or a job. A picture that fails does not take the numbers with it."""
        try:
            if self._surface and is_batch:
                raise refusal("--surface", "a batch has no single χ² surface")
            keywords["surface"] = self._surface
            subject.plot(path, **{name: value for name, value in keywords.items() if value})
        except FitdError as error:
            self.fail(error, f"{path} was not drawn: {error}")
        except OSError as error:
            self.fail(error, f"{path} was not drawn: {error.strerror}")

    def _stream(self) -> TextIO:
        if self._path and not self._file:
            self._file = self._path.open("w", encoding="utf-8", errors="replace", newline="")
        return self._file or sys.stdout
