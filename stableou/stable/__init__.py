"""The standard stable law: symmetric, with characteristic function exp(-|u|^beta), or skewed in S0 form."""

from stableou.stable.functions import cdf, derivatives, information, logpdf, pdf, ppf, sample, sf
from stableou.stable.symmetric import moment

__all__ = ["cdf", "derivatives", "information", "logpdf", "moment", "pdf", "ppf", "sample", "sf"]
