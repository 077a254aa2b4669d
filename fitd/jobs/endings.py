"""Jobs in the order of their ends. A trigger gives each end its position, whichever statement made it.

On PostgreSQL, positions are not committed in their order. So an ending holds a shared lock from before it takes its
position, and a reader that gets the lock alone knows that no position below the greatest is still to come.
"""

from __future__ import annotations

from collections.abc import Mapping

from sqlalchemy import exc, exists, func, select, text

from fitd.jobs import schema
from fitd.jobs.database import Database
from fitd.jobs.schema import endings, jobs
from fitd.jobs.states import HIDDEN, Job

_LOCK = select(func.pg_advisory_xact_lock(int.from_bytes(b"fitd.end")))
_BRIEFLY = select(
    func.set_config("lock_timeout", "50", True), func.set_config("idle_in_transaction_session_timeout", "2000", True)
)
_LOCK_NOT_AVAILABLE = "55P03"
_LAST = select(func.coalesce(func.max(endings.c.position), 0))
_EVER = {
    True: text("SELECT seq FROM sqlite_sequence WHERE name = 'endings'"),
    False: text("SELECT last_value FROM endings_position_seq"),
}
_AT_ONCE, _SPAN = 200, 20_000  # jobs that one look gives, and that it may pass over


class Endings:
    def __init__(self, database: Database) -> None:
        self._database = database

    def settled(self) -> int | None:
        """A position up to which every end can be read. None if one is slow to commit."""
        with self._database.read() as connection:
            if not self._database.is_sqlite:
                try:  # briefly, since workers queue behind a reader that waits
                    connection.execute(_BRIEFLY)
                    connection.execute(_LOCK)
                except exc.OperationalError as error:
                    if getattr(error.orig, "sqlstate", None) == _LOCK_NOT_AVAILABLE:
                        return None
                    raise
            return connection.scalar(_LAST)

    def greatest_ever(self) -> int:
        """Deleted jobs count."""
        with self._database.read() as connection:
            return connection.scalar(_EVER[self._database.is_sqlite]) or 0

    def between(
        self, owner: str, labels: Mapping[str, str], after: int, last: int
    ) -> tuple[list[tuple[int, Job]], int]:
        """Some of the matching jobs with their positions, and the position that the look reached."""
        last = min(last, after + _SPAN)
        query = select(endings.c.position, jobs).join(jobs, jobs.c.seq == endings.c.job_seq)
        query = query.where(endings.c.position > after, endings.c.position <= last, endings.c.owner == owner)
        for key, value in labels.items():
            label = schema.labels.alias()
            query = query.where(
                exists().where(label.c.job_seq == jobs.c.seq, label.c.key == key, label.c.value == value)
            )
        with self._database.read() as connection:
            rows = connection.execute(query.where(jobs.c.state != HIDDEN).order_by(endings.c.position).limit(_AT_ONCE))
            found = [(row[0], Job.of(row[1:])) for row in rows]
        return found, found[-1][0] if len(found) == _AT_ONCE else last
