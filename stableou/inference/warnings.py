"""What a user must hear at once about a fit."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from stableou.estimators.status import Status
from stableou.inference.screening import NOTED_TIES, rounding_message, ties_message

if TYPE_CHECKING:
    from stableou.inference.result import Fit

NEAR_GAUSSIAN = 1.95
SMALL_STEP = 0.05
LOW_LEVEL = 0.1
# With this standard error, the interval for skew can span its whole range.
_VAGUE_SKEW = 0.5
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


def fit_warnings(fitted: Fit, ties: float) -> list[str]:
    series, path, estimates, at = fitted.design.series, fitted.path, fitted.result, fitted.layout
    status = Status(estimates.status.item(0))
    found = list(series.doubts)
    if status >= Status.FAILED:
        found.append(f"The fit failed: {status.meaning}. {_ADVICE.get(status, '')}".strip())
    else:
        found += _noise_warnings(fitted, status)
    if fitted.procedure.literal and abs((lam := fitted.values[at.lam]) * path.h) > SMALL_STEP:
        found.append(
            f"The paper's literal formulas take lam dt as small, but it is {lam * path.h:.2g}, which "
            f"biases the estimates by some {abs(lam * path.h) / 2:.0%}. Pass literal=False (--no-literal), "
            "or use mle."
        )
    if estimates.rivals is not None and fitted.usable and not math.isnan(estimates.rivals[0]):
        place = int(at.free.argmax())
        found.append(
            f"The likelihood has a rival peak, nearly as high, at {fitted.names[place]} = "
            f"{estimates.rivals[0]:.8g}; the estimate is {fitted.values[place]:.8g}. A few steps after "
            "the largest jumps decide between them, so Wald's intervals for the drift may be far too short."
        )
    rounding = None
    if fitted.complete:
        scale = math.exp(fitted.procedure.estimator.dynamics(path).typical_log_scale(fitted.values))
        rounding = rounding_message(series, path, scale)
    if rounding or ties >= NOTED_TIES:
        found.append(rounding or ties_message(series, path))
    return found


def _noise_warnings(fitted: Fit, status: Status) -> list[str]:
    at, theta, stderr, found = fitted.layout, fitted.values, fitted.result.stderr[0], []
    beta = theta[at.beta]
    near_two = beta > NEAR_GAUSSIAN or (beta > 1.7 and beta + 1.96 * stderr[at.beta] > 2)
    if near_two and at.free[at.beta]:
        found.append(
            f"beta ({beta:.4g}) is at or near its edge, 2, so the noise may be Gaussian. The drift (lam "
            "and mu) is then learnt from the length of the period, not from the number of rows: it cannot "
            "be estimated consistently on a fixed period, and its intervals hold only if T spans many "
            "half-lives."
        )
    if status not in (Status.OK, Status.PARAMETER_AT_EDGE) and not (found and status == Status.BETA_AT_EDGE):
        found.append(f"Take care: {status.meaning}.")
    if fitted.procedure.model.skewed and at.free[skew := at.place("skew")]:
        if near_two or (beta > 1.7 and stderr[skew] > _VAGUE_SKEW):
            found.append(
                f"With beta ({beta:.4g}) so near 2, skew has little meaning: it barely changes the law, and "
                "rests on a few large jumps at most. Fit without it."
            )
        elif abs(theta[skew]) >= at.upper[skew]:
            found.append(
                f"skew ({theta[skew]:.4g}) is at the edge of its range: nearly all large jumps go "
                f"{'up' if theta[skew] > 0 else 'down'}. Its standard error does not hold there, so use the "
                "calibrated interval."
            )
    return found + (_volatility_warnings(fitted) if at.volatility else [])


def _volatility_warnings(fitted: Fit) -> list[str]:
    at, theta = fitted.layout, fitted.values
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
        f"{at.names[place]} ({edge:g}) is at the edge of its range, where its interval is cut: {meaning}."
        for (place, edge), meaning in edges.items()
        if at.free[place] and theta[place] == edge
    ]
