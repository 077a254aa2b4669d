import os
from pathlib import Path

import psycopg
import pytest
from sqlalchemy import make_url

from tests.harness.service import serve

ROOT = Path(__file__).parent.parent
POSTGRESQL = os.environ.get("FITD_TEST_POSTGRESQL")


def _fail_a_skip(report):
    if os.environ.get("CI") == "true" and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"with CI=true, no test may be skipped: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_a_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_a_skip((yield))


@pytest.fixture(scope="session")
def reference_data():
    folder = Path(os.environ.get("FITD_REFERENCE_DATA") or ROOT.parent / "shared" / "data")
    if not folder.is_dir():
        pytest.skip(f"no reference data in {folder}; set FITD_REFERENCE_DATA")
    return folder


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """A `fitd serve` with one worker, shared by all tests. Nothing polls, so only the broker can move a job."""
    with serve(tmp_path_factory.mktemp("service"), "--poll-seconds=3600") as running:
        yield running


@pytest.fixture
def client(service):
    return service.client


@pytest.fixture(params=["sqlite", *(["postgresql"] if POSTGRESQL else [])])
def database_url(request, tmp_path):
    """An empty database. FITD_TEST_POSTGRESQL, the URL of a server to make databases on, adds that kind."""
    if request.param == "sqlite":
        yield f"sqlite:///{tmp_path}/fitd.db"
        return
    name = f"fitd_{os.urandom(6).hex()}"
    with psycopg.connect(POSTGRESQL, autocommit=True) as server:
        server.execute(f"CREATE DATABASE {name}")
        yield make_url(POSTGRESQL).set(database=name).render_as_string(hide_password=False)
        server.execute(f"DROP DATABASE {name} WITH (FORCE)")
