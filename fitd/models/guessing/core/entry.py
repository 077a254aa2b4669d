"""What Python calls: each finder, over the fits of a task."""

from __future__ import annotations

from fitd.models.guessing.core.boxes import find_boxes
from fitd.models.guessing.core.spots import find_spot
from fitd.models.guessing.core.waves import find_waves
from fitd.models.guessing.structs import Task
from fitd.native.jit import entry_point


@entry_point
def boxes(task: Task) -> None:
    for fit in range(task.fits):
        find_boxes(task, fit, int(task.counts[fit][0]))


@entry_point
def spots(task: Task) -> None:
    for fit in range(task.fits):
        find_spot(task, fit, int(task.counts[fit][0]))


@entry_point
def waves(task: Task) -> None:
    for fit in range(task.fits):
        find_waves(task, fit, int(task.counts[fit][0]))


ENTRY_POINTS = boxes, spots, waves
