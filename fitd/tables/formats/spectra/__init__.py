"""Text formats with a published specification."""

from fitd.tables.formats.base import Format
from fitd.tables.formats.spectra.gamry import GAMRY
from fitd.tables.formats.spectra.jcamp import JCAMP, JCAMP_PAIRS
from fitd.tables.formats.spectra.spec import SPEC
from fitd.tables.formats.spectra.touchstone import TOUCHSTONE

FORMATS: tuple[Format, ...] = (JCAMP_PAIRS, JCAMP, SPEC, GAMRY, TOUCHSTONE)
