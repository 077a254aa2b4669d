"""What a handle remembers of a live job."""

from __future__ import annotations

import uuid
from typing import Any

from fitd.client.connection import Connection
from fitd.v1.pipeline_pb2 import AppendPointsRequest
from fitd.values.points import Layout, as_points, bytes_per_point, layout_of, packed, with_points
from fitd.values.request import FitRequest
from fitd.wire.errors import ServiceUnavailable
from fitd.wire.spec import put_data


class Scan:
    """Keeps a copy of the points, so that results have their data without a download, as long as all came from here."""

    def __init__(self, opened: FitRequest | None = None) -> None:
        self._opened, self._data = opened, bytearray()
        self._layout: Layout = ()
        self._unanswered: dict[bytes, list[str]] = {}  # the ids of calls that may have stored these points

    async def append(self, connection: Connection, id: str, x: Any, y: Any, timeout: float | None, **more: Any) -> None:
        points, message = as_points(x, y, **more), AppendPointsRequest(id=id)
        data = packed(points, layout := self._layout or layout_of(points))
        put_data(message.points, points)
        key = message.points.SerializeToString(deterministic=True)
        try:  # the same points are that call again, whatever calls came between
            message.append_id = self._unanswered[key].pop(0)
        except LookupError:
            message.append_id = uuid.uuid4().hex
        try:
            reply = await connection.call(connection.stub.AppendPoints, message, timeout)
        except BaseException as error:
            if isinstance(error, ServiceUnavailable | TimeoutError) or not isinstance(error, Exception):
                self._unanswered.setdefault(key, []).append(message.append_id)
            raise
        if reply.first_point * bytes_per_point(layout) == len(self._data):
            self._layout = layout
            self._data += data

    def request(self, points: int) -> FitRequest | None:
        """Of the first points, if they are here."""
        size = points * bytes_per_point(self._layout)
        if self._opened is None or not 0 < size <= len(self._data):
            return None
        return with_points(self._opened, self._layout, bytes(self._data[:size]))
