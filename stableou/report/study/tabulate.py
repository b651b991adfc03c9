"""A grid's measures as tables: a row for each cell and estimator, and no averaging."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stableou.estimators.status import Status, failed
from stableou.inference.intervals.wald import size_of
from stableou.report.common.blocks import Entry, Measured, Setting, Table
from stableou.report.study.factors import Factor
from stableou.report.study.grids import GridResults

Named = tuple[str, Table]
ERRORS = " Monte Carlo standard errors are in parentheses, and R is the number of replicates used."

_ACCURACY = {
    "bias": "Bias, among the successes.",
    "spread": "Standard deviation of the estimates, among the successes.",
    "rmse": "Root mean square error, among the successes.",
    "median_bias": "Median error, among the successes.",
    "quartile_spread": "Interquartile range of the estimates over 1.349, among the successes.",
    "median_abs_error": "Median absolute error, among the successes.",
}
_EFFICIENCY = {
    "efficiency": "Efficiency against the mixed-normal bound, (0.6745 / median |z|)², failures included.",
    "efficiency_ms_successes": "Mean-square efficiency, 1 / mean z², among the successes.",
}
_PAIRED = {
    "efficiency_ratio": "Efficiency over that of {reference}, on the same paths.",
    "closer": "Share of paths on which the error is smaller than that of {reference}; a tie counts half.",
    "coverage_difference": "Coverage of {percent} intervals less that of {reference}, on the same paths.",
}


class Column(NamedTuple):
    """Arrays by cell and estimator."""

    name: str
    value: NDArray[Any]
    error: NDArray[Any]
    replicates: NDArray[Any]


def settings(factors: Sequence[Factor], cell: int) -> list[Entry]:
    return [Setting(factor.label(cell)) for factor in factors]


def headings(grid: GridResults, factors: Sequence[Factor]) -> list[str]:
    """A factor that is a parameter is marked, to tell it from that parameter's own column."""
    shifted = any(factor.name.startswith("local") for factor in grid.factors)
    mark = "base " if shifted else "true "
    return [mark * (factor.symbol in grid.stored.symbols) + factor.symbol for factor in factors]


def held(grid: GridResults) -> str:
    """A sentence on the factors that do not vary, so that a table can stand alone."""
    return f" Throughout, {'; '.join(factor.setting(grid.cells[0]) for factor in grid.fixed)}."


def _table(grid: GridResults, columns: Sequence[Column], caption: str) -> Table:
    stored = grid.stored
    columns = [column for column in columns if (grid.own(column.replicates) > 0).any()]
    marked = bool(grid.own(stored.outside).any())
    rows: list[list[Entry]] = []
    numbers = np.array([[grid.own(array) for array in column[1:]] for column in columns], dtype=float)
    for cell, by_estimator in zip(
        grid.cells, np.moveaxis(numbers, (0, 1), (2, 3)) if columns else (), strict=False
    ):
        labels = settings(grid.varying, cell)
        for estimator, found in zip(grid.estimators, by_estimator.tolist(), strict=True):
            if counts := sorted({int(count) for _, _, count in found if count > 0}):
                used = counts[0] if len(counts) == 1 else f"{counts[0]}\N{EN DASH}{counts[-1]}"
                mark = ["†" if stored.outside[cell, estimator] else ""] if marked else []
                entries = [Measured(value, error) if count > 0 else None for value, error, count in found]
                rows.append([*labels, stored.estimators[estimator], *mark, used, *entries])
    header = [*headings(grid, grid.varying), "estimator", *["†"] * marked, "R"]
    notes = ERRORS + (" † Outside the theory's hypotheses." if marked else "") + held(grid)
    return Table([*header, *(column.name for column in columns)], rows, caption + notes)


def _column(grid: GridResults, label: str, name: str, *place: int) -> Column:
    return Column(label, *grid.stored.measured(name, *place))


def _by_parameter(grid: GridResults, name: str) -> list[Column]:
    return [_column(grid, grid.stored.symbols[k], name, k) for k in grid.parameters]


def _plain(grid: GridResults, captions: dict[str, str]) -> Iterator[Named]:
    return ((name, _table(grid, _by_parameter(grid, name), text)) for name, text in captions.items())


def accuracy(grid: GridResults) -> Iterator[Named]:
    return _plain(grid, _ACCURACY)


def efficiency(grid: GridResults) -> Iterator[Named]:
    return _plain(grid, _EFFICIENCY)


def coverage(grid: GridResults) -> Iterator[Named]:
    percent = grid.stored.percent
    captions = {"coverage": f"Coverage of {percent} intervals and ellipsoids; a failed fit counts as a miss."}
    if (grid.own(grid.stored["failure_rate"]) > 0).any():
        captions["coverage_successes"] = (
            f"Coverage of {percent} intervals and ellipsoids, among the successes."
        )
    for name, caption in captions.items():
        yield (
            name,
            _table(grid, [*_by_parameter(grid, name), _column(grid, "joint", f"joint_{name}")], caption),
        )
    yield from _plain(grid, {"median_length": f"Median length of {percent} intervals, among the successes."})


def failures(grid: GridResults) -> Iterator[Named]:
    columns = [_column(grid, f"{kind}s", f"{kind}_rate") for kind in ("failure", "warning")]
    yield "failures", _table(grid, columns, "Shares of fits that failed, and that are usable with a warning.")


def rejections(grid: GridResults) -> Iterator[Named]:
    extras = list(enumerate(grid.stored.names("extra")))
    tests = [_column(grid, name, "rejection_rate", k) for k, name in extras if name.startswith("p_")]
    others = [_column(grid, name, "extra_mean", k) for k, name in extras if not name.startswith("p_")]
    yield (
        "rejections",
        _table(grid, tests, f"Rejection rates of tests of size {size_of(grid.stored.level):g}."),
    )
    yield "extras", _table(grid, others, "Means of the estimators' extras, among the successes.")


def comparisons(grid: GridResults) -> Iterator[Named]:
    assert grid.reference is not None
    for name, caption in _PAIRED.items():
        columns = [Column(grid.stored.symbols[k], *grid.paired[name][:, :, :, k]) for k in grid.parameters]
        text = caption.format(reference=grid.stored.estimators[grid.reference], percent=grid.stored.percent)
        yield f"paired-{name}", _table(grid, columns, text)


def statistics(grid: GridResults) -> Iterator[Named]:
    stored, kinds = grid.stored, ("mean", "median", "spread")
    rows: list[list[Entry]] = []
    for cell in grid.cells:
        for k, name in enumerate(stored.names("statistic")):
            if count := int(stored["statistic_mean_count"][cell, k]):
                found = [
                    [stored[f"statistic_{kind}{part}"][cell, k] for part in ("", "_mcse")] for kind in kinds
                ]
                rows.append(
                    [*settings(grid.varying, cell), name, count, *(Measured(*pair) for pair in found)]
                )
    header = [*headings(grid, grid.varying), "statistic", "R", "mean", "median", "sd"]
    yield "statistics", Table(header, rows, "Statistics of the paths." + ERRORS + held(grid))


def outcomes(grid: GridResults) -> Table:
    """Why fits did not end ok. These are totals over the cells, and the table says so."""
    stored = grid.stored
    rows: list[list[Entry]] = []
    for estimator in grid.estimators:
        counts = stored["outcome_count"][grid.cells, estimator]
        for k, label in enumerate(stored.names("outcome")):
            if label != "ok" and counts[:, k].any():
                worst = grid.cells[int(np.argmax(counts[:, k] / np.maximum(counts.sum(axis=1), 1)))]
                where = ", ".join(factor.setting(worst) for factor in reversed(grid.varying))
                totals = int(counts[:, k].sum()), int(counts.sum())
                rows.append([stored.estimators[estimator], label, _meaning(label), *totals, where])
    header = ["estimator", "status", "meaning", "fits", "of", "most often at"]
    return Table(header, rows, "How fits ended when not ok, in total over the grid's cells.")


def _meaning(label: str) -> str:
    status = Status[label.upper()]
    return f"{'Failed' if failed(status) else 'Warning'}: {status.meaning}."
