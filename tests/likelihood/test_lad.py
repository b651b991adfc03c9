"""The LAD solver against a linear programme, exact enumeration and the conditions for an optimum."""

from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import linprog
from scipy.signal import lfilter

import stableou as so
from stableou.likelihood.lad import solve


def least_sum(x, y):
    """The optimum of the dual programme: the largest y.a with x'a = 0 and |a| <= 1."""
    result = linprog(-y, A_eq=x.T, b_eq=np.zeros(x.shape[1]), bounds=(-1, 1), method="highs")
    assert result.success
    return -result.fun


def assert_optimal(x, y):
    assert np.abs(y - x @ so.lad(x, y)).sum() == pytest.approx(least_sum(x, y), rel=1e-10, abs=1e-9)


def stable_noise(rng, beta, n):
    angle, wait = rng.uniform(-np.pi / 2, np.pi / 2, n), rng.exponential(size=n)
    tilt = (np.cos((1 - beta) * angle) / wait) ** (1 / beta - 1)
    return np.sin(beta * angle) / np.cos(angle) ** (1 / beta) * tilt


def with_intercept(columns):
    return np.column_stack([np.ones(len(columns)), columns])


def kernel_fit(x, y):
    coefficients, basis = np.empty(x.shape[1]), np.empty(x.shape[1], np.int64)
    return solve(np.ascontiguousarray(x.T), y.copy(), coefficients, basis), coefficients, basis


def assert_certified(x, y):
    """Without ties, a vertex is optimal just when the multipliers of its rows lie in [-1, 1]."""
    status, coefficients, basis = kernel_fit(x, y)
    assert status == 0
    residuals = y - x @ coefficients
    assert np.all(np.abs(residuals[basis]) <= 1e-13 * (np.abs(x[basis]) @ np.abs(coefficients)))
    residuals[basis] = 0
    assert np.abs(np.linalg.solve(x[basis].T, np.sign(residuals) @ x)).max() <= 1 + 1e-7


def test_engel_data():
    engel = pytest.importorskip("statsmodels.datasets.engel").load().data
    fitted = so.lad(with_intercept(engel["income"]), engel["foodexp"])
    assert fitted == pytest.approx([81.482247, 0.5601805], rel=2e-7)


@pytest.mark.parametrize("n", [1, 3, 101, 20_001])
def test_a_constant_gives_the_median(n):
    y = np.random.default_rng(n).standard_cauchy(n)
    assert so.lad(np.ones(n), y) == pytest.approx([np.median(y)], rel=1e-15)


@pytest.mark.parametrize(("n", "k"), [(2, 2), (6, 5), (256, 3), (3000, 2), (2500, 6), (600, 21), (400, 50)])
def test_continuous_data(n, k):
    rng = np.random.default_rng([n, k])
    x = with_intercept(rng.standard_t(2, (n, k - 1)))
    assert_optimal(x, x @ rng.normal(size=k) + rng.standard_cauchy(n))


@pytest.mark.parametrize(("n", "k"), [(12, 2), (40, 4), (200, 3), (200, 12), (2000, 3), (300, 40)])
@pytest.mark.parametrize("zeros", [0.0, 0.6, 1.0])
def test_small_integers_with_many_ties(n, k, zeros):
    rng = np.random.default_rng([n, k])
    for _ in range(4):
        x = with_intercept(rng.integers(-1, 3, (n, k - 1)))
        assert_optimal(x, rng.integers(-2, 4, n) * (rng.random(n) >= zeros) * 1.0)


@pytest.mark.parametrize("plane", [0.0, 0.1])
def test_most_rows_on_one_plane(plane):
    rng = np.random.default_rng(1)
    x = with_intercept(rng.normal(size=(50_000, 3)))
    y = x @ np.full(4, plane) + rng.standard_cauchy(50_000) * (rng.random(50_000) > 0.6)
    assert so.lad(x, y) == pytest.approx(np.full(4, plane), abs=1e-12)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(arrays(np.int64, st.tuples(st.integers(4, 25), st.integers(2, 5)), elements=st.integers(-3, 3)))
def test_any_table_of_small_integers(table):
    x, y = table[:, 1:] * 1.0, table[:, 0] * 1.0
    assume(x.any())
    if np.linalg.matrix_rank(x) < x.shape[1]:
        with pytest.raises(so.InputError, match="not determined"):
            so.lad(x, y)
    else:
        assert_optimal(x, y)


@pytest.mark.parametrize("scale", [1e-300, 1e-9, 1e9, 1e300])
def test_units_do_not_matter(scale):
    rng = np.random.default_rng(2)
    x, y = with_intercept(rng.normal(size=(2001, 2))), rng.standard_cauchy(2001)
    plain = so.lad(x, y)
    np.testing.assert_allclose(so.lad(x, scale * y), scale * plain, rtol=1e-11)
    np.testing.assert_allclose(so.lad(scale * x, scale * y), plain, rtol=1e-11)
    np.testing.assert_allclose(so.lad(x * [1, scale, 1], y), plain / [1, scale, 1], rtol=1e-11)


def test_origins_do_not_matter():
    rng = np.random.default_rng(3)
    t, y = np.arange(5001.0), np.round(1024 * rng.standard_cauchy(5001))
    level, slope = so.lad(with_intercept(t), y)
    moved = so.lad(with_intercept(t + 1e15), y + 1e14)
    assert moved == pytest.approx([level + 1e14 - 1e15 * slope, slope], rel=1e-12)


def test_the_size_of_an_outlier_does_not_matter():
    rng = np.random.default_rng(4)
    x, y = with_intercept(rng.normal(size=(20_000, 2))), stable_noise(rng, 0.3, 20_000)
    y[:2] = 1e15, -1e18
    np.testing.assert_allclose(so.lad(x, y), so.lad(x, np.clip(y, -10, 10)), rtol=1e-11)


@pytest.mark.parametrize("beta", [0.5, 0.8, 1.5, 1.9])
@pytest.mark.parametrize("autoregression", [0.0, 0.6, 0.999, 1.0002])
@pytest.mark.parametrize("n", [256, 1500, 30_000])
def test_autoregressions_of_high_leverage(beta, autoregression, n):
    rng = np.random.default_rng(n)
    for _ in range(3):
        y = lfilter([1], [1, -autoregression], stable_noise(rng, beta, n + 1))
        assert_certified(with_intercept(np.column_stack([y[:-1], np.cos(np.arange(n) * 6 / n)])), np.diff(y))


@pytest.mark.parametrize("seed", range(12))
def test_extreme_leverage_against_every_vertex_in_exact_arithmetic(seed):
    noise = stable_noise(np.random.default_rng(seed), 0.3, 16)
    noise[5] = 1e12
    path = lfilter([1], [1, -0.5 * (seed % 3)], noise)
    points = [(Fraction(a), Fraction(b)) for a, b in zip(path[:-1], np.diff(path), strict=True)]

    def total(one, other):
        slope = (one[1] - other[1]) / (one[0] - other[0])
        return sum(abs(b - one[1] - slope * (a - one[0])) for a, b in points)

    status, _, basis = kernel_fit(with_intercept(path[:-1]), np.diff(path))
    best = min(total(*pair) for pair in combinations(points, 2) if pair[0][0] != pair[1][0])
    assert status == 0
    assert total(points[basis[0]], points[basis[1]]) - best <= 1e-15 * np.abs(path).sum()


def test_many_rows_and_columns():
    rng = np.random.default_rng(5)
    for n, k in [(1_000_000, 3), (25_000, 50)]:
        assert_certified(with_intercept(rng.normal(size=(n, k - 1))), rng.standard_cauchy(n))


def test_designs_that_mislead_a_subsample():
    rng = np.random.default_rng(6)
    n = 40_000
    rare, weekday = np.arange(n) == 777, np.arange(n)[:, None] % 8 == np.arange(1, 8)
    assert_certified(with_intercept(np.column_stack([rare, rng.normal(size=n)])), rng.normal(size=n))
    assert_certified(with_intercept(weekday), rng.normal(size=n))
    # With no residuals near zero, the subsample's fit is far from the optimum.
    assert_certified(with_intercept(rng.normal(size=n)), rng.choice([-50, 50], n) + rng.normal(size=n))


def test_input_is_left_alone_and_the_result_repeats():
    rng = np.random.default_rng(7)
    x, y = with_intercept(rng.integers(5, 8, (4000, 2))), rng.integers(5, 7, 4000) * 1.0
    x.flags.writeable = y.flags.writeable = False
    np.testing.assert_array_equal(so.lad(x, y), so.lad(np.asfortranarray(x), y[:, None].tolist()))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("n", [50, 5000])
def test_the_kernel_ends_on_numbers_that_are_not_finite(bad, n):
    rng = np.random.default_rng(8)
    x, y = with_intercept(rng.normal(size=n)), rng.normal(size=n)
    assert kernel_fit(x, np.full(n, bad))[0] != 0
    x[7, 1] = bad
    assert kernel_fit(x, y)[0] != 0


@pytest.mark.parametrize(
    ("design", "response", "message"),
    [
        ([[1, 2], [1, np.nan], [1, 3]], [1, 2, 3], r"design\[1, 1\] is NaN"),
        ([1, 2, 3], [1, np.inf, 3], r"response\[1\] is infinite"),
        ([1, 2, 3], [1, 2], "3 rows, but response has 2"),
        ([[1, 2, 3]], [1], "at least as many rows"),
        ([], [], "at least as many rows"),
        (np.ones((3, 0)), [1, 2, 3], "from 1 to 200 columns"),
        (np.ones((2, 2, 2)), [1, 2], "must be a matrix"),
        (["a", "b"], [1, 2], "real numbers"),
        ([0, 0], [1, 2], r"design\[:, 0\] is all zero"),
        ([[1, 0.1, 0.3], [1, 0.7, 2.1], [1, 0.2, 0.6], [1, 0.9, 2.7]], [1, 2, 3, 5], r"design\[:, 2\]"),
        ([1e-300, 2e-300], [1e300, 1e300], "overflow"),
    ],
)
def test_bad_input_is_named(design, response, message):
    with pytest.raises(so.InputError, match=message):
        so.lad(design, response)
