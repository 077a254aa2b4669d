"""One global fit from several sets of data. A parameter that is not shared becomes a_1, a_2, ..."""

from __future__ import annotations

import re
from typing import Any

from fitd.errors import suggest
from fitd.values.arguments import data_set
from fitd_cli.fitting.data import Data
from fitd_cli.fitting.keywords import OF_DATA
from fitd_cli.fitting.model_names import ModelNames
from fitd_cli.syntax import refusal

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*+(?!\s*\()")


def global_arguments(
    parts: list[Data], model: ModelNames, shared: list[str], keywords: dict[str, Any]
) -> dict[str, Any]:
    """What a flag says of `a` holds for each a_N, unless it names that too."""
    names = model.parameters(parts[0])
    for name in set(shared) - {*names, "all"}:
        raise refusal("--shared", f"{name!r} is not a parameter; {suggest(name, names)}")
    own = set() if "all" in shared else set(names) - set(shared)
    numbers = range(1, len(parts) + 1)
    for name in {f"{name}_{number}" for name in own for number in numbers} & set(names):
        raise refusal("--shared", f"{name!r} is needed for a data set's own parameter; rename it in the model")

    def numbered(text: str, number: int) -> str:
        return _NAME.sub(lambda found: f"{found[0]}_{number}" if found[0] in own else found[0], text)

    arguments = {name: value for name, value in keywords.items() if name not in OF_DATA}
    for field in "start", "dp":
        if isinstance(arguments.get(field), list) and len(arguments[field]) == len(names):
            arguments[field] = dict(zip(names, arguments[field], strict=True))
    for field in "start", "dp", "bounds", "priors":
        if isinstance(given := arguments.get(field), dict):
            spread = {numbered(name, number): value for name, value in given.items() for number in numbers}
            arguments[field] = spread | {name: value for name, value in given.items() if numbered(name, 1) == name}
    for field in "fixed", "profile":
        if isinstance(given := arguments.get(field), list):
            arguments[field] = list(dict.fromkeys(numbered(name, number) for name in given for number in numbers))
    for field in {"tied", "derived"} & set(arguments):
        formulas: dict[str, str] = {}
        for name, text in arguments[field].items():
            if name in own or (field == "derived" and numbered(text, 1) != text):
                formulas |= {f"{name}_{number}": numbered(text, number) for number in numbers}
            else:
                formulas[name] = text
        arguments[field] = formulas

    sets = []
    for number, part in zip(numbers, parts, strict=True):
        of_data = {name: keywords.get(name) for name in OF_DATA} | part.keywords
        if "nan_policy" in of_data:
            arguments["nan_policy"] = of_data.pop("nan_policy")
        rename = {name: f"{name}_{number}" for name in names if name in own}
        sets.append(data_set(model.text, part.x, part.y, rename=rename, **of_data))
    return arguments | {"model": sets}
