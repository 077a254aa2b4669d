"""The upgrade as the manual gives it, from the real 0.1.0 with jobs queued and running: `make test-upgrade`."""

import os
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from tests.harness.installing import ROOT, Environment, run
from tests.harness.outside import Valkey
from tests.harness.service import FREE_PORTS, MODELS, Service, serve

pytestmark = [pytest.mark.long, pytest.mark.upgrade, pytest.mark.timeout(900)]
RELEASE = "2098fd9b01de424ec51429bc47e91546527fd1f4"
PROGRAM = Path(__file__).with_name("old_client.py")


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    """Installed with its own pins. Gives the keywords of a `Service` that runs it."""
    folder = tmp_path_factory.mktemp("old")
    archive = subprocess.run(["git", "archive", "--prefix=source/", f"--output={folder}/old.tar", RELEASE], cwd=ROOT)
    if archive.returncode:
        pytest.skip("this checkout lacks the commit of 0.1.0")
    run("tar", "--extract", "--file=old.tar", cwd=folder)
    Environment(folder / "env").pip("install", "-r", folder / "source/deploy/requirements.txt", folder / "source")
    command, environment = [folder / "env/bin/fitd"], os.environ | {"FITD_CACHE_DIR": str(folder / "cache")}
    run(*command, "compile", env=environment)
    return {"command": command, "environment": environment}


@contextmanager
def running(folder, url, broker, **release):
    if url.startswith("sqlite"):
        with serve(folder, **release) as service:
            yield service
        return
    shared = f"--database={url}", f"--broker={broker.url()}", f"--models={MODELS}"
    with ExitStack() as stack:
        server = stack.push(Service(folder, "server", *shared, *FREE_PORTS, **release))
        worker = stack.push(Service(folder, "worker", *shared, "--workers=1", **release))
        for command in server, worker:  # started together, so that both try to migrate
            command.wait_until_ready()
        yield server


def test_unfinished_jobs_go_on_and_the_old_client_still_works(old, database_url, tmp_path):
    [fitd], environment = old["command"], old["environment"]
    store = f"--data-dir={tmp_path}/data" if database_url.startswith("sqlite") else f"--database={database_url}"

    def program(service, step):
        run(fitd.with_name("python"), "-I", PROGRAM, service.address, token, step, env=environment, timeout=200)

    with Valkey() as broker:
        with running(tmp_path, database_url, broker, **old) as service:
            token = run(fitd, "token", "create", "lab", store).stdout.strip()
            (service.signals / "slow").touch()
            program(service, "before")
        (service.signals / "slow").unlink()
        with running(tmp_path, database_url, broker) as service:
            program(service, "after")
            assert service.metric("fitd_jobs_total") == 25  # 23 from before and 2 new ones, each ended once
    refusal = subprocess.run([fitd, "token", "list", store], capture_output=True, text=True)
    assert refusal.returncode and "newer" in refusal.stderr, refusal.stderr
