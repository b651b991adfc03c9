"""The estimators of a study, with a choice of intervals."""

from typing import Any

from stableou.base.errors import InputError
from stableou.estimators.protocol import Estimator


def study_estimator(method: str, **options: Any) -> Estimator:
    """A built-in estimator, which also takes the option `interval`."""
    from stableou.estimators.registry import builtin

    interval = options.pop("interval", "wald")
    if interval != "wald":
        raise InputError(f"interval must be 'wald', not {interval!r}.")
    return builtin(method, **options)
