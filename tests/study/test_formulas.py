"""Formulas on arrays, as targets and theory lines use them."""

import math

import numpy as np
import pytest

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
