"""Binary files that hold arrays or sheets."""

from fitd.tables.formats.containers import arrays

FORMATS = arrays.FORMATS
