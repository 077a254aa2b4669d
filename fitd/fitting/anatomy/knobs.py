"""A nonlinear parameter with its role, and what its value means along a variable."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from fitd.formulas.complex_parts import split
from fitd.formulas.derivatives import gradient
from fitd.formulas.expression import ZERO, Expr, symbols
from fitd.formulas.interpret import evaluate
from fitd.formulas.roles import PLACING, Role, Site, generic


class Width(NamedTuple):
    """A peak falls to about half, or a step rises most of the way, within factor·|value|^power of its centre."""

    variable: str
    centre: int | None  # the place of the parameter that is the centre, if one is
    factor: float
    power: float

    def at(self, value: np.ndarray) -> np.ndarray:
        return self.factor * abs(value) ** self.power

    def is_under(self, value: Any, limit: Any) -> Any:
        """For arrays or plain numbers."""
        edge = (limit / self.factor + 1e-100) ** (1 / self.power)
        return abs(value) < edge if self.power > 0 else abs(value) > edge


class Knob(NamedTuple):
    name: str
    place: int  # in the solver's vector
    role: Role
    site: Expr
    slope: Expr  # of the site, for a position or a phase
    data_set: int
    variables: tuple[str, ...]  # the symbols of those in the site
    is_pole: bool
    is_logarithm: bool  # the site grows as a power of ten or e, and not as a power of the parameter
    is_on_axis: bool  # its value is a value of its variable: a centre, or a midpoint
    centres: frozenset[str]  # the positions in its site
    is_wave: bool  # a frequency whose phase advances evenly along its variable
    widths: tuple[Width, ...] = ()


def _sizes(site: Expr, values: Mapping[str, object]) -> np.ndarray:
    return abs(evaluate([site], generic(symbols(site)) | dict(values))[0])


def _is_even_series(values: np.ndarray) -> bool:
    return bool(abs(values[2] - 2 * values[1] + values[0]) < 1e-9 * abs(values[2] - values[0]))


def _is_on_axis(name: str, site: Site, variables: tuple[str, ...]) -> bool:
    if len(variables) != 1 or site.role not in (*PLACING, Role.BALANCE):
        return False
    expected = float(site.role in (Role.CROSSING, Role.BALANCE))
    at = np.array([0.7, 3.1])
    return bool((abs(_sizes(site.expr, {name: at, variables[0]: at}) - expected) < 1e-9).all())


def _width(knob: Knob, variable: str, centres: list[Knob]) -> Width | None:
    """If the site is a power of the distance times a power of the parameter, and nothing else counts."""
    zeros = dict.fromkeys([*knob.variables, *(each.name for each in centres)], 0.0)
    at = {variable: np.array([1.0, 2, 4, 1, 1]), knob.name: np.array([1.0, 1, 1, 2, 4])}
    first, again = (
        np.log(abs(evaluate([knob.site], generic(symbols(knob.site), seed) | zeros | at)[0])) for seed in (0, 1)
    )
    if not (np.allclose(first, again) and _is_even_series(first[:3]) and _is_even_series(first[[0, 3, 4]])):
        return None
    centre = next((each.place for each in centres if each.is_on_axis and each.variables == (variable,)), None)
    along, own = (first[[1, 3]] - first[0]) / math.log(2)
    breadth = 3.0 if knob.role == Role.SCALE and abs(along - 1) < 1e-9 else 1.0  # a step's scale is a small part of it
    return Width(variable, centre, breadth * float(np.exp(-first[0] / along)), round(float(-own / along), 9))


def knobs_of(
    sites: Mapping[str, Site], variables: Collection[str], places: Mapping[str, int], data_set: int
) -> list[Knob]:
    knobs, placing = [], {name for name, site in sites.items() if site.role in PLACING}
    for name, site in sites.items():
        held = symbols(site.expr)
        own, shifts = tuple(sorted(held.intersection(variables))), site.role in (Role.POSITION, Role.OFFSET, Role.PHASE)
        expr = split(site.expr)[0] if shifts else site.expr
        if shifts and gradient(expr, [name])[0] is ZERO:  # of 1j*x - 1j*c
            expr = split(site.expr)[1]
        steps = np.array([1.0, 2, 3])
        is_wave = site.role == Role.FREQUENCY and len(own) == 1 and _is_even_series(_sizes(expr, {own[0]: 9 + steps}))
        knobs.append(
            Knob(
                name,
                places[name],
                site.role,
                expr,
                gradient(expr, [name])[0] if shifts else ZERO,
                data_set,
                own,
                site.is_pole,
                not shifts and _is_even_series(np.log(_sizes(expr, {name: steps}))),
                _is_on_axis(name, site, own),
                frozenset(placing & held - {name}),
                is_wave,
            )
        )
    for number, knob in enumerate(knobs):
        centres = [each for each in knobs if each.role == Role.POSITION and each.name in symbols(knob.site)]
        if knob.role in (Role.SCALE, Role.BALANCE) and centres:
            widths = (_width(knob, variable, centres) for variable in knob.variables)
            knobs[number] = knob._replace(widths=tuple(filter(None, widths)))
    return knobs
