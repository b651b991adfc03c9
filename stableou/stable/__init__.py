"""The standard stable law: symmetric, with characteristic function exp(-|u|^beta), or skewed in S0 form."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stableou.stable.functions import cdf, derivatives, information, logpdf, moment, pdf, ppf, sample, sf

__all__ = ["cdf", "derivatives", "information", "logpdf", "moment", "pdf", "ppf", "sample", "sf"]


def __getattr__(name: str) -> Any:
    """The functions load on first use, so that reading the limits in `domain` does not import numba."""
    if name not in __all__:
        raise AttributeError(f"module 'stableou.stable' has no attribute {name!r}")
    globals()[name] = getattr(import_module("stableou.stable.functions"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
