"""The Python client of the service."""

from fitd.client.client import Client
from fitd.client.job import Job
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
    "Client",
    "Job",
    "JobCancelled",
    "JobFailed",
    "JobNotFound",
    "RequestIdReused",
    "ServiceBusy",
    "ServiceError",
    "ServiceUnavailable",
]
