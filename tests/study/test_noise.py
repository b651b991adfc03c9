"""Tempered noise, noise laws that ask for the step's length, and options that are formulas."""

import numpy as np
import pytest
from scipy import integrate, stats

import stableou as so
from stableou.study.experiment.tempered import tempered
from tests.study.helpers import design, run, write

SIZE = 40_000
PLUGINS = """
    import numpy as np
    import stableou as so

    def step(size, beta, rng, h, factor=1.0):
        return np.zeros(size) + factor * h

    def first(path, rng, told=0):
        extras = {"y": path.y[1], "told": len(told) if isinstance(told, str) else told}
        return so.Estimate({"lam": 1.0}, extras=extras)
"""


def exponent(u, beta, tempering):
    return (u**2 + tempering**2) ** (beta / 2) - tempering**beta


def worst_z(draws, beta, h, tempering):
    """How far the mean of cos(u J_h) is from the characteristic function, in its own standard errors."""
    u = np.array([0.2, 0.5, 1.0, 2.0]) / np.median(np.abs(draws))
    waves = np.cos(np.outer(draws, u))
    gaps = waves.mean(axis=0) - np.exp(-h * exponent(u, beta, tempering))
    return np.abs(gaps / waves.std(axis=0)).max() * np.sqrt(len(draws))


@pytest.mark.parametrize("beta", [0.4, 1.0, 1.5, 1.95, 2.0])
@pytest.mark.parametrize(("h", "tempering"), [(0.01, 0.0), (0.01, 20.0), (1.0, 1.0), (3.5, 2.0)])
def test_tempered_draws_have_their_characteristic_function(beta, h, tempering):
    draws = tempered(SIZE, beta, np.random.default_rng(1), h, tempering) * h ** (1 / beta)
    assert worst_z(draws, beta, h, tempering) < 4
    if beta < 1.9 and h >= 1:
        assert worst_z(draws, beta, h, 1.5 * tempering) > 4


def test_at_beta_1_it_is_the_normal_inverse_gaussian_law_on_each_of_uneven_steps():
    h = np.tile([0.1, 4.0], 2000)
    draws = tempered(len(h), 1.0, np.random.default_rng(2), h, 1.5) * h
    for length in (0.1, 4.0):
        law = stats.norminvgauss(1.5 * length, 0, scale=length)
        chances = np.array([0.02, 0.2, 0.5, 0.7, 0.95])
        found = law.cdf(np.quantile(draws[h == length], chances))
        assert (np.abs(found - chances) < 4 * np.sqrt(chances * (1 - chances) / 2000)).all()


@pytest.mark.parametrize("beta", [0.5, 1.0, 1.5, 1.9])
@pytest.mark.parametrize("lam_h", [-0.3, 0.03, 0.3])
def test_the_error_of_the_recursion_is_as_the_manual_states(beta, lam_h):
    """A step's noise is one increment times the stable law's factor, in place of an integral."""
    factor = (-np.expm1(-lam_h * beta) / (lam_h * beta)) ** (1 / beta)
    errors = []
    for u in (0.01, 0.3, 1.0, 3.0, 30.0):
        exact = integrate.quad(lambda s, u=u: exponent(u * np.exp(-lam_h * s), beta, 1.0), 0, 1)[0]
        errors.append(abs(exponent(u * factor, beta, 1.0) / exact - 1))
    assert max(errors) == pytest.approx((2 - beta) * lam_h**2 / 12, rel=0.02)


def test_a_law_that_asks_gets_the_length_of_each_step():
    theta = so.Parameters(lam=0, mu=[], beta=1, sigma=1)
    times = np.array([0.0, 0.5, 2.0])

    def law(size, beta, rng, h):
        return np.zeros(size) + h

    assert so.simulate(theta, n=2, T=6, noise=law).y == pytest.approx([0, 9, 18])
    assert so.simulate(theta, times=times, noise=law).y == pytest.approx([0, 0.25, 2.5])


def test_options_are_formulas_of_the_factors_and_other_text_stays_text(tmp_path):
    write(tmp_path / "own.py", PLUGINS)
    first = {"function": "own.py:first"}
    found = run(
        tmp_path,
        replicates=2,
        covariates=[],
        noise=[
            {"function": "own.py:step", "factor": "n^2"},
            {"name": "told", "function": "own.py:step", "h": 3},
        ],
        estimators=[
            first | {"name": "formula", "told": "n/2 + beta"},
            first | {"name": "name", "told": "beta"},
            first | {"name": "words", "told": "two-sided"},
            first | {"name": "kept", "options": {"told": "n-1"}},
        ],
        grid={"lam": 0, "beta": 1, "n": [8, 16]},
    ).isel(replicate=0)
    extras = found["extra_value"].assign_coords(
        cell=[f"{a} {b:g}" for a, b in zip(found.noise.values, found.n.values, strict=True)]
    )
    y = extras.sel(extra="y", estimator="formula").to_series().to_dict()
    assert y == pytest.approx({"step 8": 1, "step 16": 1, "told 8": 3 / 8, "told 16": 3 / 16})
    assert extras.sel(extra="told", cell="step 8").values.tolist() == [5, 4, 9, 3]
    assert extras.sel(extra="told", cell="step 16").values.tolist() == [9, 4, 9, 3]


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        ("tempered", "missing a required argument: 'tempering'"),
        ("temperd", "Did you mean 'tempered'"),
        ({"method": "tempered", "tempering": -1}, "0 or more"),
        ({"method": "tempered", "tempering": 1e9}, "at most 1,000"),
        ({"method": "tempered", "tempering": "log(n - 64)"}, "no finite value at n = 64"),
    ],
)
def test_bad_noise_is_refused_before_any_work(tmp_path, noise, message):
    with pytest.raises(so.InputError, match=message):
        design(tmp_path, noise=[noise])
