"""Writes the service's openapi.json. Run by `make docs`."""

import json
import re
from dataclasses import fields
from pathlib import Path
from typing import Any

import fitd
from fitd.values.points import PER_POINT
from fitd.values.record import JACOBIAN_KINDS, STRATEGIES
from fitd.values.request import ESTIMATORS, LOSSES
from fitd.wire.errors import REASONS
from fitd.wire.job import KINDS, STATES

FILE = Path(__file__).parents[1] / "service" / "fitd_service" / "web" / "openapi.json"
Schema = dict[str, Any]
Fields = dict[str, tuple[Schema, str]]
TEXT, WHOLE, FLAG, NUMBER, NULL = ({"type": name} for name in ("string", "integer", "boolean", "number", "null"))
REAL: Schema = {"type": ["number", "null"]}


def ref(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def either(*kinds: Schema) -> Schema:
    return {"anyOf": list(kinds)}


def listed(kind: Schema) -> Schema:
    return {"type": "array", "items": kind}


def named(kind: Schema) -> Schema:
    return {"type": "object", "additionalProperties": kind}


def one_of(*names: str) -> Schema:
    return TEXT | {"enum": list(names)}


def record(given: Fields, required: tuple[str, ...] | None = None) -> Schema:
    """Every field is required, unless some are named."""
    properties = {name: kind | {"description": meaning} for name, (kind, meaning) in given.items()}
    needed = list(given if required is None else required)
    return {"type": "object", "properties": properties, "required": needed, "additionalProperties": False}


def request(given: Fields, *required: str) -> Schema:
    """Null is an argument left out."""
    optional = {name: (either(kind, NULL), meaning) for name, (kind, meaning) in given.items() if name not in required}
    return record(given | optional, required)


NUMBERS, NAMES = ref("Numbers"), listed(TEXT)
BY_NAME = either(NUMBERS, named(NUMBERS))
TIME = {"type": ["string", "null"], "format": "date-time"}
VALUE = either(REAL, ref("Complex"))

DATA: Fields = {
    "model": (TEXT, "A formula, such as a*exp(-k*x), or the name of a model."),
    "x": (BY_NAME, "The variable, or several by name."),
    "y": (NUMBERS, "The data."),
    "sigma": (NUMBERS, "The standard deviation of y: one, or one for each point."),
    "weight": (NUMBERS, "1/σ², in place of sigma."),
    "data_covariance": (NUMBERS, "The covariance matrix of y, in place of sigma."),
    "constants": (named(NUMBERS), "Values of names in the model that are not fitted."),
    "include": (BY_NAME, "Fit only [low, high], a list of such ranges, or ranges by variable."),
    "exclude": (BY_NAME, "Ranges to leave out, written as for include."),
    "response": (NUMBERS, "The instrument's response, which the model is convolved with."),
    "rename": (named(TEXT), "New names for the model's parameters."),
    "tables": (named(NUMBERS), "Measured shapes that the formula calls, each [knots, values]."),
    "sigma_x": (BY_NAME, "The standard deviation of x."),
    "bin_width": (BY_NAME, "The width of the bins that the model is averaged over."),
    "saturation": (NUMBERS, "The level at which the data are clipped."),
    "period": (NUMBER, "The time between the pulses of a repeated excitation."),
}
FIT: Fields = {
    "start": (BY_NAME, "Starting values, by name or in the model's order."),
    "bounds": (BY_NAME, "{name: [low, high]} or [lows, highs]; null is no bound."),
    "fixed": (either(NAMES, TEXT), "Parameters that keep their start."),
    "tied": (named(TEXT), "Parameters that are formulas of the others."),
    "derived": (named(TEXT), "Formulas of the parameters, to report with their errors."),
    "priors": (named(NUMBERS), "{name: [mean, standard deviation]}."),
    "estimator": (one_of(*ESTIMATORS), "poisson is for counts."),
    "loss": (one_of(*LOSSES), "All but linear play down outliers."),
    "loss_scale": (NUMBER, "The residual at which a robust loss sets in."),
    "nan_policy": (TEXT, "raise, the default, refuses a point with NaN; omit leaves it out."),
    "absolute_sigma": (FLAG, "False scales the errors by the scatter, although sigma is given."),
    "curve": (FLAG, "Also give the fitted curve and its errors."),
    "curve_x": (BY_NAME, "Where to give the curve, if not at x."),
    "level": (NUMBER, "The confidence level of bands and intervals."),
    "profile": (either(FLAG, NAMES, TEXT), "Give profile-likelihood intervals, of all parameters or of some."),
    "options": (ref("Options"), "How to solve."),
    "opts": (NUMBERS, "The opts of Gavin's lm.m; they select its method."),
    "dp": (BY_NAME, "lm.m's difference steps; 0 fixes a parameter."),
    "request_id": (either(TEXT, WHOLE), "The same id with the same data gives the same job."),
    "priority": (WHOLE, "Higher starts first."),
    "deadline": (either(NUMBER, TEXT), "Seconds from now, or an ISO 8601 time with its zone."),
    "labels": (named(either(TEXT, NUMBER)), "Pairs to list jobs by."),
}
BATCH: Fields = {
    "y": (NUMBERS, "A row of points for each fit. x, sigma, start and bounds may have one too."),
    "chain": (FLAG, "Start each fit from the result of the one before."),
    "covariance": (FLAG, "Keep each fit's covariance matrix."),
    "workers": (WHOLE, "Accepted as by fitd.fit_batch; it has no effect on a service."),
}
LIVE: Fields = {name: each for name, each in DATA.items() if name not in ("x", "y", "response", "data_covariance")}
LIVE["idle_seconds"] = NUMBER, "The job fails after so long without a point."

# A batch has these once, and a list of each of the next.
SHARED: Fields = {
    "names": (NAMES, "The rows of covariance: each parameter, or its .real and .imag."),
    "fixed": (NAMES, "The parameters that were not fitted."),
    "errors_scaled": (FLAG, "Whether the errors are scaled by χ²/dof."),
    "estimator": (one_of(*ESTIMATORS), "As asked for."),
    "loss": (one_of(*LOSSES), "As asked for."),
}
EACH: Fields = {
    "ok": (FLAG, "Converged, and with no warning that bears on the numbers. The one thing to test."),
    "converged": (FLAG, "Whether the solver reached a minimum."),
    "stop_reason": (TEXT, "Why the solver stopped."),
    "warnings": (listed(ref("Warning")), "What to know before the numbers are used."),
    "notes": (listed(ref("Warning")), "What the checks did or judged."),
    "chi2": (REAL, "χ²; the deviance of a Poisson fit; the summed loss of a robust one."),
    "dof": (WHOLE, "Degrees of freedom."),
    "reduced_chi2": (REAL, "χ²/dof."),
    "r_squared": (REAL, "1 − RSS/TSS, weighted."),
    "n_iterations": (WHOLE, "Steps, rejected ones included."),
    "n_evaluations": (WHOLE, "Calls of the model."),
    "n_jacobians": (WHOLE, "True Jacobians: exact or by differences."),
}
ESTIMATES = {
    "params": "The fitted values.",
    "stderr": "Their standard errors; null where there is none.",
    "derived": "The derived quantities.",
    "derived_stderr": "Their standard errors.",
}
MATRIX = listed(listed(REAL))
SINGLE: Fields = {
    "model": (TEXT, "As it was asked for."),
    "message": (TEXT, "The stop in words."),
    "covariance": (MATRIX, "In the order of names."),
    "correlation": (MATRIX, "In the order of names."),
    "n_points": (WHOLE, "Points that were fitted."),
    "aic": (REAL, "Akaike's information criterion."),
    "bic": (REAL, "The Bayesian information criterion."),
    "chi2_probability": (REAL, "Of a larger χ²; null unless sigma is absolute."),
    "squared_correlation": (REAL, "Of data and fit, lm.m's R_sq; with opts or curve."),
    "history": (listed(ref("Iteration")), "Every step."),
    "n_difference_jacobians": (WHOLE, "Jacobians by differences."),
    "n_broyden_updates": (WHOLE, "Updates in place of a Jacobian."),
    "curves": (listed(ref("Curve")), "On request, one for each data set."),
    "intervals": (named(listed(REAL)), "Profile-likelihood intervals; null is an open end."),
    "minima": (listed(ref("Minimum")), "The distinct minima of a search, best first."),
    "loss_scale": (REAL, "Of a robust loss."),
    "downweighted_rows": (listed(WHOLE), "Points, from 0, that a robust loss gave under half their weight."),
    "omitted_rows": (listed(WHOLE), "Points, from 0, that were left out for NaN."),
}
ITERATION: Fields = {name: EACH[name] for name in ("n_evaluations", "chi2", "reduced_chi2")} | {
    "iteration": (WHOLE, "The step's number."),
    "damping": (REAL, "λ."),
    "gain": (REAL, "The actual over the predicted fall of χ²."),
    "accepted": (FLAG, "Whether the step was taken."),
    "jacobian": (one_of(*JACOBIAN_KINDS), "The kind that the step used."),
    "strategy": (one_of(*STRATEGIES), "The solver's strategy."),
    "attempt": (WHOLE, "Goes up when the solver starts again."),
    "params": (named(REAL), "The values after the step."),
}
CURVE: Fields = {
    "y": (listed(ref("Values")), "The fitted model."),
    "stderr": (listed(ref("Values")), "Its standard error."),
    "prediction_error": (listed(ref("Values")), "The standard error of a new point."),
    "level": (REAL, "The confidence level."),
    "factor": (REAL, "The bands are y ± factor times either error."),
}
JOB: Fields = {
    "id": (TEXT, "The job's id."),
    "request_id": (TEXT, "As given, or made up."),
    "kind": (one_of(*KINDS), "A live fit is a fit."),
    "state": (one_of(*STATES), "succeeded means that there is a result: test its ok."),
    "model": (TEXT, "As it was asked for."),
    "model_versions": (named(WHOLE), "Of the named models that it uses."),
    "priority": (WHOLE, "Higher starts first."),
    "labels": (named(TEXT), "As given."),
    "deadline": (TIME, "As given."),
    "create_time": (TIME, "When it was accepted."),
    "start_time": (TIME, "When a worker took it."),
    "finish_time": (TIME, "When it ended."),
    "attempts": (WHOLE, "How often a worker took it."),
    "resumes": (WHOLE, "How often it went on from a checkpoint."),
    "fits_total": (WHOLE, "1, or a batch's rows."),
    "fits_done": (WHOLE, "Those that have a result."),
    "fits_converged": (WHOLE, "Those that converged."),
    "fits_ok": (either(WHOLE, NULL), "Those that are ok; null for an old job that is yet to be counted."),
    "progress": (either(ref("Iteration"), NULL), "The newest step of a long fit."),
    "error": (either(TEXT, NULL), "Why it ended without a result."),
    "open": (FLAG, "Whether it takes more data."),
    "points": (either(WHOLE, NULL), "That a live fit has stored."),
    "points_fitted": (either(WHOLE, NULL), "That its last refit had."),
    "waiting": (TEXT, "Why those give no fit."),
}
TABLE: Fields = {"knots": (MATRIX, "A list for each axis."), "values": (ref("Values"), "At the knots.")}
MODEL: Fields = {
    "name": (TEXT, "What a request calls it."),
    "version": (WHOLE, "Goes up with each change."),
    "kind": (TEXT, "Where it comes from, such as builtin."),
    "description": (TEXT, "What it is."),
    "formula": (TEXT, "Empty if it has none."),
    "variables": (NAMES, "What x holds."),
    "parameters": (NAMES, "In their order."),
    "defaults": (named(REAL), "Starting values."),
    "bounds": (named(listed(REAL)), "[low, high]; null is no bound."),
    "derived": (named(TEXT), "Formulas that are reported with each fit."),
    "tables": (named(record(TABLE)), "Its measured shapes; left empty in a list of models."),
}
STATUS: Fields = {
    "version": (TEXT, "The release of fitd."),
    "workers": (WHOLE, "Worker processes that are ready."),
    "queued": (WHOLE, "Fits and chunks that wait."),
    "running": (WHOLE, "Those that a worker has."),
    "oldest_queued_seconds": (NUMBER, "How long the oldest has waited."),
    "broker_reachable": (FLAG, "Without the broker, jobs start later."),
}
ERROR: Fields = {
    "reason": (one_of(*REASONS), "Stable; the same as over gRPC."),
    "message": (TEXT, "The cause in words."),
    "field": (TEXT, "The argument at fault, or empty."),
    "job_id": (TEXT, "The job that it concerns, or empty."),
}


def _options() -> Fields:
    kinds = {float: NUMBER, int: WHOLE, bool: FLAG}
    rules = {option.name: option.metadata for option in fields(fitd.Options)}
    return {name: (kinds.get(its["type"]) or one_of(*its["choices"]), its["help"]) for name, its in rules.items()}


def _schemas() -> dict[str, Schema]:
    def parts(kind: Schema) -> Schema:
        return record({"real": (kind, "The real part."), "imag": (kind, "The imaginary part.")})

    words = one_of("NaN", "NA", "Infinity", "Inf", "-Infinity", "-Inf")
    columns: Fields = {name: (listed(kind), meaning) for name, (kind, meaning) in EACH.items()}
    columns |= {name: (named(listed(VALUE)), meaning) for name, meaning in ESTIMATES.items()}
    columns["covariance"] = either(listed(MATRIX), NULL), "On request, a matrix for each fit."
    model = either(TEXT, listed(ref("DataSet"))), "A formula or a model's name; or the data sets of a global fit."
    append_id = either(TEXT, WHOLE), "With it, the request is safe to repeat."
    warning = {"code": (TEXT, "Stable."), "message": (TEXT, "In words."), "parameters": (NAMES, "Those concerned.")}
    minimum = {"chi2": EACH["chi2"], "params": (named(VALUE), "Where it is."), "hits": (WHOLE, "Starts that led here.")}
    return {
        "Numbers": either(REAL, words, listed(NUMBERS), parts(NUMBERS))
        | {"description": "A number or nested lists of numbers. In data, null is NaN."},
        "Options": request(_options()),
        "DataSet": request(DATA, "model"),
        "FitRequest": request(DATA | FIT | {"model": model}, "model"),
        "BatchRequest": request(DATA | FIT | BATCH, "model", "y"),
        "LiveRequest": request(LIVE | FIT, "model"),
        "Points": request({name: DATA[name] for name in PER_POINT} | {"append_id": append_id}, "x", "y"),
        "Complex": parts(REAL),
        "Values": either(VALUE, listed(ref("Values"))),
        "Warning": record(warning),
        "Iteration": record(ITERATION),
        "Curve": record(CURVE),
        "Minimum": record(minimum),
        "FitResult": record({name: (named(VALUE), text) for name, text in ESTIMATES.items()} | EACH | SHARED | SINGLE),
        "BatchResult": record(columns | SHARED) | {"description": "A list, by row, where one fit has a value."},
        "Job": record(JOB),
        "Jobs": record({"jobs": (listed(ref("Job")), "Newest first."), "next_page_token": (TEXT, "Empty at the end.")}),
        "Appended": record({"first_point": (WHOLE, "The number, from 0, of the first of these points.")}),
        "Model": record(MODEL),
        "Models": record({"models": (listed(ref("Model")), "The latest version of each.")}),
        "Status": record(STATUS),
        "Error": record({"error": (record(ERROR), "What went wrong.")}),
    }


WAIT: Fields = {"wait": (NUMBER, "First wait for the job's end, for at most so many seconds, up to 3600.")}
QUERIES: dict[str, Fields] = {
    "jobs": {
        "state": (listed(one_of(*STATES)), "In one of these states."),
        "label": (NAMES, "With all of these labels, each KEY=VALUE."),
        "model": (TEXT, "Of this model, as it was written."),
        "not_ok": (FLAG, "Failed, or with a fit that is not ok."),
        "request_id": (TEXT, "With this request id."),
        "page_size": (WHOLE, "Jobs in one answer, up to 1000."),
        "page_token": (TEXT, "The next_page_token of the answer before."),
    },
    "job": WAIT,
    "result": WAIT
    | {
        "partial": (FLAG, "Give a live fit's newest result, or a batch's rows as they stand."),
        "format": (one_of("json", "csv"), "As `fitd fit` prints with --json or --csv."),
        "first_fit": (WHOLE, "The first row of a batch, from 0."),
        "fits": (WHOLE, "How many rows; by default all the rest."),
    },
    "model": {"version": (WHOLE, "By default the latest.")},
}
RESULT = either(ref("FitResult"), ref("BatchResult"))
# The route; its name, body, status and answer; and what it does.
ROUTES: dict[str, tuple[str, str, int, Schema | None, str]] = {
    "post /fit": ("fit", "FitRequest", 200, ref("FitResult"), "Fit, and wait for the result."),
    "post /fit_batch": ("fit_batch", "BatchRequest", 200, ref("BatchResult"), "Fit each row of y, and wait."),
    "post /jobs": ("submit", "FitRequest", 202, ref("Job"), "Store a fit as a job."),
    "post /batches": ("submit_batch", "BatchRequest", 202, ref("Job"), "Store a batch as one job."),
    "post /live": ("live", "LiveRequest", 202, ref("Job"), "Open a fit that takes points as they are measured."),
    "get /jobs": ("jobs", "", 200, ref("Jobs"), "List jobs, newest first."),
    "get /jobs/{id}": ("job", "", 200, ref("Job"), "A job as it stands."),
    "delete /jobs/{id}": ("delete", "", 204, None, "Remove a job, its data and its result."),
    "get /jobs/{id}/result": ("result", "", 200, RESULT, "A job's result."),
    "post /jobs/{id}/cancel": ("cancel", "", 200, ref("Job"), "End an unfinished job."),
    "post /jobs/{id}/points": ("append", "Points", 200, ref("Appended"), "Add points to a live fit."),
    "post /jobs/{id}/finish": ("finish", "", 200, ref("Job"), "Say that a live fit has all its points."),
    "get /models": ("models", "", 200, ref("Models"), "List the models that have names."),
    "get /models/{name}": ("model", "", 200, ref("Model"), "One model."),
    "get /status": ("status", "", 200, ref("Status"), "The workers and the queue."),
    "get /openapi.json": ("description", "", 200, {"type": "object"}, "This document. It needs no token."),
}
_REFUSAL = (
    "400: bad input, or past a limit. 401: no valid token. 403: a foreign Host or Origin. 404: no such job or model. "
    "408, 413, 415: a body that is too slow, too large or compressed. 409: no result yet, a closed job, or a request "
    "id with other data. 422: the job failed or was cancelled. 429, 503: try again later. 500: a fault of the server."
)


def _json(schema: Schema) -> Schema:
    return {"application/json": {"schema": schema}}


def _operation(path: str, name: str, body: str, status: int, answer: Schema | None, meaning: str) -> Schema:
    parameters = [
        {"name": part, "in": "path", "required": True, "schema": TEXT, "description": f"Its {part}."}
        for part in re.findall(r"{(\w+)}", path)
    ]
    for part, (kind, text) in QUERIES.get(name, {}).items():
        parameters.append({"name": part, "in": "query", "schema": kind, "description": text})
    success: Schema = {"description": "The job is stored." if status == 202 else "Done."}
    if answer:
        success["content"] = _json(answer) | ({"text/csv": {"schema": TEXT}} if name == "result" else {})
    if status == 202 or name == "fit_batch":
        success["headers"] = {"Location": {"description": "The job's address.", "schema": TEXT}}
    responses = {str(status): success, "default": {"$ref": "#/components/responses/Refusal"}}
    operation = {"operationId": name, "description": meaning, "parameters": parameters, "responses": responses}
    return operation | ({"requestBody": {"required": True, "content": _json(ref(body))}} if body else {})


def document() -> Schema:
    paths: dict[str, Schema] = {}
    for route, about in ROUTES.items():
        method, path = route.split()
        paths.setdefault(f"/v1{path}", {})[method] = _operation(path, *about)
    meaning = "Curve fitting. Arguments have the names of Python's fitd.fit. In answers, NaN and infinity are null."
    return {
        "openapi": "3.1.0",
        "info": {"title": "fitd", "version": "1", "description": meaning},
        "security": [{"token": []}, {}],
        "paths": paths,
        "components": {
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
            "responses": {"Refusal": {"description": _REFUSAL, "content": _json(ref("Error"))}},
            "schemas": _schemas(),
        },
    }


if __name__ == "__main__":
    FILE.write_text(json.dumps(document(), indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
