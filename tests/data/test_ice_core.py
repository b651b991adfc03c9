"""The example in docs/data-files.md, on data that the project does not ship."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stableou as so
from stableou.data.reading import read_series

ROOT = Path(__file__).parents[2]
DATA = ROOT.parent / "shared" / "data" / "gisp2_d18o.csv"

pytestmark = pytest.mark.skipif(not DATA.is_file(), reason="the GISP2 ice core is not in ../shared/data")


def test_the_example_prints_what_the_page_shows(monkeypatch, capsys):
    page = (ROOT / "docs" / "data-files.md").read_text(encoding="utf-8")
    code, shown = re.search(
        r"test_ice_core.py -->\n```python\n(.*?)```\n\n```text\n(.*?)```", page, re.S
    ).groups()
    monkeypatch.chdir(DATA.parent)
    exec(code, names := {})
    assert capsys.readouterr().out == shown
    # The likelihood, written out from the table's own rows, oldest first.
    _, y, age = names["glacial"].to_numpy()[::-1].T
    fit, h = names["fit"], -np.diff(age)
    lam, mu, beta, sigma = fit.params.to_array()
    mean = mu / lam + (y[:-1] - mu / lam) * np.exp(-lam * h)
    scale = sigma * (-np.expm1(-lam * beta * h) / (lam * beta)) ** (1 / beta)
    assert fit.loglik == pytest.approx(np.sum(so.stable.logpdf((y[1:] - mean) / scale, beta) - np.log(scale)))


def test_ages_and_depths_are_never_fitted_forwards():
    table = pd.read_csv(DATA)
    series = read_series(DATA, "d18O [permil]")
    np.testing.assert_allclose([series.times(), series.y], [-table["Age [yr BP]"][::-1], table.iloc[::-1, 1]])
    with pytest.raises(so.InputError, match="--backwards"):
        read_series(DATA, "d18O [permil]", time="Depth [m]")
