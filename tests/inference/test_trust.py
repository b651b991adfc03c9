"""The warning against Wald's intervals, and the two shipped studies that back it and the tests."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml

import stableou as so
from stableou.estimators.registry import builtin
from stableou.inference.intervals.trust import asymptotic_warning, drift_risk
from stableou.inference.intervals.wald import pvalues
from stableou.likelihood.loglik import objective_of
from stableou.model.simulate import Simulator
from tests.running import run_in_process

CONFIG = Path(__file__).parents[2] / "config"


def caution(path, theta):
    return asymptotic_warning(objective_of(so.Model(), path), theta)


def drawn(lam, beta, n, replicates=1):
    theta = so.Parameters(lam, [2.0, 1.0], beta, 1.0)
    return theta.to_array(), Simulator(theta, n, 1.0, ["constant", "cosine"], 0.0).draw(1, range(replicates))


@pytest.mark.parametrize(
    ("lam", "beta", "n", "expected"),
    [
        (1.0, 1.8, 4096, "too short for its memory"),
        (1800.0, 1.0, 4096, "a few spikes"),
        (1.0, 1.2, 100, "fewer than 50 transitions for each"),
        (1.0, 1.0, 400, "fewer than 500 transitions"),
        (400.0, 1.95, 4096, "too few large jumps"),
        (1.0, 0.8, 4096, "errors in the covariates"),
    ],
)
def test_each_reason(lam, beta, n, expected):
    theta, paths = drawn(lam, beta, n)
    assert expected in caution(paths[0], theta)


def test_a_good_fit_gets_no_warning_in_any_units_and_with_gaps():
    theta, paths = drawn(1.0, 1.0, 4096)
    y = 1e-9 * paths[0].y + 1e-6
    y[100] = np.nan
    moved = replace(paths[0], y=y, used=np.isfinite(np.diff(y)))
    assert caution(paths[0], theta) is None
    assert caution(moved, theta * [1, 1e-9, 1e-9, 1, 1e-9]) is None


def test_a_fit_without_beta_gets_no_warning():
    assert caution(drawn(1.0, 1.8, 4096)[1][0], np.array([1.0, 2.0, 1.0, np.nan, np.nan])) is None


@pytest.mark.parametrize(("beta", "doubted"), [(1.0, False), (1.8, True)])
def test_the_warning_follows_the_coverage(beta, doubted):
    theta, paths = drawn(1.0, beta, 512, 400)
    fits = builtin("mle")(paths)
    share = np.mean(
        [drift_risk(objective_of(so.Model(), paths[row]), fits.values[row]) is not None for row in range(400)]
    )
    coverage = np.mean(pvalues(fits, theta)[0][:, 0] > 0.05)
    # 0.9 is four Monte Carlo errors below the level.
    assert (share > 0.5, coverage < 0.9) == (doubted, doubted)


@pytest.mark.parametrize("name", ["calibration", "testing"])
def test_small_twins_of_the_shipped_studies(name, tmp_path):
    study = yaml.safe_load((CONFIG / f"{name}.yaml").read_text())
    study["grid"] = [grid | {"replicates": 1, "beta": 1.2, "lam": 1, "exclude": []} for grid in study["grid"]]
    shutil.copy(CONFIG / f"{name}.py", tmp_path)
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    found = run_in_process(tmp_path / "study.yaml", tmp_path / "out").replicates
    ran = found.status == 0
    assert (ran.sum("replicate") == found.planned).all()
    if name == "calibration":
        pvalue = found.pvalue.sel(estimator="calibrated")
        assert np.isfinite(pvalue).all("parameter").equals(ran.sel(estimator="calibrated"))
        assert (found.lower < found.upper).sel(estimator="calibrated-ends").sum() == 5
    else:
        assert (np.isfinite(found.extra_value).sum("extra") >= 3).equals(ran)
