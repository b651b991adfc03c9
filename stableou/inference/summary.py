"""The summary of a fit: as text, as HTML for a notebook, as data for JSON, and in parts for a page."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, is_dataclass
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from stableou.base.checks import Array
from stableou.base.text import WIDTH, aligned, counted, listing, printable, wrapped
from stableou.data.series import Series, time_labels
from stableou.estimators.status import Status
from stableou.inference.confidence import COLUMNS, Intervals
from stableou.inference.diagnostics import LEAST_RESIDUALS, Diagnostics, p_text
from stableou.inference.estimation import Estimation
from stableou.inference.forecast.ahead import QUANTILES, Forecast
from stableou.inference.forecast.backtest import LEVELS, Backtest
from stableou.inference.hypotheses import HypothesisTest
from stableou.inference.intervals.feedback import short_for_its_memory
from stableou.inference.level import HalfLife, LongRunLevel, half_life, long_run_level, time_to_halve
from stableou.inference.periods import Constancy, Periods
from stableou.inference.selection import Selection
from stableou.inference.table import digits_needed, rounded
from stableou.inference.warnings import all_warnings
from stableou.model.law import GAUSSIAN
from stableou.model.model import Model

if TYPE_CHECKING:
    from stableou.inference.comparison import ModelComparison


class PeriodSummary(NamedTuple):
    """The periods' fits, their `estimates` at a summary's level, method and seed, and their test."""

    periods: Periods
    estimates: Array
    constancy: Constancy


@dataclass(frozen=True, eq=False)
class FitSummary:
    """A fit's intervals and diagnostics, and whatever else was asked about it."""

    intervals: Intervals
    tests: Sequence[HypothesisTest] = ()
    selection: Selection | None = None
    by_period: PeriodSummary | None = None
    forecast: Forecast | None = None
    backtest: Backtest | None = None
    comparison: ModelComparison | None = None
    # Why there is no forecast, if one was asked for and the fit does not support it.
    refusal: str | None = None

    @property
    def level(self) -> float:
        return self.intervals.level

    @property
    def fit(self) -> Estimation:
        return self.intervals.fit

    @property
    def diagnostics(self) -> Diagnostics | None:
        return self.fit.diagnostics if self.fit.has_diagnostics else None

    @cached_property
    def warnings(self) -> list[str]:
        fit, method = self.fit, self.intervals.name
        found = all_warnings(fit) + self.intervals.warnings
        if method in ("wald", "profile") and fit.complete and short_for_its_memory(fit.objective, fit.values):
            found.append(
                f"The method {method} may mislead here: the series is too short for its memory and its "
                "covariates, which biases the rate of reversion upwards. The default allows for that."
            )
        if self.refusal:
            found.append(f"There is no forecast. {self.refusal}")
        if self.forecast:
            found += self.forecast.warnings
        return found

    def facts(self) -> list[tuple[str, str]]:
        """Return the labels and values that head the summary."""
        fit, path, series = self.fit, self.fit.path, self.fit.design.series
        facts = [("Series", printable(series.label))]
        if not fit.model.basic:
            facts.append(("Model", self._model_text()))
        method = fit.estimator.method
        facts.append(("Method", f"{method}, literal" if fit.estimator.literal else method))
        facts.append(("Status", fit.status_text))
        if series.calendar:
            facts.append(("Sample", " to ".join(time_labels(series.calendar.dates[[0, -1]]))))
        dropped = f" ({path.n - path.m:,} left out for missing values or gaps)" if path.m < path.n else ""
        facts.append(("Transitions", f"{path.m:,}{dropped}"))
        facts.append(("Time unit", self.time_unit))
        facts.append(("Period, step", f"T = {path.T:.6g}, dt = {path.h:.6g}{self._uneven()}"))
        lam = self.intervals.corrected_lam
        if lam is not None:
            digits = digits_needed(lam, self.intervals.stderr[fit.layout.lam])
            facts.append(("Corrected lam", f"{rounded(lam, digits)}, without the bias of a short series"))
        if not fit.model.a:
            facts.append(("Half-life", self._half_life_text()))
        return [
            *facts,
            ("Long-run level", self._long_run_text()),
            ("Log-likelihood", _fixed(fit.loglik)),
            ("AIC, BIC", f"{_fixed(fit.aic)}, {_fixed(fit.bic)}"),
            ("Intervals", f"{100 * self.level:g}%, {self.intervals.title}"),
        ]

    @property
    def equation(self) -> str:
        return _equation(self.fit.model)

    @cached_property
    def long_run_level(self) -> LongRunLevel:
        return long_run_level(self.intervals)

    @cached_property
    def half_life(self) -> HalfLife:
        return half_life(self.intervals)

    @property
    def half_life_interval(self) -> list[float]:
        if math.isnan(self.half_life.estimate):
            return [math.nan, math.nan]
        return [time_to_halve(lam) for lam in self.intervals.bounds[self.fit.layout.lam][::-1]]

    @property
    def time_unit(self) -> str:
        series = self.fit.design.series
        return f"{series.unit} ({series.unit_source})" if series.unit else series.unit_source

    def estimates(self) -> list[list[str]]:
        """Return the table of estimates, under a header. It has z and p only beside Wald's intervals."""
        fit, tail = self.fit, (1 - self.level) / 2
        tests = ["z", "P>|z|"] if self.intervals.name == "wald" else []
        rows = [["", "estimate", "std err", *tests, f"[{tail:.4g}", f"{1 - tail:.4g}]"]]
        for place, (value, error, lower, upper) in enumerate(self.intervals.table):
            name = fit.names[place]
            if not fit.layout.free[place]:
                rows.append([name, f"{value:.10g}", "fixed", *[""] * (len(rows[0]) - 3)])
                continue
            test = [""] * len(tests)
            if tests and fit.layout.lower[place] < 0 and error > 0:
                z = value / error
                test = [f"{z:.2f}" if abs(z) < 1e5 else f"{z:.2g}", p_text(2 * ndtr(-abs(z)))]
            digits = digits_needed(value, error if error > 0 else (upper - lower) / 4)
            estimate, *ends = (rounded(number, digits) for number in (value, lower, upper))
            stderr = "withheld" if self.intervals.withheld[place] else rounded(error, 4)
            rows.append([name, estimate, stderr, *test, *ends])
        return rows

    def notes(self) -> list[str]:
        design, series = self.fit.design, self.fit.design.series
        notes = [*self.intervals.notes, *series.notes]
        if design.base_day:
            notes.append(
                f"A weekday's effect is on the steps that end on that day, relative to {design.base_day}."
            )
        if design.observe != "sampled" and series.x.shape[1]:
            notes.append(f"observe={design.observe}: {_between_rows(series)}")
        if self.fit.complete and self.diagnostics is None:
            notes.append(f"There are no diagnostics, which need {counted(LEAST_RESIDUALS, 'transition')}.")
        if self.fit.usable and not self.fit.complete:
            method = self.fit.estimator.method
            notes.append(f"{method} is a baseline for the drift, and is not consistent on a fixed period.")
        if self.fit.usable:
            notes += self._model_notes()
        return notes

    def findings(self) -> list[str]:
        return self.diagnostics.findings if self.diagnostics else []

    def text(self) -> str:
        parts = [self._main_text(), *(wrapped(str(test)) for test in self.tests)]
        if self.selection:
            parts.append(str(self.selection))
        if self.by_period:
            periods, estimates, constancy = self.by_period
            table = aligned(periods.table(estimates[..., 2:]))
            title = f"Period by period, with {100 * self.level:g}% intervals:"
            parts.append("\n".join([title, *table, wrapped(str(constancy))]))
        if self.forecast:
            parts.append(f"Forecast quantiles:\n{self.forecast}")
        if self.backtest:
            parts.append(f"Backtest:\n{self.backtest}")
        if self.comparison:
            parts.append(f"Comparison of models:\n{self.comparison}")
        return "\n\n".join(parts)

    def html(self) -> str:
        """Return the estimates and the warnings for a notebook, with the facts folded away."""
        fit, (header, *rows) = self.fit, self.estimates()
        table = "".join([_html_row(header, "th"), *(_html_row(row, "td") for row in rows)])
        cautions = [*self.warnings, *self.findings()]
        if fit.status != Status.OK:
            cautions.insert(0, f"Status: {fit.status_text}")
        facts = [*(f"{label}: {value}" for label, value in self.facts()), *self.notes()]
        title = f"Stable OU regression by {fit.estimator.method}, on {fit.path.m:,} transitions"
        return (
            # The classes keep a notebook from typesetting a name that holds dollars.
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><b>{escape(title)}</b></p><table>{table}</table>{_html_list(cautions)}"
            f"<details><summary>Details</summary>{_html_list(facts)}</details></div>"
        )

    def _main_text(self) -> str:
        table = aligned(self.estimates())
        rule = max(WIDTH, *map(len, table))
        lines = [wrapped(f"Stable Ornstein-Uhlenbeck regression: {self.equation}"), "=" * rule]
        lines += [wrapped(value, f"{label + ':':17}") for label, value in self.facts()]
        lines += ["-" * rule, *table]
        if self.diagnostics:
            lines += ["-" * rule, *aligned(self.diagnostics.table())]
        lines.append("=" * rule)
        parts = {"Warnings": self.warnings, "Where the model fails": self.findings(), "Notes": self.notes()}
        for title, items in parts.items():
            if items:
                lines += [f"{title}:", *(wrapped(item, "- ") for item in items)]
        return "\n".join(lines)

    def data(self) -> dict[str, Any]:
        """Return everything, in the types of JSON."""
        fit, intervals, withheld = self.fit, self.intervals, self.intervals.withheld
        checks = self.diagnostics.checks if self.diagnostics else {}
        rows = zip(fit.names, intervals.table, strict=True)
        data = {
            "estimates": {name: dict(zip(COLUMNS, row, strict=True)) for name, row in rows},
            "intervals": {"method": intervals.name, "level": self.level},
            "fixed": [fit.names[place] for place in fit.layout.fixed],
            "covariates": fit.names[fit.layout.mu],
            "n": fit.path.m,
            "T": fit.path.T,
            "status": fit.status_text,
            "usable": fit.usable,
            "dropped": fit.path.n - fit.path.m,
            "dt": fit.path.h,
            "method": fit.estimator.method,
            "time_unit": self.time_unit,
            "cov": np.where(withheld | withheld[:, np.newaxis], np.nan, fit.cov),
            "loglik": fit.loglik,
            "aic": fit.aic,
            "bic": fit.bic,
            "corrected_lam": intervals.corrected_lam,
            "half_life": self.half_life.estimate,
            "half_life_interval": self.half_life_interval,
            "long_run_level": self.long_run_level,
            "diagnostics": {
                name: {key: getattr(check, key) for key in ("statistic", "df", "pvalue", "fails")}
                for name, check in checks.items()
            },
            "findings": self.findings(),
            "warnings": self.warnings,
            "notes": self.notes(),
        }
        if self.tests:
            data["tests"] = list(self.tests)
        if self.selection:
            data["selection"] = self.selection
        if self.by_period:
            periods, estimates, constancy = self.by_period
            data["periods"] = {
                "start": periods.params.index,
                "n": periods.n,
                "status": periods.status,
                "params": periods.params,
                "stderr": estimates[..., COLUMNS.index("stderr")],
                "conf_int": estimates[..., 2:],
                "constancy": constancy,
            }
        if self.forecast:
            table = self.forecast.quantiles()
            data["forecast"] = {
                "time": table.index,
                "probabilities": QUANTILES,
                "quantiles": np.asarray(table),
                "simulated": self.forecast.simulated,
            }
        if backtest := self.backtest:
            coverage = backtest.coverage()
            data["backtest"] = {
                "forecasts": len(backtest.observed),
                "failures": backtest.failures,
                "coverage": {"levels": LEVELS, **{column: coverage[column] for column in coverage.columns}},
                "loss": backtest.loss(),
            }
        if self.comparison:
            data["comparison"] = {**vars(self.comparison), "best": self.comparison.best}
        return _for_json(data)

    def _model_text(self) -> str:
        """Return the model's repr, with the known parameters under the names that the table gives them."""
        fixed = {self.fit.names[place]: value for place, value in self.fit.layout.fixed.items()}
        return repr(self.fit.model).replace(repr(self.fit.model.known), repr(fixed))

    def _model_notes(self) -> list[str]:
        model, notes = self.fit.model, []
        if model.skewed:
            notes.append(
                "J has Nolan's S0 form, whose centre is near its mode. If beta > 1, its mean is "
                "-skew tan(pi beta/2) for each unit of time. The intercept does not include that mean, so "
                "the long-run level is not intercept/lam."
            )
        extras = {"skewed noise": model.skewed, "a scale that follows the residuals": model.volatility}
        if beyond := [name for name, present in extras.items() if present]:
            notes.append(
                f"The paper's theorems do not cover {' or '.join(beyond)}. The intervals rest on the usual "
                "theory of likelihood, and were checked by simulation."
            )
        if model.law is GAUSSIAN:
            notes.append(
                "With Gaussian noise the drift is learnt from the length of the period, not from the number "
                "of rows. The variance of the noise is 2 sigma^2 for each unit of time."
            )
        return notes

    def _uneven(self) -> str:
        times = self.fit.path.times
        if times is None:
            return ""
        steps = np.diff(times)[self.fit.path.rows]
        return f" on average (uneven, from {steps.min():.3g} to {steps.max():.3g})"

    def _long_run_text(self) -> str:
        found = self.long_run_level
        if math.isnan(found.estimate):
            return found.meaning if self.fit.usable else "-"
        digits = digits_needed(found.estimate, (found.upper - found.lower) / 4)
        value, lower, upper = (rounded(end, digits) for end in (found.estimate, found.lower, found.upper))
        return f"{value} ({lower} to {upper}): {found.meaning}"

    def _half_life_text(self) -> str:
        fit, (estimate, reason) = self.fit, self.half_life
        if math.isnan(estimate):
            return f"none, because {reason}" if fit.usable else "-"
        where = printable(f", with {listing(fit.model.reversion)} at 0") if fit.model.reversion else ""
        unit = (fit.design.series.unit or "time unit").removesuffix("s")
        shortest, longest = self.half_life_interval
        if math.isinf(estimate):
            least = f" (if shocks fade, at least {shortest:.4g} {unit}s)" if math.isfinite(shortest) else ""
            return f"none, because {reason}{least}{where}"
        span = "" if math.isnan(shortest) else f" ({shortest:.4g} to {longest:.4g})"
        return f"{estimate:.4g} {unit}s{span}{where}"


def _for_json(value: Any) -> Any:
    """Return `value` in the types of JSON, which has no NaN and no infinity: they become null."""
    if is_dataclass(value) and not isinstance(value, type):
        return _for_json(asdict(value))
    if isinstance(value, dict):
        return {name: _for_json(entry) for name, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _for_json(value.tolist())
    if isinstance(value, list | tuple):
        return [_for_json(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _equation(model: Model) -> str:
    y = "U" if model.baseline else "Y"
    rate = "- (lam + lam_u.u)" if model.reversion else "- lam"
    if model.a:
        rate = "+ a"
    scale = "c" if model.c else "sigma"
    terms = {"sigma_v.v": model.scale, "volatility": model.volatility}
    if exponent := [term for term, present in terms.items() if present]:
        scale += f" exp({' + '.join(exponent)})"
    level = ", with U = Y - baseline_z.z" if model.baseline else ""
    return f"d{y} = ({'b' if model.b else 'mu.X'} {rate} {y}) dt + {scale} dJ{level}"


def _html_row(texts: list[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"


def _html_list(items: list[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>" if items else ""


def _between_rows(series: Series) -> str:
    if series.integrals is not None:
        return "the path's own integrals of the covariates were used."
    if series.per_step:
        return "each row of x was taken as the mean over its step, and as level within it."
    return "the rows of x were joined by straight lines."


def _fixed(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.2f}"
