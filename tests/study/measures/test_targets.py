"""Derived targets, pseudo-true values and a study's own measures, against plain formulas."""

import numpy as np
import pytest
from scipy import stats

import stableou as so
from stableou.study.functions import plain_study
from tests.running import run_in_process
from tests.study.helpers import blocks, design, study_file, write

PLUGIN = """
    import numpy as np
    import stableou as so

    COV = np.array([[0.04, 0.03, 0, 0], [0.03, 0.09, 0, 0], [0, 0, 1e-4, 0], [0, 0, 0, 1e-4]])

    def normal(path, rng, cov=True):
        values = rng.multivariate_normal([2, 1, 1.5, 3], COV)
        return so.Estimate(values, cov=COV) if cov else so.Estimate(values, np.sqrt(np.diag(COV)))

    def direct(path, rng):
        value = 0.5 + 0.1 * rng.normal()
        ends = {0.95: {"ratio": [value - 0.1, value + 0.1]}}
        return so.Estimate({"lam": 9.0, "mu1": 1.0, "ratio": value}, {"ratio": 0.1}, intervals=ends)

    def within(estimate, truth, stderr, reach=1.0):
        return np.mean(np.abs(estimate - truth) < reach * stderr)
"""
KEYS = {
    "replicates": 400,
    "grid": {"lam": [0, 2], "n": 16},
    "estimators": [
        "f.py:normal",
        {"name": "plain", "function": "f.py:normal", "cov": False},
        "f.py:direct",
    ],
    "targets": {"half_life": "log(2)/lam", "ratio": "mu1/lam", "rho": "exp(-lam*h)"},
    "pseudo_true": {"sigma": "3*sigma"},
    "measures": ["f.py:within"],
    "quantiles": [0.1],
    "claims": [
        {
            "id": "own",
            "kind": "measure",
            "measure": "within",
            "estimator": "normal",
            "parameter": ["ratio", "sigma"],
            "where": {"lam": 2},
            "target": 0.683,
            "tolerance": 0.1,
            "twin": {"target": 0.95},
        }
    ],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("targets")
    write(folder / "f.py", PLUGIN)
    run_in_process(study_file(folder, **KEYS), folder / "out").close()
    return folder


@pytest.fixture
def results(folder):
    with so.open_study(folder / "out") as results:
        yield results


def test_a_target_has_the_delta_method_s_standard_error(results):
    found = results.select(lam=2).replicates.squeeze("cell")
    lam, mu = found["estimate"].sel(estimator="normal", parameter=["lam", "mu1"]).values.T
    ratio = found.sel(estimator="normal", parameter="ratio")
    stderr = np.sqrt(0.04 * mu**2 / lam**4 - 2 * 0.03 * mu / lam**3 + 0.09 / lam**2)
    assert ratio["estimate"].values == pytest.approx(mu / lam)
    assert ratio["stderr"].values == pytest.approx(stderr)
    assert ratio["pvalue"].values == pytest.approx(2 * stats.norm.sf(np.abs(mu / lam - 0.5) / stderr))
    # Without a covariance, only a formula of one parameter has a standard error.
    plain = found.sel(estimator="plain")
    assert plain["stderr"].sel(parameter="ratio").isnull().all()
    lam = plain["estimate"].sel(parameter="lam").values
    assert plain["stderr"].sel(parameter="half_life").values == pytest.approx(0.2 * np.log(2) / lam**2)


def test_a_target_has_the_bound_that_the_information_gives(results):
    found = results.select(lam=2).replicates.squeeze("cell")
    inverse = np.linalg.inv(found["information"].values[:, :2, :2])
    bound = np.sqrt(inverse @ [-1 / 4, 1 / 2] @ [-1 / 4, 1 / 2])
    errors = found["estimate"].sel(estimator="normal", parameter="ratio").values - 0.5
    efficiency = results.select(lam=2).summary["efficiency"].sel(estimator="normal", parameter="ratio")
    assert efficiency.item() == pytest.approx((0.67449 / np.median(np.abs(errors) / bound)) ** 2, rel=1e-4)


def test_an_estimator_s_own_target_replaces_the_formula(results):
    found = results.select(lam=2).summary.sel(estimator="direct", parameter="ratio").squeeze()
    assert found["mean"].item() == pytest.approx(0.5, abs=0.02)
    # At 90% the interval is Wald's, and at 95% its own, which reaches one standard error.
    assert found["coverage"].values == pytest.approx([0.9, 0.683], abs=0.06)
    assert "extra" not in results.summary.dims


def test_a_target_with_no_finite_value_is_absent_from_that_cell(results):
    found = results.select(lam=0).summary.sel(estimator="normal").squeeze()
    assert found["bias_count"].sel(parameter=["half_life", "ratio", "rho"]).values.tolist() == [0, 0, 400]


def test_errors_and_coverage_are_from_the_pseudo_true_value(results):
    found = results.select(lam=2).summary.sel(estimator="normal", parameter="sigma", level=0.95).squeeze()
    assert (found["simulated"], found["truth"]) == (1, 3)
    assert abs(found["bias"]) < 4 * found["bias_mcse"] < 0.003
    assert [found["coverage"], found["joint_coverage"]] == pytest.approx([0.95, 0.95], abs=0.04)
    assert found["quantile"].item() == pytest.approx(3 - 0.0128, abs=0.003)


def test_a_measure_of_one_s_own_has_its_error_and_its_claim(results):
    cell = results.select(lam=2)
    found = cell.summary.sel(estimator="normal", parameter="lam").squeeze()
    share = np.mean(
        np.abs(cell.replicates["estimate"].sel(estimator="normal", parameter="lam").values - 2) < 0.2
    )
    assert (found["within"], found["within_count"]) == (share, 400)
    assert found["within_mcse"].item() == pytest.approx(np.sqrt(share * (1 - share) / 400), rel=0.15)
    assert [part["verdict"] for part in results.claims[0]["parts"]] == ["supported", "contradicted"]


def test_editing_a_measure_simulates_nothing(folder):
    before = blocks(folder / "out")
    keys = KEYS | {"measures": ["f.py:within", "g.py:wide"]}
    for sign in ("-", "+"):
        write(folder / "g.py", f"def wide(estimate, truth, stderr):\n    return 7 {sign} truth\n")
        with run_in_process(study_file(folder, **keys), folder / "out") as results:
            wide = results.select(lam=2).summary["wide"].sel(estimator="normal", parameter="lam").item()
        assert wide == {"-": 5, "+": 9}[sign]
    assert before and blocks(folder / "out") == before


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"targets": {"half": "log(2)/lamda"}}, "line .*half: a target may use n, T, h and the parameters"),
        ({"targets": {"beta": "2*lam"}}, "a name of its own"),
        ({"targets": {"gain": "2*lam"}}, "a name of its own"),
        ({"pseudo_true": {"sigm": "2*sigma"}}, "Did you mean 'sigma'"),
        ({"pseudo_true": {"sigma": "1/(lam - 1)"}}, "no finite value"),
        ({"measures": ["bias"]}, "always computed"),
        ({"measures": [{"name": "bias", "function": "mine.py:estimate"}]}, "has a meaning"),
        ({"measures": [{"name": "x", "function": "mine.py:estimate", "a": 1}]}, "cannot be called with"),
        ({"null_hypothesis": {"lam": 0}}, "no cell has a counterpart"),
        ({"looks": 2}, "there are no claims"),
    ],
)
def test_what_cannot_be_measured_is_refused_before_any_work(tmp_path, keys, message):
    with pytest.raises(so.InputError, match=message):
        design(tmp_path, **keys)


def test_a_built_in_estimator_s_target_covers(tmp_path):
    keys = {"replicates": 200, "targets": {"scale": "sigma * h^(1/beta)"}, "grid": {"n": 256}}
    with run_in_process(study_file(tmp_path, **keys), tmp_path / "out") as results:
        found = results.summary.sel(parameter="scale", level=0.9).squeeze()
        assert found["truth"].item() == pytest.approx(256 ** (-1 / 1.5))
        assert found["coverage"].item() == pytest.approx(0.9, abs=0.065)
        assert found["efficiency"].item() == pytest.approx(1, abs=0.5)


def test_lambda_is_lam_in_a_formula_a_claim_and_what_an_estimator_knows(tmp_path):
    laid_out = design(
        tmp_path,
        grid={"lambda": 4, "n": 64},
        targets={"memory": "1/lambda"},
        estimators=["mle", {"name": "told", "method": "mle", "knows": "lambda"}],
        claims=[{"id": "c", "kind": "coverage", "parameter": "lambda", "tolerance": 0.1}],
    )
    (cell,) = laid_out.cells
    assert (cell.truth["memory"], cell.fits["told"].known) == (0.25, ["lam"])
    assert laid_out.study["claims"][0]["parameter"] == ["lam"]


def test_two_functions_with_a_formula_cannot_share_a_name(tmp_path):
    grid = []
    for n in (16, 32):
        write(tmp_path / f"f{n}.py", f"def fit(path, rng, k):\n    return {{'lam': {n} * k}}\n")
        grid.append({"n": n, "estimators": [{"function": f"f{n}.py:fit", "k": "sqrt(n)"}]})
    with pytest.raises(so.InputError, match="two different estimators are called 'fit'"):
        design(tmp_path, grid=grid)


def test_a_claim_keeps_a_statistic_s_infinite_values_as_the_summary_does(tmp_path):
    source = """
        def wait(path, truth, rng):
            u = rng.random()
            return {"wait": u if u < 0.7 else float("inf")}
    """
    write(tmp_path / "f.py", source)
    claim = {"id": "c", "kind": "measure", "measure": "statistic_median", "statistic": "wait"}
    claims = [claim | {"target": 0.5, "tolerance": 0.12}]
    study = study_file(tmp_path, replicates=400, estimators=[], statistics=["f.py:wait"], claims=claims)
    with run_in_process(study, tmp_path / "out") as results:
        (series,) = results.claims[0]["parts"][0]["evidence"]
        median = results.summary["statistic_median"].item()
    assert (series["verdict"], series["points"][0]["value"]) == ("supported", pytest.approx(median, rel=1e-5))


def test_measures_may_be_given_by_name_from_python_as_estimators_may(tmp_path):
    study, _ = plain_study({"measures": {"largest": lambda estimate, truth, stderr: max(estimate)}}, tmp_path)
    assert [measure["name"] for measure in study["measures"]] == ["largest"]
