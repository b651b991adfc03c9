import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stableou.base.linear import solve_each, well_conditioned


@given(st.integers(1, 24), st.integers(0, 2**32))
def test_indefinite_systems_in_any_units_agree_with_lapack(size, seed):
    rng = np.random.default_rng(seed)
    halves, sides = rng.normal(size=(3, size, size)), rng.normal(size=(3, size))
    matrices, units = halves + halves.mT, 10.0 ** rng.uniform(-100, 100, size)
    expected = np.linalg.solve(matrices, sides[..., np.newaxis])[..., 0]
    found = solve_each(matrices * np.outer(units, units), sides * units) * units
    # Scaling by a diagonal entry that happens to be small costs some digits.
    bound = 1e-11 * np.linalg.cond(matrices) * np.abs(expected).max(axis=1)
    assert (np.abs(found - expected).max(axis=1) <= bound).all()


@pytest.mark.parametrize(
    "bad",
    [np.ones((3, 3)), [[1, 0, 0], [0, 1, 1], [0, 1, 1]], np.diag([1, 0, 1]), np.diag([1, 1, np.nan])],
)
def test_a_singular_system_spoils_only_its_own_row(bad):
    matrices, sides = np.array([bad, 2 * np.eye(3)]), np.array([[1.0, 2.0, 3.0]] * 2)
    found = solve_each(matrices, sides)
    assert np.isnan(found[0]).all()
    assert found[1] == pytest.approx([0.5, 1.0, 1.5])
    assert sides.tolist() == [[1, 2, 3]] * 2


@given(st.integers(1, 6), st.floats(-7, 0), st.integers(0, 2**32))
def test_conditioning_is_judged_by_the_least_eigenvalue_in_any_units(size, closeness, seed):
    rng = np.random.default_rng(seed)
    columns = rng.normal(size=40) + 10**closeness * rng.normal(size=(size, 40))
    unit = columns / np.linalg.norm(columns, axis=1, keepdims=True)
    least = np.linalg.svd(unit, compute_uv=False)[-1] ** 2
    columns *= 10.0 ** rng.uniform(-100, 100, (size, 1))
    assert well_conditioned(columns, least / 2 - 1e-14)
    assert not well_conditioned(columns, 2 * least + 1e-14)


@pytest.mark.parametrize("bad", [0.0, 1e200, np.inf, np.nan])
def test_a_column_without_a_length_is_not_well_conditioned(bad):
    assert not well_conditioned(np.array([[1.0, 2.0, 3.0], [bad, 0.0, 0.0]]), 1e-8)
