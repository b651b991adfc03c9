"""Studies of other models, times and observations than the paper's."""

import json
import warnings
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pytest
import yaml

import stableou as so
from stableou import InputError
from stableou.study.measures import summarise
from stableou.study.measures.fits import Fits
from stableou.study.plan import components
from stableou.study.plan.expand import design_of
from stableou.study.run.replay import replay
from stableou.study.spec.loading import json_schema, load_study
from tests.running import run_in_process
from tests.study.helpers import assert_same, design, run, write

PLUGINS = """
    import numpy as np
    import stableou as so

    def walk(t, rng, mu, kappa=0.0, beta=5.0, *, y0):
        steps = np.diff(t)
        return y0 + np.append(0, np.cumsum(rng.normal(mu * steps, beta * np.sqrt(steps))))

    def moments(path, rng):
        beta = np.sqrt(np.mean(np.diff(path.y) ** 2 / np.diff(path.t)))
        values = {"mu": (path.y[-1] - path.y[0]) / path.T, "beta": beta}
        return so.Estimate(values, {"mu": beta / path.T**0.5, "beta": beta / (2 * path.n) ** 0.5})

    def seen(path, rng, fixed={}):
        told = {f"told_{name}": value for name, value in fixed.items()}
        return so.Estimate({}, extras={"y": path.y[5], "t": path.t[5], **told})

    def speed(x, kappa):
        return -kappa * (1 + 0 * x["t"])

    def broken(t, rng, a=1.0):
        return 1 / 0

    def short(t, rng, a=1.0):
        return t[1:]

    def levelled(t, rng, level):
        return t

    def backwards(n, T, rng):
        return np.linspace(T, 0, n + 1)
"""
WALK = {"model": "p.py:walk", "estimators": "p.py:moments"}
SEEN = {"name": "seen", "function": "p.py:seen"}


@pytest.fixture
def folder(tmp_path):
    write(tmp_path / "p.py", PLUGINS)
    return tmp_path


def drawn(made, replicate=0):
    (scenario,) = made.scenarios.values()
    return components.sampler(scenario, Path(made.folder)).draw(scenario.seed, [replicate])


def test_a_model_of_ones_own_gets_the_measures_and_verdicts_that_need_no_bound(folder):
    claim = {"id": "c", "kind": "rate", "parameter": "beta", "rate": "sqrt(n)", "tolerance": 0.2}
    study = {
        **WALK,
        "replicates": 400,
        "grid": {"mu": [-1, 2], "n": [50, 200, 800], "y0": 3},
        "claims": [claim],
    }
    jsonschema.validate(study, json_schema())
    with run_in_process(write(folder / "s.yaml", yaml.safe_dump(study)), folder / "out") as results:
        assert results.claims[0]["verdict"] == "supported"
        found = results.select(mu=2, n=800).summary.squeeze().sel(level=0.95).load()
    assert found["parameter"].values.tolist() == ["mu", "kappa", "beta"]
    assert found["truth"].values.tolist() == [2, 0, 5]
    assert found["coverage"].sel(parameter=["mu", "beta"]).values == pytest.approx(0.95, abs=0.04)
    # Its beta has none of the stable index's range.
    assert found["length"].sel(parameter="beta") == pytest.approx(2 * 1.96 * 5 / 40, rel=0.01)
    assert found["efficiency"].isnull().all()
    again = replay(folder / "out", str(found["cell"].item()), 7)
    assert again.fits["moments"].as_stored and again.path.y[0] == 3


def test_an_extended_model_has_its_parameters_as_factors(folder):
    model = {"scale": "load", "reversion": "cosine", "skewed": True}
    covariates = ["constant", {"name": "load", "x": [0, 1, 0]}]
    grid = {"n": 200, "T": 20, "skew": 0.4, "sigma_load": "2*skew"}
    made = design(folder, model=model, covariates=covariates, grid=grid)
    truth = {
        "lam": 1,
        "lam_cosine": 0,
        "mu1": 1,
        "mu2": 1,
        "beta": 1.5,
        "skew": 0.4,
        "sigma": 1,
        "sigma_load": 0.8,
    }
    assert {name: made.cells[0].value(name) for name in made.parameters} == truth
    assert design_of(load_study(json.loads(json.dumps(made.study)), folder)) == made
    jsonschema.validate({"model": model, "grid": grid}, json_schema())
    stored = run(folder, model=model, covariates=covariates, grid=grid, replicates=2).isel(
        cell=0, replicate=1
    )
    path, model = drawn(made, 1)[0], so.Model(**model)
    np.testing.assert_allclose(path.columns["load"], 1 - np.abs(path.t / 10 - 1), atol=1e-12)
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_allclose(
            stored["estimate"][0], so.fit(path, model=model).params.to_array(), rtol=1e-5
        )
    assert "the noise is skewed" in stored["theory_note"].item()


def test_ones_own_coefficient_may_use_a_name_of_the_papers(folder):
    stored = run(folder, model={"a": "p.py:speed"}, grid={"kappa": 3, "n": 400, "T": 40}, replicates=3)
    assert stored["estimate"].sel(parameter="kappa").values == pytest.approx(3, abs=0.8)
    before = design(folder, model={"a": "p.py:speed"})
    write(folder / "p.py", PLUGINS.replace("0 * x", "0.1 * x"))
    after = design(folder, model={"a": "p.py:speed"})
    assert (
        before.scenarios.keys() != after.scenarios.keys() and before.products.keys() != after.products.keys()
    )


def test_an_estimator_that_knows_beta_is_held_to_the_bound_for_that_case(folder):
    told = [{"name": "told", "method": "mle", "knows": "beta"}, SEEN | {"knows": ["beta", "mu"]}]
    stored = run(folder, estimators=["mle", *told], grid={"beta": [1.2, 1.6], "n": 500}, replicates=150)
    for cell, beta in enumerate([1.2, 1.6]):
        # With beta known, one draw's information on its log scale is all that counts.
        expected = 1 / np.sqrt(500 * so.stable.information(beta).scale)
        np.testing.assert_allclose(Fits(stored, cell, 1).bound[:, 3], expected, rtol=1e-9)
        assert (stored["estimate"].sel(estimator="told", parameter="beta")[cell] == beta).all()
        assert (stored["extra_value"].sel(estimator="seen", extra="told_beta")[cell] == beta).all()
    found = summarise(stored, [0.95]).sel(estimator=["mle", "told"])
    assert found["efficiency_ms"].sel(parameter="sigma").values == pytest.approx(1, abs=0.45)
    assert found["efficiency"].sel(estimator="told", parameter="beta").isnull().all()
    assert "notices" not in found.attrs


def test_beta_may_be_two(folder):
    stored = run(folder, model={"fixed": {"beta": 2}}, grid={"n": 200, "T": 50}, replicates=3)
    np.testing.assert_allclose(Fits(stored, 0, 0).bound[:, 3], 1 / np.sqrt(400), rtol=0.3)
    assert stored["beta"] == 2 and (stored["status"] == 0).all() and stored["theory_note"] == "beta = 2"


def test_an_estimator_may_fit_another_model_than_the_truth(folder):
    ignoring = {"name": "ignoring", "method": "mle", "model": {}}
    keys = {"grid": {"n": 300, "T": 30}, "replicates": 2}
    stored = run(folder, model={"skewed": True}, estimators=[ignoring], **keys).squeeze()
    path = drawn(design(folder, model={"skewed": True}, **keys))[0]
    with warnings.catch_warnings(action="ignore"):
        plain = so.fit(path.y, T=30).params.to_dict()
    assert stored["estimate"][0].to_series().dropna().to_dict() == pytest.approx(plain, rel=1e-6)
    assert "the fitted model is not the true one" in stored["theory_note"].item()
    assert stored["joint_pvalue"].notnull().all()
    wider = run(folder, "wider", estimators={"method": "mle", "model": {"skewed": True}}, **keys)
    assert np.abs(wider["extra_value"].sel(extra="skew")).max() < 0.7


def test_each_replicate_has_its_own_times_whatever_the_blocks(folder):
    keys = {"times": ["even", "random", {"method": "jittered", "spread": 0.25}], "estimators": [SEEN, "mle"]}
    stored = run(folder, **keys)
    assert_same(stored, run(folder, "other", **keys, execution={"block_size": 5}))
    fifth = 64 * stored["extra_value"].sel(estimator="seen", extra="t").swap_dims(cell="times")
    assert (fifth.sel(times="even") == 5).all() and len(set(fifth.sel(times="random").values)) == 12
    assert 0.1 < np.abs(fifth.sel(times="jittered[spread=0.25]") - 5).max() <= 0.25


def test_an_observation_step_applies_once_and_leaves_the_bound(folder):
    steps = ["exact", {"method": "noise", "sd": 0.01}, {"method": "rounding", "unit": 0.5}]
    stored = run(folder, observation=steps, estimators=[SEEN, SEEN | {"name": "again"}], replicates=100)
    exact, noisy, rounded = stored["extra_value"].sel(extra="y").values
    assert (noisy[0] == noisy[1]).all() and (noisy - exact).std() == pytest.approx(0.01, rel=0.25)
    np.testing.assert_array_equal(rounded, np.round(exact * 2) / 2)
    assert (stored["bound"] == stored["bound"][0]).all()
    assert stored["inside_theory"].values[:, 0].tolist() == [True, False, False]


@pytest.mark.parametrize("uneven", [False, True])
def test_a_study_from_a_fit_has_its_design(folder, uneven):
    rng = np.random.default_rng(1)
    t = np.cumsum(rng.uniform(0.05, 0.3, 301)) if uneven else np.arange(301) / 8
    load, wind = rng.normal(size=(2, 301))
    theta = {"lam": 2, "mu": [1, 3], "beta": 1.6, "sigma": 0.5, "sigma_wind": 0.4}
    truth = so.Model(scale="wind")
    y = so.simulate(
        theta, times=t, covariates=["constant", load], model=truth, columns={"wind": wind}, rng=2
    ).y
    frame = pd.DataFrame({"t": t, "y": y, "load": load, "wind speed": wind}).drop([] if uneven else [40, 41])
    with warnings.catch_warnings(action="ignore"):
        fit = so.fit(
            frame, y="y", x=["load"], time="t", model=so.Model(scale="wind speed", fixed={"beta": 1.6})
        )
    file = so.study_from(fit, folder / "mine.yaml", replicates=60)
    made = design_of(load_study(file))
    path = drawn(made)
    assert path.m == fit.n and path.y[0, 0] == y[0] and (path.times is not None) == uneven
    np.testing.assert_allclose(path.t, fit.path.t, atol=1e-9)
    np.testing.assert_array_equal(path.x[:-1][path.rows], fit.path.x[:-1][path.rows])
    with run_in_process(file, folder / "out") as results:
        found = results.summary.squeeze().load()
    np.testing.assert_array_equal(found["truth"], fit.params.to_array())
    free = ["mu2", "sigma", "sigma_wind_speed"]
    errors = np.array([fit.stderr.to_dict()[name.replace("_speed", " speed")] for name in free])
    assert found["spread"].sel(parameter=free).values / errors == pytest.approx(1, abs=0.35)
    with pytest.raises(InputError, match="exists already"):
        so.study_from(fit, file)
    write(file, file.read_text().replace("n: 300", "n: 200"))
    with pytest.raises(InputError, match="n must be 300"):
        design_of(load_study(file))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"grid": {"skew": 0.5}}, "only if `model` has that parameter"),
        ({"model": {"skewed": True}, "grid": {"skw": 0.5}}, r"line \d+: grid.skw: .*Did you mean 'skew'"),
        ({"model": {"skewed": True}, "grid": {"skew": 1.5}}, "grid.skew: skew must be from"),
        ({"model": {"skewed": True}, "grid": {"beta": 2}}, "has no skew"),
        ({"model": {"skewd": True}}, "Did you mean 'skewed'"),
        ({"model": {"scale": "constant"}}, "model: The model cannot be identified"),
        ({"model": {"scale": "wind"}}, "needs a column 'wind'"),
        (
            {"model": {"skewed": True}, "estimators": "kstep"},
            "kstep needs the paper's basic model.*model: {}",
        ),
        ({"model": {"skewed": True}, "statistics": "limit"}, "needs the paper's basic model"),
        ({"model": {"skewed": True}, "grid": {"local": {"lam": 1}}}, "grid.local: .*basic model"),
        ({"model": {"fixed": {"beta": 1.2}}, "grid": {"beta": 1.3}}, "fixes it at 1.2"),
        ({"grid": {"beta": 1.9995}}, "or else 2"),
        ({"estimators": {"method": "mle", "model": {"scale": "trend"}}}, "which the paths do not have"),
        ({"estimators": {"method": "mle", "knows": "sigm"}}, "Did you mean 'sigma'"),
        ({"estimators": {"method": "kstep", "knows": "beta"}}, "no parameter fixed"),
        ({"estimators": {"function": "p.py:moments", "knows": "beta"}}, "fixed="),
        ({"times": "random", "estimators": "kstep"}, "evenly spaced"),
        ({"times": "randon"}, "Did you mean 'random'"),
        ({"times": {"method": "jittered", "spread": 0.5}}, "times: spread must be below 0.5"),
        ({"times": "p.py:backwards"}, "increasing times from 0"),
        ({"observation": "noise"}, "missing a required argument: 'sd'"),
        (WALK, "mu needs a value"),
        (WALK | {"grid": {"mu": 1, "lam": 2}}, "grid.lam: the model has no such parameter"),
        (WALK | {"grid": {"mu": 1}, "noise": "p.py:backwards"}, "its own noise"),
        (
            WALK | {"grid": {"mu": 1}, "claims": [{"id": "c", "kind": "efficiency", "tolerance": 1}]},
            "the bound",
        ),
        (WALK | {"grid": {"mu": 1}, "claims": [{"id": "c", "kind": "risk", "tolerance": 1}]}, "norming"),
        ({"model": "p.py:broken"}, r"broken raised ZeroDivisionError.*p\.py, line \d+"),
        ({"model": "p.py:short"}, "each of the 65 times"),
        (
            {
                "model": {"scale": "cosine"},
                "grid": {"n": 64, "sigma_cosine": 1},
                "covariates": {"name": "cosine", "cycles": 1e6},
            },
            "too fast",
        ),
        ({"covariates": {"x": [1e308, 2, 1]}}, "exceeds 1e140"),
        ({"model": "p.py:levelled"}, "cannot be called level"),
    ],
)
def test_what_cannot_run_is_refused_before_any_work(folder, keys, message):
    with pytest.raises(InputError, match=message):
        design(folder, **keys)


def test_a_huge_covariate_gives_the_fit_of_the_same_one_in_a_larger_unit(folder):
    def fits(unit):
        keys = {"covariates": {"x": [unit, 2 * unit, 1.5 * unit]}, "grid": {"n": 64, "mu": 1 / unit}}
        return run(folder, out=f"{unit:g}", estimators="mle", replicates=6, **keys)

    huge, plain = fits(1e145), fits(1.0)
    assert not huge.status.values.any()
    for name in ("estimate", "stderr"):
        np.testing.assert_allclose(huge[name].values * [1, 1e145, 1, 1], plain[name].values, rtol=1e-6)
