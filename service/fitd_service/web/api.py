"""The routes under /v1. `openapi.json` describes them."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from contextlib import suppress
from importlib import resources
from typing import Any

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from fitd.display.report import plain, status_as_dict
from fitd.errors import InvalidRequest, LimitExceeded
from fitd.result import BatchResult, batch_result
from fitd.v1 import pipeline_pb2
from fitd.v1 import service_pb2 as pb
from fitd.values.batch_record import joined_records
from fitd.values.points import as_points
from fitd.wire.batch import get_results
from fitd.wire.errors import ServiceError
from fitd.wire.job import JobStatus, get_status, state_number
from fitd.wire.spec import put_data
from fitd_service.web.answers import json_answer, result_answer
from fitd_service.web.bodies import arguments, called
from fitd_service.web.door import Door
from fitd_service.web.local import LocalClient
from fitd_service.web.queries import Query

_MOST_NUMBERS = 20_000_000  # of a batch's parameters and covariances, in one answer
_MOST_WAIT_SECONDS = 3600


def listed_jobs(client: LocalClient, query: Query) -> dict[str, Any]:
    query.allow("state", "label", "model", "not_ok", "request_id", "page_size", "page_token")
    message = pb.ListJobsRequest(
        states=[state_number(state) for state in query.all("state")],
        labels=query.labels(),
        not_ok=query.flag("not_ok"),
        page_size=query.whole("page_size", 0, 1000),
        **{name: query.text(name) for name in ("model", "request_id", "page_token")},  # type: ignore[arg-type]
    )
    page = client.stub.ListJobs(message)
    return {"jobs": [status_as_dict(get_status(job)) for job in page.jobs], "next_page_token": page.next_page_token}


def batch_rows(client: LocalClient, status: JobStatus, first: int = 0, fits: int = 0) -> BatchResult:
    """As they stand."""
    message, parts = pb.ReadBatchResultsRequest(id=status.id, first_fit=first, fits=fits, partial=True), []
    asked = min(fits or status.fits_total, status.fits_total - first)
    for reply in client.stub.ReadBatchResults(message):
        parts.append(part := get_results(reply.results))
        each = 8 + len(part.names) * (2 if part.covariance is None else 2 + len(part.names))
        if asked * each > _MOST_NUMBERS:
            cause = f"one answer holds {_MOST_NUMBERS // each:,} of this batch's fits; ask with first_fit and fits"
            raise LimitExceeded(f"fits: {cause}", "fits")
    if not parts:
        raise InvalidRequest(f"first_fit is {first}, but the batch has {status.fits_total} fits", "first_fit")
    return batch_result(joined_records(parts))


def _accepted(status: JobStatus) -> Response:
    return json_answer(status_as_dict(status), 202, location=f"/v1/jobs/{status.id}")


class Api:
    def __init__(self, door: Door) -> None:
        self._door = door

    def routes(self) -> list[Route]:
        table = {
            "POST /fit": self.fit,
            "POST /fit_batch": self.fit_batch,
            "POST /jobs": self.submit,
            "POST /batches": self.submit_batch,
            "POST /live": self.live,
            "GET /jobs": self.jobs,
            "GET /jobs/{id}": self.job,
            "DELETE /jobs/{id}": self.delete,
            "GET /jobs/{id}/result": self.result,
            "POST /jobs/{id}/cancel": self.cancel,
            "POST /jobs/{id}/points": self.append,
            "POST /jobs/{id}/finish": self.finish,
            "GET /models": self.models,
            "GET /models/{name}": self.model,
            "GET /status": self.status,
            "GET /openapi.json": self.description,
        }
        return [Route("/v1" + key.split()[1], endpoint, methods=key.split()[:1]) for key, endpoint in table.items()]

    async def fit(self, request: Request) -> Response:
        return await self._posted(request, lambda client, given: result_answer(called(client.fit, given)), "model")

    async def fit_batch(self, request: Request) -> Response:
        def work(client: LocalClient, given: dict[str, Any]) -> Response:
            job = called(client.submit_batch, {"x": None} | given)
            *_, status = job.watch()
            if status.error:
                raise status.error
            return result_answer(batch_rows(client, status), location=f"/v1/jobs/{job.id}")

        return await self._posted(request, work, "model", "y")

    async def submit(self, request: Request) -> Response:
        return await self._posted(
            request, lambda client, given: _accepted(called(client.submit, given).status()), "model"
        )

    async def submit_batch(self, request: Request) -> Response:
        def work(client: LocalClient, given: dict[str, Any]) -> Response:
            return _accepted(called(client.submit_batch, {"x": None} | given).status())

        return await self._posted(request, work, "model", "y")

    async def live(self, request: Request) -> Response:
        return await self._posted(
            request, lambda client, given: _accepted(called(client.live, given).status()), "model"
        )

    async def append(self, request: Request) -> Response:
        def work(client: LocalClient, given: dict[str, Any]) -> Response:
            append_id = given.pop("append_id", uuid.uuid4().hex)
            message = pipeline_pb2.AppendPointsRequest(id=request.path_params["id"], append_id=append_id)
            put_data(message.points, called(as_points, given))
            return json_answer({"first_point": client.stub.AppendPoints(message).first_point})

        return await self._posted(request, work, "x", "y")

    async def finish(self, request: Request) -> Response:
        message = pipeline_pb2.FinishJobRequest(id=request.path_params["id"])
        return await self._asked(request, lambda client: status_as_dict(get_status(client.stub.FinishJob(message).job)))

    async def jobs(self, request: Request) -> Response:
        return json_answer(await self._door.run(request, lambda client: listed_jobs(client, Query(request))))

    async def job(self, request: Request) -> Response:
        await self._wait(request, Query(request).allow("wait"))
        return json_answer(status_as_dict(await self._door.run(request, lambda client: _job(client, request).status())))

    async def result(self, request: Request) -> Response:
        query = Query(request).allow("wait", "partial", "format", "first_fit", "fits")
        form, is_partial = query.choice("format", "json", "csv"), query.flag("partial")
        rows = query.whole("first_fit", 0, 2**53), query.whole("fits", 0, 2**53)

        def work(client: LocalClient) -> Response:
            status = (job := _job(client, request)).status()
            if any(rows) and status.kind != "batch":
                raise InvalidRequest(f"first_fit and fits are for a batch; job {job.id} is one fit", "first_fit")
            if status.error and not is_partial:
                raise status.error
            if status.done or is_partial:
                result = batch_rows(client, status, *rows) if status.kind == "batch" else job.latest
                if result is not None:
                    return result_answer(result, form)
            raise ServiceError(f"job {job.id} has no result; its state is {status.state}", "NO_RESULT", job.id)

        await self._wait(request, query)
        return await self._door.run(request, work)

    async def cancel(self, request: Request) -> Response:
        return await self._asked(request, lambda client: status_as_dict(_job(client, request).cancel()))

    async def delete(self, request: Request) -> Response:
        Query(request).allow()
        await self._door.run(request, lambda client: _job(client, request).delete())
        return Response(status_code=204)

    async def models(self, request: Request) -> Response:
        return await self._asked(request, lambda client: {"models": [plain(vars(each)) for each in client.models()]})

    async def model(self, request: Request) -> Response:
        name, version = request.path_params["name"], Query(request).allow("version").whole("version", 0, 2**31 - 1)
        return json_answer(await self._door.run(request, lambda client: plain(vars(client.model(name, version)))))

    async def status(self, request: Request) -> Response:
        def work(client: LocalClient) -> dict[str, Any]:
            status = client.status()
            return {
                field.name: getattr(status, field.name) for field in status.DESCRIPTOR.fields if field.name != "totals"
            }

        return await self._asked(request, work)

    async def description(self, request: Request) -> Response:
        Query(request).allow()
        return Response(
            resources.files(__package__).joinpath("openapi.json").read_bytes(), media_type="application/json"
        )

    async def _asked(self, request: Request, work: Callable[[LocalClient], Any]) -> Response:
        Query(request).allow()
        return json_answer(await self._door.run(request, work))

    async def _posted(
        self, request: Request, work: Callable[[LocalClient, dict[str, Any]], Response], *needed: str
    ) -> Response:
        Query(request).allow()
        body = await self._door.body(request)
        return await self._door.run(request, lambda client: work(client, arguments(body, *needed)))

    async def _wait(self, request: Request, query: Query) -> None:
        """Until the job has ended, or for the seconds that were asked for."""
        if seconds := query.number("wait", 0, _MOST_WAIT_SECONDS):
            with suppress(TimeoutError):
                await self._door.run(request, lambda client: all(_job(client, request).watch()), seconds)


def _job(client: LocalClient, request: Request) -> Any:
    return client.job(request.path_params["id"])
