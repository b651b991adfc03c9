"""Each metric's value, error and intervals, against SciPy, plain formulas and repeated studies."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from stableou.study.measures import metrics

SMOOTH = {
    "mean": (metrics.MEAN.measure, np.mean),
    "sd": (metrics.SPREAD.measure, lambda x: np.std(x, ddof=1)),
    "rms": (metrics.ROOT_MEAN_SQUARE.measure, lambda x: np.sqrt(np.mean(x**2))),
    "inverse": (metrics.INVERSE_MEAN_SQUARE.measure, lambda x: 1 / np.mean(x**2)),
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
    assert np.array(ours(values * unit)[:2]) / unit == pytest.approx(ours(values)[:2])


def test_the_error_of_a_median_is_that_of_all_possible_resamples():
    values = np.array([0.1, 0.7, 1.1, 2.5, 9.0])
    medians = np.median(list(itertools.product(values, repeat=5)), axis=1)
    assert metrics.MEDIAN.measure(values) == pytest.approx((1.1, medians.std(), 5))
    assert metrics.Quantile(0.5, transform=np.log).measure(values).mcse == pytest.approx(
        np.log(medians).std()
    )


@given(count=st.integers(1, 300), p=st.sampled_from([0.25, 0.5, 0.75]))
def test_quantiles_are_numpys(count, p):
    values, metric = np.random.default_rng(count).standard_cauchy(count), metrics.Quantile(p)
    assert [metric.measure(values).value, metric.value(values)] == pytest.approx([np.quantile(values, p)] * 2)


@pytest.mark.parametrize("metric", [metrics.MEDIAN, metrics.QUARTILE_SPREAD])
def test_errors_of_quantiles_match_their_spread_over_studies(metric):
    values, errors, _ = metric.measure(np.random.default_rng(1).standard_cauchy((1000, 2000)))
    # A standard deviation from 1,000 studies is itself uncertain by 2.2%.
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.08)


@pytest.mark.parametrize(
    ("metric", "draw", "truth"),
    [
        (metrics.MEDIAN, lambda rng: rng.standard_cauchy(60), 0.0),
        (metrics.MEDIAN_SIZE, lambda rng: rng.standard_cauchy(60), 1.0),
        (metrics.ABSOLUTE_MEDIAN, lambda rng: rng.standard_cauchy(60) - 0.2, 0.2),
        (metrics.EFFICIENCY, lambda rng: 2 * rng.normal(size=60), 0.25),
        (metrics.SHARE, lambda rng: 1.0 * (rng.random(60) < 0.97), 0.97),
        (metrics.Quantile(0.9), lambda rng: rng.random(60), 0.9),
        (metrics.SPREAD, lambda rng: rng.normal(size=60), 1.0),
        (metrics.QUARTILE_SPREAD, lambda rng: rng.normal(size=60), 1.0),
        (metrics.MEAN, lambda rng: rng.random(60), 0.5),
        (metrics.DISTANCES["normal"], lambda rng: rng.normal(size=60), 0.0),
        (metrics.DISTANCES["any-normal"], lambda rng: 7 * rng.normal(size=60), 0.0),
    ],
)
def test_intervals_reach_their_level(metric, draw, truth):
    rng = np.random.default_rng(1)
    ends = np.array([metric.interval(draw(rng), 0.1) for _ in range(600)])
    assert np.mean((ends[:, 0] <= truth) & (truth <= ends[:, 1])) > 0.9 - 3 * np.sqrt(0.09 / 600)
    assert np.median(ends[:, 1] - ends[:, 0]) < 1.2


def test_metrics_agree_with_scipy():
    rng = np.random.default_rng(2)
    sample, draws = rng.standard_t(3, 200), rng.normal(size=300)
    assert metrics.DISTANCES["normal"].value(sample) == pytest.approx(stats.kstest(sample, "norm").statistic)
    assert metrics.Distance.from_draws(draws).value(sample) == pytest.approx(
        stats.ks_2samp(sample, draws).statistic
    )
    nearest = min(
        stats.kstest(np.abs(sample) / scale, "halfnorm").statistic for scale in np.linspace(1, 1.6, 300)
    )
    assert metrics.DISTANCES["any-normal"].value(sample) == pytest.approx(nearest, abs=1e-3)
    assert metrics.MEDIAN.interval(sample, 0.05) == tuple(
        stats.quantile_test(sample).confidence_interval(0.95)
    )
    assert metrics.Quantile(0.1).interval(sample, 0.05) == tuple(
        stats.quantile_test(sample, p=0.1).confidence_interval(0.95)
    )
    assert metrics.Quantile(0.1).value(sample) == pytest.approx(np.quantile(sample, 0.1))
    exact = stats.binomtest(int((sample < 2).sum()), 200).proportion_ci(0.95)
    assert metrics.SHARE.interval(1.0 * (sample < 2), 0.05) == pytest.approx(tuple(exact))


@pytest.mark.parametrize("hits", [0, 7, 50])
def test_the_range_of_a_share_is_that_of_fisher_s_test(hits):
    def accepted(other):
        table = [[hits, 50 - hits], [other, 80 - other]]
        return min(stats.fisher_exact(table, side).pvalue for side in ("less", "greater")) > 0.01

    kept = [other / 80 for other in range(81) if accepted(other)]
    assert metrics.SHARE.prediction(1.0 * (np.arange(50) < hits), 80, 0.02) == pytest.approx(
        (kept[0], kept[-1])
    )


@pytest.mark.parametrize(
    ("metric", "freedom"),
    [
        (metrics.Quantile(0.1), 1),
        (metrics.MEAN, 50),
        (metrics.ROOT_MEAN_SQUARE, 50),
        (metrics.ROOT_MEAN_SQUARE, 1.5),
    ],
)
def test_another_study_falls_in_the_range_at_its_level_whatever_the_tails(metric, freedom):
    rng, missed = np.random.default_rng(0), []
    for _ in range(30):
        lower, upper = metric.prediction(rng.standard_t(freedom, 400), 100, 0.1)
        missed += [not lower <= metric.value(rng.standard_t(freedom, 100)) <= upper for _ in range(20)]
    assert 0 < np.mean(missed) < 0.12
