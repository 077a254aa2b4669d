import json

import numpy as np
import pytest

from tests.harness.fits import OPTS


@pytest.fixture
def fit_example(client, reference_data):
    def fit(number, update_type):
        example = json.loads((reference_data / "gavin" / "examples.json").read_text())["examples"][f"example{number}"]
        t, y = np.loadtxt(reference_data / "gavin" / example["file"], delimiter=",", skiprows=1, unpack=True)
        start, opts = np.array(example["start"]), [*OPTS[:-1], update_type]
        bounds = {f"p{i}": (-10 * abs(p), 10 * abs(p)) for i, p in enumerate(start, 1)}
        return example, client.fit(f"gavin_{number}", t, y, start=start, bounds=bounds, weight=4, dp=-0.01, opts=opts)

    return fit


@pytest.mark.parametrize(("number", "reduced_chi2"), [(1, 1.004), (2, 1.025), (3, 0.992)])
def test_gavins_examples_give_his_tables(fit_example, number, reduced_chi2):
    example, result = fit_example(number, 1)
    table = example["lm_m_2016"]
    assert result.converged
    assert np.all(
        abs(np.subtract(list(result.params.values()), table["parameters"])) < 0.3 * np.array(table["sigma_p"])
    )
    assert list(result.stderr.values()) == pytest.approx(table["sigma_p"], rel=0.1)
    assert result.reduced_chi2 == pytest.approx(reduced_chi2, abs=0.01)


@pytest.mark.parametrize("update_type", [1, 2, 3])
@pytest.mark.parametrize("number", [1, 2, 3])
def test_each_update_type_solves_each_example(fit_example, number, update_type):
    example, result = fit_example(number, update_type)
    assert result.converged
    assert result.reduced_chi2 == pytest.approx(example["exact_minimum"]["chi2"] / 97, abs=0.01)
