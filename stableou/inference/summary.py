"""What is said about a fit: as text, as plain data for JSON, and in parts for a page."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, is_dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.special import ndtr

from stableou.base.checks import Seed
from stableou.base.text import WIDTH, aligned, counted, listing, printable, wrapped
from stableou.data.series import time_labels
from stableou.inference.checks.diagnostics import LEAST_RESIDUALS, Diagnostics, p_text
from stableou.inference.intervals.methods import INTERVALS, all_warnings, confidence_intervals
from stableou.inference.level import LongRunLevel, long_run_level
from stableou.inference.table import Labelled
from stableou.model.law import GAUSSIAN
from stableou.model.layout import Layout
from stableou.model.model import Model
from stableou.model.parameters import Parameters

if TYPE_CHECKING:
    from stableou.inference.result import Fit


@dataclass(frozen=True, eq=False)
class Account:
    """A fit with its intervals and diagnostics."""

    fit: Fit
    level: float
    interval: str
    bounds: Labelled
    warnings: list[str]
    diagnostics: Diagnostics | None

    @classmethod
    def of(cls, fit: Fit, level: float = 0.95, interval: str = "wald", rng: Seed = None) -> Self:
        bounds, notes = confidence_intervals(fit, level, interval, rng)
        diagnostics = fit.diagnostics() if fit.complete and fit.n >= LEAST_RESIDUALS else None
        return cls(fit, level, interval, bounds, [*all_warnings(fit, interval), *notes], diagnostics)

    def facts(self) -> list[tuple[str, str]]:
        fit, series = self.fit, self.fit.design.series
        dropped = f" ({fit.dropped:,} left out for missing values or gaps)" * bool(fit.dropped)
        sample = (
            [("Sample", " to ".join(time_labels(series.calendar.dates[[0, -1]])))] if series.calendar else []
        )
        return [
            ("Series", printable(series.label)),
            *[("Model", self._model_text())] * (not fit.model.basic),
            ("Method", fit.method + ", literal" * fit.procedure.literal),
            ("Status", fit.status),
            *sample,
            ("Transitions", f"{fit.n:,}{dropped}"),
            ("Time unit", self.time_unit),
            ("Period, step", f"T = {fit.T:.6g}, dt = {fit.dt:.6g}{self._uneven()}"),
            *[("Half-life", self._half_life())] * (not fit.model.a),
            ("Long-run level", self._long_run_text()),
            ("Log-likelihood", _fixed(fit.loglik)),
            ("AIC, BIC", f"{_fixed(fit.aic)}, {_fixed(fit.bic)}"),
            ("Intervals", f"{100 * self.level:g}%, {INTERVALS[self.interval]}"),
        ]

    @property
    def layout(self) -> Layout:
        return self.fit.layout

    @property
    def equation(self) -> str:
        return _equation(self.fit.model)

    @cached_property
    def long_run_level(self) -> LongRunLevel:
        return long_run_level(self.fit, self.level)

    @property
    def time_unit(self) -> str:
        series = self.fit.design.series
        return f"{series.unit} ({series.unit_source})" if series.unit else series.unit_source

    def estimates(self) -> list[list[str]]:
        """z goes only with Wald's intervals, and only with parameters whose range has 0 inside it."""
        tail, wald = (1 - self.level) / 2, self.interval == "wald"
        rows = [["", "estimate", "std err", *["z", "P>|z|"] * wald, f"[{tail:.4g}", f"{1 - tail:.4g}]"]]
        values, errors = self.fit.params.to_array(), self.fit.stderr.to_array()
        for k, name in enumerate(self.fit.names):
            if not self.layout.free[k]:
                rows.append([name, f"{values[k]:.10g}", "fixed", *[""] * (len(rows[0]) - 3)])
                continue
            z = values[k] / errors[k] if self.layout.lower[k] < 0 and errors[k] > 0 else math.nan
            test = (
                ["", ""]
                if math.isnan(z)
                else [f"{z:.2f}" if abs(z) < 1e5 else f"{z:.2g}", p_text(2 * ndtr(-abs(z)))]
            )
            digits = _digits_needed(values[k], errors[k])
            estimate, lower, upper = (_rounded(value, digits) for value in (values[k], *self.bounds[k]))
            rows.append([name, estimate, _rounded(errors[k], 4), *test * wald, lower, upper])
        return rows

    def notes(self) -> list[str]:
        design, notes = self.fit.design, list(self.fit.notes)
        series = design.series
        if design.base_day:
            notes.append(
                f"A weekday's effect is on the steps that end on that day, relative to {design.base_day}."
            )
        if design.observe != "sampled" and series.x.shape[1]:
            notes.append(
                f"observe={design.observe}: " + _between_rows(series.integrals is not None, series.per_step)
            )
        if self.fit.complete and self.diagnostics is None:
            notes.append(f"There are no diagnostics, which need {counted(LEAST_RESIDUALS, 'transition')}.")
        if self.fit.usable and not self.fit.complete:
            notes.append(
                f"{self.fit.method} is a baseline for the drift, and is not consistent on a fixed period."
            )
        return notes + (self._model_notes() if self.fit.usable else [])

    def findings(self) -> list[str]:
        return self.diagnostics.findings if self.diagnostics else []

    def text(self) -> str:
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
            lines += [f"{title}:", *(wrapped(item, "- ") for item in items)] if items else []
        return "\n".join(lines)

    def data(self) -> dict[str, Any]:
        fit, checks = self.fit, self.diagnostics.checks if self.diagnostics else {}
        return {
            "params": fit.params,
            "stderr": fit.stderr,
            **{
                name: getattr(fit, name) for name in ("n", "T", "status", "usable", "dropped", "dt", "method")
            },
            "time_unit": self.time_unit,
            "estimates": {
                name: dict(zip(("estimate", "stderr", "lower", "upper"), row, strict=True))
                for name, row in zip(
                    fit.names,
                    np.column_stack([fit.params.to_array(), fit.stderr.to_array(), self.bounds]),
                    strict=True,
                )
            },
            "fixed": [name for name, free in zip(fit.names, self.layout.free, strict=True) if not free],
            "covariates": fit.names[self.layout.mu],
            "conf_int": {
                "method": self.interval,
                "level": self.level,
                **self.layout.grouped(np.asarray(self.bounds)),
            },
            **{name: getattr(fit, name) for name in ("cov", "half_life", "loglik", "aic", "bic")},
            "long_run_level": self.long_run_level,
            "diagnostics": {
                name: {
                    "statistic": check.statistic,
                    "df": check.df,
                    "pvalue": check.pvalue,
                    "fails": check.fails,
                }
                for name, check in checks.items()
            },
            "findings": self.findings(),
            "warnings": self.warnings,
            "notes": self.notes(),
        }

    def _model_text(self) -> str:
        """With the known parameters under the names that the table gives them."""
        fixed = {self.fit.names[place]: value for place, value in self.layout.fixed.items()}
        return repr(self.fit.model).replace(repr(self.fit.model.known), repr(fixed))

    def _model_notes(self) -> list[str]:
        model, notes = self.fit.model, []
        if model.skewed:
            notes.append(
                "J has Nolan's S0 form, whose centre is near its mode. If beta > 1, its mean is "
                "-skew tan(pi beta/2) for each unit of time. The intercept does not include that push, so "
                "the long-run level is not intercept/lam."
            )
        if model.skewed or model.volatility:
            beyond = ["skewed noise"] * model.skewed + ["a scale that follows the residuals"] * bool(
                model.volatility
            )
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
        if (times := self.fit.path.times) is None:
            return ""
        steps = np.diff(times)[self.fit.path.rows]
        return f" on average (uneven, from {steps.min():.3g} to {steps.max():.3g})"

    def _long_run_text(self) -> str:
        found = self.long_run_level
        if math.isnan(found.estimate):
            return found.meaning if self.fit.usable else "-"
        digits = _digits_needed(found.estimate, found.stderr)
        value, lower, upper = (_rounded(each, digits) for each in (found.estimate, found.lower, found.upper))
        return f"{value} ({lower} to {upper}, asymptotic): {found.meaning}"

    def _half_life(self) -> str:
        fit = self.fit
        if fit.model.a:
            return "-"
        where = printable(f", with {listing(fit.model.reversion)} at 0") * bool(fit.model.reversion)
        if not math.isfinite(fit.half_life):
            return f"none: lam is not positive, so shocks do not fade{where}" if fit.usable else "-"
        longest, shortest = (
            math.log(2) / lam if lam > 0 else math.inf for lam in self.bounds[self.layout.lam]
        )
        span = (
            f" ({shortest:.4g} to {longest:.4g})" if not np.isnan(self.bounds[self.layout.lam]).any() else ""
        )
        return f"{fit.half_life:.4g} {(fit.unit or 'time unit').removesuffix('s')}s{span}{where}"


class Summary(str):
    """Text that shows as it prints."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def plain(value: Any) -> Any:
    """`value` in the types of JSON, which has no NaN and no infinity: they become null."""
    if isinstance(value, Parameters):
        return plain(vars(value))
    if is_dataclass(value) and not isinstance(value, type):
        return plain(asdict(value))
    if isinstance(value, dict):
        return {name: plain(entry) for name, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _equation(model: Model) -> str:
    y = "U" if model.baseline else "Y"
    rate = "+ a" if model.a else "- (lam + lam_u.u)" if model.reversion else "- lam"
    scale = "c" if model.c else "sigma"
    exponent = ["sigma_v.v"] * bool(model.scale) + ["volatility"] * bool(model.volatility)
    scale += f" exp({' + '.join(exponent)})" * bool(exponent)
    level = ", with U = Y - baseline_z.z" * bool(model.baseline)
    return f"d{y} = ({'b' if model.b else 'mu.X'} {rate} {y}) dt + {scale} dJ{level}"


def _between_rows(known: bool, per_step: bool) -> str:
    if known:
        return "the path's own integrals of the covariates were used."
    if per_step:
        return "each row of x was taken as the mean over its step, and as level within it."
    return "the rows of x were joined by straight lines."


def _fixed(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.2f}"


def _digits_needed(value: float, error: float) -> int:
    """At least four, and enough to show the first two of the error."""
    ratio = abs(value) / error if error > 0 else 0.0
    return min(15, max(4, math.floor(math.log10(ratio)) + 2)) if 0 < ratio < math.inf else 4


def _rounded(value: float, digits: int) -> str:
    return "-" if math.isnan(value) else f"{value:#.{digits}g}".removesuffix(".")
