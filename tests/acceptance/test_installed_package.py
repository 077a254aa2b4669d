"""The package as a user gets it, in a clean environment outside the checkout."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.harness.fits import decay
from tests.harness.service import serve

ROOT = Path(__file__).parents[2]


def uv(*arguments):
    subprocess.run([sys.executable, "-m", "uv", "--quiet", *map(str, arguments)], check=True)


def wheel(folder):
    uv("build", "--wheel", "--out-dir", folder, ROOT)
    return next(folder.glob("*.whl"))


def git_url(folder):
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_it_serves_and_fits(tmp_path, source):
    uv("venv", "--python", sys.executable, tmp_path / "venv")
    uv("pip", "install", "--compile-bytecode", "--python", tmp_path / "venv", source(tmp_path))
    with serve(tmp_path, command=[tmp_path / "venv" / "bin" / "fitd"]) as service:
        assert service.client.fit(**decay()).params["k"] == pytest.approx(0.7, abs=0.01)
