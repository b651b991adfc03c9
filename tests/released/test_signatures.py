"""A program written against the release still finds its names and arguments. More may be added."""

import json

import numpy as np
import pytest

import stableou as so
from tests.released.surface import MEMBERS, STORED, breaks, examples, signature, signatures

RELEASED = json.loads(STORED.read_text())["signatures"]
# The changelog gives the upgrade step for each. `resamples` is still 399 wherever that was enough.
CHANGED = {
    "so.fit": ["the default of intercept was True, and is None"],
    "so.save_report": ["the default of interval was 'wald', and is 'auto'"],
    "Fit.conf_int": [
        "the default of method was 'wald', and is 'auto'",
        "the default of resamples was 399, and is None",
    ],
    "study.plot": [
        "the default of measure was 'rmse', and is 'median_abs_error'",
        "the default of x was 'n', and is None",
    ],
    "Fit.summary": ["the default of interval was 'wald', and is 'auto'"],
}


def test_every_released_call_still_works_and_gives_its_documented_type():
    objects = examples()
    assert {f"{label}.{name}" for label in MEMBERS for name in MEMBERS[label].split()} <= RELEASED.keys()
    now = signatures(objects)
    found = {name: breaks(old, now[name]) if name in now else ["gone"] for name, old in RELEASED.items()}
    assert {name: ways for name, ways in found.items() if ways} == CHANGED

    fit, table = objects["Fit"], objects["conf_int"]
    assert isinstance(fit, so.Fit) and isinstance(fit.path, so.Path) and isinstance(objects["Path"], so.Path)
    assert all(
        isinstance(theta, so.Parameters) for theta in (fit.params, fit.stderr, objects["periods"].pooled)
    )
    assert so.Parameters.from_array(fit.params.to_array()) == fit.params
    assert isinstance(fit.summary(), str)
    assert isinstance(table, np.ndarray) and isinstance(fit.cov, np.ndarray)
    assert table["lam", "upper"] == table["lam"][1] == table.loc["lam", "upper"] == table[0, 1]
    assert list(table.to_pandas().index) == fit.names
    assert issubclass(so.InputError, ValueError) and issubclass(so.FitWarning, UserWarning)


@pytest.mark.parametrize(
    ("new", "is_break"),
    [
        (lambda a, b=1, *, c=2: 0, False),
        (lambda a=0, b=1, d=3, c=2, *, e=4, **more: 0, False),
        (lambda a, *, c=2: 0, True),
        (lambda a, bb=1, *, c=2: 0, True),
        (lambda a, d=3, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, /, b=1, *, c=2: 0, True),
        (lambda a, b=1, *, c=3: 0, True),
        (lambda a, b, *, c=2: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
        (0, True),
    ],
)
def test_additions_pass_and_other_changes_do_not(new, is_break):
    assert bool(breaks(signature(lambda a, b=1, *, c=2: 0), signature(new))) == is_break
