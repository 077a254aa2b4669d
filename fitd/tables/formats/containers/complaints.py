"""Some libraries only log that a file is damaged, and go on with what they have."""

from __future__ import annotations

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def logged(*names: str) -> Iterator[list[logging.LogRecord]]:
    """The warnings and errors that these loggers get from this thread. They are not printed."""
    records, thread = list[logging.LogRecord](), threading.get_ident()

    def keep(record: logging.LogRecord) -> bool:
        is_kept = record.thread == thread and record.levelno >= logging.WARNING
        if is_kept:
            records.append(record)
        return not is_kept

    for name in names:
        logging.getLogger(name).addFilter(keep)
    try:
        yield records
    finally:
        for name in names:
            logging.getLogger(name).removeFilter(keep)
