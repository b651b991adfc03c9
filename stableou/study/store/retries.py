"""Running again the calls that gave no answer, on the same paths."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from stableou.estimators.status import Status
from stableou.study.experiment.outcome import Outcome
from stableou.study.spec.design import Design
from stableou.study.store.blocks import BlockStore, read_block
from stableou.study.store.needs import Needs, PendingRange

# The machine may have caused these. A failure that the estimator itself reported is an answer.
UNANSWERED = (Status.RAISED, Status.CRASHED, Status.OUT_OF_MEMORY, Status.TIMED_OUT, Status.NO_PATH)


def failed_runs(design: Design, needs: Needs, folder: Path) -> list[PendingRange]:
    counts: dict[str, dict[str, int]] = defaultdict(dict)
    for cell in design.cells:
        for key, count in needs.counts[cell.id].items():
            counts[cell.scenario][key] = max(count, counts[cell.scenario].get(key, 0))
    runs = []
    for scenario, wanted in counts.items():
        store = BlockStore(folder, scenario)
        attempt = 1 + max((block.attempt for block in store.blocks), default=0)
        for key, count in wanted.items():
            for _, _, rows in to_retry(store, PendingRange(scenario, (key,), 0, count, attempt)):
                start, stop = rows[0], rows[-1] + 1
                runs.append(PendingRange(scenario, (key,), start, stop, attempt, len(rows) / (stop - start)))
    return runs


def to_retry(store: BlockStore, run: PendingRange) -> Iterator[tuple[int, Outcome, list[int]]]:
    """Each older block with failures in this run: its first replicate, its outcome, and those that failed."""
    (key,) = run.products
    for block, (start, stop) in store.pieces(key, run.stop):
        if block.attempt < run.attempt and stop > run.start:
            old = read_block(block, [key])[key]
            rows = block.start + _unanswered(old)
            if rows := rows[(rows >= max(start, run.start)) & (rows < stop)].tolist():
                yield block.start, old, rows


def retried(old: Outcome, start: int, replicates: Sequence[int], new: Outcome) -> Outcome:
    """The old rows from the first of these replicates to the last, with the new ones in their places."""
    rows = np.array(replicates) - start
    new.arrays["retries"] = 1 + np.nan_to_num(old.arrays.get("retries", np.zeros(len(old)))[rows])
    parts = []
    for place, row in enumerate(rows.tolist()):
        if place and (gap := int(rows[place - 1]) + 1) < row:
            parts.append(old.rows(gap, row))
        parts.append(new.rows(place, place + 1))
    return Outcome.joined(parts)


def _unanswered(outcome: Outcome) -> np.ndarray:
    """A statistic or a bound has a message only where it failed."""
    if "status" in outcome.arrays:
        return np.flatnonzero(np.isin(outcome.arrays["status"], UNANSWERED))
    return np.array(sorted(outcome.messages), int)
