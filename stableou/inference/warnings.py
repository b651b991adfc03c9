"""What a user must hear at once about a fit."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from stableou.estimators.status import Status
from stableou.inference.design import is_constant
from stableou.inference.screening import NOTED_TIES, rounding_message, same_row_messages, ties_message

if TYPE_CHECKING:
    from stableou.inference.result import Fit

NEAR_GAUSSIAN = 1.95
SMALL_STEP = 0.05
LOW_LEVEL = 0.1
# With this standard error, the interval for skew can span its whole range.
_VAGUE_SKEW = 0.5
# Below this beta, the error of taking X at the left end of a step shows beside the noise.
_SHARP_BETA = 0.9
_ADVICE = {
    Status.NEGATIVE_AUTOREGRESSION: "At this step the series has no memory, or alternates. "
    "The model is for levels: returns or differences must be summed first.",
    Status.LEFT_PARAMETER_SPACE: "The method mle has safeguards against that.",
    Status.TIES: "Much of the series follows the drift exactly, as values that were interpolated do.",
}


class FitWarning(UserWarning):
    """A fit failed, or its numbers need care.

    Example:
        >>> import warnings
        >>> alternating = np.resize([1, -1], 200) + so.stable.sample(1.5, 200, rng=1) / 10
        >>> with warnings.catch_warnings(action="ignore", category=so.FitWarning):
        ...     so.fit(alternating).usable
        False
    """


def level_warnings(level: float) -> list[str]:
    """In statsmodels, conf_int(0.05) is the 95% interval."""
    message = (
        f"These are {100 * level:g}% intervals: level is the coverage, not alpha. "
        f"For {100 * (1 - level):g}%, give {1 - level:g}."
    )
    return [message] if level <= LOW_LEVEL else []


def fit_warnings(fit: Fit, ties: float) -> list[str]:
    series, path, estimates, at = fit.design.series, fit.path, fit.result, fit.layout
    status = Status(estimates.status.item(0))
    found = list(series.warnings)
    if status >= Status.FAILED:
        found.append(f"The fit failed: {status.meaning}. {_ADVICE.get(status, '')}".strip())
    else:
        found += _noise_warnings(fit, status)
    if fit.procedure.literal and abs((lam := fit.values[at.lam]) * path.h) > SMALL_STEP:
        found.append(
            f"The paper's literal formulas take lam dt as small, but it is {lam * path.h:.2g}, which "
            f"biases the estimates by some {abs(lam * path.h) / 2:.0%}. Pass literal=False (--no-literal), "
            "or use mle."
        )
    if estimates.rivals is not None and fit.usable and not math.isnan(estimates.rivals[0]):
        place = int(at.free.argmax())
        found.append(
            f"The likelihood has a rival peak, nearly as high, at {fit.names[place]} = "
            f"{estimates.rivals[0]:.8g}; the estimate is {fit.values[place]:.8g}. The data barely decide "
            "between them. The default intervals hold both."
        )
    rounding = None
    if fit.complete:
        scale = math.exp(fit.procedure.estimator.dynamics(path).typical_log_scale(fit.values))
        rounding = rounding_message(series, path, scale)
    if rounding or ties >= NOTED_TIES:
        found.append(rounding or ties_message(series, path))
    return found


def covariate_warnings(fit: Fit) -> list[str]:
    """The warnings about the user's own covariates. They take time, so they wait until they are asked for."""
    design, series = fit.design, fit.design.series
    if not (fit.complete and series.x_names):
        return []
    found = same_row_messages(series, fit.path, np.asarray(fit.residuals))
    varies = not all(map(is_constant, series.x[:-1][fit.path.rows].T))
    if varies and design.observe == "sampled" and fit.values[fit.layout.beta] < _SHARP_BETA:
        found.append(
            f"With beta under {_SHARP_BETA}, the drift is estimated so sharply that small errors in your "
            "covariates can bias it beyond its intervals. A change within a step is such an error."
        )
    return found


def _noise_warnings(fit: Fit, status: Status) -> list[str]:
    at, theta, stderr, found = fit.layout, fit.values, fit.result.stderr[0], []
    beta = theta[at.beta]
    near_two = beta > NEAR_GAUSSIAN or (beta > 1.7 and beta + 1.96 * stderr[at.beta] > 2)
    if near_two and at.free[at.beta]:
        found.append(
            f"beta ({beta:.4g}) is at or near its edge, 2, so the noise may be nearly Gaussian. The drift "
            "(lam and mu) is then learnt from the length of the period: more rows in the same period would "
            "not improve it."
        )
    if status not in (Status.OK, Status.PARAMETER_AT_EDGE) and not (found and status == Status.BETA_AT_EDGE):
        found.append(f"Take care: {status.meaning}.")
    if fit.procedure.model.skewed and at.free[skew := at.place("skew")]:
        if near_two or (beta > 1.7 and stderr[skew] > _VAGUE_SKEW):
            found.append(
                f"With beta ({beta:.4g}) so near 2, skew has little meaning: it barely changes the law, and "
                "rests on a few large jumps at most. Fit without it."
            )
        elif abs(theta[skew]) >= at.upper[skew]:
            found.append(
                f"skew ({theta[skew]:.4g}) is at the edge of its range: nearly all large jumps go "
                f"{'up' if theta[skew] > 0 else 'down'}."
            )
    return found + (_volatility_warnings(fit) if at.volatility else [])


def _volatility_warnings(fit: Fit) -> list[str]:
    at, theta = fit.layout, fit.values
    keep, gain = at.place("keep"), at.place("gain")
    if theta[gain] == 0:
        said = "gain is 0: the sizes of the residuals do not cluster, and keep has no meaning."
        return [f"{said} Fit without volatility."] if at.free[gain] else []
    edges = {
        (keep, at.lower[keep]): "the scale remembers only the last residual",
        (keep, at.upper[keep]): "the scale does not return to its level, so sigma says little",
        (gain, at.upper[gain]): "the scale moves as fast as it may",
    }
    return [
        f"{at.names[place]} ({edge:g}) is at the edge of its range: {meaning}."
        for (place, edge), meaning in edges.items()
        if at.free[place] and theta[place] == edge
    ]
