"""Text that instruments' programs export."""

from fitd.tables.formats.base import Format
from fitd.tables.formats.instruments import (
    analysers,
    diffractograms,
    emsa,
    gen5,
    gsas,
    labview,
    oscilloscopes,
    softmax,
    stepped,
    tecan,
    xrdml,
)

FORMATS: tuple[Format, ...] = (
    emsa.FORMAT,
    *analysers.FORMATS,
    xrdml.FORMAT,
    *diffractograms.FORMATS,
    gsas.FORMAT,
    softmax.FORMAT,
    gen5.FORMAT,
    tecan.FORMAT,
    labview.FORMAT,
    oscilloscopes.FORMAT,
    stepped.FORMAT,  # last, as it has no keyword to be known by
)
