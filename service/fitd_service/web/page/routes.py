"""The page's routes. They serve that page alone, and may change with it."""

from __future__ import annotations

import json
from typing import Any

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from fitd_service.access import owner
from fitd_service.web.answers import json_answer
from fitd_service.web.api import listed_jobs
from fitd_service.web.door import Door
from fitd_service.web.local import LocalClient
from fitd_service.web.page import trend, trial
from fitd_service.web.page.asking import asked_by
from fitd_service.web.page.files import Files
from fitd_service.web.page.form import FIELDS, READER_OPTIONS, Upload
from fitd_service.web.page.sharing import Sharing, timed
from fitd_service.web.queries import Query


def _listing(client: LocalClient, query: Query) -> bytes:
    return json.dumps(listed_jobs(client, query)).encode()


def _job_view(*arguments: Any) -> bytes:
    """Only a side process imports the views, which load the solver and matplotlib."""
    from fitd_service.web.page.views import job_view

    return job_view(*arguments)


class Page:
    def __init__(self, door: Door) -> None:
        self._door, self._files, self._sharing = door, Files(), Sharing()

    def routes(self) -> list[Route]:
        return [
            Route("/", self._files.answer),
            Route("/page/static/{name}", self._files.answer),
            Route("/page/jobs", self.jobs),
            Route("/page/jobs/{id}", self.job),
            Route("/page/trend", self.trend),
            Route("/page/form", self.form),
            Route("/page/table", self.table, methods=["POST"]),
            Route("/page/try", self.try_fit, methods=["POST"]),
            Route("/page/request", self.request, methods=["POST"]),
        ]

    async def jobs(self, request: Request) -> Response:
        return await self._sharing.answer(
            _key(request, await self._door.owner(request)),
            lambda: self._door.run(request, lambda client: timed(client, _listing, Query(request))),
            is_polled=True,
        )

    async def job(self, request: Request) -> Response:
        id = request.path_params["id"]
        name, status = await self._door.run(request, lambda client: (owner.get(), client.job(id).status()))
        asked = asked_by(Query(request))
        return await self._sharing.answer(
            (*_key(request, name), status.done),
            lambda: self._door.aside(request, timed, _job_view, id, asked),
            is_polled=not (status.done or asked.chart),
        )

    async def trend(self, request: Request) -> Response:
        name, query = await self._door.owner(request), Query(request).allow("label", "model", "parameter", "page_token")
        asked = query.labels(), *map(query.text, ("model", "parameter", "page_token"))
        return await self._sharing.answer(
            _key(request, name), lambda: self._door.aside(request, timed, trend.view, *asked), is_polled=True
        )

    async def form(self, request: Request) -> Response:
        return json_answer(await self._door.run(request, trial.choices))

    async def table(self, request: Request) -> Response:
        return await self._uploaded(request, trial.preview)

    async def try_fit(self, request: Request) -> Response:
        return await self._uploaded(request, trial.submit, str(request.base_url))

    async def request(self, request: Request) -> Response:
        return await self._uploaded(request, trial.request_body)

    async def _uploaded(self, request: Request, work: Any, *more: Any) -> Response:
        """The body is the file, and the query the form."""
        names = *FIELDS, *(option.name for option in READER_OPTIONS)
        query = Query(request).allow(*names)
        upload = Upload(await self._door.body(request), {name: query.text(name) for name in names})
        return Response(await self._door.aside(request, work, upload, *more), media_type="application/json")


def _key(request: Request, name: str) -> tuple[Any, ...]:
    return name, request.scope["path"], request.scope["query_string"]
