import math
import pickle
import sys

import mpmath as mp
import numpy as np
import pytest
from scipy.integrate import quad

from stableou import InputError
from stableou.model.covariates import covariate, covariate_list, follows_kappa
from stableou.model.grid import CovariateGrid

T = 2.5
KNOTS, LEVELS = [-1.0, 0.3, 0.31, 1.0, 2.7], [1.0, -2.0, 0.5, 3.0, 1.0]


def kinked(t):
    return math.sqrt(t) + (t >= 1.2345)


# Each spec, the same function written naively, and the places where it is not smooth.
CASES = {
    "constant": ("constant", lambda t: 1.0, []),
    "trend": ("trend", lambda t: t / T, []),
    "cosine": ("cosine", lambda t: math.cos(2 * math.pi * t / T), []),
    "aliased": (
        {"name": "cosine", "cycles": 14, "phase": 1},
        lambda t: math.cos(28 * math.pi * t / T + 1),
        [],
    ),
    "period": ({"name": "cosine", "period": "7e-1"}, lambda t: math.cos(2 * math.pi * t / 0.7), []),
    "step": ({"name": "step", "at": 0.3}, lambda t: float(t >= 0.3 * T), [0.3 * T]),
    "function": (np.exp, math.exp, []),
    "scalar function": (kinked, kinked, [1.2345]),
    "lines": ({"t": KNOTS, "x": LEVELS}, lambda t: np.interp(t, KNOTS, LEVELS), KNOTS),
    "held": (
        {"t": KNOTS, "x": LEVELS, "interpolation": "previous"},
        lambda t: [x for knot, x in zip(KNOTS, LEVELS, strict=True) if knot <= t][-1],
        KNOTS,
    ),
    "even": ([0, 1, 0], lambda t: 1 - abs(2 * t / T - 1), [T / 2]),
}


def grid_of(spec, n, T=T, kappa=None):
    return CovariateGrid(covariate_list([spec], kappa), n, T)


@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
@pytest.mark.parametrize("lam", [0.0, 1e-12, 0.69, -0.69, 0.71, -9.0, 400.0, -400.0])
@pytest.mark.parametrize("case", CASES)
def test_zeta_and_its_derivatives_match_quadrature(case, lam):
    spec, function, breaks = CASES[case]
    grid, h = grid_of(spec, 7), T / 7
    np.testing.assert_allclose(grid.values()[:, 0], [function(j * h) for j in range(8)], atol=1e-13)
    for derivative in range(3):

        def step_mean(end, k=derivative):
            points = [end - place for place in breaks if end - h < place < end] or None
            options = {"points": points, "epsabs": 0, "epsrel": 1e-12, "limit": 200}
            return (
                quad(lambda u: (-u) ** k * math.exp(-lam * u) * function(max(end - u, 0)), 0, h, **options)[0]
                / h
            )

        size = quad(lambda u, k=derivative: u**k * math.exp(-lam * u), 0, h)[0] / h
        expected = [step_mean(j * h) for j in range(1, 8)]
        np.testing.assert_allclose(grid.zeta(lam, derivative)[:, 0], expected, rtol=0, atol=1e-10 * size)


@pytest.mark.parametrize("n", [12, 1024, 100_003])
@pytest.mark.parametrize(("kappa", "lam"), [(0.3, 1.0), (0.6, -20.0), (0.99, 0.0)])
def test_rough_matches_its_series_in_high_precision(n, kappa, lam):
    grid = grid_of("rough", n, 1.0, kappa)
    x, zeta = grid.values(), grid.zeta(lam)
    with mp.workdps(110):
        for j in (1, n // 3, n):
            end, h, value, mean = mp.mpf(j) / n, mp.mpf(1) / n, 0, 0
            wave, earlier, decay = mp.expjpi(2 * end), mp.expjpi(2 * (end - h)), mp.exp(-lam * h)
            for k in range(220):
                omega, size = 2 * mp.pi * 2**k, mp.mpf(2) ** (-mp.mpf(kappa) * k)
                value += size * wave.real
                integral = (wave - decay * earlier) / (lam + 1j * omega)
                wave, earlier = wave**2, earlier**2
                mean += size * integral.real / h
            assert x[j, 0] == pytest.approx(float(value), abs=1e-13)
            assert zeta[j - 1, 0] == pytest.approx(float(mean), abs=1e-13)


@pytest.mark.parametrize("kappa", [0.4, 0.6, 1.0])
def test_rough_has_exactly_its_order(kappa):
    grids = [grid_of("rough", n, kappa=kappa) for n in (2**12, 2**16)]
    coarse, fine = (np.abs(grid.zeta(0) - grid.values()[:-1]).max() for grid in grids)
    assert math.log2(coarse / fine) / 4 == pytest.approx(kappa, abs=0.02)
    assert grids[0].order == kappa


def test_rough_of_order_one_is_the_cosine():
    np.testing.assert_array_equal(grid_of("rough", 9).zeta(3.0), grid_of("cosine", 9).zeta(3.0))


def test_only_a_rough_without_its_own_kappa_follows_the_factor():
    own = {"name": "rough", "kappa": 0.7}
    assert [x.order(8, 1) for x in covariate_list([own, "rough", "trend"], 0.6)] == [0.7, 0.6, 1.0]
    assert follows_kappa(["constant", "rough"])
    assert not follows_kappa([own, "cosine"])


@pytest.mark.parametrize(
    "spec", [{"name": "step", "at": 0.07}, {"t": [0, 0.07 * T], "x": [0, 1], "interpolation": "previous"}]
)
def test_a_jump_has_an_order_only_on_the_grid(spec):
    on_grid = grid_of(spec, 100)
    assert (on_grid.order, grid_of(spec, 101).order) == (1.0, None)
    np.testing.assert_allclose(on_grid.zeta(0), on_grid.values()[:-1], atol=1e-13)


@pytest.mark.parametrize("case", CASES)
def test_zeta_is_the_same_after_pickling_overwriting_and_other_calls(case):
    fresh, used = grid_of(CASES[case][0], 50), grid_of(CASES[case][0], 50)
    used.zeta(1e-9)[:] = 0
    used.zeta(4.0, 2)[:] = 0
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(used)).zeta(0.3), fresh.zeta(0.3))


def test_chunks_of_the_quadrature_join_up():
    function, closed_form = grid_of(lambda t: np.cos(2 * np.pi * t / T), 20_000), grid_of("cosine", 20_000)
    np.testing.assert_allclose(function.zeta(9e4), closed_form.zeta(9e4), atol=1e-14)


def test_a_function_too_rough_to_integrate_says_so(monkeypatch):
    monkeypatch.setattr("stableou.model.integrals._MOST_PIECES", 2**10)
    with pytest.warns(RuntimeWarning, match="too rough"):
        grid_of(lambda t: np.sin(1e12 * t), 4).zeta(1.0)


def test_an_array_gives_a_covariate_for_each_column():
    x = np.random.default_rng(1).normal(size=(11, 2))
    np.testing.assert_allclose(CovariateGrid(covariate_list(x), 10, T).values(), x, atol=1e-14)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("cosin", "Did you mean 'cosine'"),
        ({"cycles": 2}, "needs a name"),
        ({"name": "cosine", "cycle": 2}, "no option 'cycle'"),
        ({"name": "cosine", "cycles": 2, "period": 1}, "not both"),
        ({"name": "step", "at": 1.5}, "fraction of T"),
        ({"name": "rough", "kappa": 1.2}, "kappa must be from"),
        ("table", "needs the option 'x'"),
        ({"t": [0, 2, 1], "x": [1, 2, 3]}, r"t\[2\] = 1 follows 2"),
        ({"t": [0, 1], "x": [1, 2]}, "must cover 0 to T = 2.5"),
        ({"t": [0, 1, 3], "x": [1, 2]}, "2 values of x, but 3 of t"),
        ([1, np.nan], "is NaN"),
        (lambda t: 1 / float(t), "ZeroDivisionError.* at t = 0"),
        (lambda t: np.where(t > 1, np.inf, 0), "not finite at t = 1.25"),
        (lambda t: sys.exit(3), "SystemExit.* at t = 0"),
        (lambda t: [1, 2], "one number for each time"),
        (3.0, "A covariate is"),
    ],
)
def test_bad_covariates_are_named(spec, message):
    with pytest.raises(InputError, match=message):
        covariate(spec).values(4, T)


def test_collinear_covariates_are_named():
    CovariateGrid(covariate_list(["constant", "cosine"]), 8, T).check_independent()
    with pytest.raises(InputError, match=r"Covariate 2 \(cosine\)"):
        CovariateGrid(covariate_list(["constant", {"name": "cosine", "cycles": 8}]), 8, T).check_independent()
