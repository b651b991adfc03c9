"""Replicates in the stored layout, whose laws are known: errors are normal, given a random bound."""

import numpy as np
import xarray as xr
from scipy import stats

NAMES = ["lam", "mu1", "beta", "sigma"]
TRUTH = np.array([1.0, 2.0, 1.5, 3.0])
FIT = ("cell", "estimator", "replicate")


def synthetic(replicates, widths=(1.0,), cells=1, seed=0, correlation=0.0):
    """Each estimator's standardised error has the standard deviation in `widths`. It reports the bound."""
    rng = np.random.default_rng(seed)
    bound = 0.02 * np.exp(rng.normal(0, 0.4, (cells, replicates, 4)))
    common = rng.normal(size=(cells, 1, replicates, 4))
    own = rng.normal(size=(cells, len(widths), replicates, 4))
    z = (np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own) * np.reshape(widths, (-1, 1, 1))
    stderr = np.broadcast_to(bound[:, None], z.shape).copy()
    estimate = TRUTH + z * stderr
    estimate[..., 3] = TRUTH[3] * np.exp(z[..., 3] * stderr[..., 3] / TRUTH[3])
    stderr[..., 3] *= estimate[..., 3] / TRUTH[3]
    return xr.Dataset(
        {
            "truth": (("cell", "parameter"), np.tile(TRUTH, (cells, 1))),
            "estimate": ((*FIT, "parameter"), estimate),
            "stderr": ((*FIT, "parameter"), stderr),
            "pvalue": ((*FIT, "parameter"), 2 * stats.norm.sf(np.abs(z))),
            "joint_pvalue": (FIT, stats.chi2.sf((z**2).sum(axis=-1), 4)),
            "status": (FIT, np.zeros(z.shape[:3], np.int8)),
            "bound": (("cell", "replicate", "parameter"), bound),
            "log_sigma": (("cell", "estimator"), np.ones(z.shape[:2], bool)),
        },
        coords={
            "cell": [f"c{k}" for k in range(cells)],
            "estimator": [f"e{k}" for k in range(len(widths))],
            "parameter": NAMES,
        },
    )


def blank(data, where, status=None):
    """Erase the results at an index along (cell, estimator, replicate, parameter)."""
    for name in ("estimate", "stderr", "pvalue"):
        data[name].values[where] = np.nan
    data["joint_pvalue"].values[where[:3]] = np.nan
    if status is not None:
        data["status"].values[where[:3]] = status
