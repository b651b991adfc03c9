"""Whether the residuals e are what the model says: independent draws from the fitted stable law.

Each check is a chi-square test.

- independence: the portmanteau sum over the rank autocorrelations of e, at m/20 lags, from 5 to 30. Ranks
  need no moments. A pair across a gap keeps its true lag.
- clustering: the same for |e|. It makes no allowance for a fitted volatility.
- symmetry: the sum of e^3/(8 + |e|^3), which weighs the two tails against each other. It is studentised, so
  it holds under any symmetric law.
- shape: Neyman's smooth test, on the Legendre polynomials of degrees 3 to 8 in 2 F(e) - 1. From m = 500 it
  adds exp(-p/0.01), where p is the chance of a larger |e|; and for a fixed beta or skew, that one's score.

The last two are Neyman's C(alpha) tests: what the fitted parameters could explain is projected out of each
moment, so that estimating them leaves the limit law unchanged.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray
from scipy.special import chdtrc, ndtri

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.base.text import aligned, wrapped
from stableou.data.calendars import DAY, seconds
from stableou.inference.design import Design
from stableou.inference.terms import Wave
from stableou.model.law import SHAPE, Law
from stableou.model.model import Model
from stableou.stable.domain import SKEWED_BETA_MIN

# The level of each of the four tests, so that together they raise a false alarm about 4% of the time.
LEVEL = 0.01
LEAST_RESIDUALS = 50
# The polynomials of degree 1 and 2 are all but spent on the location and the scale.
_DEGREES = slice(3, 9)
# Polynomials barely see tails that end early, so the outer 1% gets a moment too, if it should hold five.
_FAR_SHARE, _LEAST_FAR = 0.01, 5
_CHUNK = 2**16
_MEASUREMENT_NOISE = (
    "The residuals are dependent: their rank autocorrelation is {:.2f} at lag 1, so a move tends to be "
    "undone in the next step. That is the mark of measurement noise in the observations, or of a second and "
    "faster time scale. It makes lam too high and the half-life too short. Try longer steps (--resample), "
    "until this check passes."
)


@dataclass(frozen=True)
class Check:
    """A chi-square test of one `assumption`. `failure` says in words what its rejection would mean."""

    assumption: str
    statistic: float
    df: int
    failure: str

    @property
    def pvalue(self) -> float:
        return float(chdtrc(self.df, self.statistic))

    @property
    def fails(self) -> bool:
        return self.pvalue < LEVEL


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """The tests of a fit's residuals.

    Attributes:
        checks: the tests of independence, clustering, symmetry (unless the noise is skewed) and shape.
        residuals: the standardised residual of each step, which is NaN if the step was left out.
        law, shape: the fitted law of the residuals, and its parameters: beta, and any skew.
        autocorrelation, size_autocorrelation: the rank autocorrelations of the residuals and of their
            absolute values, from lag 1.
        pairs: the number of pairs of residuals at each of those lags.
    """

    checks: dict[str, Check]
    residuals: Array
    law: Law
    shape: Array
    autocorrelation: Array
    size_autocorrelation: Array
    pairs: Array

    @property
    def findings(self) -> list[str]:
        """In plain words, the assumptions that fail."""
        return [check.failure for check in self.checks.values() if check.fails]

    def table(self) -> list[list[str]]:
        """The tests as rows of text, under a header."""
        rows = [["Assumption", "chi-square", "df", "p-value", f"at {LEVEL:.0%}"]]
        for check in self.checks.values():
            numbers = f"{check.statistic:.1f}", str(check.df), p_text(check.pvalue)
            rows.append([check.assumption, *numbers, "FAILS" if check.fails else "passes"])
        return rows

    def __repr__(self) -> str:
        return "\n".join([*aligned(self.table()), *(wrapped(finding, "- ") for finding in self.findings)])


def p_text(pvalue: float) -> str:
    return "<0.0001" if pvalue < 1e-4 else f"{pvalue:.4f}"


def diagnose(
    residuals: Array, law: Law, shape: Array, known: Sequence[int] = (), advice: Mapping[str, str] = {}
) -> Diagnostics:
    """Test that the residuals are independent draws from a law.

    `known` holds the places in `shape` that were not estimated. `advice` is added to each check's failure.
    """
    present = ~np.isnan(residuals)
    eps = residuals[present]
    if len(eps) < LEAST_RESIDUALS:
        raise InputError(f"The diagnostics need {LEAST_RESIDUALS} transitions, and the fit has {len(eps)}.")
    lags = min(30, max(5, len(eps) // 20))
    correlations, pairs = rank_autocorrelation(eps, present, lags)
    sizes, _ = rank_autocorrelation(np.abs(eps), present, lags)
    checks = {
        "independence": _portmanteau(
            "Residuals are uncorrelated",
            correlations,
            pairs,
            "The residuals are dependent: {}. The drift misses structure, such as seasons, a second time "
            "scale or averaging within steps, so standard errors and forecasts are not to be trusted.",
        ),
        "clustering": _portmanteau(
            "Their sizes do not cluster",
            sizes,
            pairs,
            "The sizes of the residuals are dependent: {}. The scale is not constant, or changes in a way "
            "that the model misses. Calm and wild spells pass for heavy tails, so beta is likely too low "
            "and forecast bands miss the current spell.",
        ),
    }
    if law.symmetric:
        skew = _symmetry(eps, law, shape)
        checks["symmetry"] = Check(
            "The noise is symmetric",
            skew**2,
            1,
            "The noise is not symmetric: its large values are mostly "
            f"{'upward' if skew > 0 else 'downward'}. The intercept absorbs part of that, and forecast "
            "bands are too narrow on that side.",
        )
    smooth = _smooth_test(eps, law, shape, known)
    checks["shape"] = Check("The noise is stable", *smooth, _shape_failure(eps, law, shape))
    for name in checks.keys() & advice.keys():
        checks[name] = replace(checks[name], failure=f"{checks[name].failure} {advice[name]}")
    if _looks_like_measurement_noise(correlations, pairs):
        failure = _MEASUREMENT_NOISE.format(correlations[0])
        checks["independence"] = replace(checks["independence"], failure=failure)
    return Diagnostics(checks, residuals, law, shape, correlations, sizes, pairs)


def rank_autocorrelation(values: Array, present: NDArray[np.bool_], lags: int) -> tuple[Array, Array]:
    """Spearman's autocorrelations, centred to have mean 0 under independence, and the pairs behind each."""
    # scipy.stats has rankdata, but takes longer to import than a summary takes to compute.
    order = np.argsort(values)
    firsts = np.flatnonzero(np.diff(values[order], prepend=-np.inf) > 0)
    counts = np.diff(firsts, append=len(values))
    ranks = np.empty(len(values))
    ranks[order] = np.repeat(firsts + (counts - len(values)) / 2, counts)
    scores = np.zeros(len(present))
    scores[present] = ranks / (ranks.std() or 1.0)
    pairs = np.array([np.count_nonzero(present[k:] & present[:-k]) for k in range(1, lags + 1)], dtype=float)
    sums = np.array([scores[k:] @ scores[:-k] for k in range(1, lags + 1)])
    return np.where(pairs > 0, sums / np.maximum(pairs, 1) + 1 / (len(values) - 1), 0.0), pairs


def _looks_like_measurement_noise(correlations: Array, pairs: Array) -> bool:
    """Whether the autocorrelation at lag 1 is negative, and further from zero than any other.

    An error in one value enters two residuals in a row, with opposite signs.
    """
    sizes = correlations * np.sqrt(pairs)
    return bool(sizes[0] < ndtri(LEVEL) and np.abs(sizes).argmax() == 0)


def _portmanteau(assumption: str, correlations: Array, pairs: Array, failure: str) -> Check:
    """Return Ljung and Box's test of the autocorrelations. `failure` has a field for the largest."""
    terms = pairs * correlations**2
    lag = int(terms.argmax())
    evidence = f"their rank autocorrelation is {correlations[lag]:.2f} at lag {lag + 1}"
    return Check(assumption, float(terms.sum()), int(np.count_nonzero(pairs)), failure.format(evidence))


def _chunks(values: Array) -> Iterator[Array]:
    return (values[start : start + _CHUNK] for start in range(0, len(values), _CHUNK))


def _moments(eps: Array, law: Law, shape: Array, count: int) -> Array:
    """Return columns of the scores, of Legendre polynomials in 2 F(eps) - 1, and of a far-tail weight."""
    above = law.sf(eps, shape)
    columns = [
        law.partials(eps, shape).scores(eps).T,
        legvander(1 - 2 * above, _DEGREES.stop - 1)[:, _DEGREES],
    ]
    beyond = 2 * np.minimum(above, 1 - above)
    if count * _FAR_SHARE >= _LEAST_FAR:
        columns.append(np.exp(-beyond / _FAR_SHARE) + _FAR_SHARE * np.expm1(-1 / _FAR_SHARE))
    return np.column_stack(columns)


def _symmetry(eps: Array, law: Law, shape: Array) -> float:
    """Return a statistic that is standard normal under any symmetric law, and positive for upward skew.

    It sums an odd function that counts the tails, less that function's response to a shift of location.
    """
    slopes, sums, squares = np.zeros(2), np.zeros(2), np.zeros((2, 2))
    for part in _chunks(eps):
        density, near = law.partials(part, shape), np.clip(part, -1e50, 1e50)
        denominator = 8 + np.abs(near) ** 3
        odd = np.array([near**3 / denominator, density.d_y])
        slopes += [np.sum(24 * (near / denominator) ** 2), density.d_yy.sum()]
        sums += odd.sum(axis=1)
        squares += odd @ odd.T
    weights = np.array([1.0, -slopes[0] / slopes[1]])
    return float(weights @ sums / np.sqrt(weights @ squares @ weights))


def _smooth_test(eps: Array, law: Law, shape: Array, known: Sequence[int]) -> tuple[float, int]:
    """Neyman's statistic and its degrees of freedom, with covariances by the trapezoid rule in log|y|.

    The score of a shape that is taken as known is one more moment, so that a wrong value shows.
    """
    # The light side of a skewed law can end steeply.
    spacing = 0.04 if law.symmetric else 0.01
    half = np.exp(np.arange(-30.0, 30.0 / shape[0], spacing))
    nodes = np.concatenate([-half, half])
    at_nodes = _moments(nodes, law, shape, len(eps))
    cov = (at_nodes.T * (spacing * np.abs(nodes) * np.exp(law.logpdf(nodes, shape)))) @ at_nodes
    fitted = np.arange(len(cov)) < len(shape) + 2
    fitted[[SHAPE.start + place for place in known]] = False
    # The Gaussian law has no score for beta.
    tested = ~fitted & (cov.diagonal() > 0)
    explained = np.linalg.solve(cov[np.ix_(fitted, fitted)], cov[np.ix_(fitted, tested)])
    totals = np.sum([_moments(part, law, shape, len(eps)).sum(axis=0) for part in _chunks(eps)], axis=0)
    left = totals[tested] - totals[fitted] @ explained
    unexplained = cov[np.ix_(tested, tested)] - cov[np.ix_(tested, fitted)] @ explained
    return float(left @ np.linalg.solve(unexplained, left) / len(eps)), len(left)


def _shape_failure(eps: Array, law: Law, shape: Array) -> str:
    low, high = law.ppf(np.array([0.005, 0.995]), shape)
    beyond = np.count_nonzero((eps < low) | (eps > high))
    return (
        "The residuals do not follow the fitted stable law: its outer 1% should hold "
        f"{len(eps) / 100:,.1f} of them, and holds {beyond:,}. The PP, QQ and tail plots show where the "
        "shapes differ. Take beta as a description, and do not extrapolate far quantiles from it."
    )


def remedies(design: Design, model: Model, beta: float) -> dict[str, str]:
    """Return advice for each check that may fail: up to three options that apply, and are not yet on."""
    series, calendar = design.series, design.series.calendar
    known_shapes = [slot.name for slot in model.law.slots if slot.name in model.known]
    daily = calendar and seconds(calendar.step) <= seconds(DAY) and np.ptp(calendar.dates) >= 14 * DAY
    seasonal = any(isinstance(term, Wave) for term in design.terms)

    # Each option is its words, and whether it applies.
    skewed = "skewed noise (--skewed)", not model.skewed and SKEWED_BETA_MIN < beta < 2
    moving = "a scale that follows the residuals (--volatility score)", not model.volatility
    log = "logarithms (--log)", not series.log and np.nanmin(series.y) > 0
    by_check: dict[str, list[tuple[str, object]]] = {
        "independence": [
            ("weekday effects (--weekdays)", daily and not (design.days or model.b)),
            ("seasons (--harmonics)", not (seasonal or model.b)),
            ("covariates in the level (--baseline)", series.x_names and not model.baseline),
            ("a rate that varies (--reversion)", not (model.reversion or model.a)),
        ],
        "clustering": [
            moving,
            ("a scale that follows a column (--scale)", not (model.scale or model.c)),
            log,
        ],
        "symmetry": [skewed, ("estimating beta, with skewed noise (--skewed)", beta == 2), log],
        "shape": [(f"estimating {' and '.join(known_shapes)}", known_shapes), skewed, moving, log],
    }
    return {check: _advice(options) for check, options in by_check.items()}


def _advice(options: list[tuple[str, object]]) -> str:
    words = [text for text, applies in options if applies][:3]
    if not words:
        return "No option is left for this. A fit to each period (--period) shows whether the series changes."
    if len(words) == 1:
        return f"Try {words[0]}."
    return f"Try {', '.join(words[:-1])} or {words[-1]}."
