"""The option to try next when a check fails. None is named that is already on, or that cannot apply."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stableou.data.calendars import DAY, seconds
from stableou.inference.terms import Wave
from stableou.stable.domain import SKEWED_BETA_MIN

if TYPE_CHECKING:
    from stableou.inference.result import Fit


def remedies(fit: Fit) -> dict[str, str]:
    """A sentence for each check, with up to three options."""
    model, design, series = fit.model, fit.design, fit.design.series
    beta, calendar = fit.values[fit.layout.beta], series.calendar
    shapes = [name for name in fit.layout.names[fit.layout.shape] if name in model.known]
    daily = calendar and seconds(calendar.step) <= seconds(DAY) and np.ptp(calendar.dates) >= 14 * DAY
    seasonal = any(isinstance(term, Wave) for term in design.terms)

    # Each option is its words, and whether it applies.
    skewed = "skewed noise (--skewed)", not model.skewed and SKEWED_BETA_MIN < beta < 2
    moving = "a scale that follows the residuals (--volatility score)", not model.volatility
    log = "logarithms (--log)", not series.log and np.nanmin(series.y) > 0
    options: dict[str, list[tuple[str, object]]] = {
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
        "shape": [(f"estimating {' and '.join(shapes)}", shapes), skewed, moving, log],
    }
    return {
        check: _advice([words for words, applies in own if applies][:3]) for check, own in options.items()
    }


def _advice(options: list[str]) -> str:
    if not options:
        return "No option is left for this. A fit to each period (--period) shows whether the series changes."
    if len(options) == 1:
        return f"Try {options[0]}."
    return f"Try {', '.join(options[:-1])} or {options[-1]}."
