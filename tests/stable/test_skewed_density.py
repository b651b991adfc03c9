import math
from pathlib import Path

import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import levy_stable

import stableou as so
from stableou.stable.skewed import build_table
from stableou.stable.skewed.table import collapse, skewed_table
from tests.stable import stencil, zolotarev
from tests.stable.zolotarev import scaled_errors

# Computed from the Fourier integral on a rotated ray, in 50-digit arithmetic.
REFERENCE = np.genfromtxt(Path(__file__).with_name("skewed.csv"), delimiter=",", names=True)
# Of the log density, of the first partials, and of the second.
TOLERANCES = np.array([1e-10, 2e-8, 2e-6])
betas, skews = st.floats(0.6, 1.999), st.floats(-0.99, 0.99)
no_deadline = settings(deadline=None)
wide_long_double = pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="needs a wide long double")


def assert_accurate(y, beta, skew, exact):
    errors = scaled_errors(so.stable.derivatives(y, beta, skew=skew), exact, y)
    assert (errors <= TOLERANCES).all(), (y, beta, skew, errors)


def test_reference_values():
    for row in REFERENCE:
        assert_accurate(row["y"], row["beta"], row["skew"], row)


@pytest.mark.parametrize(("y", "beta", "skew"), [(-1.37, 0.6, 0.99), (8.7, 1.999, -0.99)])
def test_partials_against_zolotarevs_integral(y, beta, skew):
    assert_accurate(y, beta, skew, zolotarev.derivatives(y, beta, skew))


@pytest.mark.parametrize(
    ("y", "beta", "skew"),
    [
        (-3.1, 1 + 1e-9, 0.99),
        (2.2, 1.0, 0.01),
        (-17.0, 1.999, 0.99),
        (3e11, 0.61, -0.99),
        (-5e7, 0.9999, 0.6),
    ],
)
def test_density_and_tail_against_zolotarevs_integral(y, beta, skew):
    assert so.stable.logpdf(y, beta, skew) == pytest.approx(zolotarev.logpdf(y, beta, skew), abs=1e-10)
    side = math.copysign(1, y)
    tail = (so.stable.sf if y > 0 else so.stable.cdf)(y, beta, skew)
    assert tail == pytest.approx(zolotarev.sf(side * y, beta, side * skew), rel=1e-10, abs=0)


@wide_long_double
def test_every_box_against_the_fourier_integral():
    for point in stencil.points(np.random.default_rng(1)):
        assert_accurate(*point, stencil.derivatives(*point))


@wide_long_double
def test_the_builder_gives_the_shipped_table():
    table = skewed_table()
    box = np.flatnonzero((table.spans[:, 0, 0] == 1.2) & (table.spans[:, 2, 0] == 0))[0]
    (rebuilt,) = build_table.fit_boxes(table.spans[box])
    kept = np.arange(rebuilt.coefficients.shape[-1]) < table.lengths[box][..., np.newaxis]
    shipped = np.zeros_like(rebuilt.coefficients)
    shipped[kept] = table.coefficients[table.starts[box] : table.starts[box + 1]]
    np.testing.assert_allclose(rebuilt.coefficients, shipped, rtol=0, atol=1e-12)


def test_the_boxes_tile_the_range_even_on_their_faces():
    table = skewed_table()
    for beta, skew in {(beta, skew) for box in table.spans for beta in box[0] for skew in box[1]}:
        centres, rates = collapse(table, beta, skew).frames.T
        np.testing.assert_allclose([-80, *(centres + 1 / rates)], [*(centres - 1 / rates), 80], atol=1e-12)


@pytest.mark.parametrize(("kind", "function"), [("pdf", so.stable.pdf), ("cdf", so.stable.cdf)])
def test_nolans_tables(kind, function):
    file = Path(scipy.__file__).parent / f"stats/tests/data/levy_stable/stable-Z1-{kind}-sample-data.npy"
    if not file.exists():
        pytest.skip("this build of SciPy leaves out its test data")
    table = np.load(file)
    table = table[(table[:, 2] >= 0.6) & (table[:, 2] < 2) & (table[:, 3] != 0) & (abs(table[:, 3]) < 1)]
    assert len(table) > 2000
    for beta, skew in np.unique(table[:, 2:4], axis=0):
        x, values = table[(table[:, 2] == beta) & (table[:, 3] == skew), :2].T
        y = x if beta == 1 else x - skew * math.tan(math.pi * beta / 2)
        # Six rows are off by up to 2.5% of the tail. At skew = 0.3 they are worked out afresh.
        wrong = (kind == "cdf" and beta == 1 and abs(skew) < 0.35) & (x * skew > 3)
        if skew == 0.3:
            values[wrong] = [1 - zolotarev.sf(point, beta, skew) for point in y[wrong]]
        else:
            y, values = y[~wrong], values[~wrong]
        assert function(y, beta, skew=skew) == pytest.approx(values, rel=1e-10), (beta, skew)


@pytest.mark.parametrize("beta", [0.8, 1.0, 1.5])
def test_the_documented_conversion_from_scipy(beta):
    x, skew, loc, scale = np.array([-4.0, 2.0, 30.0]), 0.5, 1.0, 3.0
    slope = 2 / math.pi * math.log(scale) if beta == 1 else math.tan(math.pi * beta / 2)
    ours = so.stable.pdf((x - loc - scale * skew * slope) / scale, beta, skew) / scale
    np.testing.assert_allclose(ours, levy_stable.pdf(x, beta, skew, loc, scale), rtol=1e-7)


@no_deadline
@given(betas, skews, st.floats(allow_nan=False) | st.floats(-20, 20))
def test_mirrors_exactly(beta, skew, y):
    signs = [1, -1, 1, 1, -1, 1, -1, 1, -1, 1]
    mirrored = np.multiply(signs, so.stable.derivatives(-y, beta, -skew))
    np.testing.assert_array_equal(so.stable.derivatives(y, beta, skew), mirrored)
    assert so.stable.sf(y, beta, skew) == so.stable.cdf(-y, beta, -skew)
    assert so.stable.sf(y, beta, skew) + so.stable.cdf(y, beta, skew) == pytest.approx(1, abs=2e-15)


@no_deadline
@given(betas)
def test_meets_the_symmetric_law(beta):
    y = np.sinh(np.linspace(-12, 12, 481)) / 4
    plain, skewed = so.stable.derivatives(y, beta), so.stable.derivatives(y, beta, skew=0)
    assert len(plain) == 6 and skewed._fields[:6] == plain._fields
    for skew in (0.0, 1e-14, -1e-14):
        assert_accurate(y, beta, skew, skewed._asdict() | plain._asdict())
    np.testing.assert_allclose(so.stable.sf(y, beta, 1e-14), so.stable.sf(y, beta), rtol=1e-10)


def test_no_skew_is_the_symmetric_law_on_its_whole_range():
    for name in ("pdf", "logpdf", "cdf", "sf", "ppf"):
        assert getattr(so.stable, name)(0.2, 0.3, skew=0) == getattr(so.stable, name)(0.2, 0.3)
    assert so.stable.sample(0.3, rng=1, skew=0) == so.stable.sample(0.3, rng=1)


@no_deadline
@given(betas, skews, st.floats(1e30, 1.7e308))
def test_the_far_tail(beta, skew, y):
    found = so.stable.derivatives(y, beta, skew)
    log_constant = math.log(math.gamma(beta) * math.sin(math.pi * beta / 2) / math.pi * (1 + skew))
    assert found.logpdf == pytest.approx(log_constant + math.log(beta) - (1 + beta) * math.log(y), abs=1e-10)
    assert found.d_y * y == pytest.approx(-1 - beta)
    assert found.d_skew == pytest.approx(1 / (1 + skew))
    assert np.isfinite(found).all()
    tail = math.exp(log_constant - beta * math.log(y))
    assert so.stable.sf(y, beta, skew) == pytest.approx(tail, rel=1e-10, abs=1e-307)


@pytest.mark.parametrize(("beta", "skew"), [(0.6, 0.99), (1.0, -0.99), (1.5, 0.5), (1.999, 0.99)])
def test_no_jump_in_y(beta, skew):
    y = np.sinh(np.linspace(-7, 7, 200_001))
    found, step = so.stable.derivatives(y, beta, skew), np.diff(y)
    predicted = step / 2 * (found.d_y[1:] + found.d_y[:-1]) - step**2 / 12 * np.diff(found.d_yy)
    np.testing.assert_allclose(np.diff(found.logpdf), predicted, rtol=0, atol=1e-10)
    for end in (-16.0, 16.0):
        around = so.stable.logpdf(np.nextafter(end, [-20, end, 20]), beta, skew)
        np.testing.assert_allclose(around, around[1], rtol=0, atol=1e-10)
    assert (np.diff(so.stable.cdf(y[::10], beta, skew)) > 0).all()


@no_deadline
@given(betas, skews, st.floats(1e-170, 1 - 1e-15) | st.floats(1e-7, 1e-2))
def test_quantiles_invert_both_tails(beta, skew, p):
    y = so.stable.ppf(p, beta, skew)
    assert so.stable.cdf(y, beta, skew) == pytest.approx(p, rel=1e-11, abs=0)
    assert so.stable.sf(y, beta, skew) == pytest.approx(1 - p, rel=1e-11, abs=0)


@pytest.mark.parametrize("beta", [0.6, 0.8, 1.0, 1.4, 1.999])
def test_quantiles_on_the_light_side(beta):
    p = np.geomspace(1e-12, 0.5, 2000)
    np.testing.assert_allclose(so.stable.cdf(so.stable.ppf(p, beta, 0.99), beta, 0.99), p, rtol=1e-11)


@pytest.mark.filterwarnings("error")
def test_ends_shapes_and_layouts():
    assert so.stable.ppf([0, 1e-300, 1], 0.6, 0.5).tolist() == [-np.inf, -np.inf, np.inf]
    assert so.stable.ppf(0.5, 1.3, 0.5) == -so.stable.ppf(0.5, 1.3, -0.5)
    assert so.stable.cdf([-np.inf, np.inf], 1.5, 0.5).tolist() == [0, 1]
    assert so.stable.pdf([-np.inf, np.inf], 1.5, 0.5).tolist() == [0, 0]
    grid = np.linspace(0, 1, 12).reshape(3, 4)
    grid.flags.writeable = False
    for function in (so.stable.logpdf, so.stable.pdf, so.stable.cdf, so.stable.sf, so.stable.ppf):
        assert isinstance(function(0.3, 1.5, 0.5), float)
        assert function([], 1.5, 0.5).shape == (0,)
        np.testing.assert_array_equal(function(grid.T, 1.5, 0.5), function(grid, 1.5, 0.5).T)


@pytest.mark.parametrize("name", sorted(set(so.stable.__all__) - {"moment"}))
def test_a_shape_out_of_range_is_an_error(name):
    def call(beta, skew):
        arguments = {"sample": (beta, 3), "information": (beta,)}.get(name, (0.1, beta))
        return getattr(so.stable, name)(*arguments, skew=skew)

    for beta in (0.599, 1.9991, 2, np.nan, "high", None):
        with pytest.raises(so.InputError, match="beta"):
            call(beta, 0.5)
    for skew in (0.9901, -1, np.nan, np.inf, "left", ""):
        with pytest.raises(so.InputError, match="skew"):
            call(1.5, skew)


def test_bad_points_are_named():
    with pytest.raises(so.InputError, match=r"y\[1, 0\] is NaN"):
        so.stable.sf([[0.0], [np.nan]], 1.5, 0.5)
    with pytest.raises(so.InputError, match=r"probability.*1\.5"):
        so.stable.ppf([0.5, 1.5], 1.5, 0.5)


def test_the_tables_stay_small():
    assert sum(file.stat().st_size for file in Path(so.__file__).parent.rglob("*.npz")) < 20e6
