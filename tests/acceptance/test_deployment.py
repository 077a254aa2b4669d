"""The Dockerfile and `deploy/`, as far as they can be checked without Docker or a cluster."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from string import Template

import click
import httpx
import pytest
import yaml
from packaging.requirements import Requirement

import fitd
from fitd_cli.main import main
from tests.harness.fits import decay
from tests.harness.outside import free_port, tool
from tests.harness.service import Service

pytestmark = pytest.mark.long

ROOT = Path(__file__).parents[2]
DEPLOY, TOOLS = ROOT / "deploy", Path(sys.executable).parent
MANIFESTS = sorted(DEPLOY.glob("kubernetes/*.yaml"))
UNIT = DEPLOY / "systemd" / "fitd.service"


def check(*words, **keywords):
    done = subprocess.run([*map(str, words)], capture_output=True, text=True, **keywords)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def instructions():
    text = re.sub(r"\\\n|^#.*", "", (ROOT / "Dockerfile").read_text(), flags=re.MULTILINE)
    return [line.split(None, 1) for line in text.splitlines() if line.strip()]


def command_lines():
    """The words after `fitd` of every command that is deployed."""
    yield from (json.loads(rest) for word, rest in instructions() if word == "CMD")
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values()
    yield from (service["command"] for service in services if "build" in service)
    for resource in (each for path in MANIFESTS for each in yaml.safe_load_all(path.read_text())):
        if resource["kind"] == "Deployment":
            [container] = resource["spec"]["template"]["spec"]["containers"]
            if container["image"].startswith("fitd"):
                assert container["image"] == f"fitd:{fitd.__version__}"
                yield container["args"]
    yield re.search("ExecStart=(.*)", UNIT.read_text())[1].split()[1:]


@pytest.mark.parametrize(
    "words",
    [
        ("hadolint", ROOT / "Dockerfile"),
        ("check-jsonschema", "--builtin-schema=vendor.compose-spec", *DEPLOY.glob("compose*.yaml")),
        ("kubernetes-validate", "--strict", *MANIFESTS),
    ],
    ids=lambda words: words[0],
)
def test_a_linter_passes(words):
    check(TOOLS / words[0], *words[1:])


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd-analyze is not installed")
def test_systemd_has_no_complaint(tmp_path):
    (tmp_path / UNIT.name).write_text(UNIT.read_text().replace("/opt/fitd/bin", str(TOOLS)))
    assert UNIT.name not in check("systemd-analyze", "verify", tmp_path / UNIT.name).stderr


def test_every_command_and_flag_exists(monkeypatch):
    monkeypatch.setenv("FITD_DATABASE", "sqlite:///fitd.db")
    monkeypatch.setenv("FITD_BROKER", "redis://broker")
    names = [main.get_command(None, name).make_context(name, rest).info_name for name, *rest in command_lines()]
    assert names == ["serve", "server", "worker", "server", "worker", "serve"]


def test_every_variable_exists():
    options = [option for name in ("serve", "server", "worker") for option in main.get_command(None, name).params]
    known = {option.envvar for option in options if isinstance(option, click.Option)}
    for source in (ROOT / "fitd" / "native").glob("*.py"):
        known |= set(re.findall(r'environ.get\("(\w+)"', source.read_text()))
    files = [ROOT / "Dockerfile", ROOT / "docs" / "deployment.md", *filter(Path.is_file, DEPLOY.rglob("*"))]
    assert {name for file in files for name in re.findall(r"FITD_\w+", file.read_text())} <= known


def test_every_mounted_folder_exists():
    mounted = re.findall(r"\./([\w/]+):", (DEPLOY / "compose.yaml").read_text())
    assert mounted and all((DEPLOY / folder).is_dir() for folder in mounted)
    [provider] = yaml.safe_load((DEPLOY / "grafana/provisioning/dashboards/fitd.yml").read_text())["providers"]
    assert f"./grafana/dashboards:{provider['options']['path']}:" in (DEPLOY / "compose.yaml").read_text()


def test_the_web_port_is_opened_only_with_tls():
    server = yaml.safe_load((DEPLOY / "compose.web.yaml").read_text())["services"]["server"]
    port = server["environment"]["FITD_WEB_PORT"]
    assert server["ports"] == [f"{port}:{port}"] and port in dict(instructions())["EXPOSE"].split()
    assert f"name: web, containerPort: {port}" in (DEPLOY / "kubernetes" / "server.yaml").read_text()
    for file in ROOT / "Dockerfile", UNIT, *MANIFESTS, *DEPLOY.glob("compose*.yaml"):
        text = re.sub("#.*", "", file.read_text()).upper().replace("-", "_")
        assert "INSECURE" not in text and ("WEB_PORT" not in text or "TLS_CERT" in text), file


def test_the_pins_satisfy_the_package():
    pins = [Requirement(line) for line in (DEPLOY / "requirements.txt").read_text().splitlines()]
    for needed in map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]):
        versions = [next(iter(pin.specifier)).version for pin in pins if pin.name == needed.name]
        assert versions and all(version in needed.specifier for version in versions), f"{needed}: run `make pins`"


@pytest.mark.skipif(os.uname()[::4] != ("Linux", "x86_64"), reason="the image's defaults are for Linux on x86-64")
def test_the_dockerfiles_commands_install_serve_and_report_health(tmp_path):
    """Both stages run in one folder, which stands for /. Nothing changes user, and it listens only on loopback.

    It uses the image's Python where that is installed.
    """
    python = tool("python" + dict(instructions()[:1])["ARG"].removeprefix("PYTHON="))
    is_usable = python and subprocess.run([python, "-V"], capture_output=True).returncode == 0  # or only pyenv's shim
    (tmp_path / "src").mkdir()
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "python").symlink_to(Path(python if is_usable else sys.executable).resolve())
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("FITD_", "PYTHON"))}
    environment["PATH"] = f"{tmp_path}/bin:{os.environ['PATH']}"
    last = {}
    for word, text in instructions():
        last[word] = text = re.sub(r"(?<![^ =])/(?=opt|var)", f"{tmp_path}/", text)
        if word in ("ARG", "ENV"):
            environment |= dict(pair.split("=", 1) for pair in shlex.split(Template(text).substitute(environment)))
        elif word == "COPY" and not text.startswith("--from"):
            *sources, target = text.split()
            assert {f"!{source}" for source in sources} <= set((ROOT / ".dockerignore").read_text().split())
            (tmp_path / "src" / target).mkdir(exist_ok=True)
            for source in sources:
                check("cp", "-R", f"{ROOT / source}{'/.' * (ROOT / source).is_dir()}", tmp_path / "src" / target)
        elif word == "RUN" and not text.startswith("useradd"):
            check("sh", "-c", text, cwd=tmp_path / "src", env=environment)
    shutil.rmtree(tmp_path / "src")
    shutil.rmtree(tmp_path / "opt" / "tools")

    # As in the container: only the image's variables, no home, and no program but the image's own.
    environment = {name: value for name, value in environment.items() if name.startswith("FITD_")}
    environment |= {"PATH": f"{tmp_path}/opt/fitd/bin", "HOME": str(tmp_path / "home")}
    installed = {path: path.lstat().st_mtime_ns for path in (tmp_path / "opt").rglob("*")}
    environment |= {"FITD_HOST": "127.0.0.1", "FITD_PORT": "0", "FITD_METRICS_PORT": str(free_port())}
    environment["FITD_WEB_PORT"] = "0"
    entry, health = json.loads(last["ENTRYPOINT"]), json.loads(last["HEALTHCHECK"].partition("CMD")[2])
    token = check(*entry, "token", "create", "lab", cwd=tmp_path, env=environment).stdout
    with Service(tmp_path, *json.loads(last["CMD"]), command=entry, environment=environment) as service:
        with fitd.Client(service.address, token) as client:
            assert client.fit(**decay()).params["k"] == pytest.approx(0.7, abs=0.01)
        assert service.is_serving() and service.is_serving("liveness")
        assert "/v1/fit" in httpx.get(f"{service.web_url}/v1/openapi.json", trust_env=False).json()["paths"]
        check(*health, env=environment)
    assert subprocess.run(health, env=environment, capture_output=True).returncode == 1
    assert "compiling" not in (tmp_path / "serve.log").read_text()
    assert not (tmp_path / "home").exists()  # the image's user can write neither there nor in /opt
    assert {path: path.lstat().st_mtime_ns for path in (tmp_path / "opt").rglob("*")} == installed
