"""The page in Chromium, on `fitd serve` with two workers: `python -m benchmarks.page`."""

from __future__ import annotations

import itertools
import sqlite3
import statistics
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import tables
from benchmarks.spots import FORMULA, spots
from tests.harness.browser import chromium, visiting
from tests.harness.service import Service, serve

Row = tuple[str, str]
_MILLION = 1_000_000
_CORES = 2
_PEAK, _X = "gaussian + constant", np.linspace(-5, 5, 200)
_Y = 10 * np.exp(-(_X**2) / 2) + 1 + np.random.default_rng(0).normal(0, 0.2, 200)
_FILTERS = ("label=run=7", "not_ok=1", "model=rare", "state=failed", "label=run=7&not_ok=1", "label=run=7&state=failed")
# The page notes the moment itself, as Playwright would see it late.
_NOTE = """new MutationObserver(() => {
    if (document.querySelector(".jobs tbody, .jobs .notice:not(.loading), .plot[data-drawn]"))
        requestAnimationFrame(() => setTimeout(() => { window.appeared ??= performance.now(); }));
}).observe(document, {subtree: true, childList: true, attributeFilter: ["data-drawn"]})"""


def _appearing(page: Any, address: str) -> float:
    """From the address to the list, or to the first chart."""
    page.goto("about:blank")
    time.sleep(0.6)  # so that no answer is shared
    page.goto(address)
    return float(page.wait_for_function("() => window.appeared", polling=100).json_value()) / 1000


def _following(page: Any, id: str) -> float:
    """As `_appearing`, but by a link within the page."""
    time.sleep(1)
    began = page.evaluate(
        """async (id) => {
            const began = performance.now();
            (await import("/page/static/address.js")).go(`?job=${id}`);
            window.appeared = null;
            return began;
        }""",
        id,
    )
    return float(page.wait_for_function("() => window.appeared", polling=100).json_value() - began) / 1000


def _store_copies(service: Service, database: Path) -> None:
    """Of one real job: 100 runs, a rare model, and 1 % that are not ok."""
    service.client.fit(_PEAK, _X, _Y)
    own = {
        "seq": "seq + n",
        "id": "printf('%032x', n)",
        "request_id": "NULL",
        "model": "iif(n % 50000, model, 'rare')",
        "labels": "json_object('run', CAST(n % 100 AS TEXT))",
        "fits_ok": "n % 101 > 0",
    }
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        names = [row[1] for row in connection.execute("PRAGMA table_info(jobs)")]
        (last,) = connection.execute("SELECT max(seq) FROM jobs").fetchone()
        connection.execute(
            f"WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {_MILLION}) "
            f"INSERT INTO jobs SELECT {', '.join(own.get(name, name) for name in names)} "
            f"FROM numbers, jobs WHERE seq = {last}"
        )
        connection.execute(
            "INSERT INTO labels (job_seq, key, value, owner) "
            f"SELECT seq, 'run', json_extract(labels, '$.run'), owner FROM jobs WHERE seq > {last}"
        )


def _lists(page: Any) -> list[Row]:
    whole, *filtered = (statistics.median(_appearing(page, f"/?{each}") for _ in range(3)) for each in ("", *_FILTERS))
    return [
        ("the job list appears, with a million jobs stored", tables.duration(whole)),
        (f"the slowest of {len(filtered)} filters on it", tables.duration(max(filtered))),
    ]


def _large(service: Service, page: Any) -> list[Row]:
    """No job is opened twice in a row, so nothing of it is remembered."""
    x, seconds, ids = np.linspace(0, 10, _MILLION), [], []
    for seed in range(6):
        y = 3 * np.exp(-x / 2) + 0.5 + np.random.default_rng(seed).normal(0, 0.05, _MILLION)
        (job := service.client.submit("a*exp(-x/tau) + c", x, y, start={"tau": 1})).result()
        seconds.append(_appearing(page, f"/?job={job.id}"))
        ids.append(job.id)
    within = statistics.median(_following(page, id) for id in ids[:-1])
    at, y, starts = spots(5, _MILLION)
    (job := service.client.submit_batch(FORMULA, at, y, start=starts)).result()
    return [
        ("a million-point fit appears, in a tab that has drawn a chart before", tables.duration(within)),
        ("in a new tab, which starts Plotly", tables.duration(statistics.median(seconds[1:]))),
        ("the first time, when the browser has no copy of Plotly", tables.duration(seconds[0])),
        ("a batch of a million rows appears", tables.duration(_appearing(page, f"/?job={job.id}"))),
        ("one of its rows", tables.duration(_appearing(page, f"/?job={job.id}&row=777777"))),
    ]


def _processor_share(service: Service, work: Callable[[], None], seconds: float = 20) -> float:
    """Of the cores, by the server and its side processes, while `work` is done five times a second."""

    def spent() -> float:
        (server,) = service.parts("server")
        return sum(sum(each.cpu_times()[:2]) for each in (server, *server.children()))

    before, began = spent(), time.perf_counter()
    for tick in range(1, int(5 * seconds) + 1):
        work()
        time.sleep(max(began + tick / 5 - time.perf_counter(), 0))
    return (spent() - before) / (time.perf_counter() - began) / _CORES


def _open_pages(service: Service, context: Any) -> Row:
    """Browsers belong on other machines, so what counts is the processor time that they take from the workers."""
    client, numbers = service.client, itertools.count()
    scans = [client.live(_PEAK, sigma=0.2) for _ in range(4)]
    for scan in scans:
        scan.append(_X, _Y)

    def work() -> None:
        number = next(numbers)
        scans[number % 4].append(_X[number % 200], _Y[number % 200])
        client.submit(_PEAK, _X, _Y, labels={"sample": "a"})

    alone = _processor_share(service, work)
    addresses = 6 * ["/"] + 2 * ["/?not_ok=1", "/?label=sample=a", "/?view=trend&label=sample=a"]
    for address in addresses + 2 * [f"/?job={scan.id}" for scan in scans]:
        (page := context.new_page()).set_viewport_size({"width": 800, "height": 300})
        _appearing(page, address)
    _processor_share(service, work, 10)  # the second side process starts, once
    taken = f"{100 * (_processor_share(service, work) - alone):.1f} %"
    return (
        f"20 open pages (10 lists, 8 live fits, 2 trends): their share of the service's {_CORES} cores",
        taken,
    )


def main() -> None:
    with (
        tempfile.TemporaryDirectory(prefix=".bench-", dir=tables.DOCS.parent) as folder,
        serve(Path(folder), "--web-port=0", f"--workers={_CORES}", "--log-level=warning") as service,
        chromium() as browser,
        visiting(browser, service.web_url) as page,
    ):
        page.context.add_init_script(_NOTE)
        _store_copies(service, Path(folder, "data", "fitd.db"))
        rows = [*_lists(page), *_large(service, page), _open_pages(service, page.context)]
    tables.publish({"page": tables.markdown(("work", "measured"), rows)})


if __name__ == "__main__":
    main()
