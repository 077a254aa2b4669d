"""Each view of the page, in a real Chromium against a real service."""

import csv
import json
import os
import re
import subprocess
import sys
import uuid
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
import pytest
from playwright.sync_api import expect

from fitd.display.report import rounded
from tests.harness.access import new_token
from tests.harness.browser import CHROMIUM, NO_CHROMIUM, chromium, drawn, visiting
from tests.harness.fits import decay
from tests.harness.service import serve

pytestmark = [pytest.mark.long, pytest.mark.skipif(not CHROMIUM, reason=NO_CHROMIUM)]
expect.set_options(timeout=60_000)  # it only bounds a hang

DECAY = Path(__file__).parents[2] / "examples" / "decay.csv"
PEAK, X = "gaussian + constant", np.linspace(-5, 5, 60)
MARKUP = "<img src=x onerror=alert(1)><b>&amp;</b> %{y} $a$"


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def page(browser, web_service):
    with visiting(browser, web_service.web_url) as tab:
        yield tab


@pytest.fixture
def client(web_service):
    return web_service.client


@pytest.fixture
def labels():
    return {"test": uuid.uuid4().hex[:8]}


def peaks(centers, height=10):
    centers = np.asarray(centers, float)[..., None]
    return height * np.exp(-((X - centers) ** 2) / 2) + 1 + np.random.default_rng(1).normal(0, 0.2, (X + centers).shape)


def ended(job):
    list(job.watch())
    return job


def address(**values):
    return "/?" + urlencode(values)


def traces(plot):
    return plot.evaluate("plot => Object.fromEntries(plot.data.map(trace => [trace.name, trace]))")


def downloaded(page, button):
    with page.expect_download() as download:
        page.get_by_role("button", name=button).click()
    return Path(download.value.path()).read_text()


def click_on(page, locator):
    """Plotly's own layer lies over the points."""
    locator.scroll_into_view_if_needed()
    box = locator.bounding_box()
    page.mouse.move(*(middle := (box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)))
    expect(page.locator(".hovertext")).to_be_visible()
    page.mouse.click(*middle)


def test_the_list_updates_itself_and_keeps_its_filters_in_the_address(page, client, labels):
    page.goto(address(label=f"test={labels['test']}"))
    expect(page.get_by_text("No job matches")).to_be_visible()
    client.fit(PEAK, X, peaks(0), labels=labels)
    client.fit(PEAK, X, peaks(0, height=0), labels=labels)
    ended(client.submit(**decay("raises"), labels=labels))
    expect(page.locator("tbody .badge")).to_have_text(["Failed", "Not ok", "Ok"])
    page.get_by_label("Not ok").check()
    expect(page.locator("tbody .badge")).to_have_text(["Failed", "Not ok"])
    page.get_by_label("Model").fill(PEAK)
    page.get_by_label("State").select_option("succeeded")
    page.reload()
    expect(page.locator("tbody .badge")).to_have_text(["Not ok"])
    page.go_back()
    expect(page.locator("tbody .badge")).to_have_text(["Failed", "Not ok"])
    assert page.evaluate("window.Plotly") is None


def test_a_fit_has_its_verdict_picture_numbers_and_downloads(page, client):
    result = (job := client.submit(PEAK, X, y := peaks(0.5), sigma=0.2)).result()
    page.goto(address(job=job.id))
    expect(page.locator(".verdict strong")).to_have_text("Ok")
    value, error = rounded(result.params["center"], result.stderr["center"])
    expect(page.locator(".estimates tr", has_text="center")).to_have_text(f"center{value}± {error}")
    found = traces(drawn(page))
    assert found["data"]["y"] == y.tolist() and len(found) == 5
    assert np.allclose(found["fit"]["y"], result.bands(found["fit"]["x"]).y)
    expect(page.locator(".errorbar")).to_have_count(len(X))
    assert min(traces(drawn(page, 1))["χ²"]["y"]) == pytest.approx(result.chi2)
    assert json.loads(downloaded(page, "Download JSON"))["params"] == result.params
    assert float(next(csv.DictReader(downloaded(page, "Download CSV").splitlines()))["chi2"]) == result.chi2


def test_an_image_is_drawn_in_either_theme_and_in_a_narrow_window(page, client):
    y, x = np.indices((15, 20))
    image = 9 * np.exp(-((x - 9) ** 2 + (y - 7) ** 2) / 8) + np.random.default_rng(0).normal(0, 0.1, x.shape)
    start = {"u": 8, "v": 8, "w": 5}
    job = ended(client.submit("a*exp(-((x-u)**2 + (y-v)**2)/w)", {"x": x, "y": y}, image, start=start))
    page.goto(address(job=job.id))
    assert traces(drawn(page))["Data"]["z"] == image.tolist()
    drawn(page, 4)
    page.emulate_media(color_scheme="dark")
    page.set_viewport_size({"width": 360, "height": 700})
    expect(page.locator(".main-svg").first).to_have_css("background-color", "rgb(25, 32, 42)")
    page.wait_for_function("() => document.documentElement.scrollWidth <= 360")


def test_a_million_points_keep_their_spike_and_a_zoom_brings_the_detail(page, client):
    x = np.linspace(0, 10, 1_000_000)
    y = 3 * np.exp(-x / 2) + np.random.default_rng(0).normal(0, 0.05, len(x))
    y[500_001] = 2.5
    page.goto(address(job=ended(client.submit("a*exp(-k*x)", x, y, start={"k": 1})).id))
    shown = traces(plot := drawn(page))["data"]["y"]
    assert 2.5 in shown and len(shown) < 2000
    box = plot.locator(".nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + 0.48 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.52 * box["width"], box["y"] + 50, steps=4)
    page.mouse.up()
    expect(page.get_by_text(re.compile(r"Of \d\d,\d\d\d points"))).to_be_visible()
    for _ in range(6):
        plot.press("+")
    expect(page.get_by_text("Zoom in for all")).to_have_count(0)
    data = traces(plot)["data"]
    assert data["y"] == y[(x >= data["x"][0]) & (x <= data["x"][-1])].tolist()
    page.get_by_role("button", name="Reset zoom").click()
    expect(page.get_by_text("Of 1,000,000 points")).to_be_visible()


def test_a_live_fit_draws_itself_and_can_be_cancelled(page, client):
    scan, y = client.live(PEAK, sigma=0.2), peaks(0)
    page.goto(address(job=scan.id))
    expect(page.locator(".verdict")).to_contain_text("The scan has 0 points")
    scan.append(X[:2], y[:2])
    expect(page.locator(".verdict")).to_contain_text(re.compile("Waiting for points.*2 points cannot determine"))
    expect(drawn(page).locator(".scatterlayer .point")).to_have_count(2)
    scan.append(X[2:], y[2:])
    expect(page.locator(".verdict")).to_contain_text(re.compile("Ok so far.*60 of 60 points"))
    expect(drawn(page).locator(".scatterlayer .point")).to_have_count(120)
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Cancel job").click()
    expect(page.locator(".verdict")).to_contain_text("was cancelled")
    assert scan.status().state == "cancelled"


def test_a_batch_leads_to_its_rows(page, client):
    y = peaks(np.linspace(-1, 1, 24))
    y[7] += 3 * np.sin(3 * X)
    batch = (job := client.submit_batch(PEAK, X, y, sigma=0.2)).result()
    page.goto(address(job=job.id))
    expect(page.locator(".verdict strong")).to_have_text("95.8 % of 24 fits ok")
    expect(page.locator("tr", has=page.get_by_role("link", name="chi2 implausible"))).to_contain_text("4.2 %")
    drawn(page, 13)
    click_on(page, drawn(page, 2).locator(".scatterlayer .point").nth(3))
    expect(page.get_by_text("Row 3 of batch")).to_be_visible()
    expect(page.locator(".estimates")).to_contain_text(rounded(batch.params["center"][3], batch.stderr["center"][3])[0])
    assert traces(drawn(page))["data"]["y"] == y[3].tolist()
    page.get_by_role("link", name="Whole batch").click()
    page.get_by_role("link", name=re.compile(r"Row \d+")).first.click()
    expect(page.get_by_text("Row 7 of batch")).to_be_visible()
    expect(page.locator(".verdict strong")).to_contain_text("Not ok")
    page.go_back()
    page.get_by_label("Map width").fill("5")
    page.keyboard.press("Enter")
    drawn(page, 14)
    click_on(page, drawn(page, 1).locator(".hm image"))
    expect(page.get_by_text("Row 12 of batch")).to_be_visible()


def test_a_streamed_batch_shows_its_rows_so_far_and_keeps_them_when_cancelled(page, client, labels):
    def blocks():
        yield peaks(np.zeros(10))
        list(client.job(next(client.jobs(labels=labels)).id).watch())

    parts = client.stream_batch(PEAK, X, blocks(), labels=labels)
    next(parts)
    page.goto(address(job=next(client.jobs(labels=labels)).id))
    expect(page.locator(".verdict")).to_contain_text(re.compile("of 10 fits ok so far.*more may come"))
    parts.close()
    expect(page.locator(".verdict strong")).to_contain_text("Cancelled")
    assert len(traces(drawn(page))["ok"]["y"]) == 10


def test_a_trend_grows_and_leads_to_its_jobs(page, client, labels):
    results = [client.fit(PEAK, X, peaks(center), labels=labels) for center in (0, 1)]
    client.fit_batch(PEAK, X, peaks([0, 0]), labels=labels)
    page.goto(address(label=f"test={labels['test']}"))
    page.get_by_role("link", name="Trend of these jobs").click()
    page.get_by_label("Parameter").select_option("center")
    expect(page.get_by_text("Jobs left out: batches (1)")).to_be_visible()
    results.append((job := client.submit(PEAK, X, peaks(2), labels=labels)).result())
    expect(points := drawn(page).locator(".scatterlayer .point")).to_have_count(3)
    expect(page.get_by_label("Parameter")).to_have_value("center")
    found = traces(drawn(page))["ok"]
    assert found["y"][::-1] == [each.params["center"] for each in results]
    assert found["error_y"]["array"][::-1] == [each.stderr["center"] for each in results]
    click_on(page, points.first)
    expect(page.get_by_text(job.id)).to_be_visible()


def test_a_dropped_file_is_fitted_and_the_shown_commands_repeat_the_fit(page, tmp_path):
    name = '-it\'s $(touch hacked) `x` "<b>".csv'
    (tmp_path / name).write_bytes(DECAY.read_bytes())
    page.goto(address(view="try"))
    page.get_by_label("Model or formula").fill("a*exp(-x/tau) + c")
    script = "([text, name]) => { const d = new DataTransfer(); d.items.add(new File([text], name)); return d; }"
    page.dispatch_event("main", "drop", {"dataTransfer": page.evaluate_handle(script, [DECAY.read_text(), name])})
    expect(page.locator(".preview")).to_contain_text(name)
    for label, text in {"Start": "tau=2, c=25", "Bounds": "tau=0:", "Range of x": "0.5:"}.items():
        page.get_by_label(label, exact=True).fill(text)
    page.get_by_label("Fixed").fill("c")
    page.get_by_label("y holds").select_option("poisson")
    page.get_by_role("button", name="Fit", exact=True).click()
    result = json.loads(downloaded(page, "Download JSON"))
    assert (result["estimator"], result["fixed"]) == ("poisson", ["c"])
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "no_proxy": "*"}
    for title, program in {"Python": sys.executable, "Command line": "sh", "curl": "sh"}.items():
        words = [program, "-c", page.get_by_label(title, exact=True).inner_text()]
        printed = subprocess.check_output(words, cwd=tmp_path, env=environment, text=True, timeout=200)
        if title == "curl":
            assert json.loads(printed)["params"] == result["params"]
        else:
            assert f"χ² = {result['chi2']:.6g}" in printed
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_errors_appear_beside_their_field(browser, web_service):
    with visiting(browser, web_service.web_url, refusals=["400"]) as page:
        page.goto(address(view="try"))
        fit = page.get_by_role("button", name="Fit", exact=True)
        fit.click()
        expect(page.locator("#problem-file")).to_contain_text("Choose a file")
        page.get_by_label("paste columns").fill("no numbers here")
        expect(page.locator("#problem-pasted")).to_contain_text("row of numbers")
        page.get_by_label("paste columns").fill("t;v\n1;2,1\n2;3,9\n3;6,2\n4;7,9\n")
        expect(page.locator(".preview")).to_contain_text("decimal comma")
        for name, wrong, right in ("model", "a*(x", "a*x"), ("start", "b=1", "a=1"), ("skip", "some", ""):
            page.locator("details").evaluate("details => details.open = true")
            (control := page.locator(f"[name={name}]")).fill(wrong)
            control.press("Tab") if name == "skip" else fit.click()
            expect(page.locator(f"#problem-{name}")).to_be_visible()
            expect(control).to_be_focused()
            control.fill(right)
        control.press("Tab")
        expect(page.locator(".preview table")).to_be_visible()
        fit.click()
        expect(page.locator(".estimates")).to_contain_text("2.0")
        assert downloaded(page, "Save pasted.txt").startswith("t;v")
        expect(page.locator(".problem:visible")).to_have_count(0)


def test_markup_stays_text(page, client):
    ended(client.submit("a*x + b*(x<b)*(x>0)", X, 2 * X, fixed="b", start={"b": 0}, labels={"<i>": MARKUP}))
    page.goto("/")
    page.get_by_role("link", name=f"<i>={MARKUP}").first.click()
    page.locator("td.model a").first.click()
    expect(page.locator("h1")).to_have_text("a*x + b*(x<b)*(x>0)")
    expect(page.locator(".heading .chip")).to_have_text(f"<i>={MARKUP}")
    page.goto(address(view="trend", label=f"<i>={MARKUP}", parameter=MARKUP))
    expect(page.locator(".notice")).to_contain_text(f"without {MARKUP}")
    expect(page.locator("main img, main b, main i")).to_have_count(0)


def test_markup_stays_text_in_a_chart(page, client):
    name = "<b>x</b>&amp; %{y} $a$"  # no name in a model can hold this, so it is given to the chart itself
    page.goto(address(job=ended(client.submit(**decay())).id))
    drawn(page, 2)
    script = """async (name) => {
        const charts = new (await import("/page/static/charts.js")).Charts(new AbortController().signal);
        document.querySelector("main").replaceChildren(charts.element);
        const traces = [{role: "data", name, x: [1], y: [1]}, {role: "fit", name: "fit", x: [0, 2], y: [0, 0]}];
        await charts.show([{id: "0", title: name, x: name, panels: [{title: name, traces}]}]);
    }"""
    page.evaluate(script, name)
    for part in "h3", ".xtitle", ".ytitle", ".legendtext":
        expect(page.locator(part).first).to_have_text(name)
    click_on(page, page.locator(".scatterlayer .point"))
    expect(page.locator(".hovertext")).to_have_text(f"{name} 1{name}: 1")


def test_the_keyboard_is_enough(page, client, labels):
    def tab_to(locator):
        locator.wait_for()
        for _ in range(30):
            if locator.evaluate("element => element === document.activeElement"):
                return
            page.keyboard.press("Tab")
        pytest.fail(f"Tab does not reach {locator}")

    client.fit(PEAK, X, peaks(0), labels=labels)
    page.goto("/")
    tab_to(page.get_by_label("Label", exact=True))
    page.keyboard.type(f"test={labels['test']}\n")
    expect(page.locator("tbody tr")).to_have_count(1)
    tab_to(link := page.get_by_role("link", name=PEAK))
    client.fit(**decay(), labels=labels)
    expect(page.locator("tbody tr")).to_have_count(2)
    expect(link).to_be_focused()
    page.keyboard.press("Enter")
    tab_to(plot := drawn(page))
    page.keyboard.press("+")
    page.keyboard.press("ArrowRight")
    assert plot.evaluate("plot => plot.layout.xaxis.range")[0] > -2
    page.keyboard.press("0")
    expect(page.get_by_role("button", name="Reset zoom")).to_have_count(0)


def test_a_token_shows_its_owners_jobs_and_an_outage_is_told(browser, tmp_path):
    tokens = {name: new_token(tmp_path, name) for name in ("ada", "bo")}
    refusals = ["401", "404", "net::ERR_"]
    with serve(tmp_path, "--web-port=0") as service, visiting(browser, service.web_url, refusals) as page:

        def enter(secret):
            page.get_by_label("Token", exact=True).fill(secret)
            page.keyboard.press("Enter")

        with type(service.client)(service.address, tokens["ada"]) as ada:
            job = ended(ada.submit(**decay()))
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(address(job=job.id))
        enter("wrong")
        expect(page.get_by_role("alert")).to_contain_text("unknown, expired or revoked")
        enter(tokens["ada"])
        page.reload()
        assert json.loads(downloaded(page, "Download JSON"))["converged"]
        page.get_by_role("button", name="Forget token").click()
        enter(tokens["bo"])
        expect(page.get_by_role("alert")).to_contain_text("There is no job")
        page.get_by_role("link", name="Jobs").click()
        expect(page.get_by_text("No jobs yet")).to_be_visible()
        assert not any(secret in url for url in asked for secret in tokens.values())
        service.stop()
        expect(page.locator("#outage")).to_contain_text("does not answer")
