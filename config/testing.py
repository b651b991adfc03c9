"""The testing study's plug-ins, which use a fit as its user would."""

import warnings

import numpy as np

import stableou as so


def tests(path: so.Path, rng: np.random.Generator, restrictions: str, skewed: bool = False) -> so.Estimate:
    """The p-value of each method. The summary turns extras named p_* into rejection rates."""
    fit = _fit(path, skewed)
    extras = {f"p_{name}": fit.test(restrictions, name, rng).pvalue for name in ("wald", "lr", "calibrated")}
    return so.Estimate(fit.params.to_array(), extras=extras)


def selection(path: so.Path, rng: np.random.Generator) -> so.Estimate:
    """For each criterion, whether it keeps the second covariate, and whether the third."""
    fit, extras = _fit(path), {}
    for criterion in ("aic", "bic", "calibrated"):
        selected = fit.select(criterion, rng=rng).selected
        extras |= {f"{criterion}_keeps_mu{i}": float(fit.names[i] in selected) for i in (2, 3)}
    return so.Estimate(fit.params.to_array(), extras=extras)


def _fit(path: so.Path, skewed: bool = False) -> so.Fit:
    with warnings.catch_warnings(action="ignore", category=so.FitWarning):
        return so.fit(path.y, path.x, T=path.T, model=so.Model(skewed=skewed))
