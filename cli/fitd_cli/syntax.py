"""The small forms that flags' values take: lists, NAME=VALUE, LOW:HIGH."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import click

from fitd.errors import InvalidRequest

Value = TypeVar("Value")

_ARGUMENT = re.compile(
    r"^(?:(?:model|start|bounds|fixed|tied|derived|priors|constants|loss|profile|opts|dp|exclude|include|states"
    r"|tls_ca|tls_cert|tls_key)(?=:)|(?:level|token)(?= (?:is|has) ))"
)
_FLAGS = {"include": "range", "states": "state", "tls_cert": "client-cert", "tls_key": "client-key"}


class _Line(click.types.StringParamType):
    envvar_list_splitter = "\n"  # formulas and the names of columns hold spaces


def repeatable(metavar: str, help: str) -> dict[str, Any]:
    """The rules of a flag that may be given several times."""
    return {"multiple": True, "type": _Line(), "metavar": metavar, "help": help}


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def refusal(flag: str, problem: str) -> InvalidRequest:
    return InvalidRequest(f"{flag}: {problem}", flag)


def blaming_flag(message: str) -> str:
    """A message of the library's, with the flag in place of the argument that it begins with."""
    return _ARGUMENT.sub(lambda found: "--" + _FLAGS.get(found[0], found[0].replace("_", "-")), message)


def items(texts: Iterable[str]) -> list[str]:
    """The parts between commas, except those in brackets."""
    found = []
    for text in texts:
        depth = first = 0
        for place, character in enumerate(text):
            depth += (character in "([") - (character in ")]")
            if character == "," and depth <= 0:
                found.append(text[first:place])
                first = place + 1
        found.append(text[first:])
    return [item.strip() for item in found if item.strip()]


def named(item: str) -> tuple[str, str]:
    """The two sides of NAME=VALUE. Without a name, the first is empty."""
    name, sign, value = item.partition("=")
    if sign and name.strip().replace(".", "_").isidentifier() and not value.startswith("="):
        return name.strip(), value.strip()
    return "", item


def assignments(texts: Iterable[str], flag: str, form: str, read: Callable[[str, str], Value]) -> dict[str, Value]:
    found = {}
    for item in items(texts):
        name, value = named(item)
        if not name:
            raise refusal(flag, f"{item!r} is not NAME={form}")
        if name in found:
            raise refusal(flag, f"{name!r} is given twice")
        found[name] = read(value, flag)
    return found


def is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


def number(text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise refusal(flag, f"{text!r} is not a number") from None


def real_or_complex(text: str, flag: str) -> float | complex:
    try:
        return complex(text.replace(" ", "")) if "j" in text.lower() else float(text)
    except ValueError:
        raise refusal(flag, f"{text!r} is not a number") from None


def span(text: str, flag: str) -> tuple[float, float]:
    """LOW:HIGH, where an end that is left out is infinite."""
    low, colon, high = map(str.strip, text.partition(":"))
    if not colon:
        raise refusal(flag, f"{text!r} is not LOW:HIGH; leave out an end that is open, as in 0:")
    ends = number(low or "-inf", flag), number(high or "inf", flag)
    if not ends[0] <= ends[1]:
        raise refusal(flag, f"{text} is empty; give the low end first")
    return ends


def line_spans(texts: Iterable[str]) -> list[tuple[float, float]]:
    """Each is FIRST:LAST, one line, or FIRST-LAST as the report writes it."""
    spans = [re.sub(r"^(\d+)-(\d*)$", r"\1:\2", text) for text in items(texts)]
    return [span(text if ":" in text else f"{text}:{text}", "--lines") for text in spans]


def labels_of(texts: Iterable[str]) -> dict[str, str]:
    """One KEY=VALUE in each text, so that a value may hold commas."""
    labels = {}
    for text in texts:
        key, sign, value = text.partition("=")
        if not (key and sign):
            raise refusal("--label", f"{text!r} is not KEY=VALUE")
        labels[key] = value
    return labels
