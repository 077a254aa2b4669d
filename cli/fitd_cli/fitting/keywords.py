"""From the flags that do not depend on a file to the arguments of `fitd.fit`."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import click

from fitd.errors import suggest
from fitd.values.options import Options
from fitd_cli.fitting.shapes import tables_of
from fitd_cli.syntax import assignments, items, named, number, real_or_complex, refusal, span

OF_DATA = ("constants", "include", "exclude", "tables", "saturation", "period")


def keywords_of(values: dict[str, Any]) -> dict[str, Any]:
    start, fixed = _per_parameter(values["start"], "--start", real_or_complex), []
    for name, text in map(named, items(values["fixed"])):
        fixed.append(name or text)
        if name and not isinstance(start, dict):
            raise refusal("--fixed", f"with an unnamed --start, give the value there and only {name!r} here")
        if name:
            start[name] = real_or_complex(text, "--fixed")
    profile = items(values["profile"])
    collections = {
        "start": start,
        "fixed": fixed,
        "bounds": assignments(values["bounds"], "--bounds", "LOW:HIGH", span),
        "tied": assignments(values["tied"], "--tied", "FORMULA", lambda text, _: text),
        "derived": assignments(values["derived"], "--derived", "FORMULA", lambda text, _: text),
        "priors": assignments(values["priors"], "--priors", "MEAN:SD", _prior),
        "constants": assignments(values["constants"], "--constants", "NUMBER", real_or_complex),
        "tables": tables_of(values["table"]),
        "include": _ranges(values["range"], "--range"),
        "exclude": _ranges(values["exclude"], "--exclude"),
        "estimator": values["poisson"] and "poisson",
        "profile": profile == ["all"] or profile,
        "options": _options(values["options"]),
        "opts": [number(text, "--opts") for text in _vector(values["opts"])],
        "dp": _per_parameter(values["dp"], "--dp", number),
        "curve": values["curve"],
    }
    single = {name: values[name] for name in ("loss", "loss_scale", "level", "absolute_sigma", "saturation", "period")}
    return {name: value for name, value in collections.items() if value} | {
        name: value for name, value in single.items() if value is not None
    }


def _vector(texts: tuple[str, ...]) -> list[str]:
    """Also as MATLAB writes one: [1 2 3]."""
    return [word for text in texts for word in text.strip("[] ").replace(",", " ").split()]


def _per_parameter(texts: tuple[str, ...], flag: str, read: Any) -> Any:
    """By name, or in the model's order."""
    words = _vector(texts)
    if words and all(word[0] in "+-.0123456789" for word in words):
        return [read(word, flag) for word in words]
    return assignments(texts, flag, "NUMBER", read)


def _prior(text: str, flag: str) -> tuple[float, float]:
    mean, colon, deviation = text.partition(":")
    if not colon:
        raise refusal(flag, f"{text!r} is not MEAN:SD")
    return number(mean, flag), number(deviation, flag)


def _ranges(texts: tuple[str, ...], flag: str) -> dict[str, list[tuple[float, float]]]:
    """By variable; "" stands for the only one."""
    found: dict[str, list[tuple[float, float]]] = {}
    for name, text in map(named, items(texts)):
        found.setdefault(name, []).append(span(text, flag))
    return found


def _options(texts: tuple[str, ...]) -> Options | None:
    kinds = {option.name: option.metadata["type"] for option in fields(Options)}
    chosen = {}
    for name, text in assignments(texts, "--options", "VALUE", lambda text, _: text).items():
        if name not in kinds:
            raise refusal("--options", f"{name!r} is unknown; {suggest(name, kinds)}")
        try:
            chosen[name] = click.types.convert_type(kinds[name]).convert(text, None, None)
        except click.BadParameter as error:
            raise refusal("--options", f"{name}: {error.message}") from None
    return Options(**chosen) if chosen else None
