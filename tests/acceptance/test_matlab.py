"""examples/matlab/fitd.m, run under Octave against a real service."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import fitd
from tests.harness.access import new_token
from tests.harness.fits import OPTS
from tests.harness.service import serve

pytestmark = [pytest.mark.long, pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")]

FOLDER = Path(__file__).parents[2] / "examples" / "matlab"
OUTPUTS = "p", "redX2", "sigma_p", "sigma_y", "corr_p", "R_sq", "cvg_hst"
DECAY = "t = (1:40)'/10; y = 3*exp(-0.7*t) + 0.01*sin(t.^2*900);"
BODIES = {
    "example1": "y = p(1)*exp(-t/p(2)) + p(3)*t.*exp(-t/p(4));",
    "example2": "y = 0;\nfor k = 1:length(p)\n y = y + p(k)*(t/max(t)).^k;\nend",
    "example3": "y = p(1)*exp(-t/p(2)) + p(3)*sin(t/p(end));",
}


@pytest.fixture
def octave(web_service, tmp_path):
    def run(code, **variables):
        environment = os.environ | {"FITD_URL": web_service.web_url, "FITD_TOKEN": "", "no_proxy": "*"} | variables
        words = "octave-cli", "--norc", "--no-history", "--quiet", f"--path={FOLDER}", "--eval", code
        return subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120)

    return run


def outputs(octave, before, arguments, **variables):
    show = "printf('[%d, %d, [%s]]\\n', size(v{1}), sprintf('%.17g,', v{1}')(1:end-1))"
    listed = ", ".join(OUTPUTS)
    done = octave(f"{before} [{listed}] = fitd.lm({arguments}); for v = {{{listed}}}, {show}; end", **variables)
    assert done.returncode == 0, done.stderr
    return {
        name: np.reshape(values, shape)
        for name, (*shape, values) in zip(OUTPUTS, map(json.loads, done.stdout.splitlines()), strict=True)
    }


def refusal(octave, code, **variables):
    return octave(f"{DECAY} try, {code}; catch e, disp([e.identifier ' ' e.message]); end", **variables).stdout


@pytest.mark.parametrize("name", BODIES)
def test_gavins_examples(octave, reference_data, tmp_path, name):
    example = json.loads((reference_data / "gavin" / "examples.json").read_text())["examples"][name]
    file, start, exact = reference_data / "gavin" / example["file"], example["start"], example["exact_minimum"]
    (tmp_path / "lm_func.m").write_text(f"function y = lm_func(t, p, c)\n{BODIES[name]}\n")
    before = f"d = dlmread('{file}', ',', 1, 0); s = {start}';"
    rest = f"s, d(:,1), d(:,2), 4, -0.01, -10*abs(s), 10*abs(s), [], {OPTS}"

    found = outputs(octave, before, f"'lm_func', {rest}")
    errors = np.array(exact["standard_errors_unscaled"])
    assert (abs(found["p"][:, 0] - exact["parameters"]) < 0.15 * errors).all()
    np.testing.assert_allclose(found["sigma_p"][:, 0], errors, rtol=0.03)
    for output in "redX2", "R_sq":
        assert found[output].item() == pytest.approx(example["lm_m_2016"][output], rel=0.005)

    t, y = np.loadtxt(file, delimiter=",", skiprows=1, unpack=True)
    bounds = -10 * np.abs(start), 10 * np.abs(start)
    own = fitd.fit(example["model"], t, y, start=start, weight=4, dp=-0.01, bounds=bounds, opts=OPTS, curve=True)
    history = [[each.n_evaluations, *each.params.values(), each.reduced_chi2, each.damping] for each in own.history]
    expected = np.c_[[*own.params.values()]], [[own.reduced_chi2]], np.c_[[*own.stderr.values()]]
    expected += np.c_[own.curve.stderr], own.correlation, [[own.squared_correlation]], history
    found = outputs(octave, before, f"'{example['model']}', {rest}")
    for output, values in zip(OUTPUTS, expected, strict=True):
        np.testing.assert_array_equal(found[output], values, output, strict=True)  # no digit is lost either way


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("@(t, p, c) p(1)*exp(-p(2)*t), [1 1], t', y'", [3, 0.7]),
        ("@(t, p, c) p(2)*exp(-c.k*t) + p(1), [1; 1], t, y, [], [], [], [], struct('k', 0.7)", [0, 3]),
        ("@(t, p, c) [exp(-c*t), t.^0]*p, [1; 1], t, y, 1, 0.001, -Inf, Inf, 0.7", [3, 0]),
        ("@(t, p, c) p(1)*exp(-p(2)*t(:,2)).*t(:,1), [1; 1], [2 + 0*t, t], y", [1.5, 0.7]),
        ("@(t, p, c) p(1)*exp(-p(2)*t), [1; 1], [t, t], [y, y]", [3, 0.7]),
        ("@(t, p, c) p(1)*exp(-0.7*t), 1, t, y", [3]),
        ("'a*exp(-c*t)', 1, t, [y, y], [], [], [], [], 0.7", [3]),
        ("'z*exp(-k*t)', [1; 1], t, y, [], [], [0; -Inf], [Inf; Inf]", [3, 0.7]),
        ("'α*exp(-τ*t)', [1; 1], t, y", [3, 0.7]),
        ("'gavin_1', [1; 1; 0.1; 5], t, y + t.*exp(-t/9), [], [], [], [], [], [0 500]", [3, 1 / 0.7, 1, 9]),
    ],
)
def test_kinds_of_func_and_data(octave, arguments, expected):
    assert outputs(octave, DECAY, arguments)["p"][:, 0] == pytest.approx(expected, rel=0.1, abs=0.01)


def test_a_fixed_parameter(octave):
    found = outputs(octave, DECAY, "@(t, p, c) p(1)*exp(-p(2)*t), [1; 0.7], t, y, 1, [0.001; 0]")
    assert found["p"][1, 0] == found["cvg_hst"][-1, 2] == 0.7 and np.isnan(found["sigma_p"][1, 0])


@pytest.mark.parametrize(
    "body",
    [
        "if p(1) > 0, y = p(1)*exp(-p(2)*t); else, y = t; end",
        "if p(1), y = p(1)*exp(-p(2)*t); else, y = p(1) + p(2)*t; end",
        "y = cumsum(p(1)*t) + p(2);",
        "y = t; for k = 1:numel(t), y(k) = p(1)*exp(-p(2)*t(k)); end",
        "y = p(1)*exp(-p(2)*t); y = y - y(1);",
        "y = p(1)*exp(-p(2)*t) + 0.001*rand(size(t));",
        "y = p(1)*exp(-p(2)*t) + isnumeric(p);",
        "y = p(1)*exp(-p(2)*t) + 1i;",
        "y = t;",
    ],
)
def test_what_cannot_be_recorded_is_refused(octave, tmp_path, body):
    (tmp_path / "model.m").write_text(f"function y = model(t, p, c)\n{body}\n")
    assert refusal(octave, "fitd.lm('model', [1; 1], t, y)").startswith("fitd:func func ")


def test_errors_and_warnings_have_the_services_words(octave):
    assert refusal(octave, "fitd.lm('gausian', [1; 1], t, y)").startswith("fitd:UNKNOWN_MODEL")
    assert "nan_policy" in refusal(octave, "y(3) = NaN; fitd.lm('a*exp(-k*t)', [1; 1], t, y)")
    assert "set FITD_URL" in refusal(octave, "fitd.lm('a*t', 1, t, y)", FITD_URL="")
    assert "the fit is not ok" in octave(f"{DECAY} fitd.lm('a*b*exp(-0.7*t)', [1; 1], t, y);").stderr


def test_a_token_and_a_service_that_has_stopped(octave, tmp_path):
    token, call = new_token(tmp_path, "raman"), "'a*exp(-k*t)', [1; 1], t, y"
    with serve(tmp_path, "--web-port=0") as service:
        address = {"FITD_URL": service.web_url + "/"}
        assert refusal(octave, f"fitd.lm({call})", **address).startswith("fitd:UNAUTHENTICATED")
        assert outputs(octave, DECAY, call, FITD_TOKEN=token, **address)["p"][0, 0] == pytest.approx(3, abs=0.1)
    assert refusal(octave, f"fitd.lm({call})", **address).startswith("fitd:unreachable")
