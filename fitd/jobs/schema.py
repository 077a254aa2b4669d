"""The tables. A change here needs a migration; a test compares the two.

Times are seconds since 1970 by the database's clock. Messages are stored as serialized protobuf.
"""

from __future__ import annotations

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    text,
)

metadata = MetaData()
NOT_OK = "(state = 'failed' OR fits_ok < fits_done)"  # a query uses the index only if it has these very words
_Serial = BigInteger().with_variant(Integer(), "sqlite")  # only INTEGER counts up by itself in SQLite


def _required(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, nullable=False)


def _job(*, primary_key: bool) -> Column[int]:
    return Column(
        "job_seq", _Serial, ForeignKey("jobs.seq", ondelete="CASCADE"), nullable=False, primary_key=primary_key
    )


def _where(condition: str) -> dict[str, Any]:
    return {f"{dialect}_where": text(condition) for dialect in ("sqlite", "postgresql")}


def _where_set(column: str) -> dict[str, Any]:
    return _where(f"{column} IS NOT NULL")


jobs = Table(
    "jobs",
    metadata,
    Column("seq", _Serial, primary_key=True),
    _required("id", Text),
    _required("owner", Text),
    Column("request_id", Text),
    _required("digest", LargeBinary),
    _required("kind", Text),
    _required("state", Text),
    _required("model", Text),
    _required("model_label", Text),
    _required("model_versions", Text),  # JSON
    _required("priority", Integer),
    _required("labels", Text),  # JSON
    Column("deadline", Double),
    _required("create_time", Double),
    Column("start_time", Double),
    Column("finish_time", Double),
    _required("attempts", Integer),
    _required("resumes", Integer),
    _required("fits_total", BigInteger),
    _required("fits_done", BigInteger),
    _required("fits_converged", BigInteger),
    Column("progress", LargeBinary),
    Column("error_reason", Text),
    Column("error_message", Text),
    Column("error_field", Text),
    _required("result_size", BigInteger),
    Column("feed", Text),  # "live" or "stream"; this and the rest are for jobs that take data while they run
    Column("parts", Integer),  # the chunks that a stream has
    Column("idle_seconds", Double),
    Column("idle_end", Double),  # set only while the job is open
    Column("point_layout", Text),  # JSON; `fitd.values.points` says how it describes `points.data`
    Column("points", BigInteger),
    Column("points_fitted", BigInteger),
    Column("waiting", Text),
    Column("fits_ok", BigInteger),
    Index("jobs_by_id", "id", unique=True),
    Index("jobs_by_request_id", "owner", "request_id", unique=True),
    Index("jobs_by_state", "owner", "state", "seq"),
    Index("jobs_by_finish_time", "finish_time", **_where_set("finish_time")),
    Index("jobs_by_model", "owner", "model", "seq"),
    Index("jobs_not_ok", "owner", "seq", **_where(NOT_OK)),
    Index("jobs_without_verdict", "seq", **_where("fits_ok IS NULL")),
    Index("jobs_by_idle_end", "idle_end", **_where_set("idle_end")),
    sqlite_autoincrement=True,
)

# Batches that are arriving or being removed. One whose lease has run out is removed; 0 makes that final.
hidden = Table("hidden", metadata, _job(primary_key=True), _required("lease_end", Double))

# A searchable copy of `jobs.labels`.
labels = Table(
    "labels",
    metadata,
    _job(primary_key=True),
    Column("key", Text, primary_key=True),
    _required("value", Text),
    _required("owner", Text),
    Index("labels_by_value", "owner", "key", "value", "job_seq"),
)

# Part 0 is a job's spec; further parts are the rows of a batch's chunks.
payloads = Table(
    "payloads",
    metadata,
    _job(primary_key=True),
    Column("part", Integer, primary_key=True),
    _required("first_fit", BigInteger),
    _required("fits", BigInteger),
    _required("data", LargeBinary),
)

# One row for a single fit, and one for each chunk of a batch.
results = Table(
    "results",
    metadata,
    _job(primary_key=True),
    Column("first_fit", BigInteger, primary_key=True),
    _required("fits", BigInteger),
    _required("data", LargeBinary),
)

# One row for each append to a live fit.
points = Table(
    "points",
    metadata,
    _job(primary_key=True),
    Column("first_point", BigInteger, primary_key=True),
    Column("append_id", Text),
    _required("data", LargeBinary),
    Index("points_by_append_id", "job_seq", "append_id", unique=True),
)

# A live fit's newest result; or in a streamed chain, what the chunk that is yet to come starts from.
latest = Table("latest", metadata, _job(primary_key=True), _required("data", LargeBinary))

# Filled by the trigger `job_ended`.
endings = Table(
    "endings",
    metadata,
    Column("position", _Serial, primary_key=True),
    _job(primary_key=False),
    _required("owner", Text),
    Index("endings_by_job", "job_seq"),
    sqlite_autoincrement=True,  # a cursor must never come to mean another job
)

# Only unfinished work is here, so claiming does not slow as jobs pile up.
tasks = Table(
    "tasks",
    metadata,
    Column("id", _Serial, primary_key=True),
    _job(primary_key=False),
    _required("part", Integer),  # of `payloads`, or -1 for a refit
    _required("is_chunk", Boolean),
    _required("first_fit", BigInteger),
    _required("fits", BigInteger),
    _required("priority", Integer),
    _required("state", Text),
    _required("queue_time", Double),
    Column("deadline", Double),  # to start by; cleared once it has
    _required("attempt", Integer),
    _required("failures", Integer),  # workers lost since the last checkpoint
    Column("worker", Text),
    Column("lease_end", Double),
    Column("checkpoint_time", Double),
    Column("owner", Text, nullable=False, server_default=""),
    Index("tasks_by_job", "job_seq", "part", unique=True),
    Index("tasks_by_deadline", "deadline", **_where_set("deadline")),
    sqlite_autoincrement=True,  # a reused id would let a stale worker finish another job's task
)
Index("tasks_by_turn", tasks.c.state, tasks.c.owner, tasks.c.priority.desc(), tasks.c.is_chunk, tasks.c.id)

# Apart from `tasks`, so that renewing a lease does not rewrite a large value.
checkpoints = Table(
    "checkpoints",
    metadata,
    Column("task_id", _Serial, ForeignKey("tasks.id", ondelete="CASCADE"), primary_key=True),
    _required("data", LargeBinary),
)

# The rest of a large payload, result or checkpoint; see `fitd.jobs.pieces`.
pieces = Table(
    "pieces",
    metadata,
    _job(primary_key=True),
    Column("name", Text, primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("task_id", _Serial, ForeignKey("tasks.id", ondelete="CASCADE")),
    _required("data", LargeBinary),
    Index("pieces_by_task", "task_id"),
)

models = Table(
    "models",
    metadata,
    Column("name", Text, primary_key=True),
    Column("version", Integer, primary_key=True),
    _required("definition", LargeBinary),
    _required("owner", Text),
    _required("create_time", Double),
)

tokens = Table(
    "tokens",
    metadata,
    Column("id", Text, primary_key=True),
    _required("digest", LargeBinary),
    _required("owner", Text),
    _required("rights", JSON),
    _required("create_time", Double),
    Column("expire_time", Double),
    Index("tokens_by_digest", "digest", unique=True),
)

# One row for each warden.
workers = Table(
    "workers",
    metadata,
    Column("id", Text, primary_key=True),
    _required("processes", Integer),
    _required("lease_end", Double),
)

# A total is the sum over its shards, which keep workers from waiting on one row.
counters = Table(
    "counters",
    metadata,
    Column("name", Text, primary_key=True),
    Column("labels", Text, primary_key=True),
    Column("shard", Integer, primary_key=True),
    _required("value", Double),
)
