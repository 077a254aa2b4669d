"""Python models that the test services load. They talk to the test through files in TEST_SIGNALS."""

import ctypes
import os
import signal
import time
from pathlib import Path

import numpy as np

import fitd


def _signal(name):
    return Path(os.environ["TEST_SIGNALS"]) / name


@fitd.model("py_decay")
def py_decay(x, a, k):
    return a * np.exp(-k * x)


@fitd.model("branching")
def branching(x, a, k):
    """A batch has to call it."""
    return py_decay(x, a, k) if k < 1e9 else 0 * x


@fitd.model("traced")
def traced(x, p1, p2, p3, p4):
    """Gavin's example 3. Notes each call, and is slow while the file `slow` exists."""
    with _signal("calls").open("a") as calls:
        print(os.getpid(), file=calls)
    if _signal("slow").exists():
        time.sleep(0.15)
    return p1 * np.exp(-x / p2) + p3 * np.sin(x / p4)


@fitd.model("paced")
def paced(x, p1, p2, p3, p4):
    """Gavin's example 3. While the file `slow` exists, a fit lasts for about two checkpoints."""
    if _signal("slow").exists():
        time.sleep(0.04)
    return p1 * np.exp(-x / p2) + p3 * np.sin(x / p4)


@fitd.model("gated")
def gated(x, a, k):
    """Does not return while the file `gate` exists."""
    _signal("at_gate").touch()
    while _signal("gate").exists():
        time.sleep(0.01)
    return a * np.exp(-k * x)


@fitd.model("holds_the_gil")
def holds_the_gil(x, a, k):
    if _signal("hold").exists():
        seconds = int(_signal("hold").read_text())
        _signal("hold").unlink()
        ctypes.PyDLL(None).sleep(seconds)
    return a * np.exp(-k * x)


@fitd.model("raises")
def raises(x, a, k):
    raise RuntimeError("the lamp is off")


@fitd.model("crashes")
def crashes(x, a, k):
    os.kill(os.getpid(), signal.SIGKILL)


@fitd.model("eats_memory")
def eats_memory(x, a, k):
    held = np.ones(80_000_000)
    time.sleep(600)
    return held
