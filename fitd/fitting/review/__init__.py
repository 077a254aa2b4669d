"""The checks that may call the model again, or change the answer. Most fits pass a screen and need none of them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fitd.fitting.anatomy.axes import of_fits
from fitd.fitting.explore.trials import LONG_DESCENT, Trials
from fitd.fitting.review.choice import chosen_features
from fitd.fitting.review.curvature import doubtful_errors, unreliable_errors
from fitd.fitting.review.labels import Labels, is_as_good, order_of
from fitd.fitting.review.second_look import is_suspect, second_look
from fitd.fitting.review.signal import chances, with_true_scatter
from fitd.fitting.review.suspicion import (
    FALSE_ALARMS,
    Columns,
    anywhere,
    columns_of,
    is_plain,
    is_sound,
    is_testable,
    leaves_much,
    numbers_of,
)
from fitd.fitting.solve import Solved, settled
from fitd.fitting.solve.separable import linear_by_trial
from fitd.formulas.roles import Role
from fitd.solver.solutions import Solutions
from fitd.values.codes import Doubt, Note

_SUGGESTIVE, _DECISIVE = 0.3, 15.0  # a better minimum is taken if its chance is below one, or its gain above the other
_FEW = 50  # one fit in so many
_WANDERED = 12  # iterations, after which a frequency may have reached an alias


@dataclass(slots=True)
class Review:
    """Arrays are by fit, and some then by free parameter."""

    trials: Trials
    first: Solutions  # before the review
    columns: Columns  # of those
    put_off: Any = None  # the fits that need a review and have not had it
    concerns: dict[Doubt, np.ndarray] = field(default_factory=dict)  # where each holds, by parameter
    notes: dict[Note, np.ndarray] = field(default_factory=dict)
    other: Any = None  # for a single fit, the better minimum that was not taken
    chance: Any = None  # that noise made the weakest feature
    is_outside: Any = None  # a feature whose errors are unreliable


def _signs(trials: Trials, starts: np.ndarray) -> np.ndarray:
    """That the parameters should have: their starts', or else their guesses', or else positive. 0: either."""
    plan = trials.plan
    asked, parameters = plan.values.asked, plan.parameters
    if not plan.values.unstarted and not plan.is_chained:
        return asked
    is_guessed = np.array([name in parameters.guessed for name in parameters.vector])
    guessed = 0.0 if plan.is_chained else np.nan_to_num(starts[:, : asked.shape[1]])
    return np.where(np.isnan(asked), np.where(is_guessed, guessed, 1.0), asked)


def _is_eventful(trials: Trials, found: Solutions, fit: Columns, signs: Any, fits: Any) -> Any:
    """Whether any check might find something."""
    plan, anatomy = trials.plan, trials.anatomy
    is_calm = is_sound(fit)
    for holds in is_plain(plan, anatomy, fit):
        is_calm = is_calm & holds
    found_any = (is_calm ^ True) | leaves_much(plan, anatomy, fit)
    for _, holds in doubtful_errors(anatomy, fit, trials.axes, fits):
        found_any = found_any | holds
    for place in range(found.n) if anatomy.is_opaque else (flip.watched for flip in anatomy.flips):
        found_any = found_any | (fit.p[place] * signs[place] < 0)
    for equals in () if plan.is_chained else anatomy.equals:
        found_any = found_any | (
            order_of(equals, found.p, plan.values.asked, (plan.values.lower, plan.values.upper))
            != np.arange(len(equals))
        ).any(axis=1)
    if anatomy.has_waves:
        found_any = found_any | _has_roamed(trials, slice(None))
    return found_any


def _has_roamed(trials: Trials, fits: Any) -> np.ndarray:
    return (trials.main.counts[fits, 0] > _WANDERED) | _is_sought(trials)  # type: ignore[no-any-return]


def _is_sought(trials: Trials) -> bool:
    return trials.plan.needs_search and not trials.plan.is_chained


def _by_fit(trials: Trials, fits: np.ndarray, values: Any) -> np.ndarray:
    table = np.zeros((trials.plan.n_fits, *values.shape[1:]), values.dtype)
    table[fits] = values
    return table


def _is_linear(trials: Trials, found: Solutions) -> bool:
    """A line through noise has a slope near 0 and true errors, which is no fault."""
    anatomy, plan = trials.anatomy, trials.plan
    if not anatomy.is_opaque:
        return all(knob.role in (Role.OTHER, Role.ANGLE) for knob in anatomy.knobs)
    if not plan.has_functions or not trials.affords(np.arange(1), evaluations=12 * found.n).all():
        return True
    return len(linear_by_trial(plan, [found.p[0]])) == found.n


class _Reviewer:
    def __init__(self, solved: Solved, review: Review, starts: np.ndarray, fits: np.ndarray) -> None:
        trials = review.trials
        self._solved, self._trials, self._fits, self.review = solved, trials, fits, review
        self._signs = np.broadcast_to(
            of_fits(_signs(trials, starts), fits), (len(fits), trials.plan.values.start.shape[1])
        )
        self._moved, self._kept = np.zeros(len(fits), bool), np.zeros(len(fits), bool)
        self._was_started = ~np.isnan(
            of_fits(trials.plan.values.asked, fits)[:, trials.anatomy.nonlinear(solved.found.n)]
        ).all(axis=1)

    @property
    def _found(self) -> Solutions:
        return self._solved.found.taken(self._fits)

    def _concern(self, code: Doubt, parameters: np.ndarray) -> None:
        if parameters.any():
            self.review.concerns[code] = _by_fit(self._trials, self._fits, parameters)

    def _note(self, code: Note, rows: np.ndarray) -> None:
        if (rows := rows & (self._was_started | self._trials.plan.is_chained)).any():
            self.review.notes[code] = _by_fit(self._trials, self._fits, rows)

    def _move(self, rows: np.ndarray, p: np.ndarray) -> np.ndarray:
        """A run of the fit's own has the last word. Gives the rows that it leaves no worse."""
        solved, fits, moved = self._solved, self._fits[rows], np.zeros(len(self._fits), bool)
        if len(fits) and not self._trials.main.stopped:
            new = self._trials.main.solve(self._trials.last_ladder, p, fits)
            moved[rows] = holds = is_as_good(new, solved.found.taken(fits))
            solved.found = solved.found.updated(fits[holds], new.taken(holds))
        return moved

    def look_again(self) -> None:
        trials, found = self._trials, self._found
        if not len(rows := np.flatnonzero(is_suspect(trials, found))):
            return
        fits, first = self._fits[rows], found.taken(rows)
        start = first.p.copy()
        asked = of_fits(trials.plan.values.asked, fits)
        start[:, : asked.shape[1]] = np.where(np.isnan(asked), start[:, : asked.shape[1]], asked)
        best = second_look(trials, first, fits, start)
        gain = (first.cost - best.cost) / best.variance
        wins = (gain > 1) | (best.standing[1] & ~first.standing[1]) | ((gain < 0) & best.standing[1])
        if (unclear := wins & (gain < _DECISIVE)).any():
            wins[unclear] = chances(trials, best.taken(unclear), fits[unclear]).max(axis=1) < _SUGGESTIVE
        if not wins.any():
            return
        rows, fits, first, best = rows[wins], fits[wins], first.taken(wins), best.taken(wins)
        kept, was_chosen = (each & (gain[wins] > 1) for each in chosen_features(trials, first, best, fits))
        differs = abs(best.p - first.p)[:, : first.n] > np.fmax(first.errors, best.errors)
        differs |= ~differs.any(axis=1, keepdims=True)
        self._kept[rows] = kept
        self._concern(Doubt.BETTER_MINIMUM, _spread(len(self._fits), rows[was_chosen], differs[was_chosen]))
        if kept.all() and trials.main.alone:
            self.review.other = trials.descend(best.p, fits, LONG_DESCENT) if trials.affords(fits, 1).all() else best
        self._moved = self._move(rows[~kept], best.p[~kept])
        self._solved.found = settled(self._solved, self._fits[self._moved], self._trials.last_ladder)
        self._note(Note.RESCUED, self._moved & ~_spread(len(self._fits), rows, was_chosen))

    def relabel(self) -> None:
        trials, found = self._trials, self._found
        if not len(rows := np.flatnonzero(found.standing[1])):
            return
        labels, moved = Labels(trials, found.taken(rows), self._fits[rows], self._signs[rows]), self._moved[rows]
        labels.flip_blindly() if trials.anatomy.is_opaque else labels.flip()
        is_fresh = moved | _is_sought(trials)
        is_fresh |= labels.unfold(is_fresh | _has_roamed(trials, self._fits[rows]))
        labels.turn(is_fresh)
        labels.sort(moved | (not trials.plan.is_chained))
        self._note(Note.RELABELLED, self._move(rows[labels.changed], labels.p[labels.changed]) & ~self._moved)

    def test_signal(self) -> np.ndarray:
        """Gives the rows that have one."""
        trials, found = self._trials, self._found
        rows, table = (
            is_testable(columns_of(found)) & ~self._kept,
            np.zeros((len(found), 1 + len(trials.anatomy.features))),
        )
        if rows.any():
            table[rows] = chances(trials, found.taken(rows), self._fits[rows])
        is_noise = table > FALSE_ALARMS
        if not is_noise.any() or _is_linear(trials, found):
            return rows
        parameters = np.zeros((len(table), found.n), bool)
        for number, feature in enumerate(trials.anatomy.features):
            parameters[:, feature.places] |= is_noise[:, [1 + number]] | is_noise[:, :1]
        parameters |= is_noise[:, :1] & ~parameters.any(axis=1, keepdims=True)
        self._concern(Doubt.NO_SIGNAL, parameters)
        self.review.chance = _by_fit(trials, self._fits, table.max(axis=1))
        return rows & ~is_noise.any(axis=1)  # type: ignore[no-any-return]

    def test_errors(self, rows: np.ndarray) -> None:
        found = self._found
        if len(rows := np.flatnonzero(rows & found.standing[1])):
            unreliable, is_outside = unreliable_errors(
                self._trials, with_true_scatter(self._trials, found.taken(rows), self._fits[rows]), self._fits[rows]
            )
            self._concern(Doubt.ERRORS_UNRELIABLE, _spread(len(self._fits), rows, unreliable))
            self.review.is_outside = _by_fit(self._trials, self._fits[rows], is_outside)


def _spread(size: int, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    table = np.zeros((size, *values.shape[1:]), values.dtype)
    table[rows] = values
    return table


def review(solved: Solved, trials: Trials, starts: np.ndarray, may_put_off: bool) -> Review:
    """It may put better solutions in `solved`. A few fits cost as much as hundreds, so a batch may gather them."""
    plan, anatomy, found = trials.plan, trials.anatomy, solved.found
    reviewed = Review(trials, found, numbers_of(found))
    if not (anatomy.knobs or (anatomy.is_opaque and plan.rows[0].has_y)):
        return reviewed
    signs = _signs(trials, starts)
    eventful = _is_eventful(
        trials, found, reviewed.columns, signs[0].tolist() if len(signs) == 1 else signs.T, slice(None)
    )
    if not anywhere(eventful):
        return reviewed
    fits = np.flatnonzero(eventful)
    if may_put_off and len(fits) * _FEW < len(found):
        reviewed.put_off = fits
        return reviewed
    reviewer = _Reviewer(solved, reviewed, starts, fits)
    if plan.may_look_again:
        reviewer.look_again()
    reviewer.relabel()
    reviewer.test_errors(reviewer.test_signal())
    return reviewed
