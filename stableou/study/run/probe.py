"""Calling the user's functions on a few paths, to notice inputs that no fingerprint sees.

A function may read a data file or the environment. So `probes.json` in the results folder keeps what each
function gave on a few paths. If it now gives other numbers, its rows get new keys: they are computed again,
and the old ones are kept in case the old inputs come back.
"""

import json
import math
import platform
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import llvmlite.binding
import numpy as np
from pydantic import TypeAdapter, ValidationError

from stableou.base.errors import InputError
from stableou.estimators.status import usable
from stableou.study.experiment.outcome import EXTRA, Outcome
from stableou.study.plan import components
from stableou.study.run.trial import LONGEST_CALL_SECONDS
from stableou.study.run.worker import recompute
from stableou.study.spec.design import ComponentSpec, Design, OutputSpec, Record
from stableou.study.store.blocks import PendingRange
from stableou.study.store.files import digest, write_json
from stableou.study.store.provenance import versions

PROBES = "probes.json"
_MOST_CELLS = 4
# Relative differences. Another processor or version of SciPy may stop an optimiser elsewhere.
_TOLERANCE, _TOLERANCE_ELSEWHERE = 1e-7, 1e-3

# What a call gave, by name. A call that failed gave nothing.
Numbers = dict[str, list[float]]


class _Probe(Record):
    """What a function gave on the first two replicates of a scenario."""

    machine: str
    rows: list[Numbers]


class _Revision(Record):
    """A state of a function's inputs, with its probes by scenario."""

    number: int
    probes: dict[str, _Probe]


# By function, its revisions with the one last used first.
_HISTORY = TypeAdapter(dict[str, list[_Revision]])


@dataclass
class _Subject:
    """One of the user's estimators or statistics, or all their functions that draw a scenario's paths."""

    name: str
    product: str
    scenarios: list[str]
    # The keys that change with its revision.
    keys: list[str]


def probed(design: Design, folder: Path, warn: Callable[[str], None], record: bool = True) -> Design:
    """Return the design, with new keys for the rows of each function that no longer gives the same numbers.

    With the probe turned off, each keeps the keys that it last had. Raises InputError if a function gives
    different numbers for one seed.
    """
    is_on, history = design.study["execution"].get("probe", True), _history(folder / PROBES)
    before = _HISTORY.dump_python(history)
    # The paths come first, since an estimator is not to blame if they have changed.
    for subjects_of in (_samplers, _products):
        if subjects := subjects_of(design):
            if is_on:
                _update_history(design, subjects, history, warn)
            design = _renamed(design, _latest_keys(subjects, history))
    if record and (after := _HISTORY.dump_python(history)) != before:
        write_json(folder / PROBES, after)
    return design


def _history(file: Path) -> dict[str, list[_Revision]]:
    try:
        return _HISTORY.validate_python(json.loads(file.read_text()))
    except FileNotFoundError:
        return {}
    except (ValidationError, ValueError):
        raise InputError(
            f"{file} is damaged, so the stored rows of your functions cannot be checked. Restore it, or run "
            "the study in a new folder."
        ) from None


def _samplers(design: Design) -> dict[str, _Subject]:
    subjects: dict[str, _Subject] = {}
    for key, scenario in design.scenarios.items():
        used = [recipe for recipe in scenario.components if components.runs_users_code([recipe])]
        if used:
            blank = _Subject(" or ".join(map(_name, used)), components.PATH_SUMMARY, [], [])
            subject = subjects.setdefault(digest([recipe.identity for recipe in used]), blank)
            subject.scenarios.append(key)
            subject.keys.append(key)
    return subjects


def _products(design: Design) -> dict[str, _Subject]:
    scenarios: dict[str, dict[str, None]] = defaultdict(dict)
    for cell in design.cells:
        for request in cell.requests:
            for key in request.products:
                scenarios[key][cell.scenario] = None
    return {
        key: _Subject(_name(product.recipe), key, list(scenarios[key]), [key])
        for key, product in design.products.items()
        if scenarios[key] and components.runs_users_code([product.recipe])
    }


def _name(recipe: ComponentSpec) -> str:
    return " or ".join(reference.rpartition(":")[2] for reference in components.own_files(recipe)[0])


def _update_history(
    design: Design,
    subjects: dict[str, _Subject],
    history: dict[str, list[_Revision]],
    warn: Callable[[str], None],
) -> None:
    """Probe each subject, and put its present revision first in its history."""
    chosen = {key: _chosen(design, subject, history.setdefault(key, [])) for key, subject in subjects.items()}
    calls = [(scenario, subjects[key].product) for key in subjects for scenario in chosen[key]]
    rows = _computed(design, calls, range(2))
    revisions, unrecorded = {}, []
    for key, subject in subjects.items():
        now = {scenario: rows[scenario, subject.product] for scenario in chosen[key]}
        revisions[key] = _matching(history[key], now)
        if history[key] and not revisions[key].probes:
            warn(f"{subject.name} no longer gives the numbers that it gave, so its rows are computed again.")
        for scenario, answers in now.items():
            # The record of a call that failed would agree with any later numbers.
            known = revisions[key].probes.get(scenario)
            if known is None or sum(map(bool, answers)) > sum(map(bool, known.rows)):
                unrecorded.append((key, scenario))
    # Replicate 1 is now the first call and was the second, which exposes a state that is kept between calls.
    repeats = _computed(
        design, [(scenario, subjects[key].product) for key, scenario in unrecorded], range(1, 2)
    )
    for key, scenario in unrecorded:
        call = scenario, subjects[key].product
        revisions[key].probes[scenario] = _probe(subjects[key].name, rows[call], repeats[call][0])
    for key, revision in revisions.items():
        history[key] = [revision, *(other for other in history[key] if other is not revision)]


def _latest_keys(subjects: dict[str, _Subject], history: dict[str, list[_Revision]]) -> dict[str, str]:
    """Return the keys of each subject's latest revision, by those that the design has."""
    renamed: dict[str, str] = {}
    for key, subject in subjects.items():
        if history.get(key) and (number := history[key][0].number):
            renamed |= {old: digest(old, number) for old in subject.keys}
    return renamed


def _chosen(design: Design, subject: _Subject, revisions: list[_Revision]) -> list[str]:
    """Return the scenarios to probe: those that were probed before, and then others spread over n."""
    present = set(subject.scenarios)
    known = [key for revision in revisions for key in revision.probes if key in present]
    by_size = sorted(subject.scenarios, key=lambda key: design.scenarios[key].n)
    spread = [by_size[round(place)] for place in np.linspace(0, len(by_size) - 1, _MOST_CELLS)]
    return list(dict.fromkeys(known + spread))[:_MOST_CELLS]


def _computed(
    design: Design, calls: Iterable[tuple[str, str]], replicates: range
) -> dict[tuple[str, str], list[Numbers]]:
    """Return the numbers of these replicates for each (scenario, product)."""
    recipe = components.checked(
        ComponentSpec(kind="statistic", method=components.PATH_SUMMARY), Path(design.folder)
    )
    summary_key = digest(recipe.identity)
    wanted: dict[str, dict[str, str]] = defaultdict(dict)
    for scenario, product in calls:
        wanted[scenario][summary_key if product == components.PATH_SUMMARY else product] = product
    if not wanted:
        return {}
    limit = min(design.study.get("time_limit") or math.inf, LONGEST_CALL_SECONDS)
    products = design.products | {summary_key: OutputSpec(recipe=recipe)}
    trial = design.model_copy(update={"products": products, "study": design.study | {"time_limit": limit}})
    ranges = [
        PendingRange(scenario, tuple(keys), replicates.start, replicates.stop)
        for scenario, keys in wanted.items()
    ]
    return {
        (scenario, product): [_numbers(outcomes[key], row) for row in range(len(replicates))]
        for scenario, outcomes in zip(wanted, recompute(trial, ranges), strict=True)
        for key, product in wanted[scenario].items()
    }


def _numbers(outcome: Outcome, row: int) -> Numbers:
    arrays = outcome.arrays
    succeeded = usable(arrays["status"][row]) if "status" in arrays else arrays["computed"][row]
    if not succeeded:
        return {}
    # P-values follow from the rest, and magnify its rounding.
    kept = (name for name in arrays if name not in ("pvalue", "joint_pvalue"))
    return {
        name: arrays[name][row].ravel().tolist() for name in kept if not np.isnan(arrays[name][row]).all()
    }


def _matching(revisions: list[_Revision], now: dict[str, list[Numbers]]) -> _Revision:
    """Return the revision whose probes agree with these rows, or else a new one."""
    for revision in revisions:
        shared = revision.probes.keys() & now.keys()
        if (shared or revision is revisions[0]) and all(
            _agrees(revision.probes[key], now[key]) for key in shared
        ):
            return revision
    return _Revision(number=len(revisions), probes={})


def _agrees(probe: _Probe, rows: list[Numbers]) -> bool:
    """Whether the rows are the probe's. A call that failed, then or now, tells nothing either way."""
    tolerance = _TOLERANCE if probe.machine == _machine() else _TOLERANCE_ELSEWHERE
    pairs = [(old, new) for old, new in zip(probe.rows, rows, strict=True) if new]
    return not any(_differing(old, new, tolerance) for old, new in pairs)


def _probe(name: str, rows: list[Numbers], repeat: Numbers) -> _Probe:
    """Return the record of these rows, less the extras that vary, such as running times."""
    if rows[-1] and repeat:
        inexact = _differing(rows[-1], repeat, _TOLERANCE)
        varying = _differing(rows[-1], repeat, _TOLERANCE_ELSEWHERE) | set(filter(_may_vary, inexact))
    else:
        # With no second call to tell which extras vary, none is trusted.
        inexact = varying = {label for row in rows for label in row if _may_vary(label)}
    if not all(map(_may_vary, varying)):
        raise InputError(
            f"{name} gave different numbers in two calls with the same seed, so its results could be neither "
            "repeated nor trusted to be independent. Draw from its argument rng, and not from a generator "
            "of your own, and keep no state between calls. To run it as it is, set execution: {probe: false}."
        )
    steady = [{label: values for label, values in row.items() if label not in varying} for row in rows]
    # Threads may round differently in each call, as another machine does.
    return _Probe(machine="" if inexact - varying else _machine(), rows=steady)


def _may_vary(label: str) -> bool:
    return label.startswith(EXTRA) and not label.startswith(f"{EXTRA}p_")


def _differing(old: Numbers, new: Numbers, tolerance: float) -> set[str]:
    return {
        label
        for label, values in old.items()
        if len(values) != len(new.get(label, ()))
        or not np.allclose(values, new[label], rtol=tolerance, atol=0, equal_nan=True)
    }


def _machine() -> str:
    return digest(platform.system(), llvmlite.binding.get_host_cpu_name(), versions())


def _renamed(design: Design, keys: dict[str, str]) -> Design:
    """Return the design with these new keys, wherever the old ones stand."""

    def renamed(value: object) -> object:
        if isinstance(value, dict):
            return {keys.get(key, key): renamed(item) for key, item in value.items()}
        if isinstance(value, list):
            return [renamed(item) for item in value]
        return keys.get(value, value) if isinstance(value, str) else value

    return Design.model_validate(renamed(design.model_dump())) if keys else design
