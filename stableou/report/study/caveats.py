"""What a reader must know first: what is missing, and what the theory does not cover."""

import json
from collections import Counter

import numpy as np

from stableou.base.text import counted
from stableou.report.page import Block, Bullets, Folded, Notice, listed
from stableou.report.study.selection import GROWING, Stored
from stableou.report.tables import Entry, Table
from stableou.study.store.pool import MOST_MESSAGES

_MOST_LISTED, _MOST_MESSAGES, _MOST_NOTICES = 200, 20, 2


def notices(stored: Stored) -> list[Block]:
    return [*_unfinished(stored), *_missed_target(stored), *_incomplete(stored), *_options(stored)]


def _unfinished(stored: Stored) -> list[Block]:
    planned, ran = stored["planned"], stored["failure_rate_count"]
    short = ran < planned
    if not short.any():
        return []
    rows: dict[int, list[Entry]] = {}
    for grid in stored.grids:
        for cell in (cell for cell in grid.cells if short[cell].any() and cell not in rows):
            where = [factor.setting(cell) for factor in reversed(grid.varying)]
            if len(stored.grids) > 1:
                where.insert(0, grid.name)
            counts = (
                f"{stored.estimators[k]} {ran[cell, k]} of {planned[cell, k]}"
                for k in np.flatnonzero(short[cell])
            )
            rows[cell] = [str(stored["cell"][cell]), ", ".join(where), "; ".join(counts)]
    text = (
        f"This run is partial: {np.minimum(ran, planned).sum():,} of {planned.sum():,} fits are done, and"
        f" {len(rows):,} of {counted(len(planned), 'cell')} are unfinished. Every measure uses the finished"
        " replicates alone. Run the same command again to finish the study."
    )
    caption = f"The first {_MOST_LISTED}." if len(rows) > _MOST_LISTED else ""
    table = Table(["cell", "factors", "replicates done"], list(rows.values())[:_MOST_LISTED], caption)
    return [Notice(text), Folded("What is missing", [table])]


def _missed_target(stored: Stored) -> list[Block]:
    missed = int((stored["target_met"] == 0).sum()) if "target_met" in stored.summary else 0
    return (
        [Notice(f"The target Monte Carlo error is not met in {counted(missed, 'cell')}.")] if missed else []
    )


def _incomplete(stored: Stored) -> list[Block]:
    """Fits that succeeded but lack a parameter or an interval. Older results do not count them as misses."""
    if "incomplete_rate" in stored.summary:
        texts = json.loads(stored.summary.attrs.get("notices", "[]"))
        rest = texts[_MOST_NOTICES:]
        more = [Folded(f"{counted(len(rest), 'more warning')} of this kind", [Bullets(rest)])] if rest else []
        return [*map(Notice, texts[:_MOST_NOTICES]), *more]
    judged = stored["coverage_successes_count"]
    offered = judged.any(axis=0)
    lacking = np.where(offered, stored["bias_count"] - judged, 0).max(axis=2, initial=0).sum(axis=0)
    names = [
        f"{name} ({count:,})" for name, count in zip(stored.estimators, lacking, strict=True) if count > 0
    ]
    text = (
        f"Some fits gave an estimate but no interval: {listed(names)}. They count in the measures of the"
        " error, but not in coverage or length."
    )
    return [Notice(text)] if names else []


def _options(stored: Stored) -> list[Block]:
    level, reference, found = stored.options.level, stored.options.reference, []
    if level is not None and abs(level - stored.level) > 1e-9:
        found.append(
            f"The report's level {level:g} is not among the study's levels, so {stored.level:g} is shown."
        )
    if reference is not None and reference not in stored.estimators:
        found.append(f"The report's reference {reference!r} is not one of the study's estimators.")
    found += [
        f"The report's grids list {name!r}, but the study has no such grid."
        for name in stored.options.grids or []
        if name not in stored.names("grid")
    ]
    return [Notice(text) for text in found]


def outside_theory(stored: Stored) -> list[Block]:
    reasons = Counter(
        (stored.estimators[estimator], reason)
        for cell, estimator in np.argwhere(stored.outside)
        for reason in (
            [GROWING] if stored.growing[cell] else str(stored["theory_note"][cell, estimator]).split("; ")
        )
    )
    caption = "Outside the theory. These cells are run like the others, and are marked in figures and tables."
    rows = [[name, reason, count] for (name, reason), count in sorted(reasons.items())]
    return [Table(["estimator", "reason", "cells"], rows, caption)] if rows else []


def messages(stored: Stored) -> list[Block]:
    """The commonest texts that estimators and statistics raised or returned."""
    variables, counts = stored.replicates.variables, Counter[tuple[str, int]]()
    if "message_text" not in variables:
        return []
    troubled = np.argwhere(stored["failure_rate"] + stored["warning_rate"] > 0)
    sources = [(stored.estimators[k], variables["message_id"][cell, k]) for cell, k in troubled]
    sources += [("a statistic", ids) for ids in variables["statistic_message_id"]]
    for name, ids in sources:
        found = ids.values
        counts.update((name, each) for each in found[found >= 0].tolist())
    # The entry that stands for all the rare ones goes last, however many they are.
    ranked = sorted(counts.most_common(_MOST_MESSAGES), key=lambda each: each[0][1] == MOST_MESSAGES)
    rows: list[list[Entry]] = [
        [name, count, str(variables["message_text"][each].values)[:500]] for (name, each), count in ranked
    ]
    caption = f"The commonest messages, of {len(counts):,} different ones." if len(counts) > len(rows) else ""
    return [Table(["from", "replicates", "message"], rows, caption)] if rows else []
