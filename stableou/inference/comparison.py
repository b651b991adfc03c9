"""Candidate models of one series, side by side: by BIC, by their forecasts, and by the checks that fail."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from stableou.base.checks import Array, Seed
from stableou.base.errors import InputError
from stableou.base.text import aligned, listing, printable, wrapped
from stableou.estimators.registry import builtin
from stableou.inference.diagnostics import LEAST_RESIDUALS
from stableou.inference.forecast.backtest import Refits, described, newey_west, out_of_sample
from stableou.inference.procedure import Procedure
from stableou.inference.result import Fit

_LEVELS = np.array([0.9, 0.99])


@dataclass(frozen=True)
class CandidateScore:
    parameters: int
    bic: float
    # The quantile loss out of sample, its excess over the lowest, and the standard error of that excess.
    loss: float
    excess: float
    stderr: float
    coverage90: float
    coverage99: float
    fails: list[str]


@dataclass(frozen=True, eq=False, repr=False)
class ModelComparison:
    """`scores` holds each candidate by name. `best` names the lowest by "bic" and by "loss"."""

    scores: dict[str, CandidateScore]
    notes: list[str]

    @property
    def best(self) -> dict[str, str]:
        return {by: _lowest(self.scores, by) for by in ("bic", "loss")}

    def to_dataframe(self) -> Any:
        """A row for each candidate."""
        import pandas as pd

        return pd.DataFrame(map(vars, self.scores.values()), list(self.scores))

    def table(self) -> list[list[str]]:
        rows = [["model", "parameters", "BIC", "loss", "excess", "std err", "90% band", "99% band"]]
        # Four digits of the lowest loss.
        places = int(np.clip(3 - np.floor(np.log10(self.scores[self.best["loss"]].loss)), 0, 20))
        for name, own in self.scores.items():
            losses = (f"{value:.{places}f}" for value in (own.loss, own.excess, own.stderr))
            bands = f"{own.coverage90:.1%}", f"{own.coverage99:.1%}"
            rows.append([printable(name), str(own.parameters), f"{own.bic:.1f}", *losses, *bands])
        return rows

    def findings(self) -> list[str]:
        return [f"{printable(name)}: {', '.join(own.fails) or 'none'}" for name, own in self.scores.items()]

    def verdict(self) -> str:
        by_bic, by_loss = self.best.values()
        if by_bic == by_loss:
            return f"{by_bic!r} has the lowest BIC and the lowest loss."
        return f"{by_bic!r} has the lowest BIC, and {by_loss!r} the lowest loss."

    def __repr__(self) -> str:
        fails = ["Checks that fail:", *(wrapped(line, "- ") for line in self.findings())]
        return "\n".join([*aligned(self.table()), *fails, *map(wrapped, [self.verdict(), *self.notes])])


def compare(
    fits: Mapping[str, Fit] | Sequence[Fit],
    start: Any = 0.5,
    horizon: int = 1,
    refit: int | None = None,
    rng: Seed = 0,
) -> ModelComparison:
    """Compare fits to the same transitions by BIC and by a backtest, and say which checks each fails.

    Args:
        fits: results of `fit`, by name or in a list. They may differ in model, covariates and `log`.
        start, horizon, refit, rng: as for `Fit.backtest`.

    Example:
        >>> import stableou as so
        >>> path = so.simulate(so.Parameters(0.5, [1.0], 1.5, 1.0), n=400, T=400.0, rng=1)
        >>> fits = {"stable": so.fit(path), "Gaussian": so.fit(path, model=so.Model(fixed={"beta": 2}))}
        >>> so.compare(fits, refit=100).best["bic"]
        'stable'
    """
    named = _named(fits)
    _refuse_other_transitions(named)
    # The largest model needs the most data before the start.
    largest = max(named.values(), key=lambda fit: fit.layout.size)
    schedule, series = Refits.of(largest, start, horizon, refit), largest.design.series
    forecasts = []
    for name, fit in named.items():
        own = out_of_sample(fit, _moved(schedule, largest, fit), rng, f"Backtesting {name}")
        if not any(own):
            raise InputError(f"Every refit of {name!r} failed. Try a later start, or leave it out.")
        forecasts.append(own)
    points, predictions, lost = schedule.shared(forecasts)
    observed = series.original(series.y[points])
    losses = [own.loss(observed)[0] for own in predictions]
    lowest = min(losses, key=np.mean)
    scores = {
        name: _score(fit, loss, lowest, own.coverage(observed, _LEVELS))
        for (name, fit), own, loss in zip(named.items(), predictions, losses, strict=True)
    }
    notes = described(series.times()[points], schedule.horizon, schedule.refit, lost)
    if lost:
        failed = [repr(name) for name, own in zip(named, forecasts, strict=True) if not all(own)]
        notes.append(f"Refits failed for {listing(failed)}. All models are scored on the other forecasts.")
    if any(fit.design.series.log for fit in named.values()):
        notes.append("BIC and the loss are those of the series itself, also for a fit to its logarithm.")
    return ModelComparison(scores, notes)


def compare_noises(fitted: Fit, rng: Seed) -> ModelComparison:
    """The fit's drift and scale, with and without skew and volatility."""
    model, fits, failed = fitted.procedure.model, {}, []
    for volatility, skewed in product((None, "score"), (False, True)):
        if skewed and model.known.get("beta") == 2:
            continue
        absent = [] if skewed else ["skew"]
        if not volatility:
            absent += ["keep", "gain"]
        known = {name: value for name, value in model.known.items() if name not in absent}
        own = replace(model, skewed=skewed, volatility=volatility, fixed=known)  # type: ignore[arg-type]
        procedure = Procedure(builtin("mle", observe=fitted.procedure.observe, model=own), "auto")
        fit = Fit(fitted.design, fitted.path, procedure, procedure(fitted.path.batch()), [])
        name = ("skewed" if skewed else "symmetric") + (", volatility" if volatility else "")
        if fit.usable:
            fits[name] = fit
        else:
            failed.append(f"{name!r} is left out, because its fit failed ({fit.status}).")
    if len(fits) < 2:
        raise InputError(f"There is nothing to compare. {' '.join(failed)}")
    comparison = compare(fits, rng=rng)
    return replace(comparison, notes=[*comparison.notes, *failed])


def _named(fits: Any) -> dict[str, Fit]:
    given = list(fits.values()) if isinstance(fits, Mapping) else fits
    if not isinstance(given, list | tuple) or not all(isinstance(fit, Fit) for fit in given):
        raise InputError("compare takes results of so.fit, in a list or in a dict by name.")
    if len(given) < 2:
        raise InputError("compare needs at least two fits. For one, see its backtest().")
    names = [str(name) for name in fits] if isinstance(fits, Mapping) else [repr(fit.model) for fit in given]
    if len(set(names)) < len(names):
        names = [f"{k + 1}: {name}" for k, name in enumerate(names)]
    for name, fit in zip(names, given, strict=True):
        try:
            fit.theta("Comparisons")
        except InputError as error:
            raise InputError(f"{name!r} cannot be compared. {error}") from None
    return dict(zip(names, given, strict=True))


def _refuse_other_transitions(fits: dict[str, Fit]) -> None:
    def transitions(fit: Fit) -> Array:
        return fit.design.series.original(np.array(fit.path.transitions()))

    (first, model), *others = fits.items()
    if model.n < LEAST_RESIDUALS:
        raise InputError(f"A comparison needs {LEAST_RESIDUALS} transitions, and {first!r} has {model.n}.")
    for name, fit in others:
        if fit.n != model.n:
            raise InputError(
                f"Models must be compared on the same transitions, but {first!r} has {model.n:,} and "
                f"{name!r} has {fit.n:,}. Read the data in the same way for both, and empty the series' "
                "cells in rows where a covariate of either is missing."
            )
        if not np.allclose(transitions(fit), transitions(model), rtol=1e-12, atol=0):
            raise InputError(f"{first!r} and {name!r} are fits to different values, and cannot be compared.")


def _moved(schedule: Refits, source: Fit, target: Fit) -> Refits:
    """The same origins, on a grid that may have other unused points."""
    ours, theirs = source.path.used_steps(), target.path.used_steps()
    return replace(schedule, groups=[theirs[np.searchsorted(ours, origins)] for origins in schedule.groups])


def _score(fit: Fit, loss: Array, lowest: Array, coverage: Array) -> CandidateScore:
    # The density of a series is that of its logarithm, over the series.
    jacobian = 2 * float(fit.path.transitions()[1].sum()) if fit.design.series.log else 0.0
    fails = [name for name, check in fit.diagnostics().checks.items() if check.fails]
    excess, count = loss - lowest, int(fit.layout.free.sum())
    found = fit.bic + jacobian, loss.mean(), excess.mean(), newey_west(excess), *coverage
    return CandidateScore(count, *map(float, found), fails)  # type: ignore[call-arg, arg-type]


def _lowest(scores: dict[str, CandidateScore], by: str) -> str:
    return min(scores, key=lambda name: getattr(scores[name], by))
