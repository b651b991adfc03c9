"""Replacing the calls that gave no answer: by running them again on the same paths, or from another run."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from stableou.estimators.status import Status
from stableou.study.experiment.outcome import Outcome
from stableou.study.spec.design import Design
from stableou.study.store.blocks import BlockStore, PendingRange, open_stores, read_rows
from stableou.study.store.needs import Needs
from stableou.study.store.provenance import Attributes

# The machine may have caused these. A failure that the estimator itself reported is an answer.
UNANSWERED = (Status.RAISED, Status.CRASHED, Status.OUT_OF_MEMORY, Status.TIMED_OUT, Status.NO_PATH)


def failed_ranges(design: Design, needs: Needs, folder: Path) -> list[PendingRange]:
    """Return the retries of all the calls that gave no answer."""
    counts: dict[str, dict[str, int]] = defaultdict(dict)
    for cell in design.cells:
        for key, count in needs.counts[cell.id].items():
            counts[cell.scenario][key] = max(count, counts[cell.scenario].get(key, 0))
    ranges = []
    for scenario, store in open_stores(folder, counts).items():
        for key, count in counts[scenario].items():
            whole = PendingRange(scenario, (key,), 0, count, _next_attempt(store))
            for _, _, failed in to_retry(store, whole):
                start, stop = failed[0], failed[-1] + 1
                ranges.append(replace(whole, start=start, stop=stop, share=len(failed) / (stop - start)))
    return ranges


def to_retry(store: BlockStore, retry: PendingRange) -> Iterator[tuple[int, Outcome, list[int]]]:
    """Yield each older piece that has failures: its first replicate, its outcome, and those that failed."""
    (key,) = retry.products
    for block, span in store.pieces(key, retry.stop, retry.start):
        if block.attempt < retry.attempt:
            old = read_rows(key, block, span)
            if failed := (span[0] + unanswered(old)).tolist():
                yield span[0], old, failed


def retried(old: Outcome, start: int, replicates: Sequence[int], new: Outcome) -> Outcome:
    """Return the old rows from the first of these replicates to the last, with the new in place."""
    rows = np.array(replicates) - start
    new.arrays["retries"] = 1 + np.nan_to_num(old.arrays.get("retries", np.zeros(len(old)))[rows])
    return _patched(old, rows.tolist(), [new.rows(place, place + 1) for place in range(len(rows))])


def take_over(store: BlockStore, other: BlockStore, product: str, attributes: Attributes) -> int:
    """Copy the rows that `store` lacks, or has no answer for where `other` has one. Return their number."""
    attempt, taken = _next_attempt(store), 0
    end = max((block.stop for block in other.blocks), default=0)
    for block, (first, last) in other.pieces(product, end):
        theirs = read_rows(product, block, (first, last))
        for start, stop in store.gaps(product, last, first):
            store.add(start, {product: theirs.rows(start - first, stop - first)}, attributes)
            taken += stop - start
        for ours, (start, stop) in store.pieces(product, last, first):
            old, new = read_rows(product, ours, (start, stop)), theirs.rows(start - first, stop - first)
            if rows := np.setdiff1d(unanswered(old), unanswered(new)).tolist():
                mended = _patched(old, rows, [new.rows(row, row + 1) for row in rows])
                store.add(start + rows[0], {product: mended}, attributes, attempt)
                taken += len(rows)
    return taken


def unanswered(outcome: Outcome) -> np.ndarray:
    """Return the rows whose call gave no answer. A statistic or a bound has a message only there."""
    if "status" in outcome.arrays:
        return np.flatnonzero(np.isin(outcome.arrays["status"], UNANSWERED))
    return np.array(sorted(outcome.messages), int)


def _patched(old: Outcome, rows: list[int], new: list[Outcome]) -> Outcome:
    """Return `old` from the first of these rows to the last, with a new outcome in place of each."""
    pieces = []
    for previous, row, outcome in zip([rows[0], *rows], rows, new, strict=False):
        if previous + 1 < row:
            pieces.append(old.rows(previous + 1, row))
        pieces.append(outcome)
    return Outcome.joined(pieces)


def _next_attempt(store: BlockStore) -> int:
    return 1 + max((block.attempt for block in store.blocks), default=0)
