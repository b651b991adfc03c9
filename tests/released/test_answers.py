"""Today's numbers are the release's, to the solvers' own tolerances."""

import json

import numpy as np
import pytest

from tests.released.answers import GROUPS, STORED, agrees, answers

RELEASED = json.loads(STORED.read_text())
# With observe="continuous" the information is now taken at the estimate, and not at LAD's start. These move
# in their fourth digit, and so have a hundred times their allowance.
for moved in (
    "options: coarse method=mle observe=continuous stderr",
    "terms: continuous stderr",
    "terms: joined rows stderr",
    "intervals: coarse continuous cov",
    "intervals: coarse continuous wald",
):
    RELEASED[moved][1] = 100 * np.array(RELEASED[moved][1], float)


@pytest.mark.parametrize("group", GROUPS)
def test_the_numbers_are_those_of_the_release(group):
    found = {f"{group}: {name}": value for name, (value, _) in answers(group).items()}
    expected = {name: entry for name, entry in RELEASED.items() if name.startswith(f"{group}: ")}
    assert found.keys() == expected.keys()
    wrong = [
        f"{name}\n  now      {found[name]}\n  released {value}\n  allowed  {allowed}"
        for name, (value, allowed) in expected.items()
        if not agrees(found[name], value, allowed)
    ]
    assert not wrong, f"{len(wrong)} of {len(expected)} differ:\n" + "\n".join(wrong)


def test_every_number_would_notice_a_small_error_or_a_nan():
    for name, (value, allowed) in RELEASED.items():
        if allowed is not None and np.isfinite(value).any() and np.nansum(np.abs(value)):
            error = 0.5 if name.endswith("resampled") else 0.002
            assert not agrees(np.multiply(value, 1 + error), value, allowed), name
            assert not agrees(np.multiply(value, np.nan), value, allowed), name
