"""Tables from files as instruments and people save them."""

from fitd.tables.reader import read_table
from fitd.tables.table import Table

__all__ = ["Table", "read_table"]
