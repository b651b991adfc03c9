"""At a small beta, `mle` ends on the highest of the peaks beside elemental fits, and its intervals hold."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats

import stableou as so
from stableou.estimators.registry import builtin
from stableou.estimators.status import Status
from stableou.inference.intervals import auto
from stableou.inference.result import estimation_of
from stableou.likelihood import multistart
from stableou.model.simulate import Simulator

pytestmark = pytest.mark.filterwarnings("ignore::stableou.FitWarning")


def stop_the_search(monkeypatch):
    monkeypatch.setattr(multistart, "elemental_peaks", lambda *arguments: ([], -np.inf))


def best_pair(path, beta, scale):
    """The highest log-likelihood among the autoregressions through any two steps, by brute force."""
    design, after = np.column_stack([path.y[:-1], np.ones(path.n)]), path.y[1:]
    pairs = np.array(list(combinations(range(path.n), 2)))
    means = (np.linalg.pinv(design[pairs]) @ after[pairs, np.newaxis])[..., 0] @ design.T
    return so.stable.logpdf((after - means) / scale, beta).sum(axis=1).max() - path.n * np.log(scale)


def test_no_fit_through_two_steps_is_higher(monkeypatch):
    paths = [so.simulate(so.Parameters(1, [2], 0.3, 1), n=64, rng=seed) for seed in range(30)]

    def beaten():
        fits = [fit for fit in map(so.fit, paths) if fit.status == "ok"]
        assert len(fits) >= 25
        return sum(best_pair(fit.path, fit.params.beta, fit.scale[0]) > fit.loglik + 1e-3 for fit in fits)

    assert beaten() == 0
    stop_the_search(monkeypatch)
    assert beaten() >= 15


@pytest.mark.parametrize(
    ("theta", "options"),
    [
        ({"beta": 0.3}, {"observe": "continuous"}),
        ({"beta": 0.3}, {"model": so.Model(fixed={"beta": 0.3})}),
        ({"beta": 0.3, "sigma_trend": 1.0}, {"model": so.Model(scale=["trend"])}),
    ],
)
def test_nor_is_the_truth_in_other_models(theta, options, monkeypatch):
    theta = {"lam": 1.0, "mu": [2.0], "sigma": 1.0, **theta}
    paths = [so.simulate(theta, 64, rng=seed, model=options.get("model")) for seed in range(25)]

    def beaten():
        fits = [(so.fit(path, **options), so.loglik(theta, path, **options)) for path in paths]
        assert sum(fit.status == "ok" for fit, _ in fits) >= 20
        return sum(fit.status == "ok" and truth > fit.loglik + 1e-3 for fit, truth in fits)

    assert beaten() == 0
    stop_the_search(monkeypatch)
    assert beaten() >= 3


def test_a_short_skewed_series_ends_above_the_truth_and_the_fit_without_skew(monkeypatch):
    theta, skewed = so.Parameters(1.0, [2.0], 0.7, 1.0, skew=0.6), so.Model(skewed=True)
    paths = [so.simulate(theta, 40, model=skewed, rng=seed) for seed in range(5000, 5030)]
    others = [
        max(so.loglik(theta, path, model=skewed), so.fit(path, model=skewed.knowing({"skew": 0})).loglik)
        for path in paths
    ]

    def beaten():
        return np.sum([so.fit(path, model=skewed).loglik + 1e-3 for path in paths] < np.array(others))

    assert beaten() == 0
    stop_the_search(monkeypatch)
    assert beaten() >= 2


def test_a_step_that_is_lost_in_rounding_does_not_end_the_climb():
    """At a beta that is too low, the shortest of these steps has a scale below the spacing of doubles."""
    theta = so.Parameters(1.0, [2.0], 0.45, 1.0)
    for seed in (5021, 5043, 5065, 5084):
        path = so.simulate(theta, times=np.sort(np.random.default_rng(seed).random(301)), rng=seed)
        fit = so.fit(path)
        assert fit.status == "ok" and fit.loglik > so.loglik(theta, path)
        assert fit.params.beta == pytest.approx(0.45, abs=0.05)


def test_a_climb_that_stalls_beside_a_jump_is_tried_through_another_row():
    theta = so.Parameters(1.0, [2.0], 0.3, 1.0)
    for seed in (5056, 5087):
        fit = so.fit(path := so.simulate(theta, 64, 64.0, rng=seed))
        assert fit.usable and fit.loglik > so.loglik(theta, path)


def test_a_collapse_of_beta_is_named_and_not_followed():
    """With 13 coefficients for 100 steps, the likelihood is often highest at beta = 0.2."""
    waves = ["constant", *({"name": "cosine", "cycles": cycles} for cycles in range(1, 12))]
    paths = Simulator(so.Parameters(1.0, [1.0] * 12, 1.2, 1.0), 100, 1.0, waves).draw(1, range(30))
    found = builtin("mle", observe="averaged")(paths)
    local = found.status == Status.LOCAL_MAXIMUM
    assert local.sum() >= 3 and found.values[local, -2].min() > 0.3
    assert np.sum(found.status == Status.COLLAPSED) <= 4 and np.nanmin(found.values[:, -2]) > 0.2


def test_nor_is_it_followed_with_a_scale_function_of_ones_own():
    def c(x, s=1.0):
        return s

    paths = [so.simulate(so.Parameters(1.0, [2.0], 0.5, 1.0), 30, rng=seed) for seed in range(40)]
    local = [fit for fit in map(so.fit, paths) if fit.status.startswith("local_maximum")]
    assert len(local) >= 3
    for fit in local:
        own = so.fit(fit.path, model=so.Model(c=c))
        assert own.params.beta > 0.21 or own.status.startswith("collapsed")


def test_a_fit_that_has_collapsed_fails_and_names_a_remedy_that_works():
    path = so.simulate(so.Parameters(1, [2], 0.3, 1), n=30, rng=1)
    fit = so.fit(path)
    assert fit.status.startswith("collapsed") and np.isnan(fit.params.beta)
    assert "fix beta" in fit.warnings[0]
    for beta in (0.2, 0.3):
        assert so.fit(path, model=so.Model(fixed={"beta": beta})).status == "ok"


def test_another_method_gets_no_intervals_about_a_collapse():
    fit = so.fit(so.simulate(so.Parameters(1, [2], 0.3, 1), n=30, rng=1), method="preliminary")
    with pytest.warns(so.FitWarning, match="withheld"):
        assert fit.usable and np.isnan(fit.conf_int()).all()


def test_a_fit_is_the_same_alone_and_in_a_batch():
    paths = Simulator(so.Parameters(1.0, [2.0], 0.35, 1.0), 64, 1.0).draw(4, range(6))
    alone = [builtin("mle")(paths[row].batch()).values[0] for row in range(6)]
    np.testing.assert_array_equal(builtin("mle")(paths).values, alone)


def test_the_default_intervals_hold_at_a_narrow_mode(monkeypatch):
    theta, replicates = so.Parameters(1.0, [2.0], 0.25, 1.0), 30
    fits = [so.fit(so.simulate(theta, 50, rng=seed)) for seed in range(replicates)]
    likelihoods = [estimation_of(fit).likelihood for fit in fits if fit.usable]

    def misses(method, place):
        return sum(method(each).pvalue(place, theta.to_array()[place]) <= 0.05 for each in likelihoods)

    most = stats.binom.ppf(0.999, replicates, 0.05)
    assert max(misses(auto.Auto, place) for place in range(3)) <= most
    monkeypatch.setattr(auto, "too_few_rows", lambda *arguments: False)
    assert misses(auto.Auto, 0) > most
