"""The option to try next when a check fails. None is named that is already on, or that cannot apply."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stableou.data.calendars import DAY, Calendar
from stableou.data.durations import seconds
from stableou.inference.terms import Wave
from stableou.stable.skewed.domain import SKEWED_BETA_MIN

if TYPE_CHECKING:
    from stableou.inference.result import Fit


def remedies(fitted: Fit) -> dict[str, str]:
    """A sentence for each check."""
    model, design, series = fitted.procedure.model, fitted.design, fitted.design.series
    beta = fitted.values[fitted.layout.beta]
    shapes = [name for name in fitted.layout.names[fitted.layout.shape] if name in model.known]
    daily = (
        series.calendar and seconds(series.calendar.step) <= seconds(DAY) and _spans_weeks(series.calendar)
    )
    seasonal = any(isinstance(term, Wave) for term in design.terms)

    def option(words: str, applies: object) -> list[str]:
        return [words] if applies else []

    skewed = option("skewed noise (--skewed)", not model.skewed and SKEWED_BETA_MIN < beta < 2)
    moving = option("a scale that follows the residuals (--volatility score)", not model.volatility)
    log = option("logarithms (--log)", not series.log and np.nanmin(series.y) > 0)
    freed = option(f"estimating {' and '.join(shapes)}", shapes)
    options = {
        "independence": [
            *option("weekday effects (--weekdays)", daily and not (design.days or model.b)),
            *option("seasons (--harmonics)", not (seasonal or model.b)),
            *option("covariates in the level (--baseline)", series.x_names and not model.baseline),
            *option("a rate that varies (--reversion)", not (model.reversion or model.a)),
        ],
        "clustering": [
            *moving,
            *option("a scale that follows a column (--scale)", not (model.scale or model.c)),
            *log,
        ],
        "symmetry": [*skewed, *option("estimating beta, with skewed noise (--skewed)", beta == 2), *log],
        "shape": [*freed, *skewed, *moving, *log],
    }
    last = "No option is left for this. A fit to each period (--period) shows whether the series changes."
    return {check: f"Try {_either(own[:3])}." if own else last for check, own in options.items()}


def _spans_weeks(calendar: Calendar) -> bool:
    return bool(calendar.dates[-1] - calendar.dates[0] >= 14 * DAY)


def _either(options: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(options[:-1]), options[-1]]))
