import random
import sys

import numba
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stableou as so
from stableou.estimators.status import Status
from stableou.estimators.user import from_function, kept_globals, seed_globals
from stableou.inference.intervals.wald import pvalues
from stableou.model.simulate import Simulator, stream

SIMULATOR = Simulator(so.Parameters(1.0, [2.0], 1.5, 1.0), 20)


def run(function, rows=range(4), **options):
    paths = SIMULATOR.draw(1, rows)
    estimates = from_function(function, **options)(paths, 0.2, lambda row: np.random.default_rng(rows[row]))
    np.testing.assert_array_equal(paths.y, SIMULATOR.draw(1, rows).y)
    return estimates


def test_everything_in_an_estimate_is_kept():
    def estimate(path, rng, r, width):
        ends = np.tile([-width, width], (4, 1))
        values = so.Parameters(path.y[-1], [1], 1.5, 2)
        return so.Estimate(
            values, cov=4 * np.eye(4), intervals={0.9: ends}, status="warning", extras={"r": r}
        )

    estimates = run(estimate, width=3.0)
    np.testing.assert_array_equal(estimates.values[:, 0], SIMULATOR.draw(1, range(4)).y[:, -1])
    assert (estimates.stderr == 2).all()
    assert (estimates.intervals[0.9][..., 1] == 3).all()
    assert (estimates.extras["r"] == 0.2).all()
    assert (estimates.status == Status.WARNING).all()


@pytest.mark.parametrize(
    ("block", "has_ellipsoid"),
    [
        ([[5, -2, -5], [-2, 4, 6], [-5, 6, 10]], False),
        ([[1, 2, 0], [2, 1, 0], [0, 0, 1]], False),
        (np.diag([1, 0, 1]), False),
        ([[1e-200, 0, 0], [0, 1, 1 - 1e-10], [0, 1 - 1e-10, 1]], True),
    ],
)
def test_only_a_definite_covariance_gives_an_ellipsoid(block, has_ellipsoid):
    cov = np.eye(4)
    cov[:3, :3] = block
    estimates = run(lambda path, rng: so.Estimate([2, 1, 1.2, 2], cov=cov))
    assert (np.isfinite(pvalues(estimates, SIMULATOR.theta.to_array())[1]) == has_ellipsoid).all()
    assert (estimates.stderr == np.sqrt(cov.diagonal())).all()


def test_an_unruly_estimator_changes_no_other_row():
    def estimate(path, rng, seen):
        seen.append(1)
        values = [path.y[-1] + path.x.sum(), np.random.rand(), random.random(), rng.random() + len(seen)]  # noqa: NPY002
        np.random.seed(0)  # noqa: NPY002
        path.y[:], path.x[:] = 0, 0
        return so.Estimate(values)

    together = run(estimate, seen=[]).values
    np.testing.assert_array_equal(together[2:], run(estimate, rows=[2, 3], seen=[]).values)
    assert len(np.unique(together)) == together.size


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        (lambda: 1 / 0, Status.RAISED, "ZeroDivisionError: division by zero"),
        (lambda: sys.exit(3), Status.RAISED, "SystemExit: 3"),
        (lambda: [1, 2, 3, 4], Status.RAISED, "must return stableou.Estimate"),
        (lambda: so.Estimate([1, 2]), Status.RAISED, "shape (4,)"),
        (lambda: so.Estimate([1] * 4, [-1] * 4), Status.RAISED, "negative"),
        (lambda: so.Estimate([1] * 4, intervals={95: np.ones((4, 2))}), Status.RAISED, "between 0 and 1"),
        (lambda: so.Estimate([1] * 4, extras={"\ud800": 1}), Status.RAISED, "printable"),
        (lambda: so.Estimate([np.nan] * 4), Status.FAILED, "no finite estimate"),
        (lambda: so.Estimate([1, 1, 1, np.inf]), Status.FAILED, "no finite estimate"),
        (lambda: so.Estimate([1] * 4, status="gave up"), Status.FAILED, "gave up"),
        (lambda: np.empty(2**47), Status.OUT_OF_MEMORY, "MemoryError"),
        (lambda: so.Estimate([1, 1, 1, -1]), Status.IMPOSSIBLE, "sigma is not positive"),
        (lambda: so.Estimate([1] * 4, [1, 1, np.inf, 1]), Status.IMPOSSIBLE, "error of beta is infinite"),
        (lambda: so.Estimate([1] * 4, cov=np.diag([np.inf, 1, 1, 1])), Status.IMPOSSIBLE, "lam is infinite"),
        (lambda: so.Estimate([1] * 4, intervals={0.9: [[2, 0]] * 4}), Status.IMPOSSIBLE, "0.9 is reversed"),
        (lambda: so.Estimate([1] * 4, intervals={0.9: [[np.nan, 2]] * 4}), Status.IMPOSSIBLE, "one end"),
        (lambda: so.Estimate([1] * 4, extras={"p_zero": -3}), Status.IMPOSSIBLE, "p_zero lies outside"),
    ],
)
def test_a_fault_fails_its_row_alone(fault, status, message):
    unlucky = SIMULATOR.draw(1, [2]).y[0, -1]
    estimates = run(lambda path, rng: fault() if path.y[-1] == unlucky else so.Estimate([1, 2, 1.5, np.nan]))
    assert estimates.status.tolist() == [0, 0, status, 0]
    assert message in estimates.messages[2]
    assert np.isnan(estimates.values[2]).all()


def test_a_wrong_signature_is_refused_before_any_work():
    with pytest.raises(so.InputError, match="trim"):
        from_function(lambda path, rng: None, trim=0.1)
    with pytest.raises(so.InputError, match="path, rng"):
        from_function(lambda path: None)


NAMES = ["lam", "mu1", "beta", "sigma"]
COV = np.diag([25.0, 4, 9, 1]) + np.diag([0.1, 0.2, 0.3], 1) + np.diag([0.1, 0.2, 0.3], -1)


@pytest.mark.parametrize("form", [lambda table: table, xr.DataArray], ids=["pandas", "xarray"])
def test_labelled_results_are_read_by_their_labels(form):
    rng = np.random.default_rng(1)
    values, cov = pd.Series([3, 2, 1.5, 1], NAMES), pd.DataFrame(COV, NAMES, NAMES)
    ends = pd.DataFrame({"lower": values - 1, "upper": values + 2})

    def shuffled(table):
        return form(table.loc[tuple(rng.permutation(NAMES) for _ in table.shape)])

    def estimate(path, _):
        return so.Estimate(shuffled(values), cov=shuffled(cov), intervals={0.9: form(ends[::-1])})

    estimates = run(estimate)
    assert (estimates.values == [3, 2, 1.5, 1]).all() and (estimates.stderr == [5, 2, 3, 1]).all()
    assert (estimates.cov == COV).all() and (estimates.intervals[0.9] == ends.to_numpy()).all()


def test_a_labelled_covariance_may_leave_parameters_out():
    cov = pd.DataFrame(COV, NAMES, NAMES).loc[["beta", "lam"], ["beta", "lam"]]
    for given in (cov, cov.to_dict()):
        estimates = run(lambda path, rng, given=given: so.Estimate({"lam": 1, "beta": 1}, cov=given))
        np.testing.assert_equal(estimates.stderr[0], [5, np.nan, 3, np.nan])


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (pd.Series(1.0, ["Beta", "Sigma", "Lambda", "Mu"]), "values has 'Beta'"),
        (pd.Series(1.0, ["lam", "lam"]), "label twice"),
        (so.Estimate([1] * 4, cov=pd.DataFrame(COV, NAMES, [*"abcd"])), "has 'a'"),
        (so.Estimate(pd.Series(1.0, NAMES[::-1]), cov=COV), "cov has no labels"),
    ],
)
def test_unknown_or_unclear_labels_fail_the_fit(answer, message):
    estimates = run(lambda path, rng: answer)
    assert (estimates.status == Status.RAISED).all() and message in estimates.messages[0]


def test_an_extra_that_is_no_number_leaves_the_estimate_standing():
    estimates = run(lambda path, rng: so.Estimate([1] * 4, extras={"solver": "bfgs", "gap": None, "k": 3}))
    assert (estimates.status == Status.OK).all() and (estimates.values == 1).all()
    np.testing.assert_equal(estimates.extras, {"gap": [np.nan] * 4, "k": [3] * 4})
    assert estimates.messages[0] == "solver = bfgs"


def test_a_users_kernel_draws_seeded_numbers_of_its_own():
    compiled = numba.njit(lambda: (np.random.random(), random.random()))  # noqa: NPY002

    def estimate(path, rng):
        return so.Estimate([*compiled(), np.random.random(), random.random()])  # noqa: NPY002

    together = run(estimate).values
    np.testing.assert_array_equal(together[2:], run(estimate, rows=[2, 3]).values)
    assert len(np.unique(together)) == together.size


def test_the_global_generators_are_seeded_by_the_first_child():
    with kept_globals():
        seed_globals(stream(1, 64, 2, "noise"))
        drawn = np.random.random()  # noqa: NPY002
    assert drawn == np.random.RandomState(stream(1, 64, 2, "noise").spawn(1)[0].integers(2**32)).random()


def test_a_change_to_numpys_errors_ends_with_the_call():
    before = np.geterr()
    estimates = run(lambda path, rng: so.Estimate([1] * 4, extras={"same": np.seterr(all="raise") == before}))
    assert (estimates.extras["same"] == 1).all() and np.geterr() == before
