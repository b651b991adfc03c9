"""A script written against the released commands still works. More flags and keys may be added."""

import json

import numpy as np
import pytest

from tests.released.surface import STORED, fit_json, flags

RELEASED = json.loads(STORED.read_text())
# The changelog gives the upgrade step for each.
GONE = ("/params/", "/stderr/", "/conf_int/")
REDEFINED = ("/half_life",)


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_every_released_flag_is_still_there(command):
    now = flags(command)
    assert {flag: now.get(flag, "gone") for flag in RELEASED["flags"][command]} == RELEASED["flags"][command]


def test_the_json_of_a_fit_keeps_its_keys_and_values(tmp_path):
    now = fit_json(tmp_path)
    kept = {key: value for key, value in RELEASED["fit --json"].items() if not key.startswith(GONE)}
    assert not kept.keys() - now.keys()
    for key, value in kept.items():
        assert type(now[key]) is type(value), key
        if key in REDEFINED:
            continue
        if np.size(value) and np.asarray(value).dtype == float:
            # test_answers.py holds the digits. This would notice a changed default, or keys mixed up.
            np.testing.assert_allclose(now[key], value, rtol=1e-4, atol=1e-9, err_msg=key)
        else:
            assert now[key] == value, key
