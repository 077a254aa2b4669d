"""Starts processes, starts them again when they die, and stops them in order."""

from __future__ import annotations

import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

from fitd.errors import FitdError
from fitd.jobs.settings import Settings
from fitd_cli.serving.part import SETTINGS_VARIABLE

_TICK_SECONDS = 0.05
_STOP_SECONDS = 8.0
_MAX_PAUSE_SECONDS = 5.0
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_log = logging.getLogger(__name__)


@dataclass
class Part:
    """A process that `fitd_cli.serving.part` runs under `name`."""

    name: str
    is_ready: Callable[[], bool]
    descriptors: tuple[int, ...] = ()
    on_start: Callable[[int], None] = lambda pid: None
    on_exit: Callable[[str, bool], None] = lambda how, asked: None
    process: subprocess.Popen[bytes] | None = None
    came_up: bool = False
    pause: float = 0.0
    start_due: float = 0.0


class Supervisor:
    """Runs `stages` of parts. The first is ready before the others start; they stop in reverse."""

    def __init__(self, settings: Settings, stages: list[list[Part]], on_tick: Callable[[], None]) -> None:
        self._environment = os.environ | _ONE_THREAD | {SETTINGS_VARIABLE: settings.to_json()}
        self._stages = stages
        self._on_tick = on_tick
        self._stopping = False

    def run(self, on_ready: Callable[[], None]) -> None:
        """Returns after SIGINT, SIGTERM or SIGHUP, when every part has ended."""
        for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                signal.signal(number, self._ask_to_stop)
        parts = [part for stage in self._stages for part in stage]
        try:
            for starting in self._stages[0], parts:
                while not self._stopping and not all(part.came_up for part in starting):
                    self._tick(starting, at_start=True)
            if not self._stopping:
                self._on_tick()
                on_ready()
            while not self._stopping:
                self._tick(parts, at_start=False)
        finally:
            for stage in reversed(self._stages):
                self._stop(stage)

    def _ask_to_stop(self, *_: object) -> None:
        self._stopping = True

    def _tick(self, parts: list[Part], at_start: bool) -> None:
        for part in parts:
            if part.process is None:
                if time.monotonic() >= part.start_due:
                    self._start(part)
            elif part.process.poll() is None:
                part.came_up = part.came_up or part.is_ready()
            else:
                had_started = part.came_up or part.is_ready()
                how = self._reap(part, asked=False)
                if at_start and not had_started:
                    raise FitdError(f"the {part.name} could not start: it {how}")
                _log.warning("the %s %s; starting it again", part.name, how)
                part.pause = 0 if had_started else min(2 * part.pause + 0.25, _MAX_PAUSE_SECONDS)
                part.start_due = time.monotonic() + part.pause
        self._on_tick()
        time.sleep(_TICK_SECONDS)

    def _start(self, part: Part) -> None:
        command = [
            sys.executable,
            "-P",
            "-m",
            "fitd_cli.serving.part",
            part.name,
            *map(str, (os.getpid(), *part.descriptors)),
        ]
        # In a session of its own, so that Ctrl-C reaches only the supervisor.
        part.process = subprocess.Popen(
            command, env=self._environment, stdin=subprocess.DEVNULL, pass_fds=part.descriptors, start_new_session=True
        )
        part.on_start(part.process.pid)

    def _reap(self, part: Part, asked: bool) -> str:
        assert part.process is not None
        status = part.process.wait()
        how = (
            f"exited with status {status}"
            if status >= 0
            else f"was killed by signal {-status} ({signal.strsignal(-status)})"
        )
        part.process, part.came_up = None, False
        part.on_exit(how, asked)
        return how

    def _stop(self, stage: list[Part]) -> None:
        end = time.monotonic() + _STOP_SECONDS
        for part in stage:
            if part.process:
                part.process.terminate()
        while any(part.process for part in stage):
            time.sleep(_TICK_SECONDS)
            for part in stage:
                if part.process and time.monotonic() > end:
                    part.process.kill()
                if part.process and part.process.poll() is not None:
                    self._reap(part, asked=True)
            self._on_tick()
