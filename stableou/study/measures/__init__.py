"""Performance measures of estimators, each with its Monte Carlo error and its count."""

from stableou.study.measures.summary import summarise

__all__ = ["summarise"]
