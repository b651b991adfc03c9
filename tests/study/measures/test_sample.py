import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stableou.study.measures import metrics as sample

SMOOTH = {
    "mean": (sample.mean, np.mean),
    "sd": (sample.standard_deviation, lambda x: np.std(x, ddof=1)),
    "rms": (lambda x: sample.mean_square(x, 0.5), lambda x: np.sqrt(np.mean(x**2))),
    "inverse": (lambda x: sample.mean_square(x, -1), lambda x: 1 / np.mean(x**2)),
}


@pytest.mark.parametrize("name", SMOOTH)
@given(count=st.integers(4, 40), seed=st.integers(0, 1000))
def test_smooth_statistics_match_a_plain_jackknife(name, count, seed):
    ours, naive = SMOOTH[name]
    values = np.random.default_rng(seed).standard_t(3, count)
    left_out = [naive(np.delete(values, k)) for k in range(count)]
    assert ours(values) == pytest.approx((naive(values), np.sqrt((count - 1) * np.var(left_out)), count))


@pytest.mark.parametrize("name", ["mean", "sd", "rms"])
@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_extreme_units_neither_overflow_nor_vanish(name, unit):
    ours, values = SMOOTH[name][0], np.random.default_rng(0).normal(size=30)
    with np.errstate(all="ignore"):
        assert np.array(ours(values * unit)[:2]) / unit == pytest.approx(ours(values)[:2])


def test_the_error_of_a_median_is_that_of_all_possible_resamples():
    values = np.array([0.1, 0.7, 1.1, 2.5, 9.0])
    medians = np.median(list(itertools.product(values, repeat=5)), axis=1)
    assert sample.quantile(values, 0.5) == pytest.approx((1.1, medians.std(), 5))
    assert sample.quantile(values, 0.5, np.log).mcse == pytest.approx(np.log(medians).std())


@given(count=st.integers(1, 300), p=st.sampled_from([0.25, 0.5, 0.75]))
def test_quantiles_are_numpys(count, p):
    values = np.sort(np.random.default_rng(count).standard_cauchy(count))
    assert sample.quantile(values, p).value == pytest.approx(np.quantile(values, p))


@pytest.mark.parametrize("statistic", [lambda x: sample.quantile(x, 0.5), sample.quartile_spread])
def test_errors_of_quantiles_match_their_spread_over_studies(statistic):
    studies = np.sort(np.random.default_rng(1).standard_cauchy((1000, 2000)))
    values, errors, _ = np.transpose([statistic(study) for study in studies])
    # A standard deviation from 1,000 studies is itself uncertain by 2.2%.
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.08)
