"""Reading restrictions."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import stableou as so
from stableou.inference import hypotheses
from stableou.model.layout import Layout

NAMES = ["lam", "load", "load (GW)", "day-ahead", "beta", "sigma"]


def read_restrictions(given, names):
    return hypotheses.read_restrictions(given, names, Layout.of_size(len(names)))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("lam = 0", [[1, 0, 0, 0, 0, 0, 0]]),
        (" lambda==-1e-2 ", [[1, 0, 0, 0, 0, 0, -0.01]]),
        ("load = load (GW) = 0", [[0, 1, -1, 0, 0, 0, 0], [0, 0, 1, 0, 0, 0, 0]]),
        ("2load - day-ahead/4 + 1 = \N{MINUS SIGN}mu2*3", [[0, 2, 3, -0.25, 0, 0, -1]]),
        (["beta = 1.5;", "2 = sigma, beta = 3/2"], [[0, 0, 0, 0, 1, 0, 1.5], [0, 0, 0, 0, 0, -1, -2]]),
        (([0, 1, 1, 0, 0, 0], 2), [[0, 1, 1, 0, 0, 0, 2]]),
    ],
)
def test_ways_to_write_them(text, expected):
    read = read_restrictions(text, NAMES)
    np.testing.assert_array_equal(np.column_stack([read.matrix, read.values]), expected)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(st.lists(st.integers(-3, 3), min_size=7, max_size=7), min_size=1, max_size=4))
def test_a_description_reads_back(rows):
    matrix, values = np.array(rows)[:, :-1] / 4, np.array(rows)[:, -1]
    assume(np.linalg.matrix_rank(matrix) == len(rows))
    again = read_restrictions(read_restrictions((matrix, values), NAMES).describe(NAMES), NAMES)
    assert np.array_equal(again.matrix, matrix) and np.array_equal(again.values, values)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(["lam", "load", "2", "1e999", ".", " ", *"=+-*/,;("]), max_size=7))
def test_any_text_is_read_or_refused(pieces):
    try:
        read = read_restrictions("".join(pieces), NAMES)
    except so.InputError:
        return
    assert np.linalg.matrix_rank(read.matrix) == len(read.values) > 0


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("loads = 0", "'loads = 0' starts with no parameter's name"),
        ("lam > 0", "'> 0'"),
        ("lam", "not equations"),
        ("beta = 1,5", "not equations"),
        ("load = 1 000", "not equations"),
        ("lam =", "not equations"),
        ("lam * load = 1", "linear"),
        ("1/lam = 1", "linear"),
        ("lam = 1/0", "division by zero"),
        ("lam = 0, lam = 1", "contradict"),
        ("lam = lam", "restrict nothing"),
        ("", "restrict nothing"),
        (([1, 0], 0), "a column for each"),
        (3, "must be text"),
    ],
)
def test_mistakes_are_named(given, message):
    with pytest.raises(so.InputError, match=message):
        read_restrictions(given, NAMES)


def test_a_name_that_looks_like_a_number_is_not_guessed():
    names = ["lam", "2024", "beta", "sigma"]
    with pytest.raises(so.InputError, match="ambiguous"):
        read_restrictions("2024 = lam", names)
    assert read_restrictions("mu1 = 2024.0", names).describe(names) == "2024 = 2024"
