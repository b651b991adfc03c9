"""Factors that are formulas of others."""

import json

import pytest

from stableou import InputError
from stableou.study.claims.judge import Judge
from stableou.study.measures.catalogue import MEASURES
from stableou.study.plan.expand import design_of
from stableou.study.spec.claims import Claim
from stableou.study.spec.loading import load_study
from tests.study.helpers import design, run


def values(made, *names):
    return [tuple(cell.value(name) for name in names) for cell in made.cells]


@pytest.mark.parametrize(
    ("grid", "names", "expected"),
    [
        ({"n": [64, 256], "T": "n^0.5"}, ("n", "T"), [(64, 8), (256, 16)]),
        ({"n": [100, 300], "h": 0.01}, ("n", "T"), [(100, 1), (300, 3)]),
        ({"T": [1, 3], "h": [0.1, 0.03]}, ("n", "T"), [(10, 1), (30, 3), (33, 1), (100, 3)]),
        ({"n": [64, 256], "h": "n^-0.5"}, ("T", "h"), [(8, 0.125), (16, 0.0625)]),
        ({"n": 64, "lambda": "0.5/h", "T": "sqrt(n)", "mu1": "2*lam"}, ("lam", "mu1"), [(4, 8)]),
        ({"beta": [1, 1.5], "r": "beta/5", "y0": "mu1/lam", "mu": 3}, ("r", "y0"), [(0.2, 3), (0.3, 3)]),
        ({"n": [64, 256], "T": "n/64", "exclude": {"T": 4}}, ("n",), [(64,)]),
    ],
)
def test_a_linked_factor_follows_the_others(tmp_path, grid, names, expected):
    made = design(tmp_path, grid=grid)
    assert values(made, *names) == expected
    assert design_of(load_study(json.loads(json.dumps(made.study)), tmp_path)) == made


def test_a_linked_cell_is_the_cell_with_those_values(tmp_path):
    linked, plain = (design(tmp_path, grid={"n": 100, "T": T}) for T in ("n*0.003", 0.3))
    assert linked.cells == plain.cells


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"T": "n^0.3", "n": "T^2"}, "depends on itself"),
        ({"T": "h*100"}, "depends on itself"),
        ({"T": "m^0.3"}, r"line \d+: grid.T: 'm\^0.3' uses 'm'"),
        ({"T": "2 n^0.3"}, "not a formula"),
        ({"T": ["n^0.3", "n^0.5"]}, "a grid of its own"),
        ({"T": "1 - n"}, "is -1023 at n = 1024, but T must be greater than 0"),
        ({"n": "1e9*T"}, "50000000"),
        ({"beta": "n/100"}, "grid.beta: beta must be from"),
        ({"n": 64, "T": 1, "h": 0.1}, "two of the three"),
        ({"mu2": 1}, "no such parameter"),
        ({"T": [0.3, 0.1 + 0.2]}, "0.3 is listed twice, up to rounding"),
        ({"mu": [[0.3], [0.1 + 0.2]]}, "up to rounding"),
        ([{"T": 0.3}, {"T": 0.1 + 0.2}], "up to rounding"),
        ({"estimators": {"method": "mle", "tolerance": [0.3, 0.1 + 0.2]}}, "up to rounding"),
    ],
)
def test_a_wrong_link_or_a_value_given_twice_is_refused(tmp_path, grid, message):
    with pytest.raises(InputError, match=message):
        design(tmp_path, grid=grid)


def test_a_rate_is_judged_along_the_link(tmp_path):
    """With a fixed step the intercept converges at sqrt(n); on a fixed period, at n^(1/6) for this beta."""
    n = [100, 400, 1600]
    grids = [{"name": "step", "n": n, "h": 0.2}, {"name": "period", "n": n, "T": 20}]
    judge = Judge(run(tmp_path, grid=grids, replicates=300), MEASURES)
    claim = {"id": "c", "kind": "rate", "parameter": "mu1", "rate": "sqrt(n)", "tolerance": 0.2}
    for along in ("n", "T"):
        (part,) = judge.claim(Claim(**claim, grid="step", along=along))["parts"]
        assert part["verdict"] == "supported" and len(part["evidence"][0]["points"]) == 3
    (part,) = judge.claim(Claim(**claim))["parts"]
    exponents = {series["labels"]["T"]: series["exponent"] for series in part["evidence"]}
    assert exponents == pytest.approx({"n*h": 0.5, 20: 1 / 6}, abs=0.13)


@pytest.mark.parametrize(
    ("grid", "outside"),
    [
        ({"n": [64, 128], "T": "n^0.6"}, "T grows with n"),
        ({"n": [64, 256], "lam": "n^-0.5", "T": "5/lam"}, "T grows with n"),
        ({"h": 0.1, "T": [10, 20]}, "T grows with n"),
        ({"h": [0.1, 0.2], "T": [10, 20]}, ""),
        ({"n": [64, 128], "T": [1, 2]}, ""),
        ({"n": [64, 128], "lam": [1, 2], "T": "5/lam"}, ""),
    ],
)
def test_a_period_that_grows_with_n_is_outside_the_theory(tmp_path, grid, outside):
    assert {cell.fits["mle"].outside for cell in design(tmp_path, grid=grid).cells} == {outside}
