"""How many of a job's fits are ok, and the indexes to list jobs by that and by model."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def _where(condition: str) -> dict:
    return {f"{dialect}_where": sa.text(condition) for dialect in ("sqlite", "postgresql")}


def upgrade() -> None:
    op.add_column("jobs", sa.Column("fits_ok", sa.BigInteger()))  # the sweeper fills it in from the results
    op.create_index("jobs_by_model", "jobs", ["owner", "model", "seq"])
    op.create_index("jobs_not_ok", "jobs", ["owner", "seq"], **_where("(state = 'failed' OR fits_ok < fits_done)"))
    op.create_index("jobs_without_verdict", "jobs", ["seq"], **_where("fits_ok IS NULL"))
