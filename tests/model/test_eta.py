import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stableou.model.eta import (
    exponential_moments,
    log_eta,
    log_scale_gradient,
    log_scale_hessian,
    log_step_scale,
)
from stableou.model.forward import decay_parts

POINTS = [
    0.0,
    1e-300,
    1e-12,
    -1e-12,
    1e-4,
    0.499,
    0.501,
    -0.7,
    0.999,
    1.001,
    -1.999,
    -2.001,
    3.001,
    16.0,
    300.0,
    -300.0,
    1e9,
]


def exact_moment(z, k):
    return mp.hyp1f1(k + 1, k + 2, -mp.mpmathify(z)) / (k + 1)


@pytest.mark.parametrize("x", POINTS)
@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_eta_matches_kummers_function(x, derivative):
    expected = float(exact_moment(x, derivative))
    assert exponential_moments(x, [derivative])[0] == pytest.approx(expected, rel=1e-14, abs=0)


@given(st.floats(-40, 40), st.floats(-40, 40), st.integers(0, 16))
def test_complex_moments(real, imaginary, k):
    z = complex(real, imaginary)
    assert abs(exponential_moments(z, [k])[0] - complex(exact_moment(z, k))) < 1e-13 * exact_moment(real, k)


@pytest.mark.parametrize("x", [*POINTS[2:], -5000.0])
@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_log_eta_does_not_overflow(x, derivative):
    with mp.workdps(60):
        expected = float(mp.diff(lambda t: mp.log(-mp.expm1(-t) / t), x, derivative))
    assert log_eta(x)[derivative] == pytest.approx(expected, rel=1e-12, abs=1e-15)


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
    np.testing.assert_allclose(log_scale_gradient(*point, 0.1), gradient, rtol=1e-9, atol=1e-13)
    np.testing.assert_allclose(log_scale_hessian(*point, 0.1), second, rtol=1e-9, atol=1e-13)


def test_the_decay_keeps_a_tiny_rate():
    assert decay_parts(1e-18) == (1.0, pytest.approx(-1e-18, rel=1e-12, abs=0))
    assert decay_parts(50.0) == (0.0, pytest.approx(np.exp(-50), rel=1e-14, abs=0))
    assert [part.tolist() for part in decay_parts(np.zeros(1))] == [[1.0], [0.0]]


def test_moments_keep_the_shape_of_their_rates():
    z = np.array([[0.0, 1.0, -2.5], [30.0, 1e-9, 4.0]])
    for rates in (z, z * np.exp(1.5j)):
        expected = [[[complex(exact_moment(rate, k)) for rate in row] for row in rates] for k in (3, 0)]
        np.testing.assert_allclose(exponential_moments(rates, [3, 0]), expected, rtol=1e-14)
