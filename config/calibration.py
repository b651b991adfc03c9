"""The calibration study's plug-in, which uses a fit as its user would."""

import warnings

import numpy as np

import stableou as so


def settling(path: so.Path, rng: np.random.Generator, level: float) -> so.Estimate:
    """The default intervals with their ends, and what the fit says of the half-life and the true `level`."""
    with warnings.catch_warnings(action="ignore", category=so.FitWarning):
        fit = so.fit(path.y, T=path.T, trend=True)
        bounds, found = fit.conf_int(), fit.long_run_level
    extras = {
        "half_life_bounded": bounds["lam", "lower"] > 0,
        "level_given": np.isfinite(found.estimate),
        "level_missed": found.lower > level or found.upper < level,
        "corrected_lam": fit.corrected_lam,
    }
    return so.Estimate(
        fit.params.to_array(),
        fit.stderr.to_array(),
        intervals={0.95: np.asarray(bounds)},
        extras={name: float(value) for name, value in extras.items()},
    )
