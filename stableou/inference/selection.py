"""Choosing which covariates stay in the drift."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

from stableou.base.checks import Seed, checked_level
from stableou.base.errors import InputError
from stableou.inference.intervals.calibrated import CalibratedTest, resamples_for
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.ratio import Likelihood

CRITERIA = ("bic", "aic", "calibrated")
# Up to this many candidates, every subset is fitted. With more, they are dropped one at a time.
MOST_FOR_ALL_SUBSETS = 8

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

    def __str__(self) -> str:
        tests = self.criterion == "calibrated"
        measure, digits = ("p-value", 4) if tests else (self.criterion.upper(), 2)
        shown = self.steps if tests else self.steps[:5]
        lines = [
            f"Selected by {'calibrated tests' if tests else measure}: {_listed(self.selected)}.",
            f"Dropped: {_listed(self.dropped)}.",
            *([f"{measure:>12}  without"] if shown else []),
            *(f"{step.value:12.{digits}f}  {_listed(step.without)}" for step in shown),
        ]
        return "\n".join(lines)


def select_covariates(
    likelihood: Likelihood,
    names: Sequence[str],
    criterion: str = "bic",
    keep: Iterable[str] = (),
    groups: Mapping[str, Sequence[str]] | None = None,
    level: float = 0.95,
    rng: Seed = None,
) -> Selection:
    """Select among the covariates that are neither in `keep` nor known. A group stays or goes as one."""
    if not isinstance(criterion, str) or criterion not in CRITERIA:
        raise InputError(f"criterion must be one of {', '.join(CRITERIA)}, not {criterion!r}.")
    at = likelihood.layout
    known = [names[place] for place in range(at.size)[at.mu] if place in at.fixed]
    candidates = _candidates(list(names[at.mu]), at.mu.start, [*_as_list(keep), *known], groups or {})

    def places(without: Iterable[str]) -> list[int]:
        return [place for name in without for place in candidates[name]]

    def constraint(without: Iterable[str]) -> Constraint:
        return likelihood.holding(dict.fromkeys(places(without), 0.0))

    if criterion == "calibrated":
        alpha, test = 1 - checked_level(level), CalibratedTest(likelihood, rng, resamples_for(level))
        without, steps = _by_tests(
            list(candidates), lambda out: test(constraint(out)), alpha, 1 / (test.resamples + 1)
        )
    else:
        penalty = math.log(likelihood.m) if criterion == "bic" else 2.0
        steps = _by_criterion(list(candidates), lambda out: _criterion(likelihood, constraint(out), penalty))
        without = steps[0].without
    gone = sorted(places(without))
    selected = tuple(names[place] for place in range(len(names))[likelihood.layout.mu] if place not in gone)
    return Selection(criterion, selected, tuple(names[place] for place in gone), tuple(steps))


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
