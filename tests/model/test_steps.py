import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stableou.model.eta import (
    carry,
    eta,
    exponential_moments,
    log_eta,
    log_eta_slopes,
    log_step_scale,
    log_step_scale_derivatives,
)

POINTS = [0.0, 1e-300, 1e-12, -1e-12, 1e-4, 0.7, -0.7, 15.99, 16.01, -15.99, -16.01, 300.0, -300.0, 1e9]


def exact_moment(z, k):
    return mp.hyp1f1(k + 1, k + 2, -mp.mpmathify(z)) / (k + 1)


@pytest.mark.parametrize("x", POINTS)
@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_eta_matches_kummers_function(x, derivative):
    assert eta(x, derivative) == pytest.approx(
        float((-1) ** derivative * exact_moment(x, derivative)), rel=1e-13, abs=0
    )


@given(st.floats(-40, 40), st.floats(-40, 40), st.integers(0, 16))
def test_complex_moments(real, imaginary, k):
    z = complex(real, imaginary)
    assert abs(exponential_moments(z, [k])[0] - complex(exact_moment(z, k))) < 1e-13 * exact_moment(real, k)


@pytest.mark.parametrize("x", [*POINTS[2:], -5000.0])
@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_log_eta_does_not_overflow(x, derivative):
    with mp.workdps(60):
        expected = float(mp.diff(lambda t: mp.log(-mp.expm1(-t) / t), x, derivative))
    assert (log_eta(x), *log_eta_slopes(x))[derivative] == pytest.approx(expected, rel=1e-12, abs=1e-15)


@pytest.mark.parametrize("lam", [1e-9, 3.0, -40.0, 900.0])
def test_scale_and_its_derivatives(lam):
    def exact(lam, beta, sigma):
        return mp.log(sigma * (-mp.expm1(-lam * beta * 0.1) / (lam * beta)) ** (1 / beta))

    point, unit = (lam, 1.3, 0.4), np.eye(3, dtype=int)
    with mp.workdps(50):
        value = float(exact(*map(mp.mpf, point)))
        gradient = [float(mp.diff(exact, point, a.tolist())) for a in unit]
        second = [[float(mp.diff(exact, point, (a + b).tolist())) for a in unit] for b in unit]
    assert log_step_scale(*point, 0.1) == pytest.approx(value, rel=1e-13)
    for ours, expected in zip(log_step_scale_derivatives(*point, 0.1), (gradient, second), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-9, atol=1e-13)


def test_carry_keeps_a_tiny_rate():
    assert carry(1e-12, 1e-6) == (1.0, pytest.approx(-1e-18, rel=1e-12, abs=0))
    assert carry(50.0, 1.0) == (0.0, pytest.approx(np.exp(-50), rel=1e-14, abs=0))


def test_the_moments_of_many_rates_match_those_of_each():
    sizes = np.concatenate([[0.0, 1 - 1e-9, 1.0], np.geomspace(1e-9, 40, 100)])
    for z in (sizes, -sizes, sizes * np.exp(1.5j), sizes * 1j):
        each = np.array([exponential_moments(one, range(4)) for one in z]).T
        np.testing.assert_allclose(exponential_moments(z, range(4)), each, rtol=2e-13, atol=1e-15)
        np.testing.assert_allclose(exponential_moments(z, [0]), each[:1], rtol=2e-13, atol=1e-15)
