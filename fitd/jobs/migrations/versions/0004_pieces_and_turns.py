"""Large values go into pieces, those already stored too; and tasks get their owner, so that owners can take turns."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_Serial = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_PIECE_BYTES = 8 << 20
_SLICE_BYTES = 8 * _PIECE_BYTES  # read at once: SQLite loads the whole value for each slice
# For each table: a query of the large values' keys, with their job, their name and their task.
_LARGE = {
    "payloads": ("job_seq = :job AND part = :key", "SELECT job_seq, part, 'payload ' || part, NULL FROM payloads"),
    "results": ("job_seq = :job AND first_fit = :key", "SELECT job_seq, first_fit, 'result', NULL FROM results"),
    "checkpoints": (
        "task_id = :key",
        "SELECT job_seq, task_id, 'checkpoint', task_id FROM checkpoints JOIN tasks ON tasks.id = task_id",
    ),
}


def upgrade() -> None:
    op.add_column("tasks", sa.Column("owner", sa.Text(), nullable=False, server_default=""))
    op.execute("UPDATE tasks SET owner = (SELECT owner FROM jobs WHERE seq = job_seq)")
    op.drop_index("tasks_by_turn", "tasks")
    op.create_index("tasks_by_turn", "tasks", ["state", "owner", sa.text("priority DESC"), "is_chunk", "id"])
    pieces = op.create_table(
        "pieces",
        sa.Column("job_seq", _Serial, sa.ForeignKey("jobs.seq", ondelete="CASCADE"), primary_key=True),
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("number", sa.Integer(), primary_key=True),
        sa.Column("task_id", _Serial, sa.ForeignKey("tasks.id", ondelete="CASCADE")),
        sa.Column("data", sa.LargeBinary(), nullable=False),
    )
    op.create_index("pieces_by_task", "pieces", ["task_id"])
    connection = op.get_bind()
    for table, (where, keys) in _LARGE.items():
        read = sa.text(f"SELECT substr(data, :start, {_SLICE_BYTES}) FROM {table} WHERE {where}")
        for job, key, name, task in connection.execute(sa.text(f"{keys} WHERE length(data) >= {_PIECE_BYTES}")).all():
            row, number, is_full = {"job": job, "key": key}, 1, True
            while is_full:
                data = connection.scalar(read, row | {"start": number * _PIECE_BYTES + 1}) or b""
                is_full = len(data) == _SLICE_BYTES
                for start in range(0, len(data) + (not is_full), _PIECE_BYTES):
                    piece = {"number": number, "data": data[start : start + _PIECE_BYTES]}
                    connection.execute(pieces.insert(), {"job_seq": job, "name": name, "task_id": task, **piece})
                    number += 1
            connection.execute(sa.text(f"UPDATE {table} SET data = substr(data, 1, {_PIECE_BYTES}) WHERE {where}"), row)
