"""Choosing which covariates stay in the drift."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

from scipy.special import chdtrc

from stableou.base.checks import Seed, checked_level
from stableou.base.errors import InputError
from stableou.base.progress import progress_shown
from stableou.base.text import wrapped
from stableou.inference.design import is_constant
from stableou.inference.estimation import Estimation, with_options
from stableou.inference.intervals.calibrated import MAX_WORK, Calibrated, resamples_for
from stableou.inference.intervals.feedback import short_for_its_memory
from stableou.inference.intervals.wald import size_of
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.multistart import Likelihood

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
    fit: Estimation,
    criterion: str,
    keep: Iterable[str] | None,
    groups: Mapping[str, Sequence[str]] | None,
    level: float,
    rng: Seed,
) -> Selection:
    """Select among the covariates that are neither kept nor known. The arguments are `Fit.select`'s."""
    if not isinstance(criterion, str) or criterion not in CRITERIA:
        raise InputError(f"criterion must be one of {', '.join(CRITERIA)}, not {criterion!r}.")
    likelihood, mu = fit.likelihood, fit.layout.mu
    covariates = {fit.names[place]: place for place in range(mu.start, mu.stop)}
    if keep is None:
        keep = [name for name, column in zip(covariates, fit.path.x.T, strict=True) if is_constant(column)]
    keep = _as_list(keep)
    if groups is None:
        groups = {name: group for name, group in fit.design.groups.items() if not set(group) & set(keep)}
    known = [name for name, place in covariates.items() if place in fit.layout.fixed]
    candidates = _candidates(covariates, keep + known, groups)

    def places(without: Iterable[str]) -> list[int]:
        return [place for name in without for place in candidates[name]]

    def constraint(without: Iterable[str]) -> Constraint:
        return likelihood.holding(dict.fromkeys(places(without), 0.0))

    unconfirmed: list[str] = []
    with progress_shown("Selecting"):
        if criterion == "calibrated":
            test = Calibrated(likelihood, rng, resamples_for(level))
            alpha, least = size_of(checked_level(level)), 1 / (test.resamples + 1)
            without, steps = _by_tests(list(candidates), lambda out: test.test(constraint(out)), alpha, least)
        else:
            penalty = math.log(likelihood.m) if criterion == "bic" else 2.0
            steps = _by_criterion(
                list(candidates), lambda out: _criterion(likelihood, constraint(out), penalty)
            )
            without = steps[0].without
            while name := _least_confirmed(fit, candidates, without, penalty, rng):
                without = (*without, name)
                unconfirmed.append(name)
    gone = places(without)
    selected = tuple(name for name, place in covariates.items() if place not in gone)
    dropped = tuple(name for name, place in covariates.items() if place in gone)
    return Selection(criterion, selected, dropped, tuple(steps), tuple(unconfirmed))


def _least_confirmed(
    fit: Estimation, candidates: _Candidates, without: tuple[str, ...], penalty: float, rng: Seed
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
    model = fit.model.knowing({fit.layout.names[place]: 0.0 for place in zeros})
    chosen = Likelihood(with_options(fit.estimator, model=model).objective(fit.path), best.theta)
    if not (best.converged and short_for_its_memory(chosen.objective, best.theta)):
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
    """Return the models that were compared, best first. `criterion` takes the candidates left out."""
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
    """Return the candidates that backward elimination drops, and its tests, with no p-value under `least`.

    It drops the candidate with the largest p-value, while a joint test accepts the loss of all that went.
    """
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
    covariates: dict[str, int], keep: list[str], groups: Mapping[str, Sequence[str]]
) -> _Candidates:
    """Return each group, and each covariate that is in none, with the places of its members not in `keep`."""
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
    loose = {name: place for name, place in covariates.items() if name not in kept}
    found = {group: tuple(loose[name] for name in names if name in loose) for group, names in members.items()}
    return {group: places for group, places in found.items() if places}


def _as_list(names: Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _listed(names: Iterable[str]) -> str:
    return ", ".join(names) or "none"
