"""Writes the built-in models into models.md. Run by `make docs`."""

import math

from benchmarks.tables import DOCS, write
from fitd.models.builtin import BUILTINS
from fitd.models.definition import Model

PAGE = DOCS / "models.md"


def _parameter(model: Model, name: str) -> str:
    low, high = model.bounds.get(name, (-math.inf, math.inf))
    if math.isfinite(low) and math.isfinite(high):
        return f"`{name}` from {low:g} to {high:g}"
    return f"`{name}`" + f" ≥ {low:g}" * math.isfinite(low) + f" ≤ {high:g}" * math.isfinite(high)


def _section(model: Model) -> str:
    lines = [
        f"### `{model.name}`\n",
        f"{model.description}\n",
        f"```\n{model.formula}\n```\n",
        f"- Parameters: {', '.join(_parameter(model, name) for name in model.parameters)}",
    ]
    if model.variables not in ((), ("x",)):
        lines.append(f"- Variables: {', '.join(f'`{name}`' for name in model.variables)}")
    return "\n".join([*lines, *(f"- Derived: `{name}` = `{formula}`" for name, formula in model.derived.items())])


def catalogue() -> str:
    index = ", ".join(f"[`{name}`](#{name})" for name in BUILTINS)
    return "\n\n".join([index, *map(_section, BUILTINS.values())])


if __name__ == "__main__":
    write(PAGE, "models", catalogue())
