"""The memory that a worker process shares with its warden.

Through it the warden knows the process's task even while a model holds the GIL, and after the process has died.
"""

from __future__ import annotations

import ctypes
import mmap
import os
import tempfile

from fitd.jobs.states import Lease


class _Fields(ctypes.Structure):
    _fields_ = (("ready", ctypes.c_int64), ("task_id", ctypes.c_int64), ("attempt", ctypes.c_int64))


class Slot:
    """Written by the worker process, and read by the warden."""

    def __init__(self, descriptor: int | None = None) -> None:
        """A new slot, or the one behind an inherited file descriptor."""
        if descriptor is None:
            with tempfile.TemporaryFile() as file:
                descriptor = os.dup(file.fileno())
            os.write(descriptor, bytes(ctypes.sizeof(_Fields)))
        self.descriptor = descriptor
        self._fields = _Fields.from_buffer(mmap.mmap(descriptor, ctypes.sizeof(_Fields)))

    @property
    def ready(self) -> bool:
        return bool(self._fields.ready)

    @ready.setter
    def ready(self, ready: bool) -> None:
        self._fields.ready = ready

    @property
    def lease(self) -> Lease | None:
        lease = Lease(self._fields.task_id, self._fields.attempt)
        # The id is cleared first and set last, so if it still stands, the attempt belongs to it.
        return lease if lease.task_id and lease.task_id == self._fields.task_id else None

    @lease.setter
    def lease(self, lease: Lease | None) -> None:
        self._fields.task_id = 0
        if lease:
            self._fields.attempt = lease.attempt
            self._fields.task_id = lease.task_id
