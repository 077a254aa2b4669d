"""The coordinates that a FITS header gives along an axis of an image."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from fitd.tables.formats.containers.stored import Stored
from fitd.tables.table import Reading

_OF_THE_SKY = re.compile(r"RA|DEC|[A-Z]L(ON|AT)|HPL[NT]")


def axis_of(header: Any, number: int, notes: list[str]) -> Stored | None:
    """Axes count from 1. None where they have no coordinate of their own, and pixels must do."""
    kind = str(header.get(f"CTYPE{number}", "")).strip()
    name, _, algorithm = re.sub("-+", "-", kind).partition("-")
    has_matrix = any(re.fullmatch(r"CD\d_\d", key) for key in header)
    step = header.get(f"CDELT{number}")
    if f"PC{number}_{number}" in header:
        step = header[f"PC{number}_{number}"] * (1 if step is None else step)
    elif has_matrix:
        step = header.get(f"CD{number}_{number}", step)
    if step is None and not algorithm and f"CRVAL{number}" not in header:
        return None
    others = [other for other in range(1, header["NAXIS"] + 1) if other != number]
    is_tilted = any(header.get(f"{matrix}{number}_{other}") for matrix in ("CD", "PC") for other in others)
    is_tilted = is_tilted or (number <= 2 and bool(header.get("CROTA2")))
    is_curved = algorithm not in ("", "LOG", "LSR", "HEL", "OBS", "WAV") or header.get("DC-FLAG") == 2
    if not step or is_tilted or is_curved or kind.startswith("MULTISP") or _OF_THE_SKY.fullmatch(name):
        notes.append(f"The coordinates of axis {number} ({kind or 'no type'}) are not applied.")
        return None
    size, start = header[f"NAXIS{number}"], float(header.get(f"CRVAL{number}", 0))
    reference = float(header.get(f"CRPIX{number}", 0))
    is_log = header.get("DC-FLAG") == 1 and number == header.get("DISPAXIS", 1)  # IRAF's
    name = name if name.isidentifier() and name not in ("LINEAR", "PIXEL") else f"axis{number}"

    def load() -> Reading:
        shifts = float(step) * (np.arange(1, size + 1) - reference)
        if algorithm == "LOG" and not is_log:
            values = start * np.exp(shifts / start)  # Greisen et al. (2006), eq. 5
        else:
            values = 10 ** (start + shifts) if is_log else start + shifts
        note = f"{name} is from the header, and runs from {values[0]:.9g} to {values[-1]:.9g}"
        return Reading(
            values, [note + f"; CRPIX{number} is missing, and so is 0" * (f"CRPIX{number}" not in header) + "."]
        )

    told = re.search(r"units=(\w+)", str(header.get(f"WAT{number}_001", "")))
    unit = str(header.get(f"CUNIT{number}", told[1] if told else "")).strip()
    return Stored(name, (size,), np.dtype(float), load, unit)
