"""Formulas in a cell, and on arrays as targets and theory lines use them."""

import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stableou import InputError
from stableou.study.spec.formulas import evaluate, evaluate_array


def test_an_array_gives_what_each_of_its_elements_gives():
    text = "max(lam, 1, beta) * log(n, 2) * h^(1/beta) + (lam > 1) + (lam > 2) - sqrt(abs(lam))"
    lam = [-1, 0.5, 1.5, 3]
    cell = {"beta": 1.25, "n": 64, "T": 2}
    expected = [max(x, 1.25) * 6 * 2**-4 + (x > 1) + (x > 2) - math.sqrt(abs(x)) for x in lam]
    assert evaluate_array(text, cell | {"lam": lam}) == pytest.approx(expected)
    assert [evaluate(text, cell | {"lam": x}) for x in lam] == pytest.approx(expected)
    assert evaluate_array("2", {"lam": lam}).tolist() == [2] * 4


def test_an_element_without_a_value_leaves_the_others_alone():
    np.testing.assert_equal(evaluate_array("1/sqrt(lam)", {"lam": [-1, 0, 4]}), [np.nan, np.inf, 0.5])


@pytest.mark.parametrize("text", ["sqrt(lam, lam)", "0 < lam < 2", "lam and 1", "mu", "sqrt"])
def test_a_wrong_formula_of_arrays_is_refused(text):
    with pytest.raises(InputError):
        evaluate_array(text, {"lam": np.array([1.0, 4.0])})


@pytest.mark.parametrize("text", ["sqrt(-1) > 0", "min(1/0, 2)", "1/(1/0)"])
def test_a_step_without_a_value_is_not_hidden_in_a_cell(text):
    with pytest.raises(InputError, match="no finite value"):
        evaluate(text, {})


@settings(derandomize=True, deadline=None)
@given(
    st.lists(st.sampled_from([*"nTh+-*/^(),<.019 ", "sqrt(", "min(", "1e308", " and ", "if"]), max_size=12)
)
def test_any_formula_is_refused_or_has_the_value_that_python_gives(pieces):
    text = "".join(pieces)
    with suppress(InputError):
        value = evaluate(text, {"n": 64, "T": 2.0})
        names = {"n": 64.0, "T": 2.0, "h": 1 / 32, "sqrt": math.sqrt, "min": lambda *values: min(values)}
        assert math.isfinite(value) and value == pytest.approx(eval(text.replace("^", "**"), names))


@settings(derandomize=True, deadline=None)
@given(st.integers(8, 10**6), st.floats(0.1, 100), st.floats(0.2, 2))
def test_a_formula_means_what_it_does_on_paper(n, T, beta):
    value = evaluate("-n^0.5 * h^(1 - 1/beta) / 2^-1", {"n": n, "T": T, "beta": beta})
    assert value == pytest.approx(-2 * math.sqrt(n) * (T / n) ** (1 - 1 / beta))
