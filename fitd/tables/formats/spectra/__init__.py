"""Text formats with a published specification."""

from fitd.tables.formats.base import Format

FORMATS: tuple[Format, ...] = ()
