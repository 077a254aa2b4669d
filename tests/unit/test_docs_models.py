"""docs/models.md is true to the registry."""

import re

import numpy as np

import fitd
from docs.models_page import PAGE, catalogue


def test_the_list_of_models_is_current():
    assert f"<!-- models -->\n\n{catalogue()}\n\n<!-- /models -->" in PAGE.read_text("utf-8"), "run `make docs`"


def test_sums_have_the_parameters_listed():
    rows = re.findall(r"^\| `(.+?)` \| (.+) \|$", PAGE.read_text("utf-8"), re.MULTILINE)
    x = np.linspace(0, 5, 50)
    assert rows
    for model, names in rows:
        assert list(fitd.fit(model, x, np.exp(-x) + np.exp(-4 * x)).params) == re.findall(r"`(\w+)`", names)
