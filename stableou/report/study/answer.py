"""The first screen of a report: a few sentences and one figure that answer the study's own question.

A study of tests asks for size and power. One that varies the noise, the observation or the model asks what
those change. Any other asks which estimator is best, and from which n.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stableou.estimators.status import Status, failed
from stableou.report.claims.section import claims_sentence
from stableou.report.page import Block, Bullets, Notice, listed, prose, render_fragment
from stableou.report.study import caveats
from stableou.report.study.advice import Advice, at
from stableou.report.study.captions import caption, hypothesis
from stableou.report.study.factors import Factor, in_full
from stableou.report.study.methods import design
from stableou.report.study.selection import Selection, column
from stableou.report.style import PAGE_WIDTH
from stableou.report.text import share, symbol, words
from stableou.study.spec.design import TEXT_FACTORS
from stableou.study.spec.report_options import FigureOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SENTENCES, _MOST_ESTIMATORS, _MOST_PARAMETERS = 6, 7, 5


@dataclass(frozen=True)
class Answer:
    sentences: list[str]
    draw: "Callable[[], Figure] | None" = None
    # Those on which it rests.
    grids: Sequence[Selection] = ()


def answer(grids: Sequence[Selection], recommend: bool = True) -> Answer:
    """From the first of these grids that compares estimators or tests, and those that continue it."""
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
    if len(used) < len(first.stored.grids) and first.name and found.sentences:
        names = listed([f"“{grid.name}”" for grid in used])
        # Each is a point of its own on the page, and may be false of the other grids.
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
    added = {factor.name for factor in _merged([first, other]).varying} - {
        factor.name for factor in first.varying
    }
    return bool(added) and added <= set(TEXT_FACTORS)


def _size_and_power(chosen: Selection) -> Answer:
    stored, x, frame = chosen.stored, chosen.x_for_power(), chosen.tidy(["rejection_rate"])
    frame = frame.assign(test=_test_names(frame))
    null = stored.is_null[frame["cell"]]
    by_value = dict(iter(frame[~null].groupby(column(x), observed=True)))
    order = sorted(by_value, key=lambda label: by_value[label]["value"].mean())

    def sentence(kind: str, setting: str, rows: pd.DataFrame) -> str:
        rates = rows.groupby("test", sort=False)["value"].agg(["min", "max"])
        return prose("answer", "rejections", kind, setting, stored.size, list(rates.itertuples()))

    def at_value(kind: str, label: Any) -> str:
        return sentence(kind, f"{x.symbol} = {label}" if len(x.labels) > 1 else "", by_value[label])

    if null.any():
        sentences = [sentence("size", hypothesis(stored), frame[null])]
        sentences += [at_value("power", label) for label in order[-1:]]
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


def _draw_rejections(chosen: Selection) -> "Figure":
    from stableou.report.study.figures.kinds import plans_of

    return plans_of("rejections", chosen)[0][0].draw()


def _robustness(chosen: Selection, factor: Factor) -> Answer:
    stored, n = chosen.stored, chosen.factor("n")
    ran = stored["failure_rate_count"][:, chosen.estimators].any(axis=1)
    largest = [[cell for cell in cells if ran[cell]][-1] for cells in chosen.series(n) if ran[cells].any()]
    part = chosen.part(largest, chosen.estimators[:_MOST_ESTIMATORS])
    frame = part.drawable(part.tidy(["coverage", "median_abs_error"], part.drawn_parameters))
    sentences = []
    for label, rows in frame.groupby(factor.name, observed=True):
        coverage, errors = (rows[rows["measure"] == name] for name in ("coverage", "median_abs_error"))
        lowest = coverage.loc[coverage.groupby("estimator", observed=True)["value"].idxmin()]
        sizes = errors.pivot_table("value", ["cell", "parameter"], "estimator", observed=True).dropna()
        sizes = sizes[(sizes > 0).all(axis="columns")]
        compared = sizes.shape[1] > 1 and len(sizes) > 0
        if len(lowest) or compared:
            steps = listed([str(each) for each in rows["n"].unique()])
            value = in_full(chosen.declarations, factor.name, str(label))
            facts = {
                "setting": f"{factor.symbol} = {value}, at n = {steps}",
                "coverages": [
                    (row.estimator, row.value, symbol(row.parameter)) for row in lowest.itertuples()
                ],
                "most_accurate": np.log(sizes).mean().idxmin() if compared else "",
                "shared": [symbol(name) for name in sizes.index.unique("parameter")],
            }
            sentences.append(prose("answer", "robustness", level=stored.level, **facts))
    if len(sentences) > _MOST_SENTENCES:
        sentences[_MOST_SENTENCES - 1 :] = [
            f"The figure has all {len(factor.labels)} values of {factor.symbol}."
        ]
    if frame.empty:
        return Answer(["No estimator gave an estimate."])
    frame = frame[frame["parameter"].isin(frame["parameter"].unique()[:_MOST_PARAMETERS])]
    others = [each.symbol for each in chosen.beside(n) if each is not factor]
    worst = _worst(frame, [factor.name, "parameter"])
    return Answer(sentences, partial(_draw_overview, part, worst, factor.name, ["parameter"], others, False))


def _advice(chosen: Selection, recommend: bool) -> Answer:
    advice = Advice(chosen)
    x, split = chosen.x_factor("n"), advice.decisive
    columns = [column(split)] if split and split is not x else []
    estimators = sorted(chosen.estimators, key=lambda k: k != advice.leader)[:_MOST_ESTIMATORS]
    part = chosen.part([cell for cells in advice.sides[0] for cell in cells], sorted(estimators))
    others = [each.symbol for each in part.beside(part.factor(x.name)) if column(each) not in columns]
    if part.has_true_bound:
        frame = part.drawable(part.tidy(["coverage", "efficiency"], part.parameters))
        frame = _worst(frame, [column(x), *columns]).assign(parameter="")
        others.insert(0, "the parameters")
    else:
        # Without a bound, the errors of different parameters have no common scale.
        frame = part.drawable(part.tidy(["coverage", "median_abs_error"], part.parameters[:_MOST_PARAMETERS]))
        others = [each.symbol for each in part.beside(part.factor(x.name))]
        frame, columns = _worst(frame, [column(x), "parameter"]), ["parameter"]
    draw = partial(_draw_overview, part, frame, x.name, columns, others, bool(advice.sides[1]))
    return Answer(advice.sentences(recommend), draw if len(frame) else None)


def _worst(frame: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """By measure, estimator and these keys: the lowest coverage or efficiency, or the largest error."""
    merit = frame["value"].where(frame["measure"] != "median_abs_error", -frame["value"])
    return (
        frame.loc[merit.sort_values(kind="stable").index]
        .drop_duplicates(["measure", "estimator", *keys])
        .sort_index()
    )


def _draw_overview(
    part: Selection, frame: pd.DataFrame, x: str, columns: list[str], others: list[str], set_aside: bool
) -> "Figure":
    from stableou.report.study.figures.charts import Chart
    from stableou.report.study.figures.layout import draw

    two_rows = frame["measure"].nunique() > 1 and len(frame[columns].drop_duplicates()) > 1 and bool(columns)
    labels = {"coverage": "Lowest coverage", "efficiency": "Lowest efficiency"} if others else {}
    options = FigureOptions(
        labels=labels, measure=frame["measure"].iloc[0], width=PAGE_WIDTH, height=3.4 if two_rows else 2.6
    )
    chart = Chart(
        part, frame, options, part.factor(x), ["measure"], columns, ["estimator"], predictions=False
    )
    figure = draw(chart)
    facts = {"what": chart.what, "worst_over": others, "set_aside": set_aside, "settings": part.settings()}
    figure.caption = caption("overview", part, frame, **facts)
    return figure


def failures(chosen: Selection) -> str:
    stored = chosen.stored
    lost = np.array([failed(Status[label.upper()]) for label in stored.names("outcome")], dtype=bool)
    counts = stored["outcome_count"][chosen.cells]
    totals = {k: (counts[:, k][:, lost].sum(), counts[:, k].sum()) for k in chosen.estimators}
    shares = sorted(((bad / ran, k) for k, (bad, ran) in totals.items() if bad), reverse=True)
    if not shares:
        return prose("answer", "failures", int(sum(ran for _, ran in totals.values())))
    worst = shares[0][1]
    cell = chosen.cells[int(np.nanargmax(stored["failure_rate"][chosen.cells, worst]))]
    status = Status[stored.names("outcome")[int(np.argmax(counts[:, worst].sum(axis=0) * lost))].upper()]
    return prose(
        "answer",
        "failures",
        shares=[f"{stored.estimators[k]} ({share(rate)})" for rate, k in shares],
        alone=len(shares) < min(len(totals), 5),
        highest=(stored.estimators[worst], stored["failure_rate"][cell, worst]),
        place=at(next(grid for grid in stored.grids if cell in grid.members).varying, cell),
        cause=status.meaning,
    )


def findings(found: Answer, whole: Selection, claims: Sequence[dict[str, Any]]) -> list[str]:
    """Of the claims, of the study's question, and of the failures in the `whole` study."""
    sentences = [claims_sentence(claims), *found.sentences] if claims else found.sentences
    return [*sentences, failures(whole)] if whole.fitted else sentences


def notebook_html(chosen: Selection, claims: Sequence[dict[str, Any]], folder: str) -> str:
    stored = chosen.stored
    everything = (len(chosen.cells), len(chosen.estimators)) == stored["planned"].shape
    grids, claims = (stored.grids, claims) if everything else ([chosen], [])
    blocks: list[Block] = [notice for notice in caveats.notices(stored) if isinstance(notice, Notice)]
    blocks.append(Bullets(findings(answer(grids, recommend=not claims), chosen, claims)))
    blocks.append(
        design(chosen) if len(grids) == 1 else f"The grids are {listed([grid.name for grid in grids])}."
    )
    blocks.append(f"The results are in {folder}. See to_dataframe, plot, table and select.")
    return render_fragment(stored.study.get("title") or "A simulation study", blocks)
