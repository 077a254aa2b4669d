"""The page's own files and Plotly's script. They hold no data, so they need no token."""

from __future__ import annotations

import hashlib
import re
from functools import cached_property
from importlib import resources
from pathlib import PurePath
from typing import NamedTuple

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
# Plotly injects the styles of its street maps, which the policy forbids, unless an element has their id.
_STYLE_ID = re.compile(rb'getElementById\("([0-9a-f]{64})"\)')


class _File(NamedTuple):
    content: bytes
    kind: str
    tag: str


def _file(name: str, content: bytes) -> _File:
    return _File(content, _TYPES[PurePath(name).suffix], hashlib.sha256(content).hexdigest()[:16])


class Files:
    @cached_property
    def _all(self) -> dict[str, _File]:
        own = resources.files(__package__).joinpath("static").iterdir()
        found = {each.name: _file(each.name, each.read_bytes()) for each in own if PurePath(each.name).suffix in _TYPES}
        plotly = _file("plotly.js", resources.files("plotly").joinpath("package_data", "plotly.min.js").read_bytes())
        head = f'<meta name="plotly" content="page/static/plotly-{plotly.tag}.js">'.encode()
        head += b"".join(b'<meta id="%s">' % id for id in _STYLE_ID.findall(plotly.content))
        index = _file("index.html", found["index.html"].content.replace(b"<!-- plotly -->", head))
        return found | {"index.html": index, f"plotly-{plotly.tag}.js": plotly}

    async def answer(self, request: Request) -> Response:
        name = request.path_params.get("name", "index.html")
        if (file := self._all.get(name)) is None:
            raise HTTPException(404)
        keeping = "max-age=31536000, immutable" if file.tag in name else "no-cache"
        headers = {"etag": f'"{file.tag}"', "cache-control": keeping}
        if request.headers.get("if-none-match") == headers["etag"]:
            return Response(None, 304, headers)
        return Response(file.content, 200, headers, file.kind)
