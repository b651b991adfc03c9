"""The unit-root study's plug-ins: three published tests, and ours."""

import math
import warnings

import numpy as np

import stableou as so

# The Dickey-Fuller test's critical values at 5%, by the number of observations.
CRITICAL = {30: -2.93, 100: -2.89}


def rivals(path: so.Path, rng: np.random.Generator) -> so.Estimate:
    """The tests of Zhang, Yu and McLeod's table, which reject a unit root when their statistic is low."""
    n, z = len(path.y), path.y - path.y.mean()
    total, cross = float(z @ z), float(z[:-1] @ z[1:])
    first, last = float(z[0]), float(z[-1])
    before, after = total - last**2, total - first**2

    # Least squares with an intercept. Since z sums to 0, the lagged values sum to -last.
    xx, xy = before - last**2 / (n - 1), cross - first * last / (n - 1)
    yy = after - first**2 / (n - 1)
    t = (xy / xx - 1) * math.sqrt(xx * (n - 3) / (yy - xy**2 / xx))

    r = exact_ar1(n, total, cross, before - first**2)
    pivotal = (r - 1) * math.sqrt(before * (n - 2) / (after - 2 * r * cross + r**2 * before))
    extras = {
        "t": t,
        "p_DF": at_five_percent(t - CRITICAL[n]),
        "p_MLEn": at_five_percent((n * (r - 1) - (-13.02 + 25.05 / n - 18.38 / n**2)) / 5),
        "p_MLEp": at_five_percent(pivotal - (-2.531 - 2.062 / n - 17.529 / n**2)),
    }
    return so.Estimate({}, extras=extras)


def exact_ar1(n: int, total: float, cross: float, inner: float) -> float:
    """The exact Gaussian maximum likelihood estimate: the middle root of the cubic score equation."""
    lead = (1 - n) * inner
    a, b, c = (n - 2) * cross / lead, (n * inner + total) / lead, -n * cross / lead
    radius = math.sqrt(a * a - 3 * b) / 3
    angle = math.acos((2 * a**3 - 9 * a * b + 27 * c) / (54 * radius**3))
    return -2 * radius * math.cos((angle - 2 * math.pi) / 3) - a / 3


def at_five_percent(excess: float) -> float:
    """A stand-in for the p-value: it rises with the statistic, and is 0.05 at the critical value.

    The table gives no other level. The order of the values is all that size-corrected power needs.
    """
    return 1 / (1 + 19 * math.exp(min(-2 * excess, 700)))


def stableou(path: so.Path, rng: np.random.Generator) -> so.Estimate:
    """The default test of lam = 0, which is two-sided. It estimates the mean, beta and sigma too."""
    with warnings.catch_warnings(action="ignore", category=so.FitWarning):
        test = so.fit(path.y, T=path.T).test("lam = 0", rng=rng)
    return so.Estimate({}, extras={"p_stableou": test.pvalue})
