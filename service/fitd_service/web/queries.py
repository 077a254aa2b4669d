"""The part of an address after the question mark. A misspelt name is refused: ignored, it would change the answer."""

from __future__ import annotations

import math
from typing import Self

from starlette.requests import Request

from fitd.errors import InvalidRequest, suggest


class Query:
    def __init__(self, request: Request) -> None:
        self._given = request.query_params

    def allow(self, *names: str) -> Self:
        for name in self._given.keys() - set(names):
            raise InvalidRequest(f"the query's {name[:60]!r} is unknown; {suggest(name, names)}", name[:60])
        return self

    def all(self, name: str) -> list[str]:
        return self._given.getlist(name)

    def text(self, name: str) -> str:
        if len(self.all(name)) > 1:
            raise InvalidRequest(f"{name} is given twice", name)
        return self._given.get(name, "")

    def choice(self, name: str, *choices: str) -> str:
        """The first is the default."""
        if (text := self.text(name) or choices[0]) not in choices:
            raise InvalidRequest(f"{name}: {text[:60]!r} is unknown; {suggest(text, choices)}", name)
        return text

    def flag(self, name: str) -> bool:
        if self.all(name) == [""]:  # whoever writes ?not_ok does not mean false
            raise InvalidRequest(f"{name} needs a value: {name}=true or {name}=false", name)
        return self.choice(name, "false", "true", "0", "1", "FALSE", "TRUE") in ("true", "1", "TRUE")

    def number(self, name: str, least: float, most: float) -> float:
        """`least` is the default."""
        try:
            value = float(self.text(name) or least)
        except ValueError:
            value = math.nan
        if not least <= value <= most:
            raise InvalidRequest(f"{name} must be a number from {least:g} to {most:g}", name)
        return value

    def whole(self, name: str, least: int, most: int) -> int:
        if (value := self.number(name, least, most)) % 1:
            raise InvalidRequest(f"{name} must be a whole number", name)
        return int(value)

    def labels(self) -> dict[str, str]:
        found: dict[str, str] = {}
        for key, equals, value in (pair.partition("=") for pair in self.all("label")):
            if not equals or found.setdefault(key, value) != value:
                raise InvalidRequest("label must be KEY=VALUE, with each key once", "label")
        return found
