"""Text that instruments' programs export."""

from fitd.tables.formats.base import Format

FORMATS: tuple[Format, ...] = ()
