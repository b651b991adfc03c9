import math
from itertools import pairwise
from pathlib import Path

import mpmath
import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

import stableou as so
from stableou.stable import build_table
from stableou.stable.table import TABLE_FILE, table

# Computed from the Fourier integral on a rotated ray, in 50-digit arithmetic.
REFERENCE = np.genfromtxt(Path(__file__).with_name("density.csv"), delimiter=",", names=True)
# For each output: its derivatives in y, and its tolerance.
OUTPUTS = {
    "logpdf": (0, 1e-11),
    "d_y": (1, 1e-9),
    "d_beta": (0, 1e-9),
    "d_yy": (2, 1e-7),
    "d_ybeta": (1, 1e-7),
    "d_betabeta": (0, 1e-7),
}
betas = st.floats(0.2, 1.999)


def assert_accurate(y, beta, exact):
    found = so.stable.derivatives(y, beta)
    for name, (order, tolerance) in OUTPUTS.items():
        weight = np.maximum(1, np.abs(y)) ** order
        error = np.abs(getattr(found, name) - exact[name]) * weight
        assert np.all(error <= tolerance * np.maximum(1, np.abs(exact[name]) * weight)), (name, beta)
    np.testing.assert_allclose(so.stable.sf(y, beta), exact["sf"], rtol=1e-10)


@pytest.mark.parametrize("beta", np.unique(REFERENCE["beta"]))
def test_reference_values(beta):
    rows = REFERENCE[REFERENCE["beta"] == beta]
    assert_accurate(rows["y"], beta, rows)


@pytest.mark.parametrize(("beta", "y"), [(0.27, 0.02), (0.83, 1.7), (1.37, 4.2), (1.9973, 7.3)])
def test_arbitrary_precision_between_reference_points(beta, y):
    with mpmath.workdps(25):
        ray = mpmath.expjpi(0.2)

        def density(b):
            def integrand(v):
                return ray * mpmath.exp(1j * v * ray - (v * ray / y) ** b)

            return mpmath.quad(integrand, [0, 1, 5, 20, 120]).real / y / mpmath.pi

        step = mpmath.mpf("1e-9")
        above, below = (mpmath.log(density(beta + shift)) for shift in (step, -step))
        level, slope = float((above + below) / 2), float((above - below) / (2 * step))
    found = so.stable.derivatives(y, beta)
    assert found.logpdf == pytest.approx(level, rel=1e-11)
    assert found.d_beta == pytest.approx(slope, rel=1e-9)


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="the quadrature needs a wide long double")
@pytest.mark.parametrize("panel", list(pairwise(table().edges)))
def test_every_panel_against_the_fourier_integral(panel):
    rng = np.random.default_rng(1)
    beta = rng.uniform(*panel)
    for u in (-(rng.uniform(0, 6, 25) ** 2), np.append(rng.uniform(0, 3, 25), rng.uniform(3, 100, 10))):
        (lanes,) = build_table.exact_lanes(np.array([beta]), u)
        level, d_beta, d_betabeta, d_y, d_ybeta, d_yy, mass = lanes.T
        y, excess, factor = np.exp(u), np.maximum(u, 0), np.exp(-np.abs(u))
        exact = {
            "logpdf": level - (1 + beta) * excess,
            "d_y": d_y * factor,
            "d_beta": d_beta - excess,
            "d_yy": d_yy * np.exp(-2 * excess),
            "d_ybeta": d_ybeta * factor,
            "d_betabeta": d_betabeta,
            "sf": np.where(u > 0, np.exp(mass - beta * u), 0.5 - y * np.exp(mass)),
        }
        assert_accurate(y, beta, exact)


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="the quadrature needs a wide long double")
def test_the_builder_gives_the_shipped_table():
    with np.load(TABLE_FILE) as stored:
        piece = stored["first_piece"][9] + 5
        (rebuilt,) = build_table.fit_pieces(tuple(stored["edges"][9:11]), tuple(stored["spans"][piece]))
        np.testing.assert_allclose(rebuilt.coefficients, stored["coefficients"][piece], rtol=0, atol=1e-10)


@pytest.mark.parametrize(("kind", "function"), [("pdf", so.stable.pdf), ("cdf", so.stable.cdf)])
def test_nolans_tables(kind, function):
    file = Path(scipy.__file__).parent / f"stats/tests/data/levy_stable/stable-Z1-{kind}-sample-data.npy"
    if not file.exists():
        pytest.skip("this build of SciPy leaves out its test data")
    y, value, index, skew, _ = np.load(file).T
    for beta in np.unique(index[(index >= 0.2) & (index < 2)]):
        rows = (index == beta) & (skew == 0)
        np.testing.assert_allclose(function(y[rows], beta), value[rows], rtol=1e-8)


@given(st.floats(-1e150, 1e150))
def test_cauchy_in_closed_form(y):
    found = so.stable.derivatives(y, 1)
    assert found.logpdf == pytest.approx(-math.log(math.pi) - math.log1p(y * y), rel=1e-11)
    assert found.d_y == pytest.approx(-2 * y / (1 + y * y), rel=1e-9, abs=1e-300)
    assert so.stable.sf(y, 1) == pytest.approx(math.atan2(1, y) / math.pi, rel=1e-10, abs=0)


def test_values_that_other_tools_get_wrong():
    assert so.stable.pdf(-0.015, 1.025) == pytest.approx(0.31503978, abs=5e-9)
    assert so.stable.pdf(-20, 1.025) == pytest.approx(7.4684e-4, abs=5e-9)
    assert so.stable.sf(1000, 1.5) == pytest.approx(6.308e-6, abs=5e-10)


@given(betas)
def test_the_mode(beta):
    found = so.stable.pdf([0, 5e-324, 1e-300, -1e-8], beta)
    np.testing.assert_allclose(found[:3], math.gamma(1 + 1 / beta) / math.pi, rtol=1e-11)
    assert found[3] == pytest.approx(found[0], rel=1e-6)


@given(betas, st.floats(1e150, 1.7e308))
def test_the_far_tail(beta, y):
    found = so.stable.derivatives(y, beta)
    constant = math.gamma(1 + beta) * math.sin(math.pi * beta / 2) / math.pi
    assert found.logpdf == pytest.approx(math.log(constant) - (1 + beta) * math.log(y), rel=1e-13)
    assert found.d_y * y == pytest.approx(-1 - beta)
    assert np.isfinite(found).all()


@pytest.mark.parametrize("beta", [0.2, 0.7, 1.0, 1.5, 1.999])
def test_no_jump_in_y(beta):
    y = np.geomspace(0.5, 600, 200_001)
    found, step = so.stable.derivatives(y, beta), np.diff(y)
    predicted = step / 2 * (found.d_y[1:] + found.d_y[:-1]) - step**2 / 12 * np.diff(found.d_yy)
    np.testing.assert_allclose(np.diff(found.logpdf), predicted, rtol=0, atol=1e-10)


def test_no_jump_in_beta_or_at_one():
    y = np.concatenate([np.geomspace(1e-9, 1e9, 200), np.nextafter(1, [0, 1, 2])])
    for edge in [1.0, *table().edges[1:-1]]:
        below, above = (so.stable.logpdf(y, np.nextafter(edge, side)) for side in (0, 2))
        np.testing.assert_allclose(below, above, rtol=1e-11, atol=1e-11)
        np.testing.assert_allclose(below[-3:], below[-1], rtol=1e-11)


@given(betas, st.floats(allow_nan=False))
def test_symmetry(beta, y):
    signs = [1, -1, 1, 1, -1, 1]
    mirrored = np.multiply(signs, so.stable.derivatives(-y, beta))
    np.testing.assert_array_equal(so.stable.derivatives(y, beta), mirrored)
    assert so.stable.sf(y, beta) + so.stable.cdf(y, beta) == pytest.approx(1, abs=1e-15)


@given(betas, st.floats(1e-60, 1 - 1e-15))
def test_quantiles_invert_the_distribution_function(beta, p):
    assert so.stable.cdf(so.stable.ppf(p, beta), beta) == pytest.approx(p, rel=1e-10, abs=0)


def test_quantiles_at_the_ends_and_in_the_middle():
    assert so.stable.ppf([0, 1e-300, 0.5, 1], 0.5).tolist() == [-np.inf, -np.inf, 0, np.inf]
    assert so.stable.ppf(0.5 + 2**-50, 1) == pytest.approx(math.pi * 2**-50, rel=1e-10, abs=0)
    p = np.linspace(1e-6, 1 - 1e-6, 5001)
    np.testing.assert_allclose(so.stable.cdf(so.stable.ppf(p, 1.999), 1.999), p, rtol=1e-10)


def test_shapes_and_layouts():
    grid = np.arange(12.0).reshape(3, 4)
    grid.flags.writeable = False
    assert isinstance(so.stable.logpdf(1, 1.5), float)
    assert so.stable.pdf([], 1.5).shape == (0,)
    np.testing.assert_array_equal(so.stable.sf(grid.T, 1.5), so.stable.sf(grid, 1.5).T)
    np.testing.assert_array_equal(so.stable.logpdf(grid[:, 1], 1.5), so.stable.logpdf(grid, 1.5)[:, 1])
    assert so.stable.pdf(np.inf, 1.5) == so.stable.cdf(-np.inf, 1.5) == 0


@pytest.mark.parametrize("beta", [-1, 0, 0.199, 1.9991, 2, 2.1, np.nan, np.inf, "high", None])
@pytest.mark.parametrize("name", so.stable.__all__)
def test_beta_out_of_range_is_an_error(name, beta):
    arguments = {"sample": (beta, 3), "information": (beta,)}.get(name, (0.1, beta))
    with pytest.raises(so.InputError, match="beta"):
        getattr(so.stable, name)(*arguments)


def test_bad_points_are_named():
    with pytest.raises(so.InputError, match=r"y\[2\] is NaN"):
        so.stable.logpdf([0, np.inf, np.nan], 1.5)
    with pytest.raises(so.InputError, match=r"probability.*1\.5"):
        so.stable.ppf([0.5, 1.5], 1.5)
