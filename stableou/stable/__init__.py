"""The standard symmetric stable law, with characteristic function exp(-|u|^beta)."""

from stableou.stable.density import derivatives, logpdf, pdf
from stableou.stable.distribution import cdf, ppf, sf
from stableou.stable.integrals import information, moment
from stableou.stable.sampler import sample

__all__ = ["cdf", "derivatives", "information", "logpdf", "moment", "pdf", "ppf", "sample", "sf"]
