"""The largest request and the largest result that the default limits allow, through a backup and a restore.

It takes minutes, some 10 GB of memory and as much disk, so only `make test-largest` runs it.
"""

import hashlib
import shutil
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest

from fitd.jobs.settings import Settings
from tests.harness.access import command
from tests.harness.outside import Valkey, postgresql_programs
from tests.harness.service import FREE_PORTS, Service, serve

pytestmark = [pytest.mark.long, pytest.mark.largest, pytest.mark.timeout(1800)]
CURVE_POINTS = ((900 << 20) - 100_000) // 24
POINTS = (Settings.max_message_bytes - 10_000 - 8 * CURVE_POINTS) // 16


def digest(*arrays):
    return [hashlib.sha256(each).hexdigest() for each in arrays]


def stored(client):
    """The job's id, and what must come back."""
    random = np.random.default_rng(0)
    x = np.sort(random.random(POINTS))
    y, at = 2 * x + random.normal(0, 0.1, POINTS), random.random(CURVE_POINTS)
    job = client.submit("a*x", x, y, curve_x=at, options={"check": False})
    result = job.result()
    assert result.params["a"] == pytest.approx(x @ y / (x @ x), rel=1e-6) and len(result.curve.y) == CURVE_POINTS
    return job.id, digest(x, y, at, *result.curve[:3])


def read_back(client, id):
    request = client.job(id).request()
    sent = digest(request.data[0].x, request.data[0].y, request.curve_x)
    del request
    return sent + digest(*client.job(id).result().curve[:3])


@contextmanager
def served(folder, url):
    with Valkey() as broker:
        flags = f"--database={url}", f"--broker={broker.url()}"
        with Service(folder, "server", *flags, *FREE_PORTS) as server, Service(folder, "worker", *flags, "--workers=1"):
            yield server.client


def test_on_postgresql(tmp_path, postgresql):
    programs, dump = postgresql_programs(), tmp_path / "fitd.dump"
    with postgresql.database() as url:
        with served(tmp_path, url) as client:
            id, expected = stored(client)
        subprocess.run([programs / "pg_dump", "--format=custom", "--compress=0", f"--file={dump}", url], check=True)
    with postgresql.database() as url:
        subprocess.run([programs / "pg_restore", f"--dbname={url}", dump], check=True)
        dump.unlink()
        with served(tmp_path, url) as client:
            assert read_back(client, id) == expected


def test_on_sqlite(tmp_path):
    (restored := tmp_path / "restored" / "data").mkdir(parents=True)
    with serve(tmp_path) as service:
        id, expected = stored(service.client)
        assert command(tmp_path, "backup", restored / "fitd.db").returncode == 0
    shutil.rmtree(tmp_path / "data")
    with serve(restored.parent) as service:
        assert read_back(service.client, id) == expected
    shutil.rmtree(restored)
