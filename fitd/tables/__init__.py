"""Tables from files as instruments and people save them."""

from fitd.tables.reader import contents, read_table
from fitd.tables.table import Table

__all__ = ["Table", "contents", "read_table"]
