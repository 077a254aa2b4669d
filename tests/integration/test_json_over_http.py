import csv
import io
import json

import numpy as np
import pytest

import fitd
from fitd.display.report import as_dict, batch_as_dict, plain
from fitd.values.arguments import _OF_DATA, _OF_FIT
from tests.harness.batches import decays
from tests.harness.command import as_json
from tests.harness.fits import decay
from tests.harness.service import wait_for

SMALL = plain(decay())
X = decay()["x"]


def refusal(reply, status):
    assert reply.status_code == status, reply.text
    return reply.json()["error"]


def test_a_fit_answers_with_what_the_command_prints(http, tmp_path):
    np.savetxt(tmp_path / "data.csv", np.c_[SMALL["x"], SMALL["y"]], delimiter=",")
    printed = as_json("fit", tmp_path / "data.csv", "--model", SMALL["model"], "--start", "a=1,k=1")
    del printed["source"]
    assert http.post("/v1/fit", json=SMALL).json() == printed


def test_nan_infinity_complex_numbers_and_global_fits(http):
    y = np.where(X > 3.5, np.nan, decay()["y"])
    expected = as_dict(fitd.fit(**decay(y=y), nan_policy="omit", bounds={"k": (0, np.inf)}, options={"method": "more"}))
    for nan, infinity in (None, None), ("NaN", "Infinity"), (np.nan, np.inf):
        given = {"y": [nan if value != value else value for value in y], "bounds": {"k": [0, infinity]}}
        given |= {"nan_policy": "omit", "options": {"method": "more"}, "sigma": None}
        assert http.post("/v1/fit", content=json.dumps(SMALL | given)).json() == expected
    assert expected["chi2_probability"] is None

    z = (2 + 1j) / (1 + 0.5j * X)
    given = {"model": "a/(1 + 1j*x*tau)", "x": SMALL["x"], "y": {"real": plain(z.real), "imag": plain(z.imag)}}
    found = http.post("/v1/fit", json=given | {"start": {"a": {"real": 1, "imag": 0.5}, "tau": 1}}).json()
    assert found["params"]["a"] == pytest.approx({"real": 2, "imag": 1})

    parts = [{"model": f"{name}*x + c", "x": [0, 1, 2], "y": y} for name, y in (("a", [1, 2, 3]), ("b", [1, 3, 5]))]
    assert http.post("/v1/fit", json={"model": parts}).json()["params"] == pytest.approx({"a": 1, "b": 2, "c": 1})


@pytest.mark.parametrize(
    ("changes", "status"),
    [({"sigma": 0}, 400), ({"y": [1, 2]}, 400), ({"model": "gausian"}, 404), ({"model": "raises"}, 422)],
)
def test_an_error_has_the_words_of_grpc(http, web_service, changes, status):
    with pytest.raises(fitd.FitdError) as raised:
        web_service.client.fit(**decay(**changes))
    error = refusal(http.post("/v1/fit", json=SMALL | changes), status)
    assert (error["message"], error["field"]) == (str(raised.value), getattr(raised.value, "field", ""))


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("", "not JSON"),
        (b"\xff\xfe\xfd", "not JSON"),
        ("[1]", "must be an object"),
        ('{"x": [1]}', "model is missing"),
        ('{"model": "a*x", "model": "b*x"}', "twice"),
        ('{"model": "a*x", "x": ' + "[" * 40 + "]" * 40 + "}", "nested"),
        ("[" * 100_000, "nested"),
        ('{"model": "a*x\\ud800"}', "surrogate"),
        (SMALL | {"p0": [1, 1]}, "did you mean 'start'"),
        (SMALL | {"max_iterations": 5}, "solver option"),
        (SMALL | {"y": [[1, 2], [3]]}, "y must be an array"),
        (SMALL | {"y": ["one"] * 40}, "holds text"),
        (SMALL | {"labels": ["a"]}, "labels"),
        (SMALL | {"deadline": "soon"}, "deadline"),
        (SMALL | {"deadline": "2100-01-01T12:00:00"}, "time zone"),
        (SMALL | {"absolute_sigma": "false"}, "true or false"),
        (SMALL | {"labels": {"run": None}}, "labels"),
        (SMALL | {"request_id": {"a": 1}}, "request_id must be"),
        (SMALL | {"options": [0, 100]}, "options must be an object"),
        ({"model": [{"x": [1], "y": [1]}]}, "a model of its own"),
        (SMALL | {"model": 5}, "model must be"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_a_bad_body_is_named(http, body, cause):
    reply = http.post("/v1/fit", content=json.dumps(body) if isinstance(body, dict) else body)
    assert cause in refusal(reply, 400)["message"]


def test_json_as_r_and_labview_write_it(http):
    y = np.where(X > 3.5, np.nan, decay()["y"])
    same = {"sigma": 0.1, "absolute_sigma": False, "nan_policy": "omit", "options": {"max_iterations": 100}}
    given = {"model": [SMALL["model"]], "x": SMALL["x"], "y": ["NA" if value != value else value for value in y]}
    given |= {"start": {"a": [1], "k": [1]}, "bounds": {"k": ["-Inf", "Inf"]}, "sigma": [0.1], "priority": [1.0]}
    given |= {"absolute_sigma": [False], "nan_policy": ["omit"], "options": {"max_iterations": [100.0]}}
    given |= {"labels": {"from": ["R"]}, "request_id": [0]}
    assert http.post("/v1/fit", json=given).json() == as_dict(fitd.fit(**decay(y=y), **same))
    [job] = http.get("/v1/jobs?label=from=R&not_ok=FALSE").json()["jobs"]
    assert (job["request_id"], job["priority"]) == ("0", 1)
    assert "for a batch" in refusal(http.get(f"/v1/jobs/{job['id']}/result?first_fit=3"), 400)["message"]


def test_no_value_of_any_argument_makes_the_server_fail(http):
    names = (*_OF_DATA, *_OF_FIT, "model", "x", "y", "bounds", "priority", "labels", "deadline", "request_id")
    odd = [
        True,
        -1,
        10**400,
        1e308,
        "NaN",
        "text",
        [],
        {},
        [None],
        [[1, 2], [3, 4]],
        {"a": None},
        {"a": [[1], {}]},
        [{}],
    ]
    odd += [{"real": 1, "imag": 2}, {"max_iterations": 10**30}, {"method": 5}, {"tolerance": "x"}]
    failed = []
    for route, base, more in (
        ("/v1/jobs", SMALL, ()),
        ("/v1/batches", plain(decays(2)), ("chain", "covariance", "workers")),
        ("/v1/live", {"model": "a*exp(-k*x)"}, ("idle_seconds",)),
    ):
        for name, value in ((name, value) for name in (*names, *more) for value in odd):
            reply = http.post(route, json=base | {name: value})
            failed += [(route, name, str(value)[:30])] * (reply.status_code >= 500)
            if reply.status_code == 202:
                http.delete(reply.headers["location"])
    assert failed == []


def test_a_job_is_submitted_listed_awaited_cancelled_and_deleted(http, web_service):
    given = SMALL | {"labels": {"run": "a=b"}, "request_id": "by-http"}
    with web_service.occupied():
        reply = http.post("/v1/jobs", json=given)
        job, other = reply.headers["location"], http.post("/v1/jobs", json=SMALL).headers["location"]
        assert (reply.status_code, reply.json()["state"]) == (202, "queued")
        assert http.post("/v1/jobs", json=given).json()["id"] == reply.json()["id"]
        assert refusal(http.post("/v1/jobs", json=given | {"sigma": 2}), 409)["reason"] == "REQUEST_ID_REUSED"
        assert http.get(job, params={"wait": 0.1}).json()["state"] == "queued"
        assert refusal(http.get(f"{job}/result"), 409)["reason"] == "NO_RESULT"
        assert http.post(f"{other}/cancel").json()["state"] == "cancelled"
        assert refusal(http.get(f"{other}/result"), 422)["reason"] == "JOB_CANCELLED"
    assert http.get(f"{job}/result", params={"wait": 60}).json() == as_dict(fitd.fit(**decay()))
    [row] = csv.DictReader(io.StringIO(http.get(f"{job}/result?format=csv").text))
    assert float(row["k"]) == pytest.approx(0.7, abs=0.01)
    assert http.get("/v1/jobs?label=run=a=b&state=succeeded").json()["jobs"] == [http.get(job).json()]
    assert http.delete(job).status_code == 204 and refusal(http.get(job), 404)["reason"] == "JOB_NOT_FOUND"
    wait_for(lambda: web_service.metric("fitd_watches") == 0)
    assert web_service.metric("fitd_rpcs_total", method="SubmitFit", code="ALREADY_EXISTS") == 1


def test_jobs_are_listed_by_model_and_verdict_in_pages(http, web_service):
    client, labels = web_service.client, {"of": "verdicts"}
    noise = np.random.default_rng(0).normal(0, 1, 40)
    sent = [client.submit(**each, labels=labels) for each in (decay(), decay(y=noise), decay("raises"))]
    batch = decays(20)
    batch["y"][3] = np.nan
    sent.append(client.submit_batch(**batch, labels=labels))
    ok = sent[-1].result().ok.sum()

    def listed(**query):
        return http.get("/v1/jobs", params={"label": "of=verdicts"} | query).json()

    assert [job["fits_ok"] for job in listed()["jobs"]] == [ok, 0, 0, 1]
    assert [job["id"] for job in listed(not_ok="true")["jobs"]] == [job.id for job in sent[:0:-1]]
    assert [job["id"] for job in listed(model="raises")["jobs"]] == [sent[2].id]
    assert [job.id for job in client.jobs(not_ok=True, model="a*exp(-k*x)")][:2] == [sent[3].id, sent[1].id]
    assert [job["id"] for job in as_json("jobs", "list", "--not-ok", "--model=raises", "--server", client.address)][
        :1
    ] == [sent[2].id]
    following = listed(page_size=3, page_token=listed(page_size=3)["next_page_token"])
    assert ([job["id"] for job in following["jobs"]], following["next_page_token"]) == ([sent[0].id], "")


def test_a_batch_whole_in_part_and_as_csv(http):
    batch = decays(4500, covariance=True)
    batch["y"][7] = np.nan
    expected = fitd.fit_batch(**batch)
    reply = http.post("/v1/fit_batch", json=plain(batch))
    assert reply.json() == batch_as_dict(expected)
    result = reply.headers["location"] + "/result"
    assert http.get(result, params={"first_fit": 5, "fits": 3}).json() == batch_as_dict(expected[5:8])
    rows = list(csv.DictReader(io.StringIO(http.get(result, params={"format": "csv"}).text)))
    np.testing.assert_array_equal([float(row["k"] or "nan") for row in rows], expected.params["k"])


def test_a_live_fit(http):
    job = http.post("/v1/live", json={"model": SMALL["model"], "start": SMALL["start"]}).headers["location"]
    for part in slice(0, 30), slice(0, 30), slice(30, 40):
        points = {"x": SMALL["x"][part], "y": SMALL["y"][part], "append_id": part.start}
        assert http.post(f"{job}/points", json=points).json() == {"first_point": part.start}
    wait_for(lambda: http.get(job).json()["points_fitted"] == 40)
    assert http.get(f"{job}/result?partial=true").json()["n_points"] == 40
    assert http.post(f"{job}/finish").json()["open"] is False
    assert http.get(f"{job}/result?wait=60").json() == as_dict(fitd.fit(**decay()))


def test_models_and_status(http):
    gaussian = http.get("/v1/models/gaussian").json()
    assert gaussian in http.get("/v1/models").json()["models"] and "center" in gaussian["parameters"]
    assert http.get("/v1/status").json()["workers"] == 1


@pytest.mark.parametrize(
    ("method", "address", "status"),
    [
        ("GET", "/v1/nothing", 404),
        ("GET", "/v1/fit", 405),
        ("GET", "/v1/jobs?lable=a=b", 400),
        ("GET", "/v1/jobs?label=a", 400),
        ("GET", "/v1/jobs?state=done", 400),
        ("GET", "/v1/jobs?not_ok", 400),
        ("GET", "/v1/jobs?page_size=x", 400),
        ("GET", "/v1/jobs?model=%00", 400),
        ("GET", "/v1/jobs/%ff%00", 404),
        ("GET", "/v1/models/%00", 404),
    ],
)
def test_a_bad_address_gets_json_too(http, method, address, status):
    assert refusal(http.request(method, address), status)["message"]
