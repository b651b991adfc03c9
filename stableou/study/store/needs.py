"""How many replicates each cell needs now, and which of them a folder lacks."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from stableou.estimators.status import failed
from stableou.study.experiment.outcome import INTERVAL, Outcome
from stableou.study.spec.design import Design, ReplicateRequest
from stableou.study.spec.keys import Target
from stableou.study.store.blocks import BlockStore, PendingRange, Span, open_stores, read_rows

# A stage is at least this much larger than the last, and at most this much.
_LEAST_GROWTH, _MOST_GROWTH = 1.2, 4.0
_ROUND_TO = 10


@dataclass
class Needs:
    """What a study asks of its folder.

    Attributes:
        counts: by cell, the replicates that are now asked of each product.
        met: by cell, whether its target error is met, if it has one.
        parts: the names of the stored parts that hold any of those replicates.
    """

    counts: dict[str, dict[str, int]] = field(default_factory=dict)
    met: dict[str, bool] = field(default_factory=dict)
    missing: list[PendingRange] = field(default_factory=list)
    parts: set[str] = field(default_factory=set)


def has_targets(design: Design) -> bool:
    """Whether any cell runs until it meets a target error."""
    return any(isinstance(request.replicates, Target) for cell in design.cells for request in cell.requests)


def survey(design: Design, folder: Path) -> Needs:
    """Compare a design with the blocks in a folder."""
    needs = Needs()
    cells = defaultdict(list)
    for cell in design.cells:
        cells[cell.scenario].append(cell)
    for scenario, store in open_stores(folder, cells).items():
        wanted = dict[str, int]()
        for cell in cells[scenario]:
            counts = needs.counts[cell.id] = {}
            truth = [design.truth_of(cell)[name] for name in design.scenarios[scenario].parameters]
            for request in cell.requests:
                count, met = _stage(request, design, store, truth)
                if isinstance(request.replicates, Target):
                    needs.met[cell.id] = met and needs.met.get(cell.id, True)
                for product in request.products:
                    counts[product] = max(count, counts.get(product, 0))
                    wanted[product] = max(count, wanted.get(product, 0))
        needs.missing += missing_from(store, scenario, wanted)
        needs.parts |= {
            block.file.stem
            for block in store.blocks
            for product, count in wanted.items()
            if block.variable and block.start < count and block.holds(product)
        }
    return needs


def missing_from(
    store: BlockStore, scenario: str, wanted: dict[str, int], first: int = 0
) -> list[PendingRange]:
    """Return the gaps from replicate `first` on, cut so that a path is drawn once for all its products."""
    gaps: dict[str, list[Span]] = {product: store.gaps(product, count) for product, count in wanted.items()}
    edges = sorted({max(edge, first) for spans in gaps.values() for span in spans for edge in span})
    missing = []
    for start, stop in pairwise(edges):
        lacking = tuple(key for key, spans in gaps.items() if any(low <= start < high for low, high in spans))
        if lacking:
            missing.append(PendingRange(scenario, lacking, start, stop))
    return missing


def _stage(
    request: ReplicateRequest, design: Design, store: BlockStore, truth: list[float]
) -> tuple[int, bool]:
    """Return the size of the first unfinished stage, or else of the last; and whether it meets the target.

    Each size follows from the replicates before it alone, so every run takes the same stages.
    """
    target = request.replicates
    if not isinstance(target, Target):
        return target, True
    watched = [key for key in request.products if design.products[key].recipe.kind == "estimator"]
    tallies = np.zeros((len(watched), 2, len(truth)))
    done, count = 0, target.min
    while not any(store.gaps(product, count) for product in watched):
        for tally, product in zip(tallies, watched, strict=True):
            for piece in store.pieces(product, count, done):
                tally += _covered(read_rows(product, *piece), truth, target)
        error = _largest_error(tallies, count)
        if error <= target.mcse or count >= target.max:
            return count, error <= target.mcse
        growth = max(min(error / target.mcse, math.sqrt(_MOST_GROWTH)) ** 2, _LEAST_GROWTH)
        done, count = count, min(math.ceil(count * growth / _ROUND_TO) * _ROUND_TO, target.max)
    return count, False


def _covered(outcome: Outcome, truth: list[float], target: Target) -> np.ndarray:
    """Return, by parameter, how many intervals cover and how many count. A failure counts as a miss."""
    # Here, so that a job that only simulates need not load xarray.
    from stableou.study.measures.fits import covers

    ends = outcome.arrays.get(f"{INTERVAL}{target.level!r}")
    covered = covers(outcome.arrays["pvalue"], ends, np.array(truth), target.level)
    covered[failed(outcome.arrays["status"])] = 0
    return np.array([(covered == 1).sum(axis=0), (~np.isnan(covered)).sum(axis=0)])


def _largest_error(tallies: np.ndarray, count: int) -> float:
    """Return the largest standard error of a coverage; or with none, that of a proportion of one half."""
    covered, counted = tallies[:, 0], tallies[:, 1]
    # A parameter that is not estimated counts only in the failures, and has no coverage to watch.
    watched = (covered > 0) | (counted == count)
    if not watched.any():
        return 0.5 / math.sqrt(count)
    # Two successes and two failures are added, lest a lucky start with no miss look exact.
    share = (covered[watched] + 2) / (counted[watched] + 4)
    return float(np.sqrt(share * (1 - share) / np.maximum(counted[watched] - 1, 1)).max())
