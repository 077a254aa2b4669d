import os
import signal
from pathlib import Path

import httpx
import pytest

from tests.harness.outside import NO_POSTGRESQL, PostgreSQL, postgresql_programs
from tests.harness.service import serve

ROOT = Path(__file__).parent.parent


def pytest_configure():
    # A shell's background job ignores SIGINT, and the commands that tests interrupt would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)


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


@pytest.fixture(scope="session")
def web_service(tmp_path_factory):
    """As `service`, with a web port."""
    with serve(tmp_path_factory.mktemp("web"), "--poll-seconds=3600", "--web-port=0") as running:
        yield running


@pytest.fixture
def http(web_service):
    with httpx.Client(base_url=web_service.web_url, timeout=60, trust_env=False) as client:
        yield client


@pytest.fixture
def client(service):
    return service.client


@pytest.fixture(scope="session")
def has_postgresql():
    if not postgresql_programs():
        pytest.skip(NO_POSTGRESQL)


@pytest.fixture(scope="session")
def postgresql(has_postgresql):
    with PostgreSQL() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        yield f"sqlite:///{tmp_path}/fitd.db"
    else:
        with request.getfixturevalue("postgresql").database() as url:
            yield url
