"""The calibration study's plug-in: Wald's intervals, but only where a fit's summary gives no warning."""

import warnings

import numpy as np

import stableou as so


def unwarned(path: so.Path, rng: np.random.Generator) -> so.Estimate:
    """`mle`, with no standard error for a parameter whose interval is warned against."""
    with warnings.catch_warnings(action="ignore", category=so.FitWarning):
        fit = so.fit(path.y, path.x, T=path.T)
    stderr, said = fit.stderr.to_dict(), " ".join(fit.warnings)
    for name in stderr:
        group = "beta and sigma" if name in ("beta", "sigma") else "lam and mu"
        if f"intervals for {group} may miss" in said:
            stderr[name] = np.nan
    return so.Estimate(fit.params, list(stderr.values()), log_sigma=True)
