"""A batch on several threads: the same bits, its progress, and Ctrl-C."""

import itertools
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import fitd
from benchmarks.batches import KINDS
from fitd.display import progress
from fitd.fitting.residuals.terms import Terms
from fitd.values.batch_arguments import usable_cores
from fitd.values.batch_record import COLUMNS


@pytest.mark.parametrize("name", KINDS)
def test_any_number_of_workers_gives_the_same_bits_and_honest_errors(name):
    case = KINDS[name][1](2500)
    one, *others = (fitd.fit_batch(**case.arguments, workers=count, covariance=True) for count in (1, 2, 7))
    for other in others:
        for column in COLUMNS:
            np.testing.assert_array_equal(getattr(other, column), getattr(one, column), column)
    assert one.converged.mean() > 0.995
    for parameter, truth in case.truth.items():
        if parameter not in one.fixed:
            assert np.std((one.params[parameter] - truth) / one.stderr[parameter]) == pytest.approx(1, abs=0.15)


def test_by_default_there_is_a_thread_for_each_usable_core(monkeypatch):
    names, start = set(), threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda self: (names.add(self.name), start(self)))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0})
    arguments = KINDS["spectra"][1](5000).arguments
    assert usable_cores() == 1 and fitd.fit_batch(**arguments) and not names
    assert fitd.fit_batch(**arguments, workers=3) and len(names) == 3
    assert not [thread for thread in threading.enumerate() if thread.name in names]


def test_progress_is_told_in_the_calling_thread_and_ends_at_the_total(monkeypatch, capsys):
    arguments, told = KINDS["spectra"][1](3000).arguments | {"options": fitd.Options(search=30)}, []
    fitd.fit_batch(**arguments, workers=2, progress=lambda *counts: told.append((*counts, threading.current_thread())))
    done, totals, threads = zip(*told, strict=True)
    assert list(done) == sorted(done) and done[-1] == 3000 and set(totals) == {3000}
    assert set(threads) == {threading.current_thread()}
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    fitd.fit_batch(**arguments, progress=True)
    assert "3,000 of 3,000 fits" in capsys.readouterr().err


_ENDLESS = """
import sys, numpy as np, fitd
x = np.linspace(0, 9, 200_000)
fitd.fit_batch("a*sin(w*x)", x, [np.sin(x)] * 8, start=[1, 2], options=fitd.Options(search=10**4),
               workers=int(sys.argv[1]), progress=lambda *_: print(flush=True))
"""


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_ends_a_batch_in_the_middle_of_its_fits(workers):
    """Each row would take minutes."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen([sys.executable, "-c", _ENDLESS, str(workers)], preexec_fn=restore, **pipes) as process:
        try:
            process.stdout.readline()
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=30)[1]
        finally:
            process.kill()


def test_a_new_process_may_begin_with_threads():
    """Each thread then finds nothing compiled."""
    program = """
import numpy as np, fitd
x = np.linspace(0, 6, 60)
y = 3 * np.exp(-x) + np.random.default_rng(0).normal(1, 0.03, (3000, 60))
for loss in "linear", "huber":
    for model in "a*exp(-x/decay) + c", "exponential + linear":
        assert fitd.fit_batch(model, x, y, start={"decay": 2}, loss=loss, workers=4).converged.all()
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_ctrl_c_on_the_way_into_a_python_model_is_not_lost(monkeypatch):
    """There, ctypes only prints the exception."""
    call_back, calls = Terms._call_back, itertools.count()

    def interrupted(*arguments):
        if next(calls) == 5:
            raise KeyboardInterrupt
        call_back(*arguments)

    monkeypatch.setattr(Terms, "_call_back", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fitd.fit_batch(lambda x, a, k: a * np.exp(x[0] - k * x), np.arange(9), np.ones((3, 9)), start=[2, 1])
