"""Takes images/page.png, of the fit of examples/decay.csv. Run it as `python -m docs.page_picture`."""

import tempfile
from pathlib import Path

from fitd.tables import read_table
from tests.harness.browser import chromium, drawn, visiting
from tests.harness.service import serve

DOCS = Path(__file__).parent


def main() -> None:
    time, counts = read_table(DOCS.parent / "examples" / "decay.csv").matrix().T
    with tempfile.TemporaryDirectory() as folder, serve(Path(folder), "--web-port=0", "--log-level=warning") as service:
        job = service.client.submit(
            "a*exp(-t/tau) + c", {"t": time}, counts, estimator="poisson", level=0.95, labels={"sample": "decay"}
        )
        job.result()
        size = {"width": 1280, "height": 820}
        with chromium() as browser, visiting(browser, service.web_url, viewport=size) as page:
            page.goto(f"/?job={job.id}")
            drawn(page)
            page.screenshot(path=DOCS / "images" / "page.png")


if __name__ == "__main__":
    main()
