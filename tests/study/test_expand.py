import math

import numpy as np
import pytest

from stableou import InputError
from stableou.study.plan.expand import design_of
from stableou.study.spec.loading import load_study
from tests.study.helpers import MINE, design, write

ROUGH = ["constant", "rough"]


def values(made, *names):
    return [tuple(cell.value(name) for name in names) for cell in made.cells]


def test_cells_and_their_ids_come_from_values_alone(tmp_path):
    one = design(tmp_path, grid={"beta": [1.2, 1.7], "n": [64, 128], "lam": 0})
    other = design(tmp_path, seed=5, grid={"n": [128.0, 64], "lam": -0.0, "beta": [1.7, 1.2]})
    assert values(one, "beta", "n") == [(1.2, 64), (1.2, 128), (1.7, 64), (1.7, 128)]
    assert [cell.id for cell in one.cells] == [cell.id for cell in other.cells]
    assert len({cell.id for cell in one.cells}) == 4


def test_cells_that_differ_in_r_share_paths_and_what_does_not_use_r(tmp_path):
    made = design(tmp_path, estimators=["mle", "least-squares", MINE], grid={"n": 64, "r": [0.1, "auto"]})
    first, second = made.cells
    assert len(made.scenarios) == 1
    assert [first.fits[name].product == second.fits[name].product for name in made.estimators] == [
        False,
        True,
        True,
    ]


def test_options_are_swept_under_names_of_their_own(tmp_path):
    swept = {"name": "newton", "method": "kstep", "steps": [1, 2.0], "literal": [True, False]}
    made = design(tmp_path, estimators=[swept, {"name": "kstep", "steps": 3}])
    assert list(made.estimators) == [
        *(f"newton[literal={literal},steps={steps}]" for steps in (1, 2) for literal in ("true", "false")),
        "kstep",
    ]
    fit = made.cells[0].fits["newton[literal=false,steps=2]"]
    assert made.products[fit.product].recipe.options == {"steps": 2, "literal": False}


def test_grids_join_and_exclusions_drop_cells(tmp_path):
    grids = [
        {"name": "a", "beta": [1.2, 1.7], "n": [64, 128, 256], "exclude": {"n": 256}},
        {"name": "b", "beta": 1.7, "n": [64, 512], "estimators": "kstep"},
    ]
    made = design(tmp_path, grid=grids, exclude=[{"beta": 1.2, "n": [128, 999]}])
    assert values(made, "beta", "n") == [(1.2, 64), (1.7, 64), (1.7, 128), (1.7, 512)]
    assert [cell.grids for cell in made.cells] == [["a"], ["a", "b"], ["a"], ["b"]]
    assert list(made.cells[1].fits) == ["mle", "kstep"]


def test_a_flat_mu_is_a_sweep_for_one_covariate_and_a_vector_for_several(tmp_path):
    assert values(design(tmp_path, grid={"mu": [1, 2]}), "mu1") == [(1,), (2,)]
    assert values(design(tmp_path, covariates=ROUGH, grid={"mu": [1, 2]}), "mu1", "mu2") == [(1, 2)]


def test_local_moves_the_truth_at_the_rates_of_the_theory(tmp_path):
    made = design(tmp_path, grid={"n": 400, "beta": 1.25, "local": [{"lambda": 2}, [0, 0, 1, 0]]})
    truths = {cell.value("local_lam"): made.scenarios[cell.scenario].truth for cell in made.cells}
    assert truths[2] == pytest.approx([1 + 2 / (20 * 400**-0.2), 1, 1.25, 1])
    assert truths[0] == pytest.approx([1, 1, 1.25 + 1 / 20, 1 - math.log(400) / 1.25**2 / 20])
    assert made.factors[-2:] == ["local_lam", "local_beta"]


def test_a_random_start_is_a_factor_in_words(tmp_path):
    made = design(tmp_path, grid={"y0": [1, "stationary", {"name": "normal", "sd": 2}]})
    assert [cell.value("start") for cell in made.cells] == ["fixed", "normal(0.0, 2.0)", "stationary"]
    np.testing.assert_equal([cell.value("y0") for cell in made.cells], [1, np.nan, np.nan])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"grid": {"kappa": [0.6, 1]}}, "grid.kappa: this sweep changes nothing"),
        ({"covariates": {"name": "rough", "kappa": 0.7}, "grid": {"kappa": [0.6, 1]}}, "changes nothing"),
        (
            {"covariates": ["constant", "constant"]},
            r"covariates: Covariate 2 \(constant\) is zero or collinear",
        ),
        ({"covariates": ["cosin"]}, "Did you mean 'cosine'"),
        ({"grid": {"mu": [[1, 2]]}}, "grid.mu: .* one number for each of the 1 covariate"),
        ({"grid": {"mu": [1, [1]]}}, "listed twice"),
        ({"covariates": ROUGH, "grid": {"n": 8}}, "too few steps"),
        ({"grid": {"lam": 0, "y0": "stationary"}}, "grid.y0: .*positive lam"),
        ({"grid": {"local": {"beta": 99}}}, "grid.local: .*leaves the parameter space"),
        ({"grid": {"local": [1, 2]}}, "one number for each of lam, mu1, beta, sigma"),
        ({"grid": {"local": {"mu2": 1}}}, "no parameter 'mu2'"),
        ({"estimators": ["mlee"]}, r"line \d+: estimators: There is no method 'mlee'"),
        ({"estimators": [{"name": "mine", "funtion": "mine.py:estimate"}]}, "Did you mean 'function'"),
        ({"estimators": [{"mle": {"literal": True}}]}, r"as in \{method: mle, "),
        ({"estimators": ["mle", "mle"]}, "listed twice"),
        ({"estimators": [{"method": "mle", "step": 1}]}, "no option 'step'"),
        ({"estimators": [{"method": "kstep", "steps": [1, 1.0]}]}, "listed twice"),
        ({"estimators": [{"method": "kstep", "steps": []}]}, "empty sweep"),
        ({"estimators": []}, "an estimator or a statistic"),
        ({"estimators": [{**MINE, "shfit": 1}]}, "cannot be called"),
        ({"estimators": ["mine.py:absent"]}, "defines no function 'absent'"),
        ({"estimators": ["yours.py:estimate"]}, "there is no file"),
        ({"estimators": ["mine.py"]}, "FILE.py:NAME"),
        ({"noise": "student"}, "no noise law .student."),
        ({"exclude": {"bta": 1}}, "Did you mean 'beta'"),
        ({"exclude": {"n": 65}}, "matches no cell"),
        ({"exclude": {"n": 64}}, "no cell is left"),
        ({"grid": [{"name": "a"}, {"name": "a", "n": 64}]}, "two different grids"),
        ({"grid": [{}, {"estimators": {"name": "mle", "literal": True}}]}, "two different estimators"),
    ],
)
def test_a_study_that_cannot_run_is_refused_before_any_work(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        design(tmp_path, **keys)


def test_no_new_study_names_one_built_in_estimator_as_another(tmp_path):
    misnamed = {"name": "kstep-paper", "method": "kstep", "keep_zeros": True}
    with pytest.raises(InputError, match=r"line \d+: estimators: kstep-paper is a built-in estimator, but"):
        design(tmp_path, estimators=["mle", misnamed])
    stored = design_of(load_study(tmp_path / "study.yaml"), is_stored=True)
    assert stored.estimators == {"mle": "mle", "kstep-paper": "kstep"}
    assert design(tmp_path, estimators=MINE | {"name": "mle"}).estimators == {"mle": "mine.py:estimate"}


SAMPLED = {"method": "mle"}


@pytest.mark.parametrize(
    ("covariates", "estimator", "grid", "reason"),
    [
        (ROUGH, SAMPLED, {"kappa": 0.6, "beta": 0.92}, ""),
        (ROUGH, SAMPLED, {"kappa": 0.6, "beta": 0.9}, "beta <= 2/(1 + 2 kappa)"),
        (ROUGH, SAMPLED, {"kappa": 0.75, "beta": 0.8}, "beta <= 2/(1 + 2 kappa)"),
        (ROUGH, SAMPLED, {"kappa": 0.5, "beta": 1.9}, "kappa <= 1/2"),
        (ROUGH, {**SAMPLED, "observe": "averaged"}, {"kappa": 0.6, "beta": 0.7}, ""),
        (ROUGH, {**SAMPLED, "observe": "averaged"}, {"kappa": 0.6, "beta": 0.6}, "beta <= 2/3"),
        (ROUGH, {**SAMPLED, "observe": "continuous"}, {"kappa": 0.3, "beta": 0.6}, ""),
        ("constant", SAMPLED, {"beta": 0.6}, ""),
        ("constant", "kstep-paper", {"beta": 0.6}, "beta <= 2/3"),
        ({"name": "step", "at": 0.5}, SAMPLED, {"n": 64}, ""),
        ({"name": "step", "at": 0.5}, SAMPLED, {"n": 65}, "a covariate has no order kappa"),
        ("constant", SAMPLED, {"beta": 1.2, "r": 0.3}, "r >= beta/4"),
        ("constant", SAMPLED, {"beta": 1.2, "r": 0.29}, ""),
        ("constant", {"method": "kstep", "steps": 2}, {"r": 0.25}, "steps <= log2(1/r)"),
        ("constant", {"method": "kstep", "steps": 2}, {"r": 0.26}, ""),
        ("constant", "least-squares", {"r": 0.9}, "the theorems do not cover least squares"),
        ("constant", SAMPLED, {"noise": "noise.py:t"}, "the noise is not symmetric stable"),
    ],
)
def test_each_pair_of_cell_and_estimator_is_marked(tmp_path, covariates, estimator, grid, reason):
    write(tmp_path / "noise.py", "def t(size, beta, rng): return rng.standard_t(beta, size)")
    (cell,) = design(tmp_path, covariates=covariates, estimators=estimator, grid=grid).cells
    assert [fit.outside for fit in cell.fits.values()] == [reason]


@pytest.mark.parametrize(("mu", "left"), [(2, [1, 3]), ([2], [1, 3]), ([1, 2], [3]), ([[1], [2]], [3])])
def test_one_coefficient_is_excluded_as_it_is_swept(tmp_path, mu, left):
    made = design(tmp_path, grid={"mu": [1, 2, 3]}, exclude={"mu": mu})
    assert [cell.value("mu1") for cell in made.cells] == left


@pytest.mark.parametrize(
    "formula",
    [
        "t / t[-1]",
        "t - t.mean()",
        "np.random.rand(len(t))",
        "np.random.default_rng(1).random(len(t)).cumsum()",
    ],
)
def test_a_covariate_must_depend_on_each_time_alone(tmp_path, formula):
    write(tmp_path / "x.py", f"import numpy as np\ndef x(t): return {formula}")
    with pytest.raises(InputError, match=r"covariates: x\.py:x gives different values for the same time"):
        design(tmp_path, covariates="x.py:x")
