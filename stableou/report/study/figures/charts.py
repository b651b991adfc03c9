"""Any figure of a study: the tidy frame, arranged into panels and series. Nothing is ever averaged over."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cbook import is_math_text
from matplotlib.mathtext import MathTextParser

from stableou.base.errors import InputError
from stableou.base.text import listing
from stableou.report.drawing import users_cycle
from stableou.report.study import theory
from stableou.report.study.factors import Factor
from stableou.report.study.selection import KEYS, OF_TESTS, Selection, column
from stableou.report.style import THEORY, Legend, Palette, Style, looks, shortened
from stableou.report.text import capitalised, formula, symbol, words
from stableou.study.spec.design import TEXT_FACTORS
from stableou.study.spec.report_options import BOXES, DISTRIBUTIONS, FigureOptions

_MOST = {"rows": 12, "columns": 6}
_MOST_PANELS = 72
# For each kind of figure that draws the replicates: the measure that counts them, and its title.
_OF_REPLICATES = {
    "estimate": ("bias", "estimates"),
    "error": ("bias", "errors"),
    "errors": ("bias", "histograms of normalised errors"),
    "histogram": ("rms_stderr", "histograms of Studentised errors"),
    "qq": ("rms_stderr", "quantiles of Studentised errors"),
    "zip": ("length", "intervals"),
}
# The rows of the tidy frame for one line, and the keywords with which to draw it.
Series = tuple[pd.DataFrame, Style]


@dataclass(frozen=True, eq=False)
class Chart:
    """Between them, `rows`, `columns` and `lines` name every column of the frame that varies, but for x."""

    selection: Selection
    frame: pd.DataFrame
    options: FigureOptions
    # A figure of distributions has none.
    x: Factor | None
    rows: Sequence[str] = ()
    columns: Sequence[str] = ()
    lines: Sequence[str] = ()
    # The user's own cycle of line properties.
    cycle: Sequence[Style] = ()
    # Whether the points of a line are of one series of cells, along which the theory can predict.
    predictions: bool = True

    @property
    def kind(self) -> str:
        return self.options.measure if self.options.measure in _OF_REPLICATES else "curves"

    @property
    def what(self) -> str:
        """What it shows, in words."""
        if self.kind in _OF_REPLICATES:
            return _OF_REPLICATES[self.kind][1]
        titles = [self.selection.stored.entry(name).title for name in self.frame["measure"].unique()]
        return listing(titles, len(titles))

    def groups(self, keys: Sequence[str], frame: pd.DataFrame | None = None) -> Iterator[pd.DataFrame]:
        frame = self.frame if frame is None else frame
        if not keys:
            return iter([frame] if len(frame) else [])
        return (part for _, part in frame.groupby(list(keys), observed=True))

    def count(self, keys: Sequence[str]) -> int:
        return len(self.frame[list(keys)].drop_duplicates()) if keys else 1

    def text(self, name: str) -> str:
        """A name from the study, which stays text, or the user's label for it."""
        return self.options.labels.get(name, shortened(name, 36).replace("$", r"\$"))

    def symbol(self, name: str, hat: bool = False) -> str:
        return self.options.labels.get(name) or formula(name, hat) or self.text(symbol(name))

    def label(self, key: str, value: str) -> str:
        """For a panel or the legend."""
        if key == "measure":
            return self.options.labels.get(value) or self.text(
                capitalised(self.selection.stored.entry(value).title)
            )
        if key == "parameter":
            if value in self.selection.stored.parameters or value in self.options.labels:
                return self.symbol(value)
            return self.text(words(value.removeprefix("p_")))
        if key in (*KEYS, *TEXT_FACTORS):
            return self.text(value)
        return f"{self.symbol(key.removesuffix('_factor'))} = {self.text(value)}"

    def title(self, keys: Sequence[str], rows: pd.DataFrame, separator: str = ", ") -> str:
        return separator.join(filter(None, (self.label(key, rows[key].iloc[0]) for key in keys)))

    def series(self, rows: pd.DataFrame) -> list[Series]:
        """The lines of the panel that shows these rows."""
        styles = self._styles[0]
        return [
            (
                part,
                styles[tuple(part[key].iloc[0] for key in self.lines)]
                | {"label": self.title(self.lines or ["estimator"], part)},
            )
            for part in self.groups(self.lines, rows)
        ]

    @property
    def legend(self) -> Legend:
        """For the series alone."""
        return self._styles[1]

    def reference(self, style: Style = THEORY) -> Style:
        """The keywords for a line of the theory. In grey, the series are black and it is not."""
        return {"marker": ""} | style | ({"color": "#8C8C8C"} if self.is_grey else {})

    @property
    def is_grey(self) -> bool:
        return (self.options.style or self.selection.stored.options.style) == "grey"

    @cached_property
    def palette(self) -> Palette:
        stored = self.selection.stored
        values = {"estimator": stored.estimators, "parameter": stored.parameters}
        values |= {column(factor): list(factor.labels) for factor in stored.factors}
        orders = {
            key: [self.label(key, value) for value in values[key]] for key in self.lines if key in values
        }
        estimators = {self.text(name): look for name, look in looks(stored.estimators).items()}
        return Palette(estimators, orders, self.is_grey, self.kind not in DISTRIBUTIONS, self.cycle)

    @cached_property
    def _line_values(self) -> list[dict[str, str]]:
        """For each line, its values of the keys in `lines`; and the estimator, if there is but one."""
        lone = ["estimator"] if self.count(["estimator"]) == 1 else []
        keys = list(dict.fromkeys([*self.lines, *lone]))
        return self.frame[keys].drop_duplicates().sort_values(keys).to_dict("records") if keys else [{}]

    @cached_property
    def tags(self) -> list[dict[str, str]]:
        return [{key: self.label(key, value) for key, value in line.items()} for line in self._line_values]

    @cached_property
    def _styles(self) -> tuple[dict[tuple[str, ...], Style], Legend]:
        styles, legend = self.palette.styles(self.tags, self.lines)
        places = (tuple(line[key] for key in self.lines) for line in self._line_values)
        return dict(zip(places, styles, strict=True)), legend


def chart_of(
    selection: Selection, options: FigureOptions, frame: pd.DataFrame | None = None, axes: Axes | None = None
) -> Chart:
    """Fill in what the options leave open, and check the rest. With `axes`, there is one panel."""
    measure = _OF_REPLICATES[options.measure][0] if options.measure in _OF_REPLICATES else options.measure
    if options.measure in _OF_REPLICATES:
        selection.stored.require_replicates()
    if frame is None:
        frame = selection.tidy([measure], options.parameter)
    frame = selection.drawable(frame)
    if frame.empty:
        problem = f"There is no {options.measure} to draw in this selection."
        if measure in ("length", "median_length"):
            problem += (
                " An interval that is not Wald's has its ends stored only with the option interval_level."
            )
        raise InputError(problem)
    chart = Chart(selection, frame, options, _x_factor(selection, options))
    chart = replace(chart, **_arranged(chart, single=axes is not None))
    _check_options(chart)
    _check_room(chart)
    return replace(chart, cycle=users_cycle(axes))


def _x_factor(selection: Selection, options: FigureOptions) -> Factor | None:
    if options.measure in DISTRIBUTIONS:
        return None
    if options.x:
        return selection.factor(options.x)
    x = selection.x_for_power() if options.measure in OF_TESTS else selection.x_factor("n")
    named = [*(options.lines or []), *(options.rows or []), *(options.columns or [])]
    return selection.factor("n") if x.name in named else x


def _arranged(chart: Chart, single: bool) -> dict[str, Any]:
    """Whatever varies and is not named becomes lines, columns or rows."""
    selection, options = chart.selection, chart.options
    given = {"lines": options.lines, "columns": options.columns, "rows": options.rows}
    places = {role: [selection.key(name) for name in names or []] for role, names in given.items()}
    named = [key for keys in places.values() for key in keys]
    if twice := [key for key in named if named.count(key) > 1 or (chart.x and key == column(chart.x))]:
        raise InputError(f"{twice[0]} is named twice among x, lines, rows and columns.")
    if single and (places["rows"] or places["columns"]):
        raise InputError("One ax cannot hold rows or columns of panels. Leave out ax, or use lines.")
    along = chart.x or selection.factor("n")
    factors = [*([] if chart.x else [along]), *reversed(selection.beside(along))]
    for key in ["estimator", "parameter", "probability", *map(column, factors)]:
        if key in named or chart.count([key]) == 1:
            continue
        roles = [
            role for role in _roles(chart, key, bool(places["lines"])) if given[role] is None and not single
        ]
        fitting = [role for role in roles if chart.count([*places[role], key]) <= _MOST[role]]
        # Each takes rows or columns of its own. Distributions share those before they share a panel.
        open_roles = [role for role in fitting if not places[role]] or ([] if chart.x else fitting)
        places[open_roles[0] if open_roles else "lines"].append(key)
    if options.measure == "zip" and chart.count(places["lines"]) > 1:
        raise InputError(
            "A zip plot has one cell, estimator and parameter in a panel. Hold more of them fixed."
        )
    return places


def _roles(chart: Chart, key: str, has_lines: bool) -> list[str]:
    """The panels that suit a key, best first. With none, it makes lines."""
    options = chart.options
    if key == "parameter":
        is_test = options.measure in OF_TESTS and options.lines is None
        return [] if is_test else ["rows", "columns"]
    suits_lines = key == "estimator" if chart.x is None else not has_lines
    return [] if suits_lines and options.lines is None and options.measure != "zip" else ["columns", "rows"]


def _check_options(chart: Chart) -> None:
    options, stored, x = chart.options, chart.selection.stored, chart.x
    for text in (
        options.title,
        options.xlabel,
        options.ylabel,
        *options.labels.values(),
        *options.formulas.values(),
    ):
        try:
            if text and is_math_text(text):
                MathTextParser("path").parse(text)
        except ValueError as error:
            reason = str(error).strip().splitlines()[-1]
            raise InputError(f"The formula in {text!r} cannot be typeset: {reason}") from None
    for text in options.formulas:
        if chart.kind != "curves":
            raise InputError(
                f"A formula can be drawn beside a measure, but not in the figure {options.measure}."
            )
        theory.formula_values(stored, text, list(chart.frame["cell"].unique()))
    if x and options.xscale == "log" and (x.numbers is None or x.numbers[0] <= 0):
        raise InputError(f"A logarithmic axis needs positive numbers, and {x.name} is {listing(x.labels)}.")
    scale = stored.entry(options.measure).scale if chart.kind == "curves" else None
    logarithmic = {"x": x is not None and x.name == "n" and chart.kind not in BOXES, "y": scale == "size"}
    for axis, limits, chosen in (("x", options.xlim, options.xscale), ("y", options.ylim, options.yscale)):
        if limits and limits[0] <= 0 and (chosen == "log" if chosen else logarithmic[axis]):
            raise InputError(
                f"On a logarithmic axis, {axis}lim must be positive. Or give {axis}scale='linear'."
            )
    if options.yscale == "arcsine" and scale != "share":
        raise InputError(f"The arcsine scale is for shares, such as coverage, and not for {options.measure}.")


def _check_room(chart: Chart) -> None:
    rows, columns = chart.count(chart.rows), chart.count(chart.columns)
    width = chart.options.width or math.inf
    narrow = rows > 1 and (width - 0.7) / columns < 0.5
    if narrow or rows * columns > _MOST_PANELS or not chart.palette.has_room(chart.tags, chart.lines):
        varying = [*chart.lines, *chart.columns, *chart.rows]
        raise InputError(
            f"That is too much for one figure: {rows * columns} panels of {chart.count(chart.lines)} lines,"
            f" because {listing(varying, len(varying))} vary. Hold some of them fixed, as in beta=1.5,"
            " parameter='lam' or grid='main', or give rows and columns."
        )
