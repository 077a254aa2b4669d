"""The commands and the code of the README and the manual, run as they are printed."""

import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.harness.outside import free_port
from tests.harness.service import Service

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")), ROOT / "CHANGELOG.md"]


def run(words, **where):
    done = subprocess.run(words, capture_output=True, text=True, **where)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(("page", "pictures"), [("README.md", 2), ("docs/quickstart.md", 3)])
def test_a_pages_code_runs(tmp_path, monkeypatch, page, pictures):
    """Only the ports differ. `make` is run dry, since these tests are its `test` and another runs the demo."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / ".venv").symlink_to(sys.prefix)
    monkeypatch.chdir(tmp_path)
    port, names, printed = free_port(), {}, ""
    environment = os.environ | {"FITD_PORT": str(port), "FITD_METRICS_PORT": "0", "FITD_SERVER": f"localhost:{port}"}
    environment["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    with ExitStack() as stack:
        for language, code in re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
            if language == "python":
                exec(code.replace("50051", str(port)), names)
            elif language == "text":
                assert code in printed
            elif code.startswith("fitd serve"):
                words = code.replace("8080", "0").split()[1:]
                stack.enter_context(Service(tmp_path, *words, command=["fitd"], environment=environment))
            elif code.startswith("make"):
                run(["make", "--dry-run", *re.findall(r"^make (\w+)", code, re.MULTILINE)], cwd=ROOT)
            else:
                local = {name: value for name, value in environment.items() if name != "FITD_SERVER"}
                printed = run(["sh", "-ec", code], env=environment if "fitd submit" in code else local)
    assert names["result"].ok
    assert [path.read_bytes()[1:4] for path in tmp_path.glob("*.png")] == [b"PNG"] * pictures


@pytest.mark.parametrize(("page", "made"), [("service.md", "batch"), ("checks.md", "found"), ("files.md", "time")])
def test_a_pages_python_runs(service, monkeypatch, page, made):
    monkeypatch.chdir(ROOT)
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL):
        exec(code.replace("localhost:50051", service.address), names)
    assert made in names


def test_the_pipelines_run(service):
    names, blocks = {}, re.findall(r"```python\n(.*?)```", (ROOT / "docs/pipelines.md").read_text(), re.DOTALL)
    for code in blocks:
        exec(code.replace("localhost:50051", service.address).replace('"7"', '"manual"'), names)
    names["client"].close()
    assert names["result"].ok and names["part"].ok.mean() > 0.9 and len(names["so_far"]) == 20_000
    assert names["maps"].ok.all() and names["fit"].result.ok and names["saved"] != "start"


def test_the_curl_example_runs(web_service):
    [code] = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/http.md").read_text(), re.DOTALL)
    code = code.replace("http://localhost:8080", web_service.web_url)
    result = json.loads(run(["sh", "-ec", code], env=os.environ | {"no_proxy": "*"}))
    assert result["ok"] and result["params"]["k"] == pytest.approx(0.7, abs=0.01)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(), flags=re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / (file or page.name)
        assert target.exists(), file
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings], anchor


def test_the_front_page_links_every_page():
    front = ROOT / "docs" / "index.md"
    linked = {front.parent / file for file in re.findall(r"\]\(([^)#]+)", front.read_text())}
    assert set(front.parent.rglob("*.md")) - linked == {front}
