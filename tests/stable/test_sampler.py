import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import stableou as so
from stableou.stable import elementary
from stableou.stable.sampler import transform


def plain_draws(uniforms, beta):
    v, w = np.pi * (uniforms[0::2] - 0.5), -np.log(uniforms[1::2])
    return np.sin(beta * v) / np.cos(v) ** (1 / beta) * (np.cos((1 - beta) * v) / w) ** ((1 - beta) / beta)


@given(st.floats(0.2, 1.999), st.integers(0, 2**32))
def test_the_kernel_is_the_textbook_formula(beta, seed):
    expected = plain_draws(np.random.default_rng(seed).random(2 * 1001), beta)
    np.testing.assert_allclose(so.stable.sample(beta, 1001, seed), expected, rtol=1e-9)


@pytest.mark.parametrize("beta", [0.2, 0.8, 1.5, 1.999])
def test_draws_follow_the_law(beta):
    draws = so.stable.sample(beta, 100_000, rng=1)
    assert stats.kstest(draws, lambda y: so.stable.cdf(y, beta)).pvalue > 1e-3
    assert abs(np.cos(draws).mean() - np.exp(-1)) < 4 * np.cos(draws).std() / np.sqrt(draws.size)


@pytest.mark.parametrize("beta", [1 - 1e-15, 1, 1 + 1e-15])
def test_draws_near_one_are_cauchy(beta):
    draws = so.stable.sample(beta, 200_000, rng=2)
    assert np.isfinite(draws).all()
    assert stats.kstest(draws, "cauchy").pvalue > 1e-3


@pytest.mark.parametrize("beta", [0.2, 1.0, 1.999])
def test_extreme_uniforms_give_finite_symmetric_draws(beta):
    last, out = 1 - 2.0**-53, np.empty(4)
    transform(np.array([0, 0, last, 0, 0, last, last, last]), beta, out)
    assert np.isfinite(out).all()
    np.testing.assert_array_equal(out[0::2], -out[1::2])


def test_a_longer_sample_extends_a_shorter_one():
    longer = so.stable.sample(1.3, (3, 7001), rng=np.random.default_rng(3))
    np.testing.assert_array_equal(longer.ravel()[:9001], so.stable.sample(1.3, 9001, rng=3))
    assert so.stable.sample(1.3, rng=3) == longer[0, 0]


@pytest.mark.parametrize(
    "arguments", [(-1, 0), (2.5, 0), (10**12, 0), ((10**6, 10**6), 0), (3, -1), (3, "a")]
)
def test_bad_size_or_seed(arguments):
    with pytest.raises(so.InputError):
        so.stable.sample(1.5, *arguments)


def test_elementary_functions_match_the_c_library():
    x = np.concatenate([np.linspace(-700, 700, 2000), np.geomspace(1e-300, 2, 2000), 1 + np.logspace(-15, 0)])
    expected = np.column_stack([np.log(np.abs(x)), np.exp(x), np.sin(np.pi * (x / 1400))])
    found = [(elementary.log(abs(v)), elementary.exp(v), elementary.sinpi(v / 1400)) for v in x]
    np.testing.assert_allclose(found, expected, rtol=9e-16)
