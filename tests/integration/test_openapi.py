"""/v1/openapi.json says what the server does."""

import inspect
import re

import numpy as np
import openapi_spec_validator
from jsonschema import Draft202012Validator

import fitd
from docs.openapi import document
from fitd.client.submission import _JOB_OPTIONS
from fitd.display.report import plain
from fitd.values.arguments import _OF_DATA, _OF_FIT, data_set
from fitd.values.batch_arguments import batch_request
from fitd.values.points import PER_POINT
from fitd_service.web.api import Api
from tests.harness.batches import decays
from tests.harness.fits import OPTS, decay
from tests.harness.service import wait_for

DOCUMENT = document()
SCHEMAS = DOCUMENT["components"]["schemas"]
OPERATIONS = {(verb.upper(), path): each for path, verbs in DOCUMENT["paths"].items() for verb, each in verbs.items()}
SMALL = plain(decay())


def validate(value, content):
    Draft202012Validator(content["application/json"]["schema"] | {"components": DOCUMENT["components"]}).validate(value)


def keywords(function):
    return {name for name, its in inspect.signature(function).parameters.items() if its.kind != its.VAR_KEYWORD}


def test_it_is_valid_and_current(http):
    assert http.get("/v1/openapi.json").json() == DOCUMENT, "run `make docs`"
    openapi_spec_validator.validate(DOCUMENT, cls=openapi_spec_validator.OpenAPIV31SpecValidator)


def test_its_routes_and_queries_are_the_servers(http):
    served = {(verb, route.path) for route in Api(None).routes() for verb in route.methods - {"HEAD"}}
    assert served == OPERATIONS.keys()
    queries = {key: {p["name"] for p in its["parameters"] if p["in"] == "query"} for key, its in OPERATIONS.items()}
    names = {"other"}.union(*queries.values())
    for (verb, path), declared in queries.items():
        replies = {name: http.request(verb, re.sub("{.*}", "none", path), params={name: "0"}) for name in names}
        assert {name for name, reply in replies.items() if "the query's" not in reply.text} == declared, path


def test_its_arguments_are_the_servers(http):
    fit = {"model", "x", "y", "bounds", *_OF_DATA, *_OF_FIT, *_JOB_OPTIONS}
    with_points = {"x", "y", "response", "data_covariance"}
    taken = {
        "FitRequest": fit,
        "BatchRequest": fit | keywords(batch_request) | {"workers"},
        "LiveRequest": (fit | keywords(fitd.AsyncClient.live)) - with_points - {"self"},
        "DataSet": keywords(data_set),
        "Points": {*PER_POINT, "append_id"},
    }
    assert {name: SCHEMAS[name]["properties"].keys() for name in taken} == taken
    names = {"timeout", "progress", "registry", "other"}.union(*taken.values())
    for path, schema, base in (
        ("/v1/jobs", "FitRequest", SMALL),
        ("/v1/batches", "BatchRequest", plain(decays(2))),
        ("/v1/live", "LiveRequest", {"model": "a*x"}),
        ("/v1/jobs/none/points", "Points", {"x": 1, "y": 1}),
    ):
        known = set()
        for name in names:
            reply = http.post(path, json=base | {name: {} if name in ("labels", "options") else 1})
            if not re.search("unknown argument|has no argument|give it to append|all points at once", reply.text):
                known.add(name)
            if reply.status_code == 202:
                http.delete(reply.headers["location"])
        assert known == taken[schema], path


def test_real_requests_and_answers_validate(http, web_service):
    seen = set()

    def call(route, status, body=None, id="", **query):
        verb, path = route.split()
        operation = OPERATIONS[verb, path]
        reply = http.request(verb, re.sub("{.*}", id, path), json=body, params=query)
        assert reply.status_code == status, reply.text
        declared = (
            operation["responses"][str(status)] if status < 400 else DOCUMENT["components"]["responses"]["Refusal"]
        )
        assert ("location" in reply.headers) == ("headers" in declared)
        if status < 400:
            seen.add((verb, path))
            if body:
                validate(body, operation["requestBody"]["content"])
        if "content" not in declared:
            return None
        validate(reply.json(), declared["content"])
        return reply.json()

    x = decay()["x"]
    z = (2 + 1j) / (1 + 0.5j * x) + 0.01 * np.sin(900 * x**2)
    for changes in (
        {"curve": True, "profile": True, "derived": {"half": "log(2)/k"}, "bounds": {"k": [None, "Infinity"]}},
        {"loss": "huber", "options": {"search": 5}, "y": [None, 9, *SMALL["y"][2:]], "nan_policy": "omit"},
        {"model": "a*b*exp(-k*x)", "start": [1, 1, 1], "opts": OPTS, "sigma": None},
        {"y": [SMALL["y"]] * 2, "curve": True, "fixed": ["a"]},
        {"model": [{"model": SMALL["model"], "x": SMALL["x"], "y": SMALL["y"]}], "x": None, "y": None},
        {"model": "a/(1 + 1j*x*k)", "y": {"real": plain(z.real), "imag": plain(z.imag)}, "curve": True}
        | {"start": {"a": {"real": 1, "imag": 1}, "k": 1}, "options": {"search": 3}},
    ):
        call("POST /v1/fit", 200, SMALL | changes)
    for changes, status in ({"sigma": 0}, 400), ({"model": "gausian"}, 404), ({"model": "raises"}, 422):
        call("POST /v1/fit", status, SMALL | changes)

    batch = decays(3, derived={"half": "log(2)/k"})
    batch["y"][1] = np.nan
    call("POST /v1/fit_batch", 200, plain(batch) | {"covariance": True})
    call("GET /v1/jobs/{id}/result", 200, id=call("POST /v1/batches", 202, plain(batch))["id"], wait=60)

    with web_service.occupied():
        job = call("POST /v1/jobs", 202, SMALL | {"deadline": 600, "labels": {"run": 7}})["id"]
        call("GET /v1/jobs/{id}/result", 409, id=job)
        call("POST /v1/jobs/{id}/cancel", 200, id=job)
    call("DELETE /v1/jobs/{id}", 204, id=job)
    call("GET /v1/jobs/{id}", 404, id=job)

    job = call("POST /v1/live", 202, {"model": SMALL["model"], "start": SMALL["start"]})["id"]
    call("POST /v1/jobs/{id}/points", 200, {"x": SMALL["x"], "y": SMALL["y"]}, job)
    wait_for(lambda: call("GET /v1/jobs/{id}", 200, id=job)["points_fitted"])
    call("POST /v1/jobs/{id}/finish", 200, id=job)
    call("GET /v1/jobs/{id}/result", 200, id=job, wait=60)

    web_service.client.register_model("shaped", "a*f(x)", tables={"f": (x, x**2)})
    for name in "gaussian", "shaped":
        call("GET /v1/models/{name}", 200, id=name)
    for path in "jobs", "models", "status", "openapi.json":
        call(f"GET /v1/{path}", 200)
    assert seen == OPERATIONS.keys()
