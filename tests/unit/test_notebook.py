"""Results as HTML and as data frames."""

import sys
from xml.etree import ElementTree

import numpy as np
import pytest

import fitd

X = np.arange(6.0)
Y = np.array([[1.1, 2.9, 5.2, 6.8, 9.1, 10.9], [np.nan] * 6, [0.1, 1.0, 1.9, 3.2, 3.9, 5.0]])


def parsed(result):
    page = ElementTree.fromstring(result._repr_html_().replace("<br>", "\n"))
    return "".join(page.itertext()), [[cell.text for cell in row] for row in page.iter("tr")]


def test_a_fit_is_a_table_in_which_text_stays_text():
    def line(x, a, b):
        return a + b * x

    line.__name__ = "<i>a & $b$"
    text, rows = parsed(fitd.fit(line, X, Y[0], start=[0, 1], sigma=0.01))
    assert text.startswith("Not ok: chi2 implausible.\nWarning (chi2_implausible)") and "<i>a & $b$" in text
    assert rows[2] == ["b", f"{np.polyfit(X, Y[0], 1)[0]:.4f}", f"{0.01 / np.sqrt(17.5):.4f}", None]


def test_a_batch_is_a_table_of_its_converged_fits():
    text, rows = parsed(fitd.fit_batch("a + b*x", X, Y))
    assert "3 fits, of which 2 converged" in text and "Warning (not_fitted) on 1" in text
    assert rows[2][:2] == ["b", f"{np.polyfit(X, Y[::2].T, 1)[0].mean():.6g}"]


def test_a_batch_as_a_data_frame():
    batch = fitd.fit_batch("chi2 + b*x", X, Y, derived={"twice": "2*b"})
    frame = batch.to_dataframe()
    slopes, intercepts = np.polyfit(X, Y[::2].T, 1)
    np.testing.assert_allclose(frame.loc[[0, 2], ["chi2", "b", "twice"]].T, [intercepts, slopes, 2 * slopes])
    np.testing.assert_array_equal(frame[["chi2_", "b_stderr"]].T, [batch.chi2, batch.stderr["b"]])
    assert frame["converged"].tolist() == [True, False, True]
    assert frame["warnings"].tolist() == ["", "not_fitted", ""]


def test_a_data_frame_without_pandas_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        fitd.fit_batch("a + b*x", X, Y).to_dataframe()
