"""What the operator sets. Each setting is declared here once; its flag and its FITD_* variable follow."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from typing import Any

from fitd.values.limits import DEFAULT_LIMITS, Limits


def _setting(default: Any, parts: str, meaning: str, **rules: Any) -> Any:
    return field(default=default, metadata={"parts": parts.split(), "help": meaning, **rules})


@dataclass(frozen=True)
class Settings:
    """`parts` says who reads a setting: the server, the workers, or either when it uses `outside` services."""

    database: str = _setting("", "outside", "postgresql://USER:PASSWORD@HOST/NAME, or sqlite:///FILE.")
    broker: str = _setting("", "outside", "redis://HOST:PORT/NUMBER, rediss://... or unix:///SOCKET.")
    database_seconds: float = _setting(
        5.0, "outside", "How long PostgreSQL may be silent before it counts as away.", least=1, most=3600
    )
    database_connections: int = _setting(16, "outside", "Connections to PostgreSQL that a server may hold.", least=2)
    host: str = _setting("127.0.0.1", "server", "The address to listen on.")
    port: int = _setting(50051, "server", "The gRPC port; 0 picks a free one.", least=0, most=65535)
    metrics_port: int = _setting(9464, "server", "The port of /metrics; 0 picks a free one.", least=0, most=65535)
    web_port: int | None = _setting(
        None, "server", "Serve the web page and JSON on this port; 0 picks a free one.", least=0, most=65535
    )
    web_name: tuple[str, ...] = _setting(
        (), "server", "A host name that the web port answers to, beside its own; may be repeated.", metavar="NAME"
    )
    max_body_bytes: int = _setting(64 << 20, "server", "Bytes in one HTTP request.", least=1024, most=900 << 20)
    max_body_seconds: float = _setting(60.0, "server", "Time to send one HTTP request's body.", least=0.1)
    insecure: bool = _setting(
        False,
        "server",
        "Allow a host beyond loopback without tokens or client certificates, and its web port without TLS.",
    )
    tls_cert: str = _setting("", "server", "A PEM certificate chain; turns TLS on.", is_file=True)
    tls_key: str = _setting("", "server", "The certificate's PEM key.", is_file=True)
    tls_client_ca: str = _setting(
        "", "server", "PEM authorities; every client must show a certificate that one of them signed.", is_file=True
    )
    retention_days: float = _setting(
        0.0, "server", "Delete a job this long after it has ended. 0: keep it until it is deleted.", least=0, most=1e6
    )
    idle_seconds: float = _setting(
        3600.0, "server", "An open job fails after so long without data, unless it asks for another time.", least=0.1
    )
    max_queued: int = _setting(1_000_000, "server", "Tasks that may wait; past it, submissions are told to retry.")
    max_message_bytes: int = _setting(512 << 20, "server", "Bytes in one request.", least=1024, most=900 << 20)
    max_inflight_bytes: int = _setting(
        540 << 20, "server", "Bytes of large requests in memory at once; others are told to retry.", least=1 << 20
    )
    max_watches: int = _setting(1000, "server", "Calls that may wait for a job at once.", least=1)
    max_transfers: int = _setting(200, "server", "Uploads of batches and downloads that may be open at once.", least=1)
    workers: int = _setting(0, "worker", "Worker processes; 0 starts one for each core.", least=0, most=1024)
    max_run_seconds: float = _setting(
        86400.0, "worker", "Time for one attempt at a fit; past it, the job fails.", least=0.1
    )
    max_memory_mb: int = _setting(
        0, "worker", "Resident MiB of a worker process; past it, it is killed. 0: no limit.", least=0
    )
    poll_seconds: float = _setting(
        1.0, "server worker", "How often to look for what the broker did not tell.", least=0.01
    )
    models: tuple[str, ...] = _setting(
        (), "server worker", "A Python file with @fitd.model functions; may be repeated."
    )
    log_level: str = _setting("info", "server worker", "What to log.", choices=("debug", "info", "warning", "error"))
    limits: Limits = DEFAULT_LIMITS

    def address(self, port: int) -> str:
        return f"[{self.host}]:{port}" if ":" in self.host else f"{self.host}:{port}"

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Settings:
        given = json.loads(text)
        listed = {name: tuple(value) for name, value in given.items() if isinstance(value, list)}
        return cls(**given | listed | {"limits": Limits(**given["limits"])})
