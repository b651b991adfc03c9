"""The warnings about a fit's data and model."""

import math
from itertools import pairwise

import numpy as np

from stableou.base.checks import Array
from stableou.data.series import Series
from stableou.estimators.status import Status
from stableou.inference.design import is_constant
from stableou.inference.estimation import Estimation
from stableou.inference.screening import NOTED_TIES, share_of_ties, ties, ties_message
from stableou.model.path import Path

_NEAR_GAUSSIAN = 1.95
# The most that lam h may be in the paper's literal formulas.
_SMALL_STEP = 0.05
# Rounding to more than this share of the one-step scale is reported.
_COARSE = 0.25
# The test for a covariate that acts on its own row takes so many steps at most, and rejects beyond so many
# standard errors. Chance passes those once in 16,000 times.
_SAME_ROW_STEPS, _SAME_ROW_Z = 2**16, 4.0
# With this standard error, the interval for skew can span its whole range.
_VAGUE_SKEW = 0.5
# Below this beta, the error of taking X at the left end of a step shows beside the noise.
_SHARP_BETA = 0.9
_ADVICE = {
    Status.NEGATIVE_AUTOREGRESSION: "At this step the series has no memory, or alternates. "
    "The model is for levels: returns or differences must be summed first.",
    Status.COLLAPSED: "A drift that meets a few rows exactly then outweighs all the others. "
    "Use fewer covariates or a longer series, or fix beta.",
    Status.LEFT_PARAMETER_SPACE: "The method mle has safeguards against that.",
    Status.TIES: "Much of the series follows the drift exactly, as values that were interpolated do.",
}


class FitWarning(UserWarning):
    """A fit failed, or its numbers need care. `Fit.warnings` lists a fit's, and the summary prints them.

    A warning says that:

    - the reading of the data is in doubt, or the fit failed or ended with a status other than "ok";
    - beta is over 1.95, or is over 1.7 with 2 in its Wald interval, so the noise may be nearly Gaussian;
    - skew has little meaning near beta = 2, gain is 0, or skew, keep or gain is at the edge of its range;
    - the likelihood has a rival peak that is nearly as high;
    - 5% or more of the increments are zero, or the values are rounded to over a quarter of a step's scale;
    - the paper's literal formulas are used with |lam dt| over 0.05;
    - a covariate seems to act on its own row, or varies while beta is under 0.9 (in the list alone);
    - a confidence set is empty or in pieces, or its level is 0.1 or less, and so is likely meant as alpha;
    - the forecast of a positive series has a negative 2.5% quantile.

    Example:
        >>> import warnings
        >>> alternating = np.resize([1, -1], 200) + so.stable.sample(1.5, 200, rng=1) / 10
        >>> with warnings.catch_warnings(action="ignore", category=so.FitWarning):
        ...     so.fit(alternating).usable
        False
    """


def all_warnings(fit: Estimation) -> list[str]:
    """Return the warnings that `fit` issues, and those about the covariates, which take longer to find."""
    return fit_warnings(fit) + _covariate_warnings(fit)


def fit_warnings(fit: Estimation) -> list[str]:
    """Return the warnings that `fit` issues at once."""
    series, path, status = fit.design.series, fit.path, fit.status
    found = list(series.warnings)
    if fit.usable:
        found += _noise_warnings(fit)
    else:
        found.append(f"The fit failed: {status.meaning}. {_ADVICE.get(status, '')}".strip())
    lam_h = fit.values[fit.layout.lam] * path.h if fit.estimator.literal else 0.0
    if abs(lam_h) > _SMALL_STEP:
        found.append(
            f"The paper's literal formulas take lam dt as small, but it is {lam_h:.2g}, which biases the "
            f"estimates by some {abs(lam_h) / 2:.0%}. Pass literal=False (--no-literal), or use mle."
        )
    rivals = fit.estimates.rivals
    if rivals is not None and fit.usable and not math.isnan(rivals[0]):
        place = int(fit.layout.free.argmax())
        found.append(
            f"The likelihood has a rival peak, nearly as high, at {fit.names[place]} = {rivals[0]:.8g}; the "
            f"estimate is {fit.values[place]:.8g}. The data barely decide between them. The default "
            "intervals hold both."
        )
    if fit.complete and (rounding := _rounding_warning(fit)):
        found.append(rounding)
    elif share_of_ties(path) >= NOTED_TIES:
        found.append(ties_message(series, path))
    return found


def _noise_warnings(fit: Estimation) -> list[str]:
    layout, theta, stderr, status, found = fit.layout, fit.values, fit.stderr, fit.status, []
    beta = theta[layout.beta]
    near_two = beta > _NEAR_GAUSSIAN or (beta > 1.7 and beta + 1.96 * stderr[layout.beta] > 2)
    if near_two and layout.free[layout.beta]:
        found.append(
            f"beta ({beta:.4g}) is at or near its edge, 2, so the noise may be nearly Gaussian. The drift "
            "(lam and mu) is then learnt from the length of the period: more rows in the same period would "
            "not improve it."
        )
    if status not in (Status.OK, Status.PARAMETER_AT_EDGE) and not (found and status == Status.BETA_AT_EDGE):
        found.append(f"Take care: {status.meaning}.")
    if fit.model.skewed and "skew" not in fit.model.known:
        skew = layout.place("skew")
        if near_two or (beta > 1.7 and stderr[skew] > _VAGUE_SKEW):
            found.append(
                f"With beta ({beta:.4g}) so near 2, skew has little meaning: it barely changes the law, and "
                "rests on a few large jumps at most. Fit without it."
            )
        elif abs(theta[skew]) >= layout.upper[skew]:
            found.append(
                f"skew ({theta[skew]:.4g}) is at the edge of its range: nearly all large jumps go "
                f"{'up' if theta[skew] > 0 else 'down'}."
            )
    if layout.volatility:
        found += _volatility_warnings(fit)
    return found


def _volatility_warnings(fit: Estimation) -> list[str]:
    layout, theta = fit.layout, fit.values
    keep, gain = layout.place("keep"), layout.place("gain")
    if theta[gain] == 0:
        message = "gain is 0: the sizes of the residuals do not cluster, and keep has no meaning."
        return [f"{message} Fit without volatility."] if layout.free[gain] else []
    edges = {
        (keep, layout.lower[keep]): "the scale remembers only the last residual",
        (keep, layout.upper[keep]): "the scale does not return to its level, so sigma says little",
        (gain, layout.upper[gain]): "the scale moves as fast as it may",
    }
    return [
        f"{layout.names[place]} ({edge:g}) is at the edge of its range: {meaning}."
        for (place, edge), meaning in edges.items()
        if layout.free[place] and theta[place] == edge
    ]


def _rounding_warning(fit: Estimation) -> str | None:
    """Return a warning if the values lie on a lattice that is coarse beside the noise of one step."""
    series, path = fit.design.series, fit.path
    scale = math.exp(fit.estimator.dynamics(path).typical_log_scale(fit.values))
    fine, coarse = 0.1 * scale, _COARSE * scale
    # One small increment rules that out, and nearly every series has one among its first few.
    for first, second in pairwise(path.y[:65].tolist()):
        if fine < abs(second - first) < coarse:
            return None
    before, after = (ends[:512] for ends in path.transitions())
    sizes = np.sort(np.abs(after - before))
    # Single precision blurs a lattice by this much.
    blur = max(1e-3 * scale, min(fine, 2.4e-7 * np.abs(before).max()))
    gaps = np.diff(sizes, prepend=0.0)
    spacing = gaps.min(where=gaps > blur, initial=np.inf)
    if not coarse < spacing < np.inf or np.abs(sizes / spacing - np.round(sizes / spacing)).mean() > 0.01:
        return None
    repeats = np.flatnonzero(ties(path)) + 1
    rows = f" It repeats its last value on {series.rows.name(repeats)}." if len(repeats) else ""
    return (
        f"{series.y_name!r} is rounded to multiples of {spacing:.3g}, too coarse beside the noise of one "
        f"step ({scale:.3g}): the ties and the rounding error bias the estimates.{rows} "
        "Use more digits, or resample to a longer step."
    )


def _covariate_warnings(fit: Estimation) -> list[str]:
    design, series = fit.design, fit.design.series
    if not (fit.complete and series.x_names):
        return []
    found = _same_row_warnings(series, fit.path, fit.residuals)
    varies = not all(map(is_constant, series.x[:-1][fit.path.rows].T))
    if varies and design.observe == "sampled" and fit.values[fit.layout.beta] < _SHARP_BETA:
        found.append(
            f"With beta under {_SHARP_BETA}, the drift is estimated so sharply that small errors in your "
            "covariates can bias it beyond its intervals. A change within a step is such an error."
        )
    return found


def _same_row_warnings(series: Series, path: Path, residuals: Array) -> list[str]:
    """Warnings for covariates whose value at the end of a step explains the sign of its residual.

    It is a score test on the part of that value that the model's own regressors do not explain.
    """
    steps = path.used_steps()[:_SAME_ROW_STEPS]
    columns = [k for k in range(series.x.shape[1]) if k not in series.same_row and not series.per_step]
    steps = steps[~np.isnan(series.x[steps + 1][:, columns]).any(axis=1)]
    if not columns or len(steps) < 3 * (path.q + 10):
        return []
    known = np.column_stack([path.step_values("averaged")[steps], path.y[steps]])
    later = series.x[steps + 1][:, columns]
    known, later = (block / np.maximum(np.abs(block).max(axis=0), 1e-300) for block in (known, later))
    fresh = later - known @ np.linalg.lstsq(known, later, rcond=None)[0]
    lengths = np.linalg.norm(fresh, axis=0)
    scores = np.abs(np.sign(residuals[steps]) @ fresh)
    found = (scores > _SAME_ROW_Z * lengths) & (lengths > 1e-6 * np.linalg.norm(later, axis=0))
    return [
        f"The residuals follow the value of {name!r} at the end of each step, but a row of covariates drives "
        f"the step that starts at it. If {name!r} acts on its own row, give same_row={name!r} (--same-row)."
        for name in (series.x_names[k] for k in np.array(columns)[found])
    ]
