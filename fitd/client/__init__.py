"""The Python client of the service."""

from fitd.client.client import Client
from fitd.client.job import Job
from fitd.wire.errors import JobCancelled, JobFailed, JobNotFound, ServiceBusy, ServiceError, ServiceUnavailable

__all__ = ["Client", "Job", "JobCancelled", "JobFailed", "JobNotFound", "ServiceBusy", "ServiceError"]
__all__ += ["ServiceUnavailable"]
