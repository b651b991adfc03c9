"""The supported range of the stability index."""

from typing import Any

from stableou.base.checks import finite_number
from stableou.base.errors import InputError

BETA_MIN = 0.2
BETA_MAX = 1.999


def checked_beta(beta: Any) -> float:
    value = finite_number(beta, "beta")
    if not BETA_MIN <= value <= BETA_MAX:
        raise InputError(f"beta must be from {BETA_MIN} to {BETA_MAX}, not {value}.")
    return value
