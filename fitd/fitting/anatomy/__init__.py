"""A model taken apart: its features, the roles of their parameters, and its symmetries."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fitd.fitting.anatomy.knobs import Knob, knobs_of
from fitd.fitting.anatomy.symmetries import Flip, Specimen, equals_among, flip_of
from fitd.fitting.plan import Plan
from fitd.fitting.plan.binding import input_symbol
from fitd.fitting.plan.parameters import MOST_DISSECTED
from fitd.fitting.plan.traced import traced_plan
from fitd.formulas.complex_parts import split
from fitd.formulas.derivatives import gradient
from fitd.formulas.expression import Expr, substitute, symbols
from fitd.formulas.roles import SIZING, Role, sites_of

_MOST_KNOWN = 256


class Feature(NamedTuple):
    """A peak, a wave, a decay: what vanishes when its amplitudes are at `null`. It may have none."""

    amplitudes: tuple[int, ...]  # places in the solver's vector
    knobs: tuple[Knob, ...]  # that vanish with it
    shared: tuple[Knob, ...] = ()  # that it has in common with others
    null: float = 0.0

    @property
    def nulls(self) -> dict[int, float]:
        return dict.fromkeys(self.amplitudes, self.null)

    @property
    def places(self) -> list[int]:
        return [*self.amplitudes, *(knob.place for knob in self.knobs)]


@dataclass(frozen=True, eq=False)
class Anatomy:
    """Nothing is known of a model that `is_opaque`: a Python function that cannot be traced, or a very large one."""

    knobs: tuple[Knob, ...] = ()
    features: tuple[Feature, ...] = ()
    linear: tuple[int, ...] = ()
    flips: tuple[Flip, ...] = ()
    equals: tuple[tuple[Feature, ...], ...] = ()  # features that can change places
    is_lone: bool = False  # one feature on a constant, so that R² tells its strength
    is_opaque: bool = False

    def nonlinear(self, n: int) -> list[int]:
        return [place for place in range(n) if place not in self.linear]

    @functools.cached_property
    def has_waves(self) -> bool:
        return any(knob.is_wave for knob in self.knobs)

    @functools.cached_property
    def is_intricate(self) -> bool:
        """Whether a minimum that explains most of the data may well be a local one."""
        roles = [knob.role for knob in self.knobs]
        return len(self.features) > 1 or len(roles) - roles.count(Role.POSITION) > 1 or Role.OTHER in roles


_OPAQUE = Anatomy(is_opaque=True)
_known: dict[object, Anatomy] = {}


def anatomy_of(plan: Plan) -> Anatomy:
    key = (
        plan.parameters,
        plan.may_trace,
        *[(*rows.columns, rows.complex_inputs, rows.whitening is None) for rows in plan.rows],
    )
    if (found := _known.get(key)) is None:
        if len(_known) >= _MOST_KNOWN:
            _known.clear()
        found = _known[key] = _of_plan(traced_plan(plan) if plan.has_functions else plan)
    return found


def _of_plan(plan: Plan | None) -> Anatomy:
    if plan is None or plan.n_parameters > MOST_DISSECTED:
        return _OPAQUE
    pairs = list(zip(plan.bindings, plan.rows, strict=True))
    exprs = tuple(plan.parameters.model(binding, rows.complex_inputs) for binding, rows in pairs)
    variables = tuple(tuple(map(input_symbol, rows.columns)) for rows in plan.rows)
    is_plain = len(exprs) == 1 and not exprs[0].is_complex and plan.rows[0].whitening is None
    return _dissected(exprs, variables, plan.parameters.free, plan.parameters.linear, is_plain)


_Switch = tuple[tuple[str, ...], float]  # parameters, and the value at which they remove a feature


def _switches(exprs: Sequence[Expr], knobs: list[Knob], linear: tuple[str, ...]) -> dict[str, _Switch]:
    """For each knob, what removes it: one parameter if one will do, such as `a` in exp(a*sin(w*x)) or in (1 - a)*..."""
    held, roles = [symbols(expr) for expr in exprs], {knob.name: knob.role for knob in knobs}
    tried = [(name, 0.0) for name in (*linear, *(name for name in roles if roles[name] in (Role.OTHER, *SIZING)))]
    removed = {}
    for name, null in tried + [(name, 1.0) for name in (*linear, *roles) if roles.get(name, Role.OTHER) == Role.OTHER]:
        pairs = zip(exprs, held, strict=True)
        left = (symbols(substitute(expr, {name: null})) if name in own else own for expr, own in pairs)
        gone = set().union(*held).difference(*left, [name])
        kinds = [roles[each] for each in gone if each in roles]
        # A rate of 0 removes its position too, but is no amplitude.
        if (
            roles.get(name, Role.OTHER) == Role.OTHER
            or Role.FREQUENCY in kinds
            or (len(kinds) > 1 and {*kinds} & {*SIZING})
        ):
            removed[name, null] = gone
    slopes = [gradient(part, linear) for expr in exprs for part in split(expr)]
    scaled = {name: symbols(*own) for name, *own in zip(linear, *slopes, strict=True)}
    found: dict[str, _Switch] = {}
    for knob in knobs:
        found[knob.name] = tuple(name for name in linear if knob.name in scaled[name]), 0.0
        if alone := [key for key in removed if knob.name in removed[key]]:
            name, null = min(alone, key=lambda key: len(removed[key]))
            found[knob.name] = (name,), null
    return found


def _features(
    exprs: Sequence[Expr], knobs: list[Knob], linear: tuple[str, ...], free: tuple[str, ...]
) -> list[Feature]:
    switches = _switches(exprs, knobs, linear)
    knobs = [knob for knob in knobs if not any(knob.name in names for names, _ in switches.values())]
    groups = dict.fromkeys(switches[knob.name] for knob in knobs)
    features = []
    for names, null in groups:
        smaller = {name for other, _ in groups if set(other) < set(names) for name in other}
        if names and smaller == set(names):  # its knobs are shared among those
            continue
        own = tuple(knob for knob in knobs if switches[knob.name] == (names, null))
        shared = tuple(knob for knob in knobs if names and set(names) < set(switches[knob.name][0]))
        features.append(Feature(tuple(map(free.index, names)), own, shared, null))
    return features


@functools.lru_cache(maxsize=128)
@np.errstate(all="ignore")
def _dissected(
    exprs: tuple[Expr, ...],
    variables: tuple[tuple[str, ...], ...],
    free: tuple[str, ...],
    linear: tuple[str, ...],
    is_plain: bool,
) -> Anatomy:
    places, by_name = {name: place for place, name in enumerate(free)}, dict[str, Knob]()
    for number, (expr, own) in enumerate(zip(exprs, variables, strict=True)):
        names = [name for name in free if name not in linear and name not in by_name]
        by_name |= {knob.name: knob for knob in knobs_of(sites_of(expr, own, names), own, places, number)}
    knobs = list(by_name.values())
    features = _features(exprs, knobs, linear, free)
    specimen = Specimen(exprs, {name for own in variables for name in own}, linear)
    flips: dict[str, Flip | None] = {}
    for feature in features:
        amplitudes, beside = [free[place] for place in feature.amplitudes], (*feature.knobs, *feature.shared)
        for knob in beside:
            flips[knob.name] = flips.get(knob.name) or flip_of(knob, beside, amplitudes, specimen, places)
    features = [each._replace(knobs=tuple(sorted(each.knobs, key=lambda knob: knob.role))) for each in features]
    kinds = equals_among([[free[place] for place in feature.places] for feature in features], specimen)
    rest = substitute(exprs[0], {free[place]: each.null for each in features for place in each.amplitudes})
    return Anatomy(
        tuple(knobs),
        tuple(features),
        tuple(places[name] for name in linear),
        tuple(filter(None, flips.values())),
        tuple(tuple(features[number] for number in kind) for kind in kinds),
        is_plain and len(features) == 1 and symbols(rest).isdisjoint(variables[0]),
    )
