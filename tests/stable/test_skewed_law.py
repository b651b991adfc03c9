"""The skewed law's information, sampler, shift and benchmark."""

import importlib
import math
from functools import partial
from pathlib import Path

import mpmath
import numpy as np
import pytest
from scipy import stats

import stableou as so
from stableou.stable.sampler import fill_skewed, transform_skewed
from stableou.stable.skewed.distribution import shift

SHAPES = [(0.6, 0.99), (0.8, -0.4), (1.0, 0.7), (1.5, 0.5), (1.9, 0.0), (1.999, -0.99)]


@pytest.mark.parametrize(("beta", "skew"), SHAPES)
def test_information_is_minus_the_mean_hessian(beta, skew):
    t, step = np.linspace(-70, 70, 70_001, retstep=True)
    y = np.sinh(t)
    d = so.stable.derivatives(y, beta, skew)
    weights = np.exp(d.logpdf) * np.cosh(t) * step
    assert weights.sum() == pytest.approx(1, abs=1e-11)
    both = d.d_y + y * d.d_yy
    hessian = [
        [d.d_yy, both, -d.d_ybeta, -d.d_yskew],
        [both, y * both, -y * d.d_ybeta, -y * d.d_yskew],
        [-d.d_ybeta, -y * d.d_ybeta, d.d_betabeta, d.d_betaskew],
        [-d.d_yskew, -y * d.d_yskew, d.d_betaskew, d.d_skewskew],
    ]
    matrix = so.stable.information(beta, skew=skew).matrix
    sizes = np.maximum(1, np.sqrt(np.outer(np.diag(matrix), np.diag(matrix))))
    np.testing.assert_allclose(matrix / sizes, -(np.array(hessian) @ weights) / sizes, rtol=0, atol=1e-8)
    assert (matrix == matrix.T).all() and np.linalg.eigvalsh(matrix).min() > 0


def test_information_meets_the_symmetric_law_and_takes_arrays():
    betas = np.array([0.6, 1.0, 1.37, 1.999])
    found = so.stable.information(betas, skew=0)
    np.testing.assert_allclose(found[:4], so.stable.information(betas), rtol=1e-8)
    assert (found.matrix[:, [0, 3]][..., [1, 2]] == 0).all()
    grid = so.stable.information(betas[:, np.newaxis], skew=[0.2, -0.5])
    assert grid.matrix.shape == (4, 2, 4, 4)
    assert grid.index[2, 1] == so.stable.information(1.37, skew=-0.5).index
    with pytest.raises(so.InputError, match="shape"):
        so.stable.information(betas, skew=[0.2, -0.5])


@pytest.mark.parametrize(("beta", "skew"), SHAPES)
def test_draws_follow_the_law(beta, skew):
    draws = so.stable.sample(beta, 50_000, rng=1, skew=skew)
    assert stats.kstest(so.stable.cdf(draws, beta, skew), "uniform").pvalue > 1e-3
    if beta < 1.9:
        assert stats.kstest(so.stable.cdf(draws, beta, skew / 2), "uniform").pvalue < 1e-6


@pytest.mark.parametrize("beta", [0.6, 1 - 1e-13, 1.0, 1 + 1e-7, 1.3, 1.999])
@pytest.mark.parametrize("skew", [-0.99, 0.4])
def test_each_draw_is_the_textbook_formula(beta, skew):
    ends = [0.0, 2.0**-40, 0.5, 1 - 2.0**-53]
    uniforms = np.append(np.random.default_rng(1).random(40), [(a, b) for a in ends for b in ends[1:]])
    draws = np.empty(len(uniforms) // 2)
    transform_skewed(uniforms, beta, skew, draws)
    with mpmath.workdps(90):
        b = mpmath.mpf(beta) + mpmath.mpf("1e-40")
        tilt = skew * mpmath.tan(mpmath.pi * b / 2)
        for draw, (first, second) in zip(draws, uniforms.reshape(-1, 2), strict=True):
            v, w = mpmath.pi * (mpmath.mpf(first) - 0.5 + 2.0**-54), -mpmath.log(second)
            turned = b * v + mpmath.atan(tilt)
            size = (mpmath.sqrt(1 + tilt**2) / mpmath.cos(v)) ** (1 / b)
            in_s1 = size * mpmath.sin(turned) * (mpmath.cos(v - turned) / w) ** ((1 - b) / b)
            assert draw == pytest.approx(float(in_s1 - tilt), rel=1e-11, abs=1e-12)


@pytest.mark.parametrize("beta", [0.6, 1.0, 1.7])
def test_the_stream_is_used_as_in_the_symmetric_law(beta):
    ours, theirs, draws = np.random.default_rng(3), np.random.default_rng(3), np.empty(10_001)
    fill_skewed(draws[:77], beta, 0.0, ours)
    fill_skewed(draws[77:], beta, 0.0, ours)
    np.testing.assert_allclose(draws, so.stable.sample(beta, len(draws), theirs), rtol=1e-13)
    assert ours.random() == theirs.random()
    assert so.stable.sample(beta, (2, 3), 1, skew=0.5)[0, 0] == so.stable.sample(beta, rng=1, skew=0.5)


@pytest.mark.parametrize("beta", [0.6, 1 - 1e-9, 1.0, 1.02, 1.5, 1.999])
def test_the_shift_and_its_partials(beta):
    xs = [-25.0, -2.1, -1e-9, 0.0, 0.9, 1.99, 7.0]
    found = np.array(shift(xs, beta)).T

    def exact(x, b):
        return -mpmath.tan(mpmath.pi * b / 2) * mpmath.expm1((b - 1) * x)

    orders = [(0, 0), (1, 0), (0, 1)]
    with mpmath.workdps(60):
        b = mpmath.mpf(beta) + mpmath.mpf("1e-20")
        wanted = [[float(mpmath.diff(exact, (x, b), order)) for order in orders] for x in xs]
    np.testing.assert_allclose(found, wanted, rtol=1e-11, atol=1e-18)


@pytest.mark.parametrize("beta", [0.7, 1.0, 1.6])
def test_a_sum_of_draws_is_a_scaled_and_shifted_draw(beta):
    n, skew = 5, 0.8
    sums = so.stable.sample(beta, (20_000, n), rng=2, skew=skew).sum(axis=1)
    one = sums / n ** (1 / beta) - skew * shift(math.log(n) / beta, beta).value
    assert stats.kstest(so.stable.cdf(one, beta, skew), "uniform").pvalue > 1e-3


def test_the_benchmark_runs(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    benchmark = importlib.import_module("skewed")
    monkeypatch.setattr(benchmark, "POINTS", 100)
    monkeypatch.setattr(benchmark, "seconds", partial(benchmark.seconds, rounds=1))
    times = benchmark.timings(1.5, 0.5)
    ours, theirs, ratio, *others = times.values()
    assert min(ours, *others) > 0
    assert ratio == pytest.approx(theirs / ours if benchmark.levy else math.nan, nan_ok=True)
