"""Of the sets of values that give one curve, the one that the start means: signs, order, phase and alias."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fitd.fitting.anatomy import Feature
from fitd.fitting.anatomy.axes import of_fits
from fitd.fitting.anatomy.knobs import Knob
from fitd.fitting.explore.hints import band_of
from fitd.fitting.explore.sampling import Values
from fitd.fitting.explore.trials import Effort, Trials
from fitd.formulas.roles import PLACING, Role
from fitd.solver.solutions import Solutions

_EFFORT = Effort(20, 0.02)
_PHASES = 12  # that an alias is tried at


def is_as_good(new: Solutions, old: Solutions) -> np.ndarray:
    return (new.standing[0] <= old.cost * (1 + 1e-9) + 1e-2 * np.nan_to_num(old.variance)) | (new.r_squared > 1 - 1e-15)  # type: ignore[no-any-return]


def _is_distinct(values: np.ndarray, least: Any) -> Any:
    return (np.diff(np.sort(values, axis=1), axis=1) > np.reshape(least, (-1, 1))).all(axis=1)


def _are_alike(equals: Sequence[Feature], tables: Sequence[np.ndarray]) -> Any:
    """Whether the request says the same of each feature."""
    alike = True
    for slot in map(list, zip(*(feature.places for feature in equals), strict=True)):
        for table in tables:
            own = np.nan_to_num(table[:, slot], nan=1e308)
            alike = alike & (own == own[:, :1]).all(axis=1)
    return alike


def order_of(equals: Sequence[Feature], p: np.ndarray, asked: np.ndarray, bounds: Sequence[np.ndarray]) -> np.ndarray:
    """By fit and feature, the feature whose values it should have.

    The first knob whose starts differ decides. Where nothing tells the features apart, the first whose values differ
    rises. Centres that are within half a width of each other differ only as a last resort.
    """
    knobs, asked = equals[0].knobs, np.broadcast_to(asked, (len(p), asked.shape[1]))
    slots = [[feature.knobs[number].place for feature in equals] for number in range(len(knobs))]
    widths = [knob.widths[0].at(p[:, slot]).min(axis=1) for knob, slot in zip(knobs, slots, strict=True) if knob.widths]
    apart: list[Any] = [widths[0] / 2 if widths and knob.is_on_axis and knob.role in PLACING else 0.0 for knob in knobs]
    keys = [(slot, least) for knob, slot, least in zip(knobs, slots, apart, strict=True) if knob.role != Role.PHASE]
    last = [(slot, 0.0) for slot, _ in keys] + [([each.amplitudes[0] for each in equals], 0.0)]
    order, is_open = np.tile(np.arange(len(equals)), (len(p), 1)), np.ones(len(p), bool)
    for source, (slot, least) in [*((asked, key) for key in keys + last), *((p, key) for key in keys)]:
        if source is p and slot is keys[0][0]:
            is_open = is_open & _are_alike(equals, [asked, *bounds])
        if (rows := is_open & _is_distinct(source[:, slot], least)).any():
            order[rows] = np.argsort(p[rows][:, slot], axis=1, kind="stable")
            if source is asked:
                ranks = np.argsort(np.argsort(asked[rows][:, slot], axis=1), axis=1)
                order[rows] = np.take_along_axis(order[rows], ranks, axis=1)
            if source is asked and len(equals) > 2 and np.ndim(least):  # those on their own starts are not renamed
                is_anchored = (abs(p[:, slot] - asked[:, slot]) < least[:, None]).sum(axis=1) >= 2
                order[rows & is_anchored] = np.arange(len(equals))
            if not (is_open := is_open & ~rows).any():
                break
    return order


class Labels:
    """Each change is kept only where a descent shows it to fit as well. `p` has a row for each of `fits`."""

    def __init__(self, trials: Trials, found: Solutions, fits: np.ndarray, signs: np.ndarray) -> None:
        self._trials, self._found, self._fits = trials, found, fits
        self._asked = np.broadcast_to(of_fits(trials.plan.values.asked, fits), (len(fits), signs.shape[1]))
        self._signs, self.p, self.changed = signs, found.p.copy(), np.zeros(len(fits), bool)

    def _try(self, rows: np.ndarray, p: np.ndarray) -> None:
        lower, upper = self._trials.bounds(self._fits)
        own = p[:, : lower.shape[1]]
        rows = np.flatnonzero(rows & ~((own < lower) | (own > upper)).any(axis=1) & self._trials.affords(self._fits, 1))
        if len(rows):
            found = self._trials.descend(p[rows], self._fits[rows], _EFFORT)
            holds = is_as_good(found, self._found.taken(rows))
            self.p[rows[holds]], self.changed[rows[holds]] = found.p[holds], True

    def flip(self) -> None:
        for flip in self._trials.anatomy.flips:
            p = self.p.copy()
            p[:, list(flip.places)] *= -1
            p[:, [] if flip.is_exact else list(self._trials.anatomy.linear)] = np.nan
            self._try(self.p[:, flip.watched] * self._signs[:, flip.watched] < 0, p)

    def flip_blindly(self) -> None:
        """For a model that cannot be read, at one call for each parameter that has crossed 0."""
        for place in np.flatnonzero((self.p[:, : self._found.n] * self._signs[:, : self._found.n] < 0).any(axis=0)):
            p = self.p.copy()
            p[:, place] *= -1
            rows = (p[:, place] * self._signs[:, place] > 0) & self._trials.affords(self._fits, 1)
            if rows.all() and (p[:, place] >= self._trials.bounds(self._fits)[0][:, place]).all():
                self._try(abs(self._trials.scan(p[:, None], self._fits)[1] / self._found.cost - 1) < 1e-6, p)

    def sort(self, wanted: np.ndarray) -> None:
        for equals in self._trials.anatomy.equals:
            order, p = order_of(equals, self.p, self._asked, self._trials.bounds(self._fits)), self.p.copy()
            for slot in map(list, zip(*(feature.places for feature in equals), strict=True)):
                p[:, slot] = np.take_along_axis(self.p[:, slot], order, axis=1)
            self._try(wanted & (order != np.arange(len(equals))).any(axis=1), p)

    def _period(self, phase: Knob) -> np.ndarray:
        values = Values(self._trials, self.p, self._fits)
        return 2 * math.pi / values.at(phase.slope, phase, values.along(phase, 0.5)).ravel()

    def turn(self, wanted: np.ndarray) -> None:
        """A wave's amplitude gets the sign of its start, and its phase comes within half a turn of its own."""
        for feature in self._trials.anatomy.features:
            for phase in [knob for knob in feature.knobs if knob.role == Role.PHASE][: len(feature.amplitudes) == 1]:
                (amplitude,), period, p = feature.amplitudes, self._period(phase), self.p.copy()
                p[:, amplitude], p[:, phase.place] = -p[:, amplitude], p[:, phase.place] + period / 2
                self._try(wanted & (p[:, amplitude] * np.where(self._asked[:, amplitude] < 0, -1, 1) > 0), p)
                p = self.p.copy()
                turns = np.rint((p[:, phase.place] - np.nan_to_num(self._asked[:, phase.place])) / period)
                p[:, phase.place] -= turns * period
                self._try(wanted & (abs(turns) > 0), p)

    def _unfold(self, wave: Knob, phases: list[Knob], limit: np.ndarray, wanted: np.ndarray) -> None:
        """Into the zone of the start, or else the lowest within the bounds. A zone is `limit` cycles wide."""
        values, now = Values(self._trials, self.p, self._fits), self.p[:, wave.place]
        cycles, doubled, asked = (
            values.cycles(wave, each[:, None, None]).ravel() for each in (now, 2 * now, self._asked[:, wave.place])
        )
        fewest = band_of(values, wave)[0].ravel()
        zone, folded = np.where(np.isnan(asked), fewest, asked) // limit, abs((cycles + limit) % (2 * limit) - limit)
        zone += zone * limit + np.where(zone % 2, limit - folded, folded) < fewest
        ratio = (zone * limit + np.where(zone % 2, limit - folded, folded)) / cycles
        rows = wanted & (cycles // limit != zone) & (ratio > 0) & self._trials.affords(self._fits, 1, 2 * _PHASES)
        if not rows.any():
            return
        points = np.repeat(self.p[:, None], _PHASES if phases else 1, axis=1)
        points[..., wave.place] = (now * ratio ** (math.log(2) / np.log(doubled / cycles)))[:, None]
        for phase in phases[:1]:
            points[..., phase.place] += self._period(phase)[:, None] * (np.arange(_PHASES) / _PHASES - 0.5)
        lower, upper = (end[:, None] for end in self._trials.bounds(self._fits))
        rows &= (lower[..., wave.place] <= points[..., wave.place]).all(1) & (
            points[..., wave.place] <= upper[..., wave.place]
        ).all(1)
        points[..., : lower.shape[2]] = points[..., : lower.shape[2]].clip(lower, upper)
        points[..., list(self._trials.anatomy.linear)] = np.nan
        p = self.p.copy()
        if rows.any():
            p[rows], cost = self._trials.scan(points[rows], self._fits[rows])
            rows[rows] = (
                cost < (self._found.cost * (1 + 0.3 * self._found.r_squared / (1 - self._found.r_squared)))[rows]
            )
        self._try(rows, p)

    def unfold(self, wanted: np.ndarray) -> np.ndarray:
        """Gives the rows that were aliases. The square of a wave has zones half as wide."""
        before, self.changed = self.changed, np.zeros(len(wanted), bool)
        for feature in self._trials.anatomy.features if wanted.any() else ():
            phases = [knob for knob in feature.knobs if knob.role == Role.PHASE]
            for wave in (knob for knob in feature.knobs if knob.is_wave):
                axis = self._trials.axes[wave.data_set, wave.variables[0]]
                limit = of_fits(axis.span, self._fits) / axis.step(self._fits) / 2
                for share in 1.0, 0.5:
                    self._unfold(wave, phases, share * limit, wanted)
        unfolded, self.changed = self.changed, self.changed | before
        return unfolded
