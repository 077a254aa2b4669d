"""Twelve real measurements, read as `cases.json` describes them and fitted over gRPC."""

import json

import numpy as np
import pytest

import fitd
from benchmarks import minpack2
from benchmarks.nist import numpy_function
from tests.harness.fits import EXAMPLES, bits, decay
from tests.harness.references import assert_agrees, by_scipy
from tests.harness.service import serve

CASES = [
    "muon",
    "raman",
    "tcspc",
    "eis_battery",
    "eis_Circuit1",
    "s21",
    "rabi",
    "confocal",
    "decay_silver",
    "density",
    "soundvel",
    "osl",
]


def columns_of(case, path):
    lines = path.read_text("latin-1").splitlines()
    numbered = [
        (n, line)
        for n, line in enumerate(lines, 1)
        if n >= case["first_data_line"] and line.strip()[:1] not in ("", "#")
    ]
    rows = [
        line.replace(case["decimal"], ".").split(None if case["delimiter"] == "whitespace" else case["delimiter"])
        for _, line in numbered
    ]
    if isinstance(case["columns"], str):
        image = np.array(rows, float)
        return dict(zip(("x2", "x1", "y"), np.reshape([*np.indices(image.shape), image], (3, -1)), strict=True))
    columns = {
        name: np.array([float(row[k - 1].strip() or "nan") for row in rows]) for name, k in case["columns"].items()
    }
    return columns | ({"branch": np.array([1.0 if n >= 48 else -1.0 for n, _ in numbered])} if "branch" in case else {})


@pytest.mark.parametrize("name", CASES)
def test_reaches_the_reference(client, reference_data, name):
    folder = reference_data / "instruments"
    case = next(
        case for case in json.loads((folder / "cases.json").read_text())["cases"] if case["id"].startswith(name)
    )
    columns = columns_of(case, folder / case["file"])

    def computed(text):
        return numpy_function(text, [*columns, "sqrt"])(*columns.values(), np.sqrt)

    if case["select"]:
        chosen = computed(case["select"])
        columns = {key: values[chosen] for key, values in columns.items()}
    x = {key: columns[key] for key in ("x", "x1", "x2", "branch") if key in columns}
    sigma, options = (
        case["sigma"] and computed(case["sigma"]),
        fitd.Options(search=50 if name == "eis_battery" else None),
    )
    result = client.fit(
        case["model"],
        x,
        computed(case["response"]),
        sigma=sigma,
        absolute_sigma=False,
        start=case["start"],
        options=options,
    )
    reference = case["reference"]
    assert result.converged and result.dof == reference["dof"]
    assert result.chi2 == pytest.approx(reference["rss"], rel=1e-7)
    for parameter, error in reference["standard_errors"].items():
        assert abs(result.params[parameter] - reference["parameters"][parameter]) < 0.01 * error, str(result)
        assert result.stderr[parameter] == pytest.approx(error, rel=0.01, abs=0)


def test_the_ode_example_reaches_the_known_rates(tmp_path, reference_data):
    known = json.loads((reference_data / "minpack2" / "problems.json").read_text())["alpha_pinene"]["best_known"]
    table = np.loadtxt(reference_data / "minpack2" / "alpha_pinene.csv", delimiter=",", skiprows=1)
    with serve(tmp_path, f"--models={EXAMPLES.parent / 'alpha_pinene.py'}") as service:
        result = service.client.fit("alpha_pinene", table[:, 0], table[:, 1:])
    exact = minpack2.cases(reference_data)["A"].residuals  # by the matrix exponential
    scaled = by_scipy(lambda p: exact(*(1e-5 * p)), 1e5 * np.array(known["parameters"]))
    assert_agrees(result, scaled._replace(params=np.array(known["parameters"]), stderr=1e-5 * scaled.stderr))


X, Y = decay()["x"], decay()["y"]
COUNTS = np.random.default_rng(0).poisson(20 * Y)
FEATURES = {
    "guessed": {"model": "exponential + constant", "x": X, "y": Y},
    "ties": decay("a*exp(-k*x) + c", tied={"c": "d/10"}, start={"k": 1, "d": 0}, derived={"z": "1/k", "b": "2*z"}),
    "poisson": decay(y=COUNTS, estimator="poisson"),
    "robust": decay(y=Y + (X == 0), loss="cauchy"),
    "ranges": decay(include=(0.5, None), exclude=[(1, 1.5), (2, 2.2)], curve=True),
    "response": decay(response=np.exp(-20 * X)),
    "profile": decay(profile=True, level=0.95, curve_x=[0.1, 9]),
    "global": {
        "model": [fitd.data_set("a*exp(-k*x)", X, k * Y, rename={"a": f"a{k}"}) for k in (1, 2)],
        "start": {"k": 1},
    },
}


@pytest.mark.parametrize("name", FEATURES)
def test_each_feature_gives_the_same_bits_over_grpc(client, name):
    assert bits(client.fit(**FEATURES[name])) == bits(fitd.fit(**FEATURES[name]))
