"""`mle` ends on the highest peak: with spikes, at a coarse step, and with a scale that follows the data."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stableou as so
from stableou.estimators.registry import builtin
from stableou.estimators.status import Status, usable
from stableou.likelihood import multistart
from stableou.likelihood.multistart import Likelihood
from stableou.model.simulate import Simulator

PRICES = Path(__file__).parents[3] / "shared" / "data" / "sa_price_daily.csv"
quietly = pytest.mark.filterwarnings("ignore::stableou.FitWarning")


def spiky(seed, n=600, lam=0.1, count=5, signs=(-1, 1)):
    """A series with outliers that last one row."""
    rng = np.random.default_rng(seed)
    y = so.simulate(so.Parameters(lam, [50 * lam], 1.7, 2.0), n, float(n), y0=50.0, rng=rng).y.copy()
    y[5 + rng.choice(n - 10, count, replace=False)] += rng.uniform(300, 14000, count) * rng.choice(
        signs, count
    )
    return so.Path(y, np.ones((n + 1, 1)), float(n))


def height(path, model):
    return so.loglik(so.fit(path, model=model).params, path, model=model)


@quietly
@pytest.mark.parametrize("signs", [(1,), (-1,), (-1, 1)])
def test_spikes_do_not_draw_the_fit_below_a_restricted_one(signs):
    for seed in range(12):
        fit = so.fit(path := spiky(seed, signs=signs))
        assert fit.status == "ok" and fit.params.lam == pytest.approx(0.1, abs=0.08)
        assert fit.loglik >= max(height(path, so.Model(fixed={"lam": lam})) for lam in (0.1, 1.0, 10.0))


@quietly
@pytest.mark.parametrize(
    "options",
    [
        {"model": so.Model(skewed=True)},
        {"model": so.Model(volatility="score")},
        {"model": so.Model(fixed={"beta": 1.5})},
        {"method": "euler"},
        {"observe": "continuous"},
    ],
)
def test_nor_in_any_other_model(options):
    for seed in range(3):
        fit = so.fit(spiky(seed).y, dt=1.0, **options)
        assert fit.usable and fit.params.lam == pytest.approx(0.1, abs=0.08)


def test_one_start_is_not_enough_for_them(monkeypatch):
    monkeypatch.setattr(multistart, "search", lambda objective, first, *rest: [first])
    lams = np.array([builtin("mle")(spiky(seed).batch()).values[0, 0] for seed in range(12)])
    assert (lams < 1).sum() <= 2


def test_spikes_that_outweigh_the_memory_leave_a_local_maximum():
    """The likelihood is then highest at no memory, or just beyond, where no lam matches it."""
    found = [builtin("mle")(spiky(seed, n=200, lam=0.7, count=4).batch()) for seed in range(12)]
    local = [fit.values[0, 0] for fit in found if fit.status[0] == Status.LOCAL_MAXIMUM]
    assert all(usable(fit.status[0]) for fit in found)
    assert len(local) >= 2 and np.abs(np.array(local) - 0.7).max() < 0.4


def test_a_restricted_fit_starts_from_each_peak():
    path, estimator = spiky(0), builtin("mle")
    low = builtin("preliminary")(path.batch()).values[0]
    likelihood, held = Likelihood(estimator.objective(path), low), so.Model(fixed={"beta": 1.5})
    assert low[0] > 3 and likelihood.best.theta == pytest.approx(estimator(path.batch()).values[0], rel=1e-4)
    expected = builtin("mle", model=held)(path.batch()).values[0]
    assert likelihood.maximum(likelihood.holding({2: 1.5})).theta == pytest.approx(expected, rel=1e-3)


@quietly
@pytest.mark.skipif(not PRICES.exists(), reason="The Australian prices are not part of the project.")
@pytest.mark.parametrize(("year", "least"), [("2008", -1465.8), ("2009", -1398.6)])
def test_electricity_prices(year, least):
    fit = so.fit(pd.read_csv(PRICES, index_col="date", parse_dates=True).loc[year, "price"])
    assert fit.status == "ok" and fit.loglik > least and 0.4 < fit.params.lam < 0.5


def test_few_clean_paths_pay_for_a_second_start(monkeypatch):
    searched, search = [], multistart.search
    monkeypatch.setattr(multistart, "search", lambda *arguments: searched.append(1) or search(*arguments))
    builtin("mle")(Simulator(so.Parameters(1.0, [2.0], 1.5, 1.0), 1024, 50.0).draw(1, range(300)))
    assert len(searched) <= 15


@pytest.mark.parametrize(
    ("noise", "seeds"),
    [({"beta": 1.95, "gain": 0.5}, (7, 8)), ({"beta": 0.8, "skew": 0.9, "gain": 0.3}, (1,))],
)
def test_a_rough_likelihood_is_searched_further(noise, seeds):
    """From one start, each ends far below the truth. The search may still stop at a rival peak."""
    model = so.Model(volatility="score", skewed="skew" in noise)
    theta = {"lam": 1.0, "mu": [1.0], "sigma": 1.0, "keep": 0.9, **noise}
    for seed in seeds:
        path, estimator = so.simulate(theta, 1000, 1000.0, model=model, rng=seed), builtin("mle", model=model)
        found = estimator(path.batch())
        assert found.status[0] == Status.OK
        gap = so.loglik(theta, path, model=model) - estimator.objective(path).value(found.values[0])
        assert gap < multistart.RIVAL_GAP


def test_a_chaotic_recursion_has_no_likelihood():
    model = so.Model(skewed=True, volatility="score")
    theta = {"lam": 1.0, "mu": [1.0], "beta": 0.8, "sigma": 1.0, "skew": 0.99, "keep": 0.99}
    path = so.simulate(so.Parameters(1.0, [1.0], 1.5, 1.0), 1500, 1500.0, rng=70)
    for function in (so.loglik, so.score, so.hessian):
        assert np.isnan(function(theta | {"gain": 0.3}, path, model=model)).all()
    stable = [
        so.loglik(theta | {"gain": 0.01}, y, path.x, 1500.0, model=model)
        for y in (path.y, np.nextafter(path.y, np.inf))
    ]
    assert stable[0] == pytest.approx(stable[1], abs=1e-4)


@pytest.mark.parametrize(("fixed", "replicates"), [({}, 1000), ({"beta": 0.6}, 150)])
def test_mle_does_not_stop_below_the_truth(fixed, replicates, monkeypatch):
    theta, estimator = so.Parameters(1.0, [1.0], 0.6, 1.0), builtin("mle", fixed=fixed)
    paths = Simulator(theta, 256, 256.0).draw(3, range(replicates))

    def low():
        found = estimator(paths)
        objectives = {row: estimator.objective(paths[row]) for row in np.flatnonzero(usable(found.status))}
        assert len(objectives) >= 0.99 * replicates
        return sum(
            objective.value(found.values[row]) < objective.value(theta.to_array())
            for row, objective in objectives.items()
        )

    # At this beta, elemental fits would reach the same peaks as the slopes through other rows.
    monkeypatch.setattr(multistart, "elemental_peaks", lambda *arguments: ([], -np.inf))
    assert low() <= 1
    monkeypatch.setattr(multistart, "_MOST_SLOPES", 0)
    assert low() > 0.02 * replicates


def test_a_rival_peak_is_named():
    """Two spikes, after which the series keeps a third and 35% of its level."""
    shocks = so.stable.sample(1.5, 300, rng=1)
    shocks[[100, 200]], shocks[201] = 1e4, 1e4 / 60
    path = so.simulate(so.Parameters(np.log(3), [], 1.5, 1.0), 300, 300.0, noise=lambda *_: shocks)
    y = path.y.copy()
    y[[103, 203]] = np.nan
    y[104:120] = y[204:220] = np.nan
    with pytest.warns(so.FitWarning, match="rival peak") as caught:
        fit = so.fit(y, dt=1.0, missing="drop", intercept=False)
    other = float(
        next(str(w.message) for w in caught if "rival" in str(w.message)).split("lam = ")[1].split(";")[0]
    )
    np.testing.assert_allclose(sorted([other, fit.params.lam]), -np.log([0.35, 1 / 3]), atol=0.003)
