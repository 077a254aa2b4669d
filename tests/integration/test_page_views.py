"""The numbers that the page is given, for each kind of job."""

import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fitd
from tests.harness.command import pairs
from tests.harness.fits import decay

MODEL, X = "a*exp(-k*x)", np.linspace(0.1, 5, 40)
NOISE = np.random.default_rng(0).normal(0, 0.02, (300, 40))
Y = np.linspace(2, 3, 300)[:, None] * np.exp(-0.7 * X) + NOISE
GRID = dict(zip("yx", np.indices((5, 8)), strict=True))


@pytest.fixture
def client(web_service):
    return web_service.client


def view(http, job, **query):
    return http.get(f"/page/jobs/{job.id}", params=query).raise_for_status().json()


def ended(job):
    list(job.watch())
    return job


def roles(chart, panel=0):
    return {trace["role"]: trace for trace in chart["panels"][panel]["traces"]}


def test_files_are_cached_under_a_strict_policy(http):
    index = http.get("/")
    assert "unsafe" not in index.headers["content-security-policy"]
    assert http.get("/", headers={"if-none-match": index.headers["etag"]}).status_code == 304
    assert "immutable" in http.get(re.search(r"page/static/plotly-\w+\.js", index.text)[0]).headers["cache-control"]
    assert http.get("/page/static/..%2Froutes.py").status_code == 404


FITS = {
    "complex": ({"model": "r/(1 + 1j*x*t)", "x": X, "y": 2 / (1 + 1j * X) + NOISE[0], "start": {"t": 2}}, 2),
    "counts": (decay(y=np.round(50 * np.exp(-X)), x=X, sigma=None, estimator="poisson"), 1),
    "range": (decay(x=X, y=Y[0], sigma=None, include=(1, 2)), 1),
    "python": (decay("py_decay"), 1),
    "image": ({"model": "a*x + b*y", "x": GRID, "y": GRID["x"] + NOISE[0].reshape(5, 8)}, 3),
    "scattered": ({"model": "a*x + b*y", "x": {"x": Y[0], "y": NOISE[1]}, "y": Y[5]}, 3),
    "variables": ({"model": "a*u + b*v + c*w", "x": {"u": X, "v": X**2, "w": NOISE[1]}, "y": Y[0]}, 2),
    "errors in x": (decay(x=X, y=Y[0], sigma=0.02, sigma_x=0.01), 1),
    "experiments": ({"model": MODEL, "x": X, "y": Y[:3], "start": {"k": 1}}, 1),
    "fixed": (decay(x=X, y=Y[0], sigma=None, start={"a": 2, "k": 1}, fixed="k", loss="huber"), 1),
    "global": ({"model": [fitd.data_set(MODEL, X, y) for y in Y[:14]], "start": {"k": 1}}, 12),
}


@pytest.mark.parametrize("kind", FITS)
def test_every_kind_of_fit_is_drawn(http, client, kind):
    arguments, charts = FITS[kind]
    found = view(http, job := ended(client.submit(**arguments)))
    assert found["fit"]["ok"] == job.result().ok and not any(warns for _, warns in found["notes"])
    assert len(found["charts"]) == charts
    assert all(panel["traces"] for chart in found["charts"] for panel in chart["panels"])
    if kind == "global":
        assert roles(view(http, job, first=12)["charts"][1])["data"]["y"] == Y[13].tolist()


BATCHES = {
    "plain": {},
    "own x and sigma": {"x": X + np.linspace(0, 1, 300)[:, None], "sigma": 0.02 + abs(NOISE)},
    "own bounds": {"bounds": {"k": (0, np.linspace(0.3, 0.6, 300))}, "start": {"k": 0.1}},
    "own start, fixed": {"start": {"k": np.linspace(0.5, 1, 300)}, "fixed": "k"},
    "gaps": {"y": np.where(NOISE > 0.03, np.nan, Y), "nan_policy": "omit"},
    "counts": {"y": np.round(20 * abs(Y)).astype(np.uint16), "estimator": "poisson"},
    "robust": {"loss": "huber"},
}


@pytest.mark.parametrize("kind", BATCHES)
def test_a_row_is_drawn_with_its_own_data_and_its_stored_parameters(http, client, kind):
    arguments = {"model": MODEL, "x": X, "y": Y, "start": {"k": 1}} | BATCHES[kind]
    batch = (job := client.submit_batch(**arguments)).result()
    for row in 0, 299:
        found = view(http, job, row=row)
        drawn, y = roles(found["charts"][0]), arguments["y"][row]
        assert drawn["data"]["y"] == y[np.isfinite(y)].tolist()
        assert drawn["data"]["x"] == np.broadcast_to(arguments["x"], Y.shape)[row][np.isfinite(y)].tolist()
        expected = batch.params["a"][row] * np.exp(-batch.params["k"][row] * np.array(drawn["fit"]["x"]))
        assert np.allclose(drawn["fit"]["y"], expected, rtol=1e-12)
        assert not any(warns for _, warns in found["notes"]) and ("confidence" in drawn) == (kind != "robust")
    assert http.get(f"/page/jobs/{job.id}?row=300").json()["error"]["field"] == "row"


def test_a_large_batch_keeps_its_odd_rows_in_lines_and_maps(http, client):
    y = np.tile(Y, (200, 1))
    y[41_234] *= 1.4
    y[50_000] = np.nan
    batch = (job := client.submit_batch(MODEL, X, y, start={"k": 1})).result()
    found = view(http, job, cause="not fitted")
    assert found["batch"]["ok"] == batch.ok.sum() and [each["row"] for each in found["batch"]["worst"]] == [50_000]
    assert 41_234 in [row for trace in roles(found["charts"][0]).values() for row in trace["rows"]]
    outcomes, first = (roles(chart)["map"] for chart in view(http, job, width=300)["charts"][:2])
    assert 50_000 in np.ravel(outcomes["rows"]) and 41_234 in np.ravel(first["rows"])
    near = roles(view(http, job, width=300, chart="0.1", left=10, right=19, bottom=5, top=9)["charts"][0])["map"]
    assert near["z"] == batch.params["a"].reshape(200, 300)[5:10, 10:20].tolist()
    assert roles(view(http, job, row=59_999)["charts"][0])["data"]["y"] == y[-1].tolist()


def test_a_job_that_ends_while_it_is_drawn_has_its_fit_only_with_its_end(http, client):
    for _ in range(20):
        found = view(http, client.submit(**decay()))
        assert bool(found["fit"]) == (found["job"]["state"] == "succeeded")


def test_jobs_that_wait_show_their_data_and_a_deleted_one_is_gone(http, web_service, client):
    with web_service.occupied():
        fit, batch = client.submit(MODEL, X, Y[0], start=[1, 1]), client.submit_batch(MODEL, X, Y, start=[1, 1])
        for found in view(http, fit), view(http, batch, row=0):
            assert found["fit"] is None and list(roles(found["charts"][0])) == ["data"]
        assert view(http, batch)["charts"] == []
    assert view(http, ended(fit))["fit"]["estimates"]
    fit.delete()
    assert http.get(f"/page/jobs/{fit.id}").status_code == 404


def test_the_commands_repeat_a_fit_of_a_long_file_with_gaps_and_the_services_own_model(http, web_service, tmp_path):
    y = np.where(np.arange(240) == 9, np.nan, Y[:6].ravel())
    np.savez(content := io.BytesIO(), **{"it's": np.column_stack([np.tile(X, 6), y]), "other": X})
    (tmp_path / "a b.npz").write_bytes(content.getvalue())
    form = {"file": "a b.npz", "x": 1, "y": 2, "model": "py_decay", "start": "a=1,k=1", "loss": "huber"}
    assert http.post("/page/table", content=content.getvalue()).json()["error"]["field"] == "dataset"
    sent = {"params": form | {"dataset": "it's"}, "content": content.getvalue()}
    trial = http.post("/page/try", **sent).raise_for_status().json()
    (tmp_path / trial["request_file"]).write_bytes(http.post("/page/request", **sent).content)
    result = web_service.client.job(trial["id"]).result()
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "no_proxy": "*"}
    where = {"cwd": tmp_path, "env": environment | {"FITD_SERVER": web_service.address}, "text": True, "timeout": 200}
    for title, text in trial["commands"].items():
        printed = subprocess.check_output([sys.executable if title == "Python" else "sh", "-c", text], **where)
        assert json.loads(printed)["chi2"] == result.chi2 if title == "curl" else f"{result.chi2:.6g}" in printed


@pytest.mark.parametrize(
    ("field", "text"),
    [("y", "1"), ("sigma", "9"), ("start", "a"), ("bounds", "a=1"), ("include", "1:x"), ("file", "a\x1b[2J")],
)
def test_a_form_is_refused_by_its_field(http, field, text):
    form = {"x": 1, "y": 2, "model": "a*x"} | {field: text}
    assert http.post("/page/try", params=form, content=b"1 2.0\n2 4.1\n3 5.9\n").json()["error"]["field"] == field


def test_an_instruments_file_comes_with_the_columns_that_its_format_means(http, web_service, reference_data):
    folder = reference_data / "formats"
    for case in json.loads((folder / "cases.json").read_text()):
        flags, content = {"scan": 1} if case["format"] == "SPEC" else {}, (folder / case["file"]).read_bytes()
        found = http.post("/page/table", params=flags, content=content).raise_for_status().json()
        if case["format"].startswith("Touchstone"):  # it has no one y
            found["defaults"]["y"] = next(
                each["number"] for each in found["columns"] if each["name"].startswith("S21_db")
            )
        form = flags | found["defaults"] | {"model": case["model"], "start": pairs(case["start"])}
        form["include"] = ":".join(map(str, case["select"].get("range", ())))
        job = http.post("/page/try", params=form, content=content).raise_for_status().json()["id"]
        result = web_service.client.job(job).result()
        for name, value in case["expected"].items():
            assert abs(abs(result.params[name]) - abs(value)) < 0.05 * case["expected_stderr"][name], case["file"]
