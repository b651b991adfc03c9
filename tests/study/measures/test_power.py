"""Size-corrected power, for a test whose power is known."""

import numpy as np
import pytest
from scipy import stats

from stableou.study.measures import summarise
from stableou.study.measures.catalogue import MEASURES, size_corrected
from stableou.study.measures.metrics import CorrectedPower
from tests.study.helpers import design
from tests.study.measures.synthetic import FIT, synthetic


def test_it_is_the_power_of_the_test_of_exact_size_and_has_the_right_error():
    pairs, rng = 15, np.random.default_rng(0)
    # The cells of a pair share their random numbers, and the test rejects far too often.
    z = rng.normal(size=(pairs, 1, 1000)) + np.array([[0], [2]])
    data = synthetic(1000, cells=2 * pairs).assign_coords(extra=["p_z"])
    data["extra_value"] = ((*FIT, "extra"), stats.norm.sf(2 * z).reshape(2 * pairs, 1, 1000, 1))
    entry = size_corrected({cell: cell - cell % 2 for cell in range(2 * pairs)})
    summary = summarise(data, [0.95], measures=MEASURES | {"size_corrected_power": entry}).squeeze()
    power, error = summary["size_corrected_power"].values, summary["size_corrected_power_mcse"].values
    assert power[::2] == pytest.approx(0.05)
    exact, slope = stats.norm.sf(1.6449 - 2), stats.norm.pdf(1.6449 - 2) / stats.norm.pdf(1.6449)
    # The delta method: the power at the true critical value, less the slope times the size there.
    variance = exact * (1 - exact) + slope**2 * 0.05 * 0.95 - 2 * slope * 0.05 * (1 - exact)
    assert power[1::2].mean() == pytest.approx(exact, abs=3 * np.sqrt(variance / 1000 / pairs))
    assert error[1::2].mean() == pytest.approx(np.sqrt(variance / 1000), rel=0.15)


def test_tied_p_values_are_rejected_in_part():
    null, alternative = np.repeat([0.1, 0.5], [10, 90]), np.repeat([0.1, 0.5], [60, 40])
    assert CorrectedPower(0.95).value(np.array([alternative, null])) == pytest.approx(0.3)


def test_a_cell_s_counterpart_differs_only_in_what_the_hypothesis_names(tmp_path):
    grid = [
        {"lam": [0.5, 1], "y0": "stationary", "n": [16, 32], "h": 1},
        {"lam": 0, "n": [16, 64], "h": 1},
    ]
    laid_out = design(tmp_path, grid=grid, null_hypothesis={"lam": 0, "y0": 0})
    places = {cell.id: (cell.factors["lam"], cell.factors["n"]) for cell in laid_out.cells}
    assert {places[cell]: places[null] for cell, null in laid_out.null_cells.items()} == {
        **{(lam, 16): (0, 16) for lam in (0, 0.5, 1)},
        (0, 64): (0, 64),
    }


def test_a_local_alternative_is_not_its_own_null_cell(tmp_path):
    grid = [{"lam": [0, 1], "n": 16}, {"lam": 0, "n": 16, "local": {"lam": 2}}]
    laid_out = design(tmp_path, grid=grid, null_hypothesis={"lam": 0})
    (null,) = (cell.id for cell in laid_out.cells if laid_out.truth_of(cell)["lam"] == 0)
    assert laid_out.null_cells == {cell.id: null for cell in laid_out.cells}


def test_a_power_of_one_allows_another_study_the_misses_that_fisher_s_test_does():
    sample = np.array([np.zeros(1000), np.random.default_rng(0).random(1000)])
    assert stats.fisher_exact([[1000, 0], [99, 1]], "greater").pvalue > 0.025
    assert stats.fisher_exact([[1000, 0], [98, 2]], "greater").pvalue < 0.025
    assert CorrectedPower(0.95).prediction(sample, 100, 0.05) == pytest.approx((0.99, 1))
