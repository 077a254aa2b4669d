"""The Node, C++, Go and Java clients in examples/, built from the .proto files and run against a real service."""

import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

import fitd
from tests.harness.service import FITD, serve

pytestmark = pytest.mark.long

ROOT = Path(__file__).parents[2]
ENVIRONMENT = os.environ | {"FITD_PROTOS": str(ROOT / "protos")}
X = [0, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12]
Y = [10.93, 9.31, 7.62, 6.55, 5.41, 4.09, 2.96, 2.41, 1.83, 1.47, 1.12, 1.11]
OPTS = [0, 100, 1e-6, 1e-6, 1e-3, 0.1, 0.01, 11, 9, 1]
STATUS = {
    "node": {"INVALID_ARGUMENT": "INVALID_ARGUMENT", "UNAUTHENTICATED": "UNAUTHENTICATED"},
    "cpp": {"INVALID_ARGUMENT": "status 3", "UNAUTHENTICATED": "status 16"},
    "go": {"INVALID_ARGUMENT": "InvalidArgument", "UNAUTHENTICATED": "Unauthenticated"},
    "java": {"INVALID_ARGUMENT": "INVALID_ARGUMENT", "UNAUTHENTICATED": "UNAUTHENTICATED"},
}


def require(*programs):
    if missing := [name for name in programs if not shutil.which(name)]:
        pytest.skip(f"not installed: {', '.join(missing)}")


def run(*command, **keywords):
    """In a process group of its own, so that a timeout also ends what make has started."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, process_group=0, **pipes, **keywords) as process:
        try:
            stdout, stderr = process.communicate(timeout=280)
        except BaseException:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    return subprocess.CompletedProcess(command, process.returncode, stdout, stderr)


def require_packages_of(folder):
    """The Debian packages that the Makefile names, since it uses their paths."""
    require("dpkg-query")
    comment = (folder / "Makefile").read_text().partition("needs:")[2].partition("FITD_PROTOS")[0]
    packages = comment.replace("#", "").split()
    states = {name: run("dpkg-query", "-W", "-f=${db:Status-Status}", name).stdout for name in packages}
    if missing := [name for name, state in states.items() if not state.startswith("installed")]:
        pytest.skip(f"not installed: {', '.join(missing)}")


def make(folder, *arguments):
    """Builds, and returns the command that runs a scan."""
    done = run("make", f"-j{os.cpu_count()}", *arguments, cwd=folder, env=ENVIRONMENT)
    assert done.returncode == 0, done.stdout + done.stderr
    return lambda scan: ("make", "--silent", "--no-print-directory", "-C", folder, "run", f"SCAN={scan}")


def build_node(folder):
    require("node", "npm")
    done = run("npm", "install", "--prefer-offline", "--ignore-scripts", "--no-audit", "--no-fund", cwd=folder)
    assert done.returncode == 0, done.stderr
    return lambda scan: ("node", folder / "client.js", scan)


def build_cpp(folder):
    require("make", "g++", "pkg-config", "protoc", "grpc_cpp_plugin")
    if run("pkg-config", "--exists", "grpc++", "protobuf").returncode:
        pytest.skip("not installed: libgrpc++-dev, libprotobuf-dev")
    return make(folder)


def build_go(folder):
    require_packages_of(folder)
    return make(folder, "lint")


def build_java(folder):
    require_packages_of(folder)
    return make(folder, "JAVACFLAGS=-Werror")


BUILDS = {"node": build_node, "cpp": build_cpp, "go": build_go, "java": build_java}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A service that needs a token, and the token."""
    folder = tmp_path_factory.mktemp("site")
    created = run(*FITD, "token", "create", "examples", "--data-dir", folder / "data")
    assert created.returncode == 0, created.stderr
    with serve(folder) as service:
        yield service.address, created.stdout.strip()


@pytest.fixture(scope="module")
def python(site):
    with fitd.Client(*site) as client:
        yield client


@pytest.fixture(scope="module", params=BUILDS)
def language(request):
    return request.param


@pytest.fixture(scope="module")
def example(language, site, tmp_path_factory):
    """Builds a copy of the example, and returns a function that runs it."""
    folder = tmp_path_factory.mktemp(language) / "example"
    shutil.copytree(ROOT / "examples" / language, folder, ignore=shutil.ignore_patterns("build", "node_modules"))
    command = BUILDS[language](folder)

    def run_example(scan, token=site[1]):
        return run(*command(scan), env=ENVIRONMENT | {"FITD_SERVER": site[0], "FITD_TOKEN": token})

    return run_example


@pytest.fixture(scope="module")
def output(language, example):
    done = example(language)
    assert done.returncode == 0, done.stderr
    return done.stdout


def decay(client, sigma):
    return client.fit("a*exp(-x/tau) + c", X, Y, sigma=sigma, start={"a": 5, "tau": 1, "c": 0}, opts=OPTS)


def numbers_from(client):
    """The examples' fit and batch. Decimal literals and whole numbers have the same bits in every language."""
    fit = decay(client, 0.07)
    numbers = {name: [fit.params[name], fit.stderr[name]] for name in fit.params}
    numbers |= {f"covariance {name}": row.tolist() for name, row in zip(fit.params, fit.covariance, strict=True)}

    x, frame = np.arange(32), np.arange(6)[:, None]
    frames = (5 + 540 // (9 + (x - 12 - frame) ** 2) + (7 * x + 13 * frame) % 11).astype(np.uint16)
    start = {"b": 10, "h": 50, "x0": 15, "w": 4}
    batch = client.fit_batch("b + h/(1 + ((x - x0)/w)**2)", x, frames, start=start, estimator="poisson")
    assert np.all(abs(batch.params["x0"] - (12 + np.arange(6))) < batch.stderr["x0"])
    for name in batch.names:
        numbers |= {f"frame {i} {name}": [batch.params[name][i], batch.stderr[name][i]] for i in range(6)}
    return numbers


def test_the_numbers_are_exactly_those_of_python(output, python):
    lines = re.findall(r"^([\w ]+) = (.+)$", output, re.MULTILINE)
    printed = {label: [float(number) for number in re.findall(r"-?\d[\d.eE+-]*", text)] for label, text in lines}
    assert printed == numbers_from(python) == numbers_from(fitd)
    assert "JOB_STATE_SUCCEEDED, 6 of 6 fits" in output and "warning" not in output


def test_a_second_run_finds_the_jobs_of_the_first(language, example, output):
    first, second = (set(re.findall(r"^job (\S+):", text, re.MULTILINE)) for text in (output, example(language).stdout))
    assert len(first) == 2 and first == second


def test_a_refusal_gives_its_status_reason_field_and_message(language, output, python):
    with pytest.raises(fitd.InvalidRequest) as refusal:
        decay(python, -1)
    assert f"refused: {STATUS[language]['INVALID_ARGUMENT']} (INVALID_REQUEST) [sigma]: {refusal.value}\n" in output


def test_a_wrong_token_is_refused(language, example, site):
    done = example("unseen", token=site[1] + "x")
    assert done.returncode != 0 and not done.stdout
    assert done.stderr.startswith(f"{STATUS[language]['UNAUTHENTICATED']} (UNAUTHENTICATED): ")
