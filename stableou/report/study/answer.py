"""The first screen of a report: a few sentences and one figure that answer the study's own question.

A study of tests asks for size and power. One that varies the noise, the observation or the model asks what
those change. Any other asks which estimator is best, and from which n.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stableou.estimators.status import Status, failed
from stableou.report.output import Draw
from stableou.report.page import prose
from stableou.report.study.advice import Advice
from stableou.report.study.captions import hypothesis
from stableou.report.study.factors import Factor, in_full, settings_at
from stableou.report.study.frames import drawable, tidy
from stableou.report.study.selection import MOST_ESTIMATORS, Selection
from stableou.report.text import listed, share, symbol, words
from stableou.study.spec.design import TEXT_FACTORS

if TYPE_CHECKING:
    from stableou.report.drawing import Drawing

_MOST_SENTENCES, _MOST_PARAMETERS = 6, 5


@dataclass(frozen=True)
class Answer:
    sentences: list[str]
    draw: Draw | None = None
    # The grids that the answer is drawn from.
    grids: Sequence[Selection] = ()


def answer(grids: Sequence[Selection], recommend: bool = True) -> Answer:
    """Answer from the first of these grids that compares estimators or tests, and those that continue it."""
    fitted = [grid for grid in grids if grid.fitted]
    if not fitted:
        return Answer(["No estimator has been fitted."])
    first = next((grid for grid in fitted if len(grid.estimators) > 1 or grid.is_about_tests), fitted[0])
    used = [grid for grid in fitted if grid is first or _continues(first, grid)]
    chosen = first if len(used) == 1 else _merged(used)
    varied = [factor for factor in chosen.varying if factor.name in TEXT_FACTORS]
    if chosen.is_about_tests:
        found = _size_and_power(chosen)
    elif varied:
        found = _robustness(chosen, max(varied, key=lambda factor: factor.name == "noise"))
    else:
        found = _advice(chosen, recommend)
    if len(used) < len(first.stored.grids) and first.name:
        names = listed([f"“{grid.name}”" for grid in used])
        # Each sentence is a point of its own on the page, and may be false of the other grids.
        source = f"This is from the {'grids' if len(used) > 1 else 'grid'} {names}."
        found = replace(found, sentences=[f"{sentence} {source}" for sentence in found.sentences])
    return replace(found, grids=used)


def _merged(grids: Sequence[Selection]) -> Selection:
    cells = sorted({cell for grid in grids for cell in grid.members})
    return Selection(grids[0].stored, "", cells, grids[0].estimators)


def _continues(first: Selection, other: Selection) -> bool:
    """Whether a grid adds the alternatives to a grid of tests, or only another noise law or the like."""
    if other.estimators != first.estimators:
        return False
    if first.is_about_tests:
        return other.parameters == first.parameters
    before, after = ({factor.name for factor in grid.varying} for grid in (first, _merged([first, other])))
    return bool(after - before) and after - before <= set(TEXT_FACTORS)


def _size_and_power(chosen: Selection) -> Answer:
    stored, x, frame = chosen.stored, chosen.x_for_power(), tidy(chosen, ["rejection_rate"])
    tests = pd.Series(_test_names(frame), frame.index)
    null = stored.is_null[frame["cell"]]
    by_value = dict(iter(frame[~null].groupby(x.column, observed=True)))
    order = sorted(by_value, key=lambda label: by_value[label]["value"].mean())

    def sentence(kind: str, setting: str, rows: pd.DataFrame) -> str:
        rates = rows["value"].groupby(tests, sort=False).agg(["min", "max"])
        return prose("answer", "rejections", kind, setting, stored.size, list(rates.itertuples()))

    def at_value(kind: str, label: str) -> str:
        return sentence(kind, f"{x.symbol} = {label}" if len(x.labels) > 1 else "", by_value[label])

    if null.any():
        sentences = [sentence("size", hypothesis(stored), frame[null])]
        if order:
            sentences.append(at_value("power", order[-1]))
    else:
        start = "0" if x.name.startswith("local") and "0" in by_value else order[0]
        sentences = [at_value("first", start)]
        if order[-1] != start:
            sentences.append(at_value("second", order[-1]))
    return Answer(sentences, partial(_draw_rejections, chosen))


def _test_names(frame: pd.DataFrame) -> list[str]:
    tests = [words(name.removeprefix("p_")) for name in frame["parameter"]]
    if frame["estimator"].nunique() == 1:
        return tests
    if frame["parameter"].nunique() == 1:
        return list(frame["estimator"])
    return [f"{test} ({estimator})" for test, estimator in zip(tests, frame["estimator"], strict=True)]


def _robustness(chosen: Selection, factor: Factor) -> Answer:
    part = chosen.part(chosen.at_largest_n(), chosen.estimators[:MOST_ESTIMATORS])
    frame = drawable(tidy(part, ["coverage", "median_abs_error"], part.drawn_parameters))
    if frame.empty:
        return Answer(["No estimator gave an estimate."])
    sentences = []
    for label, rows in frame.groupby(factor.column, observed=True):
        coverage, errors = (rows[rows["measure"] == name] for name in ("coverage", "median_abs_error"))
        lowest = coverage.loc[coverage.groupby("estimator", observed=True)["value"].idxmin()]
        sizes = errors.pivot_table("value", ["cell", "parameter"], "estimator", observed=True).dropna()
        sizes = sizes[(sizes > 0).all(axis="columns")]
        compared = sizes.shape[1] > 1 and len(sizes) > 0
        if len(lowest) or compared:
            value = in_full(chosen.declarations, factor.name, str(label))
            sentence = prose(
                "answer",
                "robustness",
                setting=f"{factor.symbol} = {value}, at n = {listed(list(rows['n'].unique()))}",
                level=chosen.stored.level,
                coverages=[(row.estimator, row.value, symbol(row.parameter)) for row in lowest.itertuples()],
                most_accurate=np.log(sizes).mean().idxmin() if compared else "",
                shared=[symbol(name) for name in sizes.index.unique("parameter")],
            )
            sentences.append(sentence)
    if len(sentences) > _MOST_SENTENCES:
        rest = f"The figure has all {len(factor.labels)} values of {factor.symbol}."
        sentences[_MOST_SENTENCES - 1 :] = [rest]
    frame = frame[frame["parameter"].isin(frame["parameter"].unique()[:_MOST_PARAMETERS])]
    others = [other.symbol for other in chosen.series_factors(chosen.factor("n")) if other is not factor]
    return Answer(sentences, partial(_draw_worst, part, frame, factor.name, ["parameter"], others, False))


def _advice(chosen: Selection, recommend: bool) -> Answer:
    advice, x = Advice(chosen), chosen.x_factor("n")
    estimators = sorted(chosen.estimators, key=lambda k: k != advice.leader)[:MOST_ESTIMATORS]
    part = chosen.part([cell for cells in advice.judged for cell in cells], sorted(estimators))
    others = part.series_factors(part.factor(x.name))
    if part.has_true_bound:
        frame = drawable(tidy(part, ["coverage", "efficiency"], part.parameters)).assign(parameter="")
        columns = [advice.decisive.column] if advice.decisive and advice.decisive is not x else []
        worst_over = ["the parameters", *(other.symbol for other in others if other.column not in columns)]
    else:
        # Without a bound, the errors of different parameters have no common scale.
        frame = drawable(tidy(part, ["coverage", "median_abs_error"], part.parameters[:_MOST_PARAMETERS]))
        columns, worst_over = ["parameter"], [other.symbol for other in others]
    draw = partial(_draw_worst, part, frame, x.name, columns, worst_over, bool(advice.set_aside))
    return Answer(advice.sentences(recommend), draw if len(frame) else None)


def _draw_rejections(chosen: Selection) -> "Drawing":
    # Here, as elsewhere, a report without figures is spared the import of matplotlib.
    from stableou.report.study.figures.kinds import plans_of

    return plans_of("rejections", chosen)[0][0].draw()


def _draw_worst(
    part: Selection, frame: pd.DataFrame, x: str, columns: list[str], worst_over: list[str], set_aside: bool
) -> "Drawing":
    """Draw each estimator's lowest coverage and efficiency, or largest error, by x and these columns."""
    from stableou.report.study.figures.kinds import draw_overview

    merit = frame["value"].where(frame["measure"] != "median_abs_error", -frame["value"])
    worst_first = frame.loc[merit.sort_values(kind="stable").index]
    worst = worst_first.drop_duplicates(["measure", "estimator", part.column(x), *columns]).sort_index()
    return draw_overview(part, worst, part.factor(x), columns, worst_over, set_aside)


def failures(chosen: Selection) -> str:
    """Say whose fits failed, how often, where and why."""
    stored = chosen.stored
    statuses = [Status[label.upper()] for label in stored.names("outcome")]
    counts = stored["outcome_count"][chosen.cells].sum(axis=0)
    lost = np.where(failed(statuses), counts, 0)
    rates = sorted(
        ((lost[k].sum() / counts[k].sum(), k) for k in chosen.estimators if lost[k].any()), reverse=True
    )
    if not rates:
        return prose("answer", "failures", int(counts[chosen.estimators].sum()))
    worst = rates[0][1]
    cell = chosen.cells[int(np.nanargmax(stored["failure_rate"][chosen.cells, worst]))]
    return prose(
        "answer",
        "failures",
        shares=[f"{stored.estimators[k]} ({share(rate)})" for rate, k in rates],
        alone=len(rates) < min(len(chosen.estimators), 5),
        highest=(stored.estimators[worst], stored["failure_rate"][cell, worst]),
        place=settings_at(next(grid for grid in stored.grids if cell in grid.members).varying, cell),
        cause=statuses[np.argmax(lost[worst])].meaning,
    )
