"""Changes of the parameters that leave a model as it is, found by trying them at generic values."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fitd.fitting.anatomy.knobs import Knob
from fitd.formulas.expression import Expr, symbols
from fitd.formulas.interpret import evaluate
from fitd.formulas.roles import SIZING, Role, generic


class Flip(NamedTuple):
    """The sign of `watched` is a matter of choice, if the signs at `places` change together."""

    watched: int
    places: tuple[int, ...]
    is_exact: bool  # otherwise the linear parameters must be solved for again


class Specimen:
    """The models at generic values, where a change can be tried."""

    def __init__(self, exprs: Sequence[Expr], variables: Collection[str], linear: Sequence[str]) -> None:
        self._exprs, self._linear, random = exprs, linear, np.random.default_rng(0)
        self.values = dict[str, Any](generic(symbols(*exprs)))
        for name in sorted(variables):
            self.values[name] = random.uniform(0.3, 3, 40)
        self._expected = self._at({})

    def _at(self, changes: Mapping[str, Any]) -> np.ndarray:
        found = np.concatenate([each.ravel() for each in evaluate(self._exprs, self.values | dict(changes))])
        return np.concatenate([found.real, found.imag])

    def _matches(self, found: np.ndarray) -> bool:
        size = np.linalg.norm(self._expected)
        return bool(size > 0 and np.linalg.norm(found - self._expected) < 1e-11 * size)

    def is_unchanged_by(self, changes: Mapping[str, Any]) -> bool:
        return self._matches(self._at(changes))

    def recovers_from(self, changes: Mapping[str, Any]) -> bool:
        """By other values of the linear parameters. With many of those, any smooth curve would be matched."""
        if not 0 < len(self._linear) <= 6:
            return False
        bare = dict(changes) | dict.fromkeys(self._linear, 0.0)
        rest = self._at(bare)
        basis = np.column_stack([self._at(bare | {name: 1.0}) - rest for name in self._linear])
        if not (np.isfinite(basis).all() and np.isfinite(self._expected - rest).all()):
            return False
        return self._matches(rest + basis @ np.linalg.lstsq(basis, self._expected - rest)[0])


def flip_of(
    knob: Knob, beside: Sequence[Knob], amplitudes: Sequence[str], specimen: Specimen, places: Mapping[str, int]
) -> Flip | None:
    """`beside` are the knobs of its feature. A wave turns round with its chirp and its phase."""
    if knob.role not in (*SIZING, Role.EXPONENT):
        return None
    choices = [[knob.name]]
    if knob.role == Role.FREQUENCY:
        waves = [each.name for each in beside if each.role == Role.FREQUENCY]
        phases = [each.name for each in beside if each.role == Role.PHASE]
        choices += [[*waves, *phases], waves] if waves[0] == knob.name else []
    for names, is_exact in [
        *((names, True) for each in choices for names in (each, [*each, *amplitudes])),
        *((names, False) for names in choices),
    ]:
        changes = {name: -specimen.values[name] for name in names}
        if specimen.is_unchanged_by(changes) if is_exact else specimen.recovers_from(changes):
            return Flip(knob.place, tuple(places[name] for name in names), is_exact)
    return None


def equals_among(components: Sequence[Sequence[str]], specimen: Specimen) -> list[list[int]]:
    """The sets of components, by number, that can change places. Each lists its parameters in the same order."""
    kinds: list[list[int]] = []
    for number, names in enumerate(components):
        for kind in kinds:
            first = components[kind[0]]
            if len(first) == len(names) and not set(first) & set(names):
                pairs = zip((*first, *names), (*names, *first), strict=True)
                if specimen.is_unchanged_by({to: specimen.values[of] for to, of in pairs}):
                    kind.append(number)
                    break
        else:
            kinds.append([number])
    return [kind for kind in kinds if len(kind) > 1]
