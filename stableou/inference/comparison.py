"""Candidate models of one series, side by side: by BIC, by their forecasts, and by the checks that fail."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, Literal

import numpy as np

from stableou.base.checks import Array, Seed
from stableou.base.errors import InputError
from stableou.base.text import aligned, listing, printable, wrapped
from stableou.inference.diagnostics import LEAST_RESIDUALS
from stableou.inference.estimation import Estimation
from stableou.inference.forecast.backtest import Refits, Start, described, newey_west, out_of_sample
from stableou.inference.forecast.predictions import Predictions
from stableou.inference.result import Fit, estimation_of

if TYPE_CHECKING:
    import pandas as pd

_LEVELS = np.array([0.9, 0.99])


@dataclass(frozen=True)
class CandidateScore:
    """One candidate's BIC, its forecasts' loss and coverage, and the names of the checks that it fails."""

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
    """The `scores` of the candidates by name, with `notes` on how they were compared."""

    scores: dict[str, CandidateScore]
    notes: list[str]

    @property
    def best(self) -> dict[str, str]:
        """The name of the candidate with the lowest "bic", and of that with the lowest "loss"."""
        return {
            "bic": min(self.scores, key=lambda name: self.scores[name].bic),
            "loss": min(self.scores, key=lambda name: self.scores[name].loss),
        }

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each candidate."""
        import pandas as pd

        return pd.DataFrame(map(vars, self.scores.values()), list(self.scores))

    def __repr__(self) -> str:
        by_bic, by_loss = self.best.values()
        rows = [["model", "parameters", "BIC", "loss", "excess", "std err", "90% band", "99% band"]]
        fails = ["Checks that fail:"]
        # Four digits of the lowest loss.
        places = int(np.clip(3 - np.floor(np.log10(self.scores[by_loss].loss)), 0, 20))
        for name, score in self.scores.items():
            losses = (f"{value:.{places}f}" for value in (score.loss, score.excess, score.stderr))
            bands = f"{score.coverage90:.1%}", f"{score.coverage99:.1%}"
            rows.append([printable(name), str(score.parameters), f"{score.bic:.1f}", *losses, *bands])
            fails.append(wrapped(f"{printable(name)}: {', '.join(score.fails) or 'none'}", "- "))
        if by_bic == by_loss:
            verdict = f"{by_bic!r} has the lowest BIC and the lowest loss."
        else:
            verdict = f"{by_bic!r} has the lowest BIC, and {by_loss!r} the lowest loss."
        return "\n".join([*aligned(rows), *fails, *map(wrapped, [verdict, *self.notes])])


def compare(
    fits: Mapping[str, Fit] | Sequence[Fit],
    start: Start = 0.5,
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
    forecasts = {}
    for name, fit in named.items():
        forecasts[name] = out_of_sample(fit, _moved(schedule, largest, fit), rng, f"Backtesting {name}")
        if not any(forecasts[name]):
            raise InputError(f"Every refit of {name!r} failed. Try a later start, or leave it out.")
    points, shared, lost = schedule.shared(list(forecasts.values()))
    observed = series.original(series.y[points])
    losses, coverages = {}, {}
    for (name, fit), laws in zip(named.items(), shared, strict=True):
        predictions = Predictions(laws, fit.design.series.log)
        losses[name], coverages[name] = predictions.loss(observed)[0], predictions.coverage(observed, _LEVELS)
    lowest = min(losses.values(), key=np.mean)
    scores = {name: _score(fit, losses[name], lowest, coverages[name]) for name, fit in named.items()}
    notes = described(series.times()[points], schedule.horizon, schedule.refit, lost)
    if lost:
        failed = [repr(name) for name, laws in forecasts.items() if not all(laws)]
        notes.append(f"Refits failed for {listing(failed)}. All models are scored on the other forecasts.")
    if any(fit.design.series.log for fit in named.values()):
        notes.append("BIC and the loss are those of the series itself, also for a fit to its logarithm.")
    return ModelComparison(scores, notes)


def compare_noises(fitted: Fit, rng: Seed) -> ModelComparison:
    """Compare the fit's drift and scale under four kinds of noise: with and without skew and volatility."""
    model, fits, failed = fitted.model, {}, []
    volatilities: list[Literal["score"] | None] = [None, "score"]
    for volatility, skewed in product(volatilities, (False, True)):
        if skewed and model.known.get("beta") == 2:
            continue
        absent = [] if skewed else ["skew"]
        if not volatility:
            absent += ["keep", "gain"]
        known = {name: value for name, value in model.known.items() if name not in absent}
        candidate = replace(model, skewed=skewed, volatility=volatility, fixed=known)
        fit = Fit(estimation_of(fitted).with_model(candidate))
        name = ("skewed" if skewed else "symmetric") + (", volatility" if volatility else "")
        if fit.usable:
            fits[name] = fit
        else:
            failed.append(f"{name!r} is left out, because its fit failed ({fit.status}).")
    if len(fits) < 2:
        raise InputError(f"There is nothing to compare. {' '.join(failed)}")
    comparison = compare(fits, rng=rng)
    return replace(comparison, notes=[*comparison.notes, *failed])


def _named(fits: Mapping[str, Fit] | Sequence[Fit]) -> dict[str, Estimation]:
    given = list(fits.values()) if isinstance(fits, Mapping) else fits
    if not isinstance(given, list | tuple) or not all(isinstance(fit, Fit) for fit in given):
        raise InputError("compare takes results of so.fit, in a list or in a dict by name.")
    if len(given) < 2:
        raise InputError("compare needs at least two fits. For one, see its backtest().")
    names = [str(name) for name in fits] if isinstance(fits, Mapping) else [repr(fit.model) for fit in given]
    if len(set(names)) < len(names):
        names = [f"{k + 1}: {name}" for k, name in enumerate(names)]
    named = dict(zip(names, map(estimation_of, given), strict=True))
    for name, fit in named.items():
        try:
            fit.require_complete("Comparisons")
        except InputError as error:
            raise InputError(f"{name!r} cannot be compared. {error}") from None
    return named


def _refuse_other_transitions(fits: dict[str, Estimation]) -> None:
    def transitions(fit: Estimation) -> Array:
        return fit.design.series.original(np.array(fit.path.transitions()))

    (first, reference), *others = fits.items()
    if reference.path.m < LEAST_RESIDUALS:
        raise InputError(
            f"A comparison needs {LEAST_RESIDUALS} transitions, and {first!r} has {reference.path.m}."
        )
    for name, fit in others:
        if fit.path.m != reference.path.m:
            raise InputError(
                f"Models must be compared on the same transitions, but {first!r} has {reference.path.m:,} "
                f"and {name!r} has {fit.path.m:,}. Read the data in the same way for both, and empty the "
                "series' cells in rows where a covariate of either is missing."
            )
        if not np.allclose(transitions(fit), transitions(reference), rtol=1e-12, atol=0):
            raise InputError(f"{first!r} and {name!r} are fits to different values, and cannot be compared.")


def _moved(schedule: Refits, source: Estimation, target: Estimation) -> Refits:
    """Return the schedule of `source` on the grid of `target`, which may have other unused points."""
    ours, theirs = source.path.used_steps(), target.path.used_steps()
    return replace(schedule, groups=[theirs[np.searchsorted(ours, origins)] for origins in schedule.groups])


def _score(fit: Estimation, loss: Array, lowest: Array, coverage: Array) -> CandidateScore:
    # The density of a series is that of its logarithm, over the series.
    jacobian = 2 * float(fit.path.transitions()[1].sum()) if fit.design.series.log else 0.0
    return CandidateScore(
        parameters=fit.free_parameters,
        bic=fit.bic + jacobian,
        loss=float(loss.mean()),
        excess=float(np.mean(loss - lowest)),
        stderr=newey_west(loss - lowest),
        coverage90=float(coverage[0]),
        coverage99=float(coverage[1]),
        fails=[name for name, check in fit.diagnostics.checks.items() if check.fails],
    )
