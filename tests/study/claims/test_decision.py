import numpy as np
import pytest
from scipy import optimize, stats

from stableou.study.claims.decision import Alphas, DecayFit, SampleSeries, of_limit, of_rate
from stableou.study.measures import metrics

SIZES = np.array([1.0, 4.0, 16.0])
ONE = Alphas.of(0.05)


def test_a_slope_has_its_theoretical_error_and_none_from_shared_random_numbers():
    z = np.random.default_rng(3).normal(size=(3, 4000))
    apart, shared = (
        of_rate(
            SampleSeries(list(noise / SIZES[:, None]), metrics.MEDIAN_SIZE, ONE), SIZES, SIZES, "equal", 0.001
        )
        for noise in (z, z[:1])
    )
    log_median_error = 1 / (4 * stats.norm.pdf(0.6745) * 0.6745 * np.sqrt(4000))
    expected = 1.96 * log_median_error / (np.sqrt(2) * np.log(4))
    assert apart.gap.upper - apart.gap.value == pytest.approx(expected, rel=0.25)
    assert (apart.verdict, shared.verdict) == ("inconclusive", "supported")


@pytest.mark.parametrize(
    ("gaps", "verdict"),
    [
        ([4, 2, 1], "approaching"),
        ([-4, -2, -1], "approaching"),
        ([16, 4, 1], "inconclusive"),
        ([6, 3, 1], "inconclusive"),
        ([5.5, 2.5, 1], "inconclusive"),
        ([2.4, 1.7, 1], "inconclusive"),
        ([10, 1, 1], "contradicted"),
        ([1.4, 1.2, 1.1], "contradicted"),
        ([1, 2, 4], "contradicted"),
        ([-4, -2, 1], "contradicted"),
        ([4, 2, 0], "supported"),
    ],
)
def test_shrinking_alone_is_not_approaching(gaps, verdict):
    samples = np.random.default_rng(4).normal(size=(3, 4000)) + np.array(gaps)[:, None]
    assert (
        of_limit(
            SampleSeries(list(samples), metrics.MEDIAN, Alphas.of(0.05, 5, 2)),
            np.zeros(3),
            SIZES**-0.5,
            "equal",
            0.25,
        ).verdict
        == verdict
    )


def passing_rate(limit, last, power, sizes, replicates, tolerance=0.025, series=60):
    """Of coverages that tend to `limit` like n^-power, when they are claimed to reach 95% like n^(-1/4)."""
    rng, n = np.random.default_rng(6), 4.0 ** np.arange(sizes)
    truth = (limit - (limit - last) * (n / n[-1]) ** -power)[:, None]
    verdicts = []
    for _ in range(series):
        samples = SampleSeries(
            list(1.0 * (rng.random((sizes, replicates)) < truth)), metrics.SHARE, Alphas.of(0.05, 2, 2)
        )
        # The cells are independent, so resampling has nothing to add to the binomial errors.
        vars(samples)["_resampled"] = np.zeros((2, sizes))
        verdicts.append(of_limit(samples, np.full(sizes, 0.95), n**-0.25, "equal", tolerance).verdict)
    return np.isin(verdicts, ["supported", "approaching"]).mean()


@pytest.mark.parametrize("sizes", [3, 5])
@pytest.mark.parametrize(
    ("limit", "last", "power"), [(0.9, 0.86, 0.25), (0.9, 0.88, 0.4), (0.9, 0.88, 0.5), (0.6, 0.58, 0.5)]
)
def test_a_coverage_that_tends_to_another_level_does_not_pass(limit, last, power, sizes):
    assert passing_rate(limit, last, power, sizes, 6000) <= 0.05 + 2 * np.sqrt(0.05 / 60)


@pytest.mark.parametrize("last", [0.94, 0.92, 0.9])
def test_a_coverage_that_closes_in_as_declared_passes(last):
    assert passing_rate(0.95, last, 0.25, 5, 6000) >= 0.8


def test_the_fit_is_generalised_least_squares():
    decay, gaps = np.array([8.0, 4.0, 2.0, 1.0]), np.array([0.9, 0.4, 0.35, 0.2])
    covariance = 0.01 * 0.5 ** np.abs(np.subtract.outer(range(4), range(4)))
    fit = DecayFit(gaps, covariance, decay)

    def line(decay, limit, c):
        return limit + c * decay

    (limit, c), errors = optimize.curve_fit(line, decay, gaps, sigma=covariance, absolute_sigma=True)
    residuals = gaps - line(decay, limit, c)
    assert (fit.limit, fit.limit_error) == pytest.approx((limit, np.sqrt(errors[0, 0])), rel=1e-5)
    assert fit.misfit == pytest.approx(residuals @ np.linalg.solve(covariance, residuals))
    assert DecayFit(0.1 + decay**2 / 64, covariance, decay).rival_misfit(0.1) < 1e-9


def test_a_gap_on_the_edge_of_the_tolerance_is_rarely_decided():
    rng = np.random.default_rng(5)
    series = (SampleSeries([1.0 * (rng.random(2000) < 0.925)], metrics.SHARE, ONE) for _ in range(1000))
    verdicts = [of_limit(one, np.array([0.95]), None, "equal", 0.025).verdict for one in series]
    for wrong, rate in (("supported", 0.05), ("contradicted", 0.025)):
        assert rate / 3 < verdicts.count(wrong) / 1000 < rate + 2 * np.sqrt(rate / 1000)


def test_an_estimator_that_always_fails_is_contradicted():
    series = SampleSeries([np.full(100, np.inf)] * 3, metrics.MEDIAN_SIZE, ONE)
    with np.errstate(all="ignore"):
        assert of_limit(series, np.zeros(3), SIZES**-0.5, "equal", 0.1).verdict == "contradicted"
