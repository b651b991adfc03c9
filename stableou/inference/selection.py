"""Choosing which covariates stay in the drift."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import TYPE_CHECKING

from scipy.special import chdtrc

from stableou.base.checks import Seed, checked_level
from stableou.base.errors import InputError
from stableou.base.progress import progress_shown
from stableou.base.text import wrapped
from stableou.inference.intervals.auto import MOST_BIAS, rate_bias
from stableou.inference.intervals.calibrated import MAX_WORK, Calibrated, resamples_for
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.multistart import Likelihood

if TYPE_CHECKING:
    from stableou.inference.result import Fit

CRITERIA = ("bic", "aic", "calibrated")
# Up to this many candidates, every subset is fitted. With more, they are dropped one at a time.
MOST_FOR_ALL_SUBSETS = 8
# The resamples that confirm a choice. BIC's size is about 1 in 100, so it needs more than a 5% test does.
_CONFIRMING = 999

# For each candidate, a covariate or a group of them: its places in theta.
_Candidates = dict[str, tuple[int, ...]]


@dataclass(frozen=True)
class Step:
    """A model that was compared: the candidates that it leaves out, and its criterion or p-value."""

    without: tuple[str, ...]
    value: float


@dataclass(frozen=True)
class Selection:
    """The covariates that were selected and dropped, and the models that were compared."""

    criterion: str
    selected: tuple[str, ...]
    dropped: tuple[str, ...]
    # For bic and aic, the best model first. For calibrated, the tests in the order that they were made.
    steps: tuple[Step, ...]
    # The candidates that bic or aic would keep, but that their calibrated test does not confirm.
    unconfirmed: tuple[str, ...] = ()

    def __str__(self) -> str:
        tests = self.criterion == "calibrated"
        measure, digits = ("p-value", 4) if tests else (self.criterion.upper(), 2)
        shown = self.steps if tests else self.steps[:5]
        lines = [
            f"Selected by {'calibrated tests' if tests else measure}: {_listed(self.selected)}.",
            f"Dropped: {_listed(self.dropped)}.",
        ]
        if shown:
            lines.append(f"{measure:>12}  without")
            lines += [f"{step.value:12.{digits}f}  {_listed(step.without)}" for step in shown]
        if self.unconfirmed:
            lines.append(
                wrapped(
                    f"The lowest {measure} has {_listed(self.unconfirmed)} too. But resampling shows that "
                    "chance alone gives such a gain too often, in a series this short for its memory."
                )
            )
        return "\n".join(lines)


def select_covariates(
    fit: Fit,
    criterion: str = "bic",
    keep: Iterable[str] = (),
    groups: Mapping[str, Sequence[str]] | None = None,
    level: float = 0.95,
    rng: Seed = None,
) -> Selection:
    """Select among the covariates that are neither in `keep` nor known. A group stays or goes as one."""
    if not isinstance(criterion, str) or criterion not in CRITERIA:
        raise InputError(f"criterion must be one of {', '.join(CRITERIA)}, not {criterion!r}.")
    likelihood, names, at = fit.likelihood, fit.names, fit.layout
    known = [names[place] for place in range(at.size)[at.mu] if place in at.fixed]
    candidates = _candidates(list(names[at.mu]), at.mu.start, [*_as_list(keep), *known], groups or {})

    def places(without: Iterable[str]) -> list[int]:
        return [place for name in without for place in candidates[name]]

    def constraint(without: Iterable[str]) -> Constraint:
        return likelihood.holding(dict.fromkeys(places(without), 0.0))

    unconfirmed: list[str] = []
    with progress_shown("Selecting"):
        if criterion == "calibrated":
            alpha, test = 1 - checked_level(level), Calibrated(likelihood, rng, resamples_for(level))
            without, steps = _by_tests(
                list(candidates), lambda out: test.test(constraint(out)), alpha, 1 / (test.resamples + 1)
            )
        else:
            penalty = math.log(likelihood.m) if criterion == "bic" else 2.0
            steps = _by_criterion(
                list(candidates), lambda out: _criterion(likelihood, constraint(out), penalty)
            )
            without = steps[0].without
            while name := _least_confirmed(fit, candidates, without, penalty, rng):
                without = (*without, name)
                unconfirmed.append(name)
    gone = sorted(places(without))
    selected = tuple(names[place] for place in range(at.size)[at.mu] if place not in gone)
    return Selection(
        criterion, selected, tuple(names[place] for place in gone), tuple(steps), tuple(unconfirmed)
    )


def _least_confirmed(
    fit: Fit, candidates: _Candidates, without: tuple[str, ...], penalty: float, rng: Seed
) -> str | None:
    """The candidate in a chosen model that is most likely to be spurious, if any is.

    A criterion keeps an idle candidate when chi-square exceeds its penalty. Near a unit root the ratio is
    larger than chi-square, so there the candidate must pass a calibrated test of that same size.
    """
    zeros = {place: 0.0 for name in without for place in candidates[name]}
    kept = {name: places for name, places in candidates.items() if name not in without}
    if not kept or fit.path.n * _CONFIRMING > MAX_WORK:
        return None
    best = fit.likelihood.maximum(fit.likelihood.holding(zeros))
    procedure = fit.procedure.knowing({fit.layout.names[place]: 0.0 for place in zeros})
    chosen = Likelihood(procedure.objective(fit.path), best.theta)
    if not (best.converged and rate_bias(chosen.objective, best.theta) > MOST_BIAS):
        return None
    test, excess = Calibrated(chosen, rng, _CONFIRMING), {}
    for name, places in kept.items():
        size = max(chdtrc(len(places), penalty * len(places)), 2 / (_CONFIRMING + 1))
        excess[name] = test.test(chosen.holding(dict.fromkeys(places, 0.0))) / size
    weakest = max(excess, key=excess.__getitem__)
    return weakest if excess[weakest] > 1 else None


def _criterion(likelihood: Likelihood, constraint: Constraint, penalty: float) -> float:
    count = int(likelihood.layout.free.sum()) - constraint.on_drift
    return penalty * count - 2 * likelihood.maximum(constraint).loglik


def _by_criterion(candidates: list[str], criterion: Callable[[tuple[str, ...]], float]) -> list[Step]:
    criterion = cache(criterion)
    tried: list[tuple[str, ...]] = [()]
    if len(candidates) <= MOST_FOR_ALL_SUBSETS:
        tried += [out for size in range(len(candidates)) for out in combinations(candidates, size + 1)]
    else:
        # Go on to the empty model: dropping two can help where dropping one does not.
        out: tuple[str, ...] = ()
        while smaller := _one_fewer(candidates, out):
            tried += smaller
            out = min(smaller, key=criterion)
    return sorted((Step(out, criterion(out)) for out in tried), key=lambda step: step.value)


def _by_tests(
    candidates: list[str], pvalue: Callable[[tuple[str, ...]], float], alpha: float, least: float
) -> tuple[tuple[str, ...], list[Step]]:
    """Drop the candidate that is missed least, while a joint test accepts the loss of all that went."""
    pvalue, steps = cache(pvalue), []
    out: tuple[str, ...] = ()
    while smaller := _one_fewer(candidates, out):
        best = max(smaller, key=pvalue)
        steps.append(Step(best, max(pvalue(best), least)))
        if pvalue(best) <= alpha:
            break
        out = best
    return out, steps


def _one_fewer(candidates: list[str], out: tuple[str, ...]) -> list[tuple[str, ...]]:
    return [(*out, name) for name in candidates if name not in out]


def _candidates(
    covariates: list[str], first: int, keep: list[str], groups: Mapping[str, Sequence[str]]
) -> _Candidates:
    if not isinstance(groups, Mapping):
        raise InputError(f"groups must map each group's name to a list of covariates, not be {groups!r}.")
    members = {group: _as_list(names) for group, names in groups.items()}
    grouped = [name for names in members.values() for name in names]
    for name in [*grouped, *(name for name in keep if name not in members)]:
        if name not in covariates:
            raise InputError(f"There is no covariate {name!r}. The covariates are {_listed(covariates)}.")
        if grouped.count(name) > 1:
            raise InputError(f"The covariate {name!r} is listed twice in groups.")
    for name in covariates:
        if name not in grouped:
            if name in members:
                raise InputError(f"The group {name!r} has the name of a covariate outside it.")
            members[name] = [name]
    kept = {*keep, *(name for group in keep for name in members.get(group, ()))}
    loose = {name: first + i for i, name in enumerate(covariates) if name not in kept}
    found = {group: tuple(loose[name] for name in names if name in loose) for group, names in members.items()}
    return {group: places for group, places in found.items() if places}


def _as_list(names: Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names) or "none"
