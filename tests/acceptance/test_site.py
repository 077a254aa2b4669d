"""The built site. mkdocstrings leaves out what it cannot see without a warning, so this looks for each name."""

import importlib
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import fitd
from fitd import client, errors

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder], cwd=ROOT, check=True)
    return folder


@pytest.fixture(scope="module")
def entries(site):
    """The HTML under each heading of the reference, by the dotted name that it describes."""
    pages = "".join(page.read_text("utf-8") for page in (site / "reference").glob("*.html"))
    return dict(re.findall(r'<h\d id="(fitd\.[\w.]+)"(.*?)(?=<h\d |</article>)', pages, re.DOTALL))


def test_every_public_name_is_described(entries):
    modules = fitd, client, *(importlib.import_module(f"fitd.{name}") for name in ("tables", "xarray", "bluesky"))
    names = {name for module in modules for name in module.__all__} | {"LiveFitPlot"}
    names |= {name for name, _ in inspect.getmembers(errors, inspect.isclass) if name != "Iterable"}
    assert names <= {name.rpartition(".")[2] for name, html in entries.items() if "<p>" in html}


@pytest.mark.parametrize("kind", ["Client", "Job", "AsyncClient", "AsyncJob"])
def test_every_method_of_the_client_has_its_signature_and_text(entries, kind):
    for name, method in inspect.getmembers(getattr(client, kind), inspect.isfunction):
        if not name.startswith("_"):
            html = entries[f"fitd.client.{kind}.{name}"]
            signature = re.sub("<.*?>", "", re.search(r"doc-signature.*?</pre>", html, re.DOTALL)[0])
            assert all(argument in signature for argument in list(inspect.signature(method).parameters)[1:]), name
            assert "<p>" in html and ("Async" in kind or "Async" not in signature), name


def test_no_page_loads_from_another_host(site):
    loads = re.compile(r"""<(?:script|link|img|iframe)\b[^>]*(?:src|href)="(?:https?:)?//|url\(["']?(?:https?:)?//""")
    files = [*site.rglob("*.html"), *site.rglob("*.css")]
    assert files and [file.name for file in files if loads.search(file.read_text("utf-8"))] == []
