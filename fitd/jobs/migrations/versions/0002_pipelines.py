"""Jobs that take data while they run, and the order in which jobs end."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_Serial = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_ENDS = "AFTER UPDATE OF finish_time ON jobs FOR EACH ROW"
_ENDS += " WHEN (OLD.finish_time IS NULL AND NEW.finish_time IS NOT NULL)"
_NOTE = "INSERT INTO endings (job_seq, owner) VALUES (NEW.seq, NEW.owner)"


def _job(primary_key: bool = False) -> sa.Column:
    return sa.Column(
        "job_seq", _Serial, sa.ForeignKey("jobs.seq", ondelete="CASCADE"), nullable=False, primary_key=primary_key
    )


def upgrade() -> None:
    added = {"feed": sa.Text, "parts": sa.Integer, "idle_seconds": sa.Double, "idle_end": sa.Double}
    added |= {"point_layout": sa.Text, "points": sa.BigInteger, "points_fitted": sa.BigInteger, "waiting": sa.Text}
    for name, kind in added.items():
        op.add_column("jobs", sa.Column(name, kind()))
    is_open = sa.text("idle_end IS NOT NULL")
    op.create_index("jobs_by_idle_end", "jobs", ["idle_end"], sqlite_where=is_open, postgresql_where=is_open)
    op.create_table(
        "points",
        _job(primary_key=True),
        sa.Column("first_point", sa.BigInteger(), primary_key=True),
        sa.Column("append_id", sa.Text()),
        sa.Column("data", sa.LargeBinary(), nullable=False),
    )
    op.create_index("points_by_append_id", "points", ["job_seq", "append_id"], unique=True)
    op.create_table("latest", _job(primary_key=True), sa.Column("data", sa.LargeBinary(), nullable=False))
    op.create_table(
        "endings",
        sa.Column("position", _Serial, primary_key=True),
        _job(),
        sa.Column("owner", sa.Text(), nullable=False),
        sqlite_autoincrement=True,
    )
    op.execute(
        "INSERT INTO endings (job_seq, owner) "
        "SELECT seq, owner FROM jobs WHERE finish_time IS NOT NULL ORDER BY finish_time, seq"
    )
    op.create_index("endings_by_job", "endings", ["job_seq"])
    if op.get_bind().dialect.name == "sqlite":
        op.execute(f"CREATE TRIGGER job_ended {_ENDS} BEGIN {_NOTE}; END")
        return
    # `fitd.jobs.endings` says what the lock is for.
    lock = f"PERFORM pg_advisory_xact_lock_shared({int.from_bytes(b'fitd.end')})"
    op.execute(
        "CREATE FUNCTION note_ending() RETURNS trigger LANGUAGE plpgsql "
        f"AS $$ BEGIN {lock}; {_NOTE}; RETURN NULL; END $$"
    )
    op.execute(f"CREATE TRIGGER job_ended {_ENDS} EXECUTE FUNCTION note_ending()")
