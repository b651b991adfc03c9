import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from stableou.estimators.protocol import Estimates
from stableou.inference.intervals.wald import pvalues, wald_intervals
from stableou.model.layout import Layout

VALUES = np.array([[1.0, 2.0, 1.2, 0.5]])
COV = np.array([[4.0, 1, 0, 0], [1, 9, 0, 0], [0, 0, 0.01, -0.008], [0, 0, -0.008, 0.01]])
STDERR = np.sqrt(COV.diagonal())[np.newaxis]


def estimates(log_sigma, cov=COV):
    return Estimates(
        Layout.of_size(VALUES.size), VALUES, STDERR, cov[np.newaxis], np.zeros(1, np.int8), log_sigma
    )


@given(st.floats(0.5, 0.999), st.booleans(), st.sampled_from([0, 1]))
def test_an_intervals_ends_have_the_p_value_of_its_level(level, log_sigma, side):
    ends = wald_intervals(VALUES, STDERR, level, log_sigma, Layout.of_size(VALUES.size))[0, :, side]
    np.testing.assert_allclose(pvalues(estimates(log_sigma), ends)[0], 1 - level, rtol=1e-9)


@pytest.mark.parametrize("log_sigma", [False, True])
def test_the_ellipsoid(log_sigma):
    theta = np.array([0.0, 4.0, 1.3, 0.35])
    error, cov = VALUES[0] - theta, COV
    if log_sigma:
        error[3], cov = np.log(0.5 / 0.35), COV * np.outer([1, 1, 1, 2], [1, 1, 1, 2])
    expected = stats.chi2(4).sf(error @ np.linalg.inv(cov) @ error)
    assert pvalues(estimates(log_sigma), theta)[1][0] == pytest.approx(expected)


def test_no_ellipsoid_without_a_full_covariance():
    for cov in (np.full((4, 4), np.nan), np.ones((4, 4))):
        assert np.isnan(pvalues(estimates(False, cov), np.ones(4))[1]).all()


def test_the_interval_for_beta_is_cut_at_the_edges():
    ends = wald_intervals(VALUES, 100 * STDERR, 0.95, True, Layout.of_size(VALUES.size))
    assert ends[0, 2].tolist() == [0.2, 1.999]
