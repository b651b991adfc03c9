"""When the asymptotic intervals are not to be trusted. docs/intervals.md gives the evidence for the rule."""

from stableou.base.checks import Array
from stableou.model.path import Path

NEAR_GAUSSIAN = 1.2


def drift_is_doubtful(path: Path, values: Array) -> bool:
    return bool(values[-2] > NEAR_GAUSSIAN and values[0] * path.T < 100)


def caution(path: Path, values: Array) -> str | None:
    """Why Wald's intervals may miss too often for this fit, or None."""
    if drift_is_doubtful(path, values):
        return "The asymptotic intervals for lam and mu are too narrow here. Use the calibrated ones."
    return None
