"""The Python client of the service."""

from fitd.client.blocking import Client, EndedJob, Job
from fitd.client.client import AsyncClient
from fitd.client.job import AsyncEndedJob, AsyncJob
from fitd.wire.errors import (
    AccessDenied,
    JobCancelled,
    JobFailed,
    JobNotFound,
    RequestIdReused,
    ServiceBusy,
    ServiceError,
    ServiceUnavailable,
)

__all__ = [
    "AccessDenied",
    "AsyncClient",
    "AsyncEndedJob",
    "AsyncJob",
    "Client",
    "EndedJob",
    "Job",
    "JobCancelled",
    "JobFailed",
    "JobNotFound",
    "RequestIdReused",
    "ServiceBusy",
    "ServiceError",
    "ServiceUnavailable",
]
