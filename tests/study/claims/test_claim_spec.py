import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stableou import InputError
from stableou.study.plan.expand import design_of
from stableou.study.spec.claims import Claim
from stableou.study.spec.formulas import evaluate, evaluate_array
from stableou.study.spec.loading import load_study

COVERS = {"id": "c", "kind": "coverage", "tolerance": 0.02}
GRID = {"name": "main", "n": [64, 128, 256], "beta": [1.2, 1.5]}


@given(st.floats(0.3, 1.9), st.integers(8, 10**7), st.floats(0.1, 10))
def test_formulas_follow_the_usual_precedence(beta, n, T):
    factors = {"beta": beta, "n": float(n), "T": T}
    assert evaluate("sqrt(n) * h^(1 - 1/beta)", factors) == pytest.approx(n**0.5 * (T / n) ** (1 - 1 / beta))
    assert evaluate("-n^-min(1, beta)/2", factors) == pytest.approx(-(n ** -min(1, beta)) / 2)
    assert evaluate("1 < beta <= 1.5 or n == 8", factors) == (1 < beta <= 1.5 or n == 8)


def test_lad_efficiency_in_the_cauchy_case():
    assert evaluate("lad_efficiency(1)", {}) == pytest.approx(8 / math.pi**2)
    assert evaluate_array("lad_efficiency(beta)", {"beta": [1, 1]}) == pytest.approx([8 / math.pi**2] * 2)


@pytest.mark.parametrize(
    "text", ["n.real", "open('f')", "[n]", "'a' * 9", "9^9^9", "1/(n - n)", "sqrt", "2n", "log()"]
)
def test_a_formula_is_only_arithmetic(text):
    with pytest.raises(InputError):
        evaluate(text, {"n": 8.0})


def test_a_part_inherits_only_what_applies_to_it():
    parts = [{"name": "a"}, {"name": "b", "kind": "rate", "rate": 1}, {"name": "c", "relation": "below"}]
    claim = Claim.model_validate(COVERS | {"decay": "1/n", "estimator": "mle", "parts": parts})
    assert [(part.decay, part.estimator) for part in claim.checks()] == [
        ("1/n", ["mle"]),
        *[(None, ["mle"])] * 2,
    ]
    assert Claim.model_validate(claim.model_dump()).checks() == claim.checks()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": None}, "needs a kind"),
        ({"tolerance": None}, "needs the key tolerance"),
        ({"tolerence": 1}, "Did you mean 'tolerance'"),
        ({"kind": "rate"}, "needs the key rate"),
        ({"law": "normal"}, "law does not apply"),
        ({"decay": "sqrt(n)"}, "must fall as n grows"),
        ({"decay": "1/m"}, "uses 'm'"),
        ({"decay": "n^-r"}, "uses 'r'"),
        ({"decay": "1/n", "relation": "above"}, "can have no decay"),
        ({"decay": "1/n", "where": {"n": [64, 128]}}, "three or more values of n"),
        ({"grid": "mian"}, "Did you mean 'main'"),
        ({"estimator": "mel"}, "Did you mean 'mle'"),
        ({"parameter": "mu2"}, "no parameter called 'mu2'"),
        ({"where": {"beta": 1.3}}, "none of its cells has beta = 1.3"),
        ({"when": "beta < 1"}, "holds in none"),
        ({"along": "y0"}, "must be a positive number"),
        ({"kind": "law", "law": "mixed-normal"}, r"statistics: \[limit\]"),
        ({"kind": "vanishes", "quantity": "centred"}, r"statistics: \[centring\]"),
        ({"kind": "vanishes", "scale": 2}, "only with `quantity: centred`"),
        ({"kind": "median", "target": "finite-sample"}, "a coverage or an efficiency"),
        ({"target": "finite-sample", "decay": "1/n"}, "holds at each n"),
        ({"kind": "vanishes", "statistic": "remainder"}, "list none"),
        ({"kind": "vanishes", "quantity": "distance"}, "`reference` together"),
        ({"parts": [{"name": "a"}, {"name": "a"}]}, "two parts are called 'a'"),
        (
            {"map": {"grid": "main", "estimator": "mle", "parameter": "lam", "x": "T", "y": "beta"}},
            "vary nothing but",
        ),
    ],
)
def test_a_bad_claim_is_refused_before_any_work(change, message):
    with pytest.raises(InputError, match=message):
        design_of(load_study({"grid": GRID, "claims": [COVERS | change]}))


def test_an_id_is_used_once():
    with pytest.raises(InputError, match="two claims are called 'c'"):
        design_of(load_study({"grid": GRID, "claims": [COVERS, COVERS]}))
