"""A fit that resumes from any checkpoint gives the bits of one that ran through."""

import numpy as np
import pytest

from fitd import Options
from fitd.values.options import DAMPINGS, METHODS
from tests.harness.fits import OPTS, bits
from tests.harness.references import bump, flags
from tests.harness.stepping import resumed as resume
from tests.harness.stepping import watched as watch

CHOICES = [{"method": method, "max_iterations": 30} for method in METHODS]
CHOICES += [{"damping": damping, "max_iterations": 30} for damping in DAMPINGS]
CHOICES += [{"method": "transtrum", "bold": bold} for bold in ("last_1", "best_2")]
CHOICES += [{"method": "transtrum", "broyden": True, "broyden_rank": rank} for rank in (1, 2)]
CHOICES += [{"search": 3}, {"tolerance": 0}]
KINDS = {",".join(f"{k}={v}" for k, v in choice.items()): {"options": Options(**choice)} for choice in CHOICES}
KINDS |= {f"gavin {kind}": {"opts": [*OPTS[:9], kind]} for kind in (1, 2, 3)}
KINDS["bounds"] = {"bounds": {"w": (1.2, 3), "c": (0, 0.8)}}
KINDS["retries"] = {"start": {"h": 1, "m": 40, "w": 0.5, "c": 0}, "options": Options(max_iterations=40)}


@pytest.mark.parametrize("python", [False, True], ids=["formula", "function"])
@pytest.mark.parametrize("kind", KINDS)
def test_resuming_gives_the_same_bits(kind, python):
    arguments = bump(python, **KINDS[kind])
    whole = resume(arguments)
    watched, saved = watch(arguments)
    assert bits(watched) == bits(whole)
    assert len(saved) >= max(len(whole.history) - 1, 1)
    for number, checkpoint in enumerate(saved):
        resumed = resume(arguments, checkpoint)
        assert resumed.history == whole.history and bits(resumed) == bits(whole), number


def test_resuming_does_not_repeat_the_work():
    arguments, calls = bump(True), []
    counted = bump(model=lambda x, h, m, w, c: calls.append(h) or arguments["model"](x, h, m, w, c))
    whole, saved = watch(arguments)
    resume(counted, saved[-2])
    assert len(calls) < whole.n_evaluations / 2


@pytest.mark.parametrize(
    "damage",
    [
        lambda b: b"",
        lambda b: b[:-9],
        lambda b: b[:-1] + bytes([b[-1] ^ 1]),
        lambda b: b.replace(b"point 1", b"point 9"),
    ],
    ids=["empty", "cut", "flipped bit", "other version"],
)
def test_a_damaged_checkpoint_restarts_and_warns(damage):
    whole, saved = watch(bump())
    resumed = resume(bump(), damage(saved[1]))
    assert flags(resumed).keys() == {"checkpoint_damaged"}
    assert resumed.params == whole.params and resumed.history == whole.history


def test_resuming_a_function_whose_linear_parameters_were_found_by_trial():
    x = np.linspace(1990, 2020, 12)
    y = 3e-67 * np.exp(0.08 * x) + 100 + np.cos(7 * x)
    arguments = {"model": lambda x, a, k, c: a * np.exp(k * x) + c, "x": x, "y": y, "start": [1, 0.1, 1]}
    whole, saved = watch(arguments)
    assert whole.params["k"] == pytest.approx(0.08, rel=0.01)
    for checkpoint in saved[len(saved) // 2], *saved[-6:]:
        assert bits(resume(arguments, checkpoint)) == bits(whole)
