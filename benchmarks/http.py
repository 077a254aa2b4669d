"""A small fit by JSON against the same fit by gRPC, on one service: `python -m benchmarks.http`."""

from __future__ import annotations

import json
import socket
from contextlib import closing
from http.client import HTTPConnection

from benchmarks import tables
from benchmarks.service import SMALL, in_turns, serving
from fitd.display.report import as_dict


def _posted(connection: HTTPConnection) -> dict[str, object]:
    """From arrays to a parsed answer, as the gRPC client's time is."""
    body = json.dumps(SMALL | {"x": SMALL["x"].tolist(), "y": SMALL["y"].tolist()}).encode()
    connection.request("POST", "/v1/fit", body, {"content-type": "application/json"})
    return json.loads(connection.getresponse().read())


def main() -> None:
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = free.getsockname()

    def anew() -> None:
        with closing(HTTPConnection(*address)) as connection:
            _posted(connection)

    with serving(f"--web-port={address[1]}") as (client, _), closing(HTTPConnection(*address)) as kept:
        expected = as_dict(client.fit(**SMALL))
        assert _posted(kept) == expected
        works = lambda: client.fit(**SMALL), lambda: _posted(kept), anew
        in_turns(works, rounds=20, repeats=10)  # until each worker has the model, and the side process has started
        by_grpc, *by_json = in_turns(works, rounds=60, repeats=10)
    rows = [
        (
            f"a small fit by JSON, {how}, against gRPC",
            f"{ms / by_grpc:.2f} × ({ms:.2f} against {by_grpc:.2f} ms)",
        )
        for how, ms in zip(("on a connection that is kept", "on a new connection each time"), by_json, strict=True)
    ]
    tables.publish({"http": tables.markdown(("work", "measured"), rows)})


if __name__ == "__main__":
    main()
