"""The package as a user gets it, in a clean environment outside the checkout."""

import re
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from tests.harness.fits import decay
from tests.harness.installing import ROOT, uv
from tests.harness.service import serve

pytestmark = pytest.mark.long


def wheel(folder):
    uv("build", "--wheel", "--out-dir", folder, ROOT)
    return next(folder.glob("*.whl"))


def git_url(folder):
    return f"git+{ROOT.as_uri()}"


def installed_protos(venv):
    """The folder that the command in docs/api.md prints."""
    code = re.search(r'python -c "(.+)"', (ROOT / "docs" / "api.md").read_text("utf-8"))[1]
    return Path(subprocess.check_output([venv / "bin" / "python", "-c", code], cwd=venv, text=True).strip())


def contract(folder):
    return sorted(path.relative_to(folder) for path in folder.rglob("*.proto"))


@pytest.mark.parametrize("source", [wheel, git_url])
def test_it_serves_and_fits(tmp_path, source):
    uv("venv", "--python", sys.executable, tmp_path / "venv")
    uv("pip", "install", "--compile-bytecode", "--python", tmp_path / "venv", source(tmp_path))
    assert contract(installed_protos(tmp_path / "venv")) == contract(ROOT / "protos")
    with serve(tmp_path, "--web-port=0", command=[tmp_path / "venv" / "bin" / "fitd"]) as service:
        assert service.client.fit(**decay()).params["k"] == pytest.approx(0.7, abs=0.01)
        with httpx.Client(base_url=service.web_url, trust_env=False) as http:
            files = re.findall(r'"(page/static/[^"]+)"', http.get("/").text)
            assert any("plotly" in file for file in files) and all(http.get(file).is_success for file in files)
