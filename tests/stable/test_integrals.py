import math

import numpy as np
import pytest

import stableou as so


def expectation(function, beta):
    """By the trapezoid rule in log y."""
    step = 1 / 128
    y = np.exp(np.arange(-50, 200, step))
    return 2 * step * np.sum(function(y) * y * so.stable.pdf(y, beta), axis=-1)


def test_information_of_the_cauchy_law():
    shift = np.euler_gamma + math.log(2) - 1
    found = so.stable.information(1)
    assert found.location == pytest.approx(0.5, rel=1e-12)
    assert found.scale == pytest.approx(0.5, rel=1e-12)
    assert found.index == pytest.approx((math.pi**2 / 6 + shift**2) / 2, rel=1e-12)
    assert found.cross == pytest.approx(shift / 2, rel=1e-11)


@pytest.mark.parametrize("beta", [0.2, 0.31, 0.8, 1.5, 1.93, 1.9985, 1.999])
def test_information_by_quadrature(beta):
    def integrands(y):
        d = so.stable.derivatives(y, beta)
        return np.array([d.d_y**2, d.d_beta**2, y * d.d_beta * d.d_y, (1 + y * d.d_y) ** 2])

    np.testing.assert_allclose(so.stable.information(beta), expectation(integrands, beta), rtol=1e-9)


def test_information_takes_an_array():
    betas = [0.2, 1.3, 1.999]
    one_by_one = [so.stable.information(beta) for beta in betas]
    np.testing.assert_array_equal(np.transpose(so.stable.information(betas)), one_by_one)


@pytest.mark.parametrize(("order", "beta"), [(0, 0.2), (0.1, 0.5), (-0.4, 1.2), (0.7, 1.5), (1.5, 1.999)])
def test_moments_by_quadrature(order, beta):
    assert so.stable.moment(order, beta) == pytest.approx(expectation(lambda y: y**order, beta), rel=1e-10)


def test_an_infinite_moment_is_an_error():
    with pytest.raises(so.InputError, match="order"):
        so.stable.moment(1.5, 1.5)
